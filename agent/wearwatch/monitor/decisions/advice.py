"""Turning a plan into advice. The instruction text is built from the fields, so they agree."""

import math
from datetime import UTC, datetime

from wearwatch.distributions import LifeDistribution, TabulatedLife
from wearwatch.formatting import date, readable, span
from wearwatch.messages import Advice, RemainingLife, Status, split_key
from wearwatch.messages.timing import Timing
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.decisions.decision import Plan, shifted, shows_defect
from wearwatch.monitor.decisions.timing_cost import shifted_timing, timing_of
from wearwatch.monitor.inputs import mismatch
from wearwatch.monitor.inputs.age import rate_of_use
from wearwatch.monitor.inputs.sensor_checks import describe_fault, fault_count
from wearwatch.monitor.state.schema import AssetState, Track
from wearwatch.policies.base import Decision

_LAST_DATE = datetime(9999, 1, 1, tzinfo=UTC).timestamp()
_UNKNOWN_LIFE = RemainingLife(mean=None, p05=None, p50=None, p95=None)


def status_of(state: AssetState, rules: CompiledType) -> Status:
    track = state.track
    if state.quarantine:
        return "quarantined"
    if state.suspended:
        return "suspended"
    if track.stopped:
        return "stopped"
    if fault_count(track):
        return "suspect"
    if shows_defect(track, rules):
        return "defective"
    return "normal" if track.readings else "unobserved"


def compose(
    key: str,
    state: AssetState,
    rules: CompiledType,
    plan: Plan,
    remark: str = "",
    horizon: float | None = None,
) -> Advice:
    clauses = [plan.decision.reason, *_doubts(state.track, rules), remark]
    life, timing = _summary(plan.life, horizon), _timing(state.track, rules, plan)
    return _advice(key, state, rules, plan.decision, plan.routine, clauses, life, timing)


def compose_carried(
    key: str,
    state: AssetState,
    rules: CompiledType,
    standing: Advice,
    decision: Decision,
    routine: bool,
) -> Advice:
    """Like `compose`, but reuses the published forecast, less the age gained since."""
    track, before = state.track, standing.remaining_life
    passed = track.age - standing.age
    mean, p05, p50, p95 = (
        None if value is None else max(value - passed, 0.0)
        for value in (before.mean, before.p05, before.p50, before.p95)
    )
    life = RemainingLife(mean=mean, p05=p05, p50=p50, p95=p95)
    rate = _present_rate(track, rules)
    timing = standing.timing and shifted_timing(standing.timing, passed, rules.type.lead_time, rate)
    clauses = [decision.reason, *_doubts(track, rules)]
    return _advice(key, state, rules, decision, routine, clauses, life, timing)


def compose_quarantined(key: str, state: AssetState, rules: CompiledType) -> Advice:
    reason = (
        f"the model failed on this asset ({state.quarantine}), so it is not monitored until it "
        "is replaced or its type is changed in the plant file"
    )
    standing = state.advice
    if standing is not None and standing.action == "replace":
        decision = Decision("replace", reason, replace_in=standing.replace_in)
        decision = shifted(decision, state.track.age - standing.age, reason)
    else:
        decision = Decision("inspect", reason, next_inspection_in=0.0)
    timing = _timing(state.track, rules, Plan(decision, TabulatedLife.over()))
    return _advice(key, state, rules, decision, False, [reason], _UNKNOWN_LIFE, timing)


def _doubts(track: Track, rules: CompiledType) -> list[str]:
    """Clauses for the advice that describe any sensor fault and any model mismatch."""
    clauses = [describe_fault(track, rules)] if fault_count(track) else []
    return [*clauses, mismatch.describe(track)] if track.mismatch else clauses


