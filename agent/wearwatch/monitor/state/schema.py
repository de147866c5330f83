"""The stored state of an asset.

Every field holds an immutable value, except the track and its baseline, so a copy is cheap. Fields
are stored by position: add one only at the end and with a default, or raise the format version.
"""

import math
from enum import IntEnum
from functools import lru_cache
from typing import Self

from msgspec import Raw, Struct, msgpack
from msgspec.structs import replace

from wearwatch.baseline import BaselineState
from wearwatch.messages import Advice
from wearwatch.models.base import ModelState

_NO_ADVICE = Raw(msgpack.encode(None))
_decode_advice = lru_cache(2048)(msgpack.Decoder(Advice | None).decode)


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


# One sensor's state: last accepted value, largest magnitude seen, repeats of the last value,
# current `Fault`, and the value that caused the fault.
SensorMemory = tuple[float, float, int, int, float]
# One limit's state: level reached, consecutive readings at the warning and at the alarm level,
# and the value to report.
LimitMemory = tuple[int, int, int, float]
# One signal's arrivals: the time of the last, the longest recent gap, and their count.
SignalTiming = tuple[float, float, int]


class Track(Struct, array_like=True, gc=False):
    """The part of the state that is computed from ordered inputs, and is rebuilt by replay."""

    belief: ModelState
    sensors: tuple[SensorMemory, ...]
    faulty: int = 0
    """How many sensors have a fault."""
    stopped: bool = False

    readings: int = 0
    """The number of usable readings since the last renewal."""
    read_at: float = 0.0
    """The age at the last usable reading."""
    inspections: int = 0
    inspected_at: float = -math.inf

    age: float = 0.0
    age_assumed: bool = False
    """Whether age counts from the first reading, because no installation date is known."""
    time: float | None = None
    """The time of the latest input, in seconds since the epoch."""
    meter: float | None = None
    origin: float | None = None
    """The meter at age 0; None until a reading shows whether a renewal has reset it."""
    meter_resets: bool = False
    meter_before_renewal: float | None = None
    """The old part's last meter value, used to recognise its late readings."""
    fallen: int = 0
    """The number of consecutive readings whose meter fell back with no record to explain it."""
    used: float = 0.0
    elapsed: float = 0.0
    """The seconds in which the age `used` was gained. Their ratio is the observed rate of use."""

    # State of the model mismatch test in `inputs/mismatch.py`.
    cusum_high: float = 0.0
    cusum_low: float = 0.0
    innovations: int = 0
    covered: int = 0
    """How many of the innovations fell within their 90% interval."""
    mismatch: int = 0
    """Bit flags (`FASTER`, `SLOWER`) for how this part has deviated from its model."""
    adaptations: int = 0

    limits: tuple[LimitMemory, ...] = ()
    baseline: BaselineState | None = None
    context: tuple[float, ...] = ()
    """The last known value of each signal, kept only where the type has `corrections`."""
    exchanged_origin: float | None = None
    """The `origin` that applies if a meter that fell back proves to have been exchanged."""
    error_block: tuple[float, ...] = ()
    """The mismatch test's running sums; `mismatch._NO_BLOCK` lists them."""

    def copy(self) -> Self:
        return replace(self, baseline=self.baseline and self.baseline.copy())

    def forget_model_errors(self) -> None:
        self.cusum_high = self.cusum_low = 0.0
        self.innovations = self.covered = self.mismatch = self.adaptations = 0
        self.error_block = ()

    def sensors_after_work(self) -> tuple[SensorMemory, ...]:
        """The sensors' memory after maintenance: no last value, only its magnitude."""
        return tuple((math.nan, memory[1], 0, 0, 0.0) for memory in self.sensors)


RecordMark = tuple[str, float | None, float | None]
"""A maintenance record's event, time and meter."""


class Leap(Struct, array_like=True, frozen=True, gc=False):
    """A snapshot of the state before an input that lay far ahead, in time or else on the meter."""

    start: float
    end: float
    track: bytes
    last_record: RecordMark | None
    renewed_at: float | None
    widest_gap: float
    heard: int


