"""When to plan again, and which new plans are worth an event.

More urgent advice is published at once, and less urgent advice once it has lasted. Every
threshold is a share of the planned time or a probability, so none depends on the time unit or on
how often a sensor reports.
"""

import math

from wearwatch.messages import Advice
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.decisions.decision import URGENCY, Plan
from wearwatch.monitor.state.schema import AssetState
from wearwatch.policies.base import Decision
from wearwatch.tolerance import RELATIVE_TOLERANCE

# These shares of the horizon sit just under 1/8, 1/2 and 1/5, so that rounding in different time
# units cannot change the result for a reading exactly on a threshold.
_REPLAN_SHARE = (1 - RELATIVE_TOLERANCE) / 8
_FULFILLED_SHARE = (1 - RELATIVE_TOLERANCE) / 2
_MATERIAL_SHARE = (1 - RELATIVE_TOLERANCE) / 5
_PATIENCE_GROWTH = 4
# Published advice may exceed a new plan's risk by this probability or this share, if greater.
_EXTRA_RISK, _EXTRA_RISK_SHARE = 1e-3, 0.25
# Severity rises by 1 when a tenth of the life is lost. Changes below the least step are noise.
_SEVERITY_PER_LIFE, _LEAST_SEVERITY_STEP = 10, 0.2
_HORIZON_SHARE_OF_AGE = 0.1


def horizon_of(plan: Plan, state: AssetState, rules: CompiledType) -> float:
    """How far ahead the decision looks, in units of age."""
    decision = plan.decision
    least = rules.spacing or _HORIZON_SHARE_OF_AGE * state.track.age
    if decision.action == "replace":
        return max(decision.replace_in or 0.0, rules.type.lead_time, least)
    if decision.next_inspection_in:
        return decision.next_inspection_in
    soon = plan.life.quantile(0.05)
    return max(soon, least) if math.isfinite(soon) else least


def decision_age(state: AssetState, standing: Advice) -> float:
    """The age at which the standing decision was made. A stop or a start moves `standing.age`."""
    return standing.age if state.decided_at is None else state.decided_at


def is_material(
    state: AssetState, rules: CompiledType, standing: Advice, plan: Plan, horizon: float
) -> bool:
    """Whether the plan should replace the published advice. Also updates `calm_since`."""
    track, decision = state.track, plan.decision
    passed = track.age - standing.age
    exposed, fresh = _exposure(standing, passed, rules), _exposure(decision, 0.0, rules)
    if fresh < exposed < math.inf and plan.life.failure_by(exposed) > _tolerated_risk(plan, fresh):
        return True
    change = URGENCY[decision.action] - URGENCY[standing.action]
    if change < 0:
        return _calm_has_lasted(state, horizon)
    state.calm_since = None
    if change > 0:
        return True

    fulfilled = track.age - decision_age(state, standing) >= _FULFILLED_SHARE * state.horizon
    margin = _MATERIAL_SHARE * state.horizon
    if decision.action == "inspect":
        moved = passed + (decision.next_inspection_in or 0) - (standing.next_inspection_in or 0)
        return moved < -margin or (fulfilled and track.readings != state.advised_readings)
    if decision.action == "replace":
        lead_time = rules.type.lead_time
        before = max(standing.replace_in or 0, lead_time)
        now = max(decision.replace_in or 0, lead_time)
        moved = passed + now - before
        return moved < -margin or (moved > margin and fulfilled and now > lead_time)
    return False


def _exposure(advice: Advice | Decision, passed: float, rules: CompiledType) -> float:
    """How long the part must last if the advice is followed: until it can have been replaced."""
    if advice.action == "replace":
        return max((advice.replace_in or 0.0) - passed, rules.type.lead_time)
    if advice.next_inspection_in is None:
        return math.inf
    return max(advice.next_inspection_in - passed, 0.0) + rules.type.lead_time


def _tolerated_risk(plan: Plan, fresh_exposure: float) -> float:
    risk = plan.life.failure_by(fresh_exposure)
    return risk + max(_EXTRA_RISK, _EXTRA_RISK_SHARE * risk)


