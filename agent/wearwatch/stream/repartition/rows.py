"""Inputs as the routed topic stores them, each with its original partition and offset."""

import math
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import groupby
from operator import attrgetter
from typing import Self

from msgspec import Struct

from wearwatch.ingest.payloads.frames import ORIGIN_COLUMNS, mask_size, pack, unpack
from wearwatch.messages import Input, MaintenanceEvent, MaintenanceRecord, Reading
from wearwatch.messages.inputs import Retractable
from wearwatch.monitor import Sample, SampleTable
from wearwatch.monitor.sample import Table, named_values

STAMP, SOURCE = 0, 1
"""The columns of a bundle's table that hold the Kafka timestamp and the source number."""
_ORIGIN = struct.Struct(f"<{ORIGIN_COLUMNS}d")

Origin = tuple[int, int, int, int]
"""Where an input came from: the `stamp`, `source`, `offset` and `index` of its `Row`."""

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
    """An input and its Kafka origin. It extends `Sample`, so the monitor can use it directly."""

    work: Work | None
    """None for a reading."""
    stamp: int
    """Kafka's timestamp."""
    source: int
    """The input partition that the row came from, as an index into `Batch.sources`."""
    offset: int
    index: int
    """A Kafka record can hold several inputs. This is the input's position among them."""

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
    def origin(self) -> Origin:
        return self.stamp, self.source, self.offset, self.index

    @property
    def place(self) -> Position:
        return self.offset, self.index

    def to_input(self) -> Input:
        """Rebuild the input without validation, since an error would block the partition."""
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
    """Successive readings of one asset, packed into bytes. `frames.py` describes the layout."""

    asset_id: str
    signals: tuple[str, ...]
    masks: bytes
    doubles: bytes

    @classmethod
    def of(cls, asset_id: str, signals: tuple[str, ...], table: Table) -> Self:
        return cls(asset_id, signals, *pack(table))

    def __len__(self) -> int:
        return len(self.masks) // mask_size(self.signals)

    def table(self) -> Table:
        return unpack(self.masks, self.doubles, self.signals)

    def split(self, count: int) -> tuple[Self, Self]:
        """The first `count` readings, and the rest."""
        masks = self.masks[: count * mask_size(self.signals)]
        size = 8 * int.from_bytes(masks).bit_count()
        first = replace(self, masks=masks, doubles=self.doubles[:size])
        return first, replace(self, masks=self.masks[len(masks) :], doubles=self.doubles[size:])

    def ends(self) -> tuple[Origin, Origin]:
        """Where in Kafka the first and the last reading came from."""
        last_size = 8 * int.from_bytes(self.masks[-mask_size(self.signals) :]).bit_count()
        return self._origin_at(0), self._origin_at(len(self.doubles) - last_size)

    def _origin_at(self, byte: int) -> Origin:
        stamp, source, offset, index = _ORIGIN.unpack_from(self.doubles, byte)
        return int(stamp), int(source), int(offset), int(index)


@dataclass(slots=True)
class OpenBundle:
    table: Table
    """A row for each reading: its origin (see `Origin`), time, age and signal values."""
    readings: SampleTable
    """The time, age and signal columns. The monitor removes each row as it processes it."""

    def row(self, number: int) -> Row:
        stamp, source, offset, index, time, age, *values = self.table[number].tolist()
        origin = int(stamp), int(source), int(offset), int(index)
        named, meter = named_values(self.readings.signals, values), None if math.isnan(age) else age
        return Row(self.readings.asset_id, time, meter, named, (), None, *origin)


def _open_bundles(bundles: Iterable[Bundle]) -> Iterator[OpenBundle]:
    """Unpack adjacent bundles together, since each call to numpy has a high fixed cost."""
    for signals, group in groupby(bundles, attrgetter("signals")):
        alike, start = [*group], 0
        masks, doubles = [each.masks for each in alike], [each.doubles for each in alike]
        table = unpack(b"".join(masks), b"".join(doubles), signals)
        for bundle in alike:
            own = table[start : start + len(bundle)]
            start += len(own)
            readings = SampleTable(bundle.asset_id, None, signals, own[:, ORIGIN_COLUMNS:])
            yield OpenBundle(own, readings)


def opened(items: Sequence[Row | Bundle]) -> Iterator[Row | OpenBundle]:
    bundles = _open_bundles([item for item in items if isinstance(item, Bundle)])
    return (next(bundles) if isinstance(item, Bundle) else item for item in items)


def unbundled(items: Sequence[Row | Bundle]) -> Iterator[Row]:
    for item in opened(items):
        yield from [item] if isinstance(item, Row) else map(item.row, range(len(item.table)))


def count_inputs(items: Iterable[Row | Bundle]) -> int:
    return sum([1 if isinstance(item, Row) else len(item) for item in items])
