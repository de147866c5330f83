"""Tracks the plant's current alarms, from the schedules and trends topics."""

import time
from collections import Counter

from msgspec import Struct, json
from pydantic import TypeAdapter

from wearwatch.messages import Advice, Alarm
from wearwatch.messages.story import Overview
from wearwatch.plant import Plant

IN_DOUBT = ("suspect", "quarantined")
# The ranks of an alarm, from least to most severe.
ROUTINE, WARNING, ALARM, REPLACE, REPLACE_NOW = range(5)

_ADVICE = TypeAdapter(Advice)
# After a crash, a worker may briefly publish older advice again, so wait this long before trusting
# a change. Events need no wait, because their repeats are dropped.
SETTLE_SECONDS = 60.0
# The advice may flap around a threshold before any event says that the alarm has ended. So if only
# the advice shows that an alarm is over, wait this long before reporting it.
CALM_SECONDS = 6 * 3600.0
_PLANNED_SHARE = 0.25


class Lapse(Struct):
    """The fields of a trends record that show an overdue inspection or a silent sensor."""

    asset_type: str
    overview: Overview = Overview()


class PlantStatus:
    def __init__(self) -> None:
        self.parts: set[str] = set()
        """Every part that has advice, by its key."""
        self.troubled: dict[str, Advice] = {}
        """The advice of each part with an alarm, a badly fitting model, or a monitoring fault."""
        self.lapses: dict[str, Lapse] = {}
        self.set_aside: Counter[str] = Counter()
        """Events that webhooks have refused, by consumer group."""
        self._changed_at: dict[str, float] = {}

    def update_advice(self, part: str, value: bytes | None, loading: bool = False) -> None:
        advice = _ADVICE.validate_json(value) if value else None
        before = self.troubled.pop(part, None)
        self.parts.discard(part)
        if advice is not None:
            self.parts.add(part)
            if alarm_of(advice) or advice.model_mismatch or advice.status in IN_DOUBT:
                self.troubled[part] = advice
        if not loading and (rank_of(advice), state_of(advice)) != (
            rank_of(before),
            state_of(before),
        ):
            self.note_change(part)

    def update_story(self, part: str, value: bytes | None) -> None:
        lapse = json.decode(value, type=Lapse) if value else None
        self.lapses.pop(part, None)
        if lapse and (lapse.overview.overdue or lapse.overview.silent):
            self.lapses[part] = lapse

    def note_change(self, part: str) -> None:
        self._changed_at[part] = time.monotonic()

    def changed_within(self, seconds: float) -> set[str]:
        now, changes = time.monotonic(), self._changed_at.items()
        self._changed_at = {part: at for part, at in changes if now - at < CALM_SECONDS}
        return {part for part, at in changes if now - at < seconds}


def alarm_of(advice: Advice | None) -> Alarm | None:
    """The part's alarm. Advice from an older worker has no `alarm` field, so one is inferred."""
    if advice is None:
        return None
    if advice.alarm:
        return advice.alarm
    if advice.action in ("repair", "replace"):
        return Alarm(level="alarm", since=None)
    return Alarm(level="warning", since=None) if advice.status == "defective" else None


def state_of(advice: Advice | None) -> str | None:
    """The alarm's current state. Once its `until` time has passed, it is unacknowledged again."""
    if (alarm := alarm_of(advice)) is None:
        return None
    has_run_out = alarm.until is not None and alarm.until.timestamp() < time.time()
    return "unacknowledged" if has_run_out else alarm.state


def rank_of(advice: Advice | None) -> int:
    """The severity of the part's alarm, from `ROUTINE` to `REPLACE_NOW`."""
    if advice is None or (alarm := alarm_of(advice)) is None:
        return ROUTINE
    if alarm.level == "warning":
        return WARNING
    if advice.action != "replace":
        return ALARM
    return REPLACE if advice.replace_in else REPLACE_NOW


def shows_in_signals(advice: Advice) -> bool:
    """Whether the readings show a fault, as opposed to work that is due to age or a forecast."""
    return advice.status == "defective" or bool(advice.alarm and advice.alarm.since)


def is_planned(advice: Advice, plant: Plant) -> bool:
    """Whether a replacement is still routine, as for a new part that is replaced at a fixed age.

    It becomes an alarm once the time left to order it is under a quarter of the part's life. The
    time left shrinks as the usage meter advances, and also as calendar days pass.
    """
    if advice.action != "replace" or not advice.replace_in or shows_in_signals(advice):
        return False
    kind, left = plant.types.get(advice.asset_type), advice.replace_in
    if advice.time and advice.replace_at and advice.replace_at > advice.time:
        whole = (advice.replace_at - advice.time).total_seconds()
        left *= min(1.0, (advice.replace_at.timestamp() - time.time()) / whole)
    lead_time = kind.lead_time if kind else 0.0
    return left - lead_time > _PLANNED_SHARE * (advice.age + advice.replace_in)
