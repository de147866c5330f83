"""The stored state of a part.

Fields are stored by position: add one only at the end and with a default, or raise the format.
"""

import math
from functools import lru_cache

from msgspec import Struct, field, msgpack

from wearwatch.messages import Action, Advice
from wearwatch.monitor.condition.schema import Condition
from wearwatch.monitor.journal.archive import Archive
from wearwatch.monitor.journal.arrivals import Arrivals
from wearwatch.monitor.journal.entries import Interval, Reading
from wearwatch.monitor.journal.journal import LATE_SECONDS, Journal
from wearwatch.monitor.peer_table import PeerTable

_decode_advice = lru_cache(64)(msgpack.Decoder(Advice).decode)


class ClockJump(Struct, array_like=True, gc=False):
    """A jump ahead in time or on the meter, which later readings may show to be an error."""

    start: float
    end: float
    usual_gap: float
    resumed_at: float | None = None
    """Where readings resumed (a time or meter value), if they stepped back and undid the jump."""
    set_aside: list[Interval] | None = None
    """The intervals that followed the jump, once they have been judged to be misdated."""
    snapshot: bytes = b""
    """The condition before the jump, saved here once the journal no longer reaches that far."""

    @property
    def is_long(self) -> bool:
        return self.end - self.start > LATE_SECONDS


class StopCheck(Struct, array_like=True, omit_defaults=True, gc=False):
    """The evidence that a machine which counts as stopped is running."""

    proven: tuple[float, float] | None = None
    """The (low, high) values of the running signal that mean "running", saved each time that one
    arrives. If None, the signal has never said "running", so its threshold may be mistyped."""
    level: float = math.nan
    """The running signal's last value if it meant "stopped", and otherwise NaN."""
    since: float | None = None
    is_false: bool = False


class Intake(Struct, array_like=True, omit_defaults=True, gc=False):
    """How the part's input has been arriving, for detecting gaps, late data and clock errors."""

    readings_seen: int = 0
    usual_gap: float = 0.0
    """The longest recent gap between readings, in seconds or on the meter."""
    first_time: float = math.inf
    arrivals: dict[str, Arrivals] = field(default_factory=dict)
    stopped_since: float | None = None
    """The time at which the machine last reported that it had stopped. None while it runs."""
    late_run: int = 0
    """The number of readings in a row that were older than the newest."""
    held_since: float | None = None
    """A timestamp for which more signals are expected. Events are held back until they arrive."""
    clock_jump: ClockJump | None = None
    refused: int = 0
    refused_as: str = ""
    """The cause of the last refusal. `refused` counts the readings refused in a row."""
    last_misdated: Reading | None = None
    misdated_count: int = 0
    """How many readings agree with `last_misdated`, which was dated years away from the rest."""
    awaits_new_clock: bool = False
    """Whether a `suspension` record came while readings were being refused as late. It shows that
    the source's clock was set back, so their times are right."""
    former_time: float | None = None
    """The last time on the previous clock, if the part has switched to a new one."""
    retracted: tuple[int, ...] = ()
    """Checksums of recently retracted entries, so that sending one again does not restore it."""
    late_alarm_told: bool = False
    """Whether an alarm value in the present run of late readings has already been reported."""
    after_retracted: float = -math.inf
    """A time later than every retracted reading. Newer readings need no check for retraction."""
    stop_check: StopCheck = field(default_factory=StopCheck)


class Signs(Struct, array_like=True, omit_defaults=True, frozen=True, gc=False):
    """Cheap indicators of a part's condition. If any of them changes, the policy is run again."""

    limit_level: int = 0
    baseline_level: int = 0
    departures: int = 0
    model_defect: bool = False
    mismatch: int = 0
    adaptations: int = 0
    faults: int = 0
    response: tuple[str, float] | None = None
    """The kind ("acknowledge" or "shelve") and time, or meter value, of the response in force."""


class Announcement(Struct, array_like=True, gc=False):
    """The advice in the last events, and when to plan again. A correction to the journal never
    undoes this record, since the events have already been sent."""

    plan_key: str = ""
    sequence: int = 0
    action: Action | None = None
    age: float = 0.0
    next_inspection_in: float | None = None
    replace_in: float | None = None
    due_at: float = math.inf
    overdue_at: float = math.inf
    """The time after which the inspection, which is due at `due_at`, counts as overdue."""
    horizon: float = 0.0
    """How far ahead the decision looked, in units of age."""
    readings: int = 0
    alarm_level: int = 0
    is_routine: bool = False
    is_shelved: bool = False
    signs: Signs = Signs()
    faults: int = 0
    """How many of the present faults have been reported."""
    suspicions: int = 0
    suspicions_from: float = 0.0
    calm_since: tuple[float, int] | None = None
    """The (age, reading count) since which advice has been less urgent than in the last event."""
    withdrawals: int = 0

    planned_age: float = 0.0
    planned_readings: int = 0
    # Plan again at this age or reading count, or when the severity leaves this range.
    replan_age: float = 0.0
    replan_readings: float = math.inf
    severity_low: float = -math.inf
    severity_high: float = math.inf
    exposed_until: float = math.inf
    """The age to which the part must survive if the announced advice is followed. It is set only
    while that advice is to keep taking routine readings."""


class AssetState(Struct, array_like=True, gc=False):
    """One part's state. Only `advice`, `retired`, `overdue` and `silent` are for outside use."""

    journal: Journal
    condition: Condition
    intake: Intake = field(default_factory=Intake)
    announced: Announcement = field(default_factory=Announcement)
    archive: Archive = Archive()
    log: bytes = b""

    encoded_advice: bytes = b""
    """The current advice, left encoded: it is rarely read, and its objects are large."""
    advice_basis: bytes = b""
    """A hash of the inputs to the advice, used to skip recomputing it when they are unchanged."""
    is_settled: bool = False
    """Whether the advice has been brought up to date since the last input."""
    quarantine: str = ""
    """The error that the model or the policy raised. While it is set, no advice is worked out."""

    # `Monitor.tick` sets the next three fields when a deadline passes. Later inputs clear them.
    overdue: bool = False
    silent_signals: tuple[str, ...] = ()
    shelving_ended: bool = False

    points: tuple[str, ...] = ()
    """The measuring points that inputs have named. Each has a state of its own."""
    only_points: bool = False
    """Whether all the asset's readings are of measuring points, so this state only lists them."""
    peers: PeerTable | None = None

    @property
    def advice(self) -> Advice | None:
        """The current advice; None if the part is retired."""
        return _decode_advice(self.encoded_advice) if self.encoded_advice else None

    @property
    def retired(self) -> bool:
        return self.condition.retired or self.only_points

    @property
    def silent(self) -> bool:
        return bool(self.silent_signals)

    def copy(self) -> "AssetState":
        return _decode_state(msgpack.encode(self))


_decode_state = msgpack.Decoder(AssetState).decode
