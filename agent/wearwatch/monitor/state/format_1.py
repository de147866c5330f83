"""Converts a state of format 1, which kept a window of raw readings and no journal.

Its fields were stored by position, and later ones may be missing. Each reading of the window gets a
journal interval of its own, so that it is not averaged and a replay gives the same result.
"""

import math
import struct
from collections.abc import Sequence
from typing import Any

from msgspec import DecodeError, convert, msgpack

from wearwatch.baseline import BaselineState
from wearwatch.baseline.conversion import recover_known_range
from wearwatch.messages import Advice
from wearwatch.messages.story import LogEntry
from wearwatch.monitor.condition.clock import Clock, MeterFault
from wearwatch.monitor.condition.schema import (
    ALARM,
    BaselineTrack,
    Condition,
    LimitTrack,
    MismatchTest,
    ModelTrack,
    Sensor,
    encode_condition,
)
from wearwatch.monitor.journal.archive import as_date, write_log
from wearwatch.monitor.journal.arrivals import Arrivals
from wearwatch.monitor.journal.entries import Interval, Reading
from wearwatch.monitor.journal.journal import Block, Journal, compressed
from wearwatch.monitor.state.schema import Announcement, AssetState, Intake, Signs

Fields = dict[str, Any]

_STATE = """plan_key model_key signals time_unit track window base middle middle_at last_record
renewed_at heard widest_gap leap stray votes valued_at valued_gap retired suspended quarantine
advice unused sequence advised_readings horizon defect_reported faults_reported suspicions
suspicions_from replan_age replan_readings severity_low severity_high planned_age
planned_readings calm_since withdrawals overdue silent silent_signals timings bounds basis_key
model_basis baseline_key limits_key planned_findings decided_at points only_points advised_normal
forecast_at exposed_until"""
_TRACK = """belief sensors faulty stopped readings read_at inspections inspected_at age
age_assumed time meter origin meter_resets meter_before_renewal fallen used elapsed cusum_high
cusum_low innovations covered mismatch adaptations limits baseline context exchanged_origin
error_block"""
_SAME_IN_CLOCK = "age age_assumed time meter origin meter_resets meter_before_renewal used elapsed"
_SAME_IN_CONDITION = "faulty stopped readings read_at inspections inspected_at"
_SAME_IN_ANNOUNCEMENT = """sequence horizon suspicions suspicions_from replan_age replan_readings
severity_low severity_high planned_age planned_readings withdrawals exposed_until"""


def migrate(stored: memoryview) -> AssetState:
    try:
        return _state(_named(_STATE, msgpack.decode(stored, type=list[Any])))
    except (KeyError, TypeError, struct.error) as error:
        raise DecodeError(f"it is not of format 1 ({error!r})") from None


def _named(names: str, values: Sequence[Any]) -> Fields:
    return dict(zip(names.split(), values, strict=False))


def _pick(names: str, fields: Fields) -> Fields:
    return {name: fields[name] for name in names.split() if name in fields}


def _state(old: Fields) -> AssetState:
    track, signals = _named(_TRACK, old["track"]), tuple(old["signals"])
    advice = convert(old["advice"], Advice | None)
    readings = _readings(old, signals)
    names = _Names(old, track, readings, advice)
    condition = _condition(old, track, names)
    condition.retired = old["retired"] and not old.get("only_points")
    condition.suspended = old["suspended"]
    for reading in readings:
        values = [reading.values.get(name, math.inf) for name in signals]
        pairs = zip(values, condition.values, strict=True)
        condition.values = [new if math.isfinite(new) else held for new, held in pairs]
    base = _condition(old, _named(_TRACK, msgpack.decode(old["base"])), names)
    base.retired = condition.retired

    state = AssetState(_journal(old, readings, base, condition), condition)
    state.intake = Intake(old["heard"], old["widest_gap"], arrivals=_arrivals(old, signals))
    if state.journal.timed and old["heard"]:
        state.intake.first_time = (track["time"] or 0.0) - old["heard"] * old["widest_gap"]
    state.quarantine, state.overdue = old["quarantine"], old["overdue"]
    silent = old.get("silent_signals") or range(len(track["sensors"]) if old["silent"] else 0)
    state.silent_signals = tuple(signals[index] for index in silent)
    state.points, state.only_points = tuple(old.get("points", ())), old.get("only_points", False)
    if old["last_record"]:
        event, time, meter = old["last_record"]
        state.log = write_log([LogEntry(event, as_date(time), meter)])
    state.announced = _announcement(old, condition, advice)
    state.encoded_advice = b"" if advice is None else msgpack.encode(advice)
    return state


