"""Sensor checks: which values are accepted, and what is wrong with the others.

The model may reject more, in `detectors/model.py`. Silence is found in `decisions/timers.py`.
"""

import math
from collections.abc import Sequence

from wearwatch.formatting import readable
from wearwatch.messages.fault_codes import FAULT_CODES, HUGE
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition.clock import MeterFault
from wearwatch.monitor.condition.schema import Condition, Fault, Observation, Sensor
from wearwatch.plant.sensors import JUMP_FACTOR

# A value equal to a fault code may be real, if the last value was within this share of the code.
_NEAR_A_CODE = 0.2
# A gauge counts as frozen once it has repeated a value at least `_LEAST_REPEATS` times, and the
# chance of a working gauge doing so is below `_INCREDIBLE`.
_LEAST_REPEATS, _INCREDIBLE = 3, 1e-3
# A jump is confirmed if the next value keeps at least this share of the change.
_CONFIRMING_SHARE = 0.75
# Believing a false jump would waste much of a young part's life. So on a young part, the next value
# must match the jumped value to within this share of the jump.
_AGREEMENT = 0.05
# A gauge that has jumped this often may spike twice in a row, so a jump then needs a third value to
# confirm it.
_SPIKY_JUMPS, _SPIKY_SHARE = 2, 0.01
# A sensor counts as failed for good after this many faulty values in a row.
_DOUBTS_IF_LOST = 3
_NEVER_BELIEVED = (Fault.FLAGGED, Fault.OUT_OF_RANGE, Fault.FOREIGN, Fault.FAULT_CODE)
_DESCRIPTIONS = {
    Fault.FLAGGED: "{signal} was flagged as bad by its source, so check the sensor",
    Fault.OUT_OF_RANGE: "{signal} read {value}, outside its valid range, so check the sensor",
    Fault.FAULT_CODE: "{signal} read {exact:g}, which is a fault code, so check the sensor",
    Fault.STUCK: "{signal} is stuck at {value}, so check the sensor",
    Fault.JUMPED: "{signal} jumped{origin} to {value}, so measure it again to confirm",
    Fault.FOREIGN: "{signal} read {value}, which no such part does, so check the sensor and unit",
    Fault.LOOKS_NEW: (
        "{signal} fell back{origin} to {value} with no work order, so record the "
        "replacement or repair if there was one, or else check the gauge"
    ),
    Fault.BEYOND_RANGE: (
        "{signal} is beyond {value}, where the gauge's range ends, so use another gauge"
    ),
}
_ESTIMATED = "so check it; meanwhile the age is estimated from the dates"
_METER_DESCRIPTIONS = {
    MeterFault.FELL: (
        "the usage meter fell back with no work order, so record the replacement if there was one"
    ),
    MeterFault.SLIPPED: f"the usage meter went back from {{trusted}} to {{meter}}, {_ESTIMATED}",
    MeterFault.JUMPED: (
        f"the usage meter leapt from {{trusted}} to {{meter}}, too far for the time, {_ESTIMATED}"
    ),
    MeterFault.STUCK: f"the usage meter is stuck at {{meter}}, {_ESTIMATED}",
}


def check_sensors(condition: Condition, rules: CompiledType, seen: Observation) -> None:
    """Update each watched signal's fault, and the latest values of all signals."""
    values, latest, faulty = seen.values, condition.values, 0
    for signal, (sensor, check) in enumerate(zip(condition.sensors, rules.checks, strict=True)):
        value, last = values[signal], sensor.value
        if math.isnan(value):
            faulty += sensor.fault != 0
            continue
        sensor.previous_value, sensor.previous_fault = last, sensor.fault
        sensor.doubts = sensor.doubts + 1 if sensor.fault else 0
        if value in FAULT_CODES and not _is_near(last, value):
            fault: int = Fault.FAULT_CODE
        elif not check.low <= value <= check.high:
            fault = _range_fault(rules, signal, value)
        elif seen.bounds and rules.signals[signal] in seen.bounds:
            fault = Fault.BEYOND_RANGE
        elif value == last and not _varied(seen, rules.signals[signal]):
            sensor.repeats += 1
            is_stuck = sensor.repeats >= check.stuck_after or (
                check.learns_repeats and _has_frozen(sensor, condition.clock.age, rules.spacing)
            )
            fault = Fault.STUCK if is_stuck else 0
        elif math.isnan(last):
            bound = (JUMP_FACTOR + 1) * sensor.largest
            wild = abs(value) > bound and sensor.largest > check.least_size
            fault = Fault.JUMPED if wild and sensor.fault != Fault.JUMPED else 0
        elif abs(value - last) > (check.max_step or JUMP_FACTOR * sensor.largest or math.inf):
            same_way = (sensor.doubted_value > last) == (value > last)
            fault = 0 if sensor.fault == Fault.JUMPED and same_way else Fault.JUMPED
        else:
            if check.learns_repeats:
                _note_change(sensor, abs(value - last), condition.clock.age)
            sensor.repeats = fault = 0
        if fault:
            faulty += 1
            sensor.fault, sensor.doubted_value = int(fault), value
            if fault in _NEVER_BELIEVED:
                continue
        else:
            sensor.fault, sensor.value = 0, value
            if not -sensor.largest < value < sensor.largest:
                sensor.largest = abs(value)
        latest[signal] = value
    condition.faulty = faulty
    for signal in range(rules.watched_count, len(values)):
        value = values[signal]
        if -HUGE < value < HUGE and (value not in FAULT_CODES or _is_near(latest[signal], value)):
            latest[signal] = value
        else:
            values[signal] = math.nan


