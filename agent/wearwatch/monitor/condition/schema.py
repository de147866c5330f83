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
from wearwatch.structs import often_assigned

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


@often_assigned
class Variation(Struct, array_like=True, omit_defaults=True, gc=False):
    """Statistics of a signal's past changes, used to judge how likely a repeat or a spike is."""

    changes: int = 0
    repeats: int = 0
    """How many values were equal to the one before, not counting the present run of repeats."""
    least_step: float = math.inf
    total_steps: float = 0.0
    changed_at: float = 0.0
    jumps: int = 0
    """How many times the model has rejected a value as an implausible jump."""


@often_assigned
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
    """`previous_value` and `previous_fault` are restored if the model rejects the latest value."""
    doubts: int = 0
    """How many values in a row had a sensor fault, not counting the latest."""
    variation: Variation = field(default_factory=Variation)


@often_assigned
class MismatchTest(Struct, array_like=True, omit_defaults=True, gc=False):
    """The state of the CUSUM test of whether a part follows its model (`detectors/mismatch.py`)."""

    forecasts: int = 0
    covered: int = 0
    """How many of the readings fell inside their forecast's 90% interval."""
    block_start: float = -math.inf
    block_total: float = 0.0
    block_count: float = 0.0
    blocks: float = 0.0
    last_score: float = 0.0
    score_changes: float = 0.0
    """Half the sum of squared changes in the forecast error from one block of readings to the next.
    It is used to estimate the variance of that error."""
    cusum_high: float = 0.0
    cusum_low: float = 0.0
    departed: int = 0
    """Bit flags: whether the part has worn `FASTER` or `SLOWER` than its model allows."""
    adaptations: int = 0


class BeforeJump(Struct, array_like=True, gc=False):
    """The model's state before it accepted a jump. It is restored if the gauge falls back."""

    belief: ModelState
    mismatch: MismatchTest
    readings: int


class ModelTrack(Struct, array_like=True, gc=False):
    key: str
    """A hash of the settings under which `belief`, the model's state, is valid."""
    family_key: str
    basis: bytes
    """What a refitted model needs in order to convert `belief`, the old model's state."""
    belief: ModelState
    mismatch: MismatchTest = field(default_factory=MismatchTest)
    cleared_severity: float = -math.inf
    """The severity at which an inspection found no fault. Only a higher one counts as a defect
    again."""
    before_jump: BeforeJump | None = None
    gaps: tuple[float, float] = (0.0, 0.0)
    """The last two gaps between readings, in units of age."""


class LimitTrack(Struct, array_like=True, gc=False):
    levels: tuple[float, ...]
    """The limit's direction, warning value and alarm value when this state was last updated."""
    level: int = NORMAL
    value: float = math.nan
    """The reading that raised the warning or the alarm."""
    raised_at: float = 0.0
    held_at: float = 0.0
    """The last age at which the signal was still near or beyond the limit."""
    recurrences: int = 0
    runs: tuple[int, ...] = (0, 0)
    """How many of the latest values in a row were at the warning level, and at the alarm level."""
    lower: float = math.nan
    """The latest value, if it is back within the limit but the alarm has not yet ended."""


class BaselineTrack(Struct, array_like=True, gc=False):
    signals: tuple[str, ...]
    context: tuple[str, ...]
    state: BaselineState


class Cadence(Struct, array_like=True, frozen=True, gc=False):
    """How a signal's messages are spaced. Times and gaps are in seconds."""

    sent_at: float
    gaps: int = 0
    last_gap: float = 0.0
    usual_gap: float = 0.0
    even_share: float = 0.0
    """The share of the gaps that were about as long as the one before."""


@often_assigned
class HeldValue(Struct, array_like=True, gc=False):
    """A signal's last value, and how it is sent."""

    value: float
    sampled_at: float
    """The time at which the value last came, or was last repeated."""
    cadence: Cadence
    last_change: float = 0.0
    clear_changes: int = 0
    """How many changes in a row were not much smaller than the last. Many suggest a deadband."""


class Levels(Struct, array_like=True, gc=False):
    """What a vibration signal reads on the running machine, and at rest once that has been seen."""

    running: float
    at_rest: float | None = None
    samples: int = 0
    loud_samples: float = 0.0
    learned: float = 0.0
    warm: float = math.nan
    """The running machine's vibration (`learned`) and mean temperature in Celsius (`warm`), as seen
    while the baseline was learning."""


