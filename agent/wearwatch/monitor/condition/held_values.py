"""Holds the value of a signal that is sent only when it changes.

Such a signal sends nothing while it stays high. So as long as other messages show that its source
is alive, its last value is repeated at its usual pace. A periodic signal is not repeated, because
one spike would then count as several. A signal is taken as periodic if its gaps are even, and some
of its changes are too small to have passed a deadband.
"""

import math

from msgspec.structs import replace

from wearwatch.messages.fault_codes import FAULT_CODES
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition.schema import Cadence, Condition, HeldValue, Observation

# Two gaps are even if they differ by less than this share.
_EVEN = 0.25
# A signal is periodic if the share of its gaps that are even reaches `_PERIODIC`. If the share only
# reaches `_LOSSY`, the signal may be periodic but losing messages.
_PERIODIC, _LOSSY = 0.85, 0.4
# If a signal seems to lose messages, reuse its last value only after this many of its usual gaps. A
# silence that long is taken to be more than lost messages.
_LONG_GAP = 4.0
_FEWEST_GAPS, _GAPS_REMEMBERED = 3, 20
# A noisy signal often changes by less than this share of its previous change. A signal that is sent
# through a deadband seldom does.
_CLEAR_CHANGE = 1 / 3
# Reuse the last value of a signal that never changes, often enough for the baseline to get this
# many samples while it learns.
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
    before = after = Cadence(time)
    for index, name, low, high in rules.held_signals:
        value = latest.get(name, seen.values[index]) if latest else seen.values[index]
        if math.isnan(value):
            continue
        came += 1
        is_spot_check = seen.by_hand and index < rules.watched_count
        if is_spot_check or value in FAULT_CODES or not low <= value <= high:
            value = math.nan
        if (held := condition.held.get(name)) is None:
            condition.held[name] = HeldValue(value, time, Cadence(time))
            continue
        # Signals that are sent together have the same cadence, so work it out once for them all.
        if held.cadence is not before and held.cadence != before:
            before, after = held.cadence, _cadence_after(held.cadence, time)
        change = abs(value - held.value)
        is_clear = change > _CLEAR_CHANGE * held.last_change
        held.clear_changes = held.clear_changes + 1 if is_clear else 0
        held.value, held.last_change = value, change
        held.sampled_at, held.cadence = time, after
    if came and not condition.stopped:
        lacks = float(came < len(condition.held))
        condition.incomplete_share += (lacks - condition.incomplete_share) / _GAPS_REMEMBERED


def _cadence_after(cadence: Cadence, time: float) -> Cadence:
    gap, usual, even_share = time - cadence.sent_at, cadence.usual_gap, cadence.even_share
    if gap <= 0:
        return replace(cadence, sent_at=time)
    gaps = min(cadence.gaps + 1, _GAPS_REMEMBERED)
    if gaps > 1:
        is_even = abs(gap - cadence.last_gap) < _EVEN * gap
        even_share += (is_even - even_share) / (gaps - 1)
    is_stop = gap > _LONG_GAP * usual and gaps > _FEWEST_GAPS
    usual += ((_LONG_GAP * usual if is_stop else gap) - usual) / gaps
    return Cadence(time, gaps, gap, usual, even_share)


def last_value(condition: Condition, name: str) -> float:
    held = condition.held.get(name)
    return math.nan if held is None else held.value


def lasting_value(
    condition: Condition, rules: CompiledType, name: str, time: float | None
) -> float:
    """The signal's last value if it has stood for longer than a spike or start-up, or NaN."""
    held = condition.held.get(name)
    if held is None or time is None or _is_superseded(condition, rules, name, time):
        return math.nan
    has_lasted = max(_pace(held, rules), _PASSING) <= time - held.cadence.sent_at <= _LONGEST_HOLD
    return held.value if has_lasted else math.nan


def repeat_value(condition: Condition, rules: CompiledType, name: str, time: float | None) -> float:
    """The last value of a signal that is missing, if it is time to use it again; otherwise NaN."""
    held = condition.held.get(name)
    if held is None or time is None or _is_superseded(condition, rules, name, time):
        return math.nan
    if time - held.sampled_at < _pace(held, rules) or time - held.cadence.sent_at > _LONGEST_HOLD:
        return math.nan
    held.sampled_at = time
    return held.value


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


def _is_superseded(condition: Condition, rules: CompiledType, name: str, time: float) -> bool:
    """Whether the signal has newer values, waiting to be averaged, in the interval around `time`.

    Their mean is applied after the other signals' single readings. Until then the held value is
    from the previous interval, and a spike at that interval's end would seem to have lasted.
    """
    return name in condition.averaged and time >= condition.interval_end - rules.interval_seconds


def _pace(held: HeldValue, rules: CompiledType) -> float:
    """How often, in seconds, to reuse a silent signal's last value; infinite for never."""
    if rules.baseline is None or rules.seconds_per_unit is None:
        slowest = math.inf
    else:
        slowest = rules.baseline.learn_for * rules.seconds_per_unit / _FEWEST_SAMPLES
    cadence = held.cadence
    if cadence.gaps < _FEWEST_GAPS:
        return slowest
    came_early = cadence.last_gap < (1 - _EVEN) * cadence.usual_gap
    if cadence.even_share >= _PERIODIC and not came_early and held.clear_changes < _GAPS_REMEMBERED:
        return math.inf
    if cadence.even_share >= _LOSSY:
        return _LONG_GAP * cadence.usual_gap
    return max(min(cadence.usual_gap, slowest), rules.interval_seconds)
