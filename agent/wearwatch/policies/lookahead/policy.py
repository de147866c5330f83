"""The `lookahead` policy, which plans the next inspection and the replacement together."""

import math
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from wearwatch.distributions import Floats, LifeDistribution
from wearwatch.formatting import percent, readable
from wearwatch.models.base import Model
from wearwatch.models.protocols import SamplesFutures
from wearwatch.policies.base import CostCurve, Decision, DecisionContext, Economics, Planner, Policy
from wearwatch.policies.lookahead.belief_points import BeliefSampler
from wearwatch.policies.lookahead.cache import cached
from wearwatch.policies.lookahead.risk_curves import TRIALS, PlanningProblem, RiskCurves
from wearwatch.policies.lookahead.value_iteration import (
    ValueFunction,
    order_loss,
    reading_loss,
    solve,
)
from wearwatch.settings import Positive, Probability

_SHORTEST_SHARE = 0.005
_FINE_STEPS = np.linspace(0, TRIALS - 1, 6 * (TRIALS - 1) + 1)
# A permanent sensor's next reading is due when the expected cost of a failure by then reaches this
# fraction of the cost of a replacement.
_GAP_RISK_COST = 0.01
# Wait for a permanent sensor's next readings only if that is expected to cost less than this
# fraction of ordering now. The margin is there because the estimate is rough.
_WAITING_MARGIN = 0.95
# A sensor counts as slow if its readings are more than this many times `min_interval` apart.
_SLOW = 1.5
_LOSS = "expected cost above that of perfect foresight"


class Lookahead(Policy):
    """Inspect while a reading is worth its cost; replace when waiting would cost more.

    The method is point-based value iteration over the model's states. It is solved once for each
    asset type.

    >>> from wearwatch.models.degradation import Degradation
    >>> from wearwatch.policies.base import Costs
    >>> model = Degradation(failure_level=8, typical_life=90, rate_spread=0.3, scatter=0, noise=0.1)
    >>> terms = Economics(Costs(inspection=1, preventive=50, failure=500))
    >>> worn = model.update(model.initial_state(), 85, [7.7])
    >>> Lookahead().planner(model, terms).decide(DecisionContext(worn, 85, model.life(worn, 85)))[0]
    'replace'
    """

    kind: Literal["lookahead"] = "lookahead"
    cost_rate: Positive | None = None
    """What one more unit of running time is worth, in money. Default: the long-run maintenance cost
    per unit of time under this policy."""
    min_reliability: Probability | None = None
    """The lowest acceptable chance of surviving until the replacement. If an inspection comes
    first, the chance is of surviving until one lead time after it."""
    min_interval: Positive | None = None
    """The least time between readings. Default: 0.5% of a new part's median life."""

    def planner(self, model: Model[Any], terms: Economics) -> Planner:
        if not isinstance(model, SamplesFutures):
            raise ValueError(
                f"policy {self.kind!r} needs samples of future readings, "
                f"which model {model.kind!r} does not give"
            )
        if terms.repairable:
            raise ValueError(
                f"policy {self.kind!r} takes a failure to renew the asset, "
                "so it does not suit a type that is `repairable`"
            )
        return LookaheadPlanner(self, model, model, terms)


class _Choice(NamedTuple):
    """The best time to inspect, or to order a replacement, and the loss at each time tried."""

    wait: float
    loss: float
    waits: Floats
    losses: Floats

    @classmethod
    def among(cls, waits: Floats, losses: Floats) -> "_Choice":
        best = int(losses.argmin())
        return cls(float(waits[best]), float(losses[best]), waits, losses)

    def curve(self, delay: float, label: str) -> CostCurve:
        distinct = np.concatenate(([True], self.waits[1:] > self.waits[:-1]))
        return CostCurve(self.waits[distinct] + delay, self.losses[distinct], f"{_LOSS}, {label}")


