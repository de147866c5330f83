"""The `reliability` policy.

The next inspection comes no later than the reliability limit, where survival S falls to the
target. Up to that limit it maximises the efficiency S / (cost rate), with

    cost rate = [repair + inspection·S + failure·(1 − S) + preventive·p·S] / ∫S

and p the chance that the inspection calls for a replacement. The part is repaired if that gives a
higher efficiency. It is replaced if the limit falls within the lead time even after a repair.
"""

import math
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.models.base import Model
from wearwatch.models.protocols import ForecastsHazard
from wearwatch.policies.base import CostCurve, Decision, DecisionContext, Economics, Planner, Policy
from wearwatch.policies.grid_search import refine_minimum
from wearwatch.settings import Probability

_GRID = np.linspace(0, 1, 33)[1:]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_SHARES = np.append((_NODES + 1) / 2, 1.0)
# With no lead time, replace once the longest safe inspection interval falls to this fraction of a
# new part's. Otherwise the intervals would shrink for ever.
_SHORTEST_SHARE = 0.01


class Reliability(Policy):
    """Inspect at the cheapest time that keeps the chance of survival above a target.

    It works with any model, and suits a part with a safety target (Rabbani, Manavizadeh and
    Balali, 2008). With free readings, the next is due when survival falls to the target:

    >>> from wearwatch.distributions import TabulatedLife
    >>> from wearwatch.models.null import NullModel
    >>> from wearwatch.policies.base import Costs
    >>> terms = Economics(Costs(inspection=0, preventive=100, failure=900), lead_time=2)
    >>> uniform = TabulatedLife(np.array([0.0, 100.0]), np.array([1.0, 0.0]))
    >>> planner = Reliability(target=0.95).planner(NullModel(), terms)
    >>> round(planner.decide(DecisionContext((), 40.0, uniform)).next_inspection_in, 6)
    5.0
    """

    kind: Literal["reliability"] = "reliability"
    target: Probability
    """The lowest acceptable chance of surviving to the next inspection, such as 0.95."""

    @property
    def risk_ceiling(self) -> float:
        return 1 - self.target

    def planner(self, model: Model[Any], terms: Economics) -> Planner:
        return ReliabilityPlanner(model, terms, self.target)


class _Option(NamedTuple):
    interval: float
    efficiency: float
    curve: CostCurve


class ReliabilityPlanner:
    def __init__(self, model: Model[Any], terms: Economics, target: float) -> None:
        self._model = model
        self._forecast = model if isinstance(model, ForecastsHazard) else None
        self._terms = terms
        self._target = target

    def decide(self, situation: DecisionContext) -> Decision:
        terms, target = self._terms, f"{100 * self._target:.6g}%"
        limit = situation.life.quantile(1 - self._target)
        if math.isinf(limit):
            return Decision("none", f"reliability never falls to {target}")
        if self._model.defective(situation.state) and self._risk_outweighs_life(limit):
            reason = "with this defect, running on risks more than it gains"
            return Decision("replace", reason, replace_in=0.0)
        # Replacing a new part would gain nothing.
        feasible = limit > self._shortest or (situation.age == 0 and limit > 0)
        leave = self._best(situation, limit, 0.0) if feasible else None
        repair = self._repair(situation)

        if repair is not None and (leave is None or repair.efficiency > leave.efficiency):
            reason = (
                "left alone the part would need replacing"
                if leave is None
                else "that costs less than leaving it"
            )
            return Decision("repair", reason, repair.interval, curve=repair.curve)
        if leave is None:
            why = (
                f"within the lead time of {terms.span(terms.lead_time)}"
                if terms.lead_time
                else "before another inspection is worthwhile"
            )
            reason = f"reliability falls to {target} {why}"
            return Decision("replace", reason, replace_in=0.0)
        why = (
            f"that is when reliability falls to {target}"
            if leave.interval == limit
            else f"that is the most efficient time that keeps reliability above {target}"
        )
        return Decision("inspect", why, leave.interval, curve=leave.curve)

    def efficiency(self, situation: DecisionContext, outlay: float, ahead: Floats) -> Floats:
        costs = self._terms.costs
        survival = situation.life.survival(ahead[:, None] * _SHARES)
        working = survival[:, -1]
        uptime = ahead * (survival[:, :-1] @ _WEIGHTS) / 2
        cost = outlay + costs.inspection * working + costs.failure * (1 - working)
        if self._forecast is not None:
            replaced = self._forecast.chance_limit_falls_within(
                situation.state, situation.age, ahead, self._target, self._shortest
            )
            cost += costs.preventive * replaced * working
        return np.asarray(working * uptime / np.maximum(cost, 1e-12 * costs.failure))

    def _risk_outweighs_life(self, limit: float) -> bool:
        """Whether running until `limit` costs more in expected failures than that time is worth."""
        costs = self._terms.costs
        return (costs.failure - costs.preventive) * (1 - self._target) > limit * self._failure_rate

    @cached_property
    def _failure_rate(self) -> float:
        return self._terms.costs.failure / self._model.life(self._model.initial_state(), 0.0).mean()

    def _best(self, situation: DecisionContext, limit: float, outlay: float) -> _Option:
        efficiency = partial(self.efficiency, situation, outlay)
        grid = limit * _GRID
        values = efficiency(grid)
        best = int(np.argmax(values))
        interval = limit
        # If readings are free, the best interval is zero, so keep the longest safe one instead.
        if best < len(grid) - 1 and self._terms.costs.inspection > 0:
            interval = refine_minimum(lambda ahead: -efficiency(ahead), grid, best)
        curve = CostCurve(grid, 1 / values, "cost rate over reliability")
        return _Option(interval, float(values[best]), curve)

    def _repair(self, situation: DecisionContext) -> _Option | None:
        option = self._terms.repair
        if option is None or option.cost >= self._terms.costs.preventive or situation.age == 0:
            return None
        state = self._model.repair(situation.state, situation.age, option.efficiency)
        life = self._model.life(state, situation.age)
        limit = life.quantile(1 - self._target)
        if not self._shortest < limit < math.inf:
            return None
        return self._best(situation._replace(state=state, life=life), limit, option.cost)

    @cached_property
    def _shortest(self) -> float:
        if self._terms.lead_time:
            return self._terms.lead_time
        return _SHORTEST_SHARE * self._model.life(self._model.initial_state(), 0.0).quantile(
            1 - self._target
        )
