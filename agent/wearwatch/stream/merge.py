"""Deciding which fetched input may go on, so that nothing overtakes what was published first.

Partitions are fetched in no useful order. So a *cut* is set at the newest timestamp in hand, the
brokers are then asked where each partition ends, and records up to the cut are released only as
far as every partition has been read: to that end, or to a later timestamp.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from operator import attrgetter
from typing import NamedTuple, Protocol

from wearwatch.stream.cluster import Partition

_MOST_HELD = 16_000
_LEAST_ROOM = 200

_offset = attrgetter("offset")
_timestamp = attrgetter("timestamp")


class Record(Protocol):
    @property
    def offset(self) -> int: ...
    @property
    def timestamp(self) -> int: ...
    @property
    def value(self) -> bytes | None: ...


class Run(NamedTuple):
    """Consecutive records of one partition."""

    partition: Partition
    records: Sequence[Record]
    stamps: Sequence[int]
    """Their Kafka timestamps, raised where need be so that they never fall."""


@dataclass(slots=True)
class _Queue:
    position: int
    """Of the next record to be fetched."""
    records: list[Record] = field(default_factory=list)
    stamps: list[int] = field(default_factory=list)


class Merger:
    def __init__(self, positions: Mapping[Partition, int]) -> None:
        self._queues = {partition: _Queue(position) for partition, position in positions.items()}
        self._cut: int | None = None
        self._ends: Mapping[Partition, int] | None = None

    @property
    def holding(self) -> bool:
        return any(queue.records for queue in self._queues.values())

    @property
    def needs_ends(self) -> bool:
        return self._cut is not None and self._ends is None

    def room(self) -> dict[Partition, int]:
        """How many more records to fetch, of the partitions that are not full."""
        share = self._share()
        return {
            partition: share - len(queue.records)
            for partition, queue in self._queues.items()
            if len(queue.records) < share
        }

    def fetched_to(self, partition: Partition) -> int:
        return self._queues[partition].position

    def released_to(self, partition: Partition) -> int:
        queue = self._queues[partition]
        return queue.records[0].offset if queue.records else queue.position

    def add(self, partition: Partition, records: Iterable[Record], position: int) -> None:
        queue = self._queues[partition]
        held = len(queue.records)
        queue.records += records
        stamps = [*queue.stamps[-1:], *map(_timestamp, queue.records[held:])]
        queue.stamps[max(held - 1, 0) :] = _never_falling(stamps)
        queue.position = position

    def cut(self) -> bool:
        """Set a cut, unless one stands or nothing is held."""
        if self._cut is not None or not self.holding:
            return False
        self._cut = max(queue.stamps[-1] for queue in self._queues.values() if queue.stamps)
        return True

    def learn_ends(self, ends: Mapping[Partition, int]) -> None:
        """Where the partitions ended, as asked after the cut was set."""
        self._ends = ends

    def release(self) -> list[Run]:
        if self._cut is None or self._ends is None:
            return []
        ends, frontier = self._ends, math.inf
        for partition, queue in self._queues.items():
            if queue.position < ends.get(partition, 0):
                # A full queue can be read no further, so a tie with it has to be broken here.
                full = len(queue.records) >= self._share() and queue.stamps[0] == queue.stamps[-1]
                frontier = min(
                    frontier, queue.stamps[-1] - (not full) if queue.stamps else -math.inf
                )
        limit = min(self._cut, frontier)
        if limit == self._cut:
            self._cut = self._ends = None

        runs = []
        for partition, queue in self._queues.items():
            before_end = bisect_left(queue.records, ends.get(partition, 0), key=_offset)
            if count := min(bisect_right(queue.stamps, limit), before_end):
                runs.append(Run(partition, queue.records[:count], queue.stamps[:count]))
                del queue.records[:count], queue.stamps[:count]
        return runs

    def _share(self) -> int:
        return max(_MOST_HELD // max(len(self._queues), 1), _LEAST_ROOM)


def _never_falling(stamps: list[int]) -> list[int]:
    return stamps if stamps == sorted(stamps) else list(accumulate(stamps, max))
