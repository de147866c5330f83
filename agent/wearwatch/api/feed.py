"""Feeds the monitor from columns. The result is the same as giving it each input in turn."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wearwatch.ingest import Inputs
from wearwatch.ingest.files.column_store import READING, WHOLE_ASSET, Integers
from wearwatch.ingest.files.dataset import grouped
from wearwatch.messages import Input
from wearwatch.monitor import Sample, SampleTable

_VALUES_AT_ONCE = 2**21
_FEWEST_ROWS_IN_A_TABLE = 8


class _Run(NamedTuple):
    """Consecutive readings of one part that can go to the monitor as a single table."""

    next_number: int
    numbers: list[int]
    readings: SampleTable


def feed(inputs: Inputs) -> Iterator[tuple[int, Input | Sample | SampleTable]]:
    """Yield (index, input) pairs. The monitor must process each before the next is taken.

    Runs of readings are yielded as tables. The monitor may read ahead in a table, but only over
    readings that raise no event, so events still come in the order of the inputs.
    """
    widest = max(map(len, inputs.signals_by_part.values()), default=0)
    size = _VALUES_AT_ONCE // (widest + 2)
    for start in range(0, len(inputs), size):
        numbers = np.arange(start, min(start + size, len(inputs)))
        runs, singles = _split(inputs, numbers)
        heapq.heapify(runs)
        for number, item in zip(singles.tolist(), inputs.items(singles), strict=True):
            yield from _runs_before(number, runs)
            yield number, item
        yield from _runs_before(len(inputs), runs)


def _runs_before(end: int, runs: list[_Run]) -> Iterator[tuple[int, Sample | SampleTable]]:
    while runs and runs[0].next_number < end:
        number, numbers, readings = heapq.heappop(runs)
        yield number, readings.pop()
        if len(readings):
            yield number, readings
        if len(readings):
            heapq.heappush(runs, _Run(numbers[-len(readings)], numbers, readings))


def _split(inputs: Inputs, numbers: Integers) -> tuple[list[_Run], Integers]:
    """Batch each part's consecutive readings. Also returns the indices of inputs left unbatched."""
    store = inputs.store
    numbers = numbers[np.argsort(inputs.heads(numbers).asset, kind="stable")]
    heads = inputs.heads(numbers)
    is_single = (heads.kind != READING) | np.isnan(heads.time) | inputs.is_irregular[numbers]
    # A reading of the whole asset also goes to its components. To keep it in order with the
    # components' own readings, send it singly.
    is_named = (heads.component != WHOLE_ASSET) & (heads.kind == READING)
    is_single |= ~is_named & np.isin(heads.asset, heads.asset[is_named])
    stretches = np.cumsum(is_single | (np.diff(heads.asset, prepend=-1) != 0))
    keys = np.where(is_single, -1, stretches * len(store.components) + heads.component)
    _, own, counts = np.unique(keys, return_inverse=True, return_counts=True)
    is_single |= counts[own] < _FEWEST_ROWS_IN_A_TABLE

    runs = []
    for rows in grouped(np.flatnonzero(~is_single), keys[~is_single]).values():
        asset = store.assets.names[heads.asset[rows[0]]]
        component = store.components.names[heads.component[rows[0]]] or None
        signals = inputs.signals_by_part[asset, component]
        columns = heads.time[rows], heads.age[rows], inputs.table(numbers[rows], signals)
        readings = SampleTable(asset, component, signals, np.column_stack(columns))
        runs.append(_Run(int(numbers[rows[0]]), numbers[rows].tolist(), readings))
    return runs, np.sort(numbers[is_single])
