"""The readings since a defect began, summarised in a fixed number of floats.

Readings that are close together are averaged into a pool, which counts as one inspection. The
newest pool has full weight. An earlier pool has less weight if the next followed within the
correlation time. When all slots are full, we merge the two neighbouring pools whose gap is smallest
relative to how long ago they were read.
"""

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.models.delay_time.observation import SignalDistribution

# Groups of averaged readings, in one flat tuple. The newest has (start age, count, mean age, log
# reading), and each older one has (weight, age, log reading).
Pools = tuple[float, ...]

_SLOTS = 14
_DISCOUNTED_WEIGHT = 0.02


def first(age: float, level: float) -> Pools:
    return (age, 1.0, age, level) + (0.0,) * (3 * _SLOTS)


def newest_level(pools: Pools) -> float:
    return pools[3]


def add(
    pools: Pools,
    age: float,
    level: float,
    law: SignalDistribution,
    pooling: float,
    correlation: float,
) -> Pools:
    opened, count, mean_age, pooled = pools[:4]
    passed = abs(age - opened)
    if passed < pooling:
        share = 1 / (count + 1)
        mean_age += share * (age - mean_age)
        return (opened, count + 1, mean_age, law.pool(pooled, level, share), *pools[4:])
    slots = [min(1.0, passed / correlation), mean_age, pooled, *pools[4:]]
    if slots[-3]:
        _merge_two(slots, age, law, correlation)
    return (age, 1.0, age, level, *slots[: 3 * _SLOTS])


def _merge_two(slots: list[float], now: float, law: SignalDistribution, correlation: float) -> None:
    def loss(at: int) -> float:
        newer, older = slots[at + 1], slots[at + 4]
        closeness = abs(newer - older) / (abs(now - older) + correlation)
        # Round, so that ties between evenly spaced pools break the same way in every time unit.
        return round(closeness**2 / (1 / slots[at] + 1 / slots[at + 3]), 9)

    at = min(range(0, 3 * _SLOTS, 3), key=loss)
    weight, age, level, other_weight, other_age, other_level = slots[at : at + 6]
    total = weight + other_weight
    share = other_weight / total
    slots[at : at + 6] = total, age + share * (other_age - age), law.pool(level, other_level, share)


def discounted(pools: Pools) -> Pools:
    """Give little weight to every group of readings but the newest."""
    slots = list(pools[4:])
    slots[::3] = [min(weight, _DISCOUNTED_WEIGHT) for weight in slots[::3]]
    return (*pools[:4], *slots)


def table(pools: Pools) -> Floats:
    """Rows of (weight, age, level), newest first. Unused rows weigh nothing."""
    return np.array((1.0, *pools[2:])).reshape(-1, 3)


def evidence(pools: Pools, law: SignalDistribution, failure_ages: Floats) -> Floats:
    rows = table(pools)
    weights, ages, levels = rows[rows[:, 0] > 0].T
    return np.asarray(weights @ law.log_density(levels[:, None], failure_ages - ages[:, None]))
