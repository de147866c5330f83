"""A table's data rows, without blank rows, divider lines, totals or repeated headers."""

import re
from collections.abc import Iterator
from contextlib import closing
from itertools import islice, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wearwatch.errors import InputError
from wearwatch.ingest.files.column_store import Integers, Mask
from wearwatch.ingest.files.context import ReadContext
from wearwatch.ingest.files.tables.column import Column, is_string, text_array, texts_of
from wearwatch.ingest.files.tables.grids import Grid, Row, numbered
from wearwatch.ingest.files.tables.header import is_time
from wearwatch.ingest.files.tables.names import LIKELY, SURE
from wearwatch.ingest.parsing.aliases import clean, fold, quoted, split_unit

_CELLS_A_BATCH = 65_536
_SUMMARY = r"(grand ?|sub ?)?totals?|summe|sum|gesamt|average|avg|mean|min(imum)?|max(imum)?"
IS_SUMMARY = re.compile(rf"({_SUMMARY})\W*", re.IGNORECASE)
# Matches a first cell that suggests a blank row, a comment, a divider line or a total.
_UNUSUAL = rf"(?i)^($|#|```|\$RT_|[-=_+:]{{3}}|({_SUMMARY})\W*$)"
_LAYOUT_ONLY = re.compile(r"```|#(group|datatype|default)$|[-=_+:| ]{3,}$")


class Table:
    def __init__(self, grid: Grid, ctx: ReadContext) -> None:
        self.grid, self.name, self._ctx = grid, grid.name, ctx
        self.explained_above = False
        """Whether the rows above the header were read as tag names, and so need no warning."""
        header = grid.header
        self._keys = [fold(name) for name in header.names]
        self._first_cells = {*header.names, *(next(filter(None, u), "") for u in header.extra)}
        body = pa.concat_tables(map(self._data_rows, self._parts()))
        if np.any(np.diff(body["line"]) < 0):
            body = body.sort_by("line")
        self.lines: Integers = np.asarray(body["line"])
        self.row_count = len(body)
        self.columns: list[Column] = []
        group = ""
        for name, above, unit in zip_longest(header.names, header.groups, header.units):
            if name is not None:
                group, name = above or group, name.removeprefix("#").strip()
                unit = split_unit(name)[1] or (unit or "").strip("()[]")
                index = len(self.columns)
                self.columns.append(Column(index, name, body.column(index), group, unit))

    def line_of(self, column: Column, cell: str) -> int:
        rows = np.flatnonzero(column.map(cell.__eq__))
        return int(self.lines[rows[0]]) if len(rows) else self.grid.header_line

    def _parts(self) -> Iterator[pa.Table]:
        """Yield the rows below the header in batches, each with a last column of line numbers."""
        if body := self.grid.body():
            self._spend(len(body.regular) + len(body.ragged))
            yield body.regular
            if body.ragged:
                yield self._from_rows(body.ragged)
            return
        yield self._from_rows([])
        with closing(self.grid.rows()) as rows:
            below = islice(rows, self.grid.header.first_data_row, None)
            while batch := list(islice(below, max(1024, _CELLS_A_BATCH // len(self._keys)))):
                self._spend(len(batch))
                yield self._from_rows(batch)

    def _spend(self, rows: int) -> None:
        self._ctx.budget.spend(self.name, rows, rows * len(self._keys))
        self._ctx.on_progress(0.0)

    def _from_rows(self, rows: list[Row]) -> pa.Table:
        width = len(self._keys)
        rows = [row for row in rows if len(row[1]) == width or self._is_data(*row)]
        padded = ([*cells, *[""] * (width - len(cells))][:width] for _, cells in rows)
        columns = zip(*padded, strict=True) if rows else [()] * width
        return numbered(list(map(text_array, columns)), np.array([line for line, _ in rows]))

    def _data_rows(self, part: pa.Table) -> pa.Table:
        """Drop the rows that are not data, and any columns beyond the header's."""
        width, columns, lines = len(self._keys), part.columns[:-1], np.asarray(part["line"])
        is_kept = ~self._may_not_be_data(columns)
        if len(doubtful := np.flatnonzero(~is_kept)):
            rows = zip(*(texts_of(column.take(doubtful)) for column in columns), strict=True)
            is_kept[doubtful] = list(map(self._is_data, lines[doubtful].tolist(), map(list, rows)))
        part = numbered(columns[:width], lines)
        return part if is_kept.all() else part.filter(is_kept)

    def _may_not_be_data(self, columns: list[pa.ChunkedArray]) -> Mask:
        """Quickly mark the rows that may not be data, so that only those are checked in Python.

        A row is marked if it is blank, has more cells than the header, or starts like a comment, a
        divider, a total or a header.
        """
        is_blank, is_unusual = np.ones(len(columns[0]), bool), np.zeros(len(columns[0]), bool)
        for column in columns:
            if is_string(column):
                cells = pc.utf8_trim_whitespace(column)
                is_name = pc.is_in(cells, text_array(self._first_cells))
                found = pc.or_(pc.match_substring_regex(cells, _UNUSUAL), is_name)
                is_unusual |= is_blank & np.asarray(found.fill_null(False))
            is_blank &= np.asarray(column.is_null())
            if not is_blank.any():
                break
        for column in columns[len(self._keys) :]:
            is_unusual |= np.asarray(column.is_valid())
        return is_blank | is_unusual

    def _is_data(self, line: int, cells: list[str]) -> bool:
        if cause := self._why_not_data(line, cells):
            self._ctx.report.leave_out(self.name, line, f"row left out: {cause}")
        return cause is None

    def _why_not_data(self, line: int, raw: list[str]) -> str | None:
        """Why a row is not data, or None if it is. "" means to skip it without a warning."""
        cells, width = [clean(cell) for cell in raw], len(self._keys)
        filled = [cell for cell in cells if cell]
        keys = [fold(cell) for cell in cells]
        if not filled or keys[:width] == self._keys or _LAYOUT_ONLY.match(filled[0]):
            return "" if not filled[1:] or not any(map(is_time, filled)) else None
        if any(cells[: len(extra)] == extra for extra in self.grid.header.extra):
            return ""
        if len(set(keys) & set(self._keys) - {""}) >= max(2, width / 2):
            raise InputError(
                f"{self.name}:{line}: another table starts here, with other columns; "
                "put it in a file of its own"
            )
        if filled[0].startswith("$RT_"):
            return f"{quoted(filled[0])} is a status row of a WinCC log"
        if IS_SUMMARY.fullmatch(filled[0]) and not any(map(is_time, filled)):
            key = self._keys[min(cells.index(filled[0]), width - 1)]
            if key not in SURE["signal"] + LIKELY["signal"]:
                return f"it is a summary, headed {quoted(filled[0])}"
        if len(filled) == 1 and (filled[0].startswith("#") or len(cells) == 1 < width - 1):
            return f"it holds only {quoted(filled[0])}"
        if line == self.grid.cut_line:
            return f"the file ends in the middle of it, after {len(cells)} of {width} cells"
        return f"it has {len(cells)} cells, and the header {width}" if any(cells[width:]) else None
