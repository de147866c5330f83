"""The long-run cost of inspecting at a fixed interval, after Coolen and Dekker (1995).

Every inspection or failure starts a new cycle. By the renewal-reward theorem, the cost rate is a
cycle's mean cost divided by its mean length. An infinite interval means never inspecting.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.distributions.two_phase import Endings, Phases
from wearwatch.policies.grid_search import exact_minimum, refine_minimum
from wearwatch.tolerance import RELATIVE_TOLERANCE

_POINTS_IN_A_DECADE = 10


class Rates(NamedTuple):
    """Costs per unit of time, by cause."""

    inspections: float
    """The cost rate of the inspections that find no defect."""
    preventive: float
    failures: float
    other_failures: float
    caught: float
    """Of the defects that are found or cause a failure, the share that is found."""

    @property
    def total(self) -> float:
        return self.inspections + self.preventive + self.failures + self.other_failures


@dataclass(frozen=True)
class InspectionCycle:
    phases: Phases
    inspection_cost: float
    preventive_cost: float
    """The cost of finding a defect and removing it, the inspection included."""
    failure_cost: float
    other_failure_cost: float
    lead_time: float = 0.0
    """The time from finding a defect to removing it. The part runs on meanwhile, and may fail."""

    def endings(self, intervals: Floats) -> Endings:
        if not self.lead_time:
            return self.phases.endings(intervals)
        # First extend every cycle by the lead time. Then take that back for parts found sound,
        # which need no replacement.
        sound = np.exp(-(self.phases.defect_rate + self.phases.other_rate) * intervals)
        whole = self.phases.endings(intervals + self.lead_time)
        added = self.phases.endings(np.array([self.lead_time]))
        parts = zip(whole[1:], added[1:], strict=True)
        found, failed, length = (np.maximum(both - sound * wait, 0.0) for both, wait in parts)
        return Endings(sound, found, failed, np.maximum(length, sound * intervals))

    def cost_rate(self, intervals: Floats) -> Floats:
        return self._avoidable_rate(intervals) + self.phases.other_rate * self.other_failure_cost

    def rates(self, interval: float) -> Rates:
        others = self.phases.other_rate * self.other_failure_cost
        if math.isinf(interval):
            return Rates(0.0, 0.0, self.phases.failure_rate * self.failure_cost, others, 0.0)
        sound, found, failed, length = (float(x[0]) for x in self.endings(np.array([interval])))
        return Rates(
            self.inspection_cost * sound / length,
            self.preventive_cost * found / length,
            self.failure_cost * failed / length,
            others,
            found / (found + failed) if found else 0.0,
        )

    def pays(self, interval: float) -> bool:
        never = self.phases.failure_rate * self.failure_cost
        return bool(
            self._avoidable_rate(np.array([interval]))[0] < never * (1 - RELATIVE_TOLERANCE)
        )

    @cached_property
    def best_interval(self) -> float:
        """The cheapest interval, or infinity if none pays. `inspection_cost` must be above 0."""
        if self.failure_cost <= self.preventive_cost or not self.phases.failure_rate:
            return math.inf
        grid = self._grid()
        best = int(np.argmin(self._avoidable_rate(grid)))
        # Use Brent's method: a nearly constant delay makes the minimum too skewed for a parabola.
        interval = exact_minimum(lambda at: self._avoidable_rate(np.array([at]))[0], grid, best)
        return interval if self.pays(interval) else math.inf

    def theorem_threshold(self) -> float:
        """The break-even failure cost for very long intervals (Coolen and Dekker's Theorem 1)."""
        sound = self.phases.sound_share_of_survivors()
        visit = sound * self.inspection_cost + (1 - sound) * self.preventive_cost
        return (1 + 1 / (self.phases.defect_rate * self.phases.time_defective)) * visit

    def break_even_failure_cost(self) -> float:
        """The failure cost above which inspecting at some interval beats never inspecting.

        `theorem_threshold` considers only very long intervals. That is enough if a defect's hazard
        rises with its age. Otherwise shorter intervals must be searched too.
        """

        def needed(intervals: Floats) -> Floats:
            sound, found, failed, length = self.endings(intervals)
            expected = self.phases.failure_rate * length
            averted = expected - failed
            outlay = self.inspection_cost * sound + self.preventive_cost * found
            # Ignore a saving so small that it may be an error of the numerical integration.
            real = averted > 1e-6 * expected
            return np.where(real, outlay / np.where(real, averted, 1.0), np.inf)

        grid = self._grid(shortest=1e-3 * min(self.phases.delay.mean(), self.phases.horizon))
        costs = needed(grid)
        best = int(np.argmin(costs))
        least = float(costs[best])
        if np.isfinite(costs[max(best - 1, 0) : best + 2]).all():
            least = float(needed(np.array([refine_minimum(needed, grid, best)]))[0])
        if self.lead_time or not self.phases.sound_share_of_survivors():
            return least
        return min(least, self.theorem_threshold())

    def _avoidable_rate(self, intervals: Floats) -> Floats:
        sound, found, failed, length = self.endings(intervals)
        outlay = self.inspection_cost * sound + self.preventive_cost * found
        return (outlay + self.failure_cost * failed) / length

    def _grid(self, shortest: float | None = None) -> Floats:
        longest = self.phases.horizon
        if shortest is None:
            # Below this interval, inspections alone cost more than letting every defect fail.
            shortest = self.inspection_cost / (self.failure_cost * self.phases.defect_rate) / 4
            shortest = min(shortest, longest / 1e3)
        count = math.ceil(_POINTS_IN_A_DECADE * math.log10(longest / shortest))
        # If defects all take about as long to fail, the cost dips just below that time. Look there.
        dips = self.phases.delay_edges[2:12:3] - self.lead_time
        return np.union1d(np.geomspace(shortest, longest, count), dips[dips > shortest])
