"""A part's age, from its usage meter, from the calendar, or from both.

Where readings have times, the meter is checked against them. A value that cannot be right is
replaced by an estimate until a second one confirms it.
"""

from enum import IntEnum

from msgspec import Struct

from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.refusal import Refusal
from wearwatch.structs import often_assigned

# After a renewal, late readings of the old part are recognised by its last meter value. That value
# is trusted only if the old part had this many readings.
_READINGS_TO_KNOW_THE_OLD_METER = 4
# A meter has jumped if it runs this many times faster than it should. The first factor is for a
# meter of time, against the calendar; the second for a meter of usage, against its usual rate.
_JUMP_IN_TIME, _JUMP_IN_USAGE = 2.0, 10.0
# Ignore errors of the meter that are smaller than this share of a typical life.
_TOLERATED_SHARE = 0.02
# A meter counts in steps, so it is stuck only after the machine has run for three steps' time
# without it moving. That wait is kept between these bounds, in seconds.
_PAUSE_STEPS, _SHORTEST_PAUSE, _LONGEST_PAUSE = 3, 6 * 3600.0, 2 * 86_400.0
# With no sign of whether the machine runs, a meter counts as stuck after this many seconds.
_LONGEST_STANDBY = 15 * 86_400.0
_SATURATED = (9999, 32767, 65535, 99_999, 999_999, 6553.5, 9999.9, 99_999.9)


class MeterFault(IntEnum):
    NONE = 0
    FELL = 1
    """The meter fell by more than half, as if it had been reset."""
    SLIPPED = 2
    JUMPED = 3
    STUCK = 4


