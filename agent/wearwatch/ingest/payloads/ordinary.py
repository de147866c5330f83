"""The fast path of the decoder, for a message that is one reading of good numbers.

It makes no decisions of its own. Our own format names its signals directly, and for Telegraf it
uses the series' cached plan. For any other message it returns None, and the general path takes
over.
"""

import struct
from datetime import datetime
from functools import lru_cache
from math import isfinite
from typing import Annotated, Any

from msgspec import DecodeError, Meta, Raw, Struct, json

from wearwatch.ingest.parsing.aliases import clean
from wearwatch.ingest.parsing.timestamps import EARLIEST, LATEST
from wearwatch.ingest.payloads import telegraf
from wearwatch.ingest.payloads.assembly import Part
from wearwatch.ingest.payloads.dialects import parse, split
from wearwatch.ingest.payloads.frames import Packer
from wearwatch.ingest.payloads.line_protocol import parse_line
from wearwatch.ingest.payloads.plans import Cached, Field, Plans, key_of
from wearwatch.ingest.payloads.records import Json, Record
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
    fields: dict[str, float | int | bool | str]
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
    packer: Packer | None = None
    """Set if the fields can go into a row of the asset's frame as they are."""


_decode_reading, _decode_metric = json.Decoder(_Reading).decode, json.Decoder(_Metric).decode
# Series that differ only in their asset share their columns.
_shared = lru_cache(1024)(tuple)


class OrdinaryReader:
    def __init__(self, plans: Plans, source: Source | None) -> None:
        self._plans, self._source = plans, source
        self._calendar, self._is_good = plans.rules.calendar, plans.rules.quality.is_simply_good
        paths = source.paths if source else ()
        self._good_text: str | None = None
        """The last quality that was found to be good, since the next is nearly always the same."""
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
                key = (metric.name, bytes(metric.tags), *metric.fields)
                return self._metric(key, metric.fields, metric.timestamp, value)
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

    def read_packed(
        self, value: bytes | None, stamp: int, source: int, offset: int
    ) -> tuple[_Layout, bytes] | None:
        """Return the layout, which names the asset, and the reading packed as a row of that asset's
        frame.

        This is a faster `read`, for Telegraf JSON from a series that `read` has already seen.
        """
        if not value or not value.startswith(b'{"fields"') or len(value) > _MAX_BYTES:
            return None
        try:
            metric = _decode_metric(value)
            given, written = metric.fields, metric.timestamp
            layout = self._plans.cached[metric.name, bytes(metric.tags), *given]
            if layout.quality and (flag := given[layout.quality]) != self._good_text:
                if not self._is_good(flag, False):
                    return None
                self._good_text = flag if isinstance(flag, str) else None
            if not layout.packer or (layout.meter and not _is_age(given[layout.meter])):
                return None
            time = (
                written
                if _SECONDS_FROM < written < _SECONDS_TO
                else self._calendar.instant(written)
            )
            return layout, layout.packer(stamp, source, offset, time, given)
        except (KeyError, struct.error, *_UNREADABLE):
            return None

    def _line(self, value: bytes) -> Part | None:
        line = value.decode().removesuffix("\n")
        metric = parse_line(line) if line[:1].isalpha() and line.isprintable() else None
        if metric is None or type(metric["timestamp"]) is not int:
            return None
        key = (metric["name"], json.encode(metric["tags"]), *metric["fields"])
        return self._metric(key, metric["fields"], metric["timestamp"], value)

    def _metric(self, key: tuple[Any, ...], given: Json, stamp: int, value: bytes) -> Part | None:
        layout = self._plans.cached.get(key) or self._plans.keep(key, self._layout(given, value))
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

    def _layout(self, given: Json, value: bytes) -> _Layout:
        size = _BYTES_A_LAYOUT + 2 * len(value)
        (record,) = split(parse(value), self._source) if self._reads_metrics else [None]
        if not isinstance(record, Record) or record.describe is not telegraf.series_of:
            return _Layout(size)
        plan = self._plans.new(record.describe, key_of(record))
        found = {name: self._plans.field(plan, name) for name in record.values}
        read = {name: field for name, field in found.items() if isinstance(field, Field)}
        shape = telegraf.shape_of(*given)
        columns = [(name, f.signal, f.scale, f.offset) for name, f in read.items() if f.plain_types]
        if (
            shape.arrays
            or shape.roles.keys() - {"age", "quality"}
            or plan.series.roles.keys() - {"asset", "component"}
            or len(assets := {field.asset for field in read.values()}) > 1
            or len({signal for _, signal, _, _ in columns if signal}) < len(read)
        ):
            return _Layout(size)
        ignored = tuple(name for name in found.values() if isinstance(name, str))
        if not read:
            return _Layout(size, ignored=ignored)
        if "age" in shape.roles:
            columns.append((shape.roles["age"], None, 1.0, 0.0))
        shared, flag = (_shared(tuple(columns)), _shared(ignored)), shape.roles.get("quality")
        meter = shape.roles.get("age")
        layout = _Layout(size, True, assets.pop(), plan.component, *shared, flag, meter)
        frame = self._plans.rules.frame_of(layout.asset)
        unscaled = {signal: name for name, signal, by, plus in columns if (by, plus) == (1, 0)}
        signals = [signal for signal in unscaled if signal is not None]
        if len(unscaled) == len(columns) and not plan.component and frame.suits(signals):
            layout.packer = frame.packer(tuple(unscaled.items()))
        return layout


def _is_age(value: Any) -> bool:
    return type(value) is not bool and value >= 0
