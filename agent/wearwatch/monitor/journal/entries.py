"""What the journal holds: intervals, each with its readings and maintenance records.

An entry's `position` orders it. It is the time in seconds since the epoch or, for a part whose
readings have no times, the usage meter.
"""

import math

from msgspec import Struct

from wearwatch.messages import MaintenanceEvent
from wearwatch.structs import often_assigned


class Reading(Struct, array_like=True, omit_defaults=True, gc=False):
    position: float
    time: float | None
    meter: float | None
    values: dict[str, float]
    """The values by signal. One that its source flagged as bad is stored as infinity."""
    bounds: tuple[str, ...] = ()
    """The signals that lie beyond the gauge's range, on the side that means more wear."""
    by_hand: bool = False
    records_before: int = 0
    """How many records of the same position had arrived before it."""
    is_outlier: bool = False
    """Whether it was kept out of the summary, so that it can still be retracted exactly."""


class Record(Struct, array_like=True, omit_defaults=True, gc=False):
    position: float
    time: float | None
    meter: float | None
    event: MaintenanceEvent
    efficiency: float | None = None
    until: float | None = None
    entered_by: str | None = None
    note: str | None = None
    work_order: str | None = None
    level_seen: int = 0
    """The level of the alarm that stood when the record arrived, which is what its author saw."""


class Streak(Struct, array_like=True, frozen=True, gc=False):
    """Runs of consecutive values at a limit's level: at the interval's start, the longest, and at
    its end."""

    leading: int = 0
    longest: int = 0
    trailing: int = 0


class Breach(Struct, array_like=True, frozen=True, gc=False):
    """How an interval's raw values reached a limit."""

    worst: float
    levels: tuple[float, float]
    streaks: tuple[Streak, ...]
    """One for the warning level and one for the alarm level, as `levels` were at the time."""
    first: float = math.inf
    """The position of the first value at either level."""


@often_assigned
class Cell(Struct, array_like=True, omit_defaults=True, gc=False):
    """One signal's values in one interval, reduced to their count, sum and extremes."""

    count: int = 0
    total: float = 0.0
    least: float = math.inf
    most: float = -math.inf
    breach: Breach | None = None
    rejected: int = 0
    """How many values were flagged, out of range or fault codes. They are not in `count`."""
    rejected_value: float = 0.0


class Summary(Struct, array_like=True, gc=False):
    """The readings of an interval's dense signals, reduced to one cell for each signal."""

    first: float
    last: float
    """The position of the last reading, as `first` is of the first."""
    time: float | None
    meter: float | None
    cells: dict[str, Cell]
    stops: int = 0
    """How many values of the running signal said that the machine stood."""
    first_stop: float = math.inf
    run_state: tuple[float, bool] | None = None
    """The position of the running signal's last value, and whether it said stopped."""
    stops_removed: bool = False
    """Whether the running signal came in the same messages as the others, so that their values at
    standstill are already left out."""
    by_hand: bool = False
    checksums: tuple[int, ...] = ()
    """Checksums of the first few readings, to recognise one that is sent again."""
    latest: dict[str, tuple[float, float]] = {}
    """The position and value of a signal's last reading, kept if the signal may be sent on change.
    """


class Ending(Struct, array_like=True, gc=False):
    """The end of a life."""

    record: Record
    age: float
    after_readings: bool
    """Whether the interval's readings belong to the life that ended."""
    snapshot: bytes
    """The condition just before the end, so that the life can continue if the record is retracted.
    """


class Interval(Struct, array_like=True, omit_defaults=True, gc=False):
    era: int
    """Positions can be compared only within one era. A reset meter or a new clock begins a new era.
    """
    start: float
    end: float
    readings: list[Reading]
    # The fold leaves its results in the next four fields, for the trend and for compaction.
    age: float = 0.0
    running_share: float = 1.0
    averaged: tuple[str, ...] = ()
    ending: Ending | None = None
    records: tuple[Record, ...] = ()
    summary: Summary | None = None
    new_clock: bool = False
    """Whether this interval starts a new clock, whose times are unrelated to the earlier ones."""
    peers: dict[str, float] | None = None
    """The temperatures of the part's peers, as they were known when its first reading came."""

    @property
    def is_empty(self) -> bool:
        return not (self.readings or self.records or self.summary)