class Runs(Struct, array_like=True, gc=False):
    """The machine's starts and stops, from its running signal or its vibration. Times are
    seconds."""

    is_running: bool = True
    since: float | None = None
    long_run: float = math.inf
    """The longest recent time that the machine ran without a stop. Older runs count for less."""
    warm_at: float = -math.inf
    seen_at: float | None = None
    last_gap: float = 0.0
    has_signal: bool = False
    """Whether the type's running signal has ever come."""
    mixed_intervals: int = 0
    """How many intervals in a row had vibration that showed both running and standstill."""


class AlarmTrack(Struct, array_like=True, omit_defaults=True, gc=False):
    """The alarm that the detectors have raised, and how people have responded to it."""

    level: int = NORMAL
    since: float | None = None
    response: Record | None = None
    """The acknowledgement or shelving that is in force."""
    response_level: int = NORMAL
    response_excesses: tuple[float, ...] = ()
    """How bad each detector found the defect (`Detector.excess`) when the alarm was acknowledged or
    shelved. It shows whether the defect has got worse since."""


@often_assigned
class Condition(Struct, array_like=True, gc=False):
    plan_key: str
    signals: tuple[str, ...]
    time_unit: str
    """`plan_key`, `signals` and `time_unit` record the settings in use when this was built."""
    clock: Clock
    values: list[float]
    """The latest value of each signal, skipping fault codes and values flagged as bad."""
    sensors: list[Sensor]
    """The state of the sensor checks, for each watched signal."""
    model: ModelTrack | None = None
    limits: dict[str, LimitTrack] = field(default_factory=dict)
    baseline: BaselineTrack | None = None
    alarm: AlarmTrack = field(default_factory=AlarmTrack)
    set_aside: dict[str, bytes] = field(default_factory=dict)
    """What the detectors had learned under earlier settings. It is kept in case those settings are
    restored."""

    faulty: int = 0
    """How many sensors have a fault."""
    stopped: bool = False
    suspended: bool = False
    retired: bool = False
    error: str = ""
    """The model's error, if it raised one. Readings are then skipped until the part is renewed."""

    lives: int = 0
    """How many times the part has been renewed."""
    readings: int = 0
    """The number of usable readings since the last renewal."""
    read_at: float = 0.0
    """The age at the last usable reading."""
    read_time: float | None = None
    inspections: int = 0
    inspected_at: float = -math.inf
    """The age at the last inspection. A burst of readings is one inspection, dated by its first
    reading."""
    visited_at: float = -math.inf
    """The age at the last reading that a person took."""

    interval_end: float = -math.inf
    repeated: dict[str, int] = field(default_factory=dict)
    """For each signal that came more than once in the last interval, how often it came."""
    dense: tuple[str, ...] = ()
    """The signals that come more than once in each interval."""
    averaged: tuple[str, ...] = ()
    """The signals whose values in the last interval were replaced by their mean."""
    provisional: bool = False
    """Whether some readings are waiting to be averaged when the current interval closes."""
    mixed_intervals: int = 0
    """The number of intervals in a row in which the machine both ran and stood."""
    held: dict[str, HeldValue] = field(default_factory=dict)
    levels: dict[str, Levels] = field(default_factory=dict)
    runs: Runs = field(default_factory=Runs)
    incomplete_share: float = 0.0
    """The share of recent observations that lacked a signal which the part has sent before."""


class Observation(Struct, gc=False):
    """What the detectors are given at one moment: a single reading, or an interval's means."""

    time: float | None
    meter: float | None
    values: list[float]
    """The values, in the order of the type's signals. NaN means missing, and infinity means flagged
    as bad."""
    stopped: bool | None = None
    """Whether the running signal says "stopped"; None if it has no value here."""
    bounds: tuple[str, ...] = ()
    by_hand: bool = False
    ranges: dict[str, tuple[float, float]] | None = None
    """If the values are means, the lowest and highest raw value of each averaged signal."""
    limited: dict[str, Cell] | None = None
    """If the values are means, the summary of each signal that has a limit. Limits are judged on
    raw values."""
    running: tuple[float, float] | None = None
    """If the values are means, the time of their first reading, and the share of the time that the
    machine ran."""
    is_partial: bool = False
    """Whether the interval is still open. If so, only the limits are checked."""
    latest: dict[str, float] | None = None
    """If the values are means, the last raw value of each signal that varied widely in the
    interval."""
    is_steady: bool = True
    """Whether the machine is running and warmed up. The baseline uses only such observations."""
    peers: dict[str, float] | None = None


encode_condition = msgpack.Encoder().encode
decode_condition = msgpack.Decoder(Condition).decode
