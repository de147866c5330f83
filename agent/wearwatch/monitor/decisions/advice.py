"""Builds the published `Advice` from a decision, including the sentence that explains it."""

import math
from datetime import UTC, datetime

from wearwatch.distributions import LifeDistribution, TabulatedLife
from wearwatch.formatting import date, readable, span
from wearwatch.messages import Advice, Alarm, RemainingLife, Status, split_key
from wearwatch.messages.reason import reason_from
from wearwatch.messages.timing import Timing
from wearwatch.monitor.condition.schema import ALARM
from wearwatch.monitor.condition.sensor_checks import describe_faults, fault_count
from wearwatch.monitor.decisions.decision import Plan
from wearwatch.monitor.decisions.timing_cost import timing_of
from wearwatch.monitor.detectors import DETECTORS, mismatch
from wearwatch.monitor.intake import false_stops
from wearwatch.monitor.journal.archive import as_date
from wearwatch.monitor.journal.entries import Record
from wearwatch.monitor.part import Part
from wearwatch.monitor.state.schema import AssetState
from wearwatch.policies.base import Decision

_LAST_DATE = datetime(9999, 1, 1, tzinfo=UTC).timestamp()
_UNKNOWN_LIFE = RemainingLife(mean=None, p05=None, p50=None, p95=None)
_STATUS_CLAUSES = {
    "stopped": "the machine is stopped and does not age",
    "suspended": "observation has ended",
}
_REMEDIES = {
    "no_age": "send its `age` too",
    "late": "check the source's clock, and record a `suspension` if its time is right",
}
_REFUSALS_TO_SUSPECT = 3


def refusal_of(state: AssetState) -> str:
    """Why the part's readings are being refused, if they are."""
    return state.intake.refused_as if state.intake.refused >= _REFUSALS_TO_SUSPECT else ""


def response_to(state: AssetState, alarm_level: int) -> Record | None:
    """The acknowledgement or shelving in force, if it was given for this alarm level or higher."""
    alarm = state.condition.alarm
    return alarm.response if 0 < alarm_level <= alarm.response_level else None


def compose(part: Part, plan: Plan, remark: str = "", horizon: float | None = None) -> Advice:
    condition, status = part.state.condition, _status(part)
    grounds = [_STATUS_CLAUSES.get(status, ""), plan.decision.reason]
    # An alarm gives its own reason first.
    clauses = [*(reversed(grounds) if plan.alarm_level else grounds), *_doubts(part), remark]
    if condition.clock.age_from_wear:
        clauses.append(
            f"its meter, at {readable(condition.clock.meter)}, cannot be this part's age, so the "
            "age is estimated from its wear; record when it was installed"
        )
    elif condition.clock.age_assumed and part.rules.has_model:
        clauses.append("age counts from the first reading, as no installation date is known")
    return _advice(part, plan, status, clauses, _summary(plan.life, horizon))


def compose_quarantined(part: Part, error: str) -> Advice:
    reason = (
        f"the model failed on this asset ({error}), so it is not monitored until it "
        "is replaced or its type is changed in the plant file"
    )
    announced, level = part.state.announced, 0
    decision = Decision("inspect", reason, next_inspection_in=0.0)
    if announced.action == "replace":
        left = announced.age + (announced.replace_in or 0.0) - part.state.condition.clock.age
        decision, level = Decision("replace", reason, replace_in=max(left, 0.0)), ALARM
    plan = Plan(decision, TabulatedLife.over(), alarm_level=level)
    return _advice(part, plan, "quarantined", [reason], _UNKNOWN_LIFE)


def _status(part: Part) -> Status:
    condition = part.state.condition
    if condition.suspended:
        return "suspended"
    if refusal_of(part.state) or part.state.intake.stop_check.is_false:
        return "suspect"
    if condition.stopped:
        return "stopped"
    if fault_count(condition):
        return "suspect"
    if any(detector.level(condition, part.rules) for detector in DETECTORS):
        return "defective"
    return "normal" if condition.readings else "unobserved"


def _doubts(part: Part) -> list[str]:
    """Phrases for the advice about refused input, sensor faults and a model mismatch."""
    condition = part.state.condition
    clauses = describe_faults(condition, part.rules) + false_stops.describe(part.state, part.rules)
    if cause := refusal_of(part.state):
        advice = _REMEDIES.get(cause, "check the source's clock and meter")
        clauses.append(f"its readings are being rejected as `{cause}`, so {advice}")
    if _has_left_model(part):
        assert condition.model is not None
        clauses.append(mismatch.describe(condition.model.mismatch))
    return clauses