def _note_change(sensor: Sensor, step: float, age: float) -> None:
    variation = sensor.variation
    variation.changes += 1
    variation.repeats += 0 if sensor.previous_fault == Fault.STUCK else sensor.repeats
    variation.least_step = min(variation.least_step, step or math.inf)
    variation.total_steps += step
    variation.changed_at = age


def repeat_chance(sensor: Sensor) -> float:
    """The chance that a working gauge would give the present run of repeats; 1 if unknown."""
    seen = sensor.variation
    if not seen.total_steps:
        return 1.0
    # The gauge's resolution is at most its smallest step. If most steps are that small, the gauge
    # is coarse and repeats are likely.
    by_resolution = seen.least_step * seen.changes / seen.total_steps
    by_count = (seen.repeats + 1) / (seen.repeats + seen.changes + 1)
    return max(by_resolution, by_count) ** sensor.repeats


def _has_frozen(sensor: Sensor, age: float, least_span: float) -> bool:
    has_lasted = (
        sensor.repeats >= _LEAST_REPEATS and age - sensor.variation.changed_at >= least_span
    )
    return has_lasted and repeat_chance(sensor) < _INCREDIBLE


def confirms_jump(sensor: Sensor, value: float, is_young: bool) -> bool:
    """Whether a value confirms the jump before it. A third jump in a row always does.

    Believing two spikes in a row would cost a young part most of its life, so a young part needs
    more evidence. The two values must agree, and the gauge must not have spiked before.
    """
    if sensor.previous_fault != Fault.JUMPED:
        return False
    if sensor.doubts > 1 or math.isnan(sensor.previous_value):
        return True
    earlier_jumps, spiky = sensor.variation.jumps - 1, 1 if is_young else _SPIKY_JUMPS
    if earlier_jumps >= max(spiky, _SPIKY_SHARE * sensor.variation.changes):
        return False
    jump = sensor.doubted_value - sensor.previous_value
    share = (value - sensor.previous_value) / (jump or math.inf)
    return abs(share - 1) <= _AGREEMENT if is_young else share >= _CONFIRMING_SHARE


def _is_near(last: float, code: float) -> bool:
    return abs(last - code) <= _NEAR_A_CODE * abs(code)


def _varied(seen: Observation, name: str) -> bool:
    least, most = (seen.ranges or {}).get(name, (0.0, 0.0))
    return least < most


def _range_fault(rules: CompiledType, signal: int, value: float) -> Fault:
    if value == math.inf:
        return Fault.FLAGGED
    given = rules.type.sensors.get(rules.signals[signal])
    low, high = (given.min, given.max) if given else (None, None)
    declared = (low is not None and value < low) or (high is not None and value > high)
    return Fault.OUT_OF_RANGE if declared else Fault.FOREIGN


def plausible_values(
    condition: Condition, rules: CompiledType, values: Sequence[float]
) -> Sequence[float]:
    """The values, with NaN for clear sensor faults. This is more lenient than the model's check."""
    if not condition.faulty:
        return values
    kept = list(values)
    for signal, (check, sensor) in enumerate(zip(rules.checks, condition.sensors, strict=True)):
        if sensor.fault in _NEVER_BELIEVED or (sensor.fault == Fault.JUMPED and check.max_step):
            kept[signal] = math.nan
    return kept


def forget_values(condition: Condition) -> None:
    """After work on the part, forget the sensors' last values and faults. Keep their scale and
    variability."""
    condition.sensors = [Sensor(old.largest, variation=old.variation) for old in condition.sensors]
    condition.faulty = 0


def fault_count(condition: Condition) -> int:
    clock = condition.clock
    return condition.faulty + (clock.fault != 0)


def is_blind(condition: Condition, rules: CompiledType) -> bool:
    """Whether advice cannot be trusted, because the meter has fallen or every signal that it needs
    is faulty."""
    if condition.clock.fault == MeterFault.FELL:
        return True
    needed = condition.sensors[: rules.model_count or None]
    return condition.faulty > 0 and all(
        sensor.fault not in (Fault.NONE, Fault.BEYOND_RANGE) for sensor in needed
    )


def has_lost_sight(condition: Condition, rules: CompiledType) -> bool:
    """Whether all the model's sensors have failed for good, so that waiting for them is no use."""
    return rules.model_count > 0 and all(
        sensor.fault == Fault.STUCK
        or (sensor.fault in _NEVER_BELIEVED and sensor.doubts + 1 >= _DOUBTS_IF_LOST)
        for sensor in condition.sensors[: rules.model_count]
    )


def is_beyond_range(condition: Condition) -> bool:
    return any(sensor.fault == Fault.BEYOND_RANGE for sensor in condition.sensors)


def describe_faults(condition: Condition, rules: CompiledType) -> list[str]:
    """Phrases for the advice that describe the meter's fault and the first faulty sensor."""
    clock, clauses = condition.clock, []
    if clock.fault:
        meters = {"meter": readable(clock.doubted_meter), "trusted": readable(clock.trusted_meter)}
        clauses.append(_METER_DESCRIPTIONS[MeterFault(clock.fault)].format(**meters))
    for signal, sensor in zip(rules.signals, condition.sensors, strict=False):
        if sensor.fault:
            origin = "" if math.isnan(sensor.value) else f" from {readable(sensor.value)}"
            value = sensor.doubted_value
            clause = _DESCRIPTIONS[Fault(sensor.fault)].format(
                signal=signal, value=readable(value), exact=value, origin=origin
            )
            others = condition.faulty - 1
            return [
                *clauses,
                f"{clause} ({others} more signal(s) are in doubt)" if others else clause,
            ]
    return clauses
