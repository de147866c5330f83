"""Lays out the planned visits as a grid, with a row for each machine and a column for each day."""

import math
from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from wearwatch.messages.visits import Visit
from wearwatch.web.pages import Paging
from wearwatch.web.serve.store import IndexedSchedule

DAYS = 28
PAGE_SIZE = 30


class Day(NamedTuple):
    date: date
    working: bool
    hours: float
    capacity: float
    shutdowns: list[str]


class Cell(NamedTuple):
    classes: str
    visit: Visit | None


class MachineRow(NamedTuple):
    asset_id: str
    cells: list[Cell]


class ShutdownRow(NamedTuple):
    name: str
    first: date
    last: date
    visits: int


class Timeline:
    """One page of the grid. It starts `offset` days after today, and shows `DAYS` days."""

    def __init__(self, schedule: IndexedSchedule, offset: int, search: str, page: int) -> None:
        calendar = self._calendar = schedule.calendar
        self.offset = offset = min(offset, len(calendar.dates) - 1)
        self.today, self.has_later = calendar.dates[0], offset + DAYS < len(calendar.dates)
        self._numbers = range(offset, min(offset + DAYS, len(calendar.dates)))
        columns = schedule.columns
        booked = schedule.rows("planned")
        hours = np.bincount(columns["day"][booked], columns["hours"][booked], len(calendar.dates))
        self.days = [
            Day(
                calendar.dates[day],
                bool(calendar.working[day]),
                float(hours[day]),
                float(calendar.crew_hours[day]),
                sorted({stop.name for stop in calendar.stops if day in stop.days}),
            )
            for day in self._numbers
        ]
        self.has_crew_limit = math.isfinite(self.days[0].capacity)
        self.most_hours = max(d.capacity if self.has_crew_limit else d.hours for d in self.days)
        first, last = self.days[0].date, self.days[-1].date

        planned, unplaced = (schedule.rows(status, search) for status in ("planned", "unplaced"))
        self.unplaced_count = len(unplaced)
        self.unplaced = [schedule.visits[row] for row in unplaced[:3]]
        due = columns["day"]
        later = due[planned][due[planned] >= self._numbers.stop]
        self.next_day = calendar.dates[later.min()] if len(later) else None
        inside = (due >= offset) & (due < self._numbers.stop)
        planned, unplaced = planned[inside[planned]], unplaced[inside[unplaced]]
        self.visit_count, self.job_count = len(planned), int(columns["jobs"][planned].sum())
        self.late_count = int(columns["late"][planned].sum())
        self.shutdowns = self._shutdowns([schedule.visits[row] for row in planned.tolist()])
        self.saving = float(columns["saving"][planned].sum())

        assets = columns["asset"][np.append(unplaced, planned)]
        machines = assets[np.sort(np.unique(assets, return_index=True)[1])]
        self.paging = Paging.of(len(machines), page, PAGE_SIZE)
        numbers = machines[self.paging.rows].tolist()
        shown = {
            asset_id: [v for v in schedule.by_asset[asset_id] if first <= _day(v) <= last]
            for asset_id in map(schedule.asset_ids.__getitem__, numbers)
        }
        self.rows = [
            MachineRow(asset_id, self._cells(asset_id, own)) for asset_id, own in shown.items()
        ]
        self.agenda = sorted(
            (visit for own in shown.values() for visit in own if visit.status == "planned"),
            key=_day,
        )

    def _shutdowns(self, visits: Sequence[Visit]) -> list[ShutdownRow]:
        """List each shutdown in the period shown, even one that has no jobs in it."""
        booked = Counter((visit.shutdown, visit.day) for visit in visits if visit.shutdown)
        rows = []
        for name in {name for day in self.days for name in day.shutdowns}:
            marked = ((name in day.shutdowns, day.date) for day in self.days)
            for stopped, run in groupby(marked, key=itemgetter(0)):
                dates = [day for _, day in run]
                if stopped:
                    count = sum(booked[name, day] for day in dates)
                    rows.append(ShutdownRow(name, dates[0], dates[-1], count))
        return sorted(rows, key=lambda row: (row.first, row.name))

    def _cells(self, asset_id: str, visits: Sequence[Visit]) -> list[Cell]:
        stopped = {day for stop in self._calendar.stops_of(asset_id) for day in stop.days}
        moves = [
            sorted([_day(visit), _day(visit) - timedelta(job.moved_days)])
            for visit in visits
            for job in visit.jobs
            if job.moved_days
        ]
        by_day = {visit.day: visit for visit in reversed(visits)}
        cells = []
        for number, day in zip(self._numbers, self.days, strict=True):
            visit = by_day.get(day.date)
            classes = {
                "stop": number in stopped,
                "closed": not day.working and number not in stopped,
                "from-left": any(start < day.date <= end for start, end in moves),
                "to-right": any(start <= day.date < end for start, end in moves),
                "advised": visit is None and any(day.date in move for move in moves),
            }
            cells.append(Cell(" ".join(name for name, holds in classes.items() if holds), visit))
        return cells


def _day(visit: Visit) -> date:
    return visit.day or date.max
