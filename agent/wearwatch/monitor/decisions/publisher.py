"""Planning for one part after an input, and publishing what has changed."""

from dataclasses import dataclass

from wearwatch.formatting import span
from wearwatch.messages import Action, Advice, Event, EventType
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.decisions import republishing
from wearwatch.monitor.decisions.advice import (
    compose,
    compose_carried,
    compose_quarantined,
    status_of,
)
from wearwatch.monitor.decisions.decision import (
    CheckResults,
    Plan,
    condition_checks,
    decide,
    findings_of,
    shifted,
)
from wearwatch.monitor.inputs.sensor_checks import fault_count, is_blind
from wearwatch.monitor.outcome import Outcome
from wearwatch.monitor.state.schema import AssetState
from wearwatch.policies.base import Decision
from wearwatch.tolerance import RELATIVE_TOLERANCE

_EVENT_OF: dict[Action, EventType] = {
    "none": "wearwatch.inspection.scheduled",
    "inspect": "wearwatch.inspection.scheduled",
    "repair": "wearwatch.repair.recommended",
    "replace": "wearwatch.replacement.recommended",
}
_STATUS_CLAUSES = {
    "stopped": "the machine is stopped and does not age",
    "suspended": "observation has ended",
}
# An intermittent sensor fault is reported at most this many times in one planning horizon.
_SUSPICIONS_IN_A_HORIZON = 3
# Stops and starts reuse the published forecast until this share of its p05 life has been used.
_CARRIED_SHARE = (1 - RELATIVE_TOLERANCE) / 10


def needs_review(state: AssetState, rules: CompiledType) -> bool:
    """Whether the last reading may change the advice. A cheap test, run on every reading."""
    track = state.track
    return (
        not state.advised_normal
        or track.faulty > 0
        or track.fallen > 0
        or track.stopped
        or rules.defective(track.belief)
        or findings_of(track, rules) != state.planned_findings
        or republishing.plan_is_stale(state, rules)
    )


