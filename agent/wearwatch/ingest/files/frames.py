"""Data frames, which are read by the same rules as the tables in files."""

import io
import os
from collections.abc import Generator, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from wearwatch.errors import InputError
from wearwatch.ingest.files.data_file import DataFile
from wearwatch.ingest.files.tables.grids import Grid, Row, typed_as_text
from wearwatch.ingest.files.tables.header import Header
from wearwatch.ingest.limits import MAX_COLUMNS

_ROWS_AT_ONCE = 8192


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
        if not 0 < len(names) <= MAX_COLUMNS:
            raise InputError(f"{self.name}: it must have 1 to {MAX_COLUMNS:,} columns")
        header = Header((), 0, 1, names)
        return Grid(self.name, self.name, "data frame", header, 0, partial(self._rows, names))

    def _rows(self, names: list[str]) -> Generator[Row, None, None]:
        """Yield the header as line 0, then the data rows from line 1."""
        yield 0, names
        for start in range(0, len(self.table), _ROWS_AT_ONCE):
            columns = map(_texts, self.table[start : start + _ROWS_AT_ONCE].iter_columns())
            yield from enumerate(map(list, zip(*columns, strict=True)), start + 1)


Source = Path | Frame


def as_sources(data: Any) -> list[Source]:
    """`data` is a path, a frame, or several of either. A path given twice counts once."""
    is_one = isinstance(data, str | os.PathLike | Frame) or _is_table_like(data)
    items = [data] if is_one or not isinstance(data, Iterable) else list(data)
    names = ["frame"] if len(items) == 1 else [f"frame {n + 1}" for n in range(len(items))]
    return list(dict.fromkeys(map(_source, items, names)))


def _is_table_like(data: Any) -> bool:
    return isinstance(data, Mapping) or hasattr(type(data), "columns") or hasattr(data, "ndim")


def parquet_grid(file: DataFile) -> Grid:
    """Read a Parquet file with pyarrow, or with polars if pyarrow is not installed."""
    import narwhals.stable.v2 as nw

    for module, function in (("pyarrow.parquet", "read_table"), ("polars", "read_parquet")):
        try:
            read = getattr(import_module(module), function)
        except ImportError:
            continue
        try:
            table = nw.from_native(read(io.BytesIO(file.binary().read())))
        except Exception as error:
            raise InputError(f"{file.name}: not a readable Parquet file ({error})") from None
        file.budget.check_rows(file.name, len(table))
        return replace(Frame(file.name, table).grid(), stem=file.stem, form="Parquet")
    raise InputError(f"{file.name}: reading Parquet needs `pip install 'wearwatch[parquet]'`")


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


def _texts(column: Any) -> list[str]:
    import narwhals.stable.v2 as nw

    cells = column.to_list()
    if column.dtype == nw.Float32:
        # Convert through text, or the float32 0.41 would become 0.4099999964.
        cells = [float(str(cell)) for cell in column.fill_null(0).to_numpy()]
    return [
        "" if is_null or cell != cell else typed_as_text(cell)
        for cell, is_null in zip(cells, column.is_null().to_list(), strict=True)
    ]
