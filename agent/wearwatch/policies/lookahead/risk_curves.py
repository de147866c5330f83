"""Turns a remaining life into two curves: the risk of waiting, and the life lost by replacing.

A wait is the time until the next reading, or until a replacement is ordered. In both cases the part
must survive the wait plus one lead time.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wearwatch.distributions import Floats, LifeDistribution
from wearwatch.policies.base import Economics

# At the best inspection interval, the expected cost of failure is about equal to the cost of a
# reading. The trial intervals are those whose risk is these multiples of that break-even risk.
_TRIAL_RISKS = np.array([1 / 40, 1 / 8, 1 / 2, 2, 8])
_LARGEST_RISK = 0.1
# To choose trial intervals, assume that a reading costs at least this fraction of a replacement.
_LEAST_PRICE = 0.002
_TAIL = 0.999
_LONGEST_IN_LIVES = 30
# The grid of waits is densest where failure first becomes possible, as the best wait is there.
_BEFORE = np.linspace(0, 1, 4, endpoint=False)
_AFTER = np.linspace(0, 1, 60) ** 2.5

TRIALS = len(_TRIAL_RISKS)


class Waits(NamedTuple):
    """Possible waiting times, and the consequences of each."""

    wait: Floats
    risk: Floats
    """The chance of a failure that an order placed now would have prevented."""
    unused: Floats
    """The expected life thrown away by ordering a replacement at the end of the wait."""
    working: Floats
    """The chance that the part still works at the end of the wait."""

    def at(self, waits: Floats) -> "Waits":
        return Waits(waits, *(np.interp(waits, self.wait, column) for column in self[1:]))


class RiskCurves(NamedTuple):
    orders: Waits
    """The times at which a replacement may be ordered."""
    trials: Waits
    """Trial times for the next reading."""
    may_inspect: bool
    """Whether `min_reliability` leaves time for another reading."""
    endless: bool
    """Whether the last time in `orders` stands for never replacing the part."""
    features: Floats
    """Three numbers that summarise the curves, used to find model states with similar risks."""


@dataclass(frozen=True)
class PlanningProblem:
    """The costs and lead time, and the constraints on any plan."""

    terms: Economics
    typical_life: float
    shortest: float
    """The least time between readings."""
    floor: float | None

    @property
    def penalty(self) -> float:
        """How much more a failure costs than a planned replacement."""
        return self.terms.costs.failure - self.terms.costs.preventive

    @property
    def usual_risk(self) -> float:
        costs = self.terms.costs
        price = max(costs.inspection, _LEAST_PRICE * costs.preventive)
        return price / max(self.penalty, price / _LARGEST_RISK)

    def curves(self, life: LifeDistribution, age: float) -> RiskCurves:
        lead_time, shortest = self.terms.lead_time, self.shortest
        # Never wait longer for a reading than a typical life, or the part's age if that is greater.
        longest = max(self.typical_life, age, shortest)
        levels = (self.usual_risk * _TRIAL_RISKS).tolist()
        end = max(min(life.quantile(_TAIL), _LONGEST_IN_LIVES * longest) - lead_time, shortest)
        start = min(max(life.quantile(levels[0] / 4) - lead_time, 0.0), end / 1.001)
        waits = np.concatenate((start * _BEFORE, start + (end - start) * _AFTER))
        if lead_time:
            working, lasting = life.survival(np.array((waits, waits + lead_time)))
        else:
            working = lasting = life.survival(waits)
        areas = (lasting[1:] + lasting[:-1]) * (waits[1:] - waits[:-1]) / 2
        unused = np.zeros(len(waits))
        unused[-2::-1] = areas[::-1].cumsum()
        orders = Waits(waits, lasting[0] - lasting, unused, working)

        *trial_waits, early, late = (
            np.interp(np.array([*levels, 0.1, 0.9]) * lasting[0], orders.risk, waits).tolist()
            if lasting[0] >= 1 - _TAIL
            else [0.0] * (TRIALS + 2)
        )
        spans = np.array((trial_waits[TRIALS // 2], unused[0], late - early))
        features = np.log((spans + shortest) / self.typical_life)

        limit = math.inf
        if self.floor is not None:
            limit = max(life.quantile(1 - self.floor) - lead_time, 0.0)
        trials = orders.at(np.minimum(np.maximum(trial_waits, shortest), min(longest, limit)))
        if limit < end:
            orders = orders.at(np.minimum(waits, limit))
        return RiskCurves(orders, trials, limit >= shortest, limit >= end, features)
