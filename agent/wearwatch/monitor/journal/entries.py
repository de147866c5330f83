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
    """How many maintenance records with the same time or meter arrived before this reading."""
    is_outlier: bool = False
    """Whether it is an outlier, stored apart from the summary so that it can be retracted alone."""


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
    """The part's alarm level when the record arrived, which is the level that its author saw."""


class Streak(Struct, array_like=True, frozen=True, gc=False):
    """The lengths of an interval's runs of consecutive values at or beyond a limit: the run that it
    starts with, the longest, and the run that it ends with."""

    leading: int = 0
    longest: int = 0
    trailing: int = 0


class Breach(Struct, array_like=True, frozen=True, gc=False):
    """A record of the raw values in one interval that were at or beyond a limit."""

    worst: float
    levels: tuple[float, float]
    streaks: tuple[Streak, ...]
    """The consecutive values beyond the warning limit, then the alarm limit (both in `levels`)."""
    first: float = math.inf
    """The time or meter of the first value that reached either limit."""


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
    """The count, sum and extremes of each signal that is read many times in an interval."""

    first: float
    last: float
    """`first` and `last` are the times, or meter values, of the first and last readings."""
    time: float | None
    meter: float | None
    cells: dict[str, Cell]
    stops: int = 0
    """How many values of the running signal said that the machine was stopped."""
    first_stop: float = math.inf
    run_state: tuple[float, bool] | None = None
    """The time (or meter value) of the running signal's last value, and whether it said stopped."""
    stops_removed: bool = False
    """Whether values taken at standstill are already left out. They are if the running signal came
    in the same messages as the other signals."""
    by_hand: bool = False
    checksums: tuple[int, ...] = ()
    """Checksums of the first few readings, to recognise one that is sent again."""
    latest: dict[str, tuple[float, float]] = {}
    """Each signal's last (time or meter, value). If sent only on change, it still applies."""


class Ending(Struct, array_like=True, gc=False):
    """The replacement, failure or retirement that ended a part's life in this interval."""

    record: Record
    age: float
    after_readings: bool
    """Whether the interval's readings belong to the life that ended."""
    snapshot: bytes
    """The condition just before the end, so that the life can resume if the record is retracted."""


class Interval(Struct, array_like=True, omit_defaults=True, gc=False):
    era: int
    """Rises at each reset of the meter or the clock. Intervals sort by era, then by position."""
    start: float
    end: float
    readings: list[Reading]
    # `Fold.apply` sets the next four fields, which are used for the trend and the summary.
    age: float = 0.0
    running_share: float = 1.0
    averaged: tuple[str, ...] = ()
    ending: Ending | None = None
    records: tuple[Record, ...] = ()
    summary: Summary | None = None
    new_clock: bool = False
    """Whether this interval starts a new clock, whose times are unrelated to the earlier ones."""
    peers: dict[str, float] | None = None
    """The peer machines' temperatures, as known when the interval's first reading arrived."""

    @property
    def is_empty(self) -> bool:
        return not (self.readings or self.records or self.summary)
