"""Checks that run on the clock and not on inputs: overdue inspections and silent sensors."""

import math
from dataclasses import replace
from datetime import UTC, datetime

from wearwatch.messages import Advice, Event
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.inputs.age import rate_of_use
from wearwatch.monitor.outcome import Outcome
from wearwatch.monitor.state.schema import AssetState

_GRACE_SHARE = 0.1
_SILENT_GAPS = 10
_SHORTEST_SILENCE = 60.0
_READINGS_TO_LEARN_GAP = 10
# Readings at most this many seconds apart count as automatic, even if inspections have a cost.
_AUTOMATIC_GAP = 900.0
_MOST_NAMED = 3


def check_timers(
    key: str, state: AssetState, rules: CompiledType, now: float, outcome: Outcome
) -> None:
    """Report an overdue inspection or a silent sensor, once each.

    Only the overdue and silent flags change, so other events never depend on the clock.
    """
    advice = state.advice
    if advice is None or state.suspended or state.quarantine:
        return
    due = advice.next_inspection_at
    late_at = math.inf if due is None else due.timestamp() + _grace(state, rules)
    overdue = not state.overdue and now > late_at
    silent = _newly_silent(state, rules, advice, now)
    if not (overdue or silent):
        return
    state = outcome.states[key] = state.copy()
    if overdue:
        state.overdue = True
        reason = f"The inspection due at {due:%Y-%m-%d %H:%M} UTC has not been reported."
        late = replace(advice, reason=reason)
        event = Event.of("wearwatch.inspection.overdue", late, state.sequence)
        outcome.events.append(_dated(event, late_at))
    # Group signals by when they fell silent, so that events do not depend on when ticks run.
    for (heard_at, allowed), signals in sorted(silent.items()):
        state.silent, state.silent_signals = True, (*state.silent_signals, *signals)
        since = datetime.fromtimestamp(heard_at, UTC)
        reason = (
            f"Nothing has been heard{_source(rules, signals)} since "
            f"{since:%Y-%m-%d %H:%M:%S} UTC, so check the sensor."
        )
        suspect = replace(advice, status="suspect", reason=reason)
        event = Event.of("wearwatch.sensor.suspect", suspect, state.sequence, (heard_at, signals))
        outcome.events.append(_dated(event, heard_at + allowed))


def _dated(event: Event, seconds: float) -> Event:
    """Date the event when its limit passed, which does not depend on when the check ran."""
    return replace(event, time=datetime.fromtimestamp(math.ceil(seconds), UTC))


def _source(rules: CompiledType, signals: list[int]) -> str:
    if len(signals) >= rules.watched_count:
        return ""
    named = ", ".join(rules.signals[signal] for signal in signals[:_MOST_NAMED])
    more = len(signals) - _MOST_NAMED
    return f" from {named} and {more} more" if more > 0 else f" from {named}"


def _grace(state: AssetState, rules: CompiledType) -> float:
    rate = rate_of_use(state.track, rules)
    return _GRACE_SHARE * state.horizon / rate if rate else 0.0


def _newly_silent(
    state: AssetState, rules: CompiledType, advice: Advice, now: float
) -> dict[tuple[float, float], list[int]]:
    """Newly silent signals, grouped by (time of last arrival, longest silence allowed)."""
    if state.valued_at is None or state.track.stopped:
        return {}
    if not state.timings:
        allowed = _longest_silence(state, rules, advice, state.valued_gap, state.heard, now)
        if state.silent or now - state.valued_at <= allowed:
            return {}
        return {(state.valued_at, allowed): [*range(rules.watched_count)]}
    silent: dict[tuple[float, float], list[int]] = {}
    for signal, (heard_at, gap, count) in enumerate(state.timings):
        allowed = _longest_silence(state, rules, advice, gap, count, now)
        if signal not in state.silent_signals and now - heard_at > allowed:
            silent.setdefault((heard_at, allowed), []).append(signal)
    return silent


def _longest_silence(
    state: AssetState, rules: CompiledType, advice: Advice, gap: float, count: int, now: float
) -> float:
    if rules.type.silent_after_seconds is not None:
        return rules.type.silent_after_seconds
    # Readings that come only when asked for are inspections, which are overdue and not silent.
    if count < _READINGS_TO_LEARN_GAP or state.heard < 2 * state.sequence:
        return math.inf
    by_hand = rules.type.terms.costs.inspection > 0 and gap > _AUTOMATIC_GAP
    if by_hand and rules.has_model:
        due = advice.next_inspection_at
        if due is None or now <= due.timestamp() + _grace(state, rules):
            return math.inf
    return max(_SILENT_GAPS * gap, _SHORTEST_SILENCE)
