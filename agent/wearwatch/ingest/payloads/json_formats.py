"""The JSON formats that are recognised, each reduced to `Record`s. Values are validated later."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pydantic_core import from_json

from wearwatch.ingest.limits import MAX_RECORDS
from wearwatch.ingest.parsing.aliases import (
    LIKELY_NAMES,
    RECORD_DETAILS,
    ROLE_OF,
    SURE_NAMES,
    fold,
    quoted,
)
from wearwatch.ingest.parsing.numbers import Above, Below
from wearwatch.ingest.payloads import connect, opc_ua
from wearwatch.ingest.payloads.line_protocol import parse_line
from wearwatch.plant.sources import Source

Json = Mapping[str, Any]

_RANK = {name: rank for names in SURE_NAMES.values() for rank, name in enumerate(names)}
_ROLE_OF = ROLE_OF | dict.fromkeys(("component", "measuringpoint"), "component")
_ROLE_OF["enteredby"] = "entered_by"
_SERIES_TAGS = ("id", "topic", "tag", "signal", "sensor")
_PLACEHOLDER_FIELDS = ("value", "val", "v", "name")


class Point(NamedTuple):
    names: tuple[str, ...]
    """The names that may identify its signal, the simplest first."""
    value: Any
    quality: Any = None
    bound: type[Above | Below] | None = None
    """`Above` or `Below` if `value` is only a bound on the true value."""


@dataclass(slots=True, kw_only=True)
class Record:
    asset: Any = None
    guesses: tuple[str, ...] = ()
    """Names of the sender, one of which may be the asset."""
    component: Any = None
    time: Any = None
    age: Any = None
    points: list[Point] = field(default_factory=list)
    event: Any = None
    efficiency: Any = None
    entered_by: Any = None
    details: Json = field(default_factory=dict)
    """What only a maintenance record has, by the keys of `RECORD_DETAILS`."""
    is_ours: bool = False
    """Whether the record is in wearwatch's own format, to which tag patterns do not apply."""
    is_tagged: bool = False
    """Whether the source sends all its tags, so that a record with no wanted value is no error."""
    is_opc_ua: bool = False
    undated: bool = False
    """Whether the Kafka timestamp may be used if the record has neither a time nor an age."""


def records_in(message: Any, source: Source | None) -> Iterator[Record | str]:
    """The records of a parsed message. An unusable one is replaced by the reason."""
    for outer in _without_envelopes(message, source):
        inner = _find(outer, source.records) if source and source.records else None
        for item in [outer] if inner is None else _items(inner):
            if not isinstance(item, dict):
                yield f"expected an object, not {quoted(item)}"
            elif source and source.is_mapping and not _is_ours(item, source):
                yield _mapped(item, outer, source)
            else:
                yield from _recognised(item, source)


def fits(message: Any, source: Source) -> bool:
    """Whether the source's field mapping finds anything in the message."""
    try:
        first = next(records_in(message, source), None) if source.is_mapping else None
    except ValueError:
        return False
    return isinstance(first, Record) and not first.is_ours


def _without_envelopes(message: Any, source: Source | None) -> Iterator[Any]:
    for item in _items(message):
        if not connect.is_envelope(item):
            yield item
            continue
        payload = connect.payload_of(item)
        if payload is None:
            raise ValueError("the message is a tombstone: its Kafka Connect payload is null")
        if isinstance(payload, str):
            payload = _parse_payload(payload.strip())
        if source and any(path.lstrip("$.").startswith("payload") for path in source.paths):
            yield item | {"payload": payload}
        else:
            yield from _items(payload)


def _parse_payload(text: str) -> Any:
    """Source connectors for MQTT and files pass the original message on as text."""
    if not text.startswith(("{", "[")):
        return [parse_line(line) or line for line in text.split("\n")]
    try:
        return from_json(text)
    except ValueError as error:
        raise ValueError(f"the Kafka Connect payload is not valid JSON: {error}") from None


def check_count(records: int) -> None:
    if records > MAX_RECORDS:
        raise ValueError(f"the message holds more than {MAX_RECORDS:,} records")


def _items(value: Any) -> list[Any]:
    items = value if isinstance(value, list) else [value]
    check_count(len(items))
    return items


def _is_ours(item: Json, source: Source | None = None) -> bool:
    if "asset_id" not in item or not (isinstance(item.get("values"), dict) or "event" in item):
        return False
    paths = (source.asset, source.time, source.age) if source else ()
    return all(path in (None, "asset_id", "time", "age") or path not in item for path in paths)