def _advice(
    key: str,
    state: AssetState,
    rules: CompiledType,
    decision: Decision,
    routine: bool,
    clauses: list[str],
    life: RemainingLife,
    timing: Timing | None,
) -> Advice:
    track = state.track
    if track.age_assumed and rules.has_model:
        clauses.append("age counts from the first reading, as no installation date is known")
    instruction = _instruction(track, rules, decision, routine)
    grounds = "; ".join(clause.removesuffix(".") for clause in clauses if clause)
    asset_id, component = split_key(key)
    return Advice(
        asset_id=asset_id,
        component=component,
        asset_type=rules.name,
        time=None if track.time is None else datetime.fromtimestamp(track.time, UTC),
        age=track.age,
        time_unit=rules.type.time_unit,
        status=status_of(state, rules),
        action=decision.action,
        next_inspection_in=decision.next_inspection_in,
        next_inspection_at=_due_date(track, rules, decision.next_inspection_in),
        replace_in=decision.replace_in,
        replace_at=_due_date(track, rules, decision.replace_in),
        remaining_life=life,
        reason=f"{instruction}: {grounds}." if grounds else f"{instruction}.",
        model_mismatch=bool(track.mismatch),
        timing=timing,
    )


def _timing(track: Track, rules: CompiledType, plan: Plan) -> Timing | None:
    kind = rules.type
    # A job may be delayed only where the policy chose it and nothing puts the forecast in doubt.
    trusted = plan.routine and not track.mismatch and not fault_count(track)
    return timing_of(
        plan.decision,
        plan.life if trusted else None,
        costs=kind.costs,
        lead_time=kind.lead_time,
        age=track.age,
        since_reading=track.age - track.read_at,
        rate=_present_rate(track, rules),
        max_added_risk=kind.work.max_added_risk,
        max_risk=kind.policy.risk_ceiling,
        routine=plan.routine,
    )


def _present_rate(track: Track, rules: CompiledType) -> float | None:
    """The rate of use, or None while the machine is stopped and its jobs have no dates."""
    return None if track.stopped else rate_of_use(track, rules)


def _instruction(track: Track, rules: CompiledType, decision: Decision, routine: bool) -> str:
    inspect, replace = decision.next_inspection_in, decision.replace_in
    if decision.action == "replace":
        if not replace:
            return "Replace now"
        lead_time, done = rules.type.lead_time, f"Replace {_by(track, rules, replace)}"
        if not lead_time:
            return done
        return f"{done}, ordering {_by(track, rules, max(replace - lead_time, 0.0))}"
    if decision.action == "repair":
        return f"Repair now, and inspect {_by(track, rules, inspect)}" if inspect else "Repair now"
    if decision.action == "none":
        return "No work is planned"
    if inspect and routine and rules.type.terms.costs.inspection == 0:
        return f"Keep running, with a reading due {_by(track, rules, inspect)}"
    return f"Inspect {_by(track, rules, inspect or 0.0)}"


def _by(track: Track, rules: CompiledType, ahead: float) -> str:
    """A deadline as a date, meter reading or age. Unlike "in 300 hours", it does not go stale."""
    if not ahead:
        return "now"
    if due := _due_date(track, rules, ahead):
        return f"by {date(due, rules.zone)} {due.astimezone(rules.zone):%Z}"
    if track.origin:
        return f"by meter reading {readable(track.origin + track.age + ahead)}"
    return f"by age {span(track.age + ahead, rules.type.time_unit)}"


def _summary(life: LifeDistribution, horizon: float | None) -> RemainingLife:
    mean, p05, p50, p95 = (
        None if value == math.inf else value
        for value in (life.mean(), life.quantile(0.05), life.quantile(0.5), life.quantile(0.95))
    )
    restricted = None if horizon is None else life.restricted_mean(horizon)
    return RemainingLife(mean=mean, p05=p05, p50=p50, p95=p95, restricted_mean=restricted)


def _due_date(track: Track, rules: CompiledType, ahead: float | None) -> datetime | None:
    rate = rate_of_use(track, rules)
    if ahead is None or track.time is None or rate is None or (track.stopped and ahead > 0):
        return None
    due = track.time + ahead / rate
    return datetime.fromtimestamp(round(due), UTC) if due < _LAST_DATE else None
