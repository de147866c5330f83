"""Converts a part's condition after its type has changed in the plant file."""

import math

from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition.schema import Condition, Sensor
from wearwatch.monitor.detectors import DETECTORS, Detector
from wearwatch.time_units import seconds_per

_MOST_SET_ASIDE = 16


def unit_factor(old_unit: str, rules: CompiledType) -> float:
    """The factor that converts ages to the new unit; 1 if either is a usage, such as cycles."""
    old_seconds = seconds_per(old_unit)
    return old_seconds / rules.seconds_per_unit if old_seconds and rules.seconds_per_unit else 1.0


def convert(condition: Condition, rules: CompiledType) -> list[Detector]:
    """Convert in place. Returns the detectors that must now replay the journal's readings."""
    if (factor := unit_factor(condition.time_unit, rules)) != 1:
        condition.clock.rescale(factor)
        for name in ("read_at", "inspected_at", "visited_at"):
            setattr(condition, name, getattr(condition, name) * factor)
        for detector in DETECTORS:
            detector.rescale(condition, factor)

    values = dict(zip(condition.signals, condition.values, strict=True))
    sensors = dict(zip(condition.signals, condition.sensors, strict=False))
    condition.values = [values.get(name, math.nan) for name in rules.signals]
    condition.sensors = [
        sensors.get(name, Sensor(check.least_size))
        for name, check in zip(rules.signals, rules.checks, strict=False)
    ]
    for sensor, check in zip(condition.sensors, rules.checks, strict=True):
        seen = sensor.largest if math.isfinite(sensor.largest) else abs(sensor.value)
        sensor.largest = max(check.least_size, seen)
    condition.faulty = sum(sensor.fault != 0 for sensor in condition.sensors)
    condition.plan_key, condition.signals = rules.plan_key, rules.signals
    condition.time_unit, condition.error = rules.type.time_unit, ""
    condition.stopped = condition.stopped and rules.running is not None

    behind = [detector for detector in DETECTORS if detector.adopt(condition, rules)]
    condition.set_aside = dict(list(condition.set_aside.items())[-_MOST_SET_ASIDE:])
    return behind
