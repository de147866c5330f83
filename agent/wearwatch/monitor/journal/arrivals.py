"""When each signal last arrived, and how regularly. This is used to detect silent sensors."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from msgspec import Struct

from wearwatch.monitor.journal.columns import Columns
from wearwatch.structs import often_assigned

_GAP_MEMORY = 0.99
_MEAN_WEIGHT = 0.05
# If its longest gap exceeds this many mean gaps, a signal is taken to be sent only when it changes.
_ON_CHANGE = 3.0

LONGEST_MOMENT = 60.0
"""Values that are at most this many seconds apart may belong to the same moment."""


@often_assigned
class Arrivals(Struct, array_like=True, gc=False):
    last: float
    """The time of the newest value."""
    count: int = 1
    longest_gap: float = 0.0
    """A running maximum of the gaps between values, which decays with each value."""
    mean_gap: float = 0.0
    previous: float = 0.0
    """The time of the value before the newest."""
    postponed: float = 0.0
    """The seconds that stops have added to `last`, since no value is expected at standstill."""

    @property
    def is_on_change(self) -> bool:
        return self.longest_gap > _ON_CHANGE * self.mean_gap

    def is_due_with(self, other: "Arrivals") -> bool:
        """Whether this signal usually arrives with `other`, but has not yet done so this time."""
        moment = min((other.last - other.previous) / 2, LONGEST_MOMENT)
        if other.count < 2 or abs(self.last - other.previous) > moment:
            return False
        has_same_period = abs(self.mean_gap - other.mean_gap) < other.mean_gap / 4
        return self.count == other.count - 1 or (has_same_period and not self.is_on_change)


def note_arrival(arrivals: dict[str, Arrivals], names: Iterable[str], time: float) -> None:
    for name in names:
        signal = arrivals.get(name)
        if signal is None:
            arrivals[name] = Arrivals(time)
        elif (gap := time - signal.last) > 0:
            faded = signal.longest_gap * _GAP_MEMORY
            signal.longest_gap = gap if gap > faded else faded
            signal.mean_gap += _MEAN_WEIGHT * (gap - signal.mean_gap) if signal.mean_gap else gap
            signal.previous, signal.last, signal.count = signal.last, time, signal.count + 1
            signal.postponed = 0.0


def arrivals_after(
    arrivals: Mapping[str, Arrivals], signals: Sequence[str], columns: Columns
) -> tuple[dict[str, Arrivals], bool]:
    """Update the signals' `Arrivals` for many readings at once, as `note_arrival` does for one.

    Returns the new `Arrivals`, and whether each signal's times were strictly increasing.
    """
    before = [arrivals.get(name) or Arrivals(float(columns.times[0]), 0) for name in signals]
    stamps = np.full((len(signals), 1 + len(columns.times)), -np.inf)
    stamps[:, 0] = [each.last for each in before]
    np.copyto(stamps[:, 1:], columns.times, where=columns.is_present)
    latest = np.maximum.accumulate(stamps, axis=1)
    gaps, previous = latest[:, 1:] - latest[:, :-1], latest[columns.numbers, columns.last]
    is_in_order = np.count_nonzero(gaps > 0) == np.count_nonzero(columns.is_present)
    lists = (each.tolist() for each in (columns.counts, latest[:, -1], previous, gaps.max(axis=1)))
    after = {}
    for name, old, count, last, last_but_one, longest in zip(signals, before, *lists, strict=True):
        if count:
            weight = 1 - (1 - _MEAN_WEIGHT) ** count if old.mean_gap else 1.0
            mean = old.mean_gap + weight * ((last - old.last) / count - old.mean_gap)
            longest = longest_gap(old.longest_gap, longest, count)
            after[name] = Arrivals(last, old.count + count, longest, mean, last_but_one)
    return after, is_in_order


def longest_gap(longest: float, latest: float, count: int = 1) -> float:
    """Update the decaying maximum `longest` with `count` new gaps, whose longest is `latest`."""
    return max(longest * _GAP_MEMORY**count, latest)
