"""The routed topic's records: many inputs each, all for the assets of one partition."""

import math
from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from datetime import datetime
from operator import itemgetter
from zlib import crc32

from msgspec import DecodeError, Struct, msgpack

from wearwatch.messages import MaintenanceEvent
from wearwatch.stream.errors import StreamError

MAX_BUNDLE_BYTES = 800_000

Source = tuple[str, int, str]
"""An input topic, its partition, and a name that changes whenever its offsets start again."""
Place = tuple[int, int]
"""An offset, and an index among that record's inputs."""
Work = tuple[MaintenanceEvent, float | None]
Row = tuple[
    int,  # Kafka timestamp
    int,  # index into the bundle's sources
    int,  # offset
    int,  # index in the record
    str,  # asset
    datetime | None,
    float | None,  # age
    dict[str, float],
    tuple[str, ...],  # bad signals
    Work | None,  # for a maintenance record
]

_VERSION = b"\x01"
_stamp, _source = itemgetter(0), itemgetter(1)


class Bundle(Struct, array_like=True, gc=False):
    sources: Sequence[Source] = ()
    reached: dict[int, Place] = {}
    """The last place in this bundle, by source."""
    rows: Sequence[Row] = ()
    restate: bool = False
    """A former owner may have written late, so the owner is to write everything again."""


_encode = msgpack.Encoder(enc_hook=float).encode  # for NumPy's floats
_decode = msgpack.Decoder(Bundle).decode

RESTATE = _VERSION + _encode(Bundle(restate=True))


def partition_of(asset_id: str, partitions: int) -> int:
    """This must never change: it says where an asset's state is."""
    return crc32(asset_id.encode()) % partitions


def decode_bundle(value: bytes | None) -> Bundle | None:
    """None for a record that no wearwatch wrote."""
    if not value:
        return None
    if _VERSION < value[:1] < b"\x09":
        raise StreamError("the routed topic holds records of a newer wearwatch; upgrade this one")
    try:
        return _decode(memoryview(value)[1:]) if value.startswith(_VERSION) else None
    except DecodeError:
        return None


def encode_bundles(
    sources: Sequence[Source], rows: list[Row], scattered: bool
) -> Iterator[bytes | Row]:
    """Bundles of these rows, and in its place any row that is too large for one.

    `scattered` rows, of which one asset's come from several partitions, must be sorted.
    """
    last = dict(zip(map(_source, rows), rows, strict=True))
    reached = {source: (row[2], row[3]) for source, row in last.items()}
    encoded = _VERSION + _encode(Bundle(sources, reached, break_ties(rows) if scattered else rows))
    if len(encoded) <= MAX_BUNDLE_BYTES:
        yield encoded
    elif len(rows) == 1:
        yield rows[0]
    else:
        half = len(rows) // 2
        half = bisect_left(rows, rows[half][0], key=_stamp) or half
        yield from encode_bundles(sources, rows[:half], scattered)
        yield from encode_bundles(sources, rows[half:], scattered)


def break_ties(rows: list[Row]) -> list[Row]:
    """Order by their own clock an asset's inputs of one millisecond and several partitions."""
    by_asset: defaultdict[str, list[Row]] = defaultdict(list)
    for row in rows:
        by_asset[row[4]].append(row)
    ordered: list[Row] = []
    for own in by_asset.values():
        start = 0
        while start < len(own):
            stop = start + 1
            while stop < len(own) and own[stop][0] == own[start][0]:
                stop += 1
            if own[start][1] != own[stop - 1][1]:
                own[start:stop] = _merged(own[start:stop], own[start - 1] if start else None)
            start = stop
        ordered += own
    return ordered


def _merged(tied: list[Row], previous: Row | None) -> Iterator[Row]:
    queues: defaultdict[int, deque[Row]] = defaultdict(deque)
    for row in tied:
        queues[row[1]].append(row)
    while heads := [queue[0] for queue in queues.values() if queue]:
        previous = _first(heads, previous)
        yield queues[previous[1]].popleft()


def _first(heads: list[Row], previous: Row | None) -> Row:
    timed = all(row[5] is not None for row in heads)
    # A meter that falls belongs to the next part, and so comes after the record that explains it.
    meter = -math.inf if previous is None or previous[9] or previous[6] is None else previous[6]

    def rank(row: Row) -> tuple[object, ...]:
        age = math.inf if row[6] is None else row[6]
        return (row[5] if timed else 0, age < meter, age, row[9] is not None)

    return min(heads, key=rank)
