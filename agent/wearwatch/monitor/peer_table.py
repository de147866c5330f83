"""Stores the values that a part receives from peer machines, and finds their median temperature.

Values are queued until the part's own readings have passed their time, and then applied in time
order. So the result does not depend on how the peers' readings and its own were interleaved.
"""

import math
from bisect import insort
from operator import attrgetter
from statistics import median, median_high

from msgspec import Struct, field

HOUR = 3600.0

# A peer's value is used only once it is this many seconds old. A newer one may not have arrived
# yet, and results would then depend on timing.
_LAG = 300.0
_MOST_WAITING = 256
# A peer is ignored until it has run for `_WARM_UP`, and again once it has been silent for `_STALE`.
_WARM_UP, _STALE = 3 * HOUR, 6 * HOUR
# How much warmer a peer runs than the others is learned from this many intervals.
_ALIGNING_INTERVALS = 336

_order = attrgetter("time", "peer", "signal")

Mark = tuple[float, bool | None]


class PeerValue(Struct, array_like=True, frozen=True, gc=False):
    """A peer's temperature, or a value of the signal that shows whether it runs."""

    peer: str
    time: float
    signal: str
    value: float
    runs: bool | None
    """Whether the value shows that the peer is running; None for a temperature."""

    @property
    def mark(self) -> Mark:
        """The value's hour, and whether the peer runs. A value that repeats both is skipped."""
        return self.time // HOUR, self.runs


class _Temperature(Struct, array_like=True, gc=False):
    value: float = math.nan
    time: float = -math.inf
    offset: float = 0.0
    """How much warmer the peer runs than the others, as learned from `intervals` intervals."""
    intervals: int = 0


class _Peer(Struct, array_like=True, gc=False):
    warm_at: float
    """The time at which the peer will have warmed up. It is infinite while the peer is stopped."""
    marks: dict[str, Mark] = field(default_factory=dict)
    temperatures: dict[str, _Temperature] = field(default_factory=dict)


class PeerTable(Struct, array_like=True, gc=False):
    peers: dict[str, _Peer] = field(default_factory=dict)
    waiting: list[PeerValue] = field(default_factory=list)

    def add(self, value: PeerValue, always_runs: bool) -> None:
        """Queue a value, unless its signal's last one had the same hour and run state."""
        peer = self.peers.setdefault(value.peer, _Peer(-math.inf if always_runs else math.inf))
        if peer.marks.get(value.signal) == value.mark:
            return
        peer.marks[value.signal] = value.mark
        insort(self.waiting, value, key=_order)
        if len(self.waiting) > _MOST_WAITING:
            self._apply(self.waiting.pop(0))

    def temperatures_at(self, time: float, signals: tuple[str, ...]) -> dict[str, float]:
        """Each signal's median over the peers that are running and warm. It needs two of them."""
        while self.waiting and self.waiting[0].time <= time - _LAG:
            self._apply(self.waiting.pop(0))
        levels = {}
        for signal in signals:
            present = [
                own
                for peer in self.peers.values()
                if (own := peer.temperatures.get(signal))
                and peer.warm_at <= own.time
                and 0 <= time - own.time <= _STALE
            ]
            if len(present) > 1 and (aligned := self._aligned(signal, present)):
                # Take the upper median, so that one cold peer cannot lower it. Too low a value
                # could raise a false alarm, while too high a value is no worse than having no
                # peers.
                levels[signal] = median_high(aligned)
        return levels

    def _apply(self, value: PeerValue) -> None:
        peer = self.peers[value.peer]
        if value.runs is None:
            own = peer.temperatures.setdefault(value.signal, _Temperature())
            own.value, own.time = value.value, value.time
        elif not value.runs:
            peer.warm_at = math.inf
        elif peer.warm_at == math.inf:
            peer.warm_at = value.time + _WARM_UP

    def _aligned(self, signal: str, present: list[_Temperature]) -> list[float]:
        """Each peer's temperature, less how much warmer it usually runs than the others. Their
        median then does not jump when a peer starts or stops."""
        known = [own.value - own.offset for own in present if own.intervals]
        others = (peer.temperatures.get(signal) for peer in self.peers.values())
        if not known and any(own and own.intervals for own in others):
            return []
        level = median(known) if known else 0.0
        for own in present:
            if own.intervals < _ALIGNING_INTERVALS:
                own.intervals += 1
                own.offset += (own.value - level - own.offset) / own.intervals
        return [own.value - own.offset for own in present]
