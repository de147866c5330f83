"""Works out a part's condition by applying the journal's intervals in order, as in a left fold."""

import math

from msgspec.structs import replace

from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition import held_values, run_state
from wearwatch.monitor.condition.clock import Clock, MeterFault
from wearwatch.monitor.condition.observations import steps_of
from wearwatch.monitor.condition.schema import (
    AlarmTrack,
    Condition,
    Fault,
    Observation,
    Sensor,
    encode_condition,
)
from wearwatch.monitor.condition.sensor_checks import check_sensors, forget_values, plausible_values
from wearwatch.monitor.detectors import DETECTORS
from wearwatch.monitor.detectors.limits import would_rise
from wearwatch.monitor.detectors.model import doubts_value
from wearwatch.monitor.journal.entries import Ending, Interval, Record

_DAY = 86_400.0


def new_condition(rules: CompiledType) -> Condition:
    sensors = [Sensor(check.least_size) for check in rules.checks]
    condition = Condition(
        rules.plan_key, rules.signals, rules.type.time_unit, Clock(), [*rules.all_missing], sensors
    )
    for detector in DETECTORS:
        detector.adopt(condition, rules)
    return condition


def describe_error(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".splitlines()[0][:200]


class Fold:
    """Updates one part's condition, in place, with each of the journal's intervals in turn."""

    __slots__ = ("_asset_id", "_ending", "_has_read", "condition", "rules")

    def __init__(self, condition: Condition, rules: CompiledType, asset_id: str) -> None:
        self.condition, self.rules, self._asset_id = condition, rules, asset_id
        self._ending: Ending | None = None
        self._has_read = False

    def apply(self, interval: Interval, is_open: bool) -> None:
        condition = self.condition
        self._ending, self._has_read, interval.running_share = None, False, 0.0
        interval.age = condition.clock.age
        if interval.new_clock:
            condition.clock.time = condition.clock.trusted_at = None
        for step in steps_of(interval, condition, self.rules, is_open):
            try:
                if isinstance(step, Record):
                    self.record(step)
                else:
                    if is_open and self.rules.type.interval_seconds and self.rules.model_count:
                        self._withhold_doubted(step)
                    for time in held_values.times_held(condition, self.rules, step):
                        self.observe(Observation(time, None, [*self.rules.all_missing]))
                    step.peers = interval.peers
                    share = self.observe(step)
                    interval.running_share = max(interval.running_share, share)
                    if self._ending is None or not self._ending.after_readings:
                        interval.age, self._has_read = condition.clock.age, True
            except Exception as error:
                condition.error = describe_error(error)
        interval.ending = self._ending

    def observe(self, seen: Observation) -> float:
        """Apply an observation. Returns the share of its time in which the machine ran."""
        condition, rules = self.condition, self.rules
        if condition.retired:
            return 0.0
        was_stopped, clock = condition.stopped, condition.clock
        if seen.stopped is not None:
            condition.stopped = seen.stopped
        share = seen.running[1] if seen.running else 0.0 if condition.stopped else 1.0
        held_values.note_values(condition, rules, seen)
        run_state.keep_steady_running(condition, rules, seen, share)
        if seen.is_partial and not (share and would_rise(condition, rules, seen)):
            return share
        earlier = replace(clock) if self._is_day_of_renewal() else None
        # If only its vibration shows that a machine is stopped, it still ages by the calendar. But
        # if it has a usage meter, that meter is not expected to advance.
        stands = seen.meter is not None and not (
            condition.runs.has_signal or condition.runs.is_running
        )
        self._advance(
            seen.time, seen.meter, 0.0 if stands else _share_since_last(seen, clock, was_stopped)
        )
        condition.suspended = False
        if seen.by_hand and seen.ranges is None and rules.has_model:
            # Wear is often measured by hand while the machine is stopped, so such a reading counts.
            share = 1.0
        if not share or condition.error:
            return share

        check_sensors(condition, rules, seen)
        readings = condition.readings
        for detector in DETECTORS:
            detector.update(condition, rules, seen)
        if earlier is not None and self._looks_new():
            # A renewal dated with no time of day is placed at midnight, before the old part's last
            # readings. This reading is the first to look like a new part's, so renew it here.
            condition.clock = earlier
            self._renew(earlier.time, earlier.meter)
            condition.clock.renewed_at = earlier.time
            return self.observe(seen)
        if condition.model is None:
            watched = plausible_values(condition, rules, seen.values)[: rules.watched_count]
            if seen.limited or not all(map(math.isnan, watched)):
                condition.readings, condition.read_at = readings + 1, clock.age
        if condition.readings > readings:
            self._count_inspection(seen)
        self._follow_alarm(seen.running[0] if seen.ranges is not None and seen.running else None)
        return share

    def record(self, record: Record) -> None:
        condition, rules, event = self.condition, self.rules, record.event
        if condition.retired and event != "replacement":
            return
        if event in ("acknowledge", "shelve"):
            self._respond(record)
        elif rules.renews(event) or event == "retire":
            self._end_life(record)
        elif event != "note" and not condition.error:
            self._advance(record.time, record.meter, 0.0 if condition.stopped else 1.0)
            condition.suspended = event == "suspension"
            if event == "suspension":
                return
            for detector in DETECTORS:
                detector.on_maintenance(condition, rules, record)
            if event != "no_fault_found":
                forget_values(condition)
                condition.read_at = condition.clock.age
            condition.visited_at, condition.alarm.response = condition.clock.age, None
            self._follow_alarm()

    def _withhold_doubted(self, seen: Observation) -> None:
        """Withhold an implausible value from the model until the interval closes. The model was
        fitted to interval means, so the noise in a single value can look like a jump."""
        condition, rules = self.condition, self.rules
        for index, name in enumerate(() if seen.by_hand else rules.signals[: rules.model_count]):
            value = seen.values[index]
            is_repeated = name in condition.repeated or name in condition.dense
            if (
                is_repeated
                and math.isfinite(value)
                and doubts_value(condition, rules, index, value)
            ):
                seen.values[index], condition.provisional = math.nan, True

    def _advance(self, time: float | None, meter: float | None, running_share: float) -> None:
        self.condition.clock.advance(self.rules, self._asset_id, time, meter, running_share)

    def _end_life(self, record: Record) -> None:
        condition = self.condition
        if self._ending is None and not condition.retired:
            at_end = replace(condition.clock)
            share = 0.0 if condition.stopped else 1.0
            at_end.advance(self.rules, self._asset_id, record.time, record.meter, share)
            if at_end.age > 0:
                snapshot = encode_condition(condition)
                self._ending = Ending(record, at_end.age, self._has_read, snapshot)
        self._renew(record.time, record.meter)
        condition.retired = record.event == "retire"

    def _renew(self, time: float | None, meter: float | None) -> None:
        condition, new = self.condition, new_condition(self.rules)
        condition.clock = condition.clock.renewed(self.rules, time, meter, condition.readings)
        condition.lives += 1
        # Forget the old part's values. Speed and load belong to the machine, so they stay.
        context = {index for _, _, indices in self.rules.corrections for index in indices}
        for index in set(range(self.rules.watched_count)) - context:
            condition.values[index] = math.nan
        if self.rules.baseline and condition.baseline and new.baseline:
            new.baseline.state = self.rules.baseline.state_after(condition.baseline.state)
        forget_values(condition)
        for name in (
            *(detector.field for detector in DETECTORS),
            *("alarm", "set_aside", "suspended", "error"),
            *("readings", "read_at", "inspections", "inspected_at", "visited_at"),
        ):
            setattr(condition, name, getattr(new, name))

    def _is_day_of_renewal(self) -> bool:
        clock = self.condition.clock
        if clock.renewed_at is None or clock.time is None or not self.condition.readings:
            return False
        return clock.time - clock.renewed_at < _DAY and self.rules.is_midnight(clock.renewed_at)

    def _looks_new(self) -> bool:
        faults = [sensor.fault for sensor in self.condition.sensors]
        return self.condition.clock.fault == MeterFault.FELL or Fault.LOOKS_NEW in faults

    def _count_inspection(self, seen: Observation) -> None:
        condition, rules, age = self.condition, self.rules, self.condition.clock.age
        if age - condition.inspected_at >= rules.spacing:
            condition.inspections, condition.inspected_at = condition.inspections + 1, age
        is_paid = rules.type.costs is not None and rules.type.costs.inspection > 0
        after_a_pause = seen.time is None or seen.time - (condition.read_time or 0.0) >= _DAY
        if seen.by_hand or (seen.ranges is None and after_a_pause and (is_paid or seen.time)):
            condition.visited_at = age
        condition.read_time = seen.time

    def _respond(self, record: Record) -> None:
        alarm = self.condition.alarm
        if level := record.level_seen or alarm.level:
            alarm.response, alarm.response_level = record, level
            alarm.response_excesses = self._excesses()

    def _excesses(self) -> tuple[float, ...]:
        return tuple(detector.excess(self.condition, self.rules) for detector in DETECTORS)

    def _follow_alarm(self, interval_began: float | None = None) -> None:
        """Update the alarm's level and start time. An acknowledgement or shelving ends if it has
        expired or the defect has got clearly worse."""
        condition, rules = self.condition, self.rules
        level = max([detector.level(condition, rules) for detector in DETECTORS])
        alarm, time = condition.alarm, condition.clock.time
        if (response := alarm.response) is not None:
            has_run_out = response.until is not None and (time or 0.0) >= response.until
            pairs = zip(self._excesses(), alarm.response_excesses, strict=True)
            if has_run_out or level > alarm.level or any(now >= then + 1 for now, then in pairs):
                alarm.response = None
        if level and not alarm.level:
            alarm.since = time and (interval_began or time)
        elif alarm.level and not level:
            condition.alarm = AlarmTrack()
        alarm.level = level


def _share_since_last(seen: Observation, clock: Clock, was_stopped: bool) -> float:
    """The share of the time since the last input in which the machine ran."""
    before = 0.0 if was_stopped else 1.0
    if seen.running is None or seen.time is None or clock.time is None:
        return before
    first, share = seen.running
    if seen.stopped is None or seen.time <= clock.time:
        return before
    gap = max(first - clock.time, 0.0) / (seen.time - clock.time)
    return before * gap + share * (1 - gap)
