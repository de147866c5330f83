"""The journal: a part's recent intervals in order, and snapshots of its condition among them.

Intervals are kept in blocks. All but the newest are compressed and immutable, so the cost of an
input does not grow with the journal. After an edit, the condition is rebuilt (*folded*) by
replaying the intervals from the last snapshot before that edit.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from operator import attrgetter

from cramjam import zstd
from msgspec import Struct, field, msgpack
from msgspec.structs import replace

from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.journal.entries import Interval
from wearwatch.monitor.journal.summary import compact, joined

LATE_SECONDS = 7 * 86_400.0
"""Input may be this late and still be put in its place."""

_BLOCK_INTERVALS = 8
# To save space, an interval's readings are reduced to a summary if they hold more numbers than
# this. The first limit applies when it closes, and the second when its block is compressed.
_RAW_WHEN_CLOSED, _RAW_WHEN_PACKED = 44, 18
# Snapshots are thinned until they take at most this share of the space that the intervals take.
_SNAPSHOT_SHARE = 0.25
_LEAST_SNAPSHOT_SPACING = 64
_MOST_BYTES_PER_SIGNAL, _LEAST_SIGNALS = 10_000, 8

_key = attrgetter("era", "start")
_position = attrgetter("position")
_decode = msgpack.Decoder(list[Interval]).decode

Place = tuple[int, int]
"""The index of a block, and of an interval within it."""


def compressed(encoded: bytes) -> bytes:
    return bytes(zstd.compress(encoded, 1))


class Block(Struct, array_like=True, frozen=True, gc=False):
    era: int
    start: float
    snapshot: bytes = b""
    """The part's `Condition` before this block, compressed. Optional, except in the first block."""
    packed: bytes = b""
    count: int = 0
    """The number of intervals in `packed`."""
    unpacked: list[Interval] | None = None

    def read(self) -> list[Interval]:
        return _decode(zstd.decompress(self.packed)) if self.unpacked is None else self.unpacked

    def condition(self) -> bytes:
        return bytes(zstd.decompress(self.snapshot))

    def packing(self, intervals: list[Interval]) -> "Block":
        packed = compressed(msgpack.encode(intervals))
        return Block(self.era, self.start, self.snapshot, packed, len(intervals))


