"""Inputs as the routed topic holds them, each with its place in an input topic."""

import math
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

import numpy as np
from msgspec import Struct

from wearwatch.ingest.payloads.frames import ORIGIN_COLUMNS
from wearwatch.messages import Input, MaintenanceEvent, MaintenanceRecord, Reading
from wearwatch.messages.inputs import Retractable
from wearwatch.monitor import Sample, SampleTable
from wearwatch.monitor.sample import FIRST_SIGNAL, named_values

STAMP, SOURCE = 0, 1
"""The first columns of a bundle."""

Position = tuple[int, int]
"""An offset, and an index among that record's inputs."""


class Work(Struct, array_like=True, frozen=True, gc=False):
    """The fields that only a maintenance record has."""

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


@dataclass(slots=True)
class Bundle:
    """Successive readings of one asset, as the rows of a `Frame` with these signals."""

    asset_id: str
    signals: tuple[str, ...]
    packed: bytes

    def __len__(self) -> int:
        return len(self.packed) // self._row_size

    def readings(self) -> SampleTable:
        table = np.frombuffer(self.packed, "<f8").reshape(len(self), -1)
        return SampleTable(self.asset_id, None, self.signals, table[:, ORIGIN_COLUMNS:])

    def row(self, number: int) -> Row:
        start, size = number * self._row_size, self._row_size
        stamp, source, offset, index, time, age, *values = struct.unpack_from(
            f"<{size // 8}d", self.packed, start
        )
        origin = int(stamp), int(source), int(offset), int(index)
        named, meter = named_values(self.signals, values), None if math.isnan(age) else age
        return Row(self.asset_id, time, meter, named, (), None, *origin)

    @property
    def _row_size(self) -> int:
        return 8 * (ORIGIN_COLUMNS + FIRST_SIGNAL + len(self.signals))


def unbundled(items: Iterable[Row | Bundle]) -> Iterator[Row]:
    for item in items:
        yield from [item] if isinstance(item, Row) else map(item.row, range(len(item)))


def count_inputs(items: Iterable[Row | Bundle]) -> int:
    return sum([1 if isinstance(item, Row) else len(item) for item in items])
