"""Turns a part's advice into a job, and works out what that job would cost on each day."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wearwatch.distributions import Floats
from wearwatch.ingest.parsing.timestamps import DAY
from wearwatch.messages import Advice
from wearwatch.messages.timing import Work
from wearwatch.messages.visits import VisitJob
from wearwatch.plant import Plant
from wearwatch.scheduling.calendar import Stop, WorkCalendar
from wearwatch.time_units import seconds_per

_LAST_TIME = 2.5e11  # in the year 9892


@dataclass(slots=True)
class Job:
    """One part's work to schedule. Times are in epoch seconds; an undated job has no `times`."""

    advice: Advice
    work: Work
    setup_cost: float
    hours: float
    shutdown_only: bool
    times: Sequence[float] = ()
    """The times at which `extra_cost` is known. The last is the latest safe time for the job."""
    extra_cost: Sequence[float] = ()
    """How much more it costs to do the job at each of `times` than at the advised time."""
    advised: float = 0.0
    lead_seconds: float = 0.0
    published: float | None = None
    """The job's time in the last published schedule."""
    life_seconds: float = 0.0
    """The part's age at the advised time. 0 for any job but a replacement with known costs."""
    expected: bool = False
    """Whether this is a forecast of the replacement that will follow the advised one.

    Other jobs may be delayed to share its visit, but it is not published.
    """

    def follow(self, published: VisitJob) -> None:
        """Remember the date that this job had in the last published schedule."""
        self.published = published.time.timestamp() if published.time else None
        # "Replace now" means one lead time after the latest reading. Keep the date that was first
        # advised, or each new reading would postpone the job.
        if self.advice.replace_in == 0 and self.lead_seconds and not published.forecast:
            first = published.advised_at.timestamp() if published.advised_at else self.advised
            self.advised = min(self.advised, first)
            self.times, self.extra_cost = [self.advised], [0.0]

    @property
    def forecast(self) -> bool:
        return self.expected or self.work != self.advice.action

    @property
    def urgency(self) -> int:
        """How bad it is to leave this job undone, relative to a job that is only forecast."""
        if self.forecast:
            return 1
        return 2 if self.work == "inspect" else 8

    @property
    def shares_stops(self) -> bool:
        """Whether this is a replacement that would save a set-up cost by joining another job."""
        return self.life_seconds > 0 and self.setup_cost > 0


class Options(NamedTuple):
    """What a job costs on each day, starting at day `first`. An impossible day costs infinity."""

    first: int
    earliest: float
    latest: float
    times: Floats
    extra_cost: Floats
    stopped: NDArray[np.bool_]
    """Whether the machine is in a shutdown on each day."""
    stops: list[Stop]
    """The shutdowns that are long enough for the job, and begin before its latest time."""


def job_of(advice: Advice, plant: Plant, now: float) -> Job | None:
    """The job that the advice asks for, or None. Advice with no time is dated `now`."""
    kind, timing = plant.types.get(advice.asset_type), advice.timing
    if kind is None or timing is None or advice.status == "suspended":
        return None
    settings, inspection = kind.work, timing.work == "inspect"
    setup = plant.schedule.setup_cost if settings.setup_cost is None else settings.setup_cost
    if inspection and settings.inspection_setup_cost is not None:
        setup = settings.inspection_setup_cost
    elif inspection:
        setup = min(setup, kind.terms.costs.inspection / 2)
    hours = settings.inspection_hours if inspection else settings.replacement_hours
    job = Job(advice, timing.work, setup, hours, settings.shutdown_only and not inspection)

    origin = now if advice.time is None else advice.time.timestamp()
    pace = timing.seconds_per_unit
    if pace is None and timing.advised_in <= (kind.lead_time if timing.work == "replace" else 0):
        # The rate of use is unknown, but work that is due at once can be dated without it.
        pace = seconds_per(advice.time_unit) or 0.0
    if pace is not None and origin + pace * timing.ahead[-1] < _LAST_TIME:
        job.times = [round(origin + pace * ahead) for ahead in timing.ahead]
        job.extra_cost, job.advised = timing.extra_cost, round(origin + pace * timing.advised_in)
        if timing.work == "replace":
            job.lead_seconds = pace * kind.lead_time
            job.life_seconds = pace * (advice.age + timing.advised_in) if kind.costs else 0.0
    return job


def next_expected(jobs: Sequence[Job]) -> Job | None:
    """Forecast one more replacement of the shortest-lived part, so that other jobs can join it."""
    sharing = [job for job in jobs if job.shares_stops]
    if len(sharing) < 2:
        return None
    job = min(sharing, key=lambda job: job.life_seconds)
    # A job with only one possible time is urgent, as after an alarm. That says little about how
    # long the next part will last.
    if len(job.times) < 2:
        return None
    times, advised = [time + job.life_seconds for time in job.times], job.advised + job.life_seconds
    return replace(job, times=times, advised=advised, hours=0.0, published=None, expected=True)


def options_of(
    job: Job, calendar: WorkCalendar, stops: Sequence[Stop], late: bool = False
) -> Options:
    """Work out the job's cost on each day up to its latest safe time.

    With `late`, continue to the planning horizon. A job that is already past its latest safe time
    is due today.
    """
    midnights = calendar.midnights
    # A job normally waits one lead time from now. If it was advised or published for an earlier
    # date, assume that the spare was ordered in time for that date.
    ready = min(calendar.now + job.lead_seconds, job.advised, job.published or job.advised)
    earliest, latest = max(job.times[0], ready), job.times[-1]
    if late:
        latest = midnights[-1] + DAY
    elif latest < midnights[0]:
        latest = midnights[1] - 1
    offset = (calendar.date_of(job.advised) - calendar.dates[0]).days
    first = max(calendar.day_of(earliest), 0)
    last = min(offset + int((latest - job.advised) // DAY), calendar.day_of(latest))
    end = min(max(last, first) + 1, len(calendar.dates))

    times = job.advised + DAY * np.arange(first - offset, end - offset, dtype=float)
    times[0] = max(times[0], earliest)
    extra_cost = np.interp(times, job.times, job.extra_cost)
    stopped = np.zeros(end - first, bool)
    possible = calendar.working[first:end] & (not job.shutdown_only)
    usable = [
        stop
        for stop in stops
        if stop.start <= latest
        and job.hours <= min(stop.hours, (stop.end - max(stop.start, earliest)) / 3600)
    ]
    for stop in usable:
        days = slice(max(stop.days.start - first, 0), max(stop.days.stop - first, 0))
        stopped[days] = possible[days] = True
    extra_cost[~possible | (calendar.crew_hours[first:end] < job.hours)] = np.inf
    return Options(first, earliest, latest, times, extra_cost, stopped, usable)
