"""From readings and work orders to the lives of parts."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from typing import Any, Self
from zoneinfo import ZoneInfo

from wearwatch.errors import InputError
from wearwatch.history import work_orders
from wearwatch.history.cutting import LifeCutter
from wearwatch.history.lifetimes import with_columns
from wearwatch.history.parts import by_asset, inputs_by_part
from wearwatch.messages import Input, MaintenanceRecord, Reading, part_name, split_key
from wearwatch.models.fitting import History
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.refusal import Refusal
from wearwatch.plant import AssetType, Plant
from wearwatch.settings import nearest

UNKNOWN_START = "have no known start"

_REMARKS = {
    "assumed": (
        f"{{count}} life(s) {UNKNOWN_START} ({{example}}), so their age counts from the first "
        "input and understates the life; add a `replacement` record at each installation"
    ),
    "undated": (
        "{count} failure(s) were left out, as nothing shows how old the part was ({example}); add "
        "a `replacement` record at each installation"
    ),
    "fell": (
        "the usage meter fell back {count} time(s) with no work order ({example}); each is taken "
        "as a replacement before failure, so add a `failure` record wherever it was one"
    ),
    "meter": (
        "{count} value(s) of the usage meter do not fit their dates, so those ages are estimated "
        "from the dates ({example})"
    ),
    "repeat": (
        "{count} failure(s) came so soon after another work order on the same part that they are "
        "taken as repeated orders, and not counted again ({example})"
    ),
    "serial": (
        "no id has a record after its first failure, so each is taken to be one part; if a new "
        "part runs on under the id, add a `suspension` record at the end of the records"
    ),
    "bounded": (
        "{count} reading(s) are known only to be above or below a value, and are taken as that "
        "value ({example})"
    ),
    "stray": "{count} reading(s) out of order with their neighbours were left out ({example})",
    "retired": "{count} input(s) after a retirement were left out ({example})",
    "unplaced": (
        "{count} input(s) were left out, as they name no component that has a type ({example})"
    ),
}


@dataclass(frozen=True)
class Histories:
    """The lives of parts of one type. Each life's `asset_id` is its part key."""

    histories: tuple[History, ...]
    signals: tuple[str, ...]
    """The columns of each history's `values`."""
    warnings: tuple[str, ...] = ()
    time_unit: str | None = None
    """The unit of the ages, if they come from a lifetime table that states one."""

    def narrowed(self, signals: Sequence[str]) -> Self:
        """Keep only these signals, which must all be present."""
        columns = [self.signals.index(name) for name in chosen_signals(signals, self.signals)]
        lives = with_columns(self.histories, columns)
        return replace(self, histories=tuple(lives), signals=tuple(signals))


def signals_in(inputs: Iterable[Input]) -> tuple[str, ...]:
    """Every signal that has a value, in order of first appearance."""
    found: dict[str, float] = {}
    for item in inputs:
        if isinstance(item, Reading):
            found.update(item.values)
    return tuple(found)


def chosen_signals(wanted: Sequence[str] | None, found: tuple[str, ...]) -> tuple[str, ...]:
    """Return `wanted`, or `found` if it is None. Raises if a wanted signal was not found."""
    for signal in wanted or ():
        if signal not in found:
            hint = f"the nearest is {nearest(signal, list(found))!r}" if found else "nor any other"
            raise InputError(f"the files hold no signal {signal!r}; {hint}")
    return found if wanted is None else tuple(dict.fromkeys(wanted))


def clock_type(time_unit: str = "hours", **keys: Any) -> AssetType:
    """A minimal asset type, for computing ages only. `keys` are type settings such as `meter`."""
    table = {"assets": ["*"], "time_unit": time_unit, "limits": {"unused": {"alarm": 0}}}
    return AssetType.model_validate(table | keys)


def build_fleet(inputs: Iterable[Input], signals: Sequence[str], **keys: Any) -> Histories:
    """Build lives from ordered inputs without a plant file. `keys` are passed to `clock_type`."""
    plant = Plant(types={"part": clock_type(**keys)})
    return _cut(inputs, plant, UTC, {"part": tuple(signals)})["part"]


def histories_by_type(
    plant: Plant, inputs: Iterable[Input], every_signal: bool = False
) -> dict[str, Histories]:
    """The lives of each type, with the signals it reads, or with all if `every_signal` is set."""
    inputs = list(inputs)
    found = signals_in(inputs) if every_signal else ()
    signals = {
        name: tuple(dict.fromkeys((*kind.wanted_signals, *found)))
        for name, kind in plant.types.items()
    }
    return _cut(inputs, plant, ZoneInfo(plant.time_zone), signals)


def _cut(
    inputs: Iterable[Input], plant: Plant, zone: tzinfo, signals: dict[str, tuple[str, ...]]
) -> dict[str, Histories]:
    assets = by_asset(inputs)
    parts: dict[str, dict[str, list[Input]]] = defaultdict(dict)
    remarks: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for asset_id, items in assets.items():
        if types := plant.components_of(asset_id):
            routed, unplaced = inputs_by_part(items, types.keys())
            remarks[next(iter(types.values()))] += [("unplaced", asset_id)] * len(unplaced)
            for key in sorted(routed):
                name = types.get(split_key(key)[1]) or types[None]
                own = [i for i in routed[key] if _concerns(i, signals[name], plant.types[name])]
                parts[name][key] = work_orders.with_ties_ordered(own)
    ends = work_orders.ends_of_records(assets)
    return {
        name: _lives(
            parts[name], CompiledType(name, kind, zone), signals[name], ends, remarks[name]
        )
        for name, kind in plant.types.items()
    }


def _lives(
    parts: dict[str, list[Input]],
    rules: CompiledType,
    signals: tuple[str, ...],
    ends: dict[str, MaintenanceRecord],
    remarks: list[tuple[str, str]],
) -> Histories:
    serial = bool(ends) and not rules.type.repairable and work_orders.ids_are_serial_numbers(parts)
    remarks += [("serial", "")] * serial
    lives: list[History] = []
    for key, items in parts.items():
        asset_id = split_key(key)[0]
        gone = serial and any(getattr(item, "event", None) == "failure" for item in items)
        try:
            cutter = LifeCutter(key, rules, signals, remarks)
            lives += cutter.cut(items, None if gone else ends.get(asset_id)) if items else []
        except Refusal:
            raise InputError(
                f"asset {asset_id!r} has times but no `age`, and {rules.type.time_unit!r} is not "
                "a unit of time; give ages, or a time unit such as hours"
            ) from None
    lives, repeats = work_orders.without_repeats(lives)
    remarks += [("repeat", life.asset_id) for life in repeats]
    counts, examples = Counter(kind for kind, _ in remarks), dict(reversed(remarks))
    warnings = tuple(
        text.format(count=counts[kind], example=f"first on {part_name(examples[kind])!r}")
        for kind, text in _REMARKS.items()
        if kind in counts
    )
    return Histories(tuple(lives), signals, warnings)


def _concerns(item: Input, signals: Sequence[str], asset_type: AssetType) -> bool:
    running = asset_type.running
    return (
        not isinstance(item, Reading)
        or not signals
        or not (item.values or item.bad)
        or any(signal in item.values or signal in item.bad for signal in signals)
        or (running is not None and running.signal in item.values)
    )
