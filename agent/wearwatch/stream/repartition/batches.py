"""The routed topic's records: many inputs each, all for the assets of one partition."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import compress
from typing import NamedTuple
from zlib import crc32

from msgspec import DecodeError, Struct, msgpack

from wearwatch.ingest.payloads.frames import Frame
from wearwatch.stream.errors import StreamError
from wearwatch.stream.repartition.bundling import Entry, bundled, origin_of
from wearwatch.stream.repartition.rows import SOURCE, Bundle, Position, Row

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
    assets: Mapping[str, list[Entry]],
    frame_of: Callable[[str], Frame],
    plant: int = 0,
) -> Iterator[bytes | Row]:
    """Encode each asset's entries, which are in the order of their sources and offsets.

    A row that is too large for a batch is yielded as it is.
    """
    items = [item for name, own in assets.items() for item in bundled(name, own, frame_of)]
    encoded = _VERSION + _encode(Batch(sources, _spans(assets), items, plant=plant))
    if len(encoded) <= MAX_BATCH_BYTES:
        yield encoded
    elif len(items) == 1 and isinstance(items[0], Row):
        yield items[0]
    else:
        for half in _halves(assets):
            yield from encode_batches(sources, half, frame_of, plant)


def _halves(assets: Mapping[str, list[Entry]]) -> Iterator[Mapping[str, list[Entry]]]:
    """The earlier entries and the later ones. An owner takes each source's offsets in order."""
    origins = {name: [*map(origin_of, own)] for name, own in assets.items()}
    ordered = sorted(origin for own in origins.values() for origin in own)
    # Entries with one timestamp stay together if they can, as their order is yet to be decided.
    half = len(ordered) // 2
    middle = ordered[bisect_left(ordered, ordered[half][:1]) or half]
    for is_later in (False, True):
        chosen = {
            name: [*compress(own, [(origin >= middle) is is_later for origin in origins[name]])]
            for name, own in assets.items()
        }
        yield {name: own for name, own in chosen.items() if own}


def _spans(assets: Mapping[str, list[Entry]]) -> dict[int, tuple[Position, Position]]:
    places: defaultdict[int, list[Position]] = defaultdict(list)
    for entries in assets.values():
        for _, source, offset, index in _ends_of_each_source(entries, 0, len(entries) - 1):
            places[source].append((offset, index))
    return {source: (min(own), max(own)) for source, own in places.items()}


def _ends_of_each_source(entries: list[Entry], first: int, last: int) -> list[tuple[int, ...]]:
    """The origins of each source's first and last entry in this range, and perhaps of others."""
    ends = [origin_of(entries[at]) for at in {first, last}]
    if last - first < 2 or ends[0][SOURCE] == ends[-1][SOURCE]:
        return ends
    middle = (first + last) // 2
    return _ends_of_each_source(entries, first, middle) + _ends_of_each_source(
        entries, middle, last
    )
