"""Compact columnar storage for parsed rows: 37 bytes per row and 15 per value."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from wearwatch.errors import InputError
from wearwatch.ingest.parsing.aliases import RECORD_DETAILS, clean
from wearwatch.ingest.parsing.numbers import BAD
from wearwatch.ingest.pivot import datetime_of
from wearwatch.messages import Input, MaintenanceEvent, MaintenanceRecord, Reading

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

READING = 0
EVENTS: tuple[MaintenanceEvent, ...] = get_args(MaintenanceEvent)
KINDS = {name: kind for kind, name in enumerate(("reading", *EVENTS))}
"""The code stored in the `kind` column, for a reading and for each maintenance event."""
NO_SIGNAL = -1
"""Stands in for a signal code in a maintenance record, whose one value is a repair's efficiency."""
WHOLE_ASSET = 0
"""The component code of a row that applies to the whole asset."""
ABOVE, BELOW = 1, -1
VALUES_A_BATCH = 2**19

_BOUNDS = 6
"""The index of `bounds` in `StoredRows`. Columns before it are per row, and after it per value."""
_VALUES = 8
_MOST_UNITS = 2**16


class Codes(dict[str, int]):
    """Gives each new name the next integer."""

    def __init__(self, *names: str) -> None:
        super().__init__({name: code for code, name in enumerate(names)})
        self.names = list(names)

    def __missing__(self, name: str) -> int:
        self.names.append(name)
        self[name] = len(self)
        return len(self) - 1


def rounded(values: Floats, digits: int = 13) -> Floats:
    """Round to significant digits, so that 410 µm is exactly 0.41 mm."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(values))))
        nearest = np.round(values * scale) / scale
    return np.where(np.isfinite(nearest), nearest, values)


def in_batches(column: np.ndarray) -> list[np.ndarray]:
    """Views of a column of values, each small enough that working on it takes little memory."""
    return np.array_split(column, 1 + len(column) // VALUES_A_BATCH)


def ranges(starts: Integers, lengths: Integers) -> Integers:
    """Concatenate `range(start, start + length)` for each start and length."""
    offsets = np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
    return offsets + np.arange(len(offsets))


class StoredRows(NamedTuple):
    """The store's columns. Row n's values are `value[bounds[n]:bounds[n + 1]]`. NaN is missing."""

    asset: Integers
    kind: Integers
    time: Floats
    age: Floats
    line: Integers
    component: Integers
    bounds: Integers
    signal: Integers
    value: Floats
    side: Integers
    """For each value, `ABOVE` or `BELOW` if it was written as `>5` or `<5`, otherwise 0."""
    unit: Integers
    """For each value, the code of the unit given in its file, or 0 if none was given."""

    def cells(self, rows: Integers) -> tuple[Integers, Integers]:
        """The indices of these rows' values, and how many each row has."""
        starts = self.bounds[rows]
        counts = self.bounds[rows + 1] - starts
        return ranges(starts, counts), counts

    def gather(self, column: NDArray[Any], rows: Integers) -> NDArray[Any]:
        """Select these rows' items from a per-value column, such as `signal`, as one array."""
        starts = self.bounds[rows]
        counts = self.bounds[rows + 1] - starts
        if len(rows) and counts.min() == counts.max() > 0:
            # If all rows have the same length, copy whole rows. That is several times faster.
            return np.asarray(sliding_window_view(column, int(counts[0]))[starts].ravel())
        return np.asarray(column[ranges(starts, counts)])

    def select(self, rows: Integers) -> "StoredRows":
        cells, counts = self.cells(rows)
        of_rows = (column[rows] for column in self[:_BOUNDS])
        of_values = (column[cells] for column in self[_BOUNDS + 1 :])
        return StoredRows._make([*of_rows, np.r_[0, np.cumsum(counts)], *of_values])

    def batches(self) -> Iterator[tuple[slice, "StoredRows"]]:
        """Split the rows into batches, to limit memory use. Yields each one's slice and view."""
        starts = np.searchsorted(self.bounds[:-1], np.arange(0, len(self.value), VALUES_A_BATCH))
        for start, end in pairwise([*starts.tolist(), len(self.asset)]):
            bounds = self.bounds[start : end + 1]
            of_rows = (column[start:end] for column in self[:_BOUNDS])
            of_values = (column[bounds[0] : bounds[-1]] for column in self[_BOUNDS + 1 :])
            yield slice(start, end), StoredRows._make([*of_rows, bounds - bounds[0], *of_values])

    def of_values(self, column: Integers) -> Integers:
        """Expand a per-row column to one item per value."""
        return np.repeat(column, np.diff(self.bounds))

    def first_series(self, rows: Integers) -> Integers:
        """Encode each row's component and first signal as one integer.

        In a table with one value per row, this identifies the row's time series.
        """
        starts = self.bounds[rows]
        has_values = self.bounds[rows + 1] > starts
        signals = np.full(len(rows), NO_SIGNAL)
        signals[has_values] = self.signal[starts[has_values]]
        series = self.component[rows].astype(np.int64) * (signals.max(initial=0) + 1) + signals
        return np.where(signals < 0, NO_SIGNAL, series)


def concatenated(parts: list[StoredRows]) -> StoredRows:
    whole = StoredRows._make(map(np.concatenate, zip(*parts, strict=True)))
    counts = np.concatenate([np.diff(part.bounds) for part in parts])
    return whole._replace(bounds=np.r_[0, np.cumsum(counts)])


