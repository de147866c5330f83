"""Finds each machine's cheapest grouping of jobs into visits, by dynamic programming.

A visit costs the largest set-up cost among its jobs, plus each job's cost for that day. For a
machine with up to `MAX_EXACT_JOBS` jobs, every way of grouping them is considered. For a larger
one, only jobs that are next to each other in advised order are grouped. That follows Wildeman,
Dekker and Smit (1997), "A dynamic policy for grouping maintenance activities", European Journal of
Operational Research 99.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wearwatch.distributions import Floats

Ints = NDArray[np.intp]

UNPLACED = -1
MAX_EXACT_JOBS = 8

_BATCH_CELLS = 400_000
# All machines in a batch see the same prices for crew hours, and so crowd into the same days. Using
# at least this many batches limits the crowding.
_MIN_BATCHES = 100


class Machine(NamedTuple):
    """One machine's jobs: a row per job, by advised date, and a column per day from `first`."""

    first: int
    cost: Floats
    """Each job's cost on each day; infinite on a day when the job cannot be done."""
    setup_cost: Floats
    """Each job's set-up cost on each day; 0 during a shutdown."""
    hours: Floats
    unplaced_cost: Floats


class Grouping:
    """The grouping problem of many machines, held in arrays so that numpy can solve them together.

    A plan is an array with the day of every job, machine by machine. An array that is indexed by
    day has one extra element at the end, for jobs whose day is `UNPLACED`.
    """

    def __init__(self, machines: Sequence[Machine]) -> None:
        self.machines = machines
        sizes = [len(machine.hours) for machine in machines]
        self.starts = np.cumsum([0, *sizes])
        self.machine_of = np.repeat(np.arange(len(machines)), sizes)
        self.hours = np.concatenate([machine.hours for machine in machines])
        self.exact = np.array(sizes) <= MAX_EXACT_JOBS
        self.batches = [MachineBatch(machines, rows, self.starts) for rows in _batched(machines)]

    def jobs(self, machine: int) -> slice:
        return slice(self.starts[machine], self.starts[machine + 1])

    def load(self, plan: Ints, days: int) -> Floats:
        """The hours that the plan books on each day, as an array of length `days`."""
        return np.bincount(plan % days, self.hours, days).astype(float)

    def costs(self, plan: Ints) -> Floats:
        """Each machine's cost. Infinite if the plan puts a job on a day that is not allowed."""
        costs = np.empty(len(self.machines))
        for batch in self.batches:
            costs[batch.machines] = batch.costs(plan[batch.jobs])
        return costs

    def cheapest(self, prices: Floats, capacity: Floats) -> tuple[Ints, Floats]:
        """Find the best plan if a crew hour costs `prices[day]`.

        Also returns a lower bound on each machine's cost.
        """
        plan, bounds = np.empty(len(self.hours), np.intp), np.empty(len(self.machines))
        for batch in self.batches:
            plan[batch.jobs], bounds[batch.machines] = batch.cheapest(prices, capacity)
        return plan, bounds


def _batched(machines: Sequence[Machine]) -> Iterator[list[int]]:
    """Yield batches of machines with the same number of jobs and a similar number of days."""
    order = sorted(range(len(machines)), key=lambda row: machines[row].cost.shape)
    most = math.ceil(len(machines) / _MIN_BATCHES)
    for jobs, rows in groupby(order, key=lambda row: len(machines[row].hours)):
        groups, batch = 2**jobs if jobs <= MAX_EXACT_JOBS else jobs, list[int]()
        for row in rows:
            if (
                len(batch) == most
                or groups * len(batch) * machines[row].cost.shape[1] > _BATCH_CELLS
            ):
                yield batch
                batch = []
            batch.append(row)
        yield batch


