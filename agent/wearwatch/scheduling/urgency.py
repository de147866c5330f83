"""Gives the hours of the crew and of the shutdowns to the most urgent jobs first.

The solver places only the jobs that can be done in time, and may overfill a short shutdown. This
pass keeps each job on the solver's day if it fits there, and finds days for the other jobs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.scheduling.calendar import Stop, WorkCalendar
from wearwatch.scheduling.crew import TOLERANCE
from wearwatch.scheduling.grouping import UNPLACED
from wearwatch.scheduling.jobs import Job, Options, options_of


@dataclass(slots=True)
class Booking:
    """A job, with the day that it has been given."""

    job: Job
    options: Options
    day: int = UNPLACED

    @property
    def stop(self) -> Stop | None:
        return next((stop for stop in self.options.stops if self.day in stop.days), None)


class Allocation:
    def __init__(
        self, machines: Sequence[Sequence[Booking]], calendar: WorkCalendar, stay_share: float
    ) -> None:
        self._machines, self._calendar, self._stay_share = machines, calendar, stay_share
        self.free: Floats = calendar.crew_hours + TOLERANCE
        """The crew hours on each day that are not booked by any job."""
        self._left = self.free.copy()
        """The crew hours on each day that are not booked by a more urgent job."""
        self._left_in = {stop: stop.hours + TOLERANCE for stop in calendar.stops}
        for booking in (each for machine in machines for each in machine if each.day != UNPLACED):
            self.free[booking.day] -= booking.job.hours

    def run(self) -> bool:
        """Change the bookings in place. Returns whether any changed."""
        changed = False
        every = [(each, machine) for machine in self._machines for each in machine]
        for booking, machine in sorted(every, key=lambda pair: _rank(pair[0].job)):
            hours = booking.job.hours
            if not booking.job.expected and not self._holds(booking):
                changed = True
                if booking.day != UNPLACED:
                    self.free[booking.day] += hours
                self._move(booking, machine)
                if booking.day != UNPLACED:
                    self.free[booking.day] -= hours
            if booking.day != UNPLACED:
                self._left[booking.day] -= hours
                if stop := booking.stop:
                    self._left_in[stop] -= hours
        return changed

    def _holds(self, booking: Booking) -> bool:
        """Whether the job still fits on its day, now that the more urgent jobs have their hours."""
        hours, stop = booking.job.hours, booking.stop
        if booking.day == UNPLACED or (stop and self._left_in[stop] < hours):
            return False
        return bool(self._left[booking.day] >= hours)

    def _move(self, booking: Booking, machine: Sequence[Booking]) -> None:
        """Move the job to the cheapest safe day or, if there is none, to the first possible day."""
        job, calendar = booking.job, self._calendar
        stops = calendar.stops_of(job.advice.asset_id)
        stops = [stop for stop in stops if self._left_in[stop] >= job.hours]
        booking.day = UNPLACED
        for late in (False, True):
            options = options_of(job, calendar, stops, late)
            days = options.first + np.arange(len(options.times))
            possible = np.isfinite(options.extra_cost) & (self._left[days] >= job.hours)
            if not possible.any():
                continue
            if late:
                place = possible.argmax()
                # If the job lands on its last safe day, it must start by its latest safe time.
                if days[place] == calendar.day_of(job.times[-1]) and not options.stopped[place]:
                    safe = job.times[-1]
                    options = options._replace(latest=safe, times=options.times.clip(max=safe))
            else:
                # Prefer a day with free hours. Only if there is none, displace a less urgent job.
                spare = possible & (self.free[days] >= job.hours)
                cost = self._cost(job, options, machine)
                place = np.where(spare if spare.any() else possible, cost, np.inf).argmin()
            booking.options, booking.day = options, int(days[place])
            return

    def _cost(self, job: Job, options: Options, machine: Sequence[Booking]) -> Floats:
        days = options.first + np.arange(len(options.times))
        shared = options.stopped | np.isin(days, [other.day for other in machine])
        cost = options.extra_cost + np.where(shared, 0.0, job.setup_cost)
        if job.published is not None:
            moved = days != self._calendar.day_of(job.published)
            cost += np.where(moved, self._stay_share * job.setup_cost, 0.0)
        # Break ties in favour of the day that is nearest to the advised one.
        return np.asarray(cost + TOLERANCE * np.abs(days - self._calendar.day_of(job.advised)))


def _rank(job: Job) -> tuple[int, float]:
    return -job.urgency, job.times[-1]
