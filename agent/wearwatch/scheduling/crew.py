"""Fits the jobs of many machines into the hours of one crew.

`price_hours` puts a price on each day's hours, and raises it on overbooked days until jobs move
elsewhere. `LocalSearch` then removes any overbooking that is left, and improves the plan.

Arrays that are indexed by day have one extra element at the end. It holds the jobs that have no
day, and has infinite capacity.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from wearwatch.distributions import Floats
from wearwatch.scheduling.grouping import UNPLACED, Grouping, Ints

TOLERANCE = 1e-9

_SWEEPS = 20
# The starting price of overbooking: a typical job pays this much extra on a day that is booked to
# twice its capacity. Costs are scaled so that a typical job costs 1.
_PENALTY = 0.04
# After each sweep, a day's price moves by `_OWN_STEP` times its own overload, plus `_NEARBY_STEP`
# times the mean overload of the days within about `_NEARBY_DAYS`. The second step is larger,
# because raising one day's price alone only pushes its jobs to the next day.
_OWN_STEP, _NEARBY_STEP, _NEARBY_DAYS = 1.5, 10.0, 10.0
_MAX_PASSES = 30
_FIRST_TOLL = 0.05


def price_hours(grouping: Grouping, capacity: Floats) -> tuple[Ints, float]:
    """Find a plan that nearly fits the crew's hours, and a lower bound on any plan's cost.

    This is Lagrangian relaxation by the method of multipliers. Each batch of machines in turn is
    planned again, at prices that are higher on overbooked days.
    """
    days, typical = len(capacity), grouping.hours.mean()
    limit, usable = capacity[:-1], np.zeros(days - 1)
    for machine in grouping.machines:
        usable[machine.first + np.flatnonzero(np.isfinite(machine.cost).any(0))] = 1.0
    nearby = np.maximum(gaussian_filter1d(usable, _NEARBY_DAYS), TOLERANCE)
    plan = np.full(len(grouping.hours), UNPLACED)
    load, multipliers, history = grouping.load(plan, days), np.zeros(days - 1), []

    def prices() -> Floats:
        overload = (load[:-1] + typical) / limit - 1
        return np.asarray(usable * (multipliers + _PENALTY / typical * overload).clip(0.0))

    for sweep in range(_SWEEPS):
        for index in np.random.default_rng(sweep).permutation(len(grouping.batches)):
            batch = grouping.batches[index]
            load -= np.bincount(plan[batch.jobs].ravel() % days, batch.hours.ravel(), days)
            plan[batch.jobs], _ = batch.cheapest(np.append(prices(), 0.0), capacity)
            load += np.bincount(plan[batch.jobs].ravel() % days, batch.hours.ravel(), days)
        change = prices() - multipliers
        step = _OWN_STEP * change + _NEARBY_STEP * gaussian_filter1d(change, _NEARBY_DAYS) / nearby
        multipliers = np.maximum(multipliers + min(1, 3 / (sweep + 1)) * step, 0.0) * usable
        history.append(multipliers)
    average = np.mean(history[_SWEEPS // 2 :], axis=0)
    least = grouping.cheapest(np.append(average, 0.0), capacity)[1].sum()
    return plan, float(least - average @ limit)


class LocalSearch:
    """Fits a plan to the crew's hours, then changes one machine at a time while the cost falls."""

    def __init__(self, grouping: Grouping, capacity: Floats, plan: Ints) -> None:
        self._grouping, self._plan = grouping, plan.copy()
        self._free = capacity - grouping.load(plan, len(capacity))

    def run(self) -> Ints:
        # A job may move to a full day by paying a toll, which doubles each time that day is
        # overbooked. So a chain of moves cannot go on for ever: it ends on a day with room, or with
        # a job unplaced.
        tolls = np.full(len(self._free), _FIRST_TOLL / max(self._grouping.hours.mean(), TOLERANCE))
        while overbooked := np.flatnonzero(self._free < 0).tolist():
            tolls[overbooked] *= 2
            for day in overbooked:
                self._relieve(day, tolls)
        for _ in range(_MAX_PASSES):
            before = self._plan.copy()
            self._regroup()
            if (self._plan == before).all():
                break
        return self._plan

    def _regroup(self) -> None:
        """Give each machine its best plan for the hours that are free, if that lowers its cost."""
        grouping, plan, days = self._grouping, self._plan, len(self._free)
        for batch in grouping.batches:
            current = plan[batch.jobs]
            better, _ = batch.cheapest(np.zeros(days), self._free, current)
            for row in np.flatnonzero(batch.costs(current) - batch.costs(better) > TOLERANCE):
                jobs, hours = batch.jobs[:, row], batch.hours[:, row, 0]
                change = np.bincount(better[:, row] % days, hours, days)
                change -= np.bincount(current[:, row] % days, hours, days)
                if (change <= self._free).all():
                    plan[jobs] = better[:, row]
                    self._free -= change
                    continue
                for job in jobs:
                    gain, day = self._best_move(job)
                    if gain > TOLERANCE:
                        self._move(job, day)

    def _relieve(self, day: int, tolls: Floats) -> None:
        """Take jobs off an overbooked day, starting with those that cost least to move."""
        jobs = np.flatnonzero((self._plan == day) & (self._grouping.hours > 0))
        hours = self._grouping.hours[jobs]
        gains = np.array([self._best_move(job, tolls)[0] for job in jobs.tolist()])
        # Check each move again just before making it, as an earlier move may have taken the hours.
        while self._free[day] < 0:
            best = int(np.argmax(gains / np.minimum(hours, -self._free[day])))
            gain, target = self._best_move(jobs[best], tolls)
            if gain >= gains[best]:
                self._move(jobs[best], target)
                gain = -np.inf
            gains[best] = gain

    def _best_move(self, job: int, tolls: Floats | None = None) -> tuple[float, int]:
        """Find the best other day for one job. Returns the saving from moving it, and that day.

        With `tolls`, the job may move to a full day by paying that day's toll. Without them, it may
        not.
        """
        grouping, plan = self._grouping, self._plan
        row = grouping.machine_of[job]
        first, cost, setup, hours, unplaced = grouping.machines[row]
        own = job - grouping.starts[row]
        paid = np.zeros(cost.shape[1])
        for other, day in enumerate(plan[grouping.jobs(row)].tolist()):
            if other != own and day != UNPLACED:
                paid[day - first] = max(paid[day - first], setup[other, day - first])
        costs = np.append(cost[own] + np.maximum(setup[own] - paid, 0.0), unplaced[own])
        column = -1 if plan[job] == UNPLACED else plan[job] - first
        current, costs[column] = costs[column], np.inf
        days = slice(first, first + len(paid))
        toll = np.inf if tolls is None else tolls[days] * hours[own]
        costs[:-1] += np.where(self._free[days] < hours[own], toll, 0.0)
        best = int(costs.argmin())
        return float(current - costs[best]), UNPLACED if best == len(paid) else first + best

    def _move(self, job: int, day: int) -> None:
        self._free[self._plan[job]] += self._grouping.hours[job]
        self._free[day] -= self._grouping.hours[job]
        self._plan[job] = day
