"""The days of the planning horizon, with their crews and shutdowns."""

import math
import re
from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator
from datetime import date, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from wearwatch.errors import InputError
from wearwatch.ingest.parsing.timestamps import DAY, seconds_of
from wearwatch.plant.plant import asset_pattern
from wearwatch.plant.schedule import WEEKDAYS, ScheduleSettings, Shutdown


class Stop(NamedTuple):
    """A stretch of a shutdown: either whole days, or part of one day. Times are epoch seconds."""

    name: str
    start: float
    end: float
    """The end of the whole shutdown, which may be later than the end of this stop."""
    days: range
    assets: re.Pattern[str]
    hours: float
    """The hours of work that fit into this stop.

    If the stop covers whole days, this is infinite, because only the crew's hours limit the work.
    """


class WorkCalendar:
    """Says on which days work can be done. Day 0 is the day of `now`, in the plant's time zone."""

    def __init__(
        self, settings: ScheduleSettings, shutdowns: Iterable[Shutdown], zone: tzinfo, now: float
    ) -> None:
        self.now, self.zone, self.shutdowns = now, zone, tuple(shutdowns)
        today = datetime.fromtimestamp(now, zone).date()
        self.dates = [today + timedelta(day) for day in range(settings.horizon_days)]
        self.midnights = [seconds_of(day, zone) for day in self.dates]
        self.midnights.append(seconds_of(self.dates[-1] + timedelta(1), zone))
        holidays = set(settings.holidays)
        self.working = np.array(
            [
                WEEKDAYS[d.weekday()] in settings.working_days and d not in holidays
                for d in self.dates
            ]
        )
        self.crew_hours = np.full(len(self.dates), settings.crew_hours or math.inf)
        self.stops: list[Stop] = []
        for shutdown in self.shutdowns:
            for stop in self._stops_in(shutdown):
                self.stops.append(stop)
                usual = self.crew_hours[stop.days]
                self.crew_hours[stop.days] = usual.clip(shutdown.crew_hours or 0)

    def _stops_in(self, shutdown: Shutdown) -> Iterator[Stop]:
        """Split a shutdown into a partial first day, its whole days, and a partial last day."""
        start, end = period_of(shutdown, self.zone)
        if end <= self.now or start >= self.midnights[-1]:
            return
        patterns = (asset_pattern(pattern).pattern for pattern in shutdown.assets)
        assets = re.compile("|".join(patterns), re.S)
        brief, start = end - start < DAY, max(start, self.midnights[0])
        first, last = self.day_of(start), self.day_of(end)

        def part_of_day(opens: float, closes: float) -> Stop:
            day, hours = self.day_of(opens), shutdown.crew_hours or (closes - opens) / 3600
            return Stop(shutdown.name, opens, end, range(day, day + 1), assets, hours)

        # A short stop that runs past midnight is not split. It belongs to the day it begins.
        if brief and not (first < last and start == self.midnights[first]):
            yield part_of_day(start, end)
            return
        if start > self.midnights[first]:
            first += 1
            yield part_of_day(start, self.midnights[first])
        if first < last:
            opens = self.midnights[first]
            yield Stop(shutdown.name, opens, end, range(first, last), assets, math.inf)
        if last < len(self.dates) and end > self.midnights[last]:
            yield part_of_day(self.midnights[last], end)

    def day_of(self, seconds: float) -> int:
        """The index of a time's day: -1 before today, and `len(dates)` beyond the horizon."""
        return bisect_right(self.midnights, seconds) - 1

    def date_of(self, seconds: float) -> date:
        return datetime.fromtimestamp(seconds, self.zone).date()

    def stops_of(self, asset_id: str) -> list[Stop]:
        """The stretches of shutdown that cover this machine, those with the most hours first."""
        own = (stop for stop in self.stops if stop.assets.fullmatch(asset_id))
        return sorted(own, key=lambda stop: -stop.hours)

    def unmatched(self, asset_ids: Collection[str]) -> list[str]:
        """The names of the shutdowns whose `assets` match none of these machines."""
        patterns = {(stop.name, stop.assets) for stop in self.stops}
        return sorted({name for name, each in patterns if not any(map(each.fullmatch, asset_ids))})


def period_of(shutdown: Shutdown, zone: tzinfo) -> tuple[float, float]:
    """A shutdown's start and end in epoch seconds. Raises `InputError` unless the end is later."""
    first, last = shutdown.start, shutdown.end
    if last is None:
        last = first.date() if isinstance(first, datetime) else first
    start = seconds_of(first, zone)
    end = seconds_of(last if isinstance(last, datetime) else last + timedelta(1), zone)
    if end <= start:
        raise InputError(f"the shutdown {shutdown.name!r} of {first} must end after it starts")
    return start, end
