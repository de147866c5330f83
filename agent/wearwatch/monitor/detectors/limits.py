"""Comparing readings with the plant's own warning and alarm levels."""

import math
from collections.abc import Sequence

from msgspec import msgpack

from wearwatch.formatting import readable
from wearwatch.monitor.compiled_type import CompiledType, LimitCheck
from wearwatch.monitor.condition.held_values import lasting_value
from wearwatch.monitor.condition.schema import (
    ALARM,
    NORMAL,
    WARNING,
    Condition,
    Fault,
    LimitTrack,
    Observation,
)
from wearwatch.monitor.condition.sensor_checks import is_blind, plausible_values
from wearwatch.monitor.detectors.base import Finding
from wearwatch.monitor.detectors.model import MEASURE_AGAIN, doubts_value
from wearwatch.monitor.journal.entries import Cell, Record
from wearwatch.monitor.journal.summary import breach_of
from wearwatch.policies.base import Decision

WARNING_SHARE = 0.02
"""At a warning limit the part is inspected within this share of a typical life."""

# An alarm ends once the signal has been back within its limit, by `_DEADBAND` times that limit, for
# `_WAIT_IN_INTERVALS` intervals. The wait grows each time the alarm returns, so that noise near a
# limit cannot make the alarm flicker.
_DEADBAND, _WAIT_IN_INTERVALS, _WAIT_GROWTH, _MOST_RECURRENCES = 0.05, 8, 4, 3
# A value back within the limit by this share of it ends an alarm at once, unless it has recurred.
_CLEARLY_BACK = 0.25


class LimitDetector:
    field = "limits"

    def adopt(self, condition: Condition, rules: CompiledType) -> bool:
        old, condition.limits, is_new = condition.limits, {}, False
        for name, check in rules.limits.items():
            levels = check.sign, check.warning, check.alarm
            track = old.get(name)
            if track is not None and _still_holds(track, levels):
                track.levels = levels
                del old[name]
            else:
                stored, is_new = condition.set_aside.pop(f"limit {name} {levels}", None), True
                track = msgpack.decode(stored, type=LimitTrack) if stored else LimitTrack(levels)
            condition.limits[name] = track
        for name, track in old.items():
            if track.level:
                condition.set_aside[f"limit {name} {track.levels}"] = msgpack.encode(track)
        return is_new

    def rescale(self, condition: Condition, factor: float) -> None:
        for track in condition.limits.values():
            track.raised_at, track.held_at = track.raised_at * factor, track.held_at * factor

    def update(self, condition: Condition, rules: CompiledType, seen: Observation) -> None:
        if not rules.limits:
            return
        values, age = plausible_values(condition, rules, seen.values), condition.clock.age
        for name, check in rules.limits.items():
            track = condition.limits[name]
            if seen.limited is None or _has_doubted_peak(condition, rules, seen, name):
                if math.isnan(worst := values[check.signal]):
                    continue
                if _awaits_second_look(condition, rules, check):
                    continue
                if not (track.level or track.runs[0] or track.runs[1] or check.level_of(worst)):
                    continue
                level, track.runs = _level_after_value(track, check, worst, seen)
            elif name in seen.limited:
                level, track.runs, worst = _level_after_cell(track, check, seen.limited[name])
            else:
                continue
            if level >= max(track.level, WARNING):
                if level > track.level:
                    track.raised_at = _age_at_start(condition, rules, seen)
                track.level, track.value, track.held_at, track.lower = level, worst, age, math.nan
            elif track.level and not seen.is_partial:
                # A dead sensor reads zero, so zero must not end an alarm on an upper limit.
                track.lower = math.nan if worst == 0 and check.sign > 0 else worst
        if seen.is_partial:
            return
        # A value that is sent on change stays in force, so it can raise or end an alarm without
        # being sent again.
        for name, track in condition.limits.items():
            if track.level < ALARM and any(track.runs) and seen.is_steady:
                _raise_if_held(condition, rules, name, seen.time)
            if track.level and not math.isnan(track.lower):
                _lower_if_back(track, rules.limits[name], track.lower, age, rules.interval_age)

    def on_maintenance(self, condition: Condition, rules: CompiledType, record: Record) -> None:
        for name, track in condition.limits.items():
            condition.limits[name] = LimitTrack(track.levels)

    def level(self, condition: Condition, rules: CompiledType) -> int:
        return limit_level(condition)

    def excess(self, condition: Condition, rules: CompiledType) -> float:
        """How far the worst signal is past its highest limit. The unit is the gap from warning to
        alarm, or a fifth of the limit if only one is set."""
        excesses = [0.0]
        for name, check in rules.limits.items():
            if (track := condition.limits[name]).level:
                step = check.alarm - check.warning
                limit = check.alarm if math.isfinite(check.alarm) else check.warning
                step = step if 0 < step < math.inf else abs(limit) / 5 or 1.0
                excesses.append((check.sign * track.value - limit) / step)
        return max(excesses)

    def assess(self, condition: Condition, rules: CompiledType) -> Finding | None:
        level = limit_level(condition)
        waits = any(_awaits_second_look(condition, rules, each) for each in rules.limits.values())
        # Ask for a second reading, unless a sensor fault has already prompted that request.
        if waits and level < ALARM and not is_blind(condition, rules):
            return Finding(MEASURE_AGAIN)
        if not level:
            return None
        names = [name for name, track in condition.limits.items() if track.level == level]
        name = min(names, key=lambda name: _due_age(condition, rules, name))
        check, track = rules.limits[name], condition.limits[name]
        kind, bound = ("alarm", check.alarm) if level == ALARM else ("warning", check.warning)
        others = f", as have {len(names) - 1} more signal(s)" if len(names) > 1 else ""
        reason = (
            f"{name} read {readable(track.value)}, and has reached its {kind} limit "
            f"of {readable(check.sign * bound)}{others}"
        )
        if level == ALARM:
            return Finding(Decision("replace", reason, replace_in=0.0))
        left = _due_age(condition, rules, name) - condition.clock.age
        return Finding(Decision("inspect", reason, max(left, 0.0)), overdue_by=max(-left, 0.0))


