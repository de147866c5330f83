"""Advice for a part that was already in use, at an unknown age, when its readings began.

The chance that a running part has a given age is proportional to the share of parts that reach that
age. The forecast is averaged over these ages. That can bring an inspection forward, but a guessed
age never orders work.
"""

import math

import numpy as np

from wearwatch.distributions import LifeDistribution, TabulatedLife
from wearwatch.models.base import ModelState, Values
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.detectors.base import Finding
from wearwatch.policies.base import Decision, DecisionContext

# The ages that the part may have had at its first reading, as fractions of an old age. That old age
# is the `_OLD` quantile of a new part's life.
_HEAD_STARTS, _OLD = np.linspace(0, 1, 7)[1:], 0.95
_TIMES = np.append(0.0, np.geomspace(1e-4, 1, 200))
# If the part may be old enough to replace, inspect it before its risk of failure exceeds this.
_RISK = 0.01


def matters(rules: CompiledType, belief: ModelState) -> bool:
    """Whether the unknown age matters. It does not once a defect or wear has been seen."""
    seen = rules.model.shows_wear or rules.defective(belief)
    return not (seen or rules.type.repairable) and math.isfinite(rules.typical_life)


def finding(rules: CompiledType, context: DecisionContext, values: Values) -> Finding:
    """The decision that allows for the unknown age. `context` assumes that the part was new when
    first read."""
    life, decide = _life(rules, context, values), rules.type.planner.decide
    if_new, cautious = decide(context), decide(context._replace(life=life))
    wait = cautious.next_inspection_in if cautious.action == "inspect" else None
    if wait is None and cautious.action != "none":
        wait = max((cautious.replace_in or 0.0) - rules.type.lead_time, life.quantile(_RISK))
    due = if_new.next_inspection_in if if_new.action == "inspect" else if_new.replace_in
    if wait is None or if_new.action == "repair" or (due is not None and due <= wait):
        return Finding(if_new, life, routine=True)
    if if_new.action == "replace" and (due or 0.0) - rules.type.lead_time <= wait:
        return Finding(if_new, life, routine=True)
    reason = cautious.reason if cautious.action == "inspect" else "it may be old enough to replace"
    return Finding(Decision("inspect", reason, wait, curve=cautious.curve), life, routine=True)


def _life(rules: CompiledType, context: DecisionContext, values: Values) -> LifeDistribution:
    model, lives = rules.model, [context.life]
    new = model.life(model.initial_state(), 0.0)
    if not math.isfinite(old := new.quantile(_OLD)):
        return context.life
    ages = context.age + old * _HEAD_STARTS
    for age in ages.tolist():
        belief = model.initial_state()
        if not all(map(math.isnan, values)):
            belief = model.update(belief, age - context.since_reading, values)
        lives.append(model.life(belief, age))
    weights = new.survival(np.append(context.age, ages))
    # The trapezoid rule gives the youngest age half weight. Keep that weight above zero.
    weights[0] = max(weights[0] / 2, 1e-12)
    times = _TIMES * min(context.life.quantile(1 - 1e-6), 100 * old)
    surviving = weights @ [each.survival(times) for each in lives] / weights.sum()
    return TabulatedLife(times, np.append(surviving[:-1], 0.0))
