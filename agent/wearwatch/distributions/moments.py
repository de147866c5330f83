"""Life distributions from a mean and a standard deviation, which an engineer can estimate."""

import math
from collections.abc import Callable
from typing import Literal

from scipy.optimize import brentq

from wearwatch.distributions.base import LifeDistribution
from wearwatch.distributions.gamma import Gamma
from wearwatch.distributions.lognormal import Lognormal
from wearwatch.distributions.truncated_normal import TruncatedNormal
from wearwatch.distributions.weibull import Weibull
from wearwatch.errors import InputError

Family = Literal["weibull", "gamma", "lognormal", "truncated-normal"]

_SPREADS = (1e-3, 100.0)


def check_spread(mean: float, sd: float) -> None:
    """Refuse a standard deviation so unlike the mean that one of them must be a mistake."""
    if not _SPREADS[0] <= sd / mean <= _SPREADS[1]:
        raise InputError(
            f"a standard deviation of {sd:g} does not go with a mean of {mean:g}: it must lie "
            "between {:g} and {:g} times the mean, in the same unit".format(*_SPREADS)
        )


def weibull_from_moments(mean: float, sd: float) -> Weibull:
    target = math.log1p((sd / mean) ** 2)

    def excess(log_shape: float) -> float:
        power = math.exp(-log_shape)
        return math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power) - target

    shape = math.exp(brentq(excess, -5, 16, xtol=1e-14))
    return Weibull(mean / math.gamma(1 + 1 / shape), shape)


def weibull_sd(life: Weibull) -> float:
    """The standard deviation of a new part's life."""
    log_ratio = math.lgamma(1 + 2 / life.shape) - 2 * math.lgamma(1 + 1 / life.shape)
    return life.mean() * math.sqrt(math.expm1(log_ratio))


FROM_MOMENTS: dict[Family, Callable[[float, float], LifeDistribution]] = {
    "weibull": weibull_from_moments,
    "gamma": Gamma.from_moments,
    "lognormal": Lognormal.from_moments,
    "truncated-normal": TruncatedNormal.from_moments,
}
