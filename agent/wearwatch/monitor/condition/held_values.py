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
# A source that sends nothing at all for longer than this was more likely down than steady.
_LONGEST_QUIET, _MOST_REPEATS = 86_400.0, 48
# A source is taken to send values only on change if at least this share of its timestamps lack some
# of its signals.
_ON_CHANGE = 0.5


def note_values(condition: Condition, rules: CompiledType, seen: Observation) -> None:
    """Keep each signal's last value, whether or not the machine runs."""
    if seen.time is None or seen.is_partial:
        return
    came, time, latest = 0, seen.time, seen.latest
    for index, name, low, high in rules.held_signals:
        value = latest.get(name, seen.values[index]) if latest else seen.values[index]
        if math.isnan(value):
            continue
        came += 1
        is_spot_check = seen.by_hand and index < rules.watched_count
        if is_spot_check or value in FAULT_CODES or not low <= value <= high:
            value = math.nan
        if (held := condition.held.get(name)) is None:
            condition.held[name] = HeldValue(value, time, time)
            continue
        gap, change = time - held.sent_at, abs(value - held.value)
        # If every remembered gap is even, another even gap changes nothing, so skip the update.
        is_full = held.gaps == _GAPS_REMEMBERED and held.even_share == 1.0
        if not (is_full and gap == held.usual_gap == held.last_gap):
            _note_gap(held, gap)
        is_clear = change > _CLEAR_CHANGE * held.last_change
        held.clear_changes = held.clear_changes + 1 if is_clear else 0
        held.value, held.sent_at, held.last_change = value, time, change
    if came and not condition.stopped:
        lacks = float(came < len(condition.held))
        condition.incomplete_share += (lacks - condition.incomplete_share) / _GAPS_REMEMBERED


def _note_gap(held: HeldValue, gap: float) -> None:
    if gap <= 0:
        return
    if held.gaps < _GAPS_REMEMBERED:
        held.gaps += 1
    gaps, usual = held.gaps, held.usual_gap
    if gaps > 1:
        evenness = 1.0 if -_EVEN * gap < gap - held.last_gap < _EVEN * gap else 0.0
        held.even_share += (evenness - held.even_share) / (gaps - 1)
    is_stop = gap > _LONG_GAP * usual and gaps > _FEWEST_GAPS
    held.usual_gap += ((_LONG_GAP * usual if is_stop else gap) - usual) / gaps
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


def times_held(condition: Condition, rules: CompiledType, seen: Observation) -> list[float]:
    """The times, in the gap before this observation, at which to repeat the held values.

    If a source sends values only when they change, a gap means that nothing changed.
    """
    runs, step = condition.runs, rules.interval_seconds
    if condition.incomplete_share < _ON_CHANGE or seen.time is None or runs.seen_at is None:
        return []
    gap = (seen.running[0] if seen.running else seen.time) - runs.seen_at
    if not 2 * step <= gap <= _LONGEST_QUIET or not runs.is_running or condition.suspended:
        return []
    if seen.meter is not None or seen.by_hand or rules.has_model:
        return []
    watched = (condition.held.get(rules.signals[index]) for index in rules.baseline_at)
    if not any(held and _pace(held, rules) < gap for held in watched):
        return []
    step = max(step, gap / _MOST_REPEATS)
    return [runs.seen_at + step * count for count in range(1, int(gap / step))]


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
