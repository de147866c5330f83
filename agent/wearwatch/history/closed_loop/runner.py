"""Running one part through the monitor and following the advice that it announces."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from wearwatch.errors import InputError
from wearwatch.history.closed_loop.parts import Observation, Part, just_after
from wearwatch.messages import Advice, MaintenanceRecord
from wearwatch.monitor import AssetState, Explanation, Monitor
from wearwatch.monitor.sample import Sample
from wearwatch.plant import AssetType, Plant

Ending = Literal["replaced", "failed", "running"]

_ID = "part"
# The advice may keep asking for an immediate inspection. So that the replay still advances, the gap
# between inspections then doubles from `_MIN_GAP` to `_MAX_GAP`, as fractions of a typical life.
_MIN_GAP, _MAX_GAP = 1e-4, 1e-2
_WARN_AFTER_REQUESTS = 7
_SILENCE = 0.1


class CheckedForecast(NamedTuple):
    """The monitor's forecast of remaining life at one age, and the actual remaining life."""

    age: float
    p05: float
    p50: float
    p95: float
    actual: float
    """The true remaining life. If the failure was not `observed`, this is only a lower bound."""
    observed: bool


@dataclass(slots=True)
class LifeRun:
    end_age: float = 0.0
    ending: Ending = "running"
    """How the life ended. It is `running` if the history stops before a replacement or a failure.
    """
    breakdown_ages: list[float] = field(default_factory=list)
    repairs: int = 0
    readings: int = 0
    inspected_at: list[float] = field(default_factory=list)
    """The ages of the readings that were paid for."""
    ordered_at: float | None = None
    """The age at which the replacement order could no longer be cancelled."""
    reason: str = ""
    forecasts: list[CheckedForecast] = field(default_factory=list)
    inspected_repeatedly: bool = False
    """Whether the advice kept asking for another inspection at once."""
    quarantined: bool = False
    detected_at: list[float] = field(default_factory=list)
    mismatched: bool = False
    """Whether the monitor reported that the part's readings do not fit its model."""
    state: AssetState | None = field(default=None, compare=False, repr=False)

    @property
    def failures(self) -> int:
        return len(self.breakdown_ages) + (self.ending == "failed")


def takes_every_reading(asset_type: AssetType) -> bool:
    """Whether the monitor gets every reading: they are free, or no model schedules inspections."""
    scheduled = asset_type.has_model and asset_type.terms.costs.inspection > 0
    return bool(asset_type.wanted_signals) and not scheduled


class ClosedLoopRunner:
    """Runs parts of one type through the monitor, following its advice.

    If the monitor gets every reading, its forecast is recorded at ages `forecast_gap` apart.
    """

    def __init__(
        self, asset_type: AssetType, typical_life: float, forecast_gap: float | None = None
    ) -> None:
        # Turn off the settings that were already applied when the lives were built.
        self.type = asset_type.changed(
            assets=(_ID,), component=None, meter="resets", running=None, derived={}
        )
        self.signals = self.type.wanted_signals
        """The signals that a recorded life must have, in column order."""
        self.monitor = Monitor(Plant(types={_ID: self.type}))
        self.typical_life = typical_life
        self.free = asset_type.terms.costs.inspection == 0
        self.streams = takes_every_reading(self.type)
        self.forecast_gap = forecast_gap if self.streams else None
        installed = MaintenanceRecord(asset_id=_ID, age=0.0, event="replacement")
        self.new = self.monitor.step({}, [installed]).states
        if self.new[_ID].quarantine:
            raise InputError(f"no advice can be given for a new part: {self.new[_ID].quarantine}")

    def drive(self, part: Part) -> LifeRun:
        return _Loop(self, part).finish()

    def explain(self, run: LifeRun) -> Explanation:
        return self.monitor.explain(_ID, run.state)


