"""The decoder's fast path, for a message that is one reading of plain numbers of good quality.

It reads wearwatch's own format, and Telegraf metrics whose fields are in the cache of `plans.py`.
For any other message it returns None, and the general path in `reader.py` is used.
"""

from datetime import datetime
from functools import lru_cache
from math import isfinite
from typing import Annotated, Any

from msgspec import Meta, Struct, json

from wearwatch.ingest.parsing.aliases import clean, fold
from wearwatch.ingest.parsing.timestamps import EARLIEST, LATEST
from wearwatch.ingest.payloads import telegraf
from wearwatch.ingest.payloads.assembly import Part
from wearwatch.ingest.payloads.dialects import parse, split
from wearwatch.ingest.payloads.line_protocol import parse_line
from wearwatch.ingest.payloads.metrics import (
    MAX_BYTES,
    SECONDS_FROM,
    SECONDS_TO,
    UNREADABLE,
    decode_fields,
    decode_metric,
)
from wearwatch.ingest.payloads.packer import Packer, Packing
from wearwatch.ingest.payloads.plans import Cached, Field, Plans, key_of
from wearwatch.ingest.payloads.records import Json, Record
from wearwatch.ingest.payloads.shapes import Shapes
from wearwatch.messages.inputs import MAX_NAME_LENGTH
from wearwatch.plant.sources import Source

_BYTES_A_LAYOUT = 600
_BRACE = ord("{")
_Name = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]


class _Reading(Struct, forbid_unknown_fields=True, gc=False):
    asset_id: _Name
    values: dict[_Name, float]
    time: Annotated[datetime, Meta(tz=True)] | None = None
    age: Annotated[float, Meta(ge=0)] | None = None
    component: _Name | None = None


class _Layout(Cached):
    asset: str = ""
    component: str | None = None
    columns: tuple[tuple[str, Any, float, float], ...] = ()
    """Each field's name, signal, scale and offset. Empty if the fast path reads no field."""
    ignored: tuple[str, ...] = ()
    quality: str | None = None
    meter: str | None = None
    packing: Packing | None = None
    """How the faster `Packer` can read such messages. None if it cannot, as with scaled values."""


_decode_reading = json.Decoder(_Reading).decode
# Many assets have identical column tuples, so keep one copy of each to save memory.
_shared = lru_cache(1024)(tuple)


class OrdinaryReader:
    def __init__(self, plans: Plans, source: Source | None) -> None:
        self._plans, self._source = plans, source
        self._calendar, self._is_good = plans.rules.calendar, plans.rules.quality.is_simply_good
        paths = source.paths if source else ()
        self._shapes, self.packer = Shapes(), Packer(plans)
        self._reads_metrics = all(path.startswith(("tags", "name")) for path in paths)

    def read(self, value: bytes | None) -> Part | None:
        """Decode one reading of plain numbers, else None. Its `asset` is "" if no field is used."""
        if not value or len(value) > MAX_BYTES:
            return None
        try:
            if value[0] != _BRACE:
                return self._line(value)
            if b'"fields"' in value:
                metric = decode_metric(value)
                given = decode_fields(metric.fields)
                key = (metric.name, bytes(metric.tags), *given)
                return self._metric(key, given, metric.timestamp, value)
            if self._source is not None:
                return None
            reading = _decode_reading(value)
            asset, component = clean(reading.asset_id), reading.component
            time = None if reading.time is None else reading.time.timestamp()
        except UNREADABLE:
            return None
        is_dated = reading.age is not None if time is None else EARLIEST <= time < LATEST
        if not (asset and is_dated) or (component and not (component := clean(component))):
            return None
        if (waveforms := self._plans.waveforms) and not waveforms.isdisjoint(reading.values):
            return None
        return Part(asset, time, reading.age, reading.values, component)

    def _line(self, value: bytes) -> Part | None:
        line = value.decode().removesuffix("\n")
        metric = parse_line(line) if line[:1].isalpha() and line.isprintable() else None
        if metric is None or type(metric["timestamp"]) is not int:
            return None
        key = (metric["name"], json.encode(metric["tags"]), *metric["fields"])
        return self._metric(key, metric["fields"], metric["timestamp"], value)

    def _metric(self, key: tuple[Any, ...], given: Json, stamp: int, value: bytes) -> Part | None:
        layout = self._plans.cached.get(key) or self._plans.keep(key, self._layout(given, value))
        if layout.packing is not None and value[0] == _BRACE:
            self.packer.learn(key, layout.packing)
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
        time = float(stamp) if SECONDS_FROM < stamp < SECONDS_TO else self._calendar.instant(stamp)
        return Part(layout.asset, time, age, values, layout.component, None, layout.ignored)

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
            or not found.keys() <= given.keys()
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
        # If two names differ only in case, their order matters. `Packer` ignores it, so skip it.
        is_plain = len(unscaled) == len(columns) and len({*map(fold, given)}) == len(given)
        if is_plain and not plan.component and frame.suits(signals):
            shape = self._shapes.get(frame, given, unscaled, flag)
            layout.packing = Packing(layout.asset, shape, len(ignored)) if shape else None
        return layout


def _is_age(value: Any) -> bool:
    return type(value) is not bool and value >= 0
