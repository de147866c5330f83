"""The `inspection-cost` policy.

Let F be the chance of failure within a time x, G the chance of a defect, and N the expected number
of failures. The cost per unit of time until an inspection at x is

    C(x) = [inspection·(1 − G) + preventive·(G − F) + failure·N] / x

The next inspection is at the first local minimum of C. The global minimum is of no use, because by
this measure a long enough wait is always cheaper.
"""

import math
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from wearwatch.distributions import Floats, LifeDistribution
from wearwatch.distributions.renewal_function import Renewals
from wearwatch.formatting import percent
from wearwatch.models.base import Model
from wearwatch.models.protocols import RevealsDefects
from wearwatch.policies.base import CostCurve, Decision, DecisionContext, Economics, Planner, Policy
from wearwatch.policies.grid_search import dips, refine_minimum
from wearwatch.settings import Probability

_GRID = np.geomspace(1e-3, 1, 80)


class InspectionCost(Policy):
    """Choose each inspection for the least cost per unit of time, and replace at the defect level.

    A short interval spends too much on inspections, and a long one risks a failure. The policy
    takes the first interval at which the two balance (Christer and Wang, 1995).

    >>> from wearwatch.models.power_wear import PowerWear
    >>> from wearwatch.policies.base import Costs
    >>> liner = PowerWear(defect_level=18, failure_level=20, increment_rate=0.55,
    ...                   increment_shape=1.2, prior_scale=1, prior_exponent=1)
    >>> planner = InspectionCost().planner(liner, Economics(Costs(inspection=20, preventive=100,
    ...                                                           failure=200)))
    >>> worn = liner.update(liner.initial_state(), 12.0, [18.5])
    >>> planner.decide(DecisionContext(worn, 12.0, liner.life(worn, 12.0)))[:2]
    ('replace', 'the defect level is reached')
    """

    kind: Literal["inspection-cost"] = "inspection-cost"
    max_risk: Probability = 0.05
    """If no interval minimises the cost, inspect when the chance of failure reaches this value. If
    the chance reaches it within the lead time, replace now."""

    @property
    def risk_ceiling(self) -> float:
        return self.max_risk

    def planner(self, model: Model[Any], terms: Economics) -> Planner:
        if not isinstance(model, RevealsDefects):
            raise ValueError(
                f"policy {self.kind!r} needs the chance that an inspection finds a defect, "
                f"which model {model.kind!r} does not give"
            )
        return InspectionCostPlanner(model, model, terms, self.max_risk)


class InspectionCostPlanner:
    def __init__(
        self, model: Model[Any], defects: RevealsDefects, terms: Economics, max_risk: float
    ) -> None:
        self._model = model
        self._defects = defects
        self._terms = terms
        self._max_risk = max_risk

    def decide(self, situation: DecisionContext) -> Decision:
        life, terms = situation.life, self._terms
        if self._model.defective(situation.state):
            return Decision("replace", "the defect level is reached", replace_in=0.0)
        risk_limit = life.quantile(self._max_risk)
        if risk_limit <= terms.lead_time and situation.age > 0:
            reason = (
                f"the risk of failure within the lead time of "
                f"{terms.span(terms.lead_time)} is {percent(life.stated_risk(terms.lead_time))}"
            )
            return Decision("replace", reason, replace_in=0.0)

        # If the wear has hardly grown, the forecast life is absurdly long, so cap the interval.
        longest = max(self._new_life.quantile(0.5), situation.age)
        defect = self._defects.time_to_defect(situation.state, situation.age)
        cost = partial(self.cost_rate, life, defect)
        grid = min(life.quantile(0.5), longest) * _GRID
        costs = cost(grid)
        lows = dips(costs)
        if len(lows) and terms.costs.inspection > 0:
            interval = refine_minimum(cost, grid, int(lows[0]))
            why = (
                "that balances the cost of inspecting against the risk of failure, "
                f"which is {percent(life.stated_risk(interval))}"
            )
        elif risk_limit <= longest:
            interval = risk_limit
            bound = percent(self._max_risk)
            why = f"the cost has no minimum, so the risk of failure is held to {bound}"
        else:
            interval = longest
            why = "wear is slow and the cost has no minimum, so one typical life is the bound"
        return Decision(
            "inspect",
            why,
            next_inspection_in=interval,
            curve=CostCurve(grid, costs, "cost rate until the next inspection"),
        )

    def cost_rate(self, life: LifeDistribution, defect: LifeDistribution, ahead: Floats) -> Floats:
        costs = self._terms.costs
        sound, working = defect.survival(ahead), life.survival(ahead)
        failures = self._renewals.expected_failures(life, ahead)
        found = np.maximum(working - sound, 0)
        return (
            costs.inspection * sound + costs.preventive * found + costs.failure * failures
        ) / ahead

    @cached_property
    def _new_life(self) -> LifeDistribution:
        life = self._model.life(self._model.initial_state(), 0.0)
        if not math.isfinite(life.quantile(0.5)):
            raise ValueError("a new part has no finite median life")
        return life

    @cached_property
    def _renewals(self) -> Renewals:
        return Renewals(self._new_life)
