"""Data frames and Parquet files. Their numbers and times keep their types."""

import os
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wearwatch.errors import InputError
from wearwatch.ingest.files.data_file import DataFile
from wearwatch.ingest.files.tables.column import text_array, texts_of, typed_as_text
from wearwatch.ingest.files.tables.grids import Body, Grid, Row, numbered
from wearwatch.ingest.files.tables.header import Header
from wearwatch.ingest.limits import MAX_COLUMNS


@dataclass(frozen=True, eq=False)
class Frame:
    name: str
    """The name used in error messages, and as the asset id if the frame has no asset column."""
    table: Any
    """A narwhals frame."""

    def __str__(self) -> str:
        return self.name

    def grid(self) -> Grid:
        names = [str(name) for name in self.table.columns]
        columns = self.table.iter_columns
        return _grid(self.name, self.name, "data frame", names, lambda: map(_as_arrow, columns()))


Source = Path | Frame


def as_sources(data: Any) -> list[Source]:
    """Turn a path, a frame or a list of them into sources, dropping repeated paths."""
    is_one = isinstance(data, str | os.PathLike | Frame) or _is_table_like(data)
    items = [data] if is_one or not isinstance(data, Iterable) else list(data)
    names = ["frame"] if len(items) == 1 else [f"frame {n + 1}" for n in range(len(items))]
    return list(dict.fromkeys(map(_source, items, names)))


def _is_table_like(data: Any) -> bool:
    return isinstance(data, Mapping) or hasattr(type(data), "columns") or hasattr(data, "ndim")


def parquet_grid(file: DataFile) -> Grid:
    from pyarrow.parquet import ParquetFile

    try:
        parquet = ParquetFile(pa.py_buffer(file.data))
        names = [field.name for field in parquet.schema_arrow if not _is_row_number(field)]
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{file.name}: not a readable Parquet file ({error})") from None
    file.budget.check_rows(file.name, parquet.metadata.num_rows)

    def read() -> list[pa.ChunkedArray]:
        # Read in batches, so that each can be freed once it has been parsed.
        table = pa.Table.from_batches(parquet.iter_batches(use_threads=False), parquet.schema_arrow)
        pairs = zip(table.schema, table.columns, strict=True)
        return [column for field, column in pairs if not _is_row_number(field)]

    return _grid(file.name, file.stem, "Parquet", names, read)


def _is_row_number(field: pa.Field) -> bool:
    """Whether the column is an unnamed pandas row index, which pandas saved with the data."""
    return bool(field.name.startswith("__index_level_") and pa.types.is_integer(field.type))


def _grid(
    name: str, stem: str, form: str, names: list[str], read: Callable[[], Iterable[pa.Array]]
) -> Grid:
    """Build a grid that reads its columns only when needed. The header counts as line 0."""
    if not 0 < len(names) <= MAX_COLUMNS:
        raise InputError(f"{name}: it must have 1 to {MAX_COLUMNS:,} columns")

    def body() -> Body:
        try:
            columns = list(map(_simplified, read()))
        except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
            raise InputError(f"{name}: a column cannot be read ({error})") from None
        return Body(numbered(columns, 1 + np.arange(len(columns[0]))), [])

    def rows() -> Generator[Row, None, None]:
        yield 0, names
        columns = map(texts_of, body().regular.columns[:-1])
        yield from enumerate(map(list, zip(*columns, strict=True)), start=1)

    return Grid(name, stem, form, Header((), 0, 1, names), 0, rows, body)


def _simplified(cells: pa.Array) -> pa.Array:
    """Convert cells to integers, doubles, microsecond timestamps or text. NaN becomes null."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    kind = cells.type
    if pa.types.is_integer(kind):
        return cells
    if pa.types.is_floating(kind):
        # Convert through text, or the float32 0.41 would become 0.4099999964.
        cells = cells if kind == pa.float64() else cells.cast(pa.string()).cast(pa.float64())
        is_nan = pc.is_nan(cells)
        return pc.if_else(is_nan, None, cells) if pc.any(is_nan).as_py() else cells
    if pa.types.is_timestamp(kind):
        cells = cells.cast(pa.timestamp("us", kind.tz and "UTC"), safe=False)
        # Python has only the years 1 to 9999. Turn other dates into text, so errors can quote them.
        years = pc.min_max(pc.year(cells)).as_py()
        return (
            cells
            if 1 <= (years["min"] or 1) <= (years["max"] or 1) <= 9999
            else cells.cast(pa.string())
        )
    if kind in (pa.string(), pa.large_string(), pa.string_view()):
        cells = cells.cast(pa.string())
        # Turn empty strings into nulls. In Arrow 21, `if_else` would garble a sliced array.
        return pc.case_when(pc.make_struct(pc.not_equal(cells, "")), cells)
    return text_array(texts_of(cells))


def _source(item: Any, name: str) -> Source:
    if isinstance(item, str | os.PathLike):
        return Path(item)
    if isinstance(item, Frame):
        return item
    import narwhals.stable.v2 as nw

    if nw.dependencies.is_pandas_dataframe(item):
        item = _with_index_as_columns(item)
    table = nw.from_native(item, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if not isinstance(table, nw.DataFrame):
        raise TypeError(f"expected a path or a data frame, not {type(item).__name__}")
    return Frame(name, table)


def _with_index_as_columns(frame: Any) -> Any:
    """Turn a pandas index into columns if it has a name or holds times; row numbers are ignored."""
    names = [".".join(filter(None, map(str, n))) if isinstance(n, tuple) else str(n) for n in frame]
    for name in {name for name in names if names.count(name) > 1}:
        raise InputError(f"two columns of the frame are named {name!r}")
    frame = frame.set_axis(names, axis="columns")
    if frame.index.name is None and frame.index.dtype.kind == "M":
        frame = frame.rename_axis("time")
    levels = [name for name in frame.index.names if name is not None and name not in names]
    return frame.reset_index(levels) if levels else frame


def _as_arrow(column: Any) -> pa.Array:
    """Convert a frame's column to Arrow. Mixed or unsupported types become text."""
    import narwhals.stable.v2 as nw

    if column.dtype.is_numeric() or column.dtype in (nw.String, nw.Categorical, nw.Datetime):
        with suppress(pa.ArrowException):
            return column.to_arrow()
    cells = zip(column.to_list(), column.is_null().to_list(), strict=True)
    return text_array("" if is_null else typed_as_text(cell) for cell, is_null in cells)