class MachineBatch:
    """Machines that have the same number of jobs, and are solved in one set of arrays.

    The arrays are indexed by job, machine and day. The last day is for unplaced jobs.
    """

    def __init__(self, machines: Sequence[Machine], rows: list[int], starts: Ints) -> None:
        usable = [np.flatnonzero(np.isfinite(machines[row].cost).any(0)) for row in rows]
        count, width = len(machines[rows[0]].hours), max(map(len, usable)) + 1
        self.machines = np.array(rows)
        self.jobs = np.empty((count, len(rows)), np.intp)
        self.hours = np.empty((count, len(rows), 1))
        self._days = np.full((len(rows), width), UNPLACED)
        self._cost = np.full((count, len(rows), width), np.inf)
        self._setup = np.zeros_like(self._cost)
        for place, (row, columns) in enumerate(zip(rows, usable, strict=True)):
            first, cost, setup, hours, unplaced_cost = machines[row]
            order = np.arange(len(setup))
            if count <= MAX_EXACT_JOBS:
                order = np.argsort(-setup.max(1), kind="stable")
            self.jobs[:, place], self.hours[:, place, 0] = starts[row] + order, hours[order]
            self._days[place, : len(columns)] = first + columns
            self._cost[:, place, : len(columns)] = cost[order][:, columns]
            self._cost[:, place, -1] = unplaced_cost[order]
            self._setup[:, place, : len(columns)] = setup[order][:, columns]

    def cheapest(
        self, prices: Floats, free_hours: Floats, current: Ints | None = None
    ) -> tuple[Ints, Floats]:
        """Return the best day for each job, and a lower bound on each machine's cost.

        A visit may use its day's `free_hours`, plus any hours that this machine has already booked
        on that day in the plan `current`.
        """
        room = free_hours[self._days]
        if current is not None:
            room += np.where(self._days == current[..., None], self.hours, 0.0).sum(0)
        cost = self._cost + self.hours * prices[self._days]
        solve = _over_subsets if len(cost) <= MAX_EXACT_JOBS else _over_consecutive
        columns, bounds = solve(cost, self._setup, self.hours, room)
        return self._days[np.arange(len(self.machines)), columns], bounds

    def costs(self, days: Ints) -> Floats:
        chosen = self._days == days[..., None]
        setup = (chosen * self._setup).max(0).sum(1)
        return np.asarray(np.where(chosen, self._cost, np.inf).min(2).sum(0) + setup)


@cache
def _splits(jobs: int) -> list[tuple[Ints, Ints]]:
    """List every subset of the jobs, by size, with each way to choose one visit's jobs from it.

    Subsets are bit masks. The visit always includes the subset's first job, so that no grouping is
    counted twice.
    """
    levels = []
    for size in range(1, jobs + 1):
        subsets = [subset for subset in range(2**jobs) if subset.bit_count() == size]
        groups = [[g for g in range(s + 1) if g & s & -s and g & s == g] for s in subsets]
        levels.append((np.array(subsets), np.array(groups)))
    return levels


def _over_subsets(cost: Floats, setup: Floats, hours: Floats, room: Floats) -> tuple[Ints, Floats]:
    """Find the best grouping among all subsets of the jobs.

    Jobs are sorted by falling set-up cost, so a visit pays the set-up cost of its first job.
    """
    jobs, machines, days = cost.shape
    total, needed = np.empty((2**jobs, machines, days)), np.zeros((2**jobs, machines, 1))
    total[0] = 0.0
    for job in range(jobs):
        without, within = slice(2**job), slice(2**job, 2 ** (job + 1))
        np.add(total[without], cost[job], out=total[within])
        total[2**job] += setup[job]
        needed[within] = needed[without] + hours[job]
    if (needed[-1] > room).any():
        np.copyto(total, np.inf, where=needed > room)
    best_day = total.argmin(2)
    group_cost = np.take_along_axis(total, best_day[..., None], 2)[..., 0]

    best, chosen = np.zeros((2**jobs, machines)), np.zeros((2**jobs, machines), np.intp)
    for subsets, groups in _splits(jobs):
        candidates = group_cost[groups] + best[subsets[:, None] - groups]
        best[subsets] = candidates.min(1)
        chosen[subsets] = np.take_along_axis(groups, candidates.argmin(1), 1)

    columns, rows = np.zeros((jobs, machines), np.intp), np.arange(machines)
    left, bits = np.full(machines, 2**jobs - 1), 2 ** np.arange(jobs)[:, None]
    while left.any():
        group = chosen[left, rows]
        columns = np.where(group & bits, best_day[group, rows], columns)
        left -= group
    return columns, best[-1]


def _over_consecutive(
    cost: Floats, setup: Floats, hours: Floats, room: Floats
) -> tuple[Ints, Floats]:
    """Find the best grouping in which only jobs with neighbouring advised dates share a visit."""
    jobs, machines, _ = cost.shape
    rows = np.arange(machines)
    best = np.zeros((jobs + 1, machines))
    size, day = np.zeros((2, jobs, machines), np.intp)
    for last in range(jobs):
        back = slice(last, None, -1)
        total = cost[back].cumsum(0) + np.maximum.accumulate(setup[back])
        np.putmask(total, hours[back].cumsum(0) > room, np.inf)
        candidates = total.min(2) + best[back]
        earlier = candidates.argmin(0)
        best[last + 1], size[last] = candidates.min(0), earlier + 1
        day[last] = total[earlier, rows].argmin(1)

    columns = np.zeros((jobs, machines), np.intp)
    left, column = np.zeros((2, machines), np.intp)
    for job in reversed(range(jobs)):
        columns[job] = column = np.where(left, column, day[job])
        left = np.where(left, left, size[job]) - 1
    # For the lower bound, assume that a job shares its set-up cost with all of its machine's jobs
    # that could be done on the same day.
    sharing = np.maximum(np.isfinite(cost).sum(0), 1)
    return columns, (cost + setup / sharing).min(2).sum(0)
