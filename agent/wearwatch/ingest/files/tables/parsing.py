"""Columns of cells → columns of numbers."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wearwatch.errors import InputError
from wearwatch.ingest.files.column_store import ABOVE, BELOW, Floats, Integers
from wearwatch.ingest.files.context import ReadContext
from wearwatch.ingest.files.tables.column import Column, is_string
from wearwatch.ingest.files.tables.format_detection import decimal_marks
from wearwatch.ingest.files.tables.table import Table
from wearwatch.ingest.files.tables.time_columns import TimeColumns, age_unit
from wearwatch.ingest.parsing.aliases import quoted
from wearwatch.ingest.parsing.numbers import (
    EITHER_MARK,
    Above,
    is_not_detected,
    parse_bound,
    parse_number,
    parse_value,
)
from wearwatch.ingest.parsing.units import conversion, number_and_unit

_PLAIN_NUMBER = r"^-?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


class Parsed(NamedTuple):
    values: Floats
    faults: dict[int, str]
    """For each row whose cell could not be parsed, the reason."""


class Measured(NamedTuple):
    values: Floats
    faults: dict[int, str]
    sides: Integers
    """`ABOVE` for `>5`, `BELOW` for `<5`, else 0. "Not detected" is `BELOW` with a NaN value."""
    units: dict[str, Integers]
    """For each unit written inside cells, as in `5 mm`, the rows that have it."""


class CellParser:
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

    def measurements(self, column: Column, rows: slice, words: bool = True) -> Measured:
        """Parse some rows as numbers. With `words`, also accept cells like `on`, `Bad` and `<5`."""
        cells, mark = column.part(rows), self._marks[column]
        values = plain_numbers(cells, mark)
        found = Measured(values, {}, np.zeros(len(cells), np.int8), {})
        odd = np.flatnonzero(~np.isfinite(values))
        if len(odd) == cells.null_count:
            return found
        rest = column.with_cells(cells.take(odd))
        by_cell = np.split(odd[rest.codes.argsort(kind="stable")], np.bincount(rest.codes).cumsum())
        lines, units = self._table.lines[rows], defaultdict(list)
        for cell, own in zip(rest.levels, by_cell, strict=False):
            if not cell:
                continue
            value, side, unit = _measurement(
                cell, mark or self._mark_for(cell, lines[own[0]]), words
            )
            values[own], found.sides[own] = math.nan if value is None else value, side
            if unit:
                units[unit].append(own)
            if value is None or math.isnan(value):
                cause = (
                    "is below a detection limit that is not given" if side else "is not a number"
                )
                found.faults.update(dict.fromkeys(own.tolist(), f"{quoted(cell)} {cause}"))
        return found._replace(units={unit: np.concatenate(own) for unit, own in units.items()})

    def numbers(self, column: Column, unit: str = "") -> Parsed:
        """Parse a column as plain numbers, converting cells that state another unit to `unit`."""
        values, faults, _, units = self.measurements(column, slice(0, len(column.cells)), False)
        for own, rows in units.items():
            if factors := conversion(own, unit) if unit else (0.01, 0) if own == "%" else None:
                values[rows] *= factors[0]
            else:
                values[rows] = math.nan
                faults |= dict.fromkeys(
                    rows.tolist(), f"is in {own}, not {unit or 'a plain number'}"
                )
        return Parsed(values, faults)

    def ages(self, column: Column | None) -> Parsed:
        if column is None:
            return Parsed(np.full(self._table.row_count, np.nan), {})
        values, faults = self.numbers(column, age_unit(column))
        faults = {row: f"the age {fault}" for row, fault in faults.items()}
        for row in np.flatnonzero(values < 0).tolist():
            faults[row], values[row] = f"the age {values[row]:g} is negative", np.nan
        return Parsed(values, faults)

    def _mark_for(self, cell: str, line: int) -> str:
        """Guess one cell's decimal mark, when the rest of the table gives no evidence."""
        if "," not in cell or not EITHER_MARK.fullmatch(number_and_unit(cell)[0].lstrip("<>= ")):
            return "."
        if "semicolons" in self._table.grid.form:
            return ","
        raise InputError(
            f"{self._table.name}:{line}: the number {cell!r} is ambiguous: its comma may mark "
            "decimals or thousands; give --decimal comma or --decimal point"
        )


def _measurement(cell: str, mark: str, words: bool) -> tuple[float | None, int, str]:
    """Parse a cell into (value, side, unit). The side is `ABOVE` for `>5` and `BELOW` for `<5`."""
    text, unit = number_and_unit(cell)
    if not words:
        return parse_number(text, mark), 0, unit
    if (bound := parse_bound(text, mark)) is not None:
        return float(bound), ABOVE if isinstance(bound, Above) else BELOW, unit
    return (None, BELOW, "") if is_not_detected(text) else (parse_value(text, mark), 0, unit)


def plain_numbers(cells: pa.Array | pa.ChunkedArray, mark: str | None = ".") -> Floats:
    """Parse the cells that hold only a number. All other cells become NaN."""
    if pa.types.is_timestamp(cells.type):
        return np.full(len(cells), np.nan)
    if is_string(cells) and mark == ",":
        # With a decimal comma, a point may separate thousands. Turn each point into "!", so that
        # the cast rejects such cells and they are parsed one by one.
        cells = pc.replace_substring(pc.replace_substring(cells, ".", "!"), ",", ".")
    try:
        # Arrow takes long to fail on a large column, so try a few cells first.
        cells[:16].cast(pa.float64(), safe=False)
        numbers = cells.cast(pa.float64(), safe=False)
    except pa.ArrowInvalid:
        cells = pc.ascii_trim_whitespace(cells)
        is_plain = pc.match_substring_regex(cells, _PLAIN_NUMBER)
        numbers = pc.if_else(is_plain, cells, None).cast(pa.float64())
    # Adding 0 turns -0 into 0, and gives an array that may be written to.
    return np.asarray(np.asarray(numbers, float) + 0.0)
