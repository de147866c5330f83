"""The merged readings and records of a set of files, kept in columns."""

import math
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from wearwatch.ingest.files.column_store import (
    ABOVE,
    READING,
    VALUES_A_BATCH,
    ColumnStore,
    Floats,
    Integers,
    Mask,
    ranges,
)
from wearwatch.ingest.files.corrections import drop_repeats
from wearwatch.ingest.files.moments import Joined, joined
from wearwatch.ingest.files.report import ReadReport
from wearwatch.ingest.parsing.numbers import BAD, Above, Below
from wearwatch.ingest.pivot import reading_of
from wearwatch.messages import Input, MaintenanceRecord, Reading

_INPUTS_A_BATCH = 2048


class Heads(NamedTuple):
    """Which asset each input is about, its kind and its time. Names are stored as integer codes."""

    asset: Integers
    kind: Integers
    component: Integers
    time: Floats
    age: Floats


class Inputs:
    """Readings and records, in order for each asset. An input's "number" is its index here.

    Iterating builds an object for each input, which is slow. The other methods work on columns.
    """

    def __init__(
        self,
        store: ColumnStore,
        order: Integers,
        report: ReadReport,
        time_unit: str | None = None,
        settled: Sequence[MaintenanceRecord] = (),
    ) -> None:
        self.store, self.report = store, report
        self.order = order
        """The store's row indices, sorted. An asset's rows at one time become one reading."""
        self.time_unit = time_unit
        """The unit of the ages, from the files or the options. None if there is a plant file."""
        self.settled = settled
        """The retractions that were already applied, by removing the rows that they cancel."""
        self._stored = store.columns()
        self.value_count = len(self._stored.value)

    @classmethod
    def of(cls, items: Iterable[Input]) -> "Inputs":
        """Wrap readings and records that are already in order for each asset."""
        if isinstance(items, Inputs):
            return items
        store, report = ColumnStore(sys.maxsize), ReadReport()
        store.begin_file("inputs")
        for number, item in enumerate(items):
            store.append(item, number)
        return cls(store, drop_repeats(store, np.arange(len(store)), report), report)

    def __iter__(self) -> Iterator[Input]:
        return self.items(np.arange(len(self)))

    def __len__(self) -> int:
        return len(self._joined.first_of_moment)

    def __bool__(self) -> bool:
        return len(self.order) > 0

    def origin(self, number: int) -> tuple[str, int]:
        return self.store.origin(int(self._joined.rows[self._joined.bounds[number]]))

    def heads(self, numbers: Integers) -> Heads:
        stored, rows = self._stored, self._first_rows(numbers)
        age = stored.age[self._joined.first_of_moment[numbers]]
        return Heads(
            stored.asset[rows], stored.kind[rows], stored.component[rows], stored.time[rows], age
        )

    @property
    def times(self) -> Floats:
        """Each input's time in seconds since the epoch; NaN if it has none."""
        return np.asarray(self._stored.time[self._joined.first_of_moment])

    @cached_property
    def records(self) -> dict[int, MaintenanceRecord]:
        """The maintenance records, keyed by their index among the inputs."""
        rows = self._joined.first_of_moment
        numbers = np.flatnonzero(self._stored.kind[rows] != READING)
        return dict(
            zip(numbers.tolist(), map(self.store.record, rows[numbers].tolist()), strict=True)
        )

    @cached_property
    def readings(self) -> dict[str, Integers]:
        """For each asset, in order of id, the indices of its readings."""
        rows = self._joined.first_of_moment
        numbers = np.flatnonzero(self._stored.kind[rows] == READING)
        groups = grouped(numbers, self._stored.asset[rows[numbers]])
        return dict(sorted((self.store.assets.names[code], own) for code, own in groups.items()))

    @property
    def assets(self) -> set[str]:
        return {*self.readings, *(record.asset_id for record in self.records.values())}

    def by_component(self, numbers: Integers) -> dict[str | None, Integers]:
        if len(self.store.components) == 1:
            return {None: numbers} if len(numbers) else {}
        groups = grouped(numbers, self.heads(numbers).component)
        return {self.store.components.names[code] or None: own for code, own in groups.items()}

    def as_sent(self) -> Self:
        """These inputs with each message as a reading of its own, which is how a worker gets them.

        The messages of one moment are otherwise joined, so that a fit can relate their signals.
        """
        if not any(self.store.holds_messages):
            return self
        apart = type(self)(self.store, self.order, self.report, self.time_unit, self.settled)
        is_message = np.array(self.store.holds_messages)[self.store.file_numbers(self.order)]
        apart._joined = joined(self._stored, self.order, is_message)
        return apart

    def only(self, numbers: Integers) -> Self:
        """A subset with only these inputs, renumbered from 0."""
        if len(numbers) == len(self):
            return self
        return type(self)(self.store, self._rows_of(numbers)[0], self.report, self.time_unit)

    @cached_property
    def signals_by_part(self) -> dict[tuple[str, str | None], tuple[str, ...]]:
        """For each asset and component that has readings, the signals that have a usable value."""
        stored, found = self._stored, {}
        for asset, numbers in self.readings.items():
            for component, own in self.by_component(numbers).items():
                codes: set[int] = set()
                for batch in self.batches(own):
                    rows = self._rows_of(batch)[0]
                    signals = stored.gather(stored.signal, rows)
                    if self.is_irregular[batch].any():
                        signals = signals[stored.gather(stored.value, rows) != BAD]
                    codes.update(np.flatnonzero(np.bincount(signals)).tolist())
                found[asset, component] = tuple(self.store.signals.names[n] for n in sorted(codes))
        return found

    def batches(self, numbers: Integers, columns: int = 1) -> Iterator[Integers]:
        """Split inputs into batches of a few megabytes, at `columns` or more values per input."""
        width = max(columns, self.value_count // max(len(self), 1), 1)
        size = max(VALUES_A_BATCH // width, 1)
        return (numbers[start : start + size] for start in range(0, len(numbers), size))

    def tables(self, numbers: Integers, signals: Sequence[str]) -> Iterator[Floats]:
        """The same as `table`, a few megabytes at a time."""
        return (self.table(batch, signals) for batch in self.batches(numbers, len(signals)))

    def table(self, numbers: Integers, signals: Sequence[str]) -> Floats:
        """A row for each of these inputs and a column for each signal.

        A missing value is NaN, and one that its source flagged is `BAD`.
        """
        stored, (rows, counts) = self._stored, self._rows_of(numbers)
        # An extra last column receives the unwanted signals and the records' efficiencies, and is
        # then dropped.
        columns = np.full(len(self.store.signals) + 1, len(signals))
        for column, name in enumerate(signals):
            if name in self.store.signals:
                columns[self.store.signals[name]] = column
        table = np.full((len(numbers), len(signals) + 1), np.nan)
        codes, values = stored.gather(stored.signal, rows), stored.gather(stored.value, rows)
        if len(codes) and counts.min() == counts.max():
            layouts = codes.reshape(len(numbers), -1)
            if (layouts == layouts[0]).all():
                table[:, columns[layouts[0]]] = values.reshape(layouts.shape)
                return table[:, :-1]
        table[np.repeat(np.arange(len(numbers)), counts), columns[codes]] = values
        return table[:, :-1]

    def column(self, numbers: Integers, signal: str) -> Floats:
        """One signal's values. It is fast if all these readings list their signals in one order."""
        if len(numbers) and len(self) == len(self.order):
            stored, starts = self._stored, self._stored.bounds[self._first_rows(numbers)]
            code, counts = self.store.signals.get(signal), self.value_counts(numbers)
            for place in np.flatnonzero(stored.signal[starts[0] :][: counts.min()] == code):
                if (stored.signal[starts + place] == code).all():
                    return np.asarray(stored.value[starts + place])
        return np.concatenate([np.zeros(0), *(t[:, 0] for t in self.tables(numbers, [signal]))])

    def count_bounded(self, numbers: Integers, signals: Collection[str]) -> int:
        """Count the readings that give one of these signals only as a bound, such as `<5`."""
        items = self.items(numbers[self.is_irregular[numbers]])
        bounds = ((*item.above, *item.below) for item in items if isinstance(item, Reading))
        return sum(any(name in signals for name in names) for names in bounds)

    def value_counts(self, numbers: Integers) -> Integers:
        return self._rows_of(numbers)[1]

    @cached_property
    def is_irregular(self) -> Mask:
        """Whether each input has a bad value, a value like `<5`, or a detail such as its author."""
        is_marked = np.zeros(len(self._stored.asset), bool)
        is_marked[list(self.store.details)] = True
        for span, batch in self._stored.batches():
            cells = np.flatnonzero((batch.value == BAD) | (batch.side != 0))
            is_marked[span.start + np.searchsorted(batch.bounds, cells, side="right") - 1] = True
        return np.logical_or.reduceat(is_marked[self._joined.rows], self._joined.bounds[:-1])

    def items(self, numbers: Integers) -> Iterator[Input]:
        store, stored = self.store, self._stored
        # `NO_SIGNAL` is -1, so it selects the empty name at the end.
        names = np.array([*store.signals, ""], dtype=object)
        for start in range(0, len(numbers), _INPUTS_A_BATCH):
            batch = numbers[start : start + _INPUTS_A_BATCH]
            rows, counts = self._rows_of(batch)
            values, sides = (
                stored.gather(stored.value, rows).tolist(),
                stored.gather(stored.side, rows),
            )
            for cell in np.flatnonzero(sides).tolist():
                values[cell] = (Above if sides[cell] == ABOVE else Below)(values[cell])
            pairs = list(zip(names[stored.gather(stored.signal, rows)], values, strict=True))
            firsts = self._first_rows(batch).tolist()
            heads = zip(*(column.tolist() for column in self.heads(batch)), strict=True)
            spans = pairwise([0, *np.cumsum(counts).tolist()])
            for row, head, (first, end) in zip(firsts, heads, spans, strict=True):
                asset, kind, component, time, age = head
                if kind != READING:
                    yield store.record(row)
                    continue
                yield reading_of(
                    store.assets.names[asset],
                    None if math.isnan(time) else time,
                    None if math.isnan(age) else age,
                    dict(pairs[first:end]),
                    store.components.names[component] or None,
                    store.details.get(row, {}).get("entered_by"),
                )

    @cached_property
    def _joined(self) -> Joined:
        return joined(self._stored, self.order)

    def _first_rows(self, numbers: Integers) -> Integers:
        return np.asarray(self._joined.rows[self._joined.bounds[numbers]])

    def _rows_of(self, numbers: Integers) -> tuple[Integers, Integers]:
        """The stored rows of these inputs, and how many values each input has."""
        bounds, starts = self._stored.bounds, self._joined.bounds[numbers]
        sizes = self._joined.bounds[numbers + 1] - starts
        rows = self._joined.rows[ranges(starts, sizes)]
        counts = bounds[rows + 1] - bounds[rows]
        if len(rows) > len(numbers):
            counts = np.add.reduceat(counts, np.cumsum(sizes) - sizes)
        return rows, counts


def grouped(numbers: Integers, keys: Integers) -> dict[int, Integers]:
    """Group the numbers by key, keeping their order within each group."""
    by_key = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[by_key], prepend=-1))
    return dict(
        zip(keys[by_key[starts]].tolist(), np.split(numbers[by_key], starts[1:]), strict=False)
    )
