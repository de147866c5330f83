"""Puts one asset's inputs in order when they come from several input partitions."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter

from wearwatch.stream.repartition.rows import Row

_stamp = attrgetter("stamp")


def in_order(rows: list[Row]) -> list[Row]:
    """Sort by Kafka timestamp. Ties between partitions are broken by `time`, then by `age`.

    The rows must be given in the order of their sources and offsets.
    """
    if rows[0].source == rows[-1].source:
        return rows
    ordered: list[Row] = []
    for _, group in groupby(sorted(rows, key=_stamp), _stamp):
        tied, previous = [*group], ordered[-1] if ordered else None
        ordered += tied if tied[0].source == tied[-1].source else _merged(tied, previous)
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
    # If the age has dropped, the reading is of a new part, so it must follow the replacement.
    meter = None if previous is None or previous.work else previous.age

    def rank(row: Row) -> tuple[object, ...]:
        age = math.inf if row.age is None else row.age
        return (row.time if timed else 0, age < (meter or 0.0), age, row.work is not None)

    return min(heads, key=rank)
