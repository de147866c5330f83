"""The cost of moving a job: the penalty function of Wildeman, Dekker and Smit (1997).

docs/guides/shutdowns.md gives the formulas.
"""

from itertools import accumulate, pairwise

import numpy as np

from wearwatch.distributions import LifeDistribution
from wearwatch.messages.timing import Timing, Work
from wearwatch.policies.base import Costs, Decision

# How far a job may move, as a share of the inspection interval or of the part's life. An inspection
# over half an interval early would not count, and one that is a tenth late is overdue.
_MAX_ADVANCE, _MAX_DELAY = {"inspect": 0.5, "repair": 0.0, "replace": 0.7}, 0.1
_EARLY_SHARES = (1.0, 0.55, 0.3, 0.12)
_LATE_SHARES = tuple(1.5**power for power in range(-11, 1))

Curve = list[tuple[float, float]]


def timing_of(
    decision: Decision,
    life: LifeDistribution | None,
    *,
    costs: Costs | None,
    lead_time: float,
    age: float,
    since_reading: float = 0.0,
    routine: bool = True,
    rate: float | None = None,
    max_added_risk: float = 0.0,
    max_risk: float = 1.0,
) -> Timing | None:
    """The next job and the cost of moving it, or None if no job needs a person.

    Without `life`, the job is never delayed.
    A `routine` inspection that costs nothing is an automatic reading, so it is not a job.
    `rate` is the age gained in a second. A delay adds at most `max_added_risk` to the chance of
    failure, and never takes that chance above `max_risk`.
    """
    job = _next_job(decision, lead_time, routine and costs is not None and not costs.inspection)
    if job is None:
        return None
    work, due = job
    soonest = _soonest(work, lead_time)
    period = due + (age if work == "replace" else since_reading)
    advance = min(due - soonest, (_MAX_ADVANCE[work] if costs else _MAX_DELAY) * period)
    early = [due - share * advance for share in _EARLY_SHARES] if advance > 0 else []

    if costs is None:
        curve = [(time, 0.0) for time in (*early[:1], due)]
    elif life is None or work != decision.action or not early:
        # Offer only earlier times. A delay is allowed only for the advised job, when it is not yet
        # urgent and a model can price the risk.
        curve = [(time, _waste(work, costs, (due - time) / period)) for time in early]
        curve.append((due, 0.0))
    else:
        late = [due + share * _MAX_DELAY * period for share in _LATE_SHARES]
        # If an inspection finds wear, the part must still survive the lead time of its replacement.
        times = np.array([*early, due, *late]) + (lead_time if work == "inspect" else 0.0)
        survival: list[float] = life.survival(times).tolist()
        least = max(survival[len(early)] - max_added_risk, 1 - max_risk)
        after_delays = survival[len(early) + 1 :] if max_added_risk > 0 else []
        safe = sum(chance >= least for chance in after_delays)
        points = list(zip([*early, due, *late], survival, strict=True))
        if work == "inspect":
            curve = _inspection_curve(points, costs, period)
        else:
            curve = _replacement_curve(points, costs, age)
        curve = _shortened(curve, safe)
    return _timing(work, due, curve, rate)


def _soonest(work: Work, lead_time: float) -> float:
    """The earliest time at which a job can be done. Only a replacement waits for the lead time."""
    return lead_time if work == "replace" else 0.0


def _timing(work: Work, due: float, curve: Curve, rate: float | None) -> Timing:
    return Timing(
        work=work,
        advised_in=due,
        ahead=tuple(time for time, _ in curve),
        extra_cost=tuple(cost for _, cost in curve),
        # Round the rate, because its last digits depend on the order in which readings arrived.
        seconds_per_unit=float(f"{1 / rate:.9g}") if rate else None,
    )


def _next_job(decision: Decision, lead_time: float, automatic: bool) -> tuple[Work, float] | None:
    inspect, replace = decision.next_inspection_in, decision.replace_in
    if decision.action == "repair":
        return "repair", 0.0
    if decision.action == "inspect" and not (automatic and inspect):
        return "inspect", inspect or 0.0
    if decision.action == "none" or replace is None:
        return None
    return "replace", max(replace, lead_time)


def _waste(work: Work, costs: Costs, share: float) -> float:
    """The cost of doing the job early. `share` is the unused fraction of the life or of the
    interval."""
    return costs.preventive * share if work == "replace" else costs.inspection * share**2


def _inspection_curve(survival: Curve, costs: Costs, interval: float) -> Curve:
    """The cost of moving an inspection: quadratic in the move, or the added risk's cost if more."""
    due, surviving = survival[len(_EARLY_SHARES)]
    excess = max(costs.failure - costs.preventive, 0.0)
    curve = []
    for time, chance in survival:
        share = (time - due) / interval
        risk = excess * (surviving - chance) - costs.inspection * share if time > due else 0.0
        curve.append((time, max(_waste("inspect", costs, share), risk)))
    return curve


def _replacement_curve(survival: Curve, costs: Costs, age: float) -> Curve:
    """The cost of moving a replacement: the added failure cost, less the value of the added life.

    Life is valued at the part's average cost rate or at its marginal cost rate at the advised time,
    whichever makes the move cost more. The two are equal at the optimum of age replacement.
    """
    best = len(_EARLY_SHARES)
    excess = max(costs.failure - costs.preventive, 0.0)
    (due, surviving), (after, next_surviving) = survival[best : best + 2]
    areas = (
        (b - a) * (left + right) / 2 for (a, left), (b, right) in pairwise([(0, 1), *survival])
    )
    running = list(accumulate(areas))
    average = (costs.preventive + excess * (1 - surviving)) / (age + running[best])
    marginal = excess * (surviving - next_surviving) / ((after - due) * max(surviving, 1e-9))
    curve = []
    for (time, chance), run in zip(survival, running, strict=True):
        gain = min(average * (run - running[best]), marginal * (run - running[best]))
        curve.append((time, excess * (surviving - chance) - gain))
    return curve


def _shortened(curve: Curve, safe: int) -> Curve:
    """Keep at most two of the curve's delayed times, chosen from the first `safe` ones. Make the
    cost rise with the distance from the advised time."""
    best = len(_EARLY_SHARES)
    early = curve[best::-1]
    late = [curve[best + index] for index in (0, safe - 2, safe) if index >= 0]
    rising = [
        zip((time for time, _ in side), accumulate((cost for _, cost in side), max), strict=True)
        for side in (early, late)
    ]
    return sorted({*rising[0], *rising[1]})
