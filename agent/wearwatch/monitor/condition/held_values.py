"""Holds the value of a signal that is sent only when it changes.

Such a signal sends nothing while it stays high. So as long as other messages show that its source
is alive, its last value is repeated at its usual pace. A periodic signal is not repeated, because
one spike would then count as several. A signal is taken as periodic if its gaps are even, and some
of its changes are too small to have passed a deadband.
"""

import math

from wearwatch.messages.fault_codes import FAULT_CODES
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition.schema import Condition, HeldValue, Observation

# Two gaps are even if they differ by less than this share.
_EVEN = 0.25
# A signal is periodic if the first share of its gaps are even. With the second share, it may be a
# periodic signal that loses messages.
_PERIODIC, _LOSSY = 0.85, 0.4
# A signal that loses messages is repeated only after this many usual gaps. A longer gap is taken
# for a stop.
_LONG_GAP = 4.0
_FEWEST_GAPS, _GAPS_REMEMBERED = 3, 20
# With noise, a change is often smaller than this share of the previous change. With a deadband, it
# seldom is.
_CLEAR_CHANGE = 1 / 3
# Repeat even the steadiest signal often enough to give a learning period this many samples.
_FEWEST_SAMPLES = 8
_LONGEST_HOLD = 30 * 86_400.0
# A start-up or a spike is assumed to be over within this many seconds.
_PASSING = 1800.0


def note_values(condition: Condition, rules: CompiledType, seen: Observation) -> None:
    """Keep each signal's last value, whether or not the machine runs."""
    if seen.time is None or seen.is_partial:
        return
    for index in (*rules.baseline_at, *rules.baseline_context_at):
        name = rules.signals[index]
        time, value = seen.time, (seen.latest or {}).get(name, seen.values[index])
        if math.isnan(value):
            continue
        low, high = rules.valid_range(name)
        is_spot_check = seen.by_hand and index < rules.watched_count
        if is_spot_check or value in FAULT_CODES or not low <= value <= high:
            value = math.nan
        if (held := condition.held.get(name)) is None:
            condition.held[name] = HeldValue(value, time, time)
        else:
            _note_gap(held, time - held.sent_at)
            change = abs(value - held.value)
            is_clear = change > _CLEAR_CHANGE * held.last_change
            held.last_change, held.clear_changes = change, held.clear_changes + 1 if is_clear else 0
            held.value, held.sent_at = value, time


def _note_gap(held: HeldValue, gap: float) -> None:
    if gap <= 0:
        return
    held.gaps = min(held.gaps + 1, _GAPS_REMEMBERED)
    if held.gaps > 1:
        is_even = abs(gap - held.last_gap) < _EVEN * gap
        held.even_share += (float(is_even) - held.even_share) / (held.gaps - 1)
    usual = min(gap, _LONG_GAP * held.usual_gap) if held.gaps > _FEWEST_GAPS else gap
    held.usual_gap += (usual - held.usual_gap) / held.gaps
    held.last_gap = gap


def last_value(condition: Condition, name: str) -> float:
    held = condition.held.get(name)
    return math.nan if held is None else held.value


def lasting_value(
    condition: Condition, rules: CompiledType, name: str, time: float | None
) -> float:
    """The held value, if it has stayed the same for longer than a spike or a start-up would.
    Otherwise NaN."""
    held = condition.held.get(name)
    if held is None or time is None:
        return math.nan
    has_lasted = max(_pace(held, rules), _PASSING) <= time - held.sent_at <= _LONGEST_HOLD
    return held.value if has_lasted else math.nan


def sample_of(
    condition: Condition, rules: CompiledType, name: str, value: float, time: float | None
) -> float:
    """The value to use now: the one that came, or else the held one if a repeat is due. Otherwise
    NaN."""
    held = condition.held.get(name)
    if held is None or time is None:
        return value
    if math.isnan(value):
        is_due = time - max(held.sampled_at, held.sent_at) >= _pace(held, rules)
        if not is_due or time - held.sent_at > _LONGEST_HOLD:
            return value
        value = held.value
    held.sampled_at = time
    return value


def _pace(held: HeldValue, rules: CompiledType) -> float:
    """The seconds between repeats."""
    if rules.baseline is None or rules.seconds_per_unit is None:
        slowest = math.inf
    else:
        slowest = rules.baseline.learn_for * rules.seconds_per_unit / _FEWEST_SAMPLES
    if held.gaps < _FEWEST_GAPS:
        return slowest
    came_early = held.last_gap < (1 - _EVEN) * held.usual_gap
    if held.even_share >= _PERIODIC and not came_early and held.clear_changes < _GAPS_REMEMBERED:
        return math.inf
    if held.even_share >= _LOSSY:
        return _LONG_GAP * held.usual_gap
    return max(min(held.usual_gap, slowest), rules.interval_seconds)