def _calm_has_lasted(state: AssetState, horizon: float) -> bool:
    track = state.track
    age, readings = state.calm_since = state.calm_since or (state.planned_age, track.readings - 1)
    if track.readings - readings < _patience(state) and (
        track.age - age < _FULFILLED_SHARE * horizon
    ):
        return False
    state.withdrawals += 1
    return True


def _patience(state: AssetState) -> float:
    """Readings needed to lower the urgency: one at first, and more after each withdrawal."""
    return math.pow(_PATIENCE_GROWTH, min(state.withdrawals, 30))


def note_published(state: AssetState, horizon: float) -> None:
    state.horizon, state.decided_at = horizon, None
    state.advised_readings, state.forecast_at = state.track.readings, state.track.age
    state.calm_since = None
    state.overdue = False
    state.severity_low, state.severity_high = math.inf, -math.inf


def set_replan_triggers(
    state: AssetState, rules: CompiledType, standing: Advice, plan: Plan, horizon: float
) -> None:
    track, severity = state.track, rules.severity(state.track.belief)
    state.planned_age, state.planned_readings = track.age, track.readings
    state.replan_readings = state.exposed_until = math.inf
    exposed = _exposure(standing, track.age - standing.age, rules)
    fresh = _exposure(plan.decision, 0.0, rules)
    actions, wait = {standing.action, plan.decision.action}, _REPLAN_SHARE * horizon
    # A severity outside two bounds triggers a plan. They widen with each plan until advice is
    # published, so that noise soon stops triggering plans.
    # The upper one stays below the severity at which the published advice becomes too risky.
    too_risky = severity + _severity_margin(rules, plan, exposed, fresh)
    state.severity_high = min(max(state.severity_high, severity + 1), too_risky)
    if rules.type.terms.costs.inspection > 0:
        # A paid inspection can change the best action without raising the severity.
        wait = min(wait, rules.spacing)
    elif actions == {"inspect"} and plan.routine:
        # With only routine readings due, replan less often: a rise in severity triggers it anyway.
        wait = _FULFILLED_SHARE * horizon
        if too_risky < math.inf:
            state.severity_high, state.exposed_until = too_risky, track.age + exposed
    elif actions == {"replace"} and max(exposed, fresh) <= rules.type.lead_time:
        # Advice to replace at once can only be withdrawn, and a fall in severity triggers that.
        stood = track.age - decision_age(state, standing)
        wait, state.severity_high = (1 - RELATIVE_TOLERANCE) * max(stood, rules.spacing), math.inf
    state.replan_age = track.age + wait
    if standing.action in ("repair", "replace"):
        state.severity_low = min(state.severity_low, severity - 1)
    else:
        state.severity_low = -math.inf

    if state.calm_since is not None:
        state.replan_readings = state.calm_since[1] + _patience(state)
    elif standing.action == "inspect":
        fulfilled_at = decision_age(state, standing) + _FULFILLED_SHARE * state.horizon
        if track.age < fulfilled_at:
            state.replan_age = min(state.replan_age, fulfilled_at)
        else:
            state.replan_readings = track.readings + 1


def plan_is_stale(state: AssetState, rules: CompiledType) -> bool:
    track = state.track
    if track.age >= state.replan_age or track.readings >= state.replan_readings:
        return True
    severity = rules.severity(track.belief)
    if state.severity_low < severity < state.severity_high:
        return False
    if not (severity >= state.severity_high and track.age < state.exposed_until < math.inf):
        return True
    # The less time the part still has to last, the more of its life it may lose.
    shrunk = (state.exposed_until - state.planned_age) / (state.exposed_until - track.age)
    return severity >= state.severity_high + _SEVERITY_PER_LIFE * math.log(max(shrunk, 1.0))


def _severity_margin(rules: CompiledType, plan: Plan, exposed: float, fresh: float) -> float:
    # Advice that is due already cannot be brought forward.
    if not rules.type.lead_time < exposed < math.inf or fresh == math.inf:
        return math.inf
    tolerated = _tolerated_risk(plan, fresh)
    safe_for = plan.life.quantile(tolerated) if tolerated < 1 else math.inf
    spare = math.log(max(safe_for / exposed, 1.0))
    return max(_SEVERITY_PER_LIFE * spare, _LEAST_SEVERITY_STEP)
