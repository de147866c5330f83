"""Columns of text → columns of numbers, a chunk at a time."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wearwatch.errors import InputError
from wearwatch.ingest.files.column_store import ABOVE, BELOW, Floats, Integers
from wearwatch.ingest.files.context import ReadContext
from wearwatch.ingest.files.tables.format_detection import ORDERS, date_order, decimal_marks
from wearwatch.ingest.files.tables.table import Column, Table
from wearwatch.ingest.files.tables.time_columns import SMALLEST_EPOCH, TimeColumns, age_unit
from wearwatch.ingest.parsing.aliases import clean, quoted
from wearwatch.ingest.parsing.numbers import (
    EITHER_MARK,
    Above,
    is_not_detected,
    parse_bound,
    parse_number,
    parse_value,
)
from wearwatch.ingest.parsing.timestamps import DAY, NUMERIC_DATE, Calendar, is_null_date, zone_in
from wearwatch.ingest.parsing.units import conversion, number_and_unit

_SERIAL_OF_1970 = 25_569
_MIDNIGHT = re.compile(r"[T ]0?0:00(:00)?$")


class Parsed(NamedTuple):
    values: Floats
    """The parsed numbers, with NaN where a cell gave none."""
    faults: dict[int, str]
    """Why each non-blank cell gave no value, by row."""


class Measured(NamedTuple):
    values: Floats
    faults: dict[int, str]
    sides: Integers
    """`ABOVE` or `BELOW` for a bound. A value that was not detected is NaN and `BELOW`."""
    units: dict[int, str]
    """The unit of each cell that states one, by row."""


class CellParser:
    """Parses cells with one table's decimal mark, date order and time zone."""

    def __init__(
        self,
        table: Table,
        clocks: Sequence[TimeColumns],
        numeric: Sequence[Column | None],
        ctx: ReadContext,
    ) -> None:
        self._table = table
        of_clocks = [c for k in clocks for c in (k.age, k.time if k.is_serial else None)]
        self._marks = decimal_marks(table, list(filter(None, (*numeric, *of_clocks))), ctx)
        if "," in self._marks.values():
            ctx.report.understood.append(f"{table.name}: numbers have a decimal comma")
        self._age_units = {clock.age: age_unit(clock.age) for clock in clocks}
        calendar = ctx.conventions.calendar
        self._order_was_given = calendar.order is not None
        self._calendar = replace(calendar, order=date_order(table, clocks, ctx))

    def measurements(self, number: int, column: Column, words: bool = True) -> Measured:
        """Parse a chunk. With `words`, also read switches (`on`), faults (`Bad`) and bounds."""
        cells, mark = column.chunk(number), self._marks[column]
        values = _plain_numbers(cells, mark)
        found = Measured(values, {}, np.zeros(len(cells), np.int8), {})
        known: dict[str, tuple[float | None, int, str]] = {}
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            if not (cell := cells[row]) or not (cell := clean(cell)):
                continue
            if cell not in known:
                line = int(self._table.lines[number][row])
                known[cell] = _measurement(cell, mark or self._mark_for(cell, line), words)
            value, found.sides[row], unit = known[cell]
            values[row] = math.nan if value is None else value
            if unit:
                found.units[row] = unit
            if found.sides[row] and value is None:
                found.faults[row] = f"{quoted(cell)} is below a detection limit that is not given"
            elif value is None or value != value:
                found.faults[row] = f"{quoted(cell)} is not a number"
        return found

    def numbers(self, number: int, column: Column, unit: str = "") -> Parsed:
        """Parse a chunk as plain numbers, converting cells that state another unit to `unit`."""
        values, faults, _, units = self.measurements(number, column, words=False)
        for row, own in units.items():
            if factors := conversion(own, unit) if unit else (0.01, 0) if own == "%" else None:
                values[row] *= factors[0]
            else:
                values[row], faults[row] = math.nan, f"is in {own}, not {unit or 'a plain number'}"
        return Parsed(values, faults)

    def ages(self, number: int, clock: TimeColumns) -> Parsed:
        if clock.age is None:
            return Parsed(np.full(len(self._table.lines[number]), np.nan), {})
        values, faults = self.numbers(number, clock.age, self._age_units[clock.age])
        faults = {row: f"the age {fault}" for row, fault in faults.items()}
        for row in np.flatnonzero(values < 0).tolist():
            faults[row], values[row] = f"the age {values[row]:g} is negative", np.nan
        return Parsed(values + 0.0, faults)

    def times(self, number: int, clock: TimeColumns) -> Parsed:
        found = Parsed(np.full(len(self._table.lines[number]), np.nan), {})
        if clock.time is None:
            return found
        cells = clock.time.chunk(number)
        if clock.date is not None:
            days = (_MIDNIGHT.sub("", day.strip()) for day in clock.date.chunk(number))
            cells = [day and f"{day} {hour}".strip() for day, hour in zip(days, cells, strict=True)]
        if clock.is_serial:
            serials = self.numbers(number, clock.time).values
            cells = [_from_serial(*pair) for pair in zip(serials.tolist(), cells, strict=True)]
        zones = clock.zone.chunk(number) if isinstance(clock.zone, Column) else None
        for name in dict.fromkeys(zones or [""]):
            zone = zone_in(clean(name), self._calendar.zone) if zones else clock.zone
            calendar = self._calendar
            if zone is not None and not isinstance(zone, Column):
                calendar = replace(calendar, zone=zone)
            own = [c * (z == name) for c, z in zip(cells, zones, strict=True)] if zones else cells
            values, faults = self._instants(number, own, calendar, clock.time.is_numeric)
            np.fmax(found.values, values, out=found.values)
            found.faults.update(faults)
        if clock.milliseconds is not None:
            milliseconds = _plain_numbers(clock.milliseconds.chunk(number), ".")
            found.values[:] += np.nan_to_num(milliseconds) / 1000 * (found.values % 1 == 0)
        return found

    def untils(self, number: int, column: Column | None, clock: TimeColumns) -> Parsed:
        """Parse the `until` column as the table's times are parsed."""
        return self.times(number, TimeColumns(time=column, zone=clock.zone))

    def _instants(
        self, number: int, cells: list[str], calendar: Calendar, is_numeric: bool
    ) -> Parsed:
        seconds: dict[str, float] = dict.fromkeys(cells, math.nan)
        causes = {}
        instant = calendar.instant
        for cell in seconds:
            try:
                found = instant(cell)
                if found < SMALLEST_EPOCH and (
                    is_null_date(cell) or (not is_numeric and parse_number(cell) is not None)
                ):
                    raise ValueError(f"{quoted(cell)} is not a time")
                seconds[cell] = found
            except ValueError as error:
                if clean(cell) and not is_null_date(clean(cell)):
                    causes[cell] = str(error)
                    self._refuse_mixed_orders(cell, self._table.lines[number], cells)
        faults = {row: causes[c] for row, c in enumerate(cells) if c in causes} if causes else {}
        return Parsed(np.array([seconds[cell] for cell in cells]), faults)

    def _mark_for(self, cell: str, line: int) -> str:
        """The cell's decimal mark, in a table where no other number shows it."""
        if "," not in cell or not EITHER_MARK.fullmatch(number_and_unit(cell)[0].lstrip("<>= ")):
            return "."
        if "semicolons" in self._table.grid.form:
            return ","
        raise InputError(
            f"{self._table.name}:{line}: the number {cell!r} is ambiguous: its comma may mark "
            "decimals or thousands; give --decimal comma or --decimal point"
        )

    def _refuse_mixed_orders(self, cell: str, lines: Integers, cells: Sequence[str]) -> None:
        """Raise if a date only parses with day and month swapped, as others may be misread too."""
        order = self._calendar.order
        other = {"dmy": "mdy", "mdy": "dmy"}.get(order or "")
        if not (order and other) or self._order_was_given or not NUMERIC_DATE.search(cell[:100]):
            return
        try:
            Calendar(order=other).parse(cell)
        except ValueError:
            return
        raise InputError(
            f"{self._table.name}:{lines[cells.index(cell)]}: {quoted(cell)} is "
            f"{ORDERS[other]}, but other dates are {ORDERS[order]}; correct the file, or give "
            "--date-order to leave out those that do not fit"
        )


