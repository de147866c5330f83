"""Wang's five ways to time a replacement.

Let x be the time until the replacement, P the chance of failing before it, U = ∫(1 − P) the
expected running time, t the age, and i the number of inspections so far. Criteria 1 to 4 are
minimised. Criteria 3 and 4 use the planned time x where 1 and 2 use U.

    1. [preventive + (failure − preventive)·P + i·inspection] / (t + U)
    2. [preventive + (failure − preventive)·P] / U
    3. as 1, over t + x
    4. as 2, over x
    5. the first x at which P reaches preventive / (preventive + failure)
"""

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.policies.base import Costs


def uptime(ahead: Floats, surviving: Floats) -> Floats:
    """The cumulative integral of survival along the last axis. `ahead` must start at 0."""
    areas = np.zeros_like(surviving)
    np.cumsum(
        (surviving[..., 1:] + surviving[..., :-1]) * (np.diff(ahead) / 2), -1, out=areas[..., 1:]
    )
    return areas


def score(
    criterion: int,
    costs: Costs,
    ahead: Floats,
    surviving: Floats,
    running: Floats,
    age: Floats | float,
    checks: Floats | float,
) -> Floats:
    """The criterion's value at each time in `ahead`. It is lowest at the best time to replace."""
    if criterion == 5:
        margin = surviving - costs.failure / (costs.preventive + costs.failure)
        return np.where(margin > 0, 2 - ahead / ahead[-1], -margin)
    cost = costs.failure - (costs.failure - costs.preventive) * surviving
    length = running if criterion <= 2 else ahead
    if criterion in (1, 3):
        cost, length = cost + checks * costs.inspection, length + age
    # Scale later times' costs down very slightly, so that they win ties whatever the rounding.
    tilt = 1 - 1e-9 * ahead / ahead[-1]
    return np.asarray(cost * tilt / np.maximum(length, 1e-12 * ahead[-1]))
