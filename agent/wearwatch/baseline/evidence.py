"""How long a signal's change has lasted, and whether it has been growing.

The timers are the on-delay and off-delay of ISA-18.2. They count running time, so a stop neither
raises an alarm nor ends one.
"""

import math
from collections.abc import Sequence

import msgspec

from wearwatch.structs import often_assigned

# An alarm ends once the readings have been well below its level for this many on-delays. With an
# on-delay of three hours, that is two days.
OFF_DELAYS = 16
# A temperature rise that is down to this share of its peak is fading, as it does after greasing.
_FADED = 0.8
# The timers count up this many times faster than they count down, so that repeated bursts add up.
_BURST_WEIGHT = 3.0
_BLOCKS, _FEWEST_BLOCK_SAMPLES = 16, 6
_WANDER_BLOCKS = 180


class Timers(msgspec.Struct, array_like=True, gc=False):
    warning: float = 0.0
    """The time spent beyond the warning level. It counts down, more slowly, while within it."""
    alarm: float = 0.0
    """Like `warning`, for the level that calls for replacement."""
    step: float = 0.0
    """How long the control chart has been beyond its limits."""
    recovery: float = 0.0
    """How long the readings have been well below the level of the active warning or alarm."""
    peak: float = 0.0
    """The highest residual since `warning` began to count."""

    def count(self, warning: bool, alarm: bool, duration: float, delay: float) -> None:
        """Update the timers. A normal sample winds a timer back a little, but does not reset it."""
        back = -duration / _BURST_WEIGHT
        self.warning = min(max(self.warning + (duration if warning else back), 0.0), delay)
        self.alarm = min(max(self.alarm + (duration if alarm else back), 0.0), delay)

    def count_recovery(self, is_better: bool, duration: float) -> None:
        step = duration if is_better else -_BURST_WEIGHT * duration
        self.recovery = max(self.recovery + step, 0.0)

    def restart_if_fading(self, rise: float) -> None:
        if not self.warning or rise < _FADED * self.peak:
            self.warning, self.alarm, self.peak = 0.0, 0.0, rise
        self.peak = max(self.peak, rise)


@often_assigned
class BlockMeans(msgspec.Struct, array_like=True, gc=False):
    """The mean residuals of the last few blocks of running time, oldest first."""

    means: list[float] = []
    total: float = 0.0
    samples: int = 0
    length: float = 0.0
    """The running time in the block that is still open."""
    older: int = 0
    """How many old means have been dropped from `means`, counted up to `_WANDER_BLOCKS`."""
    older_square: float = 0.0
    """The variance of the means dropped from `means`. It shows how far the level usually drifts."""
    earlier_level: float = 0.0
    """A moving average of the blocks dropped from `means`. It follows a lasting step, such as one
    caused by a new sensor or by greasing."""

    def add(self, sample: float, duration: float, block_length: float) -> list[float] | None:
        """Add a sample. At the middle and the end of a block, return the block means so far."""
        self.total += sample
        self.samples += 1
        before, self.length = self.length, self.length + duration
        if self.samples < _FEWEST_BLOCK_SAMPLES:
            return None
        if self.length >= block_length:
            self._close()
            return self.means
        if before < block_length / 2 <= self.length:
            return [*self.means, self.total / self.samples]
        return None

    def _close(self) -> None:
        if len(self.means) == _BLOCKS:
            self.older = min(self.older + 1, _WANDER_BLOCKS)
            deviation = self.means[0] - self.earlier_level
            self.older_square += (deviation**2 - self.older_square) / self.older
            self.earlier_level += deviation / min(self.older, _BLOCKS)
        self.means = [*self.means[1 - _BLOCKS :], self.total / self.samples]
        self.total, self.samples, self.length = 0.0, 0, 0.0

    def recent_rise(self) -> float:
        """The mean of the newer half of `means` minus that of the older half; inf until full."""
        half = _BLOCKS // 2
        if len(self.means) < _BLOCKS:
            return math.inf
        return (sum(self.means[half:]) - sum(self.means[:half])) / half


def gradual_rise(means: Sequence[float]) -> float:
    """The largest rise up to the last block, minus the most that a single step could account for.

    A step in the middle of a block shows in two successive differences.
    """
    rise, step = 0.0, 0.0
    for first in reversed(range(len(means) - 2)):
        step = max(step, means[first + 2] - means[first])
        # Use two half-day blocks at each end of the rise, so that the daily cycle cancels out.
        start = max(means[first : first + 2])
        rise = max(rise, sum(means[-2:]) / 2 - start - step)
    return rise