class _Loop:
    def __init__(self, runner: ClosedLoopRunner, part: Part) -> None:
        self._runner = runner
        self._part = part
        self._states = {_ID: runner.new[_ID].copy()}
        first = self._states[_ID].advice
        assert first is not None
        self._advice = first
        """The advice last published. People act on this, even if the monitor's state is newer."""
        self._run = LifeRun()
        self._now = 0.0
        self._monitor_age = 0.0
        """The age last sent to the monitor. It lags `_now` if an inspection got an old reading."""
        self._published = self._last_reading = 0.0
        self._repaired_at = -math.inf
        self._immediate_requests = 0
        self._inspection_pending = False
        """Whether an inspection is due, but the history holds no new reading yet."""
        self._forecast_due = 0.0

    def finish(self) -> LifeRun:
        part, run, lead_time = self._part, self._run, self._runner.type.lead_time
        if not self._runner.signals:
            self._record_forecast(self._advice)
        while True:
            self._repair_if_advised()
            read_at = self._next_reading_age()
            order_at = self._order_age()
            work_at = part.next_work()
            # Order the replacement once it is due before the next reading, repair or end of life.
            # Until then, a reading could still change the advice.
            if order_at <= self._now or just_after(order_at) < min(read_at, work_at, part.end_age):
                run.ordered_at = order_at
                return self._end(order_at + lead_time)
            if min(just_after(read_at), work_at) >= part.end_age:
                return self._end(math.inf)
            if work_at < read_at or (work_at == read_at and not self._runner.free):
                self._work()
            else:
                self._read(read_at)

    def _order_age(self) -> float:
        advice = self._advice
        if advice.action != "replace":
            return math.inf
        wait = max((advice.replace_in or 0.0) - self._runner.type.lead_time, 0.0)
        return max(advice.age + wait, self._published)

    def _next_reading_age(self) -> float:
        advice, runner = self._advice, self._runner
        if self._run.quarantined:
            return math.inf
        recorded = self._part.next_reading(self._now)
        if advice.action == "replace" or advice.next_inspection_in is None:
            return recorded if runner.streams else math.inf
        scale, due = max(runner.typical_life, self._now), advice.age + advice.next_inspection_in
        if runner.streams:
            # If readings stop, send an empty one so that the monitor knows the part still runs.
            silent_at = self._last_reading + _SILENCE * runner.typical_life
            return min(recorded, max(due, silent_at, self._now + _MAX_GAP * scale))
        if self._inspection_pending:
            reminder = max(advice.next_inspection_in / 2, _MAX_GAP * scale)
            return min(recorded, self._now + reminder)
        soonest = self._now + scale * min(
            _MIN_GAP * 2.0 ** min(self._immediate_requests, 20), _MAX_GAP
        )
        self._immediate_requests = self._immediate_requests + 1 if due < soonest else 0
        return max(due, soonest)

    def _read(self, age: float) -> None:
        run, runner = self._run, self._runner
        if runner.streams:
            look = self._part.stream(age) if age == self._part.next_reading(self._now) else None
        else:
            look = self._part.look(age)
        self._now = age
        self._inspection_pending = look is None
        if look is None:
            # Send an empty reading, which tells the monitor only that the part still runs.
            look = Observation(age, ())
        else:
            run.readings += 1
            self._last_reading = age
            run.inspected_repeatedly |= (
                self._immediate_requests >= _WARN_AFTER_REQUESTS and look.age == age
            )
            if not runner.free:
                run.inspected_at.append(age)
        values = {
            signal: float(value)
            for signal, value in zip(runner.signals, look.values, strict=False)
            if math.isfinite(value)
        }
        self._monitor_age = max(self._monitor_age, look.age)
        changed = self._send(Sample(_ID, None, self._monitor_age, values, ()))
        if runner.forecast_gap is None:
            if changed and not self._inspection_pending:
                self._record_forecast(self._advice)
        elif just_after(age) >= self._forecast_due or (
            changed and self._advice.action == "replace"
        ):
            self._forecast_due = runner.forecast_gap * (just_after(age) // runner.forecast_gap + 1)
            self._record_forecast(
                self._advice if changed else runner.monitor.advise(_ID, self._states[_ID])
            )

    def _work(self) -> None:
        age, efficiency, after_failure = self._part.do_work()
        self._now = self._monitor_age = max(self._now, age)
        if after_failure:
            self._run.breakdown_ages.append(age)
        self._record("failure" if after_failure else "repair", efficiency)
        self._record_forecast(self._advice)

    def _repair_if_advised(self) -> None:
        option = self._runner.type.repair
        if option and self._advice.action == "repair" and self._published > self._repaired_at:
            self._part.repair(self._now, option.efficiency)
            self._repaired_at = self._now
            self._run.repairs += 1
            self._record("repair", option.efficiency)

    def _record(self, event: Literal["failure", "repair"], efficiency: float | None) -> None:
        self._inspection_pending = False
        self._send(
            MaintenanceRecord(asset_id=_ID, age=self._now, event=event, efficiency=efficiency)
        )

    def _send(self, item: Sample | MaintenanceRecord) -> bool:
        """Send one input to the monitor, and return whether it announced new advice."""
        outcome = self._runner.monitor.step_in_place(self._states, (item,))
        for event in outcome.events:
            self._run.mismatched |= event.type == "wearwatch.model.mismatch"
            if event.type == "wearwatch.defect.detected":
                self._run.detected_at.append(self._now)
        if not outcome.events:
            return False
        self._advice, self._published = outcome.events[-1].data, self._now
        self._run.quarantined = self._advice.status == "quarantined"
        return True

    def _record_forecast(self, advice: Advice) -> None:
        life, fails = advice.remaining_life, self._part.next_failure()
        if advice.status == "quarantined" or (life.p50 is None and not self._runner.type.has_model):
            return
        p05, p50, p95 = (math.inf if q is None else q for q in (life.p05, life.p50, life.p95))
        observed = math.isfinite(fails)
        actual = (fails if observed else self._part.end_age) - advice.age
        self._run.forecasts.append(CheckedForecast(advice.age, p05, p50, p95, actual, observed))

    def _end(self, replaced_at: float) -> LifeRun:
        part, run = self._part, self._run
        while (work_at := part.next_work()) <= part.end_age and work_at <= just_after(replaced_at):
            if part.do_work().after_failure:
                run.breakdown_ages.append(work_at)
        run.reason = self._advice.reason
        run.state = self._states[_ID]
        if just_after(replaced_at) < part.end_age:
            run.end_age, run.ending = replaced_at, "replaced"
        else:
            run.end_age, run.ending = part.end_age, "failed" if part.fails_at_end else "running"
        return run
