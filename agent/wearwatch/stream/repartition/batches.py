"""The routed topic's records: many inputs each, all for the assets of one partition."""

import math
from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from operator import attrgetter
from typing import NamedTuple, Self
from zlib import crc32

from msgspec import DecodeError, Struct, msgpack

from wearwatch.messages import Input, MaintenanceEvent, MaintenanceRecord, Reading
from wearwatch.messages.inputs import Retractable
from wearwatch.monitor import Sample
from wearwatch.stream.errors import StreamError

MAX_BATCH_BYTES = 800_000

SourcePartition = tuple[str, int, str]
"""An input topic, its partition, and a generation that changes whenever its offsets restart."""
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


# Earlier versions differ only in that their rows end sooner, so one decoder reads them all.
_VERSION = b"\x03"
_stamp, _source = attrgetter("stamp"), attrgetter("source")
arrival = attrgetter("stamp", "source", "offset", "index")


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


class Batch(Struct, array_like=True, gc=False):
    sources: Sequence[SourcePartition] = ()
    spans: dict[int, tuple[Position, Position]] = {}
    """The first and the last place in this batch, by source."""
    rows: Sequence[Row] = ()
    republish: bool = False
    """Asks the owner to write everything again, as a former owner may have written late."""
    plant: int = 0
    """The stamp of the version of the plant file that decoded the rows, and is to judge them."""


class StoredBatch(NamedTuple):
    """An encoded batch that the brokers have acknowledged, in the form of a fetched record."""

    value: bytes
    offset: int
    timestamp: int = -1


_encode = msgpack.Encoder(enc_hook=float).encode  # for NumPy's floats
_decode = msgpack.Decoder(Batch).decode

# MessagePack's first byte for an array with a batch's fields, without and with `plant`.
_BATCH_HEADERS = (b"\x94", b"\x95")

REPUBLISH = _VERSION + _encode(Batch(republish=True))


def plant_marker(stamp: int) -> bytes:
    return _VERSION + _encode(Batch(plant=stamp))


def partition_of(asset_id: str, partitions: int) -> int:
    """The asset's routed partition. The hash must never change: it locates stored states."""
    return crc32(asset_id.encode()) % partitions


def decode_batch(value: bytes | None) -> Batch | None:
    """The batch, or None for a record that no wearwatch wrote."""
    if not value:
        return None
    if _VERSION < value[:1] < b"\x09":
        raise StreamError("the routed topic holds records of a newer wearwatch; upgrade this one")
    if not b"\x01" <= value[:1] <= _VERSION:
        return None
    try:
        return _decode(memoryview(value)[1:])
    except DecodeError as error:
        # A real batch's input offsets are already committed, so skipping it would lose data.
        if value[1:2] in _BATCH_HEADERS:
            raise StreamError(f"a batch in the routed topic cannot be read: {error}") from None
        return None


def encode_batches(
    sources: Sequence[SourcePartition], rows: list[Row], scattered: bool, plant: int = 0
) -> Iterator[bytes | Row]:
    """Encode the rows as batches. A row that is too large for a batch is yielded as it is.

    `scattered` means that an asset has rows from several partitions; the rows must then be sorted.
    """
    numbers = [*map(_source, rows)]
    last = dict(zip(numbers, rows, strict=True))
    spans = {n: (rows[numbers.index(n)].place, row.place) for n, row in last.items()}
    ordered = break_ties(rows) if scattered else rows
    encoded = _VERSION + _encode(Batch(sources, spans, ordered, plant=plant))
    if len(encoded) <= MAX_BATCH_BYTES:
        yield encoded
    elif len(rows) == 1:
        yield rows[0]
    else:
        half = len(rows) // 2
        half = bisect_left(rows, rows[half].stamp, key=_stamp) or half
        yield from encode_batches(sources, rows[:half], scattered, plant)
        yield from encode_batches(sources, rows[half:], scattered, plant)


def break_ties(rows: list[Row]) -> list[Row]:
    """Order an asset's rows by `time` or `age` where partitions tie on the Kafka timestamp."""
    by_asset: defaultdict[str, list[Row]] = defaultdict(list)
    for row in rows:
        by_asset[row.asset_id].append(row)
    ordered: list[Row] = []
    for own in by_asset.values():
        start = 0
        while start < len(own):
            stop = start + 1
            while stop < len(own) and own[stop].stamp == own[start].stamp:
                stop += 1
            if own[start].source != own[stop - 1].source:
                own[start:stop] = _merged(own[start:stop], own[start - 1] if start else None)
            start = stop
        ordered += own
    return ordered


def _merged(tied: list[Row], previous: Row | None) -> Iterator[Row]:
    queues: defaultdict[int, deque[Row]] = defaultdict(deque)
    for row in tied:
        queues[row.source].append(row)
    while heads := [queue[0] for queue in queues.values() if queue]:
        previous = _first(heads, previous)
        yield queues[previous.source].popleft()


def _first(heads: list[Row], previous: Row | None) -> Row:
    timed = all(row.time is not None for row in heads)
    # An age lower than the last belongs to the next part, so it sorts after the replacement.
    meter = None if previous is None or previous.work else previous.age

    def rank(row: Row) -> tuple[object, ...]:
        age = math.inf if row.age is None else row.age
        return (row.time if timed else 0, age < (meter or 0.0), age, row.work is not None)

    return min(heads, key=rank)