def _readings(old: Fields, signals: tuple[str, ...]) -> list[Reading]:
    readings = []
    for time, meter, *values in struct.iter_unpack(f"<{2 + len(signals)}d", old["window"]):
        position = meter if math.isnan(time) else time
        named = {
            n: value for n, value in zip(signals, values, strict=True) if not math.isnan(value)
        }
        bounds = (name for at, name, _ in old.get("bounds", ()) if at == position)
        known = (None if math.isnan(each) else each for each in (time, meter))
        readings.append(Reading(position, next(known), next(known), named, tuple(bounds)))
    return readings


def _journal(old: Fields, readings: list[Reading], base: Condition, head: Condition) -> Journal:
    timed = any(r.time is not None for r in readings) if readings else head.clock.time is not None
    began = (
        base.clock.time if timed else base.clock.meter if base.clock.origin is not None else None
    )
    intervals: list[Interval] = []
    era, newest = 0, -math.inf
    for reading in readings:
        if timed and reading.time is None:
            reading.position = max(newest, began or 0.0)
        era += reading.position < newest
        newest = reading.position
        interval = Interval(era, newest, math.nextafter(newest, math.inf), [reading])
        if reading.meter is not None and head.clock.origin is not None:
            interval.age = max(reading.meter - head.clock.origin, 0.0)
        elif reading.time is not None and head.clock.time is not None:
            rate = head.clock.observed_rate or 0.0
            interval.age = max(head.clock.age - (head.clock.time - reading.time) * rate, 0.0)
        intervals.append(interval)
    journal = Journal(
        [Block(0, -math.inf, compressed(encode_condition(base)), unpacked=intervals)], timed, era
    )
    journal.newest = max(newest, (head.clock.time if timed else head.clock.meter) or -math.inf)
    journal.last_folded = 0, len(intervals) - 1
    if began is not None and (old["heard"] > len(readings) or old["last_record"]):
        journal.floor = 0, math.nextafter(began, math.inf) if base.readings else began
    return journal


class _Names:
    """Recovers signal names. Format 1 stored baselines and limits by position, so they are matched
    by their values."""

    def __init__(
        self, old: Fields, track: Fields, readings: list[Reading], advice: Advice | None
    ) -> None:
        signals, self._readings = old["signals"], readings
        watched, others = signals[: len(track["sensors"])], signals[len(track["sensors"]) :]
        self.signals = self.context = tuple[str, ...]()
        if track.get("baseline"):
            baseline = _baseline(track["baseline"])
            last = [math.exp(t.value) if t.logarithmic else t.value for t in baseline.tracks]
            # If the type had no model, format 1 listed the baseline's signals first.
            self.signals = (
                self._match(last, watched) if track["belief"] else tuple(watched[: len(last)])
            )
            rest = [name for name in (*others, *watched) if name not in self.signals]
            self.context = self._match(baseline.regression.context, rest)
        reason = advice.reason if advice else ""
        likely = sorted(watched, key=lambda name: f"{name} read" not in reason)
        raised = [memory[3] for memory in track.get("limits", ()) if memory[0]]
        found = iter(self._match(raised, likely))
        self.limits = [next(found) if memory[0] else None for memory in track.get("limits", ())]

    def _match(self, values: Sequence[float], candidates: Sequence[str]) -> tuple[str, ...]:
        """Find each value's signal: the candidate that has such a value in a stored reading, or
        else the first candidate not yet matched."""
        left, found = list(candidates), dict[int, str]()
        for index, value in enumerate(values):
            for name in left:
                seen = (reading.values.get(name, math.nan) for reading in self._readings)
                if any(math.isclose(value, each) or math.isclose(value, each + 1) for each in seen):
                    found[index] = left.pop(left.index(name))
                    break
        return tuple(found.get(index) or left.pop(0) for index in range(len(values)))