def limit_level(condition: Condition) -> int:
    level = NORMAL
    for track in condition.limits.values():
        if track.level > level:
            level = track.level
    return level


def would_rise(condition: Condition, rules: CompiledType, seen: Observation) -> bool:
    """Whether the raw values so far in this interval would raise a new warning or alarm."""
    return any(
        _level_after_cell(track, rules.limits[name], cell)[0] > track.level
        for name, cell in (seen.limited or {}).items()
        if (track := condition.limits[name]).level < ALARM
    )


def _awaits_second_look(condition: Condition, rules: CompiledType, check: LimitCheck) -> bool:
    """Whether the latest value jumped past a limit, and the model doubts it."""
    sensor = condition.sensors[check.signal]
    if sensor.fault != Fault.JUMPED or not check.level_of(value := sensor.doubted_value):
        return False
    # If the part was already at its warning level, a small step past the alarm is plausible and
    # urgent. Believe it.
    if check.level_of(sensor.value) and check.sign * value < 2 * check.alarm - check.warning:
        return False
    return doubts_value(condition, rules, check.signal, value)


def _has_doubted_peak(
    condition: Condition, rules: CompiledType, seen: Observation, name: str
) -> bool:
    """Whether the model doubts the interval's worst value. If so, the mean is judged instead."""
    if (cell := (seen.limited or {}).get(name)) is None:
        return False
    check = rules.limits[name]
    worst = cell.most if check.sign > 0 else cell.least
    return check.level_of(worst) > NORMAL and doubts_value(condition, rules, check.signal, worst)


