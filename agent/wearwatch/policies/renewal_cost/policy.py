"""The monitoring policy of Wang (2003).

Until a defect is found, the part is inspected at a fixed interval. After that, one of Wang's
criteria gives the best time to replace it. The replacement is ordered if the next inspection would
come too late for that time. Otherwise the next interval is the one that, if repeated, gives this
life the lowest cost per unit of time.
"""

import math
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from wearwatch.distributions import Floats
from wearwatch.formatting import percent
from wearwatch.models.base import Model
from wearwatch.policies.base import CostCurve, Decision, DecisionContext, Economics, Planner, Policy
from wearwatch.policies.renewal_cost.criteria import score, uptime
from wearwatch.policies.renewal_cost.protocols import HasDelayTime
from wearwatch.policies.renewal_cost.rollout import Rollout
from wearwatch.settings import Positive

_SHARES = np.linspace(0, 1, 101)
# The intervals to try after a defect is found, in 24ths of the time until the order is due.
_STEPS = 24
_DYNAMIC_STEPS = (21, 17, 14, 11, 9, 7, 5, 4, 3, 2)
_STATIC_RATIO = 1.2
# If readings are free, inspect so often that only this share of defects fail within one interval.
_FREE_RISK = 0.01


class RenewalCost(Policy):
    """Inspect at a fixed interval until a defect shows, then track it and time the replacement.

    The replacement is timed to minimise this part's cost per unit of time (Wang, 2003). It needs
    the `delay-time` model.

    >>> from wearwatch import Monitor, load_plant
    >>> Monitor(load_plant("examples/wang.toml")).advise("bearing-1").reason
    'Inspect by age 25 hours: no defect has shown, and checks are due every 25 hours.'
    """

    kind: Literal["renewal-cost"] = "renewal-cost"
    criterion: Annotated[int, Field(ge=1, le=5)] = 1
    """Which of Wang's (2003) five criteria decides when to replace. Criteria 1 and 3 minimise the
    cost rate over the part's whole life, and cost least. Criteria 2 and 4 minimise it from now on.
    Criterion 5 limits the risk of failure."""
    interval: Positive | None = None
    """The time between inspections while no defect is known. Default: the cheapest."""
    after_detection: Literal["dynamic", "static"] = "dynamic"
    """After a defect is found, `dynamic` chooses each interval anew; `static` keeps it fixed."""

    def planner(self, model: Model[Any], terms: Economics) -> Planner:
        if not isinstance(model, HasDelayTime):
            raise ValueError(
                f"policy {self.kind!r} needs a delay from defect to failure and the distribution "
                f"of the readings within it, which model {model.kind!r} does not give"
            )
        return RenewalCostPlanner(self, model, model, terms)


