"""Merging the values that one asset sent with the same timestamp into readings."""

from collections.abc import Collection, Hashable, Iterable
from datetime import UTC, datetime

from wearwatch.ingest.parsing.numbers import BAD, Above, Below
from wearwatch.messages import Reading
from wearwatch.messages.inputs import MAX_SIGNALS

_BOUNDS = {Above, Below}


def join(parts: Iterable[dict[str, float]]) -> list[tuple[int, dict[str, float]]]:
    """Merge groups of values into as few readings as possible, dropping exact duplicates.

    Each reading is returned with the index of its first group.
    """
    firsts: dict[frozenset[tuple[str, float]], tuple[int, dict[str, float]]] = {}
    for index, part in enumerate(parts):
        firsts.setdefault(frozenset(part.items()), (index, part))
    kept, readings = list(firsts.values()), []
    for members in reading_members(part for _, part in kept):
        values = {name: value for n in members for name, value in kept[n][1].items()}
        readings.append((kept[members[0]][0], values))
    return readings


def reading_members(parts: Iterable[Collection[Hashable]]) -> list[list[int]]:
    """Group sets of signals so that no group has a signal twice. Returns each group's indices."""
    readings: list[list[int]] = []
    sizes: list[int] = []
    taken: dict[Hashable, int] = {}
    for index, part in enumerate(parts):
        place = max([taken.get(signal, 0) for signal in part], default=0)
        if place < len(readings) and sizes[place] + len(part) > MAX_SIGNALS:
            place = len(readings) - (sizes[-1] + len(part) <= MAX_SIGNALS)
        if place == len(readings):
            readings.append([])
            sizes.append(0)
        readings[place].append(index)
        sizes[place] += len(part)
        taken.update(dict.fromkeys(part, place + 1))
    return readings


def reading_of(
    asset: str,
    seconds: float | None,
    age: float | None,
    values: dict[str, float],
    component: str | None = None,
    entered_by: str | None = None,
) -> Reading:
    """Build a `Reading`, listing any `BAD`, `Above` or `Below` values in the matching fields."""
    bad: tuple[str, ...] = ()
    if BAD in values.values():
        bad = tuple(signal for signal, value in values.items() if value == BAD)
        values = {signal: value for signal, value in values.items() if value != BAD}
    reading = Reading(
        asset_id=asset,
        time=datetime_of(seconds),
        age=age,
        values=values,
        bad=bad,
        component=component,
        entered_by=entered_by,
    )
    if not _BOUNDS.isdisjoint(map(type, values.values())):
        reading.above = tuple(name for name, value in values.items() if type(value) is Above)
        reading.below = tuple(name for name, value in values.items() if type(value) is Below)
    return reading


def datetime_of(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)
