"""Replace when the hazard reaches a limit, ordering one lead time before."""

import math
from functools import cache
from typing import Any, Literal

from wearwatch.formatting import readable
from wearwatch.models.base import Model
from wearwatch.models.proportional.protocols import TracksHazard
from wearwatch.policies.base import Decision, DecisionContext, Economics, Planner, Policy
from wearwatch.policies.fixed_schedule import FixedSchedule
from wearwatch.policies.risk_limit.limit import ControlLimit, best_limit, excess_cost
from wearwatch.settings import Positive

# The best limit depends on the site's fixed covariates. It is computed at steps of this size in
# their log hazard ratio, and interpolated between them.
_SITE_STEP = 0.5
# The inspection interval, as a fraction of the median life, if the model has no Markov `chain`.
_USUAL_INTERVAL = 0.1


class RiskLimit(Policy):
    """Replace when the hazard reaches a limit, which is chosen for the least long-run cost.

    The control-limit policy of Makis and Jardine, as described by Vlok (2006). With no covariates
    it is age replacement:

    >>> from wearwatch.models import MODELS
    >>> from wearwatch.policies.base import Costs
    >>> terms = Economics(Costs(inspection=0, preventive=1, failure=5))
    >>> model = MODELS["proportional-hazards"](scale=1000, shape=2.5)
    >>> round(RiskLimit().planner(model, terms).limit(0).cost_rate, 5)
    0.00346
    """

    kind: Literal["risk-limit"] = "risk-limit"
    interval: Positive | None = None
    """The time between inspections. Default: the cheapest, or 10% of the median life if the model
    has no `chain` to forecast its signals."""
    replace_at: Positive | Literal["failure"] | None = None
    """A fixed replacement age, or `failure` to run to failure, in place of the model's limit."""

    def planner(self, model: Model[Any], terms: Economics) -> Planner:
        if not isinstance(model, TracksHazard):
            raise ValueError(
                f"policy {self.kind!r} needs the hazard as a function of age and covariates, "
                f"which model {model.kind!r} does not give"
            )
        if self.replace_at is not None:
            return FixedSchedule(
                replace_at=None if self.replace_at == "failure" else self.replace_at
            )
        return RiskLimitPlanner(model, terms, self.interval)


class RiskLimitPlanner:
    def __init__(self, model: TracksHazard, terms: Economics, interval: float | None) -> None:
        self._model = model
        self._terms = terms
        self._interval = interval
        self._limit_at = cache(lambda site: best_limit(model, site * _SITE_STEP, terms, interval))

    def decide(self, context: DecisionContext) -> Decision:
        model, terms = self._model, self._terms
        state, age = context.state, context.age
        limit = self.limit(model.site_risk(state))
        if math.isinf(limit.hazard):
            return self._without_limit(context, limit)

        by_hazard = model.time_to_hazard(state, age, limit.hazard)
        due = min(by_hazard, max(limit.age - age, 0.0))
        if age == 0:
            due = max(due, terms.lead_time)
        share = model.hazard(state, age) / limit.hazard
        interval = self._inspection_interval(context, limit)
        if interval is not None and due > interval + terms.lead_time:
            reason = f"the hazard is {share:.0%} of the limit at which replacing pays"
            return Decision("inspect", reason, interval, due if math.isfinite(due) else None)
        if math.isinf(due):
            return Decision("none", "age alone never makes replacing pay")

        if due < by_hazard:
            why = "that age costs least, and inspections would cost more than they save"
        elif due == 0:
            why = f"the hazard is {readable(share)} times the limit at which replacing pays"
        else:
            why = "the hazard then reaches the limit at which replacing pays"
        return Decision("replace", why, replace_in=due)

    def limit(self, site_risk: float) -> ControlLimit:
        """The hazard limit for a site whose fixed covariates have this log hazard ratio."""
        place = site_risk / _SITE_STEP
        nearest = round(place)
        near, share = self._limit_at(nearest), abs(place - nearest)
        if share == 0:
            return near
        far = self._limit_at(nearest + (1 if place > nearest else -1))

        def between(here: float, there: float) -> float:
            return here * math.pow(there / here, share) if math.isfinite(here + there) else here

        near = near._replace(cost_rate=between(near.cost_rate, far.cost_rate))
        if (near.interval is None) != (far.interval is None):
            return near
        return near._replace(
            hazard=between(near.hazard, far.hazard), age=between(near.age, far.age)
        )

    def _inspection_interval(self, context: DecisionContext, limit: ControlLimit) -> float | None:
        model = self._model
        if limit.interval is not None:
            return limit.interval
        if math.isfinite(limit.age) or not model.wants_readings(context.state):
            return None
        median = model.new_life(model.site_risk(context.state)).quantile(0.5)
        return self._interval or min(_USUAL_INTERVAL * median, limit.cycle / 2)

    def _without_limit(self, context: DecisionContext, limit: ControlLimit) -> Decision:
        """Decide when no limit pays: run to failure, unless this part is worn enough to replace."""
        terms = self._terms
        if terms.repairable:
            return Decision("none", "repairing it when it fails costs less than replacing it")
        excess, life = excess_cost(terms), context.life
        if excess <= 0:
            return Decision("none", "a failure costs no more than a planned replacement")
        saved = excess * (1 - life.failure_by(terms.lead_time))
        used = life.restricted_mean(terms.lead_time) if terms.lead_time else 0.0
        if saved > limit.cost_rate * max(life.mean() - used, 0.0):
            reason = "the life that is left is worth less than the failure would cost"
            return Decision("replace", reason, replace_in=0.0)
        return Decision("none", "a planned replacement would not pay")
