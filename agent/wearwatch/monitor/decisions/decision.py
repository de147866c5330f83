"""One decision from the policy, the baseline, the limits and the sensor checks."""

import math
from typing import NamedTuple

from wearwatch.baseline import Level
from wearwatch.distributions import LifeDistribution
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.inputs.limits import ALARM, limit_level, worst_breach
from wearwatch.monitor.inputs.sensor_checks import is_beyond_range, is_blind
from wearwatch.monitor.state.schema import Track
from wearwatch.policies.base import Decision, DecisionContext

URGENCY = {"none": 0, "inspect": 1, "repair": 2, "replace": 3}

# At a warning limit the part is inspected within this share of a typical life.
_WARNING_SHARE = 0.02
_MEASURE_AGAIN = Decision("inspect", "", next_inspection_in=0.0)


class Plan(NamedTuple):
    decision: Decision
    life: LifeDistribution
    routine: bool = False
    """Whether the policy made the decision, with no limit, baseline or sensor fault overriding."""


class CheckResults(NamedTuple):
    """Results of the limit, baseline and mismatch checks. Any change triggers replanning."""

    limit_level: int = 0
    departures: int = 0
    baseline_level: int = 0
    mismatch: int = 0
    adaptations: int = 0


def findings_of(track: Track, rules: CompiledType) -> tuple[int, int, int, int, int]:
    """The fields of `CheckResults` as a plain tuple, which is faster to make on every reading."""
    limit = limit_level(track) if track.limits else 0
    if (baseline := track.baseline) is None:
        return limit, 0, 0, track.mismatch, track.adaptations
    # Beside a model, the end of learning changes no advice and so is not a finding.
    level = 0 if rules.has_model and baseline.level == Level.NORMAL else baseline.level
    return limit, baseline.departures, level, track.mismatch, track.adaptations


def shows_defect(track: Track, rules: CompiledType) -> bool:
    limit, _, baseline, _, _ = findings_of(track, rules)
    return limit > 0 or baseline >= Level.WARNING or rules.defective(track.belief)


def decide(track: Track, rules: CompiledType) -> Plan:
    """Take the most urgent decision of the policy and the checks, and add the checks' reasons."""
    life = rules.model.life(track.belief, track.age)
    blind = is_blind(track, rules)
    policy = _blind_decision(track, rules) if blind else _policy_decision(track, rules, life)
    checks, trend = condition_checks(track, rules)
    candidates = [policy, *checks] if rules.has_model or blind else checks
    if is_beyond_range(track):
        candidates.append(_MEASURE_AGAIN)
    chosen = _most_pressing(candidates, policy, rules)
    clauses = [chosen.reason, *(check.reason for check in checks if check is not chosen)]
    decision = chosen._replace(reason="; ".join(filter(None, clauses)))
    forecasts = [each.replace_in for each in candidates if each.replace_in is not None]
    if chosen.action == "inspect" and forecasts:
        decision = decision._replace(replace_in=max(min(forecasts), chosen.next_inspection_in or 0))
    return Plan(decision, trend or life, chosen is policy and not blind)


def _most_pressing(candidates: list[Decision], policy: Decision, rules: CompiledType) -> Decision:
    """The most urgent action, unless it is a distant replacement and an inspection is due first."""
    chosen = min(candidates, key=_rank)
    inspections = [each for each in candidates if each.action == "inspect"]
    if chosen.action != "replace" or not inspections:
        return chosen
    first = min(inspections, key=_rank)
    interval = first.next_inspection_in or 0.0
    if first is not policy:
        # One more inspection is not worth holding up an order that is nearly due.
        interval = 2 * max(interval, _WARNING_SHARE * rules.time_scale)
    return first if interval < (chosen.replace_in or 0.0) - rules.type.lead_time else chosen


def condition_checks(
    track: Track, rules: CompiledType
) -> tuple[list[Decision], LifeDistribution | None]:
    """The limits' and baseline's decisions, and (with no model) a life forecast from the trend."""
    checks, trend = [], None
    if level := limit_level(track):
        check, reason = worst_breach(track, rules)
        if level == ALARM:
            checks.append(Decision("replace", reason, replace_in=0.0))
        else:
            within = check.inspect_within or _WARNING_SHARE * (rules.time_scale or track.age)
            checks.append(Decision("inspect", reason, within))
    detector, baseline = rules.detector, track.baseline
    if detector and baseline and (baseline.level >= Level.WARNING or not rules.has_model):
        found = detector.assess(baseline, track.age)
        trend = None if rules.has_model else found.life
        checks.append(
            Decision(found.action, found.grounds, found.next_inspection_in, found.replace_in)
        )
    if not checks and not rules.has_model:
        grounds = "no signal has reached a limit" if track.readings else "there is no reading yet"
        checks.append(Decision("none", grounds))
    return checks, trend


def _rank(decision: Decision) -> tuple[int, float]:
    due = decision.replace_in if decision.action == "replace" else decision.next_inspection_in
    return -URGENCY[decision.action], math.inf if due is None else due


def _policy_decision(track: Track, rules: CompiledType, life: LifeDistribution) -> Decision:
    since = track.age - track.read_at
    context = DecisionContext(track.belief, track.age, life, track.inspections, since)
    return rules.type.planner.decide(context)


def _blind_decision(track: Track, rules: CompiledType) -> Decision:
    """Keep a repair or replacement due from the last usable reading; else ask for a new one."""
    life = rules.model.life(track.belief, track.read_at)
    trusted = rules.type.planner.decide(
        DecisionContext(track.belief, track.read_at, life, track.inspections)
    )
    if trusted.action not in ("repair", "replace"):
        return _MEASURE_AGAIN
    reason = "the last reading that could be believed called for it"
    return shifted(trusted, track.age - track.read_at, reason)


def shifted(decision: Decision, passed: float, reason: str) -> Decision:
    """The decision as seen `passed` later. Its reason is replaced and its cost curve dropped."""
    inspect, replace = (
        None if due is None else max(0.0, due - passed)
        for due in (decision.next_inspection_in, decision.replace_in)
    )
    return Decision(decision.action, reason, inspect, replace)
