"""Builds the visits that are published, each with a sentence on what was moved and why."""

from collections.abc import Sequence
from datetime import UTC, date, datetime
from hashlib import blake2b

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.formatting import money, sentence, span
from wearwatch.messages.visits import Visit, VisitJob, VisitStatus
from wearwatch.scheduling.calendar import Stop, WorkCalendar
from wearwatch.scheduling.jobs import Job, options_of
from wearwatch.scheduling.urgency import Booking

_NOUNS = {"inspect": "inspection", "repair": "repair", "replace": "replacement"}
_MAX_MOVES_NAMED = 4


def planned_visit(
    bookings: Sequence[Booking], calendar: WorkCalendar, free: Floats, currency: str | None
) -> Visit:
    """The visit for one machine's jobs on one day. `free` is the crew's unused hours by day."""
    day, placed = bookings[0].day, [(booking.job, booking.options) for booking in bookings]
    stops = [booking.stop for booking in bookings if not booking.job.expected]
    stop = stops[0] if all(stops) else None
    setups = [job.setup_cost for job, _ in placed]
    setup_saved = sum(setups) - (0.0 if stop else max(setups))
    expected = next((job for job, _ in placed if job.expected), None)
    placed = [(job, options) for job, options in placed if not job.expected]
    jobs = [job for job, _ in placed]
    if expected and stop:
        setup_saved -= expected.setup_cost

    times = [float(options.times[day - options.first]) for _, options in placed]
    if setup_saved or stop:
        start = max(min(times), *(options.earliest for _, options in placed))
        if stop and not (stop.hours == np.inf and stop.start <= start < stop.end):
            start = stop.start
        times = [min(max(start, options.earliest), options.latest) for _, options in placed]
    opens, closes = calendar.midnights[day : day + 2]
    lines = [
        _line(
            job,
            calendar,
            min(max(time, opens), closes - 1),
            options.extra_cost[day - options.first],
        )
        for (job, options), time in zip(placed, times, strict=True)
    ]

    saving = setup_saved - sum(line.extra_cost for line in lines)
    moves = [
        _move(job, line, day) for job, line in zip(jobs, lines, strict=True) if line.moved_days
    ]
    if len(moves) > _MAX_MOVES_NAMED:
        moves = [f"{len(moves)} of them are moved"]
    late = any(x.time and x.latest_at and x.time > x.latest_at for x in lines)
    if late:
        deadline = calendar.date_of(min(job.times[-1] for job in jobs))
        cause = f"late, as this is the first possible day and it was due by {_short(deadline)}"
    elif stop:
        cause = f"in the shutdown “{stop.name}”"
    elif expected:
        cause = f"with the next {' '.join(_names(expected))} that is expected"
    elif setup_saved:
        cause = f"{len(jobs)} jobs share one visit"
    else:
        cause = _cause_of_move(jobs, day, calendar, free) if moves else "as advised"
    reason = sentence(": ".join(filter(None, [cause, "; ".join(moves)])))
    if saving and not late:
        reason += f" This {'saves' if saving > 0 else 'costs'} {money(abs(saving), currency)}."
    return _visit(jobs, "planned", calendar.dates[day], lines, reason, saving, stop, late)


def unplanned_visit(job: Job, status: VisitStatus, why: str, calendar: WorkCalendar) -> Visit:
    day = calendar.date_of(job.advised) if job.times else None
    return _visit([job], status, day, [_line(job, calendar, job.advised, 0.0)], sentence(why))


def why_undated(job: Job) -> str:
    if job.advice.status == "stopped":
        return "it has no date while the machine is stopped"
    return f"it has no date until the rate of use in {job.advice.time_unit} is known"


def why_unplaced(job: Job, calendar: WorkCalendar) -> str:
    hours, within = span(job.hours, "hours"), f"in the next {len(calendar.dates)} days"
    if job.hours > calendar.crew_hours.max():
        return f"it takes {hours}, which is more than the crew has in a day"
    options = options_of(job, calendar, calendar.stops_of(job.advice.asset_id), late=True)
    if np.isfinite(options.extra_cost).any():
        return f"more urgent work leaves no hours for it {within}"
    if job.shutdown_only:
        return f"there is no shutdown of {hours} or more for it {within}"
    return f"there is no working day for it {within}"


def _cause_of_move(jobs: Sequence[Job], day: int, calendar: WorkCalendar, free: Floats) -> str:
    moved = [(due, job) for job in jobs if (due := calendar.day_of(job.advised)) != day]
    if any(due < 0 for due, _ in moved):
        return "as soon as possible"
    if any(not calendar.working[due] for due, _ in moved):
        return "the advised day is not a working day"
    if any(free[due] < job.hours for due, job in moved):
        return "the crew is full on the advised day"
    return "moving it again would not pay"


def _names(job: Job) -> list[str]:
    return [*filter(None, [job.advice.component]), _NOUNS[job.work]]


def _move(job: Job, line: VisitJob, day: int) -> str:
    subject = " ".join(["the", *_names(job)])
    days = span(abs(line.moved_days), "days")
    if line.moved_days > day:
        return f"{subject} is {days} past its advised day"
    return f"{subject} is {'delayed' if line.moved_days > 0 else 'brought forward'} {days}"


def _line(job: Job, calendar: WorkCalendar, time: float, extra_cost: float) -> VisitJob:
    def moment(seconds: float) -> datetime | None:
        return datetime.fromtimestamp(int(seconds), UTC) if job.times else None

    return VisitJob(
        component=job.advice.component,
        asset_type=job.advice.asset_type,
        work=job.work,
        forecast=job.forecast,
        time=moment(time),
        advised_at=moment(job.advised),
        latest_at=moment(job.times[-1] if job.times else 0),
        order_by=moment(min(time, job.times[-1]) - job.lead_seconds) if job.lead_seconds else None,
        moved_days=(calendar.date_of(time) - calendar.date_of(job.advised)).days,
        extra_cost=float(extra_cost),
        hours=job.hours,
    )


def _visit(
    jobs: Sequence[Job],
    status: VisitStatus,
    day: date | None,
    lines: Sequence[VisitJob],
    reason: str,
    saving: float = 0.0,
    stop: Stop | None = None,
    late: bool = False,
) -> Visit:
    asset_id = jobs[0].advice.asset_id
    main = min((job.work == "inspect", job.advice.component or "") for job in jobs)
    return Visit(
        id=blake2b(repr((asset_id, main)).encode(), digest_size=12).hexdigest(),
        asset_id=asset_id,
        status=status,
        day=day,
        start=min((line.time for line in lines if line.time), default=None),
        shutdown=stop.name if stop else None,
        jobs=tuple(lines),
        saving=saving,
        reason=reason,
        late=late,
    )


def _short(day: date) -> str:
    return f"{day.day} {day:%b %Y}"
