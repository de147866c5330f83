"""Detect a machine that is running although it counts as stopped, which would hide every fault.

The `running` threshold may be mistyped, or its signal's transducer may be dead. With no `running`
rule, the vibration sensor may have come off. If a vibration velocity shows that the machine runs,
it overrules the running signal.
"""

import math

from wearwatch.formatting import readable
from wearwatch.monitor.compiled_type import OVERRULED, CompiledType
from wearwatch.monitor.condition.held_values import last_value
from wearwatch.monitor.condition.vibration_levels import MOVING
from wearwatch.monitor.state.schema import AssetState, StopCheck

# How long, in seconds, the machine must seem to run before its stop is reported as false.
# `_UNPROVEN` applies if the `running` rule has never been true, `_PROVEN` if it has, and `_WARM` if
# the only evidence is that the machine has not cooled.
_UNPROVEN, _PROVEN, _WARM = 1500.0, 6 * 3600.0, 86_400.0
# Vibration shows that the machine runs if it exceeds both `_SHAKING`, in mm/s RMS, and this share
# of its level when running. Vibration from a neighbouring machine is lower.
_SHAKING, _SHAKING_SHARE = 1.0, 0.7
# A running signal this high suggests that the machine runs: few tachometers or ammeters read so
# much at a standstill.
_SURELY_RUNNING = 3.0
# A dead transducer reads under this share of the `running` threshold. An idling machine reads more.
_DEAD_SHARE = 0.25
# A machine that runs hotter than `_WARM_MACHINE` °C cools by more than `_COOLING` when it stops.
_WARM_MACHINE, _COOLING = 45.0, 3.0


def note(
    state: AssetState, rules: CompiledType, time: float | None, values: dict[str, float]
) -> bool:
    """Update the evidence that a "stopped" machine runs. Returns True to treat it as running."""
    found, running = state.intake.stop_check, rules.running
    if (says_stopped := rules.says_stopped(values)) is False:
        found.proven, found.level = rules.running_range, math.nan
        found.since, found.is_false = None, False
        return False
    if running is None or not (says_stopped or state.condition.runs.has_signal):
        found.level = math.nan
        _weigh(found, _stays_warm(state, rules), time, _WARM)
        return False
    found.level = values[running.signal] if says_stopped else found.level
    if math.isnan(found.level):
        return False
    if found.proven == rules.running_range:
        is_dead = running.below is not None or found.level <= _DEAD_SHARE * running.above
        _weigh(found, is_dead and _shakes(state, rules, values), time, _PROVEN)
    else:
        shakes = _shakes(state, rules, values) if rules.velocities else True
        _weigh(found, _is_no_standstill(found.level, running.above) and shakes, time, _UNPROVEN)
    is_watched = running.signal in rules.signals[: rules.watched_count]
    return found.is_false and bool(rules.velocities) and not is_watched


def overruled(state: AssetState, rules: CompiledType, values: dict[str, float]) -> dict[str, float]:
    """The values, with the running signal replaced by what the vibration shows."""
    moving = [values[name] > MOVING * x for name, x in rules.velocities.items() if name in values]
    if not moving:
        return {name: value for name, value in values.items() if name != rules.run_signal}
    return values | {rules.run_signal: OVERRULED if any(moving) else state.intake.stop_check.level}


def describe(state: AssetState, rules: CompiledType) -> list[str]:
    found, running = state.intake.stop_check, rules.running
    if not found.is_false:
        return []
    if running is None or math.isnan(found.level):
        return ["its vibration says stopped but it has not cooled, so check that sensor's mounting"]
    outcome = "its vibration shows it running" if rules.velocities else "nothing is being judged"
    return [
        f"it counts as running only while {running}, which reads {readable(found.level)}, "
        f"and {outcome}, so check that signal and `running` in the plant file"
    ]


def _weigh(found: StopCheck, seems_to_run: bool | None, time: float | None, wait: float) -> None:
    """Set `is_false` once a "stopped" machine has seemed to run for `wait` seconds."""
    if seems_to_run is False:
        found.since = None
        # Once the running signal has proved wrong, it stays overruled. Low vibration shows that the
        # machine has stopped, and not that the signal works again.
        found.is_false = found.is_false and not math.isnan(found.level)
    elif seems_to_run and time is not None:
        found.since = min(time, found.since or time)
        found.is_false = found.is_false or time - found.since >= wait
    elif seems_to_run:
        found.is_false = found.is_false or wait == _UNPROVEN


def _is_no_standstill(level: float, above: float) -> bool:
    """Whether the running signal's `level` is too high for a machine at rest, although it is not
    over the threshold `above`. A common slip is `above = 1` for a flag that reads 1. But `above =
    2.5` for a state code of 2 is deliberate."""
    if level.is_integer() and above - level == 0.5:
        return False
    return 0 < level <= above and (level > above / 2 or level >= _SURELY_RUNNING)


def _shakes(state: AssetState, rules: CompiledType, values: dict[str, float]) -> bool | None:
    condition, shakes = state.condition, None
    stopped_since = state.intake.stopped_since or math.inf
    for name, scale in rules.velocities.items():
        value, held = values.get(name), condition.held.get(name)
        # If the velocity comes in separate messages, use the last value kept since the stop.
        if value is None and held and held.cadence.sent_at > stopped_since:
            value = held.value
        if value is not None and value <= rules.valid_range(name)[1]:
            when_running = condition.sensors[rules.signals.index(name)].value
            is_quieter = value < _SHAKING_SHARE * when_running
            shakes = shakes or (value > _SHAKING * scale and not is_quieter)
    return shakes


def _stays_warm(state: AssetState, rules: CompiledType) -> bool:
    """Whether the vibration says "stopped", but the machine is still at its running temperature."""
    condition = state.condition
    if condition.runs.is_running or rules.baseline is None:
        return False
    for signal, at in zip(rules.baseline.rules, rules.baseline_at, strict=True):
        when_running = condition.sensors[at].value
        is_warm = when_running > (_WARM_MACHINE - signal.temperature_unit.offset) * signal.degree
        cooling = when_running - last_value(condition, signal.name)
        if signal.is_temperature and is_warm and cooling < _COOLING * signal.degree:
            return True
    return False