class RenewalCostPlanner:
    def __init__(
        self, policy: RenewalCost, model: Model[Any], phases: HasDelayTime, terms: Economics
    ) -> None:
        self._policy = policy
        self._model = model
        self._phases = phases
        self._terms = terms
        self._free = terms.costs.inspection == 0

    def decide(self, situation: DecisionContext) -> Decision:
        terms = self._terms
        if terms.costs.failure <= terms.costs.preventive:
            reason = "run to failure, which costs no more than a planned replacement"
            return Decision("none", reason)
        if not self._model.defective(situation.state):
            return self._routine(situation)
        if self._policy.after_detection == "static":
            left = self._normal_interval[0] - situation.since_reading
            return self._at_interval(situation, left if left > 0 else self._shortest)

        due = self._first_minimum(situation)
        slack = due - terms.lead_time
        if self._free or slack <= self._shortest:
            return self._at_interval(situation, max(slack / 4, self._shortest), due)
        curve = self.dynamic_curve(situation, slack)
        return self._at_interval(situation, _lowest(curve), due, curve)

    def _routine(self, situation: DecisionContext) -> Decision:
        (interval, curve), span = self._normal_interval, self._terms.span
        left = max(interval - situation.since_reading, 0.0)
        reason = f"no defect has shown, and checks are due every {span(interval)}"
        return Decision("inspect", reason, left, curve=None if situation.since_reading else curve)

    def _at_interval(
        self,
        situation: DecisionContext,
        interval: float,
        forecast: float | None = None,
        curve: CostCurve | None = None,
    ) -> Decision:
        """Inspect after `interval`, or order the replacement if it cannot wait until then."""
        ahead, scores = self._scores(situation, 1.01 * interval)
        best = len(ahead) - 1 - int(np.argmin(scores[::-1]))
        if best == len(ahead) - 1:
            risk = percent(situation.life.stated_risk(interval))
            reason = (
                f"there is a defect, but the risk of failure until then is {risk}, "
                "so replacing can wait"
            )
            forecast = forecast if forecast and forecast > interval else None
            return Decision("inspect", reason, interval, forecast, curve)
        due = float(ahead[best])
        risk = percent(situation.life.stated_risk(due))
        reason = "there is a defect, and another inspection would not pay"
        if due:
            reason += f"; the risk of failure before the work is done is {risk}"
        criterion = self._policy.criterion
        label = f"criterion {criterion} by time of replacement"
        shown = ahead > 0
        # Criterion 5 is a probability threshold, so it has no cost curve to show.
        curve = CostCurve(ahead[shown], scores[shown], label) if criterion < 5 else None
        return Decision("replace", reason, replace_in=due if best else 0.0, curve=curve)

    def _scores(self, situation: DecisionContext, span: float) -> tuple[Floats, Floats]:
        """Candidate times to replace, from the lead time to `span` beyond it, and their scores."""
        lead_time = self._terms.lead_time
        before = lead_time * _SHARES[:-1:4] if lead_time else _SHARES[:0]
        ahead = np.append(before, lead_time + span * _SHARES)
        surviving = situation.life.survival(ahead)
        scores = score(
            self._policy.criterion,
            self._terms.costs,
            ahead,
            surviving,
            uptime(ahead, surviving),
            situation.age,
            situation.inspections,
        )
        return ahead[len(before) :], scores[len(before) :]

    def _first_minimum(self, situation: DecisionContext) -> float:
        """When the criterion would replace if there were no more checks."""
        span = max(situation.life.quantile(0.75) - self._terms.lead_time, self._shortest)
        ahead, scores = self._scores(situation, span)
        rises = np.flatnonzero(np.diff(scores) > 0)
        return float(ahead[rises[0] if len(rises) else -1])

    def dynamic_curve(self, situation: DecisionContext, longest: float) -> CostCurve:
        """This life's cost rate for each inspection interval tried. The search starts just above
        `longest`, and shortens the interval until the cost rises."""
        life = situation.life
        step = max(longest, self._terms.lead_time / 4) / _STEPS
        rollout = self._rollout(step, life.quantile(0.999))
        intervals: list[float] = []
        rates: list[float] = []
        for steps in (_STEPS + 2, *_DYNAMIC_STEPS):
            intervals.append(steps * step)
            rates.append(rollout.after_detection(life, situation.age, situation.inspections, steps))
            if _has_turned(rates):
                break
        return CostCurve(
            np.array(intervals[::-1]), np.array(rates[::-1]), "cost rate of this cycle"
        )

    def static_rate(self, interval: float) -> float:
        """The long-run cost rate of keeping to one interval throughout."""
        span = self._phases.phase_lives()[1].quantile(0.999)
        steps = min(max(round(200 * interval / span), 2), 32)
        return self._rollout(interval / steps, span).from_new(steps)

    def _rollout(self, step: float, span: float) -> Rollout:
        return Rollout.on_grid(self._phases, self._terms, self._policy.criterion, step, span)

    @cached_property
    def _normal_interval(self) -> tuple[float, CostCurve | None]:
        if self._policy.interval is not None:
            return self._policy.interval, None
        onset, delay = self._phases.phase_lives()
        if self._free:
            return max(delay.quantile(_FREE_RISK), self._shortest), None
        longest = onset.quantile(0.9) + delay.quantile(0.9)
        count = math.ceil(math.log(longest / self._shortest, _STATIC_RATIO))
        intervals = longest / _STATIC_RATIO ** np.arange(count)
        rates: list[float] = []
        for interval in intervals:
            rates.append(self.static_rate(interval))
            # At long intervals the cost curve is flat and has false minima, so search past them.
            if interval < delay.quantile(0.25) and _has_turned(rates):
                break
        tried = intervals[: len(rates)][::-1]
        curve = CostCurve(tried, np.array(rates[::-1]), "long-run cost rate by interval")
        return _lowest(curve), curve

    @cached_property
    def _shortest(self) -> float:
        return self._phases.phase_lives()[1].quantile(0.5) / 50


def _has_turned(rates: list[float]) -> bool:
    return len(rates) > 2 and rates[-1] > rates[-2] > rates[-3] * (1 + 1e-9)


def _lowest(curve: CostCurve) -> float:
    """The cheapest interval, refined by fitting a parabola in log(interval) to three points."""
    best = int(np.argmin(curve.cost))
    if best in (0, len(curve.cost) - 1):
        return float(curve.ahead[best])
    near = slice(best - 1, best + 2)
    logs = np.log(curve.ahead[near] / curve.ahead[best])
    left, right = np.diff(curve.cost[near]) / np.diff(logs)
    return float(
        curve.ahead[best] * math.exp((logs[0] * right - logs[2] * left) / (right - left) / 2)
    )