def _has_left_model(part: Part) -> bool:
    model = part.state.condition.model
    return model is not None and bool(model.mismatch.departed)


def _advice(
    part: Part, plan: Plan, status: Status, clauses: list[str], life: RemainingLife
) -> Advice:
    clock, decision = part.state.condition.clock, plan.decision
    instruction = _instruction(part, decision, plan.routine)
    asset_id, component = split_key(part.key)
    inspect = -plan.overdue_by if plan.overdue_by else decision.next_inspection_in
    return Advice(
        asset_id=asset_id,
        component=component,
        asset_type=part.rules.name,
        time=as_date(clock.time),
        age=clock.age,
        time_unit=part.rules.type.time_unit,
        status=status,
        action=decision.action,
        next_inspection_in=decision.next_inspection_in,
        next_inspection_at=_due_date(part, inspect),
        replace_in=decision.replace_in,
        replace_at=_due_date(part, decision.replace_in),
        remaining_life=life,
        reason=reason_from(instruction, clauses),
        model_mismatch=_has_left_model(part),
        timing=_timing(part, plan),
        alarm=_alarm(part.state, plan.alarm_level),
    )


def _alarm(state: AssetState, level: int) -> Alarm | None:
    if not level:
        return None
    since, said = as_date(state.condition.alarm.since), response_to(state, level)
    if said is None or state.shelving_ended:
        return Alarm(level="alarm" if level == ALARM else "warning", since=since)
    return Alarm(
        level="alarm" if level == ALARM else "warning",
        since=since,
        state="shelved" if said.event == "shelve" else "acknowledged",
        by=said.entered_by,
        until=as_date(said.until),
        note=said.note,
        work_order=said.work_order,
    )


def _timing(part: Part, plan: Plan) -> Timing | None:
    kind, condition = part.rules.type, part.state.condition
    # A job may be delayed only where the policy chose it and nothing puts the forecast in doubt.
    trusted = plan.routine and not _has_left_model(part) and not fault_count(condition)
    return timing_of(
        plan.decision,
        plan.life if trusted else None,
        costs=kind.costs,
        lead_time=kind.lead_time,
        age=condition.clock.age,
        since_reading=condition.clock.age - condition.read_at,
        # A stopped machine's jobs have no dates.
        rate=None if condition.stopped else condition.clock.rate(part.rules),
        max_added_risk=kind.work.max_added_risk,
        max_risk=kind.policy.risk_ceiling,
        routine=plan.routine,
    )


def _instruction(part: Part, decision: Decision, routine: bool) -> str:
    inspect, replace = decision.next_inspection_in, decision.replace_in
    if decision.action == "replace":
        if not replace:
            return "Replace now"
        lead_time, done = part.rules.type.lead_time, f"Replace {_by(part, replace)}"
        if not lead_time:
            return done
        return f"{done}, ordering {_by(part, max(replace - lead_time, 0.0))}"
    if decision.action == "repair":
        return f"Repair now, and inspect {_by(part, inspect)}" if inspect else "Repair now"
    if decision.action == "none":
        return "No work is planned"
    if inspect and routine and part.rules.type.terms.costs.inspection == 0:
        return f"Keep running, with a reading due {_by(part, inspect)}"
    return f"Inspect {_by(part, inspect or 0.0)}"


def _by(part: Part, ahead: float) -> str:
    """A deadline as a date, meter reading or age. Unlike "in 300 hours", it does not go stale."""
    rules, clock = part.rules, part.state.condition.clock
    if not ahead:
        return "now"
    if due := _due_date(part, ahead):
        return f"by {date(due, rules.zone)} {due.astimezone(rules.zone):%Z}"
    if clock.origin:
        return f"by meter reading {readable(clock.origin + clock.age + ahead)}"
    return f"by age {span(clock.age + ahead, rules.type.time_unit)}"


def _summary(life: LifeDistribution, horizon: float | None) -> RemainingLife:
    mean, p05, p50, p95 = (
        None if value == math.inf else value
        for value in (life.mean(), life.quantile(0.05), life.quantile(0.5), life.quantile(0.95))
    )
    restricted = None if horizon is None else life.restricted_mean(horizon)
    return RemainingLife(mean=mean, p05=p05, p50=p50, p95=p95, restricted_mean=restricted)


def _due_date(part: Part, ahead: float | None) -> datetime | None:
    condition = part.state.condition
    time, rate = condition.clock.time, condition.clock.rate(part.rules)
    if ahead is None or time is None or rate is None or (condition.stopped and ahead > 0):
        return None
    due = time + ahead / rate
    return datetime.fromtimestamp(round(due), UTC) if 0 < due < _LAST_DATE else None
