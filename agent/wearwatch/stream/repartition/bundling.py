"""Turns one asset's inputs, as the router has collected them, into rows and bundles in order."""

from collections.abc import Callable, Iterable
from itertools import groupby
from typing import cast

import numpy as np

from wearwatch.ingest.payloads.frames import ORIGIN, ORIGIN_COLUMNS, Frame
from wearwatch.monitor.sample import TIME
from wearwatch.stream.repartition.ordering import arrival, in_order
from wearwatch.stream.repartition.rows import SOURCE, STAMP, Bundle, Row, unbundled

# Fewer readings than this are quicker to move and to take as rows.
_FEWEST_BUNDLED = 3

Entry = Row | bytes
"""An input, or a reading that has been packed in its asset's `Frame`."""


def origin_of(entry: Entry) -> tuple[int, ...]:
    """Its Kafka timestamp, source, offset and index."""
    return arrival(entry) if isinstance(entry, Row) else tuple(map(int, ORIGIN.unpack_from(entry)))


def bundled(
    asset_id: str, entries: list[Entry], frame_of: Callable[[str], Frame]
) -> Iterable[Row | Bundle]:
    """The entries must be in the order of their sources and offsets."""
    kinds = {*map(type, entries)}
    if kinds == {Row} and len(entries) < _FEWEST_BUNDLED:
        return in_order(cast(list[Row], entries))
    frame = frame_of(asset_id)
    if kinds == {bytes} and (packed := _merged(cast(list[bytes], entries))):
        bundle = Bundle(asset_id, frame.signals, packed)
        return [bundle] if len(entries) >= _FEWEST_BUNDLED else unbundled([bundle])
    rows: list[Row] = []
    for kind, run in groupby(entries, type):
        if kind is bytes:
            rows += unbundled([Bundle(asset_id, frame.signals, b"".join(cast(list[bytes], run)))])
        else:
            rows += cast(Iterable[Row], run)
    return _with_runs_bundled(in_order(rows), frame)


def _merged(packed: list[bytes]) -> bytes | None:
    """The rows in the order that `in_order` gives, or None if sorting alone cannot tell that."""
    joined = b"".join(packed)
    if ORIGIN.unpack_from(packed[0])[SOURCE] == ORIGIN.unpack_from(packed[-1])[SOURCE]:
        return joined
    table = np.frombuffer(joined, "<f8").reshape(len(packed), -1)
    order = np.lexsort((table[:, ORIGIN_COLUMNS + TIME], table[:, STAMP]))
    by_source = order[np.argsort(table[order, SOURCE], kind="stable")]
    keeps_each_partitions_order = np.array_equal(by_source, np.arange(len(order)))
    return table[order].tobytes() if keeps_each_partitions_order else None


def _with_runs_bundled(rows: list[Row], frame: Frame) -> list[Row | Bundle]:
    def is_plain(row: Row) -> bool:
        extra = row.work or row.bad or row.above or row.below or row.component or row.entered_by
        return row.time is not None and not (extra or row.peer) and frame.suits(row.values)

    items: list[Row | Bundle] = []
    for are_plain, group in groupby(rows, is_plain):
        if len(run := [*group]) < _FEWEST_BUNDLED or not are_plain:
            items += run
            continue
        packed = [frame.pack(arrival(row), row.time or 0.0, row.age, row.values) for row in run]
        items.append(Bundle(run[0].asset_id, frame.signals, b"".join(packed)))
    return items
