"""Age replacement: renew a part at a fixed age, or at its failure if that comes first.

With R the survival to that age, and downtimes a and b (Vlok 2006, eq. 1.6, corrected):

    cost rate = [preventive·R + failure·(1 − R)] / [∫R + a·R + b·(1 − R)]
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, gammainc

from wearwatch.distributions import LifeDistribution, Weibull
from wearwatch.distributions.base import integration_nodes
from wearwatch.policies.grid_search import dips, exact_minimum

_NEGLIGIBLE_SAVING = 1e-9
# The search for a Weibull's best age runs over ln H, where H is the cumulative hazard. This range
# reaches from almost new to an age that no part survives, in any time unit.
_LOG_HAZARDS = (-600.0, math.log(40.0))
_PROBABILITIES = expit(np.linspace(-30, 25, 111))


class AgePlan(NamedTuple):
    interval: float
    """The replacement age. It is infinite if replacing early never pays."""
    cost_rate: float
    availability: float
    failure_share: float
    """The share of parts that fail before they reach the replacement age."""


@dataclass(frozen=True, slots=True)
class AgeReplacement:
    life: LifeDistribution
    preventive_cost: float
    failure_cost: float
    preventive_downtime: float = 0.0
    failure_downtime: float = 0.0

    def at(self, age: float) -> AgePlan:
        life = self.life
        if math.isinf(age):
            failed, uptime = 1.0, life.mean()
        elif isinstance(life, Weibull) and not life.age:
            failed, uptime = _weibull_failure_and_uptime(
                life, life.shape * math.log(age / life.scale)
            )
        else:
            failed, uptime = life.failure_by(age), life.restricted_mean(age)
        cost = self.preventive_cost * (1 - failed) + self.failure_cost * failed
        cycle = uptime + self.preventive_downtime * (1 - failed) + self.failure_downtime * failed
        return AgePlan(age, cost / cycle, uptime / cycle, failed)

    def cheapest(self) -> AgePlan:
        never = self.at(math.inf)
        if self.failure_cost <= self.preventive_cost:
            return never
        if isinstance(self.life, Weibull) and not self.life.age:
            best = self.at(self._weibull_age(self.life))
        else:
            best = self.at(self._searched_age())
        return best if best.cost_rate < never.cost_rate * (1 - _NEGLIGIBLE_SAVING) else never

    def most_available(self) -> AgePlan:
        """The plan with the highest availability, found by treating downtime as the cost."""
        lost = AgeReplacement(self.life, self.preventive_downtime, self.failure_downtime)
        return self.at(lost.cheapest().interval)

    def _weibull_age(self, life: Weibull) -> float:
        """Find the age at which the cost rate's slope is zero. This is quicker than a search."""
        if life.shape <= 1:
            return math.inf
        ratio = self.failure_cost / self.preventive_cost
        offset = ratio * self.preventive_downtime - self.failure_downtime

        def slope(log_hazard: float) -> float:
            failed, uptime = _weibull_failure_and_uptime(life, log_hazard)
            hazard = life.shape / life.scale * math.exp(log_hazard * (1 - 1 / life.shape))
            return hazard * ((ratio - 1) * uptime + offset) - (ratio - 1) * failed - 1

        low, high = _LOG_HAZARDS
        if not slope(low) < 0 < slope(high):
            return math.inf
        # The root (a log cumulative hazard) is usually above -8. Testing -8 narrows the search.
        low, high = (-8.0, high) if slope(-8.0) < 0 else (low, -8.0)
        return life.scale * math.exp(brentq(slope, low, high, xtol=1e-12) / life.shape)

    def _searched_age(self) -> float:
        ages = np.unique([self.life.quantile(p) for p in _PROBABILITIES])
        ages = ages[(ages > 0) & np.isfinite(ages)]
        points, weights = integration_nodes(np.append(0.0, ages))
        uptime = np.cumsum(np.sum(self.life.survival(points) * weights, axis=1))
        working = self.life.survival(ages)
        cost = self.preventive_cost * working + self.failure_cost * (1 - working)
        down = self.preventive_downtime * working + self.failure_downtime * (1 - working)
        rates = cost / (uptime + down)
        # Accept only a local minimum. With long downtimes, the cost rate can be lower still near
        # age zero, but only because the machine would hardly ever run.
        lows = dips(rates)
        if not len(lows):
            return math.inf
        best = int(lows[np.argmin(rates[lows])])
        return exact_minimum(lambda age: self.at(age).cost_rate, ages, best)


def best_age(life: LifeDistribution, preventive: float, failure: float) -> AgePlan:
    """The cheapest plan if replacements cause no downtime."""
    return AgeReplacement(life, preventive, failure).cheapest()


def _weibull_failure_and_uptime(life: Weibull, log_hazard: float) -> tuple[float, float]:
    """The chance of failure by some age, and the mean running time up to that age.

    The age is given as `log_hazard`, the logarithm of its cumulative hazard.
    """
    power = 1 / life.shape
    if log_hazard < -40:
        return math.exp(log_hazard), life.scale * math.exp(log_hazard * power)
    cumulative = math.exp(min(log_hazard, 700.0))
    return -math.expm1(-cumulative), life.scale * math.gamma(1 + power) * float(
        gammainc(power, cumulative)
    )
