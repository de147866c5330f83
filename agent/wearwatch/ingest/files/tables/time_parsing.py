"""Columns of times → seconds since 1970."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wearwatch.errors import InputError
from wearwatch.ingest.files.column_store import Floats, Mask
from wearwatch.ingest.files.context import ReadContext
from wearwatch.ingest.files.tables.column import Column, is_string, text_array, texts_of
from wearwatch.ingest.files.tables.format_detection import ORDERS, date_order
from wearwatch.ingest.files.tables.parsing import CellParser, Parsed, plain_numbers
from wearwatch.ingest.files.tables.table import Table
from wearwatch.ingest.files.tables.time_columns import MIDNIGHT, SMALLEST_EPOCH, TimeColumns
from wearwatch.ingest.parsing.aliases import clean, quoted
from wearwatch.ingest.parsing.numbers import parse_number
from wearwatch.ingest.parsing.timestamps import (
    DAY,
    LATEST,
    NUMERIC_DATE,
    Calendar,
    is_null_date,
    zone_in,
)

_SERIAL_OF_1970 = 25_569
_AROUND_MINUTES = (
    r"^(?P<before>[^:]*[ T](?:[01]?\d|2[0-3]):)(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d(?:\.\d{1,6})?))?(?P<after>(?:[^\d:.,].*)?)$"
)
_TEN_DIGITS = 1e9


class TimeParser:
    def __init__(
        self, table: Table, clocks: Sequence[TimeColumns], numbers: CellParser, ctx: ReadContext
    ) -> None:
        self._table, self._numbers = table, numbers
        calendar = ctx.conventions.calendar
        self._order_was_given = calendar.order is not None
        self._calendar = replace(calendar, order=date_order(table, clocks, ctx))

    def of(self, clock: TimeColumns) -> Parsed:
        if clock.time is None:
            return Parsed(np.full(self._table.row_count, np.nan), {})
        column = clock.time
        if clock.date is not None:
            days = clock.date.rewritten(lambda day: MIDNIGHT.sub("", day)).cells
            hours = column.rewritten(str).cells.fill_null("")
            column = column.with_cells(pc.binary_join_element_wise(days, hours, " "))
        elif clock.is_serial:
            serials = np.empty(len(column.levels))
            serials[column.codes] = self._numbers.numbers(column).values
            texts = text_array(map(_from_serial, serials.tolist(), column.levels))
            column = column.with_cells(texts.take(column.codes))
        seconds, is_local, faults = self._parse(column, clock.time.is_numeric)
        if isinstance(zones := clock.zone, Column):
            for code, name in enumerate(zones.levels):
                zone = zone_in(name, self._calendar.zone) or self._calendar.zone
                own = is_local & (zones.codes == code)
                seconds[own] = replace(self._calendar, zone=zone).from_local(seconds[own])
        else:
            calendar = replace(self._calendar, zone=zones or self._calendar.zone)
            seconds[is_local] = calendar.from_local(seconds[is_local])
        if clock.milliseconds is not None:
            milliseconds = np.nan_to_num(plain_numbers(clock.milliseconds.cells))
            seconds += np.where(seconds % 1 == 0, milliseconds / 1000, 0)
        return Parsed(seconds, faults)

    def _parse(self, column: Column, is_numeric: bool) -> tuple[Floats, Mask, dict[int, str]]:
        """Return each row's seconds since 1970, whether they are local time, and errors by row."""
        cells = column.encoded.dictionary
        seconds, is_local = self._parse_usual(cells, column.is_numeric)
        causes = {}
        rest = np.flatnonzero(~((seconds >= SMALLEST_EPOCH) & (seconds < LATEST)))
        for code, cell in zip(rest.tolist(), map(clean, texts_of(cells.take(rest))), strict=True):
            seconds[code], is_local[code] = math.nan, False
            if not cell or is_null_date(cell):
                continue
            try:
                found, is_local[code] = self._calendar.parse(cell)
                if found < SMALLEST_EPOCH and not is_numeric and parse_number(cell) is not None:
                    raise ValueError(f"{quoted(cell)} is not a time")
                seconds[code] = found
            except ValueError as error:
                causes[code] = str(error)
                self._refuse_mixed_orders(column, cell)
        faulty = np.flatnonzero(np.isin(column.codes, list(causes))).tolist()
        faults = {row: causes[column.codes[row]] for row in faulty}
        return seconds[column.codes], is_local[column.codes], faults

    def _parse_usual(self, cells: pa.Array, is_numeric: bool) -> tuple[Floats, Mask]:
        """Parse the common time formats in bulk. Other cells become NaN, to be parsed singly."""
        if pa.types.is_timestamp(cells.type):
            microseconds = plain_numbers(cells.cast(pa.int64()))
            return microseconds / 1e6, np.full(len(cells), cells.type.tz is None)
        if is_numeric or not is_string(cells):
            # Accept Unix seconds or milliseconds. Numbers of 8, 12 or 14 digits may be dates
            # instead, such as 20240131.
            counts = plain_numbers(cells)
            counts = np.where(counts >= LATEST, counts / 1000, counts)
            return np.where(counts >= _TEN_DIGITS, counts, np.nan), np.zeros(len(cells), bool)
        # For speed, parse each distinct pair of date and hour once, then add minutes and seconds.
        before, minutes, seconds, after = pc.extract_regex(cells, _AROUND_MINUTES).flatten()
        hours = pc.binary_join_element_wise(before, after, "00").fill_null("").dictionary_encode()
        starts = np.array(list(map(self._parse_or_nan, texts_of(hours.dictionary))))
        starts = starts.reshape(-1, 2)[np.asarray(hours.indices)]
        within = 60 * plain_numbers(minutes) + np.nan_to_num(plain_numbers(seconds))
        return starts[:, 0] + within, starts[:, 1] > 0

    def _parse_or_nan(self, cell: str) -> tuple[float, bool]:
        try:
            return self._calendar.parse(cell)
        except ValueError:
            return math.nan, False

    def _refuse_mixed_orders(self, column: Column, cell: str) -> None:
        """Raise if a date parses only with day and month swapped: other dates may be misread."""
        order = self._calendar.order
        other = {"dmy": "mdy", "mdy": "dmy"}.get(order or "")
        if not (order and other) or self._order_was_given or not NUMERIC_DATE.search(cell[:100]):
            return
        try:
            Calendar(order=other).parse(cell)
        except ValueError:
            return
        raise InputError(
            f"{self._table.name}:{self._table.line_of(column, cell)}: {quoted(cell)} is "
            f"{ORDERS[other]}, but other dates are {ORDERS[order]}; correct the file, or give "
            "--date-order to leave out those that do not fit"
        )


def _from_serial(days: float, cell: str) -> str:
    if math.isnan(days):
        return cell
    if not 1 <= days < 100_000:
        return f"day {cell}"
    # Convert a spreadsheet's serial date. Some exports write the days with only 5 decimals, so
    # round to whole seconds unless the cell has more than 9.
    seconds = (days - _SERIAL_OF_1970) * DAY
    decimals = len(re.split("[.,]", cell)[-1])
    milliseconds = round(seconds * 1000) if decimals > 9 else 1000 * round(seconds)
    return str(np.datetime64(milliseconds, "ms"))
