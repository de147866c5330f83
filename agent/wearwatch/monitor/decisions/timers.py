"""Checks driven by wall-clock time: overdue inspections, silent sensors and expired shelving.

Each is reported once. They set only their own flags, so no other event depends on wall-clock time.
"""

import math
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

from wearwatch.messages import Event, EventType
from wearwatch.monitor.decisions.current import explain
from wearwatch.monitor.journal.arrivals import LONGEST_MOMENT, Arrivals
from wearwatch.monitor.journal.buffer import current_arrivals
from wearwatch.monitor.part import Part

GRACE_SHARE = 0.1
"""An inspection is overdue once this share of its interval has passed since it was due."""

_DAY = 86_400.0
_SILENT_GAPS, _SHORTEST_SILENCE, _READINGS_TO_LEARN_GAP = 10, 60.0, 10
# Readings at most this many seconds apart count as automatic, even if inspections have a cost.
_AUTOMATIC_GAP = 900.0
# A signal that is sent on change may be absent for this long, while its source sends others.
_LONGEST_STEADY = 30 * _DAY
# A stopped machine may send nothing for this long before it counts as silent.
_LONGEST_QUIET_STOP = 15 * _DAY
_MOST_NAMED = 3


class Timer(NamedTuple):
    """A deadline that has passed. Its event is dated `at`, however late it is noticed."""

    at: float
    type: EventType
    reason: str
    signals: tuple[str, ...] = ()


def expired(part: Part, now: float) -> list[Timer]:
    state, told = part.state, part.state.announced
    if told.action is None or state.retired or state.condition.suspended or state.quarantine:
        return []
    timers, response = [], state.condition.alarm.response
    shelved_until = (response.until or 0.0) if response and told.is_shelved else -math.inf
    if now > shelved_until > -math.inf and not state.shelving_ended:
        timers.append(Timer(shelved_until, "wearwatch.alarm.unshelved", ""))
    due_at, overdue_at = _due(part, now)
    if now > max(overdue_at, shelved_until) and not state.overdue:
        reason = f"The inspection due at {_utc(due_at):%Y-%m-%d %H:%M} UTC has not been reported."
        timers.append(Timer(overdue_at, "wearwatch.inspection.overdue", reason))

    # Group the signals by when they fell silent, so that the events do not depend on when the clock
    # is checked.
    silent: dict[tuple[float, float], list[str]] = {}
    for name, since, allowed in _silences(part, now):
        if now - since > allowed and name not in state.silent_signals:
            silent.setdefault((since, allowed), []).append(name)
    for (since, allowed), names in sorted(silent.items()):
        reason = _silence_reason(part, names, since)
        timers.append(Timer(since + allowed, "wearwatch.sensor.suspect", reason, tuple(names)))
    return timers


def report(part: Part, timer: Timer) -> Event:
    state = part.state
    if timer.type == "wearwatch.alarm.unshelved":
        state.shelving_ended, state.is_settled = True, False
    advice = explain(part).advice
    if timer.type == "wearwatch.inspection.overdue":
        state.overdue = True
        advice = replace(advice, reason=timer.reason)
    elif timer.type == "wearwatch.sensor.suspect":
        state.silent_signals += timer.signals
        advice = replace(advice, status="suspect", reason=timer.reason)
    event = Event.of(timer.type, advice, state.announced.sequence, (timer.at, timer.signals))
    return replace(event, time=_utc(math.ceil(timer.at)))


def _utc(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def _due(part: Part, now: float) -> tuple[float, float]:
    """When the inspection is due, and when it is overdue."""
    state, told = part.state, part.state.announced
    if now <= told.overdue_at or not told.is_routine:
        return told.due_at, told.overdue_at
    # Readings and stops may have postponed a routine inspection since it was announced. So take its
    # date from the current advice.
    advice = state.advice if state.is_settled else None
    if advice is None or advice.next_inspection_at is None or advice.time is None:
        return math.inf, math.inf
    due_at, given_at = advice.next_inspection_at.timestamp(), advice.time.timestamp()
    if due_at <= given_at:
        return told.due_at, told.overdue_at
    return due_at, due_at + GRACE_SHARE * (due_at - given_at)


def _silences(part: Part, now: float) -> list[tuple[str, float, float]]:
    """For each expected signal, when it last came and how long it may be silent."""
    intake, rules = part.state.intake, part.rules
    known = current_arrivals(part.state)
    arrivals = {name: each for name, each in known.items() if name in rules.signal_set}
    if not arrivals:
        return []
    newest = max(each.last for each in arrivals.values())
    if intake.stopped_since is not None and rules.running and rules.running.signal in arrivals:
        source = arrivals[rules.running.signal]
        kept_reporting = source.last - intake.stopped_since > 2 * source.mean_gap > 0
        allowed = _allowed(part, source, now) if kept_reporting else math.inf
        return [
            (
                rules.running.signal,
                newest,
                min(allowed, max(_LONGEST_QUIET_STOP, 2 * source.longest_gap)),
            )
        ]

    source_allowed = min(_allowed(part, each, now) for each in arrivals.values())
    silences = []
    for index, name in enumerate(rules.signals):
        signal = arrivals.get(name)
        if signal is None:
            waited = newest - intake.first_time
            allowed = rules.type.silent_after_seconds or _DAY
            if waited > allowed and intake.readings_seen >= _READINGS_TO_LEARN_GAP:
                silences.append((name, intake.first_time, allowed))
        elif index < rules.watched_count:
            allowed = _allowed(part, signal, now)
            if signal.is_on_change and len(arrivals) > 1 and not rules.type.silent_after_seconds:
                # A signal that is sent on change is not silent while its source still sends other
                # signals.
                if newest + source_allowed < signal.last + max(allowed, _LONGEST_STEADY):
                    silences.append((name, newest, source_allowed))
                    continue
                allowed = max(allowed, _LONGEST_STEADY)
            silences.append((name, signal.last, allowed))
    return silences


def _allowed(part: Part, signal: Arrivals, now: float) -> float:
    kind, state = part.rules.type, part.state
    if kind.silent_after_seconds is not None:
        return kind.silent_after_seconds
    # If readings come only when asked for, a missing one is an overdue inspection, and not a silent
    # sensor.
    if (
        signal.count < _READINGS_TO_LEARN_GAP
        or state.intake.readings_seen < 2 * state.announced.sequence
    ):
        return math.inf
    by_hand = kind.terms.costs.inspection > 0 and signal.longest_gap > _AUTOMATIC_GAP
    if by_hand and part.rules.has_model and now <= _due(part, now)[1]:
        return math.inf
    return max(_SILENT_GAPS * signal.longest_gap, _SHORTEST_SILENCE)


def _silence_reason(part: Part, names: list[str], since: float) -> str:
    named, more = ", ".join(names[:_MOST_NAMED]), len(names) - _MOST_NAMED
    named += f" and {more} more" if more > 0 else ""
    arrivals = current_arrivals(part.state)
    if names[0] not in arrivals:
        return f"No value of {named} has ever come, so check the sensor and the name."
    others_came = max(each.last for each in arrivals.values()) > since + LONGEST_MOMENT
    is_all = len(names) >= part.rules.watched_count and not others_came
    source = "" if is_all or part.state.intake.stopped_since is not None else f" from {named}"
    if source and arrivals[names[0]].last == since:
        since -= min(arrivals[name].postponed for name in names if name in arrivals)
    last = f"{_utc(since):%Y-%m-%d %H:%M:%S} UTC"
    return f"Nothing has been heard{source} since {last}, so check the sensor."
