"""The decoder's fastest path, which turns Telegraf's JSON directly into packed readings.

It handles only series that `OrdinaryReader` has already decoded, and passes on all other messages.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from msgspec import Struct, ValidationError
from msgspec.structs import astuple

from wearwatch.ingest.payloads.metrics import (
    MAX_BYTES,
    SECONDS_FROM,
    SECONDS_TO,
    UNREADABLE,
    Scalar,
    decode_fields,
    decode_metric,
)
from wearwatch.ingest.payloads.plans import Plans
from wearwatch.ingest.payloads.shapes import Shape


class Message(Protocol):
    @property
    def offset(self) -> int: ...
    @property
    def value(self) -> bytes | None: ...


AnyMessage = TypeVar("AnyMessage", bound=Message)


class Packing(Struct, gc=False):
    """How to turn Telegraf messages with given tags and field names into arrays of doubles."""

    asset: str
    shape: Shape
    ignored: int
    """The number of fields that the plant file does not ask for."""


@dataclass(slots=True)
class Collected:
    by_asset: defaultdict[str, tuple[list[bytes], list[float]]] = field(
        default_factory=lambda: defaultdict(lambda: ([], []))
    )
    """Each asset's packed readings, as bit masks and values. `frames.py` describes the format."""
    ignored: int = 0
    """The number of values that the plant file does not ask for."""


class Packer:
    def __init__(self, plans: Plans) -> None:
        self._plans, self._generation = plans, plans.cached
        self._latest: dict[tuple[Any, ...], Packing] = {}
        """The `Packing` last used for each metric name and tags. It usually fits the next too."""
        self._by_fields: dict[tuple[Any, ...], Packing] = {}

    def learn(self, key: tuple[Any, ...], packing: Packing) -> None:
        """Cache how to pack one kind of message. `key` is (name, tags as JSON, *field names)."""
        # `Plans` replaces its cache now and then to bound memory. Drop the packings when it does.
        if self._generation is not self._plans.cached:
            self._generation = self._plans.cached
            self._latest.clear()
            self._by_fields.clear()
        self._latest[key[:2]] = self._by_fields[key] = packing

    def pack_all(
        self, messages: Iterable[tuple[AnyMessage, int]], source: int, found: Collected
    ) -> Iterator[tuple[AnyMessage, int]]:
        """Add each message's reading to `found`, or else yield the message for a slower path.

        `messages` are (message, Kafka timestamp) pairs. This loop is a third of a busy worker's
        time, so it calls no Python function for the usual message.
        """
        latest, by_asset, good, source_number = self._latest, found.by_asset, None, float(source)
        for message, stamp in messages:
            value = message.value
            if not (latest and value) or len(value) > MAX_BYTES:
                yield message, stamp
                continue
            try:
                metric = decode_metric(value)
                series = metric.name, bytes(metric.tags)
                packing = latest[series]
                try:
                    fields = packing.shape.decode(metric.fields)
                except ValidationError:
                    packing = self._by_fields[*series, *decode_fields(metric.fields)]
                    fields = packing.shape.decode(metric.fields)
                shape = packing.shape
                if shape.has_quality and fields.quality != good:
                    good = self._require_good(fields.quality)
                time: float = metric.timestamp
                if not SECONDS_FROM < time < SECONDS_TO:
                    time = self._plans.rules.calendar.instant(time)
            except (KeyError, *UNREADABLE):
                yield message, stamp
                continue
            masks, numbers = by_asset[packing.asset]
            masks.append(shape.mask)
            numbers += stamp, source_number, message.offset, 0.0, time
            numbers += astuple(fields)[: shape.count]
            if packing.ignored:
                found.ignored += packing.ignored

    def _require_good(self, quality: Scalar) -> str | None:
        """Raise `ValueError` unless the quality is good. Return it for caching if it is text.

        Numbers are not cached, since 1, 1.0 and True compare equal but may mean different things.
        """
        if not self._plans.rules.quality.is_simply_good(quality, False):
            raise ValueError("the quality is not simply good")
        return quality if isinstance(quality, str) else None
