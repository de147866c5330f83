"""Plans the plant's visits from the advice of all its parts."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.messages import Advice
from wearwatch.messages.visits import Visit
from wearwatch.plant import Plant
from wearwatch.scheduling.calendar import WorkCalendar
from wearwatch.scheduling.grouping import UNPLACED
from wearwatch.scheduling.jobs import Job, job_of, next_expected, options_of
from wearwatch.scheduling.problem import problem_of
from wearwatch.scheduling.solver import solve
from wearwatch.scheduling.urgency import Allocation, Booking
from wearwatch.scheduling.visits import planned_visit, unplanned_visit, why_undated, why_unplaced

_STATUS_ORDER = {"unplaced": 0, "planned": 1, "later": 2}


class Schedule(NamedTuple):
    visits: list[Visit]
    """The visits: those with no possible day, then planned ones, then those past the horizon."""
    calendar: WorkCalendar
    gap: float = 0.0
    """The largest fraction of the cost that a better schedule could save. 0 if not known."""

    @property
    def saving(self) -> float:
        return sum(visit.saving for visit in self.visits)


def calendar_of(plant: Plant, now: float, shutdown_file: Path | None = None) -> WorkCalendar:
    """The calendar from `now`, with the plant's shutdowns and those in `shutdown_file`."""
    settings, zone = plant.schedule, ZoneInfo(plant.time_zone)
    calendar = WorkCalendar(settings, settings.shutdowns, zone, now)
    if shutdown_file is None:
        return calendar
    from wearwatch.scheduling.shutdown_files import read_shutdowns

    more = read_shutdowns(shutdown_file, calendar.dates[0], settings.horizon_days, plant.date_order)
    return WorkCalendar(settings, [*settings.shutdowns, *more], zone, now)


def plan_visits(
    plant: Plant, advice: Iterable[Advice], calendar: WorkCalendar, last: Iterable[Visit] = ()
) -> Schedule:
    """Put each advised job in exactly one visit. `last` is the previously published schedule."""
    published = {
        (visit.asset_id, job.component, job.work): job
        for visit in last
        for job in visit.jobs
        if visit.status == "planned" and not _lost_its_shutdown(visit, calendar)
    }
    by_machine = defaultdict[str, list[Job]](list)
    for each in advice:
        if job := job_of(each, plant, calendar.now):
            if before := published.get((each.asset_id, each.component, job.work)):
                job.follow(before)
            by_machine[each.asset_id].append(job)

    visits: list[Visit] = []
    machines: list[list[Booking]] = []
    for asset_id, jobs in sorted(by_machine.items()):
        jobs.sort(key=lambda job: (job.advised, job.advice.component or ""))
        stops, bookings = calendar.stops_of(asset_id), list[Booking]()
        for job in filter(None, [*jobs, next_expected(jobs)]):
            later = job.advised >= calendar.midnights[-1]
            if job.times and not later:
                bookings.append(Booking(job, options_of(job, calendar, stops)))
            elif later and not job.expected:
                why = f"it falls due beyond the horizon of {len(calendar.dates)} days"
                visits.append(unplanned_visit(job, "later", why, calendar))
            elif not job.expected:
                visits.append(unplanned_visit(job, "unplaced", why_undated(job), calendar))
        machines.append(sorted(bookings, key=lambda booking: booking.job.advised))

    gap = _solve(machines, calendar, plant.schedule.reschedule_share)
    allocation = Allocation(machines, calendar, plant.schedule.reschedule_share)
    if allocation.run():
        gap = 0.0
    for bookings in machines:
        visits += _visits_of(bookings, calendar, allocation.free, plant.currency)
    return Schedule(sorted(visits, key=visit_order), calendar, gap)


def _lost_its_shutdown(visit: Visit, calendar: WorkCalendar) -> bool:
    """Whether the visit was put in a shutdown that has since been cancelled or moved."""
    if visit.shutdown is None or visit.day is None:
        return False
    day = (visit.day - calendar.dates[0]).days
    return not any(day in stop.days for stop in calendar.stops_of(visit.asset_id))


def _solve(machines: list[list[Booking]], calendar: WorkCalendar, stay_share: float) -> float:
    """Give a day to each job that can be done in time. Returns the value for `Schedule.gap`."""
    in_time = [
        possible
        for bookings in machines
        if (possible := [each for each in bookings if each.options.extra_cost.min() < np.inf])
    ]
    if not in_time:
        return 0.0
    pairs = [[(each.job, each.options) for each in bookings] for bookings in in_time]
    problem, published = problem_of(pairs, calendar, stay_share)
    last = published if published.max() > UNPLACED else None
    solution = solve(problem, calendar.crew_hours, last)
    # If the crew has too few hours for all the jobs, keep each job on its published day. A new
    # solution would only reshuffle the backlog.
    overloaded = any(
        day == UNPLACED and not booking.job.expected
        for booking, day in zip(chain.from_iterable(in_time), solution.days.tolist(), strict=True)
    )
    days = last if overloaded and last is not None else solution.days
    for booking, day in zip(chain.from_iterable(in_time), days.tolist(), strict=True):
        booking.day = day
    return 0.0 if overloaded else solution.gap


def visit_order(visit: Visit) -> tuple[int, float, str, str]:
    start = np.inf if visit.start is None else visit.start.timestamp()
    return _STATUS_ORDER[visit.status], start, visit.asset_id, visit.id


def _visits_of(
    bookings: list[Booking], calendar: WorkCalendar, free: Floats, currency: str | None
) -> Iterator[Visit]:
    by_day = defaultdict[int, list[Booking]](list)
    for booking in bookings:
        by_day[booking.day].append(booking)
    for job in (booking.job for booking in by_day.pop(UNPLACED, [])):
        if not job.expected:
            yield unplanned_visit(job, "unplaced", why_unplaced(job, calendar), calendar)
    for together in by_day.values():
        if not all(booking.job.expected for booking in together):
            yield planned_visit(together, calendar, free, currency)
