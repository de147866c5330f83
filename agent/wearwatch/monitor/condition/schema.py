"""A part's condition: everything that follows from its journal, read in order.

Fields are stored by position. Add one only at the end and with a default, or raise the format.
"""

import math
from enum import IntEnum

from msgspec import Struct, field, msgpack

from wearwatch.baseline import BaselineState
from wearwatch.models.base import ModelState
from wearwatch.monitor.condition.clock import Clock
from wearwatch.monitor.journal.entries import Cell, Record

NORMAL, WARNING, ALARM = range(3)
"""The levels of an alarm."""


class Fault(IntEnum):
    """Why a signal's latest value was not accepted."""

    NONE = 0
    FLAGGED = 1
    OUT_OF_RANGE = 2
    STUCK = 3
    JUMPED = 4
    LOOKS_NEW = 5
    FOREIGN = 6
    BEYOND_RANGE = 7
    FAULT_CODE = 8


class Variation(Struct, array_like=True, omit_defaults=True, gc=False):
    """How a signal has changed so far, which tells how likely a repeat or a spike is."""

    changes: int = 0
    repeats: int = 0
    """The repeats that came before the last change."""
    least_step: float = math.inf
    total_steps: float = 0.0
    changed_at: float = 0.0
    jumps: int = 0
    """How often the model has doubted a jump."""


class Sensor(Struct, array_like=True, gc=False):
    largest: float
    """The largest magnitude accepted so far."""
    value: float = math.nan
    """The last accepted value."""
    repeats: int = 0
    fault: int = 0
    doubted_value: float = 0.0
    previous_value: float = math.nan
    previous_fault: int = 0
    """The previous value and fault are restored if the model rejects the latest value."""
    doubts: int = 0
    """How many values in a row, before the latest, were at fault."""
    variation: Variation = field(default_factory=Variation)


class MismatchTest(Struct, array_like=True, omit_defaults=True, gc=False):
    """The state of the test in `detectors/mismatch.py`."""

    forecasts: int = 0
    covered: int = 0
    """How many of the one-step forecasts held their reading within the 90% interval."""
    block_start: float = -math.inf
    block_total: float = 0.0
    block_count: float = 0.0
    blocks: float = 0.0
    last_score: float = 0.0
    score_changes: float = 0.0
    """Half the sum of the squared changes from one block's score to the next."""
    cusum_high: float = 0.0
    cusum_low: float = 0.0
    departed: int = 0
    """Bit flags (`FASTER`, `SLOWER`) for how the part has left its model."""
    adaptations: int = 0


class BeforeJump(Struct, array_like=True, gc=False):
    """What the model held before it believed a jump, in case the gauge comes back."""

    belief: ModelState
    mismatch: MismatchTest
    readings: int


class ModelTrack(Struct, array_like=True, gc=False):
    key: str
    """A digest of the settings under which the belief holds as it is."""
    family_key: str
    basis: bytes
    """A model with the same `family_key` can convert the belief, given this."""
    belief: ModelState
    mismatch: MismatchTest = field(default_factory=MismatchTest)
    cleared_severity: float = -math.inf
    """An inspection found no fault. The model shows a defect again only above this severity."""
    before_jump: BeforeJump | None = None
    gaps: tuple[float, float] = (0.0, 0.0)
    """The last two spans of age between readings."""


class LimitTrack(Struct, array_like=True, gc=False):
    levels: tuple[float, ...]
    """The direction, warning level and alarm level that the rest was found under."""
    level: int = NORMAL
    value: float = math.nan
    """The value that reached the level."""
    raised_at: float = 0.0
    held_at: float = 0.0
    """The last age at which the signal was not clearly back."""
    recurrences: int = 0
    runs: tuple[int, ...] = (0, 0)
    """How many of the latest values in a row were at the warning level, and at the alarm level."""
    lower: float = math.nan
    """The latest value, if it is short of the level that stands."""


class BaselineTrack(Struct, array_like=True, gc=False):
    signals: tuple[str, ...]
    context: tuple[str, ...]
    state: BaselineState


class HeldValue(Struct, array_like=True, gc=False):
    """A signal's last value, and how its messages are spaced. Times and gaps are in seconds."""

    value: float
    sent_at: float
    sampled_at: float
    """When the baseline last got the signal."""
    gaps: int = 0
    last_gap: float = 0.0
    usual_gap: float = 0.0
    even_share: float = 0.0
    """The share of the gaps that were about as long as the one before."""
    last_change: float = 0.0
    clear_changes: int = 0
    """How many values in a row have differed clearly from the one before, as with a deadband."""