def _measurement(cell: str, mark: str, words: bool) -> tuple[float | None, int, str]:
    """The value, the side if it is a bound, and the unit."""
    text, unit = number_and_unit(cell)
    if not words:
        return parse_number(text, mark), 0, unit
    if (bound := parse_bound(text, mark)) is not None:
        return float(bound), ABOVE if isinstance(bound, Above) else BELOW, unit
    return (None, BELOW, "") if is_not_detected(text) else (parse_value(text, mark), 0, unit)


def _plain_numbers(cells: Sequence[str], mark: str | None) -> Floats:
    """Parse the cells that `float` accepts, and give NaN for the rest."""
    text = "\0".join(cells)
    if mark == ",":
        # With a decimal comma, a point may mark thousands.
        swapped = text.replace(".", "!").replace(",", ".").split("\0")
        cells = swapped if len(swapped) == len(cells) else ["!"] * len(cells)
    if "_" not in text:
        try:
            return np.array([float(cell) if cell else math.nan for cell in cells])
        except ValueError:
            pass
    return np.array(list(map(_float_or_nan, cells)))


def _float_or_nan(cell: str) -> float:
    try:
        return math.nan if "_" in cell else float(cell)
    except ValueError:
        return math.nan


def _from_serial(days: float, cell: str) -> str:
    if days != days:
        return cell
    if not 1 <= days < 100_000:
        return f"day {cell}"
    # Round to the second unless there are over 9 decimals, as some exports write only 5.
    seconds = (days - _SERIAL_OF_1970) * DAY
    decimals = len(re.split("[.,]", cell.strip())[-1])
    milliseconds = round(seconds * 1000) if decimals > 9 else 1000 * round(seconds)
    return str(np.datetime64(milliseconds, "ms"))
