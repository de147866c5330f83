"""Decides whether a part's advice has changed enough to raise events, and raises them."""

import dataclasses
import math

from msgspec.structs import replace

from wearwatch.messages import Action, Advice, Event, EventType
from wearwatch.messages.story import LogEntry
from wearwatch.monitor.condition.sensor_checks import fault_count, has_lost_sight, is_blind
from wearwatch.monitor.decisions import replanning
from wearwatch.monitor.decisions.advice import compose, compose_quarantined, refusal_of, response_to
from wearwatch.monitor.decisions.current import settle
from wearwatch.monitor.decisions.decision import Plan, decide
from wearwatch.monitor.decisions.timers import GRACE_SHARE
from wearwatch.monitor.detectors.baseline import baseline_level
from wearwatch.monitor.detectors.limits import limit_level
from wearwatch.monitor.detectors.model import shows_defect
from wearwatch.monitor.journal.archive import as_date
from wearwatch.monitor.outcome import Outcome
from wearwatch.monitor.part import Part
from wearwatch.monitor.state.schema import Announcement, Signs

_EVENT_OF: dict[Action, EventType] = {
    "none": "wearwatch.inspection.scheduled",
    "inspect": "wearwatch.inspection.scheduled",
    "repair": "wearwatch.repair.recommended",
    "replace": "wearwatch.replacement.recommended",
}
_RESPONSE_EVENT: dict[str, EventType] = {
    "acknowledge": "wearwatch.alarm.acknowledged",
    "shelve": "wearwatch.alarm.shelved",
}
_UNLOGGED = ("wearwatch.inspection.scheduled", "wearwatch.asset.renewed", *_RESPONSE_EVENT.values())
# An intermittent sensor fault is reported at most this many times in the period that a plan covers.
_SUSPICIONS_IN_A_HORIZON = 3


def signs_of(part: Part) -> Signs:
    condition = part.state.condition
    baseline, model, response = condition.baseline, condition.model, condition.alarm.response
    input_faults = bool(refusal_of(part.state)), part.state.intake.stop_check.is_false
    return Signs(
        limit_level(condition),
        baseline_level(condition),
        baseline.state.departures if baseline else 0,
        shows_defect(condition, part.rules),
        model.mismatch.departed if model else 0,
        model.mismatch.adaptations if model else 0,
        fault_count(condition) + sum(input_faults),
        None if response is None else (response.event, response.position),
    )


def _differ(now: Signs, then: Signs) -> bool:
    """Whether the condition changed in a way that always needs an event. A change only in the count
    of sensor faults or of model adaptations does not."""
    return replace(now, faults=then.faults, adaptations=then.adaptations) != then


