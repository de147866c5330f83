"""The routed topic's records: many inputs each, all for the assets of one partition."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple
from zlib import crc32

from msgspec import DecodeError, Struct, msgpack

from wearwatch.ingest.payloads.frames import Frame
from wearwatch.stream.errors import StreamError
from wearwatch.stream.repartition.ordering import arrival, in_order
from wearwatch.stream.repartition.rows import Bundle, Position, Row, bundled

MAX_BATCH_BYTES = 800_000

SourcePartition = tuple[str, int, str]
"""An input topic, its partition, and a generation that changes whenever its offsets restart."""

# Earlier versions only lack bundles and have shorter rows, so one decoder reads them all.
_VERSION = b"\x04"


class Batch(Struct, array_like=True, gc=False):
    sources: Sequence[SourcePartition] = ()
    spans: dict[int, tuple[Position, Position]] = {}
    """The first and the last place in this batch, by source."""
    rows: Sequence[Row | Bundle] = ()
    republish: bool = False
    """Asks the owner to write everything again, as a former owner may have written late."""
    plant: int = 0
    """The stamp of the version of the plant file that decoded the rows, and is to judge them."""


class StoredBatch(NamedTuple):
    """An encoded batch that the brokers have acknowledged, in the form of a fetched record."""

    value: bytes
    offset: int
    timestamp: int = -1


_encode = msgpack.Encoder(enc_hook=float).encode  # for NumPy's floats
_decode = msgpack.Decoder(Batch).decode

# MessagePack's first byte for an array with a batch's fields, without and with `plant`.
_BATCH_HEADERS = (b"\x94", b"\x95")

REPUBLISH = _VERSION + _encode(Batch(republish=True))


def plant_marker(stamp: int) -> bytes:
    return _VERSION + _encode(Batch(plant=stamp))


def partition_of(asset_id: str, partitions: int) -> int:
    """The asset's routed partition. The hash must never change: it locates stored states."""
    return crc32(asset_id.encode()) % partitions


def decode_batch(value: bytes | None) -> Batch | None:
    """The batch, or None for a record that no wearwatch wrote."""
    if not value:
        return None
    if _VERSION < value[:1] < b"\x09":
        raise StreamError("the routed topic holds records of a newer wearwatch; upgrade this one")
    if not b"\x01" <= value[:1] <= _VERSION:
        return None
    try:
        return _decode(memoryview(value)[1:])
    except DecodeError as error:
        # A real batch's input offsets are already committed, so skipping it would lose data.
        if value[1:2] in _BATCH_HEADERS:
            raise StreamError(f"a batch in the routed topic cannot be read: {error}") from None
        return None


def encode_batches(
    sources: Sequence[SourcePartition],
    assets: list[list[Row]],
    frame_of: Callable[[str], Frame],
    plant: int = 0,
) -> Iterator[bytes | Row]:
    """Encode each asset's rows, which are in the order of their sources and offsets.

    A row that is too large for a batch is yielded as it is.
    """
    items = [item for rows in assets for item in bundled(in_order(rows), frame_of)]
    encoded = _VERSION + _encode(Batch(sources, _spans(assets), items, plant=plant))
    if len(encoded) <= MAX_BATCH_BYTES:
        yield encoded
        return
    rows = sorted(chain.from_iterable(assets), key=arrival)
    if len(rows) == 1:
        yield rows[0]
        return
    # Rows with one timestamp stay together if they can, as their order is yet to be decided.
    half = len(rows) // 2
    half = bisect_left(rows, rows[half].stamp, key=lambda row: row.stamp) or half
    for some in (rows[:half], rows[half:]):
        by_asset: defaultdict[str, list[Row]] = defaultdict(list)
        for row in sorted(some, key=lambda row: row.source):
            by_asset[row.asset_id].append(row)
        yield from encode_batches(sources, [*by_asset.values()], frame_of, plant)


def _spans(assets: list[list[Row]]) -> dict[int, tuple[Position, Position]]:
    places: defaultdict[int, list[Position]] = defaultdict(list)
    for rows in assets:
        for row in (rows[0], rows[-1]) if rows[0].source == rows[-1].source else rows:
            places[row.source].append((row.offset, row.index))
    return {source: (min(own), max(own)) for source, own in places.items()}