class Journal(Struct, array_like=True, gc=False):
    blocks: list[Block]
    timed: bool = False
    """Whether entries are now ordered by time. If not, they are ordered by meter value."""
    era: int = 0
    newest: float = -math.inf
    """The latest time or meter value in the present era. A maintenance record that is dated
    slightly ahead of the readings does not advance it."""
    floor: tuple[int, float] = (0, -math.inf)
    """Where the journal begins, as (era, position). Older intervals have been dropped."""
    edited: Place | None = None
    """The first interval that has changed since the condition was last brought up to date."""
    last_folded: Place = (0, -1)
    before_last: bytes = b""
    """The part's `Condition` just before the last interval that was applied (`last_folded`). Most
    new input joins that interval, so a replay usually starts here."""
    is_tidy: bool = True
    buffer: bytearray = field(default_factory=bytearray)
    """The newest readings that can raise no event, packed as `buffer.py` describes."""

    @classmethod
    def starting_from(cls, snapshot: bytes) -> "Journal":
        return cls([Block(0, -math.inf, compressed(snapshot), unpacked=[])])

    def __iter__(self) -> Iterator[Interval]:
        for block in self.blocks:
            yield from block.read()

    @property
    def last_interval(self) -> Interval:
        return self.unpack(len(self.blocks) - 1)[-1]

    @property
    def last_place(self) -> Place:
        block = self.blocks[-1]
        return len(self.blocks) - 1, (block.count or len(block.read())) - 1

    def backwards(self) -> Iterator[Interval]:
        for block in reversed(self.blocks):
            yield from reversed(block.read())

    def unpack(self, number: int) -> list[Interval]:
        """Decompress a block so that it can be edited, and return its intervals."""
        block = self.blocks[number]
        if block.unpacked is not None:
            return block.unpacked
        intervals, self.is_tidy = block.read(), False
        self.blocks[number] = Block(block.era, block.start, block.snapshot, unpacked=intervals)
        return intervals

    def begin_era(self, timed: bool) -> None:
        self.era, self.timed, self.newest = self.era + 1, timed, -math.inf

    def note_edit(self, place: Place) -> None:
        if self.edited is None or place < self.edited:
            self.edited = place

    def find(self, era: int, position: float) -> tuple[Place, Interval | None]:
        """The last interval that starts at or before the position, or else None at index -1."""
        number = len(self.blocks) - 1
        intervals = self.blocks[number].unpacked
        if intervals and intervals[-1].start <= position and intervals[-1].era == era:
            return (number, len(intervals) - 1), intervals[-1]
        number = max(bisect_right(self.blocks, (era, position), key=_key) - 1, 0)
        intervals = self.unpack(number)
        index = bisect_right(intervals, (era, position), key=_key) - 1
        return (number, index), intervals[index] if index >= 0 else None

    def interval_at(self, era: int, position: float, width: float) -> tuple[Place, Interval]:
        """Find or create the interval that holds the position. With `width` 0, always create
        one."""
        (number, index), before = self.find(era, position)
        if before is not None and before.era == era and position < before.end and width:
            return (number, index), before
        start, end = position, position
        if width:
            # The 1e-6 stops rounding from moving a boundary value into the interval before.
            aligned = math.floor(position / width + 1e-6) * width
            start, end = min(aligned, position), max(aligned + width, math.nextafter(end, math.inf))
        if before is not None and before.era == era:
            start = max(start, before.end) if before.end <= position else position
        interval, intervals = Interval(era, start, end, []), self.unpack(number)
        if number == len(self.blocks) - 1 and index + 1 == len(intervals) >= _BLOCK_INTERVALS:
            self.blocks.append(Block(era, start, unpacked=[interval]))
            return (number + 1, 0), interval
        intervals.insert(index + 1, interval)
        if (before is not None and before.averaged) or len(intervals) in (2, 2 * _BLOCK_INTERVALS):
            self.is_tidy = False
        return (number, index + 1), interval

    def remove(self, number: int, indices: slice) -> list[Interval]:
        intervals = self.unpack(number)
        removed = intervals[indices]
        del intervals[indices]
        if number and intervals:
            era, start = _key(intervals[0])
            self.blocks[number] = replace(self.blocks[number], era=era, start=start)
        elif number:
            del self.blocks[number]
        self.rewind_to(max(number - 1, 0))
        self._find_newest()
        return removed

    def remove_from(self, era: int, position: float) -> list[Interval]:
        """Remove and return the intervals that end after the position."""
        removed: list[Interval] = []
        for number in reversed(range(len(self.blocks))):
            intervals = self.unpack(number)
            kept = sum((each.era, each.end) <= (era, position) for each in intervals)
            removed[:0] = self.remove(number, slice(kept, None))
            if kept:
                break
        return removed

    def restore(self, intervals: list[Interval], rules: CompiledType) -> None:
        """Put removed intervals back into the present era, merging them with any that have arrived
        since."""
        for old in intervals:
            position = min(last_position(old), math.nextafter(old.end, old.start))
            width = rules.interval_seconds if self.timed else rules.interval_age
            place, new = self.interval_at(self.era, position, width if old.end > old.start else 0.0)
            new.readings = sorted([*old.readings, *new.readings], key=_position)
            new.records = tuple(sorted([*old.records, *new.records], key=_position))
            new.summary = joined(old.summary, new.summary)
            self.note_edit(place)
        self._find_newest()

    def _find_newest(self) -> None:
        last = next(self.backwards(), None)
        self.newest = last_position(last) if last and last.era == self.era else -math.inf

    def rewind_to(self, number: int) -> None:
        """Make the next replay start from a snapshot at or before block `number`."""
        self.note_edit((number, 0))
        self.before_last, self.last_folded = b"", (len(self.blocks), 0)

    def replace_base(self, snapshot: bytes) -> None:
        self.blocks[0] = replace(self.blocks[0], snapshot=compressed(snapshot))
        self.rewind_to(0)

    def tidy(self, rules: CompiledType) -> list[Interval]:
        """Compress the older blocks, and drop and return the expired intervals."""
        last, blocks = self.unpack(len(self.blocks) - 1), []
        if len(last) >= 2 * _BLOCK_INTERVALS:
            # The last block is too long, so split it. This happens when a record is dated ahead of
            # the readings, which are then inserted before it.
            self.blocks[-1] = replace(self.blocks[-1], unpacked=last[:-_BLOCK_INTERVALS])
            last = last[-_BLOCK_INTERVALS:]
            self.blocks.append(Block(*_key(last[0]), unpacked=last))
        # Leave the newest blocks uncompressed, so that slightly late input is cheap to add.
        unpacked_from = len(self.blocks) - (1 if len(last) > 1 else 2)
        for number, block in enumerate(self.blocks):
            if block.unpacked is not None and number < unpacked_from:
                blocks += _packed(block, block.unpacked, rules)
            else:
                blocks.append(block)
        for interval in last[-2:-1]:
            _compact_if_above(_RAW_WHEN_CLOSED, interval, rules)
        self.blocks, self.is_tidy = blocks, True
        self._thin_snapshots()
        dropped = self._drop_oldest(rules)
        self.last_folded = len(self.blocks) - 1, len(last) - 1
        return dropped

    def _thin_snapshots(self) -> None:
        size = count = 0
        for number, block in enumerate(self.blocks[:-1]):
            if block.unpacked is not None:
                break
            if block.snapshot and number:
                if count < _LEAST_SNAPSHOT_SPACING or size * _SNAPSHOT_SHARE < len(block.snapshot):
                    self.blocks[number] = replace(block, snapshot=b"")
                else:
                    size = count = 0
            size, count = size + len(block.packed), count + block.count

    def _drop_oldest(self, rules: CompiledType) -> list[Interval]:
        """Drop the oldest blocks, up to the next snapshot, if they are too old to receive late
        input or if the journal is too big."""
        blocks = self.blocks
        cut = next((n for n, block in enumerate(blocks) if n and block.snapshot), None)
        if cut is None or blocks[cut].unpacked is not None:
            return []
        if sum(block.count or len(block.read()) for block in blocks[cut:]) <= rules.type.window:
            return []
        recent = blocks[cut].era == self.era and blocks[cut].start > self.newest - LATE_SECONDS
        room = _MOST_BYTES_PER_SIGNAL * max(len(rules.signals), _LEAST_SIGNALS)
        if self.timed and recent and sum(len(block.packed) for block in blocks) <= room:
            return []
        dropped = [interval for block in blocks[:cut] for interval in block.read()]
        if dropped:
            self.floor = max(self.floor, (dropped[-1].era, dropped[-1].end))
        self.blocks = [replace(blocks[cut], era=0, start=-math.inf), *blocks[cut + 1 :]]
        return dropped + self._drop_oldest(rules)


def last_position(interval: Interval) -> float:
    positions = [*map(_position, (*interval.readings, *interval.records))]
    return float(max([*positions, interval.summary.last if interval.summary else interval.start]))


def _packed(block: Block, intervals: list[Interval], rules: CompiledType) -> list[Block]:
    """The block, compressed. It is split if a backfill has made it long."""
    for interval in intervals:
        _compact_if_above(_RAW_WHEN_PACKED, interval, rules)
    if len(intervals) < 2 * _BLOCK_INTERVALS:
        return [block.packing(intervals)]
    pieces = [
        intervals[n : n + _BLOCK_INTERVALS] for n in range(0, len(intervals), _BLOCK_INTERVALS)
    ]
    later = [Block(*_key(piece[0])).packing(piece) for piece in pieces[1:]]
    return [block.packing(pieces[0]), *later]


def _compact_if_above(most: int, interval: Interval, rules: CompiledType) -> None:
    if interval.averaged and (
        interval.summary or sum(1 + len(reading.values) for reading in interval.readings) > most
    ):
        compact(interval, rules)