class Levels(Struct, array_like=True, gc=False):
    """What a vibration signal reads on the running machine, and at rest once that has been seen."""

    running: float
    at_rest: float | None = None
    samples: int = 0
    loud_samples: float = 0.0


class Runs(Struct, array_like=True, gc=False):
    """The machine's starts and stops, from its running signal or its vibration, in seconds."""

    is_running: bool = True
    since: float | None = None
    long_run: float = math.inf
    """The length of the longer of the recent runs."""
    warm_at: float = -math.inf
    seen_at: float | None = None
    last_gap: float = 0.0
    has_signal: bool = False
    """Whether the type's running signal has ever come."""
    mixed_intervals: int = 0
    """The number of intervals in a row in which the vibration was at both its levels."""


class AlarmTrack(Struct, array_like=True, omit_defaults=True, gc=False):
    """What the detectors have raised, and what people have said of it."""

    level: int = NORMAL
    since: float | None = None
    response: Record | None = None
    """The acknowledgement or shelving that is in force."""
    response_level: int = NORMAL
    response_excesses: tuple[float, ...] = ()
    """How far each detector's defect had gone at the response."""


class Condition(Struct, array_like=True, gc=False):
    plan_key: str
    signals: tuple[str, ...]
    time_unit: str
    """The three fields above say under which settings the rest was found."""
    clock: Clock
    values: list[float]
    """The latest value of each signal, unless it was flagged or a fault code."""
    sensors: list[Sensor]
    """One for each watched signal."""
    model: ModelTrack | None = None
    limits: dict[str, LimitTrack] = field(default_factory=dict)
    baseline: BaselineTrack | None = None
    alarm: AlarmTrack = field(default_factory=AlarmTrack)
    set_aside: dict[str, bytes] = field(default_factory=dict)
    """What detectors had learned under settings that have since changed, in case they return."""

    faulty: int = 0
    """How many sensors have a fault."""
    stopped: bool = False
    suspended: bool = False
    retired: bool = False
    error: str = ""
    """What a model raised. Readings are skipped until the part is renewed."""

    lives: int = 0
    """The number of renewals, by which a step tells whether a record began a new life."""
    readings: int = 0
    """The number of usable readings since the last renewal."""
    read_at: float = 0.0
    """The age at the last of them."""
    read_time: float | None = None
    inspections: int = 0
    inspected_at: float = -math.inf
    """A burst of readings counts as one inspection, at the age of its first."""
    visited_at: float = -math.inf
    """The age at the last reading that a person took."""

    interval_end: float = -math.inf
    repeated: dict[str, int] = field(default_factory=dict)
    """The counts of the signals that came more than once in the last interval."""
    dense: tuple[str, ...] = ()
    """The signals that come more than once in each interval."""
    averaged: tuple[str, ...] = ()
    """The signals that are averaged in the last interval."""
    provisional: bool = False
    """Whether values of the last interval are waiting for it to close."""
    mixed_intervals: int = 0
    """The number of intervals in a row in which the machine both ran and stood."""
    held: dict[str, HeldValue] = field(default_factory=dict)
    levels: dict[str, Levels] = field(default_factory=dict)
    runs: Runs = field(default_factory=Runs)


class Observation(Struct, gc=False):
    """What the detectors are given at one moment: a single reading, or an interval's means."""

    time: float | None
    meter: float | None
    values: list[float]
    """In the order of the type's signals. NaN is absent, and infinity is flagged as bad."""
    stopped: bool | None = None
    """What the running signal says, if it came."""
    bounds: tuple[str, ...] = ()
    by_hand: bool = False
    ranges: dict[str, tuple[float, float]] | None = None
    """For means: the least and the most of each averaged signal."""
    limited: dict[str, Cell] | None = None
    """For means: the cells of the signals that have limits, which are judged on raw values."""
    running: tuple[float, float] | None = None
    """For means: the time from which they count, and the share of it that the machine ran."""
    is_partial: bool = False
    """Whether it is for the limits alone, because its interval is still open."""
    latest: dict[str, float] | None = None
    """For means: the last value of each signal whose mean is not near enough to it."""
    is_steady: bool = True
    """Whether the machine runs and has warmed up, so that its baseline may have the values."""


encode_condition = msgpack.Encoder().encode
decode_condition = msgpack.Decoder(Condition).decode