def _recognised(item: Json, source: Source | None) -> Iterator[Record | str]:
    # Azure IoT Hub wraps what it forwards.
    for body in _items(item["body"]) if isinstance(item.get("body"), dict | list) else [item]:
        if not isinstance(body, dict):
            yield f"expected an object, not {quoted(body)}"
            continue
        batch = body.get("metrics", body.get("Messages") or [])
        if "seq" in body and "metrics" in body and not all(map(_has_name, _items(batch))):
            yield "Sparkplug B metrics that have an alias and no name are not supported"
            continue
        is_batch = "Messages" in body or isinstance(body.get("metrics"), list)
        for part in _items(batch) if is_batch else [body]:
            if not isinstance(part, dict):
                yield f"expected an object, not {quoted(part)}"
                continue
            asset = _first(source.asset, part, body, item) if source else None
            component = _first(source.component, part, body, item) if source else None
            for record in _records(part, body):
                record.asset = record.asset if asset is None else asset
                record.component = record.component if component is None else component
                yield record


def _has_name(metric: Any) -> bool:
    return not isinstance(metric, dict) or "alias" not in metric or bool(metric.get("name"))


def _records(part: Json, whole: Json) -> Iterator[Record]:
    if isinstance(part.get("fields"), dict):
        yield _telegraf(part)
    elif (fields := opc_ua.fields_of(part, whole)) is not None:
        header = {} if fields is part else part
        writer = _texts(header.get("DataSetWriterName"))
        for key, value in fields.items():
            names = _texts(key, _identifier(key), *(f"{name}.{key}" for name in writer))
            found = opc_ua.data_value(value, header)
            yield _opc_ua_record(names, found, *writer, whole.get("PublisherId"))
    elif "NodeId" in part and ("Value" in part or "Status" in part):
        # OPC Publisher's samples mode.
        names = _texts(part.get("DisplayName"), part["NodeId"], _identifier(part["NodeId"]))
        yield _opc_ua_record(names, opc_ua.data_value(part, part), part.get("ApplicationUri"))
    else:
        yield _flat(part)


def _telegraf(metric: Json) -> Record:
    tags = metric["tags"] if isinstance(metric.get("tags"), dict) else {}
    fields = metric["fields"]
    keys = _roles(fields, ("asset", "component", "age", "quality", "event", "efficiency"))
    if "event" not in keys:
        keys.pop("efficiency", None)
    tagged = _roles(tags, ("asset", "component", "quality", "event", "entered_by"))
    found = {role: tags[key] for role, key in tagged.items()}
    found |= {role: fields[key] for role, key in keys.items()}
    series = _texts(*(tags.get(key) for key in _SERIES_TAGS))
    owners = (*series, *_texts(metric.get("name")))
    points = []
    for key, value in fields.items():
        if key in keys.values():
            continue
        names = (
            *(f"{owner}.{key}" for owner in owners),
            *(series if len(fields) == 1 + len(keys) else ()),
        )
        names = (*owners, key, *names) if key in _PLACEHOLDER_FIELDS else (key, *names)
        points.append(Point(names, value, found.get("quality")))
    return Record(
        asset=found.get("asset"),
        component=found.get("component"),
        entered_by=found.get("entered_by"),
        guesses=_texts(tags.get("host"), metric.get("name")),
        time=metric.get("timestamp"),
        age=found.get("age"),
        points=points,
        event=found.get("event"),
        efficiency=found.get("efficiency"),
        details=_details(tags | fields) if "event" in found else {},
        is_tagged=True,
        undated=True,
    )


def _opc_ua_record(names: tuple[str, ...], field: opc_ua.DataValue, *senders: Any) -> Record:
    return Record(
        guesses=_texts(*senders),
        time=field.time,
        points=[Point(names, field.value, field.status)],
        is_tagged=True,
        is_opc_ua=True,
        undated=True,
    )


