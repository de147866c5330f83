"""Detecting a table's decimal mark and its order of day and month, from all its rows."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date
from itertools import pairwise

from wearwatch.errors import InputError
from wearwatch.ingest.files.context import ReadContext
from wearwatch.ingest.files.tables.column import Column, texts_of
from wearwatch.ingest.files.tables.table import Table
from wearwatch.ingest.files.tables.time_columns import TimeColumns
from wearwatch.ingest.parsing.timestamps import (
    DAY,
    NUMERIC_DATE,
    day_of,
    is_null_date,
    seconds_into_day,
)

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_ROWS_AT_ONCE = 8192
_LONGEST_NIGHT = 6 * 3600
_EITHER_MARK = re.compile(r"(?<![\d.,])[1-9]\d{0,2}[.,]\d{3}(?![\d.,eE])")
_Written = tuple[str, str, str]


def _decimal_pattern(mark: str, other: str) -> re.Pattern[str]:
    """A pattern that finds `mark` where it must be a decimal mark, not a thousands separator."""
    before = (rf"(?<=\d{{4}}{mark})", rf"(?<={other}\d{{3}}{mark})", rf"(?<!\d{mark})")
    after_zero = rf"(?<=0{mark})(?<![\d.,]0{mark})"
    not_three = r"\d{1,2}(?![\d.,])|\d{4}|\d+[eE]"
    return re.compile(rf"{mark}(?:{not_three}|(?:{'|'.join(before)}|{after_zero})\d)")


_DECIMAL = {".": _decimal_pattern(r"\.", ","), ",": _decimal_pattern(",", r"\.")}
_TWO_GROUPS = {".": re.compile(r",\d{2,3},\d{3}"), ",": re.compile(r"\.\d{3}\.\d{3}")}


def decimal_marks(
    table: Table, columns: Sequence[Column], ctx: ReadContext
) -> dict[Column, str | None]:
    """Each column's decimal mark, from its own numbers or else other columns'. None if unknown."""
    if ctx.options.decimal:
        return dict.fromkeys(columns, "," if ctx.options.decimal == "comma" else ".")
    has_semicolons = "semicolons" in table.grid.form
    if not has_semicolons and not any(column.contains(",") for column in columns):
        return dict.fromkeys(columns, ".")
    votes = {
        column: Counter(
            mark
            for text in column.passages()
            for mark in ".,"
            if _DECIMAL[mark].search(text) or _TWO_GROUPS[mark].search(text)
        )
        for column in columns
    }
    overall = sum(votes.values(), Counter[str]())
    marks = {column: _commonest(own or overall) for column, own in votes.items()}
    for column, own in votes.items():
        is_unsure = len(own or overall) > 1 or (has_semicolons and not overall)
        found = next(
            filter(None, map(_EITHER_MARK.search, column.passages() if is_unsure else ())), None
        )
        if found:
            is_decimal = marks[column] is None or str(marks[column]) in found[0]
            ctx.report.warn(
                f"{table.name}: the mark in {found[0]!r} was taken to separate "
                f"{'decimals' if is_decimal else 'thousands'}; if it does not, give --decimal "
                f"{'point' if (',' in found[0]) == is_decimal else 'comma'}"
            )
            break
    return marks


def date_order(table: Table, clocks: Sequence[TimeColumns], ctx: ReadContext) -> str | None:
    """Detect whether dates are day, month or year first. Falls back on the configured order.

    Scanning stops once the order is clear. A later date that contradicts it raises in parsing.
    """
    configured = ctx.conventions.calendar.order
    pairs = [
        (day, clock.time) for clock in clocks if clock.time and (day := clock.date or clock.time)
    ]
    pairs = [pair for pair in pairs if any(map(_written, pair[0].distinct))]
    if not pairs:
        return configured
    minutes: dict[_Written, set[float]] = defaultdict(set)
    example: tuple[int, str] | None = None
    has_dots = False
    for start in range(0, table.row_count, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        lines = table.lines[rows]
        for days, hours in pairs:
            cells = zip(texts_of(days.cells[rows]), texts_of(hours.cells[rows]), strict=True)
            first_lines = dict(reversed(list(zip(cells, lines.tolist(), strict=True))))
            for (cell, hour), line in first_lines.items():
                if written := _written(cell):
                    minutes[written].add((seconds_into_day(hour) or 0) // 60 * 60)
                    has_dots |= f"{written[0]}." in cell
                    if int(written[0]) != int(written[1]):
                        example = min(example or (line, cell), (line, cell))
        if len(_possible(list(minutes), configured)) == 1:
            break
    possible = _possible(list(minutes), configured)
    if configured in possible or (example is None and "ymd" not in possible):
        return configured or "dmy"
    if len(possible) == 1 or (has_dots and "ymd" not in possible):
        ctx.report.understood.append(f"{table.name}: dates are {ORDERS[possible[0]]}")
        return possible[0]
    unbroken = [order for order in possible if _runs_through_midnight(minutes, order)]
    if len(unbroken) == 1:
        ctx.report.warn(
            f"{table.name}: dates were read {ORDERS[unbroken[0]]}, as only then do the rows run on "
            "through midnight; --date-order says otherwise"
        )
        return unbroken[0]
    line, cell = example or (table.grid.header_line + 1, "/".join(next(iter(minutes))))
    readings = " or ".join(ORDERS[order] for order in possible)
    flags = " or ".join(f"--date-order {order}" for order in possible)
    raise InputError(
        f"{table.name}:{line}: the date in {cell!r} is ambiguous: it may be {readings}, and no "
        f"other row settles it; give {flags}"
    )


def _written(cell: str) -> _Written | None:
    """The three numbers of a date that does not start with its full year."""
    found = NUMERIC_DATE.search(cell[:100])
    if (
        found is None
        or is_null_date(cell)
        or len(found[1]) > 2
        or any(map(str.isalpha, cell[: found.start()][-2:]))
    ):
        return None
    is_time_of_day = found[2] == "." and cell[: found.start()].strip()[-1:].isdigit()
    return None if is_time_of_day else (found[1], found[3], found[4])


def _possible(dates: list[_Written], configured: str | None) -> list[str]:
    """The date orders (`dmy`, `mdy`, `ymd`) that make the most of these dates valid."""
    valid = {order: sum(day_of(*d, order) is not None for d in dates) for order in ORDERS}
    best = [order for order, count in valid.items() if count == max(valid.values())]
    # Assume that a two-digit year comes last, unless the last number varies more than the first.
    is_last_steadier = len({d[2] for d in dates}) <= len({d[0] for d in dates})
    if len(best) > 1 and "ymd" in best and configured != "ymd" and is_last_steadier:
        best.remove("ymd")
    return best


def _runs_through_midnight(minutes: dict[_Written, set[float]], order: str) -> bool:
    days: dict[date, set[float]] = {}
    for written, times in minutes.items():
        if day := day_of(*written, order):
            days[day] = times
    for day, following in pairwise(sorted(days)):
        before, after = days[day], days[following]
        night = (following - day).days * DAY - max(before) + min(after)
        steps = len(before) + len(after) - 2
        usual = (max(before) - min(before) + max(after) - min(after)) / max(steps, 1)
        if steps >= 2 and night <= min(_LONGEST_NIGHT, 2 * usual):
            return True
    return False


def _commonest(votes: Counter[str]) -> str | None:
    return max(".,", key=votes.__getitem__) if votes else None
