"""The order of one asset's inputs, where they come from several partitions."""

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter

from wearwatch.stream.repartition.rows import Row

arrival = attrgetter("stamp", "source", "offset", "index")
_stamp, _time = attrgetter("stamp"), attrgetter("time")


def in_order(rows: list[Row]) -> list[Row]:
    """By Kafka's timestamp, and by `time` or `age` where partitions tie on that.

    The rows must be given in the order of their sources and offsets.
    """
    if rows[0].source == rows[-1].source:
        return rows
    ordered: list[Row] = []
    for _, tied in groupby(sorted(rows, key=_stamp), _stamp):
        ordered += _merged([*tied], ordered[-1] if ordered else None)
    return ordered


def _merged(tied: list[Row], previous: Row | None) -> Iterable[Row]:
    if tied[0].source == tied[-1].source:
        return tied
    queues: defaultdict[int, deque[Row]] = defaultdict(deque)
    for row in tied:
        queues[row.source].append(row)
    if all(row.time is not None and row.age is None and row.work is None for row in tied):
        return heapq.merge(*queues.values(), key=_time)
    return _one_at_a_time(queues, previous)


def _one_at_a_time(queues: dict[int, deque[Row]], previous: Row | None) -> Iterator[Row]:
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
