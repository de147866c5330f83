"""The records that a message is split into, and helpers for finding fields in a JSON object."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from msgspec import Struct

from wearwatch.ingest.parsing.aliases import LIKELY_NAMES, RECORD_DETAILS, SURE_NAMES, fold
from wearwatch.messages.inputs import MAX_NAME_LENGTH

Json = Mapping[str, Any]

# Only the key `age` is read as the age. Other usage meters need a tag pattern, as units may differ.
_NAMES = SURE_NAMES | RECORD_DETAILS | {"age": ("age",), "values": ("values",)}
_NAMES |= {"component": ("component", "measuringpoint"), "entered_by": ("enteredby",)}
_RANKED = {name: (rank, role) for role, own in _NAMES.items() for rank, name in enumerate(own)}
_INDEX = re.compile(r"-?\d{1,9}")


class Series(NamedTuple):
    """The source of a record's values, such as one Telegraf metric with one set of tags."""

    roles: Json
    """Details shared by all the series' records, such as the asset named in Telegraf's tags."""
    senders: tuple[str, ...] = ()
    """Fallbacks for the asset id, such as the device or host name. The likeliest is first."""
    trusts_sender: bool = False
    """Whether to use the first of `senders` as the asset id when there is no plant file."""
    names: Callable[[str, str | None], tuple[str, ...]] = lambda field, asset: (field,)
    """Given a field and an asset, returns the names that its signal may have, simplest first."""
    is_ours: bool = False
    """Whether the series is in wearwatch's own format, to which tag patterns do not apply."""
    is_tagged: bool = False
    """Whether the sender may publish unrelated sensors too, so an unused record is no error."""
    is_opc_ua: bool = False
    is_undated: bool = False
    """Whether the Kafka timestamp may be used if a record has neither a time nor an age."""


class Record(Struct, gc=False):
    """One series' values at one time, or a maintenance event. Nothing in it is validated yet."""

    describe: Callable[..., Series]
    labels: tuple[Any, ...]
    """The arguments for `describe`. It is called only if the series is not in the cache yet."""
    values: Json
    roles: dict[str, Any]
    """The record's time, quality, asset, event and so on. `quality` may map signals to flags."""

    def all_roles(self) -> Json:
        return {**self.describe(*self.labels).roles, **self.roles}


@lru_cache(256)
def roles_of(*keys: str) -> dict[str, str]:
    """Recognise keys by their names, as in `{"asset": "machine_id", "time": "timestamp"}`."""
    by_name = {fold(key): key for key in reversed(keys)}
    known = sorted(by_name.keys() & _RANKED.keys(), key=_RANKED.__getitem__, reverse=True)
    roles = {_RANKED[name][1]: by_name[name] for name in known}
    likely = [by_name[name] for name in LIKELY_NAMES["signal"] if name in by_name]
    if likely and "value" in roles:
        roles.setdefault("signal", likely[0])
    return roles


def find(path: str | None, *places: Any) -> Any:
    """The value at this path, in the first of the places that has one."""
    for place in places if path else ():
        if (found := _follow(place, _steps(path))) is not None:
            return found
    return None


@lru_cache(1024)
def _steps(path: str) -> tuple[str, ...]:
    dotted = path.removeprefix("$").removeprefix(".").replace("[", ".").replace("]", "")
    return tuple(dotted.split(".")) if dotted else ()


def _follow(value: Any, steps: tuple[str, ...]) -> Any:
    """Follow a JSON path. Keys may contain dots. A number indexes an array or a topic's levels."""
    while steps:
        length = 1
        if isinstance(value, dict):
            length = len(steps)
            while (key := ".".join(steps[:length])) not in value and length > 1:
                length -= 1
            value = value.get(key)
        elif isinstance(value, list | str) and _INDEX.fullmatch(steps[0]):
            items, index = levels(value) if isinstance(value, str) else value, int(steps[0])
            value = items[index] if -len(items) <= index < len(items) else None
        else:
            return None
        steps = steps[length:]
    return value


def identifier(node: Any) -> str | None:
    """The text part of an OPC UA node id: `ns=2;s=Area1.GB07.Kurt` gives `Area1.GB07.Kurt`."""
    if not isinstance(node, str):
        return None
    return node.partition(";s=")[2] or node.partition("#s=")[2] or None


def levels(name: str) -> list[str]:
    """Split an MQTT topic or an OPC UA node id into its levels. Other text gives an empty list."""
    path = identifier(name) or (name if "/" in name else "")
    return path.split("/" if "/" in path else ".") if path else []


def texts(*values: Any) -> tuple[str, ...]:
    """Keep only the values that can serve as names."""
    whole = (v for v in values if isinstance(v, str) or (type(v) is int and abs(v) < 10**30))
    return tuple(text for text in map(str, whole) if 0 < len(text) <= MAX_NAME_LENGTH)
