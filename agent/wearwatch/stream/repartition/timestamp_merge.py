"""Merging the input partitions in the order of their Kafka timestamps.

Partitions are fetched in no particular order. The merger sets a watermark at the newest buffered
timestamp, and then the brokers are asked for the end offsets. Records up to the watermark are
released once every partition has been read to that end offset, or to a later timestamp.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from operator import attrgetter
from typing import NamedTuple, Protocol

from wearwatch.stream.kafka.admin import Partition

NO_TIMESTAMP = -1
"""Kafka's value for a missing timestamp. aiokafka gives None for the oldest record format."""

# The most records to buffer, over all partitions. Each partition has room for two fetches, so that
# one can be processed while the other waits for the brokers to report their end offsets.
_MAX_BUFFERED = 80_000
_MIN_QUEUE_LENGTH = 400
_MAX_QUEUE_BYTES = 3 << 20

_offset = attrgetter("offset")


class KafkaRecord(Protocol):
    @property
    def offset(self) -> int: ...
    @property
    def timestamp(self) -> int: ...
    @property
    def value(self) -> bytes | None: ...


class Run(NamedTuple):
    """Consecutive records of one partition."""

    partition: Partition
    records: Sequence[KafkaRecord]
    stamps: Sequence[int]
    """The running maximum of the records' Kafka timestamps."""
    size: int = 0
    """The total size of the records' values, in bytes."""


@dataclass(slots=True)
class _Queue:
    position: int
    """The offset of the next record to be fetched."""
    records: list[KafkaRecord] = field(default_factory=list)
    stamps: list[int] = field(default_factory=list)
    sizes: list[int] = field(default_factory=list)
    size: int = 0

    def add(self, records: Sequence[KafkaRecord]) -> None:
        sizes = [len(record.value or b"") for record in records]
        self.stamps[-1:] = _running_maximum(self.stamps[-1:], records)
        self.records += records
        self.sizes += sizes
        self.size += sum(sizes)

    def room(self, sharers: int) -> int:
        share = max(_MAX_BUFFERED // sharers, _MIN_QUEUE_LENGTH)
        free = 0 if self.size >= _MAX_QUEUE_BYTES else max(0, share - len(self.records))
        return min(free, share // 2)

    def complete_to(self, is_full: bool) -> float:
        """The timestamp up to which this partition's records have all been fetched. A full queue of
        equal timestamps counts as complete, or the merge would wait for ever."""
        if not self.stamps:
            return -math.inf
        is_full_of_ties = is_full and self.stamps[0] == self.stamps[-1]
        return self.stamps[-1] if is_full_of_ties else self.stamps[-1] - 1

    def pop(self, partition: Partition, count: int) -> Run:
        run = Run(partition, self.records[:count], self.stamps[:count], sum(self.sizes[:count]))
        del self.records[:count], self.stamps[:count], self.sizes[:count]
        self.size -= run.size
        if self.stamps and self.stamps[0] != self.records[0].timestamp:
            # Recompute the running maximum, in case a removed record was dated in the future.
            self.stamps = _running_maximum([], self.records)
        return run


def _running_maximum(earlier: list[int], records: Sequence[KafkaRecord]) -> list[int]:
    stamps = earlier + [
        NO_TIMESTAMP if (stamp := record.timestamp) is None else stamp for record in records
    ]
    return stamps if stamps == sorted(stamps) else [*accumulate(stamps, max)]


class Merger:
    def __init__(self, positions: Mapping[Partition, int]) -> None:
        self._queues = {partition: _Queue(position) for partition, position in positions.items()}
        self._watermark: int | None = None
        self._ends: Mapping[Partition, int] | None = None

    @property
    def holding(self) -> bool:
        return any(queue.records for queue in self._queues.values())

    @property
    def needs_ends(self) -> bool:
        return self._watermark is not None and self._ends is None

    def room(self) -> dict[Partition, int]:
        """How many more records to fetch from each partition whose queue is not full."""
        busy = sum(bool(queue.records) for queue in self._queues.values())
        rooms = {
            # Idle partitions, such as those of maintenance records, leave buffer space to the rest.
            partition: queue.room(busy if queue.records else len(self._queues))
            for partition, queue in self._queues.items()
        }
        return {partition: room for partition, room in rooms.items() if room}

    def fetched_to(self, partition: Partition) -> int:
        return self._queues[partition].position

    def released_to(self, partition: Partition) -> int:
        queue = self._queues[partition]
        return queue.records[0].offset if queue.records else queue.position

    def add(self, partition: Partition, records: Sequence[KafkaRecord], position: int) -> None:
        queue = self._queues[partition]
        queue.add(records)
        queue.position = position

    def set_watermark(self) -> bool:
        """Set the watermark and return True, unless it is already set or nothing is buffered."""
        if self._watermark is not None or not self.holding:
            return False
        self._watermark = max(queue.stamps[-1] for queue in self._queues.values() if queue.stamps)
        return True

    def learn_ends(self, ends: Mapping[Partition, int]) -> None:
        """Record the partitions' end offsets, which must be queried after the watermark was set."""
        self._ends = ends

    def release(self) -> list[Run]:
        if self._watermark is None or self._ends is None:
            return []
        ends, room = self._ends, self.room()
        unread = [
            queue.complete_to(is_full=partition not in room)
            for partition, queue in self._queues.items()
            if queue.position < ends.get(partition, 0)
        ]
        limit = min([self._watermark, *unread])
        if limit == self._watermark:
            self._watermark = self._ends = None

        runs = []
        for partition, queue in self._queues.items():
            before_end = bisect_left(queue.records, ends.get(partition, 0), key=_offset)
            if count := min(bisect_right(queue.stamps, limit), before_end):
                runs.append(queue.pop(partition, count))
        return runs
