"""A table's column as an Arrow array, with methods that help to tell what it holds."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, time
from functools import cached_property
from shlex import quote
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from wearwatch.ingest.files.column_store import Integers
from wearwatch.ingest.parsing.aliases import clean, fold, split_unit
from wearwatch.ingest.parsing.numbers import EITHER_MARK, is_measurement, parse_number, parse_truth

_MOST_COUNTED = 1000
_SAMPLE_SIZE = 50
_CELLS_A_PASSAGE = 8192


@dataclass(eq=False)
class Column:
    """A table's column. For speed, Python code looks at each distinct cell only once."""

    index: int
    name: str
    cells: pa.ChunkedArray = field(repr=False)
    """The cells are text, unless the source (Parquet or a data frame) has typed columns."""
    group: str = ""
    """The cell above the column's name, where a header has two rows."""
    unit: str = ""
    _freed: int = 0

    @cached_property
    def key(self) -> str:
        return fold(split_unit(self.name)[0])

    @property
    def label(self) -> str:
        return repr(self.name[:60]) if self.name else f"column {self.index + 1}"

    def flag(self, role: str) -> str:
        """The shell-quoted `--column` option that gives this column the role."""
        is_short = fold(self.name) and len(self.name) <= 60 and self.name.isprintable()
        return "--column " + quote(f"{role}={self.name if is_short else self.index + 1}")

    def part(self, rows: slice) -> pa.ChunkedArray:
        return self.cells[rows.start - self._freed : rows.stop - self._freed]

    def free_before(self, row: int) -> None:
        """Free the cells before `row`. After that, only `part`, `counts` and `sample` work.

        A column of names or ids is kept, because it may turn out to identify the assets.
        """
        if not self.is_label:
            self.cells, self._freed = self.cells[row - self._freed :], row

    def with_cells(self, cells: pa.Array | pa.ChunkedArray) -> "Column":
        return Column(
            self.index, self.name, pa.chunked_array(getattr(cells, "chunks", [cells]), cells.type)
        )

    @cached_property
    def encoded(self) -> pa.DictionaryArray:
        cells = (
            pc.utf8_trim_whitespace(self.cells).fill_null("")
            if is_string(self.cells)
            else self.cells
        )
        return pc.dictionary_encode(cells, null_encoding="encode").combine_chunks()

    @cached_property
    def codes(self) -> Integers:
        """For each row, the index of its cell in `levels`."""
        return np.asarray(self.encoded.indices)

    @cached_property
    def levels(self) -> list[str]:
        """The distinct cells as cleaned text, in order of first appearance."""
        return list(map(clean, texts_of(self.encoded.dictionary)))

    def cell(self, row: int) -> str:
        return self.levels[int(self.codes[row])]

    def all_cells(self) -> list[str]:
        return [self.levels[code] for code in self.codes.tolist()]

    def map(self, function: Callable[[str], object], dtype: type = bool) -> NDArray[Any]:
        """Apply the function once to each distinct cell, and return its result for every row."""
        results: NDArray[Any] = np.array([function(cell) for cell in self.levels], dtype)
        return results[self.codes]

    def rewritten(self, function: Callable[[str], str]) -> "Column":
        return self.with_cells(text_array(map(function, self.levels)).take(self.codes))

    def contains(self, text: str) -> bool:
        """Quickly search the raw bytes for `text`. A false positive may span two cells."""
        buffers = (chunk.buffers()[2] for chunk in self.cells.chunks if is_string(chunk))
        return any(text.encode() in buffer.to_pybytes() for buffer in buffers if buffer)

    def passages(self) -> Iterator[str]:
        """Join the cells into long multi-line strings, so that a regex can search many at once."""
        cells = self.cells.drop_null() if is_string(self.cells) else self.cells.drop_null()[:99]
        for start in range(0, len(cells), _CELLS_A_PASSAGE):
            own = cells[start : start + _CELLS_A_PASSAGE].combine_chunks()
            own = own if is_string(own) else text_array(texts_of(own))
            yield (
                pc.binary_join(pa.ListArray.from_arrays([0, len(own)], own), "\n")[0].as_py() or ""
            )

    @cached_property
    def counts(self) -> Counter[str] | None:
        """How often each non-blank cell occurs. None if there are too many distinct cells."""
        # Count the top of the column first. If that already has too many distinct cells, the rest
        # need not be counted.
        for cells in (self.cells[: 10 * _MOST_COUNTED], self.cells):
            found = pc.value_counts(cells)
            if len(found) > _MOST_COUNTED:
                return None
        counts: Counter[str] = Counter()
        for cell, count in zip(texts_of(found.field(0)), found.field(1).to_pylist(), strict=True):
            counts[clean(cell)] += count
        del counts[""]
        return counts

    @cached_property
    def sample(self) -> list[str]:
        """A sample of the column's non-blank cells, in proportion to their frequency."""
        if self.counts is None:
            cells = self.cells.drop_null()
            rows = range(0, len(cells), 1 + len(cells) // (4 * _SAMPLE_SIZE))
            found = sorted(filter(None, (clean(typed_as_text(cells[n].as_py())) for n in rows)))
            return found[:: 1 + len(found) // _SAMPLE_SIZE]
        cells = sorted(self.counts)
        ends = np.cumsum([self.counts[cell] for cell in cells])
        size = min(self.counts.total(), _SAMPLE_SIZE)
        places = (np.arange(size) + 0.5) * self.counts.total() / max(size, 1)
        return [cells[index] for index in np.searchsorted(ends, places).tolist()]

    @property
    def distinct(self) -> Iterable[str]:
        """The distinct cells, or a sample if there are too many."""
        return self.sample if self.counts is None else self.counts

    def share(self, test: Callable[[str], object]) -> float:
        return sum(bool(test(cell)) for cell in self.sample) / max(len(self.sample), 1)

    def mostly(self, test: Callable[[str], object]) -> bool:
        return self.share(test) > 0.5

    def only(self, test: Callable[[str], object]) -> bool:
        """Whether every cell passes `test`. False if the column is empty or too varied to count."""
        return bool(self.counts) and all(map(test, self.distinct))

    @cached_property
    def is_numeric(self) -> bool:
        return self.mostly(lambda cell: parse_number(cell) is not None)

    @cached_property
    def is_text(self) -> bool:
        return self.mostly(lambda cell: not is_measurement(cell))

    @property
    def is_boolean(self) -> bool:
        return self.only(lambda cell: parse_truth(cell) is not None)

    @cached_property
    def is_label(self) -> bool:
        """Whether the column could hold ids or names: its cells are text or whole numbers."""
        whole = (cell.removesuffix(".0").isdecimal() for cell in self.distinct)
        return bool(self.sample) and (self.is_text or all(whole))


def is_string(cells: pa.Array | pa.ChunkedArray) -> bool:
    return bool(cells.type == pa.string())


def text_array(texts: Iterable[str]) -> pa.Array:
    return pa.array([text or None for text in texts], pa.string())


def texts_of(cells: pa.Array | pa.ChunkedArray) -> list[str]:
    if is_string(cells):
        return [cell or "" for cell in cells.to_pylist()]
    return list(map(typed_as_text, cells.to_pylist()))


def typed_as_text(cell: object) -> str:
    """Convert a spreadsheet's or a data frame's cell to text that parses to the same value."""
    if isinstance(cell, date | time):
        return cell.isoformat()
    text = "" if cell is None else str(cell)
    # Append a 0, so that a numeric cell of 1.234 is not read as having a thousands separator.
    return f"{text}0" if not isinstance(cell, str) and EITHER_MARK.fullmatch(text) else text


def combinations(columns: Iterable[Column], row_count: int) -> Integers:
    """Number the rows so that those with equal cells in these columns share a number."""
    numbers = np.zeros(row_count, np.int64)
    for column in columns:
        pairs = pa.array(numbers * len(column.encoded.dictionary) + column.codes)
        numbers = np.asarray(pairs.dictionary_encode().indices, np.int64)
    return numbers


def distinct_rows(columns: Iterable[Column], row_count: int) -> Integers:
    """For each combination of these columns' cells, the number of rows that have it."""
    return np.bincount(combinations(columns, row_count))


def derived(name: str, columns: Sequence[Column], join: Callable[..., str]) -> Column:
    numbers = combinations(columns, len(columns[0].cells))
    firsts = np.unique(numbers, return_index=True)[1].tolist()
    texts = text_array(join(*(column.cell(row) for column in columns)) for row in firsts)
    return Column(columns[0].index, name, pa.chunked_array([texts.take(numbers)]))
