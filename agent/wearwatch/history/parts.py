"""Sorting inputs by part: an asset, one of its components, or one of its measuring points."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from wearwatch.ingest import Inputs
from wearwatch.ingest.files.column_store import Integers
from wearwatch.messages import Input, MaintenanceRecord
from wearwatch.messages.inputs import WorkEvent
from wearwatch.monitor import Sample
from wearwatch.monitor.refusal import Refusal
from wearwatch.monitor.routing import Measured, route

Declared = Collection[str | None]
"""The components that have their own asset type in the plant file. None is the whole asset."""

# If there are more component names than this, all are taken as measuring points of one asset type.
_MAX_COMPONENTS = 30


@dataclass
class PartInputs:
    """One part's readings, as indices into `Inputs`, and its maintenance records by index."""

    readings: Integers = field(default_factory=lambda: np.zeros(0, int))
    records: dict[int, MaintenanceRecord] = field(default_factory=dict)


def components_in(inputs: Inputs) -> list[str | None]:
    """The components that need their own type, preceded by None if the whole asset needs one.

    If all have the same signals and no work order names one, they are just sensor positions.
    """
    signals: dict[str | None, set[str]] = defaultdict(set)
    for (_, component), names in inputs.signals_by_part.items():
        signals[component].update(names)
    worked_on = {
        record.component
        for record in inputs.records.values()
        if record.event in ("failure", "repair") or (record.component and _is_work(record))
    }
    measured = {frozenset(found) for name, found in signals.items() if name is not None}
    named = {name for name in (*signals, *worked_on) if name is not None}
    are_points = len(measured) < 2 and not worked_on - {None}
    # A single component that only work orders name needs no type: the monitor applies those orders
    # to the whole asset.
    alone = len(named) == 1 and not measured and None in signals
    if are_points or alone or len(named) > _MAX_COMPONENTS:
        return [None]
    has_whole = signals.get(None) or None in worked_on
    return [None, *sorted(named)] if has_whole else [*sorted(named)]


def by_asset(inputs: Inputs) -> dict[str, PartInputs]:
    found = defaultdict(PartInputs, {a: PartInputs(own) for a, own in inputs.readings.items()})
    for number, record in inputs.records.items():
        # Only maintenance work changes a life. Retractions were applied when the files were read.
        if _is_work(record):
            found[record.asset_id].records[number] = record
    return dict(sorted(found.items()))


def by_part(
    inputs: Inputs, asset_id: str, own: PartInputs, declared: Declared
) -> tuple[dict[str, PartInputs], int]:
    """Route an asset's inputs to its parts as the monitor does. Also count the unroutable ones."""
    read = inputs.by_component(own.readings)
    points = tuple(name for name in read if name is not None and name not in declared)
    measured = Measured(None in read, points, bool(points) and None not in read)

    def keys_for(item: Sample | MaintenanceRecord) -> list[str] | None:
        try:
            routed = route(item, declared, measured)
        except Refusal:
            return None
        return [key for name, key in routed if name is not None or not measured.only_points]

    parts, unplaced = defaultdict[str, PartInputs](PartInputs), 0
    for component, numbers in read.items():
        keys = keys_for(Sample(asset_id, None, None, {}, (), component=component))
        unplaced += len(numbers) if keys is None else 0
        for key in keys or ():
            parts[key].readings = np.sort(np.r_[parts[key].readings, numbers], kind="stable")
    for number, record in own.records.items():
        keys = keys_for(record)
        unplaced += 1 if keys is None else 0
        for key in keys or ():
            parts[key].records[number] = record
    return dict(sorted(parts.items())), unplaced


def in_time_order(inputs: Iterable[Input]) -> list[Input]:
    """Sort inputs that may have come late. Assets with no times keep their order."""
    assets: dict[str, list[Input]] = defaultdict(list)
    for item in inputs:
        if not isinstance(item, MaintenanceRecord) or _is_work(item):
            assets[item.asset_id].append(item)
    for items in assets.values():
        if all(item.time for item in items):
            items.sort(key=lambda item: (item.time, isinstance(item, MaintenanceRecord)))
    return [item for asset in sorted(assets) for item in assets[asset]]


def _is_work(record: MaintenanceRecord) -> bool:
    return record.event in get_args(WorkEvent)
