"""Inputs waiting for the monitor, queued by asset so that a slow asset delays no other."""

import time
from collections import OrderedDict, deque
from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

from wearwatch.messages import Input
from wearwatch.monitor import Sample, SampleTable
from wearwatch.monitor.intake.quiet import FEWEST_ROWS
from wearwatch.stream.repartition.batches import SourcePartition
from wearwatch.stream.repartition.rows import Bundle, OpenBundle, Row, opened

# An asset is slow once its inputs have taken this long. Later batches then do not wait for it.
_SLOW_SECONDS = 0.5


class _Queued(NamedTuple):
    bundle: OpenBundle
    numbers: list[int]
    """For each input partition that the batch lists, its index in `InputQueue._sources`."""


class InputQueue:
    """Keeps each asset's inputs in order. The order between assets does not affect events."""

    def __init__(self) -> None:
        self._queues: OrderedDict[str | None, deque[Row | _Queued]] = OrderedDict()
        self._spent: dict[str | None, float] = {}
        self._sources: list[SourcePartition] = []
        self._given: list[Row | None] = []
        self._size = 0

    def __len__(self) -> int:
        return self._size

    @property
    def is_in_one_line(self) -> bool:
        return None in self._queues

    @property
    def holds_only_slow_assets(self) -> bool:
        return all(self._spent.get(asset, 0.0) > _SLOW_SECONDS for asset in self._queues)

    def add(
        self, sources: Sequence[SourcePartition], items: Sequence[Row | Bundle], one_line: bool
    ) -> None:
        """Queue the items. With `one_line`, all assets share one queue, so nothing is reordered."""
        self._sources += [source for source in sources if source not in self._sources]
        numbers, queues = [*map(self._sources.index, sources)], self._queues
        for item in opened(items):
            asset_id = item.asset_id if isinstance(item, Row) else item.readings.asset_id
            asset = None if one_line else asset_id
            if (queue := queues.get(asset)) is None:
                queue = queues[asset] = deque()
            if isinstance(item, Row):
                item.source = numbers[item.source]
                queue.append(item)
                self._size += 1
            else:
                queue.append(_Queued(item, numbers))
                self._size += len(item.table)

    def next_inputs(
        self, deadline: float, most_assets: int
    ) -> Iterator[Input | Sample | SampleTable]:
        """Yield inputs, one asset after another, until the deadline. Always yields at least one."""
        queues, now = self._queues, time.monotonic()
        self._given = given = []
        for _ in range(min(most_assets, len(queues))):
            asset, queue = queues.popitem(last=False)
            began = now
            while queue:
                head = queue.popleft()
                row = head if isinstance(head, Row) else (yield from self._offer(head, queue))
                if row is not None:
                    given.append(row)
                    self._size -= 1
                    yield row if row.work is None else row.to_input()
                if (now := time.monotonic()) > deadline:
                    break
            spent = self._spent.pop(asset, 0.0) + now - began
            if queue:
                queues[asset], self._spent[asset] = queue, spent
            if now > deadline:
                return

    def origin(self, position: int) -> tuple[SourcePartition, Row]:
        """Look up an input that the last `next_inputs` call yielded, and its Kafka partition."""
        row = self._given[position]
        assert row is not None, "the monitor refuses no table"
        return self._sources[row.source], row

    def _offer(
        self, queued: _Queued, queue: deque[Row | _Queued]
    ) -> Generator[SampleTable, None, Row | None]:
        """Yield an asset's readings as one table, so the monitor can process them in bulk.

        It stops at the first that might raise an event. That reading, if any, is returned.
        """
        bundle, numbers = queued
        rest = bundle.readings
        if (count := len(rest)) >= FEWEST_ROWS:
            self._given.append(None)
            yield rest
            self._size -= count - len(rest)
            if not len(rest):
                return None
        row = bundle.row(-len(rest))
        row.source, rest.table = numbers[row.source], rest.table[1:]
        if len(rest):
            queue.appendleft(queued)
        return row
