"""The fast path of the decoder, for a message that is one reading of good numbers.

It makes no decisions of its own. Our own format names its signals directly, and for Telegraf it
uses the series' cached plan. For any other message it returns None, and the general path takes
over.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from math import isfinite
from typing import Annotated, Any, Protocol, TypeVar

from msgspec import DecodeError, Meta, Raw, Struct, ValidationError, json
from msgspec.structs import astuple

from wearwatch.ingest.parsing.aliases import clean, fold
from wearwatch.ingest.parsing.timestamps import EARLIEST, LATEST
from wearwatch.ingest.payloads import telegraf
from wearwatch.ingest.payloads.assembly import Part
from wearwatch.ingest.payloads.dialects import parse, split
from wearwatch.ingest.payloads.line_protocol import parse_line
from wearwatch.ingest.payloads.plans import Cached, Field, Plans, key_of
from wearwatch.ingest.payloads.records import Json, Record
from wearwatch.ingest.payloads.shapes import Scalar, Shape, Shapes
from wearwatch.messages.inputs import MAX_NAME_LENGTH, MAX_SIGNALS
from wearwatch.plant.sources import Source

# A message of at most this size cannot hold too many signals, since each takes at least six bytes.
_MAX_BYTES = 6 * MAX_SIGNALS
_BYTES_A_LAYOUT = 400
_BRACE = ord("{")
# A timestamp in this range is in seconds.
_SECONDS_FROM, _SECONDS_TO = 10**9, int(LATEST)
_UNREADABLE = (DecodeError, TypeError, ValueError, OverflowError, RecursionError)
_Name = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]


class _Reading(Struct, forbid_unknown_fields=True, gc=False):
    asset_id: _Name
    values: dict[_Name, float]
    time: Annotated[datetime, Meta(tz=True)] | None = None
    age: Annotated[float, Meta(ge=0)] | None = None
    component: _Name | None = None


class _Metric(Struct, forbid_unknown_fields=True, gc=False):
    fields: Raw
    name: str
    tags: Raw
    timestamp: int


class _Layout(Cached):
    asset: str = ""
    component: str | None = None
    columns: tuple[tuple[str, Any, float, float], ...] = ()
    """Each field's name, signal, scale and offset. Empty if unwanted, or not ordinary."""
    ignored: tuple[str, ...] = ()
    quality: str | None = None
    meter: str | None = None
    shape: Shape | None = None
    """Set if the fields can be packed in the asset's frame as they are."""


class Message(Protocol):
    @property
    def offset(self) -> int: ...
    @property
    def value(self) -> bytes | None: ...


AnyMessage = TypeVar("AnyMessage", bound=Message)


@dataclass(slots=True)
class Collected:
    """Where `pack_all` puts its results."""

    by_asset: defaultdict[str, tuple[list[bytes], list[float]]] = field(
        default_factory=lambda: defaultdict(lambda: ([], []))
    )
    """The masks and the numbers of each asset's readings, as `frames.py` describes them."""
    ignored: int = 0
    """The number of values that the plant file does not ask for."""


_decode_reading, _decode_metric = json.Decoder(_Reading).decode, json.Decoder(_Metric).decode
_decode_fields = json.Decoder(dict[str, Scalar]).decode
# Series that differ only in their asset share their columns.
_shared = lru_cache(1024)(tuple)


