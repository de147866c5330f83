"""From readings and work orders to the lives of parts."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np

from wearwatch.errors import InputError
from wearwatch.history import work_orders
from wearwatch.history.cutting import LifeCutter
from wearwatch.history.intervals import observations_of
from wearwatch.history.lifetimes import with_columns
from wearwatch.history.parts import PartInputs, by_asset, by_part
from wearwatch.ingest import Inputs
from wearwatch.ingest.files.column_store import Integers
from wearwatch.messages import Input, part_name, split_key
from wearwatch.models.fitting import History
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.journal.summary import MOST_SINGLES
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
    "disordered": "{count} reading(s) out of order with their neighbours were left out ({example})",
    "retired": "{count} input(s) after a retirement were left out ({example})",
    "unplaced": (
        "{count} input(s) were left out, as they name no component that has a type ({example})"
    ),
}


@dataclass(frozen=True)
class Histories:
    """The lives of one type's parts. A life's `asset_id` includes its component, if any."""

    histories: tuple[History, ...]
    signals: tuple[str, ...]
    """The columns of each history's `values`."""
    warnings: tuple[str, ...] = ()
    time_unit: str | None = None
    """The unit of the ages, if they come from a lifetime table that states one."""
    values_per_mean: Mapping[str, float] = field(default_factory=dict)
    """For each signal that was averaged over intervals, the usual number of values per mean."""
    interval_seconds: float | None = None

    def narrowed(self, signals: Sequence[str]) -> Self:
        columns = [self.signals.index(name) for name in chosen_signals(signals, self.signals)]
        lives = with_columns(self.histories, columns)
        return replace(self, histories=tuple(lives), signals=tuple(signals))


def signals_in(inputs: Iterable[Input]) -> tuple[str, ...]:
    """Every signal that has a value, in order of first appearance."""
    inputs = Inputs.of(inputs)
    found = {name for names in inputs.signals_by_part.values() for name in names}
    return tuple(name for name in inputs.store.signals if name in found)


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
    return _Fleet(Inputs.of(inputs), plant).lives_to_fit("part", tuple(signals))


def histories_by_type(
    plant: Plant, inputs: Iterable[Input], every_signal: bool = False
) -> dict[str, Histories]:
    """Build each type's lives for a replay. With `every_signal`, keep signals it does not read."""
    inputs = Inputs.of(inputs)
    fleet, found = _Fleet(inputs, plant), signals_in(inputs) if every_signal else ()
    return {name: fleet.lives_to_replay(name, _signals(plant, name, found)) for name in plant.types}


def histories_to_fit(plant: Plant, inputs: Inputs) -> dict[str, Histories]:
    """Build each type's lives for a fit. They hold every signal, so that the fit can choose."""
    fleet, found = _Fleet(inputs, plant), signals_in(inputs)
    return {name: fleet.lives_to_fit(name, _signals(plant, name, found)) for name in plant.types}


def _signals(plant: Plant, name: str, more: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys((*plant.types[name].wanted_signals, *more)))