@dataclasses.dataclass(slots=True)
class Announcer:
    part: Part
    outcome: Outcome

    def review(self) -> None:
        """After a reading, plan again if needed, and raise events if the advice changed enough."""
        state, rules = self.part.state, self.part.rules
        condition, told = state.condition, state.announced
        now, then = signs_of(self.part), told.signs
        if told.action is None:
            self._plan(now, always=True)
        elif now != then:
            is_new_fault = now.faults > told.faults and self._may_suspect()
            mended = now.faults < told.faults and told.action == "inspect"
            self._plan(now, always=is_new_fault or mended or _differ(now, then))
        elif condition.readings != told.planned_readings or not (
            condition.stopped
            or (is_blind(condition, rules) and not has_lost_sight(condition, rules))
        ):
            is_first = told.readings == 0 < condition.readings
            if is_first or replanning.plan_is_stale(state, rules):
                self._plan(now, always=is_first)

    def announce(self, first: EventType | None = None, remark: str = "") -> None:
        """Plan and announce even if little has changed, as is needed after work or a correction."""
        state = self.part.state
        state.announced.withdrawals = state.announced.suspicions = 0
        if first == "wearwatch.asset.renewed":
            told = state.announced
            state.announced = Announcement(told.plan_key, told.sequence, told.action)
        self._plan(signs_of(self.part), always=True, first=first, remark=remark)

    def announce_quarantine(self) -> None:
        advice = compose_quarantined(self.part, self.part.state.quarantine)
        self._raise(["wearwatch.sensor.suspect"], advice)

    def _plan(
        self, now: Signs, always: bool, first: EventType | None = None, remark: str = ""
    ) -> None:
        state, rules, told = self.part.state, self.part.rules, self.part.state.announced
        plan = decide(state.condition, rules)
        horizon = replanning.horizon_of(plan, state, rules)
        if always or replanning.is_material(state, rules, plan, horizon):
            types = self._event_types(plan, now, first, remark)
            state.shelving_ended &= now.response == told.signs.response
            advice = compose(self.part, plan, remark)
            self._note_announced(plan, advice, horizon)
            told.faults = now.faults
            self._raise(types, advice)
            if not remark:
                settle(self.part, self.outcome, advice)
        elif state.condition.provisional:
            # The plan stays valid until the journal's current interval closes. Store it as the
            # advice, so that it need not be computed again.
            settle(self.part, self.outcome, compose(self.part, plan))
        told.plan_key, told.signs, told.faults = rules.plan_key, now, min(now.faults, told.faults)
        replanning.set_triggers(state, rules, plan, horizon)

    def _event_types(
        self, plan: Plan, now: Signs, first: EventType | None, remark: str
    ) -> list[EventType]:
        state, action = self.part.state, plan.decision.action
        told, then = state.announced, state.announced.signs
        types = [first] if first else []
        if (
            now.model_defect > then.model_defect
            or now.departures > then.departures
            or now.limit_level > then.limit_level == 0
        ):
            types.append("wearwatch.defect.detected")
        if now.mismatch & ~then.mismatch:
            types.append("wearwatch.model.mismatch")
        if now.faults > told.faults and "wearwatch.sensor.suspect" not in types:
            types.append("wearwatch.sensor.suspect")
        response = response_to(state, plan.alarm_level)
        if told.alarm_level and not plan.alarm_level:
            types.append("wearwatch.alarm.ended")
            if action == "none":
                return types
        elif response is not None and now.response != then.response:
            return [*types, _RESPONSE_EVENT[response.event]]
        elif response is not None and response.event == "shelve":
            return types
        elif told.is_shelved and not state.shelving_ended:
            types.append("wearwatch.alarm.unshelved")
        # The event for a sensor fault already asks for a measurement.
        is_implied = (
            now.faults > told.faults
            and is_blind(state.condition, self.part.rules)
            and (action == "inspect" or (action == told.action and not _differ(now, then)))
        )
        has_outgrown_response = plan.alarm_level and then.response and not now.response
        if has_outgrown_response or not (is_implied or self._repeats(plan)):
            types.append(_EVENT_OF[action])
        return types or ([_EVENT_OF[action]] if remark and action == "none" else [])

    def _repeats(self, plan: Plan) -> bool:
        """Whether the plan just repeats the last event's "do nothing" or "replace now"."""
        state, decision = self.part.state, plan.decision
        told, lead_time = state.announced, self.part.rules.type.lead_time
        if decision.action != (told.action or "none"):
            return False
        if decision.action != "replace":
            return decision.action == "none"
        # Corrected input can lower the part's age, but a "replace now" must stay due.
        left = told.age + told.replace_in - state.condition.clock.age if told.replace_in else 0.0
        return (told.replace_in or 0.0) <= lead_time >= (decision.replace_in or 0.0) >= left

    def _note_announced(self, plan: Plan, advice: Advice, horizon: float) -> None:
        state, decision = self.part.state, plan.decision
        told, clock = state.announced, state.condition.clock
        stays_due = told.action == decision.action and plan.alarm_level == told.alarm_level > 0
        told.action, told.age, told.horizon = decision.action, advice.age, horizon
        told.next_inspection_in, told.replace_in = decision.next_inspection_in, decision.replace_in
        told.readings, told.alarm_level = state.condition.readings, plan.alarm_level
        told.is_routine = plan.routine
        response = response_to(state, plan.alarm_level)
        told.is_shelved = response is not None and response.event == "shelve"
        told.calm_since, told.severity_low, told.severity_high = None, math.inf, -math.inf
        if stays_due and decision.next_inspection_in == 0 and not plan.routine:
            # An inspection that has fallen due keeps its date.
            return
        told.due_at = told.overdue_at = math.inf
        state.overdue, rate = False, clock.rate(self.part.rules)
        if decision.next_inspection_in is not None and rate and clock.time is not None:
            told.due_at = clock.time + decision.next_inspection_in / rate
            told.overdue_at = told.due_at + GRACE_SHARE * horizon / rate

    def _raise(self, types: list[EventType], advice: Advice) -> None:
        state, told = self.part.state, self.part.state.announced
        # Derived signals differ in their last digits between processors, so values are rounded.
        values = [f"{sensor.value:.6g}" for sensor in state.condition.sensors] if types else []
        for event_type in types:
            told.sequence += 1
            cause = (self.part.rules.plan_key, values)
            event = Event.of(event_type, advice, told.sequence, cause)
            if event_type in _RESPONSE_EVENT.values() and (said := state.condition.alarm.response):
                event = dataclasses.replace(event, time=as_date(said.time) or event.time)
            self.outcome.events.append(event)
            if event_type not in _UNLOGGED:
                meter = state.condition.clock.meter
                entry = LogEntry(event_type, advice.time, meter, advice.reason)
                entry.planned = event_type == _EVENT_OF["replace"] and bool(advice.replace_in)
                self.part.write_log(entry)

    def _may_suspect(self) -> bool:
        told, age = self.part.state.announced, self.part.state.condition.clock.age
        if age - told.suspicions_from >= max(told.horizon, self.part.rules.spacing):
            told.suspicions = 0
        if told.suspicions == 0:
            told.suspicions_from = age
        if told.suspicions >= _SUSPICIONS_IN_A_HORIZON:
            return False
        told.suspicions += 1
        return True
