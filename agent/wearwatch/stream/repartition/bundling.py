"""Puts one asset's inputs in order, and packs each run of plain readings into a `Bundle`."""

from collections.abc import Callable
from itertools import groupby
from operator import attrgetter

import numpy as np

from wearwatch.ingest.payloads.frames import ORIGIN_COLUMNS, Frame
from wearwatch.monitor.sample import TIME, Table
from wearwatch.stream.repartition.ordering import in_order
from wearwatch.stream.repartition.rows import SOURCE, STAMP, Bundle, Row, unbundled

# Fewer rows than this are not worth packing.
_FEWEST_BUNDLED = 3

Entry = Row | Bundle
"""One input, or a bundle of readings that all came from the same input partition."""

_place_in_input = attrgetter("source", "offset", "index")


def bundled(asset_id: str, entries: list[Entry], frame_of: Callable[[str], Frame]) -> list[Entry]:
    if len(entries) == 1:
        return entries
    frame = frame_of(asset_id)
    bundles = [entry for entry in entries if isinstance(entry, Bundle)]
    if len(bundles) == len(entries) and (table := _merged(bundles)) is not None:
        return [Bundle.of(asset_id, frame.signals, table)]
    return _with_runs_bundled(in_order(sorted(unbundled(entries), key=_place_in_input)), frame)


def _merged(bundles: list[Bundle]) -> Table | None:
    """Sort the readings by Kafka timestamp, then time. None if that would reorder a partition."""
    table = np.concatenate([bundle.table() for bundle in bundles])
    order = np.lexsort((table[:, ORIGIN_COLUMNS + TIME], table[:, STAMP]))
    by_source = order[np.argsort(table[order, SOURCE], kind="stable")]
    keeps_each_partitions_order = np.array_equal(by_source, np.arange(len(order)))
    return table[order] if keeps_each_partitions_order else None


def _with_runs_bundled(rows: list[Row], frame: Frame) -> list[Entry]:
    def is_plain(row: Row) -> bool:
        extra = row.work or row.bad or row.above or row.below or row.component or row.entered_by
        return row.time is not None and not (extra or row.peer) and frame.suits(row.values)

    items: list[Entry] = []
    for are_plain, group in groupby(rows, is_plain):
        if len(run := [*group]) < _FEWEST_BUNDLED or not are_plain:
            items += run
            continue
        # numpy turns None into NaN.
        cells = [
            (*row.origin, row.time, row.age, *map(row.values.get, frame.signals)) for row in run
        ]
        items.append(Bundle.of(run[0].asset_id, frame.signals, np.array(cells, float)))
    return items
