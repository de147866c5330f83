"""Reads planned shutdowns from an iCalendar file or a CSV table."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import icalendar
import recurring_ical_events
from bs4 import UnicodeDammit
from pydantic import ValidationError

from wearwatch.errors import InputError
from wearwatch.ingest.parsing.numbers import parse_number
from wearwatch.ingest.parsing.timestamps import (
    AmbiguousDate,
    Calendar,
    is_compact,
    seconds_into_day,
)
from wearwatch.plant.schedule import Shutdown

_ASSETS_LINE = re.compile(r"^\s*assets?\s*:(.+)$", re.IGNORECASE | re.MULTILINE)


def read_shutdowns(
    path: Path, today: date, days: int, date_order: str | None = None
) -> list[Shutdown]:
    """Read the shutdowns in a file. Recurring events are expanded over the `days` from `today`."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    # Unfold iCalendar lines before decoding, as a fold can split a multi-byte character.
    if raw.lstrip(codecs.BOM_UTF8 + b" \r\n").upper().startswith(b"BEGIN:VCALENDAR"):
        raw = re.sub(rb"\r?\n[ \t]", b"", raw)
    # Latin-1 can decode any bytes, so listing it last stops `UnicodeDammit` from guessing.
    encodings = ["utf-8", "windows-1252", "latin-1"]
    text = UnicodeDammit(raw, user_encodings=encodings).unicode_markup or ""
    if not text.lstrip().upper().startswith("BEGIN:VCALENDAR"):
        return list(_from_table(text, path, date_order))
    try:
        events = recurring_ical_events.of(icalendar.Calendar.from_ical(text))
        found = events.between(today - timedelta(1), today + timedelta(days + 1))
        return [shutdown for event in found if (shutdown := _from_event(event))]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: not a valid iCalendar file: {error}") from None


def _from_event(event: Any) -> Shutdown | None:
    if str(event.get("STATUS", "")).upper() == "CANCELLED":
        return None
    start, end = event.start, event.end
    if not isinstance(end, datetime):
        end = max(start, end - timedelta(1))  # iCalendar's end date is exclusive
    line = _ASSETS_LINE.search(str(event.get("DESCRIPTION", "")))
    return Shutdown(
        name=str(event.get("SUMMARY") or "shutdown"),
        start=start,
        end=None if end == start else end,
        assets=_patterns(line[1] if line else ""),
    )


def _from_table(text: str, path: Path, date_order: str | None) -> Iterator[Shutdown]:
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    header = [name.strip().lower().replace(" ", "_") for name in next(rows, [])]
    header = ["assets" if name in ("asset", "asset_id") else name for name in header]
    known = list(Shutdown.model_fields)
    # If `assets` or `end` is missing, refuse any unknown column, which may be a misspelling of it.
    # Ignoring that column would stop the wrong machines or end the shutdown early.
    if "start" not in header or (set(header) - {"", *known} and {"assets", "end"} - set(header)):
        raise InputError(
            f"{path}: a table of shutdowns needs a `start` column, and may have "
            f"{', '.join(name for name in known if name != 'start')}; this has {', '.join(header)}"
        )
    for row in rows:
        cells = {
            k: v.strip() for k, v in zip(header, row, strict=False) if k in known and v.strip()
        }
        if not cells:
            continue
        where = f"{path}:{rows.line_num}"
        if any(row[len(header) :]):
            raise InputError(f"{where}: more cells than headers; quote a list of assets")
        dates = {k: _date(cells[k], date_order, where) for k in ("start", "end") if k in cells}
        try:
            yield Shutdown.model_validate(
                cells | dates | {"assets": _patterns(cells.get("assets", ""))}
            )
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"{where}: {first['loc'][0]}: {first['msg'].lower()}") from None


def _date(text: str, order: str | None, where: str) -> date:
    """Parse a date or a time. A date means the whole day, and a time with no zone is local."""
    try:
        if parse_number(text) is not None and not is_compact(text):
            raise ValueError
        seconds, is_local = Calendar(order=order).parse(text)
    except ValueError as error:
        is_ambiguous = isinstance(error, AmbiguousDate)
        cause = "needs `date_order` in the plant file" if is_ambiguous else "is not a date"
        raise InputError(f"{where}: {text!r} {cause}; or write it as 2027-03-01 06:00") from None
    moment = datetime.fromtimestamp(seconds, UTC)
    if not is_local:
        return moment
    has_time = seconds_into_day(text) is not None or moment.time() != time()
    return moment.replace(tzinfo=None) if has_time else moment.date()


def _patterns(text: str) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, re.split("[,;]", text)))) or ("*",)
