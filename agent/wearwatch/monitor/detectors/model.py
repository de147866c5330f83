"""The detector that forecasts life with the type's model, and decides with its policy."""

import math
from collections.abc import Sequence

from msgspec import Struct, msgpack, structs

from wearwatch.distributions import LifeDistribution
from wearwatch.models.base import ReadingFault
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition.clock import MeterFault
from wearwatch.monitor.condition.schema import (
    BeforeJump,
    Condition,
    Fault,
    ModelTrack,
    Observation,
)
from wearwatch.monitor.condition.sensor_checks import (
    confirms_jump,
    has_lost_sight,
    is_blind,
    repeat_chance,
)
from wearwatch.monitor.detectors import mismatch, unknown_age
from wearwatch.monitor.detectors.base import Finding
from wearwatch.monitor.journal.entries import Record
from wearwatch.policies.base import Decision, DecisionContext

MEASURE_AGAIN = Decision("inspect", "", next_inspection_in=0.0)

_SET_ASIDE = "model "
_FAULT_OF = {
    ReadingFault.JUMP: Fault.JUMPED,
    ReadingFault.RENEWED: Fault.LOOKS_NEW,
    ReadingFault.FOREIGN: Fault.FOREIGN,
}
# The wear contradicts the meter if it is this many standard deviations from the forecast.
_CONTRADICTION = 2.5
# If fewer than this share of parts reach the age in a part's first meter reading, the meter may
# count the whole machine's use, and not the part's.
_RARELY_REACHED = 0.01
# A repeated value that is less probable than this suggests a frozen gauge, so it does not count as
# slow wear.
_UNLIKELY_REPEAT = 0.2
# The model forgets a jump if the gauge returns to its old level within this many readings.
_READINGS_TO_SETTLE = 3
# A part counts as young while more than this share of a typical life is left. On a permanent
# sensor, a young part's jump needs more evidence before it is believed.
_YOUNG_SHARE = 0.25
# The model's wear score, `severity`, rises by this much when a third of the remaining life goes.
_CLEARLY_WORSE = 4.0


class _SetAside(Struct, array_like=True):
    track: ModelTrack
    readings: int
    read_at: float


class ModelDetector:
    field = "model"

    def adopt(self, condition: Condition, rules: CompiledType) -> bool:
        old = condition.model
        if old is not None and old.key == rules.model_key:
            old.family_key, old.basis = rules.family_key, rules.model_basis
            return False
        stored = condition.set_aside.pop(_SET_ASIDE + rules.model_key, None)
        belief = None
        if old is not None and old.family_key == rules.family_key and stored is None:
            belief = rules.model.migrate(old.belief, old.basis)
        if old is not None and belief is None and condition.readings:
            kept = _SetAside(old, condition.readings, condition.read_at)
            condition.set_aside[_SET_ASIDE + old.key] = msgpack.encode(kept)
        if not rules.has_model:
            condition.model = None
            return False
        if stored is not None:
            kept = msgpack.decode(stored, type=_SetAside)
            condition.model, condition.readings = kept.track, kept.readings
            condition.read_at = kept.read_at
            return True
        keys = rules.model_key, rules.family_key, rules.model_basis
        condition.model = ModelTrack(
            *keys, rules.model.initial_state() if belief is None else belief
        )
        if belief is None:
            condition.readings, condition.read_at = 0, 0.0
        return belief is None

    def rescale(self, condition: Condition, factor: float) -> None:
        """Nothing to do: a model's state is valid in one time unit only, so `adopt` replaces it."""

    def update(self, condition: Condition, rules: CompiledType, seen: Observation) -> None:
        track, clock = condition.model, condition.clock
        if track is None or seen.is_partial or clock.fault == MeterFault.FELL:
            return
        values = _news(condition, rules, seen.values) if rules.model_count else []
        if values is None:
            return
        if values:
            _correct(condition, rules, values)
            if clock.unmetered or not condition.readings:
                _check_age_against_wear(condition, track, rules, values)
            if not _accept(condition, track, rules, seen.values, values):
                return
            if seen.bounds and not _keep_informative_bounds(condition, track, rules, values):
                return
            mismatch.observe(condition, track, rules, values)
            track.belief = rules.update(track.belief, clock.age, values)
        if condition.readings and clock.age > condition.read_at:
            track.gaps = clock.age - condition.read_at, track.gaps[0]
        condition.readings, condition.read_at = condition.readings + 1, clock.age

    def on_maintenance(self, condition: Condition, rules: CompiledType, record: Record) -> None:
        track, model, age = condition.model, rules.model, condition.clock.age
        if track is None:
            return
        track.before_jump = None
        if record.event == "no_fault_found":
            track.belief = model.after_no_fault_found(track.belief, age)
            if model.defective(track.belief):
                track.cleared_severity = model.severity(track.belief) + _CLEARLY_WORSE
            return
        if record.event == "failure" and record.efficiency is None:
            track.belief = model.after_failure(track.belief, age)
        else:
            usual = rules.type.repair.efficiency if rules.type.repair else 0.0
            efficiency = usual if record.efficiency is None else record.efficiency
            track.belief = model.repair(track.belief, age, efficiency)
        track.mismatch.cusum_high = track.mismatch.cusum_low = 0.0
        track.cleared_severity = -math.inf

    def level(self, condition: Condition, rules: CompiledType) -> int:
        return int(shows_defect(condition, rules))

    def excess(self, condition: Condition, rules: CompiledType) -> float:
        return rules.severity(condition.model.belief) / _CLEARLY_WORSE if condition.model else 0.0

    def assess(self, condition: Condition, rules: CompiledType) -> Finding | None:
        if condition.model is None:
            return None
        belief, age, decide = condition.model.belief, condition.clock.age, rules.type.planner.decide
        life, since = rules.model.life(belief, age), age - condition.read_at
        if not is_blind(condition, rules):
            # Use the shorter of the last two gaps, since a single long one is probably an outage.
            gap = min(condition.model.gaps)
            context = DecisionContext(belief, age, life, condition.inspections, since, gap)
            if condition.clock.age_assumed and unknown_age.matters(rules, belief):
                values = [sensor.value for sensor in condition.sensors[: rules.model_count]]
                return unknown_age.finding(rules, context, _correct(condition, rules, values))
            return Finding(decide(context), life, routine=True)
        # The sensors cannot be trusted. If the last usable reading called for a repair or
        # replacement, keep that advice. Otherwise ask for a new reading.
        then = rules.model.life(belief, condition.read_at)
        trusted = decide(DecisionContext(belief, condition.read_at, then, condition.inspections))
        if trusted.action != "repair" and _is_due_unseen(condition, rules, life):
            reason = "the forecast has run on with no usable reading, and the risk is now too high"
            return Finding(Decision("replace", reason, replace_in=0.0), life)
        if trusted.action not in ("repair", "replace"):
            return Finding(MEASURE_AGAIN, life)
        inspect, replace = (
            None if due is None else max(0.0, due - since)
            for due in (trusted.next_inspection_in, trusted.replace_in)
        )
        if any(sensor.fault == Fault.JUMPED for sensor in condition.sensors):
            inspect = 0.0
        reason = "the last reading that could be believed called for it"
        return Finding(Decision(trusted.action, reason, inspect, replace), life)


