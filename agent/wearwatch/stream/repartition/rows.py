"""Inputs as the routed topic holds them, each with its place in an input topic."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import groupby
from typing import Self

import numpy as np
from msgspec import Struct

from wearwatch.ingest.payloads.frames import Frame
from wearwatch.messages import Input, MaintenanceEvent, MaintenanceRecord, Reading
from wearwatch.messages.inputs import Retractable
from wearwatch.monitor import Sample, SampleTable
from wearwatch.monitor.sample import FIRST_SIGNAL, named_values

# Fewer readings than this are quicker to move and to take as rows.
_FEWEST_BUNDLED = 3

Position = tuple[int, int]
"""An offset, and an index among that record's inputs."""


class Work(Struct, array_like=True, frozen=True, gc=False):
    """What a maintenance record has and a reading has not."""

    event: MaintenanceEvent
    efficiency: float | None
    retracts: Retractable | None = None
    until: float | None = None
    note: str | None = None
    work_order: str | None = None


class Row(Sample, array_like=True, gc=False):
    """An input and where it came from. The monitor takes a reading's row without conversion."""

    work: Work | None
    """None for a reading."""
    stamp: int
    """Kafka's timestamp."""
    source: int
    """An index into the batch's sources."""
    offset: int
    index: int
    """The position of this input among those of its Kafka record."""

    @classmethod
    def of(cls, item: Input, stamp: int, source: int, offset: int, index: int) -> Self:
        time = None if item.time is None else item.time.timestamp()
        row = cls(item.asset_id, time, item.age, {}, (), None, stamp, source, offset, index)
        row.component, row.entered_by = item.component, item.entered_by
        if isinstance(item, Reading):
            row.values, row.bad = item.values, item.bad
            row.above, row.below = item.above, item.below
        else:
            until = None if item.until is None else item.until.timestamp()
            row.work = Work(
                item.event, item.efficiency, item.retracts, until, item.note, item.work_order
            )
        return row

    @property
    def place(self) -> Position:
        return self.offset, self.index

    def to_input(self) -> Input:
        """The input, not validated again: an error would block the partition at this row."""
        item: Input
        if self.work is None:
            item = object.__new__(Reading)
            item.above, item.below = self.above, self.below
            item.values, item.bad = self.values, self.bad
        else:
            item, work = object.__new__(MaintenanceRecord), self.work
            item.event, item.efficiency, item.retracts = work.event, work.efficiency, work.retracts
            item.until = None if work.until is None else datetime.fromtimestamp(work.until, UTC)
            item.note, item.work_order = work.note, work.work_order
        item.asset_id, item.age = self.asset_id, self.age
        item.component, item.entered_by = self.component, self.entered_by
        item.time = None if self.time is None else datetime.fromtimestamp(self.time, UTC)
        return item


class PackedRow(Row, array_like=True, gc=False):
    """A reading whose values are only in `packed`. It never leaves the router."""

    packed: bytes
    """A row of its asset's `Frame`."""


@dataclass(slots=True)
class Bundle:
    """Successive readings of one asset, as a table of little-endian doubles."""

    asset_id: str
    signals: tuple[str, ...]
    packed: bytes
    # For each reading, as in a `Row`.
    sources: list[int]
    offsets: list[int]
    indexes: list[int]

    def __len__(self) -> int:
        return len(self.offsets)

    def readings(self) -> SampleTable:
        table = np.frombuffer(self.packed, "<f8").reshape(len(self), -1)
        return SampleTable(self.asset_id, None, self.signals, table)

    def pop_row(self, readings: SampleTable) -> Row:
        """Take the next reading off what is left of this bundle's `readings`."""
        at, sample = len(self) - len(readings), readings.pop()
        place = self.sources[at], self.offsets[at], self.indexes[at]
        return Row(self.asset_id, sample.time, sample.age, sample.values, (), None, 0, *place)


def bundled(rows: list[Row], frame_of: Callable[[str], Frame]) -> list[Row | Bundle]:
    """One asset's rows, with each long enough run of plain readings as a bundle."""
    if len(rows) == 1 and type(rows[0]) is Row:
        return [rows[0]]
    frame = frame_of(rows[0].asset_id)
    packed = [row.packed if type(row) is PackedRow else _packed(row, frame) for row in rows]
    if all(packed) and len(rows) >= _FEWEST_BUNDLED:
        return [_bundle(rows, packed, frame)]
    items: list[Row | Bundle] = []
    start = 0
    for is_plain, run in groupby(packed, bool):
        stop = start + len([*run])
        if is_plain and stop - start >= _FEWEST_BUNDLED:
            items.append(_bundle(rows[start:stop], packed[start:stop], frame))
        else:
            items += [_unpacked(row, frame) for row in rows[start:stop]]
        start = stop
    return items


def _bundle(rows: list[Row], packed: list[bytes], frame: Frame) -> Bundle:
    return Bundle(
        rows[0].asset_id,
        frame.signals,
        b"".join(packed),
        [row.source for row in rows],
        [row.offset for row in rows],
        [row.index for row in rows],
    )


def _packed(row: Row, frame: Frame) -> bytes:
    """The row's reading, packed; empty unless a `SampleTable` can hold it."""
    is_special = row.work or row.bad or row.above or row.below or row.component or row.entered_by
    if row.time is None or is_special or not frame.suits(row.values):
        return b""
    return frame.pack(row.time, row.age, row.values)


def _unpacked(row: Row, frame: Frame) -> Row:
    if type(row) is not PackedRow:
        return row
    values = named_values(frame.signals, frame.row.unpack(row.packed)[FIRST_SIGNAL:])
    place = row.stamp, row.source, row.offset, row.index
    return Row(row.asset_id, row.time, row.age, values, (), None, *place)


def unbundled(items: Iterable[Row | Bundle]) -> Iterator[Row]:
    for item in items:
        if isinstance(item, Row):
            yield item
            continue
        readings = item.readings()
        while len(readings):
            yield item.pop_row(readings)


def count_inputs(items: Iterable[Row | Bundle]) -> int:
    return sum([1 if isinstance(item, Row) else len(item) for item in items])
