"""When to replace a system whose repairs make it no younger (Vlok 2006, section 1.2.4.2).

Failures follow a power-law process: (t/scale)^shape of them are expected by age t.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import poch

from wearwatch.distributions import Floats


class RepairPlan(NamedTuple):
    interval: float
    """The mean age at replacement. It is infinite if replacing never pays."""
    cost_rate: float
    failures: float
    """The mean number of failures before the system is replaced."""


@dataclass(frozen=True, slots=True)
class MinimalRepair:
    scale: float
    shape: float
    repair_cost: float
    replacement_cost: float

    def by_age(self) -> RepairPlan:
        """The best fixed replacement age, which is finite only if the failure rate increases."""
        if self.shape <= 1:
            return self._never()
        failures = self.replacement_cost / (self.repair_cost * (self.shape - 1))
        age = self.scale * math.pow(failures, 1 / self.shape)
        return RepairPlan(
            age, (self.replacement_cost + self.repair_cost * failures) / age, failures
        )

    def by_count(self) -> RepairPlan:
        """The best plan that replaces at the nth failure and repairs the earlier ones."""
        extra = self.replacement_cost / self.repair_cost - 1
        if self.shape > 1:
            # If two counts tie, the factor 1 - 1e-12 stops rounding error from picking the larger.
            count = max(1, math.ceil(extra / (self.shape - 1) * (1 - 1e-12)))
        elif self.shape == 1 and extra < 0:
            count = 1
        else:
            return self._never()
        counts = np.array([float(count)])
        age, cost_rate = self._age_at_failure(counts)[0], self.cost_rate_by_count(counts)[0]
        return RepairPlan(float(age), float(cost_rate), count)

    def cost_rate_by_age(self, ages: Floats) -> Floats:
        with np.errstate(over="ignore"):
            repairs = (ages / self.scale) ** self.shape
            return (self.replacement_cost + self.repair_cost * repairs) / ages

    def cost_rate_by_count(self, counts: Floats) -> Floats:
        cost = self.replacement_cost + self.repair_cost * (counts - 1)
        return cost / self._age_at_failure(counts)

    def cost_rate_if_never_replaced(self) -> float:
        """The long-run cost rate of only repairing. It is infinite if failures keep speeding up."""
        if self.shape == 1:
            return self.repair_cost / self.scale
        return math.inf if self.shape > 1 else 0.0

    def _never(self) -> RepairPlan:
        return RepairPlan(math.inf, self.cost_rate_if_never_replaced(), math.inf)

    def _age_at_failure(self, counts: Floats) -> Floats:
        return np.asarray(self.scale * poch(counts, 1 / self.shape))