class OrdinaryReader:
    def __init__(self, plans: Plans, source: Source | None) -> None:
        self._plans, self._source = plans, source
        self._calendar, self._is_good = plans.rules.calendar, plans.rules.quality.is_simply_good
        paths = source.paths if source else ()
        self._shapes = Shapes()
        self._latest: dict[tuple[str, bytes], _Layout] = {}
        """Each series' latest layout that has a shape. Its next message nearly always fits it."""
        self._latest_from = plans.cached
        self._reads_metrics = all(path.startswith(("tags", "name")) for path in paths)

    def read(self, value: bytes | None) -> Part | None:
        """The reading. It has no asset if the plant file asks for none of the fields."""
        if not value or len(value) > _MAX_BYTES:
            return None
        try:
            if value[0] != _BRACE:
                return self._line(value)
            if b'"fields"' in value:
                metric = _decode_metric(value)
                given = _decode_fields(metric.fields)
                key = (metric.name, bytes(metric.tags), *given)
                return self._metric(key, given, metric.timestamp, value)
            if self._source is not None:
                return None
            reading = _decode_reading(value)
            asset, component = clean(reading.asset_id), reading.component
            time = None if reading.time is None else reading.time.timestamp()
        except _UNREADABLE:
            return None
        is_dated = reading.age is not None if time is None else EARLIEST <= time < LATEST
        if not (asset and is_dated) or (component and not (component := clean(component))):
            return None
        if (waveforms := self._plans.waveforms) and not waveforms.isdisjoint(reading.values):
            return None
        return Part(asset, time, reading.age, reading.values, component)

    def pack_all(
        self, messages: Iterable[tuple[AnyMessage, int]], source: int, found: Collected
    ) -> Iterator[tuple[AnyMessage, int]]:
        """Add each message's reading to `found`, or else yield it for `read`.

        This is a faster `read`, for Telegraf's JSON from a series that `read` has already seen.
        Each message comes with its Kafka timestamp. The loop is most of a busy worker's time.
        """
        latest, by_asset, good = self._latest, found.by_asset, None
        source_number = float(source)
        for message, stamp in messages:
            value = message.value
            if not (latest and value) or len(value) > _MAX_BYTES:
                yield message, stamp
                continue
            try:
                metric = _decode_metric(value)
                layout: Any = latest[metric.name, bytes(metric.tags)]
                try:
                    fields = layout.shape.decode(metric.fields)
                except ValidationError:
                    layout = self._other_layout(metric)
                    fields = layout.shape.decode(metric.fields)
                shape = layout.shape
                time: float = metric.timestamp
                if shape.has_quality and fields.quality != good:
                    good = self._good_text(fields.quality)
                if not _SECONDS_FROM < time < _SECONDS_TO:
                    time = self._calendar.instant(time)
            except (KeyError, *_UNREADABLE):
                yield message, stamp
                continue
            masks, numbers = by_asset[layout.asset]
            masks.append(shape.mask)
            numbers += stamp, source_number, message.offset, 0.0, time
            numbers += astuple(fields)[: shape.count]
            if layout.ignored:
                found.ignored += len(layout.ignored)

    def _other_layout(self, metric: _Metric) -> _Layout:
        """The layout for a series that varies its fields. Raises `KeyError` if it has no shape."""
        key = (metric.name, bytes(metric.tags), *_decode_fields(metric.fields))
        layout: _Layout = self._plans.cached[key]
        if layout.shape is None:
            raise KeyError(key)
        return layout

    def _good_text(self, quality: Scalar) -> str | None:
        """Raise `ValueError` unless the quality is good. If it is text, return it to be remembered.

        A number is not remembered, since Python takes 1, 1.0 and True for equal.
        """
        if not self._is_good(quality, False):
            raise ValueError("the quality is not simply good")
        return quality if isinstance(quality, str) else None

    def _line(self, value: bytes) -> Part | None:
        line = value.decode().removesuffix("\n")
        metric = parse_line(line) if line[:1].isalpha() and line.isprintable() else None
        if metric is None or type(metric["timestamp"]) is not int:
            return None
        key = (metric["name"], json.encode(metric["tags"]), *metric["fields"])
        return self._metric(key, metric["fields"], metric["timestamp"], value)

    def _metric(self, key: tuple[Any, ...], given: Json, stamp: int, value: bytes) -> Part | None:
        layout = self._plans.cached.get(key) or self._plans.keep(key, self._layout(given, value))
        if layout.shape is not None:
            self._note_latest(key[:2], layout)
        if layout.ignored and not layout.columns:
            return Part("", None, None, {}, None, None, layout.ignored)
        flag = layout.quality
        if not layout.columns or (flag and not self._is_good(given[flag], False)):
            return None
        # Anything but a number raises TypeError here.
        values = {signal: given[name] * by + plus for name, signal, by, plus in layout.columns}
        if not isfinite(sum(values.values())):
            return None
        if layout.meter and not _is_age(given[layout.meter]):
            return None
        age = values.pop(None, None)
        time = (
            float(stamp) if _SECONDS_FROM < stamp < _SECONDS_TO else self._calendar.instant(stamp)
        )
        return Part(layout.asset, time, age, values, layout.component, None, layout.ignored)

    def _note_latest(self, series: tuple[Any, ...], layout: _Layout) -> None:
        # The plans drop old layouts to bound their memory, so hold on to none of those.
        if self._latest_from is not self._plans.cached:
            self._latest.clear()
            self._latest_from = self._plans.cached
        self._latest[series] = layout

    def _layout(self, given: Json, value: bytes) -> _Layout:
        size = _BYTES_A_LAYOUT + 2 * len(value)
        (record,) = split(parse(value), self._source) if self._reads_metrics else [None]
        if not isinstance(record, Record) or record.describe is not telegraf.series_of:
            return _Layout(size)
        plan = self._plans.new(record.describe, key_of(record))
        found = {name: self._plans.field(plan, name) for name in record.values}
        read = {name: each for name, each in found.items() if isinstance(each, Field)}
        named = telegraf.shape_of(*given)
        columns = [(name, f.signal, f.scale, f.offset) for name, f in read.items() if f.plain_types]
        if (
            named.arrays
            or named.roles.keys() - {"age", "quality"}
            or plan.series.roles.keys() - {"asset", "component"}
            or len(assets := {each.asset for each in read.values()}) > 1
            or len({signal for _, signal, _, _ in columns if signal}) < len(read)
        ):
            return _Layout(size)
        ignored = tuple(name for name in found.values() if isinstance(name, str))
        if not read:
            return _Layout(size, ignored=ignored)
        if "age" in named.roles:
            columns.append((named.roles["age"], None, 1.0, 0.0))
        shared, flag = (_shared(tuple(columns)), _shared(ignored)), named.roles.get("quality")
        meter = named.roles.get("age")
        layout = _Layout(size, True, assets.pop(), plan.component, *shared, flag, meter)
        frame = self._plans.rules.frame_of(layout.asset)
        unscaled = {signal: name for name, signal, by, plus in columns if (by, plus) == (1, 0)}
        signals = [signal for signal in unscaled if signal is not None]
        # A shape takes fields in any order, but of two that differ only in case the first counts.
        is_plain = len(unscaled) == len(columns) and len({*map(fold, given)}) == len(given)
        if is_plain and not plan.component and frame.suits(signals):
            layout.shape = self._shapes.get(frame, given, unscaled, flag)
        return layout


def _is_age(value: Any) -> bool:
    return type(value) is not bool and value >= 0
