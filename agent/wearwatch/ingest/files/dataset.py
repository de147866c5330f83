"""The merged readings and records of a set of files."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import groupby, pairwise
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from wearwatch.ingest.files.column_store import ABOVE, READING, ColumnStore, Integers
from wearwatch.ingest.files.corrections import moment_numbers
from wearwatch.ingest.files.report import ReadReport
from wearwatch.ingest.parsing.numbers import Above, Below
from wearwatch.ingest.pivot import join, reading_of
from wearwatch.messages import Input, MaintenanceRecord

_CHUNK = 2048


class _Row(NamedTuple):
    place: int
    """The row's position in the sorted order."""
    moment: int
    asset: int
    kind: int
    time: float | None
    age: float | None
    component: int
    values: dict[str, float]


class Inputs:
    """Readings and records in each asset's order. Each iteration builds them anew."""

    def __init__(
        self,
        store: ColumnStore,
        order: Integers,
        report: ReadReport,
        time_unit: str | None,
        settled: list[MaintenanceRecord],
    ) -> None:
        self.report = report
        self.time_unit = time_unit
        """The unit of the ages, if no plant was given and the files or the options state one."""
        self.settled = settled
        """The retractions that were removed together with their entries."""
        self.rows = len(order)
        """The number of rows used. Rows with the same asset and time make one reading."""
        self.store = store
        self.order = order
        """The indices of the store's rows that are used, in order."""

    def __iter__(self) -> Iterator[Input]:
        return (item for _, item in self.located())

    def __len__(self) -> int:
        return self._count

    def __bool__(self) -> bool:
        return self.rows > 0

    def located(self) -> Iterator[tuple[int, Input]]:
        """Each input with its position, from 0 up to `rows`, which `origin` can look up."""
        assets = list(self.store.assets)
        components = [name or None for name in self.store.components]
        for place, _, asset, kind, time, age, part, values in self._joined_rows():
            row = int(self.order[place])
            if kind == READING:
                author = self.store.details.get(row, {}).get("entered_by")
                yield place, reading_of(assets[asset], time, age, values, components[part], author)
            else:
                yield place, self.store.record(row)

    def origin(self, place: int) -> tuple[str, int]:
        """The file name and line number of the input at this position."""
        return self.store.origin(int(self.order[place]))

    @cached_property
    def _count(self) -> int:
        return sum(1 for _ in self._joined_rows())

    def _joined_rows(self) -> Iterator[_Row]:
        """The rows, with those of one asset and moment joined into a reading for each component."""
        for _, moment in groupby(self._rows(), attrgetter("moment")):
            if len(tied := list(moment)) == 1:
                yield tied[0]
                continue
            by_component: dict[int, list[_Row]] = {}
            for row in tied:
                by_component.setdefault(row.component, []).append(row)
            for own in by_component.values():
                for index, values in join(row.values for row in own):
                    yield own[index]._replace(age=tied[0].age, values=values)

    def _rows(self) -> Iterator[_Row]:
        # The last name is for `NO_SIGNAL`.
        names = np.array([*self.store.signals, ""], dtype=object)
        moments = moment_numbers(self.store.columns(), self.order)
        for start in range(0, self.rows, _CHUNK):
            rows = self.store.columns().take(self.order[start : start + _CHUNK])
            values = rows.value.tolist()
            for cell in np.flatnonzero(rows.side).tolist():
                values[cell] = (Above if rows.side[cell] == ABOVE else Below)(values[cell])
            pairs = list(zip(names[rows.signal], values, strict=True))
            columns = zip(
                range(start, start + len(rows.asset)),
                moments[start : start + _CHUNK].tolist(),
                rows.asset.tolist(),
                rows.kind.tolist(),
                [None if math.isnan(time) else time for time in rows.time.tolist()],
                [None if math.isnan(age) else age for age in rows.age.tolist()],
                rows.component.tolist(),
                [dict(pairs[first:end]) for first, end in pairwise(rows.bounds.tolist())],
                strict=True,
            )
            yield from map(_Row._make, columns)
