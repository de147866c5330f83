"""The types in which the baseline reports its advice and each signal's status."""

from enum import IntEnum
from typing import NamedTuple

from wearwatch.distributions import LifeDistribution
from wearwatch.messages import Action


class Level(IntEnum):
    LEARNING = 0
    NORMAL = 1
    WARNING = 2
    """A signal has departed from its baseline: inspect sooner."""
    ALARM = 3
    """The departure is large enough to replace the part."""


class Assessment(NamedTuple):
    """The baseline's advice. Durations count from the age passed to `assess`."""

    level: Level
    action: Action
    grounds: str
    """The reason: a lower-case clause with no full stop and no relative times."""
    next_inspection_in: float | None = None
    replace_in: float | None = None
    life: LifeDistribution | None = None
    """The time until a signal reaches its limit; None if no signal has a trend."""
    overdue_by: float = 0.0
    """How long ago the inspection fell due."""


class SignalView(NamedTuple):
    """One signal, in its own unit and at the latest context. NaN where not yet known."""

    signal: str
    expected: float
    """The baseline: what the part read when it was new."""
    current: float
    """The recent level, with the noise smoothed out."""
    low: float
    high: float
    """A level outside `low` to `high` is a departure. Infinite where that side is not watched."""
    alarm: float
    """The level at which replacement is advised; NaN if there is none."""
    score: float
    """The change from the baseline, divided by the change that would raise a warning."""
    departed: bool


class BaselineView(NamedTuple):
    level: Level
    departures: int
    learned: float
    """The share of the learning period that has passed, from 0 to 1."""
    signals: tuple[SignalView, ...]