@often_assigned
class Clock(Struct, array_like=True, omit_defaults=True, gc=False):
    age: float = 0.0
    time: float | None = None
    """The time of the latest input, in seconds since the epoch."""
    meter: float | None = None
    """The meter now: as last read, plus an estimate of the use since."""
    origin: float | None = None
    """The meter at age 0; None until a reading shows whether a renewal has reset it."""
    trusted_meter: float | None = None
    trusted_at: float | None = None
    """The time of `trusted_meter`, which is the last meter value that was believed."""
    used: float = 0.0
    elapsed: float = 0.0
    """The part gained the age `used` in `elapsed` calendar seconds. That gives its rate of use."""
    age_assumed: bool = False
    """Whether age counts from the first reading, because no installation date is known."""
    renewed_at: float | None = None
    meter_resets: bool = False
    meter_before_renewal: float | None = None
    """The old part's last meter value, used to recognise its late readings."""
    unmetered: float = 0.0
    """The age that the part would have gained, at its usual rate, since the meter last moved."""
    fault: int = 0
    doubted_meter: float = 0.0
    doubted_age: float = 0.0
    """`doubted_meter` is a suspect meter value, and this is the age that the dates implied then."""
    age_from_wear: bool = False
    """Whether the age was estimated from the wear, because the meter was too high for one part."""
    meter_step: float = 0.0
    """By how much the meter last moved."""

    @property
    def observed_rate(self) -> float | None:
        """The age gained per second of calendar time, or None if not yet known."""
        return self.used / self.elapsed if self.used > 0 and self.elapsed > 0 else None

    def rate(self, rules: CompiledType) -> float | None:
        """Age gained per second: the observed rate, or else that of a machine that never stops."""
        return self.observed_rate or rules.calendar_rate

    def require_meter(self, rules: CompiledType, meter: float | None) -> None:
        """Refuse an input with no meter, unless its time can be turned into age."""
        if meter is None and self.rate(rules) is None:
            raise Refusal(
                "no_age",
                f"type {rules.name!r} counts {rules.type.time_unit}, so `age` is needed until the "
                "asset's rate of use is known",
            )

    def advance(
        self,
        rules: CompiledType,
        asset_id: str,
        time: float | None,
        meter: float | None,
        running_share: float,
    ) -> None:
        """Advance the age to an input. The machine ran for `running_share` of the time between."""
        is_first = self.time is None and self.meter is None and not self.age
        if is_first and meter is None and time is not None and rules.seconds_per_unit:
            installed = rules.installed(asset_id)
            self.age_assumed = installed is None
            self.age = max(0.0, time - (installed or time)) / rules.seconds_per_unit
        elapsed = None
        if time is not None and self.time is not None:
            if time < self.time:
                return
            elapsed = time - self.time
        if time is not None:
            self.time = time
        if meter is None:
            self._advance_by_calendar(rules, elapsed or 0.0, running_share)
            return
        if self.origin is None or self.meter is None:
            self.origin, self.age_assumed = self._origin(rules, meter, elapsed), False
        elif fault := self._judge(rules, meter, elapsed, running_share):
            if not self._is_confirmed(rules, fault, meter, elapsed):
                self._advance_by_calendar(rules, elapsed or 0.0, running_share)
                self.fault, self.doubted_meter, self.doubted_age = fault, meter, self.age
                return
            if fault != MeterFault.JUMPED or (rules.calendar_rate and self.observed_rate):
                self._follow_exchanged_meter(fault)
        elif self.fault == MeterFault.STUCK:
            self.origin = min(self.origin, meter - self.age)
        elif meter == self.trusted_meter and not self.fault:
            # The meter has not moved. This idle time enters the rate of use when it next moves.
            self.meter = meter
            return
        elif time is not None and self.trusted_at is not None and self.trusted_meter is not None:
            self.used += max(meter - self.trusted_meter, 0.0)
            self.elapsed += time - self.trusted_at
        self.meter, self.trusted_meter, self.trusted_at, self.fault = meter, meter, time, 0
        self.age = max(self.age, meter - self.origin)

    def distrust_standing_meter(self) -> None:
        """Mark the meter as stuck, because the part has worn while the meter stood still. Add the
        unmetered use to the age."""
        assert self.meter is not None and self.trusted_meter is not None
        self.age, self.meter = self.age + self.unmetered, self.meter + self.unmetered
        self.fault, self.doubted_meter = MeterFault.STUCK, self.trusted_meter
        self.unmetered = 0.0

    def renewed(
        self, rules: CompiledType, time: float | None, meter: float | None, readings: int
    ) -> "Clock":
        """The clock of a part installed at this time and meter, which may lie in the past."""
        if meter is None and self.meter is not None:
            since = 0.0 if time is None or self.time is None else time - self.time
            meter = max(0.0, self.meter + since * (self.rate(rules) or 0.0))
        new = Clock(time=self.time if time is None else time, meter=meter, renewed_at=time)
        new.used, new.elapsed, new.meter_resets = self.used, self.elapsed, self.meter_resets
        if readings >= _READINGS_TO_KNOW_THE_OLD_METER:
            new.meter_before_renewal = self.meter
        return new

    def is_straggler(self, rules: CompiledType, meter: float) -> bool:
        """Whether the meter shows that the first reading after a renewal is from the old part."""
        if self.meter is None or meter >= self.meter or rules.type.meter == "resets":
            return False
        last = self.meter_before_renewal
        return rules.type.meter == "continues" or (last is not None and meter > last)

    def rescale(self, factor: float) -> None:
        """Convert to a unit in which every age is `factor` times as large."""
        for name in (
            *("age", "meter", "origin", "trusted_meter", "used", "meter_before_renewal"),
            *("unmetered", "doubted_meter", "doubted_age", "meter_step"),
        ):
            if (value := getattr(self, name)) is not None:
                setattr(self, name, value * factor)

    def _judge(
        self, rules: CompiledType, meter: float, elapsed: float | None, running_share: float
    ) -> MeterFault:
        last = self.trusted_meter
        if last is None:
            return MeterFault.NONE
        if elapsed is None or self.trusted_at is None or self.time is None:
            return MeterFault.FELL if meter < last else MeterFault.NONE
        step, span, rate = meter - last, self.time - self.trusted_at, self.rate(rules) or 0.0
        tolerated = _TOLERATED_SHARE * (rules.time_scale or self.age)
        if step < -tolerated / 10 or meter < last / 2:
            return MeterFault.FELL if meter < last / 2 else MeterFault.SLIPPED
        if step > tolerated and step > self._most_use(rules, span) + tolerated:
            return MeterFault.JUMPED
        if meter in _SATURATED and rate * span * running_share - step > max(tolerated, step):
            return MeterFault.STUCK
        if step > 0:
            self.unmetered, self.meter_step = 0.0, step
            return MeterFault.NONE
        if self.fault == MeterFault.STUCK or not rate:
            return MeterFault.STUCK if rate else MeterFault.NONE
        if self.unmetered + elapsed * rate * running_share <= self._longest_pause(rules) * rate:
            self.unmetered += elapsed * rate * running_share
            return MeterFault.NONE
        self.age, self.unmetered = self.age + self.unmetered, 0.0
        return MeterFault.STUCK

    def _longest_pause(self, rules: CompiledType) -> float:
        """The meter counts as stuck if it does not move in this many seconds of running."""
        if rules.running is None and not rules.vibrations:
            return float("inf") if rules.has_model else _LONGEST_STANDBY
        steps = _PAUSE_STEPS * self.meter_step / (self.rate(rules) or 1.0)
        return min(max(steps or _LONGEST_PAUSE, _SHORTEST_PAUSE), _LONGEST_PAUSE)

    def _most_use(self, rules: CompiledType, seconds: float) -> float:
        observed, calendar = self.observed_rate, rules.calendar_rate
        if calendar is None:
            return _JUMP_IN_USAGE * observed * seconds if observed else float("inf")
        # If the meter always gains faster than the calendar, the timestamps are not the real times
        # of use, so they set no bound on the meter.
        outruns = observed is not None and observed > _JUMP_IN_TIME * calendar
        return float("inf") if outruns else _JUMP_IN_TIME * calendar * seconds

    def _is_confirmed(
        self, rules: CompiledType, fault: MeterFault, meter: float, elapsed: float | None
    ) -> bool:
        """Whether this reading continues from the doubted meter value, and so confirms it."""
        if fault != self.fault or fault == MeterFault.STUCK or not elapsed:
            return False
        if fault != MeterFault.JUMPED:
            return meter >= self.doubted_meter
        if rules.calendar_rate and meter - self.doubted_meter > self._most_use(rules, elapsed):
            assert self.trusted_meter is not None and self.trusted_at is not None
            # The meter has outrun the calendar twice, so trust its rate from now on.
            self.used, self.elapsed = meter - self.doubted_meter, elapsed
            self.doubted_age = self.doubted_meter - (self.origin or 0.0)
        return meter > self.doubted_meter

    def _follow_exchanged_meter(self, fault: MeterFault) -> None:
        assert self.origin is not None
        origin = self.doubted_meter - self.doubted_age
        # After a small fall, keep the meter's origin: the reading before it was probably mistyped.
        if fault != MeterFault.SLIPPED or self.origin - origin > self.age / 4:
            self.origin = origin

    def _advance_by_calendar(self, rules: CompiledType, elapsed: float, share: float) -> None:
        metered = self.meter is not None and self.origin is not None
        rate = self.rate(rules) if metered else rules.calendar_rate or self.observed_rate
        used = elapsed * share * (rate or 0.0)
        self.age += used
        if self.meter is None:
            self.used += used
            self.elapsed += elapsed
        else:
            self.meter += used

    def _origin(self, rules: CompiledType, meter: float, elapsed: float | None) -> float:
        """Estimate the meter's value at age 0, from the part's first meter reading."""
        rate = self.rate(rules)
        expected_age = None if elapsed is None or rate is None else self.age + elapsed * rate
        if rules.type.meter == "resets":
            return 0.0
        if self.meter is None:
            if expected_age is None or self.age_assumed:
                return 0.0
            return max(0.0, meter - expected_age)

        at_renewal = self.meter - self.age
        if rules.type.meter == "auto":
            if expected_age is not None and self.elapsed > 0:
                miss = abs(meter - expected_age)
                # A meter that reads less than expected need not have been reset. The machine may
                # have stood idle after the renewal.
                likely = meter < at_renewal or self.meter_resets or miss < expected_age / 4
                self.meter_resets = likely and miss < abs(meter - at_renewal - expected_age)
            else:
                self.meter_resets = self.meter_resets or meter < at_renewal
            if self.meter_resets:
                return 0.0
        return min(at_renewal, meter)
