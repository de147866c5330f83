"""Converts the jobs and their daily costs into the arrays that the solver needs."""

from collections.abc import Sequence
from statistics import median

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.ingest.parsing.timestamps import DAY
from wearwatch.scheduling.calendar import WorkCalendar
from wearwatch.scheduling.grouping import UNPLACED, Grouping, Ints, Machine
from wearwatch.scheduling.jobs import Job, Options

Placeable = list[tuple[Job, Options]]

# The cost of moving a job by one day, as a fraction of a typical job's cost. It only breaks ties.
_TIE_BREAK = 1e-6
# The penalty for leaving a job unscheduled, as a multiple of the highest cost of any job. It is
# large, so that any possible day is preferred. It is also multiplied by the job's `urgency`.
_UNPLACED_FACTOR = 20.0


def problem_of(
    machines: Sequence[Placeable], calendar: WorkCalendar, stay_share: float
) -> tuple[list[Machine], Ints]:
    """Build the solver's input, and return it with each job's day in the published schedule.

    Costs are scaled so that a typical job costs 1. Moving a job from its published day costs an
    extra `stay_share` of its set-up cost.
    """
    every = [pair for placeable in machines for pair in placeable]
    stakes = [job.setup_cost + max(job.extra_cost) for job, _ in every]
    scale = median([stake for stake in stakes if stake > 0] or [1.0])
    unplaced_cost = _UNPLACED_FACTOR * max(*stakes, scale) / scale
    problem = [_machine(placeable, unplaced_cost, scale) for placeable in machines]
    _revalue_shared_lives(problem, machines, scale, len(calendar.dates))

    published = np.array([_published_day(job, options, calendar) for job, options in every])
    rows = ((machine.first, cost) for machine in problem for cost in machine.cost)
    for (first, cost), (job, _), day in zip(rows, every, published, strict=True):
        if day != UNPLACED:
            cost[np.arange(len(cost)) != day - first] += stay_share * job.setup_cost / scale
    return problem, published


def _machine(jobs: Placeable, unplaced_cost: float, scale: float) -> Machine:
    first = min(options.first for _, options in jobs)
    width = max(options.first + len(options.times) for _, options in jobs) - first
    cost, needs_setup = np.full((len(jobs), width), np.inf), np.ones((len(jobs), width))
    for row, (job, options) in enumerate(jobs):
        columns = slice(options.first - first, options.first - first + len(options.times))
        ties = np.abs(options.times - job.advised) * (_TIE_BREAK / DAY)
        cost[row, columns] = options.extra_cost / scale + ties
        needs_setup[row, columns] = ~options.stopped
    return Machine(
        first,
        cost,
        np.array([[job.setup_cost / scale] for job, _ in jobs]) * needs_setup,
        np.array([job.hours for job, _ in jobs]),
        np.array([job.urgency for job, _ in jobs]) * unplaced_cost,
    )


def _revalue_shared_lives(
    problem: list[Machine], machines: Sequence[Placeable], scale: float, days: int
) -> None:
    """Make early replacement cheaper for parts that can be replaced in one stop of their machine.

    The advice assumes that every replacement pays a whole set-up cost. If n parts of a machine
    share their stops, each pays only about 1/n of that cost, so a shorter life costs less than the
    advice says. If a job would still be done alone at the lower cost, it keeps its original cost.
    """
    shifts: list[tuple[int, Floats]] = []
    shared = [row for row, jobs in enumerate(machines) if sum(j.shares_stops for j, _ in jobs) > 1]
    for row in shared:
        machine, jobs = problem[row], [job for job, _ in machines[row]]
        unpaid = 1 - 1 / sum(job.shares_stops for job in jobs)
        shift = np.zeros_like(machine.cost)
        for place, (job, options) in enumerate(machines[row]):
            if job.shares_stops:
                start = options.first - machine.first
                rate = unpaid * job.setup_cost / scale / job.life_seconds
                shift[place, start : start + len(options.times)] = rate * (
                    options.times - job.advised
                )
        machine.cost[...] += shift
        shifts.append((row, shift))
    if shifts:
        grouping = Grouping([problem[row] for row in shared])
        plan, _ = grouping.cheapest(np.zeros(days + 1), np.full(days + 1, np.inf))
        for place, (row, shift) in enumerate(shifts):
            chosen = plan[grouping.jobs(place)]
            alone = (chosen[:, None] == chosen).sum(1) == 1
            problem[row].cost[alone] -= shift[alone]


def _published_day(job: Job, options: Options, calendar: WorkCalendar) -> int:
    """The job's day in the last schedule; `UNPLACED` if it had none or it is now impossible."""
    if job.published is None:
        return UNPLACED
    column = calendar.day_of(job.published) - options.first
    possible = 0 <= column < len(options.times) and options.extra_cost[column] < np.inf
    return options.first + column if possible else UNPLACED
