"""Checks a new plant file against recent readings, for mistakes such as a misspelt signal."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from wearwatch.ingest.parsing.units import conversion
from wearwatch.messages import Reading, part_key
from wearwatch.plant import Plant
from wearwatch.plant.asset_type import AssetType
from wearwatch.plant.signal_units import expected_unit
from wearwatch.settings import nearest


class Doubt(NamedTuple):
    text: str
    needs_force: bool
    """Whether `wearwatch apply` refuses the new plant file unless it is given `--force`."""


def doubts(old: Plant, new: Plant, recent: Iterable[Reading]) -> Iterator[Doubt]:
    """Yield the likely mistakes in `new`.

    `recent` holds readings as the new file would decode them, but with every signal kept.
    """
    by_types: defaultdict[tuple[str | None, str], list[Reading]] = defaultdict(list)
    for reading in recent:
        asset_id, component = reading.asset_id, reading.component
        for each in [component] if component else new.components_of(asset_id):
            if name := new.type_of(key := part_key(asset_id, each)):
                by_types[old.type_of(key), name].append(reading)
    for (old_name, name), readings in by_types.items():
        before, after = old.types.get(old_name or ""), new.types[name]
        yield from _missing_signals(name, before, after, readings)
        if before and _is_ever_running(before, readings) and _is_always_stopped(after, readings):
            yield Doubt(f"by `running`, every {name} would now count as stopped", True)
    for name in old.types.keys() & new.types.keys():
        yield from _changed_units(name, old.types[name], new.types[name])


def _missing_signals(
    name: str, before: AssetType | None, after: AssetType, readings: list[Reading]
) -> Iterator[Doubt]:
    received = sorted({signal for each in readings for signal in (*each.values, *each.bad)})
    known = {*received, *after.derived, *(before.wanted_signals if before else ())}
    for signal in after.wanted_signals:
        if received and signal not in known:
            closest = nearest(signal, received)
            # A signal that is rarely sent may be missing from the recent readings, so only warn.
            # But if the new file also drops a signal with a similar name, suspect a typing mistake
            # and require `--force`.
            replaces = before and closest in {*before.wanted_signals} - {*after.wanted_signals}
            text = f"no recent reading of a {name} has {signal!r}; the nearest is {closest!r}"
            yield Doubt(text, bool(replaces))


def _running_values(kind: AssetType, readings: list[Reading]) -> list[bool]:
    if (rule := kind.running) is None:
        return []
    low, high = rule.running_range
    return [low < r.values[rule.signal] < high for r in readings if rule.signal in r.values]


def _is_ever_running(kind: AssetType, readings: list[Reading]) -> bool:
    return kind.running is None or any(_running_values(kind, readings))


def _is_always_stopped(kind: AssetType, readings: list[Reading]) -> bool:
    return set(_running_values(kind, readings)) == {False}


def _changed_units(name: str, before: AssetType, after: AssetType) -> Iterator[Doubt]:
    for signal in sorted({*before.wanted_signals} & {*after.wanted_signals}):
        was, now = expected_unit(before, signal), expected_unit(after, signal)
        if conversion(was, now) not in (None, (1.0, 0.0)):
            yield Doubt(
                f"what each {name} has stored of {signal!r} would count as {now}, not {was}, with "
                f"the same numbers. That is right only if the readings were in {now} all along. If "
                "the sensor has changed, keep the unit and convert with `scale` under [[tags]]",
                True,
            )
