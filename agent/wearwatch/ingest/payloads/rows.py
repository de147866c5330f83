"""Decoding plain JSON objects: our own format, gateways' JSON, and the plant file's mappings."""

from collections.abc import Iterator
from typing import Any

from wearwatch.ingest.parsing.aliases import fold
from wearwatch.ingest.payloads.opc_ua import is_status
from wearwatch.ingest.payloads.records import Json, Record, Series, find, roles_of, texts
from wearwatch.messages.inputs import MAX_NAME_LENGTH
from wearwatch.plant.sources import Source

# These keys only wrap measurements, and so are no part of a signal's name.
_WRAPPERS = ("value", "values", "data", "object", "payload", "telemetry", "measurements")
_NOT_VALUES = ("asset", "component", "entered_by", "time", "age", "quality", "signal", "event")
_LISTS = ("above", "below", "bad")


def is_ours(item: Json) -> bool:
    return "asset_id" in item and (isinstance(item.get("values"), dict) or "event" in item)


def record_of(item: Json) -> Record:
    ours, keys = is_ours(item), dict(roles_of(*item))
    if not ours and isinstance(item.get(keys.get("asset", "")), dict):
        del keys["asset"]
    if is_status(item.get("Status")):
        keys.setdefault("quality", "Status")
    keys |= {key: key for key in _LISTS if isinstance(item.get(key), list)}
    roles = {role: item[key] for role, key in keys.items()}
    roles |= {key: dict.fromkeys(texts(*roles[key]), "Bad") for key in _LISTS if key in roles}
    spent = {keys.get(role) for role in (*_NOT_VALUES, *_LISTS)}
    rest = {key: value for key, value in item.items() if key not in spent}
    senders = () if ours else _read_nested_roles(rest, roles)
    values, is_long = roles.get("values"), False
    if not isinstance(values, dict):
        if is_long := "signal" in roles and "value" in roles:
            values = {"".join(texts(roles["signal"])): roles["value"]}
        else:
            values = rest if values is None and roles.get("event") is None else {}
    if not (ours or is_long):
        values = _flattened(values, roles)
    values = values | roles.get("bad", {})
    is_opc_ua = fold(keys.get("quality", "")) == "statuscode"
    kind = {"is_ours": ours, "is_tagged": is_long, "is_opc_ua": is_opc_ua}
    return Record(_series, (senders, kind), values, roles)


def mapped(item: Json, message: Any, source: Source) -> Record | str:
    roles = {role: find(path, item, message) for role, path in source if isinstance(path, str)}
    paths = source.values if isinstance(source.values, dict) else {}
    found = {signal: find(path, item, message) for signal, path in paths.items()}
    values = {signal: value for signal, value in found.items() if value is not None}
    if isinstance(roles.get("values"), dict):
        values = dict(roles["values"])
    values |= dict.fromkeys(texts(roles.get("tag")), roles.get("value"))
    if not values and roles.get("event") is None:
        sought = [*(paths.values() or [source.values]), source.tag, source.event]
        return f"the topic's field mapping finds nothing at {', '.join(texts(*sought))[:200]}"
    kind = {
        "is_tagged": source.asset is None,
        "is_opc_ua": fold(source.quality or "").endswith("statuscode"),
        "is_undated": source.time is None and source.age is None,
    }
    return Record(_series, ((), kind), values, roles)


def _series(senders: list[str], kind: dict[str, Any]) -> Series:
    return Series({}, tuple(senders), bool(senders), **kind)


def _leaves(item: Json, path: str = "", flag: Any = None) -> Iterator[tuple[str, str, Any, Any]]:
    """Yield (name, key, value, quality) for each nested value. `{"a": {"b": 1}}` is named `a_b`."""
    for key, value in item.items():
        name = f"{path}_{key}"[: MAX_NAME_LENGTH + 1] if path else key
        name = path if fold(key) in _WRAPPERS else name
        if isinstance(value, dict):
            quality = roles_of(*value).get("quality")
            inner = {own: value[own] for own in value if own != quality}
            yield from _leaves(inner, name, value.get(quality, flag))
        else:
            yield name or key, key, value, flag


def _read_nested_roles(item: Json, roles: dict[str, Any]) -> tuple[str, ...]:
    """Use a nested timestamp if the record has no time or age. Returns any nested asset name."""
    nested = _leaves({key: value for key, value in item.items() if isinstance(value, dict)})
    found = {each: value for name, key, value, _ in nested for each in (key, name)}
    keys = roles_of(*found)
    if "time" in keys and roles.get("time") is None and roles.get("age") is None:
        roles["time"] = found[keys["time"]]
    return texts(found[keys["asset"]]) if "asset" in keys else ()


def _flattened(item: Json, roles: dict[str, Any]) -> dict[str, Any]:
    """Flatten nested objects into one dictionary. If two names clash, the top-level value is kept.
    Quality flags found in nested objects are added to `roles`."""
    values = {key: value for key, value in item.items() if not isinstance(value, dict)}
    flags: dict[str, Any] = {}
    for name, key, value, flag in _leaves({k: v for k, v in item.items() if k not in values}):
        # A nested time or id may be a number, but it is not a measurement.
        if name not in values and {"asset", "time"}.isdisjoint(roles_of(name, key)):
            values[name] = value
            flags |= {} if flag is None else {name: flag}
    if flags:
        roles["quality"] = dict.fromkeys(values, roles.get("quality")) | flags
    return values