class AssetState(Struct, array_like=True, gc=False):
    """One part's state. Only `advice`, `retired`, `overdue` and `silent` are for outside use."""

    # The type's settings when this state was last updated, to detect a changed plant file.
    plan_key: str
    model_key: str
    signals: tuple[str, ...]
    time_unit: str

    track: Track

    # The reorder buffer. `window` holds packed recent readings. `base` is the encoded track before
    # all of them, and `middle` the track before the reading at byte offset `middle_at`.
    window: bytes = b""
    base: bytes = b""
    middle: bytes = b""
    middle_at: int = 0
    last_record: RecordMark | None = None
    renewed_at: float | None = None

    heard: int = 0
    widest_gap: float = 0.0
    """The longest recent gap between readings, in seconds or else in meter units."""
    leap: Leap | None = None
    stray: bytes = b""
    """A reading dated decades from the rest, kept until the next shows which time is right."""
    votes: int = 0
    """The number of consecutive readings that contradict `leap`, or agree with `stray`."""
    valued_at: float | None = None
    """When a watched signal last arrived."""
    valued_gap: float = 0.0
    """The longest recent gap between arrivals of watched signals."""

    retired: bool = False
    suspended: bool = False
    quarantine: str = ""

    encoded_advice: Raw = _NO_ADVICE
    """The published advice, left encoded: it is rarely read, and takes a third of the memory."""
    unused: str = ""
    """A placeholder that keeps the stored positions of the later fields."""
    sequence: int = 0
    advised_readings: int = 0
    horizon: float = 0.0
    """How far ahead the published decision looked, in units of age."""
    defect_reported: bool = False
    faults_reported: int = 0
    suspicions: int = 0
    suspicions_from: float = 0.0

    # Replanning thresholds: reaching any of the next four triggers a new plan.
    replan_age: float = 0.0
    replan_readings: float = math.inf
    severity_low: float = -math.inf
    severity_high: float = math.inf

    planned_age: float = 0.0
    planned_readings: int = 0
    calm_since: tuple[float, int] | None = None
    """The age and reading count after which plans have been less urgent than the advice."""
    withdrawals: int = 0

    # `overdue` and `silent` are set by `Monitor.tick`, and cleared by later inputs.
    overdue: bool = False
    silent: bool = False
    silent_signals: tuple[int, ...] = ()

    timings: tuple[SignalTiming, ...] = ()
    """Arrivals of each watched signal. Empty while all arrive together, as `valued_at` suffices."""
    bounds: tuple[tuple[float, str, float], ...] = ()
    """The time or meter, signal and value of recent values that lay beyond the gauge's range."""

    basis_key: str = ""
    model_basis: bytes = b""
    baseline_key: str = ""
    limits_key: str = ""

    planned_findings: tuple[int, ...] = (0, 0, 0, 0, 0)
    """The `CheckResults` at the last plan."""
    decided_at: float | None = None
    """The age at which the published decision was made, once its status has been restated."""

    points: tuple[str, ...] = ()
    """The measuring points that inputs have named. Each has a state of its own."""
    only_points: bool = False
    """Whether the asset has no readings of its own, so that this state only lists its points."""

    advised_normal: bool = False
    """Whether the advice has the status `normal`, cached to avoid decoding the advice."""
    forecast_at: float = -math.inf
    """The age at which the published remaining life was computed."""
    exposed_until: float = math.inf
    """While only routine readings are due: the age that the advice counts on the part reaching."""

    @property
    def advice(self) -> Advice | None:
        """The advice that was last published."""
        return _decode_advice(bytes(self.encoded_advice))

    @advice.setter
    def advice(self, advice: Advice | None) -> None:
        self.encoded_advice = Raw(msgpack.encode(advice))
        self.advised_normal = advice is not None and advice.status == "normal"

    def copy(self) -> Self:
        return replace(self, track=self.track.copy())