class ColumnStore:
    def __init__(self, max_assets: int) -> None:
        self.assets, self.signals = Codes(), Codes()
        self.components = Codes("")
        self.units = Codes("")
        self.details: dict[int, dict[str, Any]] = {}
        """`entered_by` and the `RECORD_DETAILS`, by row index, for the few rows that have any."""
        self.file_names: list[str] = []
        self.file_starts: list[int] = []
        self.holds_messages: list[bool] = []
        """For each file, whether it holds messages like those on Kafka, and not a table."""
        self._max_assets = max_assets
        self._arrays: list[array[Any]] = [array(code) for code in "ibddIiqidbH"]
        self._arrays[_BOUNDS].append(0)

    def __len__(self) -> int:
        return len(self._arrays[0])

    def begin_file(self, name: str, holds_messages: bool = False) -> None:
        self.holds_messages.append(holds_messages)
        self.file_names.append(name)
        self.file_starts.append(len(self))

    def columns(self) -> StoredRows:
        """Views of the arrays. Release them before adding rows, or the arrays cannot grow."""
        return StoredRows(*(np.frombuffer(column, column.typecode) for column in self._arrays))

    def origin(self, row: int) -> tuple[str, int]:
        return self.file_names[bisect_right(self.file_starts, row) - 1], self._arrays[4][row]

    def record(self, row: int) -> MaintenanceRecord:
        asset, kind, time, age, _, part, first = (c[row] for c in self._arrays[: _BOUNDS + 1])
        efficiency = self._arrays[_VALUES][first]
        return MaintenanceRecord(
            asset_id=self.assets.names[asset],
            time=None if math.isnan(time) else datetime_of(time),
            age=None if math.isnan(age) else age,
            event=EVENTS[kind - 1],
            efficiency=None if math.isnan(efficiency) else efficiency,
            component=self.components.names[part] or None,
            **self.details.get(row, {}),
        )

    def file_numbers(self, rows: Integers) -> Integers:
        return np.searchsorted(self.file_starts, rows, side="right") - 1

    def origin_of_value(self, index: int) -> tuple[str, int]:
        return self.origin(bisect_right(self._arrays[_BOUNDS], index) - 1)

    def unit_code(self, unit: str) -> int:
        return self.units[unit[:40]] if len(self.units) < _MOST_UNITS else 0

    def keep_rows(self, is_kept: Mask) -> None:
        """Remove the rows where `is_kept` is false, and renumber the rest."""
        bounds = self.columns().bounds
        is_value_kept = np.repeat(is_kept, np.diff(bounds))
        bounds -= np.searchsorted(np.flatnonzero(~is_value_kept), bounds)
        self._filter(slice(_BOUNDS + 1, None), is_value_kept)
        self._filter(slice(_BOUNDS), is_kept)
        self._filter(slice(_BOUNDS, _BOUNDS + 1), np.r_[is_kept, True])
        kept_before = np.r_[0, np.cumsum(is_kept)]
        self.file_starts = kept_before[self.file_starts].tolist()
        self.details = {int(kept_before[n]): own for n, own in self.details.items() if is_kept[n]}

    def _filter(self, which: slice, is_kept: Mask) -> None:
        for number in range(len(self._arrays))[which]:
            old = self._arrays[number]
            self._arrays[number] = array(old.typecode)
            self._arrays[number].frombytes(np.frombuffer(old, old.typecode)[is_kept].view("B").data)

    def extend(self, rows: StoredRows) -> None:
        rows = rows._replace(bounds=rows.bounds[1:] + self._arrays[_BOUNDS][-1])
        for column, more in zip(self._arrays, rows, strict=True):
            column.frombytes(np.ascontiguousarray(more, column.typecode).view("B").data)
        self._check_assets()

    def append(self, item: Input, line: int) -> None:
        assets, kinds, times, ages, lines, parts, bounds, signals, values, sides, units = (
            self._arrays
        )
        fields = ("entered_by",) if isinstance(item, Reading) else ("entered_by", *RECORD_DETAILS)
        if details := {name: value for name in fields if (value := getattr(item, name))}:
            self.details[len(self)] = details
        parts.append(self.components[item.component or ""])
        assets.append(self.assets[clean(item.asset_id) or item.asset_id])
        times.append(math.nan if item.time is None else item.time.timestamp())
        ages.append(math.nan if item.age is None else item.age)
        lines.append(line)
        if isinstance(item, Reading):
            kinds.append(READING)
            found = item.values | dict.fromkeys(item.bad, BAD) if item.bad else item.values
            signals.extend([self.signals[signal] for signal in found])
            values.extend(found.values())
            if item.above or item.below:
                sides.extend([(name in item.above) - (name in item.below) for name in found])
        else:
            kinds.append(KINDS[item.event])
            signals.append(NO_SIGNAL)
            values.append(math.nan if item.efficiency is None else item.efficiency)
        sides.frombytes(bytes(len(values) - len(sides)))
        units.frombytes(bytes(units.itemsize * (len(values) - len(units))))
        bounds.append(len(values))
        self._check_assets()

    def _check_assets(self) -> None:
        if len(self.assets) > self._max_assets:
            raise InputError(
                f"{self.file_names[-1]}: more than {self._max_assets:,} assets; check which column "
                "holds the asset, or raise `max_assets` in the plant file"
            )
