"""The routed topic's records: many inputs each, all for the assets of one partition."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple
from zlib import crc32

from msgspec import DecodeError, Struct, msgpack

from wearwatch.ingest.payloads.frames import ORIGIN_COLUMNS, Frame
from wearwatch.stream.errors import StreamError
from wearwatch.stream.repartition.bundling import Entry, bundled
from wearwatch.stream.repartition.rows import STAMP, Bundle, Position, Row, unbundled

# The brokers' default limit for a record is 1 MiB.
MAX_BATCH_BYTES = 1_000_000
# The readings to sample from each `Bundle`, to find the median time at which to split a batch.
_SAMPLED = 4

SourcePartition = tuple[str, int, str]
"""An input topic, its partition, and a generation that changes whenever its offsets restart."""

# The first byte of a batch is its format version. One decoder reads this and all earlier versions.
_VERSION = b"\x04"


class Batch(Struct, array_like=True, gc=False):
    sources: Sequence[SourcePartition] = ()
    spans: dict[int, tuple[Position, Position]] = {}
    """For each index into `sources`, the positions of its first and last input in this batch."""
    rows: Sequence[Row | Bundle] = ()
    republish: bool = False
    """Asks the partition's owner to resend its output, in case a former owner overwrote it."""
    plant: int = 0
    """The `Version.stamp` of the plant file that decoded the rows. The monitor must use it too."""


class StoredBatch(NamedTuple):
    """An encoded batch that the brokers have acknowledged, in the form of a fetched record."""

    value: bytes
    offset: int
    timestamp: int = -1


_encode = msgpack.Encoder(enc_hook=float).encode  # for NumPy's floats
_decode = msgpack.Decoder(Batch).decode

# The MessagePack headers for arrays of 4 and 5 items: a `Batch` without and with `plant`.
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
        # Stop at a damaged batch. Its input offsets are committed, so skipping it would lose data.
        if value[1:2] in _BATCH_HEADERS:
            raise StreamError(f"a batch in the routed topic cannot be read: {error}") from None
        return None


def encode_batches(
    sources: Sequence[SourcePartition],
    assets: Mapping[str, list[Entry]],
    frame_of: Callable[[str], Frame],
    plant: int = 0,
) -> Iterator[bytes | Row]:
    """Encode each asset's entries. A row that is too large for a batch is yielded as it is."""
    items = [item for name, own in assets.items() for item in bundled(name, own, frame_of)]
    encoded = _VERSION + _encode(Batch(sources, _spans(assets), items, plant=plant))
    if len(encoded) <= MAX_BATCH_BYTES:
        yield encoded
    elif halves := _halves(assets):
        for half in halves:
            yield from encode_batches(sources, half, frame_of, plant)
    else:
        # One input is too large. Any other rows are small copies of its values for other assets.
        yield (row := max(unbundled(items), key=lambda row: len(row.values)))
        if peers := {name: own for name, own in assets.items() if name != row.asset_id}:
            yield from encode_batches(sources, peers, frame_of, plant)


def _halves(assets: Mapping[str, list[Entry]]) -> list[dict[str, list[Entry]]]:
    """Split the inputs into an earlier and a later half. Returns [] if there is only one input."""
    entries = [(entry, _origins(entry)) for own in assets.values() for entry in own]
    sample = sorted({each for _, own in entries for each in own[:: 1 + len(own) // _SAMPLED]})
    if len(sample) == 1:
        return []
    # Keep equal timestamps in one half if possible, as `in_order` breaks ties only within a batch.
    middle = sample[len(sample) // 2]
    if sample[0][STAMP] < middle[STAMP]:
        middle = (middle[STAMP],)
    earlier, later = defaultdict[str, list[Entry]](list), defaultdict[str, list[Entry]](list)
    for entry, origins in entries:
        cut = bisect_left(origins, middle)
        if isinstance(entry, Bundle) and 0 < cut < len(origins):
            first, second = entry.split(cut)
            earlier[entry.asset_id].append(first)
            later[entry.asset_id].append(second)
        else:
            (earlier if cut else later)[entry.asset_id].append(entry)
    return [earlier, later]


def _origins(entry: Entry) -> list[tuple[float, ...]]:
    if isinstance(entry, Row):
        return [entry.origin]
    return [*map(tuple, entry.table()[:, :ORIGIN_COLUMNS].tolist())]


def _spans(assets: Mapping[str, list[Entry]]) -> dict[int, tuple[Position, Position]]:
    places: defaultdict[int, list[Position]] = defaultdict(list)
    for entries in assets.values():
        for entry in entries:
            for _, source, offset, index in (
                [entry.origin] if isinstance(entry, Row) else entry.ends()
            ):
                places[source].append((offset, index))
    return {source: (min(own), max(own)) for source, own in places.items()}
