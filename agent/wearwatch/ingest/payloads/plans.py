"""Cached decoding plans. A plan maps each field of one message series to an asset and a signal."""

from collections.abc import Callable
from typing import Any

from msgspec import Struct, json

from wearwatch.ingest.limits import MAX_PLAIN_NUMBER
from wearwatch.ingest.parsing.aliases import clean
from wearwatch.ingest.parsing.numbers import parse_bound, parse_value
from wearwatch.ingest.payloads.records import Json, Record, Series, texts
from wearwatch.ingest.payloads.validation import Conventions, optional_name
from wearwatch.ingest.tag_mapping import ASSET_THEN_SIGNAL, METER, PRESENCE, Target
from wearwatch.messages.inputs import MAX_NAME_LENGTH

# Each time the cache has grown by `_SWEEP_BYTES`, it drops the series that the plant file does not
# use. If it is then still over `_MAX_BYTES`, it is emptied.
_SWEEP_BYTES, _MAX_BYTES = 32 * 2**20, 256 * 2**20
_BYTES_A_PLAN, _BYTES_A_FIELD = 1500, 150
_NAMED = {"asset": "asset id", "component": "component", "entered_by": "name in `entered_by`"}
_NUMBERS, _NUMBERS_AND_SWITCHES = frozenset({float, int}), frozenset({float, int, bool})


class Field(Struct, gc=False):
    """The asset and signal that a message's field feeds, and how to convert its unit."""

    asset: str
    signal: str | None
    """None if the field is the usage meter, which gives the asset's age."""
    scale: float = 1.0
    offset: float = 0.0
    plain_types: frozenset[type] = frozenset()
    """The Python types of value that need no parsing, and are only scaled."""
    accepts: Callable[[Any], bool] | None = None
    """For a field that the plant file does not ask for, a test of which values to keep anyway."""


class Cached(Struct, gc=False):
    size: int
    is_wanted: bool = False


class Plan(Cached, kw_only=True):
    series: Series
    asset: str | None
    component: str | None
    entered_by: str | None
    fields: dict[str, Field | str]
    """Each field's asset and signal. For an unused field, the name to report as ignored."""


def key_of(record: Record) -> bytes:
    """A record's cache key: its labels and any asset, component and `entered_by`, as JSON."""
    return json.encode((record.labels, *map(record.roles.get, _NAMED)))


class Plans:
    """Caches how to decode each series of one topic or file. It affects only speed, not results."""

    def __init__(self, rules: Conventions, asset: str | None, last_resort: str | None) -> None:
        """The default asset id is `asset`, or else the sender's name, or else `last_resort`."""
        self.rules, self._asset, self._last_resort = rules, asset, last_resort
        self.default_asset = asset or last_resort
        kinds = rules.plant.types.values() if rules.plant else ()
        self.waveforms = {recipe.waveform for kind in kinds for recipe in kind.derived.values()}
        self.cached: dict[tuple[object, ...], Any] = {}
        self._added_bytes = 0

    def keep(self, key: tuple[object, ...], entry: Cached) -> Any:
        self._count(entry.size)
        self.cached[key] = entry
        return entry

    def _count(self, size: int) -> None:
        self._added_bytes += size
        if self._added_bytes > _SWEEP_BYTES:
            wanted = {key: each for key, each in self.cached.items() if each.is_wanted}
            is_full = sum(each.size for each in wanted.values()) > _MAX_BYTES
            self.cached, self._added_bytes = {} if is_full else wanted, 0

    def new(self, describe: Callable[..., Series], key: bytes) -> Plan:
        labels, *stated = json.decode(key)
        series = describe(*labels)
        given = dict(series.roles)
        given |= {role: v for role, v in zip(_NAMED, stated, strict=True) if v is not None}
        if given.get("asset") == "":
            raise ValueError(f"the asset id must have 1 to {MAX_NAME_LENGTH} characters")
        names: Json = {role: optional_name(given.get(role), what) for role, what in _NAMED.items()}
        return Plan(_BYTES_A_PLAN + 2 * len(key), series=series, fields={}, **names)

    def field(self, plan: Plan, name: str) -> Field | str:
        """Work out which signal a field feeds, and cache the answer in the plan."""
        names = tuple(map(clean, texts(*plan.series.names(name, plan.asset))))
        owner = plan.asset if plan.series.is_ours else None
        field = self._own_field(owner, name) if owner else self._mapped_field(plan, names)
        if field and field.signal not in (PRESENCE, *self.waveforms):
            types = _NUMBERS if owner else _NUMBERS_AND_SWITCHES
            is_modest = abs(field.scale) + abs(field.offset) < MAX_PLAIN_NUMBER
            field.plain_types = types if is_modest else frozenset()
        plan.is_wanted = plan.is_wanted or field is not None
        plan.fields[name] = found = field or "".join(names[:1])
        plan.size += (size := _BYTES_A_FIELD + len(name))
        self._count(size)
        return found

    def _own_field(self, asset: str, name: str) -> Field:
        if not 0 < len(name) <= MAX_NAME_LENGTH:
            raise ValueError(f"a signal's name must have 1 to {MAX_NAME_LENGTH} characters")
        is_asked_for = not self.rules.plant or self.rules.resolver.is_wanted(name)
        return Field(asset, name, accepts=None if is_asked_for else _is_number_or_flag)

    def _mapped_field(self, plan: Plan, names: tuple[str, ...]) -> Field | None:
        rules, series = self.rules, plan.series
        # An OPC UA sender with fields like `P1.rms` serves several assets, so it is not one itself.
        is_gateway = series.is_opc_ua and any(map(ASSET_THEN_SIGNAL.fullmatch, names[:1]))
        is_trusted = rules.plant or (series.trusts_sender and not is_gateway)
        senders = map(clean, series.senders) if is_trusted else ()
        guesses = texts(self._asset) or texts(*senders, self._last_resort)
        target = rules.resolver.resolve(names, plan.asset, guesses)
        accepts = None if rules.plant else _could_be_a_signal
        if rules.every_signal and names and (target is None or target.signal == PRESENCE):
            unread = self._unread_signal(names[0], texts(plan.asset) or guesses)
            target, accepts = (unread, _could_be_a_signal) if unread else (target, accepts)
        if target is None or target.asset is None:
            return None
        signal = None if target.signal == METER else target.signal
        return Field(target.asset, signal, target.scale, target.offset, accepts=accepts)

    def _unread_signal(self, name: str, owners: tuple[str, ...]) -> Target | None:
        """Find the asset of a signal that the plant file omits: in `owners` or its name."""
        prefix, _, signal = name.replace("/", ".").rpartition(".")
        targets = [Target(owner, name) for owner in owners]
        targets.append(Target(clean(name[: len(prefix)]), signal))
        covers = self.rules.resolver.types_of
        return next((t for t in targets if t.asset and t.signal and covers(t.asset)), None)


def _is_number_or_flag(value: Any) -> bool:
    return value == "Bad" or (type(value) in _NUMBERS and abs(value) < 1e308)


def _could_be_a_signal(value: Any) -> bool:
    if isinstance(value, str):
        return parse_value(value) is not None or parse_bound(value) is not None
    first = value[0] if isinstance(value, list) and value else None
    return not isinstance(value, dict) and not isinstance(first, dict | str)