@dataclass(slots=True)
class Publisher:
    key: str
    state: AssetState
    rules: CompiledType
    outcome: Outcome

    def review(self) -> None:
        """Publish the changes that are large enough to need an event."""
        state, rules, standing = self.state, self.rules, self.state.advice
        track = state.track
        faults = fault_count(track)
        now, then = CheckResults(*findings_of(track, rules)), CheckResults(*state.planned_findings)
        # Leave out `adaptations`, the last field: only the first mismatch each way is reported.
        worse = any(new > old for new, old in zip(now[:-1], then, strict=False))
        if standing is None:
            self.publish_afresh()
        elif worse or (faults > state.faults_reported and self._may_suspect()):
            self._plan(always=True)
        elif faults < state.faults_reported:
            self._plan(always=standing.action == "inspect")
        elif now != then:
            self._plan(always=False)
        elif track.readings != state.planned_readings or not (
            track.stopped or is_blind(track, rules)
        ):
            news = self._model_defect_is_new() or state.advised_readings == 0 < track.readings
            if news or republishing.plan_is_stale(state, rules):
                self._plan(always=news)
        self._restate()

    def publish_afresh(self, first: EventType | None = None, remark: str = "") -> None:
        """Plan and publish even if nothing has changed, as is needed after maintenance."""
        state = self.state
        state.withdrawals = state.suspicions = 0
        if first == "wearwatch.asset.renewed":
            state.defect_reported, state.faults_reported = False, 0
            state.planned_findings = CheckResults()
        state.defect_reported &= self.rules.defective(state.track.belief)
        self._plan(always=True, first=first, remark=remark)

    def publish_quarantine(self) -> None:
        advice = compose_quarantined(self.key, self.state, self.rules)
        self._publish(advice, ["wearwatch.sensor.suspect"])

    def _plan(self, always: bool, first: EventType | None = None, remark: str = "") -> None:
        state, rules, standing = self.state, self.rules, self.state.advice
        plan = decide(state.track, rules)
        horizon = republishing.horizon_of(plan, state, rules)
        faults = fault_count(state.track)
        if (
            always
            or standing is None
            or republishing.is_material(state, rules, standing, plan, horizon)
        ):
            types = self._event_types(plan.decision.action, first)
            standing = compose(self.key, state, rules, plan, remark)
            state.defect_reported |= self._model_defect_is_new()
            state.faults_reported = faults
            republishing.note_published(state, horizon)
            self._publish(standing, types)
        state.faults_reported = min(faults, state.faults_reported)
        state.planned_findings = findings_of(state.track, rules)
        republishing.set_replan_triggers(state, rules, standing, plan, horizon)

    def _event_types(self, action: Action, first: EventType | None) -> list[EventType]:
        state, rules = self.state, self.rules
        now, then = (
            CheckResults(*findings_of(state.track, rules)),
            CheckResults(*state.planned_findings),
        )
        types = [first] if first else []
        if (
            self._model_defect_is_new()
            or now.departures > then.departures
            or now.limit_level > then.limit_level == 0
        ):
            types.append("wearwatch.defect.detected")
        if now.mismatch & ~then.mismatch:
            types.append("wearwatch.model.mismatch")
        if fault_count(state.track) > state.faults_reported:
            types.append("wearwatch.sensor.suspect")
        before = state.advice.action if state.advice else "none"
        # The event for a sensor fault already asks for a measurement.
        unchanged = action == before and now == then
        implied = types and (action == "inspect" or unchanged) and is_blind(state.track, rules)
        if not implied and not action == before == "none":
            types.append(_EVENT_OF[action])
        return types

    def _restate(self) -> None:
        """If the status has changed, republish the same decision with it, raising no event."""
        state, rules, standing = self.state, self.rules, self.state.advice
        track, status = state.track, status_of(state, rules)
        if standing is None or status == standing.status:
            return
        if status == "suspect" and not state.faults_reported:
            return
        state.decided_at = republishing.decision_age(state, standing)
        checks, trend = condition_checks(track, rules)
        clauses = [
            _STATUS_CLAUSES.get(status, ""),
            f"the advice from age {span(state.decided_at, rules.type.time_unit)} stands"
            if standing.action != "none" or rules.has_model
            else "",
            *(check.reason for check in checks),
        ]
        decision = Decision(standing.action, "", standing.next_inspection_in, standing.replace_in)
        decision = shifted(decision, track.age - standing.age, "; ".join(filter(None, clauses)))
        routine = status != "suspect" and not checks and rules.has_model
        recent = track.age - state.forecast_at < _CARRIED_SHARE * (standing.remaining_life.p05 or 0)
        if recent and "stopped" in (status, standing.status):
            advice = compose_carried(self.key, state, rules, standing, decision, routine)
        else:
            life = trend or rules.model.life(track.belief, track.age)
            advice = compose(self.key, state, rules, Plan(decision, life, routine))
            state.forecast_at = track.age
        self._publish(advice, [])

    def _publish(self, advice: Advice, types: list[EventType]) -> None:
        state = self.state
        state.advice = self.outcome.schedules[self.key] = advice
        # Derived signals differ in their last digits between processors, so values are rounded.
        values = [f"{memory[0]:.6g}" for memory in state.track.sensors] if types else []
        for event_type in types:
            state.sequence += 1
            cause = (state.plan_key, state.heard, values)
            self.outcome.events.append(Event.of(event_type, advice, state.sequence, cause))

    def _model_defect_is_new(self) -> bool:
        return not self.state.defect_reported and self.rules.defective(self.state.track.belief)

    def _may_suspect(self) -> bool:
        state = self.state
        if state.track.age - state.suspicions_from >= max(state.horizon, self.rules.spacing):
            state.suspicions = 0
        if state.suspicions == 0:
            state.suspicions_from = state.track.age
        if state.suspicions >= _SUSPICIONS_IN_A_HORIZON:
            return False
        state.suspicions += 1
        return True
