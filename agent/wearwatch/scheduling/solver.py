"""Chooses a day for every job: exactly for small problems, and approximately for large ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.scheduling.crew import TOLERANCE, LocalSearch, price_hours
from wearwatch.scheduling.grouping import Grouping, Ints, Machine
from wearwatch.scheduling.milp import size_of, solve_exactly

_MAX_VARIABLES_WITH_CREW = 1500
_MAX_VARIABLES_WITHOUT_CREW = 20_000
# The approximate search often finds tiny savings by chance. So the published plan is kept unless
# the new one saves more than this for each job, where a typical job costs 1.
_NEGLIGIBLE_GAIN = 1e-3


class Solution(NamedTuple):
    days: Ints
    """The chosen day of every job, machine by machine."""
    cost: float
    bound: float
    """A lower bound on the cost of any plan."""

    @property
    def gap(self) -> float:
        return (self.cost - self.bound) / max(abs(self.cost), 1.0)


def solve(machines: Sequence[Machine], crew_hours: Floats, last: Ints | None = None) -> Solution:
    """Choose each job's day. A typical job's cost must be about 1. `last` is the published plan."""
    grouping, capacity = Grouping(machines), np.append(crew_hours, np.inf) + TOLERANCE
    plan, bounds = grouping.cheapest(np.zeros(len(capacity)), capacity)
    budget = _MAX_VARIABLES_WITHOUT_CREW
    for row in np.flatnonzero(~grouping.exact).tolist():
        budget -= size_of(machines[row])
        if budget >= 0 and (exact := solve_exactly([machines[row]], capacity)):
            plan[grouping.jobs(row)], bounds[row] = exact
    bound = float(bounds.sum())

    if (grouping.load(plan, len(capacity)) > capacity).any():
        small = sum(map(size_of, machines)) <= _MAX_VARIABLES_WITH_CREW
        exact = solve_exactly(machines, capacity) if small else None
        plan, least = exact or price_hours(grouping, capacity)
        plan, bound = LocalSearch(grouping, capacity, plan).run(), max(bound, least)

    cost = grouping.costs(plan).sum()
    if last is not None and cost > bound + TOLERANCE * len(plan):
        kept = LocalSearch(grouping, capacity, last).run()
        if (kept_cost := grouping.costs(kept).sum()) <= cost + _NEGLIGIBLE_GAIN * len(plan):
            plan, cost = kept, kept_cost
    return Solution(plan, float(cost), min(bound, float(cost)))
