"""The message on the trends topic: a part's trend, log of work and alarms, and earlier lives."""

from datetime import datetime

from msgspec import Struct, json

from wearwatch.messages.inputs import MaintenanceEvent


class SignalTrend(Struct):
    """One signal's minimum, mean and maximum in each bin of a trend. Null where it was not read."""

    least: list[float | None]
    mean: list[float | None]
    most: list[float | None]


class Trend(Struct):
    """A life's readings, summarised in time bins, oldest first. Newer bins are shorter."""

    ages: list[float]
    """The part's mean age in each bin."""
    times: list[datetime | None]
    """The mean time of each bin's readings."""
    running: list[float]
    """The share of each bin's readings in which the machine ran."""
    signals: dict[str, SignalTrend]


class Band(Struct):
    """A signal's expected value, normal range and alarm level at the latest load, if known."""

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
    """The `age` that the record or reading carried. A `retract` needs this or `time`."""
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
    """What the fleet's page shows of each part, apart from its advice."""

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
    """How many of this part's readings have been compared with the model's one-step forecast."""
    forecasts_held: int = 0
    """How many of the readings in `forecasts` fell inside the forecast's 90% interval."""


class Story(Struct):
    """What the pages show of one part, beside its advice."""

    asset_id: str
    component: str | None
    asset_type: str
    time_unit: str
    meter: float | None
    """The latest value of the usage meter."""
    latest: dict[str, float]
    """The latest value of each signal. Values read before the last replacement are left out."""
    bands: dict[str, Band]
    trend: Trend
    log: list[LogEntry]
    """The most recent entries, oldest first. A replacement does not clear the log."""
    earlier_lives: list[Life]
    """The part's most recent earlier lives, oldest first."""
    overview: Overview = Overview()
    age_assumed: bool = False
    """Whether age counts from the first reading, because no installation date is known."""
    journal_start: datetime | None = None
    """Input older than this can no longer be put in its exact order. Null if any input can."""

    def to_json(self) -> bytes:
        return json.encode(self)
