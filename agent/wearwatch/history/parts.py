"""Sorting inputs by part: an asset, one of its components, or one of its measuring points."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import get_args

from wearwatch.messages import Input, MaintenanceRecord, Reading
from wearwatch.messages.inputs import WorkEvent
from wearwatch.monitor.refusal import Refusal
from wearwatch.monitor.routing import Measured, route

Declared = Collection[str | None]
"""The components of an asset that have a type, with None for the asset as a whole."""

# With more component names than this, they are taken as measuring points that share one type.
_MAX_COMPONENTS = 30


def components_in(inputs: Iterable[Input]) -> list[str | None]:
    """The components that need their own type, preceded by None if the whole asset needs one.

    Names that appear only on readings, and all with the same signals, are measuring points.
    """
    signals: dict[str | None, set[str]] = defaultdict(set)
    worked_on: set[str | None] = set()
    for item in inputs:
        if isinstance(item, Reading):
            signals[item.component].update(item.values)
        elif item.event in ("failure", "repair") or (
            item.component and item.event in get_args(WorkEvent)
        ):
            worked_on.add(item.component)
    measured = {frozenset(found) for name, found in signals.items() if name is not None}
    named = {name for name in (*signals, *worked_on) if name is not None}
    are_points = len(measured) < 2 and not worked_on - {None}
    # If one component has only work orders, the monitor applies them to the asset's readings.
    alone = len(named) == 1 and not measured and None in signals
    if are_points or alone or len(named) > _MAX_COMPONENTS:
        return [None]
    whole = bool(signals.get(None)) or None in worked_on
    return [*[None] * whole, *sorted(named)]


def inputs_by_part(
    items: Sequence[Input], declared: Declared
) -> tuple[dict[str, list[Input]], list[Input]]:
    """One asset's inputs by part key, as the monitor routes them, and those that fit no part."""
    read = dict.fromkeys(item.component for item in items if isinstance(item, Reading))
    points = tuple(name for name in read if name is not None and name not in declared)
    measured = Measured(None in read, points, bool(points) and None not in read)
    parts: dict[str, list[Input]] = defaultdict(list)
    unplaced = []
    for item in items:
        try:
            for component, key in route(item, declared, measured):
                if component is not None or not measured.only_points:
                    parts[key].append(item)
        except Refusal:
            unplaced.append(item)
    return parts, unplaced


def by_asset(inputs: Iterable[Input]) -> dict[str, list[Input]]:
    """Group the inputs in order of asset id, so that the order of the rows does not matter."""
    found: dict[str, list[Input]] = defaultdict(list)
    for item in inputs:
        # The reader of the files has applied the retractions, and a remark changes no life.
        if isinstance(item, Reading) or item.event in get_args(WorkEvent):
            found[item.asset_id].append(item)
    return dict(sorted(found.items()))


def in_time_order(inputs: Iterable[Input]) -> list[Input]:
    """Sort inputs that may have come late. Assets with no times keep their order."""
    ordered = []
    for items in by_asset(inputs).values():
        if all(item.time for item in items):
            items.sort(key=lambda item: (item.time, isinstance(item, MaintenanceRecord)))
        ordered += items
    return ordered
