"""When each signal last arrived, and how regularly. The check for silence reads this."""

from collections.abc import Iterable

from msgspec import Struct

_GAP_MEMORY = 0.99
_MEAN_WEIGHT = 0.05


class Arrivals(Struct, array_like=True, gc=False):
    last: float
    """The time of the newest value."""
    count: int = 1
    longest_gap: float = 0.0
    """A running maximum of the gaps between values, which decays with each value."""
    mean_gap: float = 0.0


def note_arrival(arrivals: dict[str, Arrivals], names: Iterable[str], time: float) -> None:
    for name in names:
        signal = arrivals.get(name)
        if signal is None:
            arrivals[name] = Arrivals(time)
        elif (gap := time - signal.last) > 0:
            faded = signal.longest_gap * _GAP_MEMORY
            signal.longest_gap = gap if gap > faded else faded
            signal.mean_gap += _MEAN_WEIGHT * (gap - signal.mean_gap) if signal.mean_gap else gap
            signal.last, signal.count = time, signal.count + 1


def longest_gap(longest: float, latest: float) -> float:
    return max(longest * _GAP_MEMORY, latest)
