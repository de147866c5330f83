"""Progress reports from long computations."""

from collections.abc import Callable

Progress = Callable[[float], None]
"""A callback that receives the share of the work done, from 0 to 1."""


def unshown(share: float) -> None:
    """A `Progress` callback that does nothing."""


def step_of(progress: Progress, step: int, steps: int) -> Progress:
    """A callback for one of `steps` equal steps, counted from 0. It reports overall progress."""
    return lambda share: progress((step + share) / steps)


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """A callback for the work that takes the overall progress from `start` to `end`."""
    return lambda share: progress(start + share * (end - start))
