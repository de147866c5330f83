"""Finds likely typing mistakes in an entry, so that the form can ask the user to confirm it."""

from collections.abc import Iterator, Sequence

from wearwatch.formatting import span
from wearwatch.messages.story import Story, Trend
from wearwatch.time_units import seconds_per
from wearwatch.web.asset import Asset
from wearwatch.web.charts.asset import levels_of
from wearwatch.web.log import without_undone
from wearwatch.web.serve.entries import Entry, ReadingEntry, RecordEntry
from wearwatch.web.wording import distance, exact, label

# Ask the user to confirm a value that is this many times above, or below, all earlier readings.
_FACTOR = 2.0
# If a signal has no earlier readings, ask the user to confirm a value this many times its limit.
# This exceeds `_FACTOR`, because a limit says less than readings do about what is normal.
_FACTOR_OF_LIMITS = 3.0
# Ask the user to confirm if a usage meter, such as of cycles, ran this many times its usual rate.
_FASTEST_USE = 3.0
# When checking a meter against the clock, allow this much error, as people enter both only roughly.
_SLACK_SECONDS = 12 * 3600
_ENDINGS = {
    "replacement": "A replacement starts a new life",
    "failure": "A failure ends this life, and starts a new one",
    "retire": "Retiring takes it off the list, and ends its advice",
}


def doubts(entries: Sequence[Entry], parts: Sequence[tuple[Asset, Story]], now: float) -> list[str]:
    found: list[str] = []
    ends_life = any(getattr(entry, "event", None) in _ENDINGS for entry in entries)
    for entry in entries:
        for asset, story in parts:
            if isinstance(entry, ReadingEntry):
                found += _of_values(entry, asset, story)
            if entry.age is not None and getattr(entry, "event", None) != "retract":
                at = entry.time.timestamp() if entry.time else now
                if (last := last_meter(story)) is not None:
                    found += _of_meter(entry.age, last, at, asset, story)
                elif not ends_life:
                    found += _of_first_meter(entry.age, at, asset, story)
        if isinstance(entry, RecordEntry):
            found += _of_ending(entry, [asset for asset, _ in parts])
    return list(dict.fromkeys(found))


def last_meter(story: Story) -> float | None:
    """The latest meter value. Just after a reset `story.meter` is None, so search the log."""
    entered = [entry.meter for entry in without_undone(story.log) if entry.meter is not None]
    return story.meter if story.meter is not None or not entered else entered[-1]


def _of_ending(entry: RecordEntry, parts: Sequence[Asset]) -> Iterator[str]:
    for part in parts if entry.event in _ENDINGS else ():
        if not (entry.event == "failure" and part.kind.repairable):
            age = span(part.advice.age, part.advice.time_unit)
            yield f"{part.name} is {age} old. {_ENDINGS[entry.event]}."


def _of_values(entry: ReadingEntry, asset: Asset, story: Story) -> Iterator[str]:
    for signal, value in entry.values.items():
        name, last = label(signal, asset.kind), story.latest.get(signal)
        seen = _range_of(story.trend, signal) + ([] if last is None else [last])
        if not seen and story.earlier_lives:
            seen = _range_of(story.earlier_lives[-1].trend, signal)
        if seen and _is_far(value, min(seen), max(seen)):
            known = f"it last read {exact(last)}" if last is not None else "no part has read that"
            yield f"{name} is {exact(value)}, but {known}."
        levels = [] if seen else list(levels_of(signal, asset.kind))
        if levels and (
            abs(value) > _FACTOR_OF_LIMITS * max(map(abs, levels)) or value < 0 < min(levels)
        ):
            yield f"{name} is {exact(value)}, but its limit is {exact(max(levels))}."


def _range_of(trend: Trend, signal: str) -> list[float]:
    bins = trend.signals.get(signal)
    return [value for value in (*bins.least, *bins.most) if value is not None] if bins else []


def _is_far(value: float, low: float, high: float) -> bool:
    nearest = min(max(value, low), high)
    if value == nearest:
        return False
    # If the signal has been both positive and negative, compare differences, because a ratio means
    # nothing.
    if low < 0 < high or nearest == 0:
        return abs(value - nearest) > high - low or value < 0 <= low
    return not 1 / _FACTOR <= value / nearest <= _FACTOR


def _of_first_meter(meter: float, at: float, asset: Asset, story: Story) -> Iterator[str]:
    """Warn if the part's first usage meter value implies more running time than has elapsed."""
    length, age = seconds_per(story.time_unit), asset.advice.age
    if length is None or not (story.age_assumed or asset.kind.meter == "resets"):
        return
    elapsed = max(at - (asset.last_input_at or at), 0.0)
    if meter > age + (elapsed + _SLACK_SECONDS) / length:
        yield (
            f"This first meter reading would take the age of {asset.name} from "
            f"{span(age, story.time_unit)} to {span(meter, story.time_unit)}. If the meter "
            "counts the machine's use and not this part's, leave it empty."
        )


def _of_meter(meter: float, last: float, at: float, asset: Asset, story: Story) -> Iterator[str]:
    """Warn if the usage meter has fallen, or risen impossibly fast, since the value `last`."""
    unit = story.time_unit
    seconds = None if asset.last_input_at is None else at - asset.last_input_at
    length = seconds_per(unit)
    fastest = 1 / length if length else asset.rate and _FASTEST_USE * asset.rate
    most = last
    if fastest and seconds is not None:
        most = fastest * (abs(seconds) + _SLACK_SECONDS)
    gain = meter - last if seconds is None or seconds > -_SLACK_SECONDS else last - meter
    # If the part has just been replaced, its meter may have been set back to zero.
    restarted = asset.advice.age == 0 and meter <= most and asset.kind.meter != "continues"
    if restarted or 0 <= gain <= most or not most:
        return
    text = f"The meter is {exact(meter)} {unit}, but it last read {exact(last)}"
    if gain > 0 and seconds is not None:
        yield f"{text}, only {distance(seconds)} {'earlier' if seconds > 0 else 'later'}."
    elif meter == 0:
        yield f"{text}. Enter it as it stood before any reset."
    else:
        yield f"{text}."
