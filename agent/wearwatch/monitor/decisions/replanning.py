"""Decides when to run the policy again, and whether its new plan is worth an event.

More urgent advice is announced at once, and less urgent advice only once it has persisted. Every
threshold is a probability or a share of the time that the plan covers, so none depends on the time
unit or on how often a sensor reports.
"""

import math

from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.decisions.decision import URGENCY, Plan
from wearwatch.monitor.state.schema import Announcement, AssetState
from wearwatch.policies.base import Decision
from wearwatch.tolerance import RELATIVE_TOLERANCE

# Shares of the time that a plan covers. They sit just under 1/8, 1/2 and 1/5, so that rounding in
# different time units cannot change the result for a reading exactly on a threshold.
_REPLAN_SHARE = (1 - RELATIVE_TOLERANCE) / 8
_FULFILLED_SHARE = (1 - RELATIVE_TOLERANCE) / 2
_MATERIAL_SHARE = (1 - RELATIVE_TOLERANCE) / 5
_PATIENCE_GROWTH = 4
_SPACINGS_BETWEEN_REPEATS = 5 * (1 - RELATIVE_TOLERANCE)
# Announce a new plan if the old advice now has a higher risk of failure than the new one. The
# difference must exceed `_EXTRA_RISK`, and also `_EXTRA_RISK_SHARE` of the new plan's risk.
_EXTRA_RISK, _EXTRA_RISK_SHARE = 1e-3, 0.25
# A model's severity rises by 1 when the remaining life shrinks by a tenth. Changes smaller than
# `_LEAST_SEVERITY_STEP` are treated as noise.
_SEVERITY_PER_LIFE, _LEAST_SEVERITY_STEP = 10, 0.2
_HORIZON_SHARE_OF_AGE = 0.1


def horizon_of(plan: Plan, state: AssetState, rules: CompiledType) -> float:
    """How far ahead the decision looks, in units of age."""
    decision = plan.decision
    least = rules.spacing or _HORIZON_SHARE_OF_AGE * state.condition.clock.age
    if decision.action == "replace":
        return max(decision.replace_in or 0.0, rules.type.lead_time, least)
    if decision.next_inspection_in:
        return decision.next_inspection_in
    soon = plan.life.quantile(0.05)
    return max(soon, least) if math.isfinite(soon) else least


def is_material(state: AssetState, rules: CompiledType, plan: Plan, horizon: float) -> bool:
    """Whether the plan differs enough from the last one announced to need an event."""
    told, condition, decision = state.announced, state.condition, plan.decision
    passed = condition.clock.age - told.age
    exposed, fresh = _exposure(told, passed, rules), _exposure(decision, 0.0, rules)
    # Only a model's forecast can bring an inspection forward. One set by a limit or the baseline
    # keeps its date.
    is_forecast = rules.has_model and fresh < exposed < math.inf
    if is_forecast and plan.life.failure_by(exposed) > _tolerated_risk(plan, fresh):
        return True
    change = URGENCY[decision.action] - URGENCY[told.action or "none"]
    if change < 0:
        return _calm_has_lasted(state, horizon)
    told.calm_since = None
    if change > 0:
        return True

    fulfilled = passed >= _FULFILLED_SHARE * told.horizon
    margin = _MATERIAL_SHARE * told.horizon
    if decision.action == "inspect":
        is_frequent = plan.routine and max(horizon, told.horizon) < rules.spacing
        if is_frequent and rules.type.terms.costs.inspection == 0:
            # A permanent sensor does routine inspections by itself, so announce them only rarely.
            fulfilled = passed >= _SPACINGS_BETWEEN_REPEATS * rules.spacing
        moved = passed + (decision.next_inspection_in or 0) - (told.next_inspection_in or 0)
        inspected = (
            condition.readings != told.readings if plan.routine else condition.visited_at > told.age
        )
        return moved < -margin or (fulfilled and inspected)
    if decision.action == "replace":
        lead_time = rules.type.lead_time
        before = max(told.replace_in or 0, lead_time)
        now = max(decision.replace_in or 0, lead_time)
        moved = passed + now - before
        return moved < -margin or (moved > margin and fulfilled and now > lead_time)
    return False


def _exposure(advice: Announcement | Decision, passed: float, rules: CompiledType) -> float:
    """How long the part must survive if the advice is followed, which is until a replacement could
    be completed."""
    if advice.action == "replace":
        return max((advice.replace_in or 0.0) - passed, rules.type.lead_time)
    if advice.next_inspection_in is None:
        return math.inf
    return max(advice.next_inspection_in - passed, 0.0) + rules.type.lead_time