def _age_at_start(condition: Condition, rules: CompiledType, seen: Observation) -> float:
    """The age at the start of the interval. Unlike the present age, it does not change as more
    readings arrive."""
    clock = condition.clock
    if seen.running is None or seen.time is None or seen.limited is None:
        return clock.age
    return max(clock.age - (seen.time - seen.running[0]) * (clock.rate(rules) or 0.0), 0.0)


def _still_holds(track: LimitTrack, levels: tuple[float, float, float]) -> bool:
    """Whether the track's alarm level survives a change of the plant file to the limits
    `levels`."""
    if not track.levels or track.levels == levels:
        return True
    same = [track.levels[index] == levels[index] for index in (0, track.level)]
    return track.level == ALARM and all(same)


def _level_after_value(
    track: LimitTrack, check: LimitCheck, value: float, seen: Observation
) -> tuple[int, tuple[int, ...]]:
    signed, (warnings, alarms) = check.sign * value, track.runs
    runs = (
        warnings + 1 if signed >= check.warning else 0,
        alarms + 1 if signed >= check.alarm else 0,
    )
    is_trusted = check.trusts_hand and seen.by_hand and seen.limited is None
    return _level_of_runs(runs, 1 if is_trusted else check.readings), runs


def _level_after_cell(
    track: LimitTrack, check: LimitCheck, cell: Cell
) -> tuple[int, tuple[int, ...], float]:
    """Return an interval's alarm level, how many values in a row were past each limit at its end,
    and its worst value."""
    breach = breach_of(cell, check)
    pairs = list(zip(track.runs, breach.streaks, strict=True))
    longest = [max(s.longest, run + s.leading if s.leading else 0) for run, s in pairs]
    runs = tuple(run + cell.count if s.leading == cell.count else s.trailing for run, s in pairs)
    return _level_of_runs(longest, check.dense_readings), runs, breach.worst


def _level_of_runs(runs: Sequence[int], needed: int) -> int:
    return ALARM if runs[1] >= needed else WARNING if runs[0] >= needed else NORMAL


def _raise_if_held(
    condition: Condition, rules: CompiledType, name: str, time: float | None
) -> None:
    """Raise the alarm level for a value that stays past a limit. A signal that is sent only on
    change may never send enough readings to confirm the limit."""
    check, track = rules.limits[name], condition.limits[name]
    value = lasting_value(condition, rules, rules.signals[check.signal], time)
    level = check.level_of(value)
    if level > track.level and not _awaits_second_look(condition, rules, check):
        track.level, track.value, track.lower = level, value, math.nan
        track.raised_at = track.held_at = condition.clock.age


def _lower_if_back(
    track: LimitTrack, check: LimitCheck, worst: float, age: float, interval: float
) -> None:
    def is_back(limit: float, share: float) -> bool:
        return limit == math.inf or check.sign * worst <= limit - share * abs(limit)

    limit = check.alarm if track.level == ALARM else check.warning
    if not is_back(limit, _DEADBAND):
        track.held_at = age
        return
    wait = _WAIT_IN_INTERVALS * interval * _WAIT_GROWTH**track.recurrences
    # A value far within the limit may end the alarm at once. So may a correction at the same age.
    at_once = is_back(limit, _CLEARLY_BACK) and (not track.recurrences or age == track.held_at)
    if at_once or age - track.held_at >= wait * (1 - 1e-9):
        track.recurrences = min(track.recurrences + 1, _MOST_RECURRENCES)
        still_warns = track.level == ALARM and not is_back(check.warning, _DEADBAND)
        track.level = WARNING if still_warns else NORMAL
        if track.level:
            track.raised_at = track.held_at = age
            track.value = worst if check.level_of(worst) else track.value


def _due_age(condition: Condition, rules: CompiledType, name: str) -> float:
    """The age at which the inspection is due. Only a reading taken by a person postpones it."""
    since = max(condition.limits[name].raised_at, condition.visited_at)
    return since + (
        rules.limits[name].inspect_within or WARNING_SHARE * (rules.time_scale or since)
    )