def _flat(item: Json) -> Record:
    """The record of an object in wearwatch's own format, or of a table row written as an object."""
    keys = _roles(item, (*SURE_NAMES, "component", "entered_by"))
    if "value" in keys and "signal" not in keys:
        by_name = {fold(key): key for key in item}
        if likely := [by_name[name] for name in LIKELY_NAMES["signal"] if name in by_name]:
            keys["signal"] = likely[0]
    found = {role: item[key] for role, key in keys.items()}
    quality = found.get("quality", item["Status"] if opc_ua.is_status(item.get("Status")) else None)
    record = Record(
        asset=found.get("asset"),
        component=found.get("component"),
        entered_by=found.get("entered_by"),
        time=found.get("time"),
        age=found.get("age"),
        event=found.get("event"),
        efficiency=found.get("efficiency"),
        details=_details(item) if "event" in found else {},
        is_ours=_is_ours(item),
        is_opc_ua=fold(keys.get("quality", "")) == "statuscode",
    )
    values = next((item[key] for key in item if fold(key) == "values"), None)
    if isinstance(values, dict):
        record.points = _points(values, quality)
    elif "signal" in found and "value" in found:
        record.points = [Point(_texts(found["signal"]), found["value"], quality)]
        record.is_tagged = True
    elif values is None and record.event is None:
        spent = [key for role, key in keys.items() if role not in ("value", "efficiency")]
        record.points = _points({key: item[key] for key in item if key not in spent}, quality)
    for side, bound in (("above", Above), ("below", Below)):
        if isinstance(item.get(side), list):
            beyond = {(name,) for name in _texts(*item[side])}
            points = (point for point in record.points if point.names != (side,))
            record.points = [p._replace(bound=bound) if p.names in beyond else p for p in points]
    if isinstance(item.get("bad"), list):
        flagged = dict.fromkeys(_texts(*item["bad"]))
        record.points = [p for p in record.points if p.names[:1] and p.names[0] not in flagged]
        record.points += [Point((name,), "Bad") for name in flagged]
    return record


def _mapped(item: Json, message: Any, source: Source) -> Record | str:
    def get(path: str | None) -> Any:
        return _first(path, item, message)

    quality = get(source.quality)
    record = Record(
        asset=get(source.asset),
        component=get(source.component),
        entered_by=get(source.entered_by),
        time=get(source.time),
        age=get(source.age),
        event=get(source.event),
        efficiency=get(source.efficiency),
        details={name: get(getattr(source, name)) for name in RECORD_DETAILS},
        is_tagged=source.asset is None,
        is_opc_ua=fold(source.quality or "").endswith("statuscode"),
        undated=source.time is None and source.age is None,
    )
    if isinstance(source.values, dict):
        values = {signal: get(path) for signal, path in source.values.items()}
        record.points = _points({k: v for k, v in values.items() if v is not None}, quality)
    elif isinstance(values := get(source.values), dict):
        record.points = _points(values, quality)
    if names := _texts(get(source.tag)):
        record.points.append(Point(names, get(source.value), quality))
    if record.points or record.event is not None:
        return record
    paths = source.values.values() if isinstance(source.values, dict) else [source.values]
    missing = ", ".join(filter(None, [*paths, source.tag, source.event]))
    return f"the topic's field mapping finds nothing at {missing[:200]}"


def _details(item: Json) -> Json:
    by_name = {fold(key): value for key, value in item.items()}
    return {
        detail: next((by_name[name] for name in names if name in by_name), None)
        for detail, names in RECORD_DETAILS.items()
    }


def _points(values: Json, quality: Any) -> list[Point]:
    if isinstance(quality, dict) and quality.keys().isdisjoint(("Code", "Symbol")):
        return [Point((name,), value, quality.get(name)) for name, value in values.items()]
    return [Point((name,), value, quality) for name, value in values.items()]


def _roles(item: Json, roles: tuple[str, ...]) -> dict[str, str]:
    """The item's key for each of the roles."""
    found: dict[str, str] = {}
    for key in item:
        role = _ROLE_OF.get(name := fold(key))
        # Only the key `age` is the age. Other meters may use another unit, so need a tag pattern.
        if role == "age" and name != "age":
            continue
        if role in roles and (role not in found or _rank(key) < _rank(found[role])):
            found[role] = key
    return found


def _rank(key: str) -> int:
    return _RANK.get(fold(key), 0)


def _first(path: str | None, *places: Any) -> Any:
    found = (_find(place, path) for place in places) if path else ()
    return next((value for value in found if value is not None), None)


def _find(value: Any, path: str) -> Any:
    """Follow a dotted path. Keys may hold dots themselves, and numbers index arrays."""
    steps = path.removeprefix("$").removeprefix(".").replace("[", ".").replace("]", "").split(".")
    while steps and steps != [""]:
        if isinstance(value, list) and steps[0].isdecimal() and int(steps[0]) < len(value):
            value, steps = value[int(steps[0])], steps[1:]
            continue
        if not isinstance(value, dict):
            return None
        length = next((n for n in range(len(steps), 0, -1) if ".".join(steps[:n]) in value), 0)
        if not length:
            return None
        value, steps = value[".".join(steps[:length])], steps[length:]
    return value


def _identifier(node: Any) -> str | None:
    """`ns=2;s=Area1.GB07.Kurt` → `Area1.GB07.Kurt`."""
    if not isinstance(node, str):
        return None
    return node.partition(";s=")[2] or node.partition("#s=")[2] or None


def _texts(*values: Any) -> tuple[str, ...]:
    whole = (v for v in values if isinstance(v, str) or (type(v) is int and abs(v) < 10**30))
    return tuple(text for text in map(str, whole) if text)
