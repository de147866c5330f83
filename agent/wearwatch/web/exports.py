"""Writes advice and visits as CSV or iCalendar (RFC 5545), in chunks that can be streamed."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from hashlib import blake2b
from typing import Generic, TypeVar, get_args
from zoneinfo import ZoneInfo

from icalendar import Calendar, Event, Timezone

from wearwatch.formatting import date, visible
from wearwatch.messages.timing import Work
from wearwatch.messages.visits import Visit
from wearwatch.plant import Plant
from wearwatch.web import wording
from wearwatch.web.asset import Asset

Item = TypeVar("Item")
Row = tuple[str | float | datetime | None, ...]

_COLUMNS = (
    "asset_id,asset_type,status,action,alarms,time,age,time_unit,next_inspection_in,"
    "next_inspection_at,replace_in,replace_at,life_p05,life_p50,life_p95,reason"
)
_VISIT_COLUMNS = (
    "visit_id,asset_id,status,day,shutdown,component,asset_type,work,forecast,time,advised_at,"
    "latest_at,order_by,moved_days,extra_cost,hours,reason,late"
)
_FORMULA_STARTS = tuple("=+-@＝＋－＠")
# A calendar event's revision number (SEQUENCE) counts seconds since this date, to fit in 32 bits.
_FIRST_REVISION = datetime(2020, 1, 1, tzinfo=UTC).timestamp()
_CALENDAR_END = "END:VCALENDAR\r\n"


@dataclass(frozen=True)
class Format(Generic[Item]):
    """How to write a download: `start`, then `body` for each chunk of items, and then `end`."""

    content_type: str
    start: str
    body: Callable[[Iterable[Item]], str]
    end: str = ""


def advice_format(ending: str, plant: Plant, components: bool, planned_at: float) -> Format[Asset]:
    zone = ZoneInfo(plant.time_zone)
    if ending == "ics":
        return _calendar(lambda asset: _advice_events(asset, planned_at, zone))
    columns = f"{_COLUMNS},component" if components else _COLUMNS
    return _table(f"{columns},due_at,order_by", lambda a: [_advice_row(a, components)], zone)


def visits_format(ending: str, plant: Plant, planned_at: float) -> Format[Visit]:
    if ending == "ics":
        return _calendar(lambda visit: _visit_events(visit, planned_at))
    return _table(_VISIT_COLUMNS, _visit_rows, ZoneInfo(plant.time_zone))


def moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(round(seconds), UTC)


def _table(columns: str, rows: Callable[[Item], Iterable[Row]], zone: tzinfo) -> Format[Item]:
    def body(items: Iterable[Item]) -> str:
        text = io.StringIO()
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows([_cell(x, zone) for x in row] for item in items for row in rows(item))
        return text.getvalue()

    # Without a byte-order mark, Excel would misread UTF-8 as a legacy code page.
    return Format("text/csv", f"\ufeff{columns}\r\n", body)


def _advice_row(asset: Asset, components: bool) -> Row:
    advice, life = asset.advice, asset.advice.remaining_life
    return (
        *(advice.asset_id, advice.asset_type, advice.status, advice.action),
        *(" ".join(asset.alarms), advice.time, advice.age, advice.time_unit),
        *(advice.next_inspection_in, advice.next_inspection_at),
        *(advice.replace_in, advice.replace_at, life.p05, life.p50, life.p95, advice.reason),
        *([advice.component] if components else []),
        *(moment(asset.due_at), moment(asset.order_by)),
    )


def _visit_rows(visit: Visit) -> Iterator[Row]:
    for job in visit.jobs:
        yield (
            *(visit.id, visit.asset_id, visit.status, str(visit.day or "")),
            *(visit.shutdown, job.component, job.asset_type, job.work, str(job.forecast).lower()),
            *(job.time, job.advised_at, job.latest_at, job.order_by),
            *(job.moved_days, job.extra_cost, job.hours, visit.reason, str(visit.late).lower()),
        )


def _cell(value: str | float | datetime | None, zone: tzinfo) -> str | float | None:
    """Format a CSV cell, with an apostrophe before text that a spreadsheet would run."""
    if isinstance(value, str):
        risky = value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r", "\n"))
        return ("'" if risky else "") + value.replace("\0", "\\x00")
    if isinstance(value, datetime):
        return value.astimezone(zone).isoformat(timespec="seconds").replace("+00:00", "Z")
    return value


def _calendar(events: Callable[[Item], Iterable[Event]]) -> Format[Item]:
    def body(items: Iterable[Item]) -> str:
        return b"".join(event.to_ical() for item in items for event in events(item)).decode()

    calendar = Calendar(VERSION="2.0", PRODID="-//wearwatch//schedule//EN")
    calendar["X-WR-CALNAME"] = "wearwatch"
    # RFC 5545 does not allow an empty calendar, so add a time zone in case no work is due.
    calendar.add_component(Timezone.from_tzinfo(UTC, "UTC"))
    start = calendar.to_ical().decode().removesuffix(_CALENDAR_END)
    return Format("text/calendar", start, body, _CALENDAR_END)


def _visit_events(visit: Visit, planned_at: float) -> Iterator[Event]:
    if visit.day is not None:
        firm = visit.status == "planned" and not all(job.forecast for job in visit.jobs)
        warning = "Does not fit: " if visit.status == "unplaced" else "Late: " if visit.late else ""
        summary = f"{warning}{visit.asset_id}: {visit.summary}"
        event = _event(f"visit-{visit.id}", planned_at, summary, visit.reason, firm)
        event.add("DTSTART", visit.day)
        yield event


def _advice_events(asset: Asset, planned_at: float, zone: tzinfo) -> Iterator[Event]:
    advice = asset.advice
    if advice.time is None or advice.status == "suspended":
        return
    name = blake2b(asset.key.encode(), digest_size=12).hexdigest()
    grounds = " ".join(wording.grounds(advice.reason, asset.kind))
    text = f"Advice of {date(advice.time, zone)}. {grounds}"
    changed_at = max(advice.time.timestamp(), planned_at)
    for work in get_args(Work):
        if (start := moment(asset.date_of(work))) is not None:
            firm = work != "replace" or advice.action == "replace"
            summary = f"{work.capitalize()} {asset.name}{'' if firm else ' (forecast)'}"
            event = _event(f"{work}-{name}", changed_at, summary, text, firm)
            event.add("DTSTART", start)
            event.add("DURATION", timedelta(hours=1))
            yield event


def _event(name: str, changed_at: float, summary: str, text: str, firm: bool) -> Event:
    """Make a calendar event.

    `name` must not change when the date does, or a calendar app would show the job twice.
    """
    event = Event(UID=f"{name}@wearwatch", SUMMARY=visible(summary), DESCRIPTION=visible(text))
    event.add("SEQUENCE", min(max(int(changed_at - _FIRST_REVISION), 0), 2**31 - 1))
    event.add("DTSTAMP", moment(changed_at))
    event.add("STATUS", "CONFIRMED" if firm else "TENTATIVE")
    event.add("TRANSP", "TRANSPARENT")
    return event