def _condition(old: Fields, track: Fields, names: _Names) -> Condition:
    signals = tuple(old["signals"])
    clock = Clock(**_pick(_SAME_IN_CLOCK, track), renewed_at=old["renewed_at"])
    if clock.origin is not None:
        clock.trusted_meter, clock.trusted_at = clock.meter, clock.time
    if track["fallen"]:
        clock.fault, clock.doubted_age = MeterFault.FELL, clock.age
    values = list(track.get("context") or [math.nan] * len(signals))
    sensors = [Sensor(size, last, *rest) for last, size, *rest in track["sensors"]]
    # An empty `plan_key` makes the next input convert this condition to the plant file's settings.
    condition = Condition(
        "", signals, old["time_unit"], clock, values, sensors, **_pick(_SAME_IN_CONDITION, track)
    )
    if belief := track["belief"]:
        test = MismatchTest(
            track.get("innovations", 0), track.get("covered", 0), *track.get("error_block", ())
        )
        test.cusum_high, test.cusum_low = track.get("cusum_high", 0.0), track.get("cusum_low", 0.0)
        test.departed, test.adaptations = track.get("mismatch", 0), track.get("adaptations", 0)
        keys = old["model_key"], old.get("basis_key", ""), old.get("model_basis", b"")
        belief = belief if isinstance(belief, bytes) else tuple(belief)
        condition.model = ModelTrack(*keys, belief, test)
    if track.get("baseline"):
        state = _baseline(track["baseline"])
        condition.baseline = BaselineTrack(names.signals, names.context, state)
        condition.alarm.level = max(state.level - 1, 0)
    for name, (level, *runs, value) in zip(names.limits, track.get("limits", ()), strict=False):
        if name is not None:
            condition.limits[name] = LimitTrack(
                (), level, value, clock.age, clock.age, 0, tuple(runs)
            )
            condition.alarm.level = max(condition.alarm.level, level)
    return condition


def _baseline(old: list[Any]) -> BaselineState:
    """Convert the baseline's state. Work in progress, such as a half-collected sample, is
    dropped."""
    tracks = [[*track[:5], *track[7:28], *track[29:]] for track in old[1]]
    state = convert([old[0], tracks, *old[2:5], *old[9:]], BaselineState)
    recover_known_range(state.regression)
    for track in state.tracks:
        track.watched_for = track.sampled_at - track.started_at if track.chart.count else 0.0
    state.note_level()
    return state


def _arrivals(old: Fields, signals: tuple[str, ...]) -> dict[str, Arrivals]:
    if old["valued_at"] is None:
        return {}
    together = old["valued_at"], old["valued_gap"], old["heard"]
    timings = [*old.get("timings", ()), *[together] * len(signals)]
    return {
        name: Arrivals(last, count, gap, gap)
        for name, (last, gap, count) in zip(signals, timings, strict=False)
    }


def _announcement(old: Fields, condition: Condition, advice: Advice | None) -> Announcement:
    told = Announcement(**_pick(_SAME_IN_ANNOUNCEMENT, old))
    if advice is None:
        return told
    told.action, told.age, told.readings = advice.action, advice.age, old["advised_readings"]
    told.next_inspection_in, told.replace_in = advice.next_inspection_in, advice.replace_in
    limit, departures, baseline, mismatch, adaptations = old.get("planned_findings", (0,) * 5)
    defect, told.faults = old["defect_reported"], old["faults_reported"]
    baseline = max(baseline - 1, 0)
    told.signs = Signs(limit, baseline, departures, defect, mismatch, adaptations, told.faults)
    is_work = advice.action in ("repair", "replace")
    told.alarm_level = ALARM if is_work else max(limit, baseline, int(defect))
    told.is_routine = not (limit or baseline or told.faults)
    if advice.next_inspection_at is not None and advice.time is not None:
        told.due_at = advice.next_inspection_at.timestamp()
        told.overdue_at = told.due_at + (told.due_at - advice.time.timestamp()) / 10
    return told