class _Fleet:
    def __init__(self, inputs: Inputs, plant: Plant) -> None:
        self._inputs, self._plant = inputs, plant
        self._parts: dict[str, dict[str, PartInputs]] = defaultdict(dict)
        self._unplaced: dict[str, list[tuple[str, str]]] = defaultdict(list)
        assets = by_asset(inputs)
        for asset_id, own in assets.items():
            if types := plant.components_of(asset_id):
                routed, unplaced = by_part(inputs, asset_id, own, types.keys())
                self._unplaced[next(iter(types.values()))] += [("unplaced", asset_id)] * unplaced
                for key, part in routed.items():
                    self._parts[types.get(split_key(key)[1]) or types[None]][key] = part
        self._ends = work_orders.ends_of_records(assets, inputs.times)

    def lives_to_replay(self, name: str, signals: tuple[str, ...]) -> Histories:
        """Build lives of averaged readings, or of raw ones if the type has alarm limits."""
        rules = self._rules(name)
        return self._lives(rules, signals, None if rules.limits else rules.interval_seconds)

    def lives_to_fit(self, name: str, signals: tuple[str, ...]) -> Histories:
        """The lives, averaged over the interval that the monitor will use with the fitted model."""
        rules = self._rules(name)
        seconds = rules.type.interval_seconds or self._interval_for_these_lives(rules)
        found = self._lives(rules, signals, seconds)
        # Short lives get short averaging intervals. If an interval then holds only a few values,
        # averaging gains little, so use the raw readings.
        most = max(found.values_per_mean.values(), default=math.inf)
        if seconds < rules.interval_seconds and most <= MOST_SINGLES:
            return self._lives(rules, signals, None)
        return found

    def _interval_for_these_lives(self, rules: CompiledType) -> float:
        """The averaging interval that the monitor would choose for lives of the observed length."""
        unit, spans = rules.seconds_per_unit, []
        for part in self._parts[rules.name].values():
            if len(part.readings) < 2:
                continue
            renewals = [n for n, record in part.records.items() if rules.renews(record.event)]
            heads = self._inputs.heads(part.readings)
            marks = heads.age * (unit or np.nan) if np.isnan(heads.time).all() else heads.time
            lives = np.split(marks, np.searchsorted(part.readings, renewals))
            spans += [np.fmax.reduce(own) - np.fmin.reduce(own) for own in lives if len(own)]
        lead_time = rules.type.lead_time * (unit or 0.0)
        in_seconds = CompiledType("", clock_type("seconds", lead_time=lead_time), rules.zone)
        in_seconds.typical_life = float(np.median([s for s in spans if s > 0] or [math.inf]))
        return in_seconds.interval_seconds

    def _rules(self, name: str) -> CompiledType:
        return CompiledType(name, self._plant.types[name], ZoneInfo(self._plant.time_zone))

    def _lives(
        self, rules: CompiledType, signals: tuple[str, ...], seconds: float | None
    ) -> Histories:
        parts, remarks = self._parts[rules.name], list(self._unplaced[rules.name])
        are_serial = bool(self._ends) and not rules.type.repairable
        are_serial = are_serial and work_orders.ids_are_serial_numbers(
            parts.values(), self._inputs.times
        )
        if are_serial:
            remarks.append(("serial", ""))
        lives, sizes = list[History](), defaultdict(list)
        unread = observations_of(self._inputs, np.zeros(0, int), (), signals, rules, None)
        for key, part in parts.items():
            observed = unread
            if len(part.readings):
                readings = self._concerning(part.readings, signals, rules)
                remarks += [("bounded", key)] * self._inputs.count_bounded(readings, signals)
                records = list(part.records)
                observed = observations_of(self._inputs, readings, records, signals, rules, seconds)
            for signal, size in observed.values_per_mean.items():
                sizes[signal].append(size)
            has_ended = are_serial and any(r.event == "failure" for r in part.records.values())
            end = None if has_ended else self._ends.get(split_key(key)[0])
            try:
                lives += LifeCutter(key, rules, observed, remarks).cut(part.records, end)
            except Refusal:
                raise InputError(
                    f"asset {split_key(key)[0]!r} has times but no `age`, and "
                    f"{rules.type.time_unit!r} is not a unit of time; give ages, or a time unit "
                    "such as hours"
                ) from None
        lives, repeats = work_orders.without_repeats(lives)
        remarks += [("repeat", life.asset_id) for life in repeats]
        per_mean = {signal: float(np.median(own)) for signal, own in sizes.items()}
        return Histories(tuple(lives), signals, _warnings(remarks), None, per_mean, seconds)

    def _concerning(
        self, readings: Integers, signals: Sequence[str], rules: CompiledType
    ) -> Integers:
        """Drop readings that hold none of `signals`, unless they show whether the asset runs."""
        inputs, wanted = self._inputs, {*signals}
        if rules.running is not None:
            wanted.add(rules.running.signal)
        counts, others = inputs.value_counts(readings), inputs.store.signals.keys() - wanted
        is_kept = (counts == 0) | (counts > len(others))
        if not signals or is_kept.all():
            return readings
        tables = inputs.tables(readings, list(wanted))
        return np.asarray(readings[is_kept | ~np.concatenate([np.isnan(t).all(1) for t in tables])])


def _warnings(remarks: Sequence[tuple[str, str]]) -> tuple[str, ...]:
    counts, examples = Counter(kind for kind, _ in remarks), dict(reversed(remarks))
    return tuple(
        text.format(count=counts[kind], example=f"first on {part_name(examples[kind])!r}")
        for kind, text in _REMARKS.items()
        if kind in counts
    )