def _tolerated_risk(plan: Plan, fresh_exposure: float) -> float:
    risk = plan.life.failure_by(fresh_exposure)
    return risk + max(_EXTRA_RISK, _EXTRA_RISK_SHARE * risk)


def _calm_has_lasted(state: AssetState, horizon: float) -> bool:
    told, condition = state.announced, state.condition
    age, readings = told.calm_since = told.calm_since or (told.planned_age, condition.readings - 1)
    if condition.readings - readings < _patience(told) and (
        condition.clock.age - age < _FULFILLED_SHARE * horizon
    ):
        return False
    told.withdrawals += 1
    return True


def _patience(told: Announcement) -> float:
    """How many readings must agree before advice is made less urgent. It grows each time."""
    return math.pow(_PATIENCE_GROWTH, min(told.withdrawals, 30))


def _severity(state: AssetState, rules: CompiledType) -> float:
    return rules.severity(model.belief) if (model := state.condition.model) else 0.0


def set_triggers(state: AssetState, rules: CompiledType, plan: Plan, horizon: float) -> None:
    told, severity = state.announced, _severity(state, rules)
    told.planned_age = age = state.condition.clock.age
    told.planned_readings = state.condition.readings
    told.replan_readings = told.exposed_until = math.inf
    exposed, fresh = _exposure(told, age - told.age, rules), _exposure(plan.decision, 0.0, rules)
    actions, wait = {told.action, plan.decision.action}, _REPLAN_SHARE * horizon
    # Run the policy again when the model's wear score (its severity) leaves the range below. The
    # range widens with each run that raises no event, so noise soon stops causing runs. Its top
    # stays below the score at which the announced advice would be too risky.
    too_risky = severity + _severity_margin(rules, plan, exposed, fresh)
    told.severity_high = min(max(told.severity_high, severity + 1), too_risky)
    if actions == {"none"} and not rules.has_model:
        # With no model, the plan can change only when a limit, the baseline or a sensor fault
        # changes.
        wait = math.inf
    elif rules.type.terms.costs.inspection > 0:
        # If inspections cost money, the best action can change with no rise in severity.
        wait = min(wait, rules.spacing)
    elif actions == {"inspect"} and plan.routine:
        # Only routine readings are due, so plan less often. Further wear still forces a plan.
        wait = _FULFILLED_SHARE * horizon
        if too_risky < math.inf:
            told.severity_high, told.exposed_until = too_risky, age + exposed
    elif actions == {"replace"} and max(exposed, fresh) <= rules.type.lead_time:
        # "Replace now" cannot get more urgent, so only a fall in severity matters.
        wait = (1 - RELATIVE_TOLERANCE) * max(age - told.age, rules.spacing)
        told.severity_high = math.inf
    told.replan_age = age + wait
    if told.action in ("repair", "replace"):
        told.severity_low = min(told.severity_low, severity - 1)
    else:
        told.severity_low = -math.inf

    if told.calm_since is not None:
        told.replan_readings = told.calm_since[1] + _patience(told)
    elif told.action == "inspect":
        fulfilled_at = told.age + _FULFILLED_SHARE * told.horizon
        if age < fulfilled_at:
            told.replan_age = min(told.replan_age, fulfilled_at)
        elif plan.routine:
            told.replan_readings = told.planned_readings + 1.0


def plan_is_stale(state: AssetState, rules: CompiledType) -> bool:
    told, age = state.announced, state.condition.clock.age
    if age >= told.replan_age or state.condition.readings >= told.replan_readings:
        return True
    severity = _severity(state, rules)
    if told.severity_low < severity < told.severity_high:
        return age < told.planned_age
    if not (severity >= told.severity_high and age < told.exposed_until < math.inf):
        return True
    # The announced advice now has less time to run, so it carries less risk. The wear score may
    # therefore rise further before that advice becomes too risky.
    shrunk = (told.exposed_until - told.planned_age) / (told.exposed_until - age)
    return severity >= told.severity_high + _SEVERITY_PER_LIFE * math.log(max(shrunk, 1.0))


def _severity_margin(rules: CompiledType, plan: Plan, exposed: float, fresh: float) -> float:
    # If the work is due already, no further wear can bring it forward.
    if not rules.type.lead_time < exposed < math.inf or fresh == math.inf:
        return math.inf
    tolerated = _tolerated_risk(plan, fresh)
    safe_for = plan.life.quantile(tolerated) if tolerated < 1 else math.inf
    spare = math.log(max(safe_for / exposed, 1.0))
    return max(_SEVERITY_PER_LIFE * spare, _LEAST_SEVERITY_STEP)
