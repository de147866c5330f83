"""The fast path for Telegraf's JSON and line protocol.

A series sends the same name, tags and field names each time. The general decoder works out once
what they stand for, and later messages need only their numbers read.
"""

from collections.abc import Callable
from math import hypot
from operator import add, mul
from typing import Any, NamedTuple

from msgspec import DecodeError, Raw, Struct, json
from pydantic_core import from_json

from wearwatch.ingest.limits import MAX_PLAIN_NUMBER
from wearwatch.ingest.payloads.fields import optional_name
from wearwatch.ingest.payloads.json_formats import Record, records_in
from wearwatch.ingest.payloads.line_protocol import parse_line
from wearwatch.ingest.payloads.native import PlainReading
from wearwatch.ingest.payloads.validation import Assembly, Conventions
from wearwatch.ingest.tag_mapping import METER, PRESENCE
from wearwatch.plant.sources import Source

_LARGEST_MESSAGE = 16_384
# `_CACHE_BYTES` holds about a million series. Any further series take the general path.
_CACHE_BYTES, _BYTES_AN_ENTRY = 256 * 2**20, 200


class _Metric(Struct, forbid_unknown_fields=True, gc=False):
    fields: dict[str, float | bool | str]
    name: str
    tags: Raw
    timestamp: int


class _Layout(NamedTuple):
    """Which fields of a series are read, and the signal, scale and offset of each."""

    fields: tuple[str, ...]
    signals: tuple[str, ...]
    scales: tuple[float, ...]
    offsets: tuple[float, ...] | None
    ignored: int


class _Series(Struct, gc=False):
    asset: str
    component: str | None
    layout: _Layout


_decode = json.Decoder(_Metric).decode


class TelegrafReader:
    """Reads one topic. Its cache changes how fast a message is read, and never the result."""

    def __init__(self, conventions: Conventions, source: Source | None) -> None:
        self._conventions, self._source = conventions, source
        self._instant: Callable[[int], float] = conventions.calendar.instant
        self._series: dict[tuple[str, ...], dict[bytes, _Series | None]] = {}
        self._layouts: dict[_Layout, _Layout] = {}
        # Disable the cache if the mapping depends on field values, which change within a series.
        paths = source.paths if source else ()
        varies = conventions.every_signal or any(
            "fields" in path or "timestamp" in path for path in paths
        )
        self._room = 0 if varies else _CACHE_BYTES

    def read_json(self, value: bytes) -> PlainReading | None:
        """The message's reading, or None if it needs the general decoder."""
        try:
            return self._read(_decode(value), len(value))
        except (DecodeError, ValueError, RecursionError):
            return None

    def read_line(self, value: bytes) -> PlainReading | None:
        """The reading in a message of one plain line, or None if it needs the general decoder."""
        if len(value) > _LARGEST_MESSAGE or not value.isascii():
            return None
        line = value.decode().removesuffix("\n")
        found = parse_line(line) if line.isprintable() else None
        if found is None or found["timestamp"] is None:
            return None
        tags = Raw(json.encode(found["tags"]))
        return self._read(
            _Metric(found["fields"], found["name"], tags, found["timestamp"]), len(value)
        )

    def _read(self, metric: _Metric, size: int) -> PlainReading | None:
        try:
            fields = metric.fields
            try:
                series = self._series[metric.name, *fields][bytes(metric.tags)]
            except KeyError:
                series = self._learn(metric, size)
            if series is None:
                return None
            wanted, signals, scales, offsets, ignored = series.layout
            given: list[Any] = [*map(fields.__getitem__, wanted)]
            # `hypot` checks all the sizes in one call, and raises TypeError if a value is text.
            if not hypot(*given) < MAX_PLAIN_NUMBER:
                return None
            time = self._instant(metric.timestamp)
        except (TypeError, ValueError):
            return None
        numbers = map(mul, given, scales)
        values = dict(
            zip(signals, map(add, numbers, offsets) if offsets else numbers, strict=False)
        )
        age = values.pop(METER, None)
        if age is not None and (age < 0.0 or type(given[-1]) is bool):
            return None
        return series.asset, series.component, time, age, values, ignored

    def _learn(self, metric: _Metric, size: int) -> _Series | None:
        if self._room <= 0 or size > _LARGEST_MESSAGE:
            return None
        shape, tags = (metric.name, *metric.fields), bytes(metric.tags)
        if shape not in self._series:
            self._room -= _BYTES_AN_ENTRY * len(shape) + size
        self._room -= _BYTES_AN_ENTRY + len(tags)
        known = self._series.setdefault(shape, {})
        known[tags] = None
        # Each field is given its own name as a value, to see where the general decoder puts it.
        fields = {name: _Field(name) for name in metric.fields}
        probe = {"fields": fields, "name": metric.name, "tags": from_json(tags)}
        (record,) = records_in(probe, self._source)
        if isinstance(record, Record):
            known[tags] = self._series_of(record)
        return known[tags]

    def _series_of(self, record: Record) -> _Series | None:
        """The series of a record that is one reading of one asset, and otherwise None."""
        labels = (record.asset, record.component)
        if record.event is not None or record.entered_by is not None:
            return None
        if record.asset == "" or _Field in map(type, labels):
            return None
        if any(point.quality is not None for point in record.points):
            return None
        assembly = Assembly(self._conventions, self._source.asset_id if self._source else None)
        component = optional_name(record.component, "component")
        targets = assembly.targets(record, optional_name(record.asset, "asset id"))
        read = [(point.value, target) for point, target in targets if target]
        signals = [target.signal for _, target in read]
        assets = {target.asset for _, target in read}
        if len(assets) != 1 or len(set(signals)) < len(signals) or {PRESENCE, METER} & {*signals}:
            return None
        asset = assets.pop()
        assert asset is not None
        if self._conventions.waveforms_for(asset, component) & {*signals}:
            return None
        columns = [(str(field), t.signal, t.scale, t.offset) for field, t in read]
        if record.age is not None:
            columns.append((str(record.age), METER, 1.0, 0.0))
        fields, names, scales, offsets = zip(*columns, strict=True)
        if hypot(*scales, *offsets) >= MAX_PLAIN_NUMBER:
            return None
        ignored = len(targets) - len(read)
        layout = _Layout(fields, names, scales, offsets if any(offsets) else None, ignored)
        return _Series(asset, component, self._layouts.setdefault(layout, layout))


class _Field(str):
    """A field's name, standing in for its value."""
