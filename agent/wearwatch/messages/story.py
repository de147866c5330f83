"""A part's story: the trend of its whole life, the log of work and alarms, and earlier lives."""

from datetime import datetime

from msgspec import Struct, json

from wearwatch.messages.inputs import MaintenanceEvent


class SignalTrend(Struct):
    """One signal in each bin of a trend. Null where the bin has no value of it."""

    least: list[float | None]
    mean: list[float | None]
    most: list[float | None]


class Trend(Struct):
    """A life in a bounded number of bins, oldest first. The newest bins are the narrowest."""

    ages: list[float]
    """The part's mean age in each bin."""
    times: list[datetime | None]
    """The mean time of each bin's readings."""
    running: list[float]
    """The share of each bin's readings in which the machine ran."""
    signals: dict[str, SignalTrend]


class Band(Struct):
    """What the baseline takes as normal for one signal, at the latest load. Null if unknown."""

    expected: float | None
    low: float | None
    high: float | None
    alarm: float | None


class LogEntry(Struct, omit_defaults=True):
    """A maintenance record, a reading entered by hand, or an event that was announced."""

    kind: str
    """A record's `event`, an event's `type`, or `reading`."""
    time: datetime | None
    meter: float | None
    """The `age` that the record or reading carried. With `time`, it is what `retract` needs."""
    text: str = ""
    """A record's note, a reading's values, or an event's reason."""
    entered_by: str | None = None
    work_order: str | None = None
    retracted: bool = False
    efficiency: float | None = None
    """A repair's efficiency, if its record gave one."""
    planned: bool = False
    """Whether the event advises a replacement for a later date, and not at once."""


class Life(Struct):
    """An earlier life of the part."""

    ended_at: datetime | None
    age: float
    ending: MaintenanceEvent
    """`replacement`, `failure` or `retire`."""
    trend: Trend


class Overview(Struct, frozen=True, omit_defaults=True, gc=False):
    """What a list of parts shows beside their advice."""

    heard_at: datetime | None = None
    """The time of the latest input."""
    overdue: bool = False
    silent: bool = False
    limit_level: int = 0
    """The highest limit that a signal has reached: 1 for a warning, or 2 for an alarm."""
    learned: float | None = None
    """While the baseline is learning, the share of its period that has passed."""
    rate: float | None = None
    """The observed rate of use: the age gained in one second of calendar time."""
    forecasts: int = 0
    """The model's one-step forecasts that have been checked on this part."""
    forecasts_held: int = 0
    """How many of those forecasts had the reading inside their 90% interval."""


class Story(Struct):
    """What the pages show of one part, beside its advice."""

    asset_id: str
    component: str | None
    asset_type: str
    time_unit: str
    meter: float | None
    """The latest value of the usage meter."""
    latest: dict[str, float]
    """The latest value of each signal, without those read from an earlier part."""
    bands: dict[str, Band]
    trend: Trend
    log: list[LogEntry]
    """The most recent entries, oldest first. It runs on across replacements."""
    earlier_lives: list[Life]
    """The part's most recent earlier lives, oldest first."""
    overview: Overview = Overview()
    age_assumed: bool = False
    """Whether age counts from the first reading, because no installation date is known."""
    journal_start: datetime | None = None
    """The earliest time at which input can be put in its place exactly. Null if any time can."""

    def to_json(self) -> bytes:
        return json.encode(self)
