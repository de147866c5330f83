"""Detecting a defect against each asset's own level, for signals that vary, drift and spike."""

from typing import Annotated

from pydantic import Field

from wearwatch.settings import NonNegative, Positive, Settings
from wearwatch.tolerance import RELATIVE_TOLERANCE

IDLE = -1.0
"""The value of a timer that is not running."""

_FEWEST_READINGS = 3
# When updating the baseline, clip ln(reading / baseline) to ± this (about 20%), to resist spikes.
_CLIP = 0.2
# ln(1/5). A reading under a fifth of the baseline means a stopped machine or a sensor dropout.
_DROPOUT = -1.6
_LARGEST_GAIN = 0.25
# Drop a first reading that is 10,000 times above or below the second. The value is ln(10,000).
_ABSURD = 9.2


class Baseline(Settings):
    """A defect is a lasting rise above the level that the asset itself has shown."""

    rise: Annotated[float, Field(gt=1)]
    """A reading counts as high if it is above this multiple of the baseline."""
    persistence: NonNegative
    """How long readings must stay high to show a defect. With 0, one reading is enough. Otherwise
    at least two are needed."""
    memory: Positive
    """The time constant of the baseline, which follows changes that are slower than this."""
    learning_time: Positive
    """How long the baseline is learned before a defect can be detected. Learning also needs three
    readings. A defect is cleared once readings have been near the baseline for this long."""


def is_learning(count: float, watched: float, learning_time: float) -> bool:
    return count < _FEWEST_READINGS or not has_lasted(watched, learning_time)


def has_lasted(timer: float, span: float) -> bool:
    return timer >= (1 - RELATIVE_TOLERANCE) * span


def follow(baseline: float, excess: float, count: float, memories: float, learning: bool) -> float:
    """Update ln(baseline) with a reading. `excess` is ln(reading / baseline).

    `memories` is the time since the previous reading, divided by `Baseline.memory`.
    """
    if learning and count == 1 and abs(excess) > _ABSURD:
        return baseline + excess
    if learning:
        return baseline + excess / (count + 1)
    if excess < _DROPOUT:
        return baseline
    gain = min(max(memories, 1 / (count + 1)), _LARGEST_GAIN)
    return baseline + gain * max(-_CLIP, min(excess, _CLIP))


def run_timer(timer: float, holds: bool, step: float) -> float:
    """Count a timer up by `step` while a condition holds, and down to `IDLE` while it does not.

    It counts time and not readings, so a faster sensor does not confirm a defect sooner.
    """
    if holds:
        return 0.0 if timer == IDLE else timer + step
    return timer - step if (1 - RELATIVE_TOLERANCE) * timer > step else IDLE
