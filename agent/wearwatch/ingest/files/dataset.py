"""The merged readings and records of a set of files."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from wearwatch.ingest.files.column_store import (
    ABOVE,
    EVENTS,
    NO_SIGNAL,
    READING,
    ColumnStore,
    Integers,
)
from wearwatch.ingest.files.report import ReadReport
from wearwatch.ingest.parsing.numbers import Above, Below
from wearwatch.ingest.pivot import datetime_of, join, reading_of
from wearwatch.messages import Input, MaintenanceRecord

_CHUNK = 2048

# A row: (position in the sorted order, asset, kind, time, age, values, component).
_Row = tuple[int, int, int, float | None, float | None, dict[str, float], int]


class Inputs:
    """Readings and records in each asset's order. Each iteration builds them anew."""

    def __init__(
        self, store: ColumnStore, order: Integers, report: ReadReport, time_unit: str | None
    ) -> None:
        self.report = report
        self.time_unit = time_unit
        """The unit of the ages, if no plant was given and the files or the options state one."""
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
        for place, asset, kind, time, age, values, part in self._moments():
            details = self.store.details.get(int(self.order[place]), {})
            if kind == READING:
                author = details.get("entered_by")
                yield place, reading_of(assets[asset], time, age, values, components[part], author)
                continue
            (efficiency,) = values.values()
            yield (
                place,
                MaintenanceRecord(
                    asset_id=assets[asset],
                    time=datetime_of(time),
                    age=age,
                    event=EVENTS[kind - 1],
                    efficiency=efficiency if efficiency == efficiency else None,
                    component=components[part],
                    **details,
                ),
            )

    def origin(self, place: int) -> tuple[str, int]:
        """The file name and line number of the input at this position."""
        return self.store.origin(int(self.order[place]))

    @cached_property
    def _count(self) -> int:
        return sum(1 for _ in self._moments())

    def _moments(self) -> Iterator[_Row]:
        tied: list[_Row] = []
        for row in self._rows():
            if tied and not _is_same_moment(tied[-1], row):
                yield from tied if len(tied) == 1 else _joined(tied)
                tied = []
            tied.append(row)
        yield from _joined(tied)

    def _rows(self) -> Iterator[_Row]:
        rows = self.store.columns()
        names = np.array([*self.store.signals, ""], dtype=object)
        assert names[NO_SIGNAL] == ""
        for start in range(0, self.rows, _CHUNK):
            chunk = self.order[start : start + _CHUNK]
            cells, counts = rows.cells(chunk)
            ends = np.cumsum(counts)
            values, sides = rows.value[cells].tolist(), rows.side[cells]
            for cell in np.flatnonzero(sides).tolist():
                values[cell] = (Above if sides[cell] == ABOVE else Below)(values[cell])
            pairs = list(zip(names[rows.signal[cells]], values, strict=True))
            spans = zip((ends - counts).tolist(), ends.tolist(), strict=True)
            yield from zip(
                range(start, start + len(chunk)),
                rows.asset[chunk].tolist(),
                rows.kind[chunk].tolist(),
                [time if time == time else None for time in rows.time[chunk].tolist()],
                [age if age == age else None for age in rows.age[chunk].tolist()],
                [dict(pairs[first:end]) for first, end in spans],
                rows.component[chunk].tolist(),
                strict=True,
            )


def _is_same_moment(one: _Row, other: _Row) -> bool:
    _, asset, kind, time, age, _, _ = one
    _, other_asset, other_kind, other_time, other_age, _, _ = other
    is_tied = time == other_time and asset == other_asset and other_age in (None, age)
    return is_tied and kind == other_kind == READING


def _joined(tied: list[_Row]) -> Iterator[_Row]:
    """Join the rows of one asset and moment into a reading for each component."""
    by_component: dict[int, list[_Row]] = {}
    for row in tied:
        by_component.setdefault(row[6], []).append(row)
    for component, own in by_component.items():
        for index, values in join(row[5] for row in own):
            place, asset, kind, time = own[index][:4]
            yield place, asset, kind, time, tied[0][4], values, component