def shows_defect(condition: Condition, rules: CompiledType) -> bool:
    track = condition.model
    if track is None or not rules.defective(track.belief):
        return False
    return rules.severity(track.belief) > track.cleared_severity


def doubts_value(condition: Condition, rules: CompiledType, signal: int, value: float) -> bool:
    """Whether the model finds this value too far from its estimate to believe."""
    if condition.model is None or signal >= rules.model_count:
        return False
    values = [math.nan] * rules.model_count
    values[signal] = value
    belief, age = condition.model.belief, condition.clock.age
    return rules.check_reading(belief, age, _correct(condition, rules, values)) is not None


def _correct(condition: Condition, rules: CompiledType, values: list[float]) -> list[float]:
    """Remove the effect of the latest operating conditions, such as speed, in place."""
    for signal, correction, context in rules.corrections:
        held = [condition.values[index] for index in context]
        values[signal] = correction.apply(values[signal], held)
    return values


def _is_due_unseen(condition: Condition, rules: CompiledType, life: LifeDistribution) -> bool:
    """Whether a part whose sensors have failed for good should be replaced, because the risk of
    running on outweighs the life that would be gained."""
    kind = rules.type
    if not (rules.model.shows_wear or shows_defect(condition, rules)):
        return False
    if kind.repairable or condition.clock.fault or not has_lost_sight(condition, rules):
        return False
    costs, ahead = kind.terms.costs, kind.lead_time + rules.spacing
    worth = costs.preventive * ahead / rules.typical_life
    return life.failure_by(ahead) * (costs.failure - costs.preventive) > worth


def _news(condition: Condition, rules: CompiledType, values: Sequence[float]) -> list[float] | None:
    """The values to give the model, with NaN for faulty ones. None if there is nothing new.

    An empty list means that the reading counts, but its values are withheld because they may be the
    first repeats of a frozen gauge.
    """
    believed, is_new, is_repeated = [math.nan] * rules.model_count, False, False
    for signal in range(rules.model_count):
        value, sensor = values[signal], condition.sensors[signal]
        if math.isnan(value):
            continue
        if not sensor.fault:
            may_be_frozen = sensor.repeats and repeat_chance(sensor) < _UNLIKELY_REPEAT
            if not (may_be_frozen and rules.model.shows_wear):
                believed[signal] = value
            if sensor.repeats <= rules.checks[signal].free_repeats:
                is_new = True
            else:
                is_repeated = True
        elif sensor.fault == Fault.BEYOND_RANGE and not (
            value >= sensor.value if rules.falls(signal) else value <= sensor.value
        ):
            believed[signal], sensor.value, is_new = value, value, True
    is_due = is_repeated and condition.clock.age - condition.read_at >= rules.spacing
    if not (is_new or is_due):
        return None
    return [] if all(map(math.isnan, believed)) else believed