class LookaheadPlanner:
    def __init__(
        self, policy: Lookahead, model: Model[Any], sampler: SamplesFutures, terms: Economics
    ) -> None:
        self._policy = policy
        self._model = model
        self._sampler = sampler
        self._terms = terms

    @property
    def cost_rate(self) -> float:
        """The value of one unit of time in service."""
        return self._values.cost_rate

    def decide(self, context: DecisionContext) -> Decision:
        if self._problem.penalty <= 0 and self._problem.floor is None:
            return Decision("none", "a failure costs no more than a planned replacement")
        curves = self._problem.curves(context.life, context.age)
        order = self._order(curves)
        never = curves.endless and order.wait == order.waits[-1]
        forecast = None if never else order.wait + self._terms.lead_time
        if curves.may_inspect and self._terms.costs.inspection == 0:
            if self._may_wait_for_sensor(curves, order, context.reading_gap):
                return self._keep_monitoring(context.life, curves, order, forecast)
        elif curves.may_inspect and (reading := self._reading(curves)).loss < order.loss:
            return self._inspect(context.life, reading, order, forecast)
        if never and order.wait > self._problem.shortest:
            return self._no_replacement(curves, order)
        return self._repair(context, curves, order) or self._replace(context, order)

    def _may_wait_for_sensor(self, curves: RiskCurves, order: _Choice, gap: float) -> bool:
        """Whether to put off the order and wait for a permanent sensor's next readings."""
        shortest = self._problem.shortest
        if order.wait > 2 * max(shortest, gap):
            return True
        # For a slow sensor, leave out the waits that end before its next reading can arrive.
        reading = self._reading(curves)
        losses = reading.losses[reading.waits >= gap] if gap > _SLOW * shortest else reading.losses
        return bool(losses.min(initial=math.inf) < _WAITING_MARGIN * order.loss)

    def _order(self, curves: RiskCurves) -> _Choice:
        orders = curves.orders
        return _Choice.among(orders.wait, order_loss(self._problem, self.cost_rate, orders))

    def _reading(self, curves: RiskCurves) -> _Choice:
        trials, steps = curves.trials, np.arange(TRIALS)
        lost_later = self.cost_rate * trials.unused * self._values.shares(curves)
        waits = curves.orders.at(np.interp(_FINE_STEPS, steps, trials.wait))
        losses = reading_loss(self._problem, waits, np.interp(_FINE_STEPS, steps, lost_later))
        return _Choice.among(waits.wait, losses)

    def _inspect(
        self, life: LifeDistribution, reading: _Choice, order: _Choice, forecast: float | None
    ) -> Decision:
        reason = (
            f"the risk of failure until then is {percent(life.stated_risk(reading.wait))}, and "
            f"inspecting is expected to save {_money(order.loss - reading.loss)}"
        )
        curve = reading.curve(0.0, "by the time of the next inspection")
        return Decision("inspect", reason, reading.wait, _after(forecast, reading.wait), curve)

    def _keep_monitoring(
        self, life: LifeDistribution, curves: RiskCurves, order: _Choice, forecast: float | None
    ) -> Decision:
        problem, terms, orders = self._problem, self._terms, curves.orders
        price = _GAP_RISK_COST * terms.costs.preventive
        risk = price / max(problem.penalty, 10 * price)
        safe = float(np.interp(risk, orders.risk, orders.wait))
        gap = max(min(safe, order.wait, problem.typical_life), problem.shortest)
        why = (
            "it is too early to order a replacement"
            if order.wait
            else "the next readings may yet show that no replacement is due"
        )
        reason = f"{why}, and the risk of failure until then is {percent(life.stated_risk(gap))}"
        curve = order.curve(terms.lead_time, "by the time of replacement if no reading comes")
        return Decision("inspect", reason, gap, _after(forecast, gap), curve)

    def _no_replacement(self, curves: RiskCurves, order: _Choice) -> Decision:
        if curves.orders.working[-1] > 0.5:
            # No failure is forecast, but inspect anyway in case the forecast is wrong.
            reason = "no failure is in sight, but no part is left unread for over a typical life"
            return Decision("inspect", reason, float(curves.trials.wait[-1]))
        reason = "neither an inspection nor a planned replacement would pay"
        curve = order.curve(self._terms.lead_time, "by the time of replacement")
        return Decision("none", reason, curve=curve)

    def _replace(self, context: DecisionContext, order: _Choice) -> Decision:
        terms, floor = self._terms, self._problem.floor
        due = order.wait + terms.lead_time
        if floor is not None and order.wait == order.waits[-1]:
            why = f"waiting longer would take reliability below {100 * floor:.6g}%"
        else:
            why = "waiting longer risks more than the extra life is worth"
        if due:
            risk = percent(context.life.stated_risk(due))
            why += f"; the risk of failure before it is done is {risk}"
        later = order.wait > 0 or context.age == 0
        curve = order.curve(terms.lead_time, "by the time of replacement")
        return Decision("replace", why, replace_in=due if later else 0.0, curve=curve)

    def _repair(
        self, context: DecisionContext, curves: RiskCurves, order: _Choice
    ) -> Decision | None:
        """A repair in place of the replacement, if the life that it adds is worth its cost."""
        option, age = self._terms.repair, context.age
        if option is None or age == 0:
            return None
        life = self._model.life(self._model.repair(context.state, age, option.efficiency), age)
        repaired = self._problem.curves(life, age)
        if not repaired.may_inspect:
            return None
        reading = self._reading(repaired)
        gain = self._worth(life, repaired, reading) - self._worth(context.life, curves, order)
        if gain <= option.cost:
            return None
        reason = f"a repair is expected to save {_money(gain - option.cost)} over replacing"
        curve = reading.curve(0.0, "by the time of the inspection after the repair")
        return Decision("repair", reason, reading.wait, curve=curve)

    def _worth(self, life: LifeDistribution, curves: RiskCurves, plan: _Choice) -> float:
        """The value of the part's remaining running time under this plan, less the plan's cost."""
        lead_time = self._terms.lead_time
        mean = float(curves.orders.unused[0]) + _mean_within(life, lead_time)
        unavoidable = self._problem.penalty * life.failure_by(lead_time)
        return self.cost_rate * mean - plan.loss - unavoidable

    @cached_property
    def _new_life(self) -> LifeDistribution:
        return self._model.life(self._model.initial_state(), 0.0)

    @cached_property
    def _problem(self) -> PlanningProblem:
        median = self._new_life.quantile(0.5)
        if not 0 < median < math.inf:
            raise ValueError("a new part has no finite median life")
        shortest = self._policy.min_interval or _SHORTEST_SHARE * median
        return PlanningProblem(self._terms, median, shortest, self._policy.min_reliability)

    @cached_property
    def _values(self) -> ValueFunction:
        return cached(self._model, (self._problem, self._policy.cost_rate), self._solve)

    def _solve(self) -> ValueFunction:
        beliefs = BeliefSampler(self._model, self._sampler, self._problem)
        early = _mean_within(self._new_life, self._terms.lead_time)
        return solve(beliefs, self._problem, self._policy.cost_rate, early)


def _mean_within(life: LifeDistribution, span: float) -> float:
    return life.restricted_mean(span) if span else 0.0


def _after(forecast: float | None, reading: float) -> float | None:
    """Move a forecast replacement, if necessary, so that it is not before the next reading."""
    return None if forecast is None else max(forecast, reading)


def _money(amount: float) -> str:
    return f"about {readable(float(f'{amount:.2g}'))}"
