"""A unit's readings, reduced to a few sums from which any wear curve's likelihood follows.

The curve with rate c needs Σw·e, Σw·e² and Σw·x·e, where e = exp(−c · time since the reading).
These sums are kept at about a dozen rates. At any rate c in between, exp(−c·s) is very nearly a
fixed combination of the kept exponentials. The sums at c are then the same combination of the kept
sums.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wearwatch.distributions import Floats

_RATE_STEP = 1.55
_MOST_RATES = 20


class Sums(NamedTuple):
    rates: Floats
    """The decay rates at which the sums are kept, increasing from 0."""
    last: Floats
    """The age at the last reading, up to which the sums have decayed; shape (units,)."""
    weight: Floats
    """The sum of the readings' weights, decayed at each rate; shape (units, rates, signals)."""
    value: Floats
    """Like `weight`, but with each term multiplied by the reading's value."""

    def of(self, units: np.ndarray | slice) -> "Sums":
        return Sums(self.rates, self.last[units], self.weight[units], self.value[units])


def kept_rates(longest_life: float, fastest_rate: float) -> Floats:
    """The decay rates at which to keep sums, for curves up to this rate and this life."""
    reach = math.log1p(max(2 * fastest_rate * longest_life, 20))
    count = min(math.ceil(reach / math.log(_RATE_STEP)) + 1, _MOST_RATES)
    return np.expm1(np.linspace(0, reach, count)) / longest_life


def blend(kept: Floats, rates: Floats, factors: Floats | float = 1.0) -> Floats:
    """Weights that approximate an exponential decay at each of `rates` by those at `kept` rates.

    We minimise the squared error of Σ w·exp(−kept·s) against factor·exp(−rate·s) over times s. This
    is a Cauchy system, which rational interpolation solves. The weights lie along a new first axis.
    """
    nodes, poles, scale = _interpolation(kept.tobytes())
    wanted = rates.ravel() / kept.item(1)
    gaps = wanted - nodes
    gaps += 1e-30  # for a rate that is one of those kept
    common = gaps.prod(axis=0) / (wanted + poles).prod(axis=0)
    weights: Floats = scale * (common.reshape(rates.shape) * factors).ravel() / gaps
    return weights.reshape(-1, *rates.shape)


@lru_cache(maxsize=64)
def _interpolation(kept: bytes) -> tuple[Floats, Floats, Floats]:
    rates = np.frombuffer(kept)
    nodes = rates[:, None] / rates[1]
    poles = nodes + 2 / (nodes[2] - 2)
    apart = nodes - nodes.T + np.eye(len(nodes))
    return nodes, poles, np.prod((nodes + poles.T) / apart, axis=1, keepdims=True)


def summed(rates: Floats, ages: Floats, weight: Floats, values: Floats) -> tuple[Floats, Floats]:
    """`Sums.weight` and `Sums.value` for one unit, discounted to the last of the ages."""
    fading = np.exp(rates[:, None] * (ages - ages[-1]))
    return fading @ weight, fading @ (weight * values)


def wear_share(ages: Floats, life: Floats | float, rate: Floats | float) -> Floats:
    """The wear curve, (exp(c·t) − 1) / (exp(c·T) − 1): 0 when new and 1 at failure."""
    return np.asarray(
        np.exp(rate * (ages - life)) * np.expm1(-rate * ages) / np.expm1(-rate * life)
    )
