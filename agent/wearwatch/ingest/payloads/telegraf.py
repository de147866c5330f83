"""Telegraf's metrics, from its JSON or from line protocol."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from wearwatch.ingest.parsing.aliases import RECORD_DETAILS
from wearwatch.ingest.payloads.records import (
    Json,
    Record,
    Series,
    identifier,
    levels,
    roles_of,
    texts,
)

_SERIES_TAGS = ("id", "topic", "tag", "signal", "sensor")
_PLACEHOLDER_FIELDS = ("value", "val", "v", "name")
_ROLES = ("asset", "component", "quality", "event")
_ELEMENT = re.compile(r"(.{1,256})\[(\d{1,7})\]")
# In an array up to this long, such as three phase currents, each element may also be a signal.
_SHORT_ARRAY = 64


class _Shape(NamedTuple):
    """How to read a metric's fields, as far as their names alone can tell."""

    roles: dict[str, str]
    spent: set[str]
    """The fields that are not signals themselves, such as the quality or a long array's items."""
    arrays: dict[str, list[str]]
    """Each array's fields. Telegraf's OPC UA plugins send arrays as `name[0]`, `name[1]`, etc."""
    has_one_value: bool


@lru_cache(256)
def shape_of(*keys: str) -> _Shape:
    found = roles_of(*keys)
    wanted = (*_ROLES, "age", *(("efficiency", *RECORD_DETAILS) if "event" in found else ()))
    roles = {role: found[role] for role in wanted if role in found}
    spent = {*roles.values(), *({"DataType"} & {*keys} if "Quality" in keys else ())}
    numbered: dict[str, dict[int, str]] = {}
    for element in filter(None, map(_ELEMENT.fullmatch, keys)):
        numbered.setdefault(element[1], {})[int(element[2])] = element[0]
    arrays = {
        name: [own[index] for index in sorted(own)]
        for name, own in numbered.items()
        if name not in keys and max(own) == len(own) - 1
    }
    values = len(keys) - len(spent) - sum(len(own) - 1 for own in arrays.values())
    spent.update(*(own for own in arrays.values() if len(own) > _SHORT_ARRAY))
    return _Shape(roles, spent, arrays, values == 1)


def record_of(metric: Json) -> Record:
    fields = metric["fields"]
    shape = shape_of(*fields)
    roles = {role: fields[key] for role, key in shape.roles.items()}
    values = {key: value for key, value in fields.items() if key not in shape.spent}
    for name, own in shape.arrays.items():
        values[name] = [fields[key] for key in own] if len(own) > 1 else fields[own[0]]
    # The opcua inputs leave out the value of a node that cannot be read, and send only its quality.
    if has_only_quality := not values and roles.keys() == {"quality"}:
        values["value"] = None
    labels = (metric.get("name"), metric.get("tags"), shape.has_one_value or has_only_quality)
    return Record(series_of, labels, values, roles | {"time": metric.get("timestamp")})


def series_of(measurement: Any, tags: Any, has_one_value: bool) -> Series:
    tags = tags if isinstance(tags, dict) else {}
    keys, wanted = roles_of(*tags), (*_ROLES, "entered_by", *RECORD_DETAILS)
    # Telegraf's Modbus plugin names the device in the tag `name`; `host` is where Telegraf runs.
    device = texts(tags.get("name") if "slave_id" in tags else None)
    series, machines = texts(*map(tags.get, _SERIES_TAGS)), (*device, *texts(tags.get("host")))
    owners, aliases = (*series, *texts(measurement)), (*series, *texts(identifier(tags.get("id"))))

    def names(field: str, asset: str | None) -> tuple[str, ...]:
        qualified = [f"{owner}.{field}" for owner in (*device, *owners)]
        if field in _PLACEHOLDER_FIELDS:
            return (*_signal_beside(asset, series), *owners, *aliases, field, *qualified)
        return (field, *qualified, *(aliases if has_one_value else ()))

    roles = {role: tags[keys[role]] for role in wanted if role in keys}
    senders = (*machines, *texts(measurement))
    return Series(roles, senders, bool(machines), names, is_tagged=True, is_undated=True)


def _signal_beside(asset: str | None, topics: tuple[str, ...]) -> tuple[str, ...]:
    """The signal's name in an MQTT topic that also names the asset.

    For the asset P1, `plant/P1/de/rms` gives `de_rms`, and `plant/rms/P1` gives `rms`.
    """
    for own in map(levels, topics):
        if asset is not None and asset in own:
            at = own.index(asset)
            return texts("_".join(own[at + 1 :] or own[:at][-1:]))
    return ()
