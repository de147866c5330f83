"""A partition's checkpoint, as changelog records ("pages") that each hold a range of assets.

A partition's state is a function of the routed offset, and each page records its own offset. Any
mix of old and new pages therefore restores correctly: after an interrupted checkpoint, or a late
write by a former owner, some assets are simply processed again from an earlier offset.

One asset may outgrow a record. Its page is then stored in fragments, under keys that are never used
again, and counts only if they are all there. They are deleted after the next whole checkpoint.
"""

import heapq
import uuid
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, groupby
from operator import attrgetter
from typing import NamedTuple, TypeVar

from msgspec import DecodeError, Struct, msgpack

from wearwatch.messages import split_key
from wearwatch.monitor import AssetState, encode_state
from wearwatch.stream.errors import StreamError
from wearwatch.stream.kafka.admin import is_same_topic
from wearwatch.stream.repartition.batches import SourcePartition
from wearwatch.stream.repartition.rows import Position

MAX_PAGE_BYTES = 400_000
# Brokers refuse a record of over 1 MB, unless they are told otherwise.
FRAGMENT_BYTES = 800_000

_PAGE, _FRAGMENT = b"\x01", b"\x02"
_KEY_PREFIX = b"assets from "

Stored = TypeVar("Stored")


class Progress(Struct, array_like=True, frozen=True):
    partitions: int
    """The number of routed partitions."""
    log: str
    """The routed topic's id."""
    offset: int
    """The offset, in the routed topic, of the next batch to process."""
    last_admitted: tuple[tuple[SourcePartition, Position], ...] = ()
    """The position of the last input accepted from each input partition, to detect repeats."""
    plant: int = 0
    """The `Version.stamp` of the plant file that the states were computed under."""


class Page(Struct, array_like=True):
    progress: Progress
    first: str
    stop: str | None
    """The page holds every asset with `first` ≤ id < `stop`."""
    states: dict[str, bytes]
    """The encoded states by part key. All the components of an asset are in the same page."""

    @property
    def key(self) -> bytes:
        return _KEY_PREFIX + self.first.encode()

    def encode(self) -> bytes:
        return _PAGE + msgpack.encode(self)


class Fragment(Struct, array_like=True):
    page_id: str
    number: int
    count: int
    content: bytes

    @property
    def key(self) -> bytes:
        return f"fragment {self.page_id} {self.number:06d}".encode()


class PageRecords:
    """Turns the pages of one partition into records of the changelog, and back."""

    def __init__(self) -> None:
        self._fragment_keys: list[bytes] = []
        """The keys of the fragments in the changelog, which the next checkpoint will delete."""

    def read(self, stored: Sequence[bytes]) -> Iterator[Page]:
        """Decode the pages, sorted by first asset id. `stored` are record values in key order."""
        fragments = [_decode(value, Fragment) for value in stored if value[:1] == _FRAGMENT]
        self._fragment_keys += [fragment.key for fragment in fragments]
        joined = []
        for _, group in groupby(fragments, attrgetter("page_id")):
            own = list(group)
            if len(own) == own[0].count:
                joined.append(_decode(b"".join(fragment.content for fragment in own), Page))
        plain = (_decode(value, Page) for value in stored if value[:1] != _FRAGMENT)
        by_first = attrgetter("first")
        return heapq.merge(plain, sorted(joined, key=by_first), key=by_first)

    def write(self, pages: Iterable[Page]) -> Iterator[tuple[bytes, bytes | None]]:
        """The keys and values of a whole checkpoint, in the order in which they must be stored."""
        superseded, size = list(self._fragment_keys), FRAGMENT_BYTES
        for page in pages:
            encoded = page.encode()
            if len(encoded) <= size:
                yield page.key, encoded
                continue
            page_id, starts = uuid.uuid4().hex, range(0, len(encoded), size)
            for number, start in enumerate(starts):
                fragment = Fragment(page_id, number, len(starts), encoded[start : start + size])
                self._fragment_keys.append(fragment.key)
                yield fragment.key, _FRAGMENT + msgpack.encode(fragment)
        for key in superseded:
            yield key, None
        del self._fragment_keys[: len(superseded)]


class Span(NamedTuple):
    """The newest stored states of the assets with ids from `first` to the next span's `first`."""

    first: str
    progress: Progress | None
    states: dict[str, bytes]


def paginate(
    states: Mapping[str, AssetState], firsts: Sequence[str], progress_now: Callable[[], Progress]
) -> Iterator[Page]:
    """Split the states into pages that start at the asset ids `firsts`, halving oversized pages.

    Pages are yielded in reverse order. So when a page is split, its upper half is stored before the
    old page is overwritten. Between two pages, the caller may change states or add new ones.
    """
    keys: list[str] = []
    stop: str | None = None
    for first in reversed(firsts):
        if len(keys) != len(states):
            keys = sorted(states, key=_asset_of)
        end = len(keys) if stop is None else bisect_left(keys, stop, key=_asset_of)
        own, progress = keys[bisect_left(keys, first, key=_asset_of) : end], progress_now()
        encoded = [
            (asset_id, {key: encode_state(states[key]) for key in parts})
            for asset_id, parts in groupby(own, _asset_of)
        ]
        for start, part in reversed(list(_split(first, encoded))):
            yield Page(progress, start, stop, part)
            stop = start


def _split(
    first: str, encoded: list[tuple[str, dict[str, bytes]]]
) -> Iterator[tuple[str, dict[str, bytes]]]:
    states = {key: state for _, parts in encoded for key, state in parts.items()}
    size = sum(len(key) + len(state) for key, state in states.items())
    if size <= MAX_PAGE_BYTES or len(encoded) == 1:
        yield first, states
    else:
        half = len(encoded) // 2
        yield from _split(first, encoded[:half])
        yield from _split(encoded[half][0], encoded[half:])


def _decode(stored: bytes, kind: type[Stored]) -> Stored:
    if stored[:1] > _FRAGMENT:
        raise StreamError("the state was written by a newer wearwatch; upgrade this one")
    try:
        return msgpack.decode(memoryview(stored)[1:], type=kind)
    except DecodeError as error:
        raise StreamError(f"the stored state is damaged: {error}") from None


def newest_spans(pages: Iterable[Page], log: str) -> Iterator[Span]:
    """Restore each range of asset ids from the newest page that covers it, as pages may overlap.

    `pages` must be sorted by `first`. A range that no page covers has `progress` None.
    """

    def recency(page: Page) -> float:
        offset = page.progress.offset
        return offset if is_same_topic(page.progress.log, log) else -1 / (1 + offset)

    first, covering = "", list[Page]()
    for page in chain(pages, [None]):
        while page is None or first < page.first:
            covering = [old for old in covering if old.stop is None or old.stop > first]
            stops = [old.stop for old in covering if old.stop is not None]
            stop = min([*stops, page.first] if page else stops, default=None)
            if covering:
                best = max(covering, key=recency)
                yield Span(first, best.progress, _within(best.states, first, stop))
            else:
                yield Span(first, None, {})
            if stop is None:
                return
            first = stop
        covering.append(page)


def _within(states: dict[str, bytes], first: str, stop: str | None) -> dict[str, bytes]:
    return {
        key: state
        for key, state in states.items()
        if first <= (asset_id := _asset_of(key)) and (stop is None or asset_id < stop)
    }


def _asset_of(key: str) -> str:
    return split_key(key)[0]