def _check_age_against_wear(
    condition: Condition, track: ModelTrack, rules: CompiledType, values: Sequence[float]
) -> None:
    """Correct the age if the wear shows that the meter is stuck, or counts the whole machine."""
    clock = condition.clock

    def surprise(age: float) -> float:
        return rules.innovation(track.belief, age, values) or 0.0

    if clock.unmetered > rules.spacing and condition.readings:
        now = surprise(clock.age)
        if now > _CONTRADICTION and abs(surprise(clock.age + clock.unmetered)) < now - 1:
            clock.distrust_standing_meter()
    elif not (condition.readings or condition.lives) and clock.origin == 0:
        _estimate_age_from_wear(condition, track, rules, values)


def _estimate_age_from_wear(
    condition: Condition, track: ModelTrack, rules: CompiledType, values: Sequence[float]
) -> None:
    """Estimate the age from the wear, if the first meter value is so high that the meter may count
    the whole machine's use."""
    clock, model = condition.clock, rules.model

    def life_left(age: float) -> float:
        return model.life(rules.update(track.belief, age, values), age).quantile(0.5)

    if clock.age < 2 * rules.typical_life or rules.check_reading(track.belief, clock.age, values):
        return
    if model.life(track.belief, 0.0).failure_by(clock.age) < 1 - _RARELY_REACHED:
        return
    young, old = 0.0, rules.typical_life
    if life_left(old) >= life_left(clock.age):
        return
    for _ in range(20):
        middle = (young + old) / 2
        is_too_young = middle + life_left(middle) < rules.typical_life
        young, old = (middle, old) if is_too_young else (young, middle)
    # Use the estimated age only if it gives a shorter remaining life than the meter's age does.
    if young > 0 and life_left(old) < life_left(clock.age):
        clock.origin, clock.age, clock.age_from_wear = clock.age - old, old, True


def _keep_informative_bounds(
    condition: Condition, track: ModelTrack, rules: CompiledType, values: list[float]
) -> bool:
    """Drop values beyond the gauge's range if the model already expects even more wear. Returns
    whether any value is left."""
    if (rules.innovation(track.belief, condition.clock.age, values) or 0.0) < 0:
        for signal in range(rules.model_count):
            if condition.sensors[signal].fault == Fault.BEYOND_RANGE:
                values[signal] = math.nan
    return not all(map(math.isnan, values))


def _accept(
    condition: Condition,
    track: ModelTrack,
    rules: CompiledType,
    raw: Sequence[float],
    values: Sequence[float],
) -> bool:
    """Whether to give these values to the model. If they reverse a recent jump, the model forgets
    that jump."""
    age, before = condition.clock.age, track.before_jump
    if before is not None and condition.readings - before.readings > _READINGS_TO_SETTLE:
        before = track.before_jump = None
    if (objection := rules.check_reading(track.belief, age, values)) is None:
        return True
    if before is not None and rules.check_reading(before.belief, age, values) is None:
        track.belief, track.mismatch, track.before_jump = before.belief, before.mismatch, None
        return True
    is_young = objection is ReadingFault.JUMP and _is_young(track, rules, age)
    if _withhold(condition, raw, values, objection, is_young):
        return False
    sensors = condition.sensors[: rules.model_count]
    if before is None and any(sensor.previous_fault == Fault.JUMPED for sensor in sensors):
        track.before_jump = BeforeJump(
            track.belief, structs.replace(track.mismatch), condition.readings
        )
    return True


def _is_young(track: ModelTrack, rules: CompiledType, age: float) -> bool:
    """Whether the part has much life left and free readings, so it can wait to confirm a jump."""
    if rules.type.terms.costs.inspection > 0:
        return False
    return rules.model.life(track.belief, age).quantile(0.5) > _YOUNG_SHARE * rules.typical_life


def _withhold(
    condition: Condition,
    raw: Sequence[float],
    values: Sequence[float],
    fault: ReadingFault,
    is_young: bool,
) -> bool:
    """Mark the values as sensor faults unless the change seems real. Returns whether it did."""
    present = {n: condition.sensors[n] for n, value in enumerate(values) if not math.isnan(value)}
    earlier = {sensor.previous_fault for sensor in present.values()}
    if fault is not ReadingFault.FOREIGN:
        # Accept the first reading after a repair, since the repair explains a sudden change.
        if condition.readings and all(math.isnan(s.previous_value) for s in present.values()):
            return False
        over_range = any(sensor.fault == Fault.BEYOND_RANGE for sensor in present.values())
        confirmed = any(confirms_jump(sensor, raw[n], is_young) for n, sensor in present.items())
        if fault is ReadingFault.JUMP and (over_range or confirmed):
            return False
    stays_new = fault is ReadingFault.JUMP and Fault.LOOKS_NEW in earlier
    mark = Fault.LOOKS_NEW if stays_new else _FAULT_OF[fault]
    for signal, sensor in present.items():
        if mark == Fault.JUMPED and not sensor.doubts:
            sensor.variation.jumps += 1
        sensor.value, sensor.fault, sensor.doubted_value = (
            sensor.previous_value,
            int(mark),
            raw[signal],
        )
    condition.faulty = sum(sensor.fault != Fault.NONE for sensor in condition.sensors)
    return True
