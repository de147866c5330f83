"""Combines the detectors' findings into one decision. The most urgent finding wins."""

import math
from typing import NamedTuple

from wearwatch.distributions import LifeDistribution
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition.schema import ALARM, Condition
from wearwatch.monitor.condition.sensor_checks import is_beyond_range, is_blind
from wearwatch.monitor.detectors import DETECTORS, Finding
from wearwatch.monitor.detectors.limits import WARNING_SHARE
from wearwatch.monitor.detectors.model import MEASURE_AGAIN
from wearwatch.policies.base import Decision

URGENCY = {"none": 0, "inspect": 1, "repair": 2, "replace": 3}


class Plan(NamedTuple):
    decision: Decision
    life: LifeDistribution
    routine: bool = False
    """Whether the policy chose this, and no limit, baseline or sensor fault overrode it."""
    overdue_by: float = 0.0
    alarm_level: int = 0


def decide(condition: Condition, rules: CompiledType) -> Plan:
    findings = [found for each in DETECTORS if (found := each.assess(condition, rules))]
    life = next((found.life for found in findings if found.life is not None), None)
    if is_beyond_range(condition) or (condition.model is None and is_blind(condition, rules)):
        findings.append(Finding(MEASURE_AGAIN))
    if not findings:
        grounds = (
            "no signal has reached a limit" if condition.readings else "there is no reading yet"
        )
        findings.append(Finding(Decision("none", grounds)))
    chosen = _most_pressing(findings, rules)

    # Add the reasons of the other findings that ask for work. If there is a model, skip the first
    # finding, which is normally the model's.
    beside_model = findings[1:] if rules.has_model else findings
    others = [found for found in beside_model if found is not chosen]
    reasons = [found.decision.reason for found in others if found.decision.action != "none"]
    decision = chosen.decision._replace(
        reason="; ".join(filter(None, [chosen.decision.reason, *reasons]))
    )
    forecasts = [f.decision.replace_in for f in findings if f.decision.replace_in is not None]
    if decision.action == "inspect" and forecasts:
        soonest = max(min(forecasts), decision.next_inspection_in or 0)
        decision = decision._replace(replace_in=soonest)
    level = max(each.level(condition, rules) for each in DETECTORS)
    if decision.action in ("repair", "replace"):
        level = ALARM
    if life is None:
        life = rules.model.life((), condition.clock.age)
    return Plan(decision, life, chosen.routine, chosen.overdue_by, level)


def _most_pressing(findings: list[Finding], rules: CompiledType) -> Finding:
    """The most urgent action, unless it is a distant replacement and an inspection is due first."""
    chosen = min(findings, key=_rank)
    inspections = [each for each in findings if each.decision.action == "inspect"]
    if chosen.decision.action != "replace" or not inspections:
        return chosen
    first = min(inspections, key=_rank)
    interval = first.decision.next_inspection_in or 0.0
    if not (rules.has_model and first is findings[0]):
        # If the replacement must be ordered soon, do not put it off for one more inspection.
        interval = 2 * max(interval, WARNING_SHARE * rules.time_scale)
    is_distant = interval < (chosen.decision.replace_in or 0.0) - rules.type.lead_time
    return first if is_distant else chosen


def _rank(finding: Finding) -> tuple[int, float]:
    decision = finding.decision
    due = decision.replace_in if decision.action == "replace" else decision.next_inspection_in
    return -URGENCY[decision.action], math.inf if due is None else due - finding.overdue_by
