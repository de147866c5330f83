"""Detects a stopped machine from its vibration, when there is no running signal.

A fall to a small fraction of the running level is a stop. A large rise is normally a fault. But it
is a first start if the machine has never been seen to stop, and has so far read like one at rest.
"""

import math
from enum import Enum

from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition.held_values import last_value, repeat_value
from wearwatch.monitor.condition.schema import Condition, Levels, Observation

_DAY = 86_400.0
# In mm/s RMS. A machine that has always read below `_AT_REST` may never have run, and one that
# reads above `MOVING` is certainly running.
_AT_REST, MOVING = 0.3, 0.6
# A running machine vibrates at least this many times as much as a stopped one. The first ratio is
# for a velocity, and the second for any other vibration signal.
_VELOCITY_RATIO, _RATIO = 4.0, 8.0
# A stopped machine may be shaken by its neighbours. So a smaller fall in vibration counts as a stop
# if the machine has also cooled by this many degrees.
_RATIO_IF_COLD, _COOLING = 2.0, 12.0
# While the baseline is learning, a rise by this ratio is the machine's first start, not a fault.
_SURE_RATIO = 20.0
# The resting level may be zero, so treat it as at least this share of the running level.
_QUIETEST = 0.01
_SAMPLES_REMEMBERED, _LARGEST_STEP = 50, 2.0
# A first start needs this many high samples, so that a knock is not taken for one. Each low sample
# takes `_FORGOTTEN` off the count.
_LOUD_SAMPLES, _FORGOTTEN = 4.0, 0.02


class Motion(Enum):
    RUNNING = 0
    STOPPED = 1
    MIXED = 2
    """The machine both ran and stood in the interval, or may be starting for the first time."""
    FIRST_START = 3
    """The machine is running, and all earlier readings were taken at standstill."""


def motion_in(condition: Condition, rules: CompiledType, seen: Observation) -> Motion | None:
    """Update each vibration signal's running and resting levels, and return the run state. The
    machine is running if any signal says so."""
    found = set()
    is_learning = condition.baseline is not None and not condition.baseline.state.level
    for name, velocity_scale in rules.vibrations.items():
        value, levels = seen.values[rules.signals.index(name)], condition.levels.get(name)
        if math.isnan(value) and levels and levels.at_rest is None and levels.loud_samples >= 1:
            # A signal that is sent on change may report a start only once, so use its held value.
            value = repeat_value(condition, rules, name, seen.time)
        if not 0 <= value <= rules.valid_range(name)[1] or seen.by_hand:
            continue
        levels = condition.levels.setdefault(name, Levels(value))
        heat = _temperature(condition, rules) if velocity_scale else math.nan
        ratio = _start_ratio(levels, velocity_scale, is_learning, rules)
        if is_learning and levels.at_rest is None and heat > levels.warm + _COOLING:
            ratio = min(ratio, _RATIO_IF_COLD)
        if value > levels.running * ratio:
            found.add(_count_loud_sample(levels, value))
            continue
        levels.loud_samples = max(levels.loud_samples - _FORGOTTEN, 0.0)
        least, most = (seen.ranges or {}).get(name, (value, value))
        threshold = _threshold(levels, velocity_scale)
        if heat < levels.warm - _COOLING:
            threshold = max(threshold, levels.learned / _RATIO_IF_COLD)
        found.add(motion := _follow(levels, value, least, most, threshold))
        if motion is Motion.RUNNING and is_learning and not math.isnan(heat):
            warm = heat if math.isnan(levels.warm) else levels.warm
            levels.learned, levels.warm = levels.running, warm + (heat - warm) / levels.samples
    for motion in (Motion.FIRST_START, Motion.RUNNING, Motion.MIXED, Motion.STOPPED):
        if motion in found:
            return motion
    return None


def _temperature(condition: Condition, rules: CompiledType) -> float:
    """The last value of the baseline's first temperature, in Celsius; NaN if there is none."""
    for signal in rules.baseline.rules if rules.baseline else ():
        if signal.is_temperature:
            unit = signal.temperature_unit
            return last_value(condition, signal.name) * unit.scale + unit.offset
    return math.nan


def _start_ratio(
    levels: Levels, velocity_scale: float | None, is_learning: bool, rules: CompiledType
) -> float:
    """The rise in vibration, as a factor, that means a first start and not a fault. May be inf."""
    if levels.at_rest is not None:
        return math.inf
    if velocity_scale:
        return _VELOCITY_RATIO if levels.running < _AT_REST * velocity_scale else math.inf
    # A learning period under a day suggests a test rig. Rigs do not stand idle, and their bearings
    # can fail as suddenly as a machine starts.
    learning = rules.baseline.learn_for * (rules.seconds_per_unit or 0.0) if rules.baseline else 0.0
    if levels.running < _AT_REST and learning >= _DAY:
        return _RATIO
    return _SURE_RATIO if is_learning else math.inf


def _count_loud_sample(levels: Levels, value: float) -> Motion:
    levels.loud_samples += 1
    if levels.loud_samples < _LOUD_SAMPLES:
        return Motion.MIXED
    levels.at_rest, levels.running, levels.samples = levels.running, value, 1
    levels.warm = math.nan
    return Motion.FIRST_START


def _threshold(levels: Levels, velocity_scale: float | None) -> float:
    """The vibration level below which the machine counts as stopped."""
    ratio = _VELOCITY_RATIO if velocity_scale else _RATIO
    moving = MOVING * velocity_scale if velocity_scale else math.inf
    if levels.at_rest is None:
        # A running level from one or two samples may be just a knock. So detect no stop yet, unless
        # the signal is a velocity in known units.
        return min(levels.running / ratio, moving) if velocity_scale or levels.samples > 2 else 0.0
    at_rest = max(levels.at_rest, _QUIETEST * levels.running)
    return min(math.sqrt(at_rest * levels.running), ratio * at_rest, moving)


def _follow(levels: Levels, value: float, least: float, most: float, threshold: float) -> Motion:
    if least < threshold:
        quiet = value if most < threshold else least
        levels.at_rest = quiet if levels.at_rest is None else (7 * levels.at_rest + quiet) / 8
        return Motion.STOPPED if most < threshold else Motion.MIXED
    levels.samples = min(levels.samples + 1, _SAMPLES_REMEMBERED)
    step = min(value, _LARGEST_STEP * levels.running or value) - levels.running
    levels.running += step / levels.samples
    return Motion.RUNNING
