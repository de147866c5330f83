"""Inspect a fixed time after the last inspection or renewal, and replace what is defective."""

import math
from functools import cached_property
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np

from wearwatch.distributions.two_phase import Phases
from wearwatch.models.base import Model
from wearwatch.policies.base import CostCurve, Decision, DecisionContext, Economics, Planner, Policy
from wearwatch.policies.periodic.cost_rate import InspectionCycle
from wearwatch.settings import Positive

_CURVE = np.geomspace(0.2, 5, 41)
# Free inspections are due after this fraction of the mean time from a defect to a failure.
_FREE_SHARE = 0.05


@runtime_checkable
class HasPhases(Protocol):
    def phases(self) -> Phases:
        """The rate at which defects arise, and the distribution of the delay until failure."""


class Periodic(Policy):
    """Inspect at a fixed interval; replace when an inspection finds a defect.

    The default interval minimises the long-run cost rate (Coolen and Dekker, 1995). The interval
    counts from the last reading:

    >>> from wearwatch.models.power_wear import PowerWear
    >>> from wearwatch.policies.base import Costs
    >>> liner = PowerWear(defect_level=18, failure_level=20, increment_rate=0.55,
    ...                   increment_shape=1.2, prior_scale=1, prior_exponent=1)
    >>> terms = Economics(Costs(inspection=20, preventive=100, failure=200))
    >>> state = liner.initial_state()
    >>> context = DecisionContext(state, 1.0, liner.life(state, 1.0), since_reading=1.0)
    >>> Periodic(interval=3).planner(liner, terms).decide(context).next_inspection_in
    2.0
    """

    kind: Literal["periodic"] = "periodic"
    interval: Positive | None = None
    """The time between inspections. It is required unless the model is `two-phase`. With that model
    the default is the cheapest interval, or no inspections if they do not pay."""

    def planner(self, model: Model[Any], terms: Economics) -> Planner:
        if not model.reports_defects:
            raise ValueError(
                f"policy {self.kind!r} replaces a part when a defect is found, "
                f"but model {model.kind!r} never reports one"
            )
        if self.interval is None and not isinstance(model, HasPhases):
            raise ValueError(
                f"policy {self.kind!r} needs an `interval`, since the best one cannot be "
                f"computed for model {model.kind!r}"
            )
        return PeriodicPlanner(model, terms, self.interval)


class PeriodicPlanner:
    def __init__(self, model: Model[Any], terms: Economics, interval: float | None) -> None:
        self._model = model
        self._phased = model if isinstance(model, HasPhases) else None
        self._terms = terms
        self._given = interval

    def decide(self, situation: DecisionContext) -> Decision:
        costs = self._terms.costs
        if self._model.defective(situation.state):
            if costs.failure <= costs.preventive:
                reason = "there is a defect, but a failure costs no more than a planned replacement"
                return Decision("none", reason)
            return Decision("replace", "a defect has been found", replace_in=0.0)
        interval, why = self._interval
        if math.isinf(interval):
            reason = "run to failure, as inspections would cost more than the failures they prevent"
            return Decision("none", reason)
        waited = situation.since_reading
        due = max(interval - waited, 0.0)
        curve = None if waited else self._curve
        return Decision("inspect", why, next_inspection_in=due, curve=curve)

    @cached_property
    def _interval(self) -> tuple[float, str]:
        span, cycle = self._terms.span, self._cycle
        if self._given is not None:
            return self._given, f"the interval is set to {span(self._given)}"
        assert cycle is not None
        if cycle.inspection_cost:
            interval, why = cycle.best_interval, "costs least"
        else:
            interval, why = _FREE_SHARE * cycle.phases.delay.mean(), "is short beside the delay"
        if math.isinf(interval) or not cycle.pays(interval):
            return math.inf, ""
        caught = f"catches {cycle.rates(interval).caught:.0%} of defects before they fail"
        return interval, f"an interval of {span(interval)} {why}, and {caught}"

    @cached_property
    def _cycle(self) -> InspectionCycle | None:
        if self._phased is None:
            return None
        costs = self._terms.costs
        return InspectionCycle(
            self._phased.phases(),
            costs.inspection,
            max(costs.preventive, costs.inspection),
            costs.failure,
            costs.failure,
            self._terms.lead_time,
        )

    @cached_property
    def _curve(self) -> CostCurve | None:
        if self._cycle is None:
            return None
        intervals = self._interval[0] * _CURVE
        return CostCurve(intervals, self._cycle.cost_rate(intervals), "long-run cost rate")
