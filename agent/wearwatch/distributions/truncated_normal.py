"""The normal distribution of a life, truncated at zero."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import erfcx, log_ndtr, ndtri_exp

from wearwatch.distributions.base import Floats, LifeDistribution
from wearwatch.errors import InputError

# The largest sd/mean allowed. A truncated normal's ratio approaches 1 but never reaches it.
_WIDEST = 0.99


@dataclass(frozen=True, slots=True)
class TruncatedNormal(LifeDistribution):
    """A normal truncated at 0. `centre` and `spread` are its mean and sd before truncation."""

    centre: float
    spread: float

    @classmethod
    def from_moments(cls, mean: float, sd: float) -> Self:
        """The distribution that has this mean and standard deviation after truncation."""
        if sd > _WIDEST * mean:
            raise InputError(
                f"a truncated normal with mean {mean:g} cannot have a standard deviation of "
                f"{sd:g}: {_WIDEST:.0%} of the mean is the most; use weibull, gamma or lognormal"
            )

        def excess(score: float) -> float:
            ratio = _inverse_mills_ratio(score)
            return math.sqrt(1 - ratio * (score + ratio)) / (score + ratio) - sd / mean

        score = brentq(excess, -20, 2 * mean / sd, xtol=1e-13)
        spread = mean / (score + _inverse_mills_ratio(score))
        return cls(score * spread, spread)

    def survival(self, ahead: Floats) -> Floats:
        kept = log_ndtr(self.centre / self.spread)
        return np.asarray(np.exp(log_ndtr((self.centre - ahead) / self.spread) - kept))

    def quantile(self, probability: float) -> float:
        level = log_ndtr(self.centre / self.spread) + math.log1p(-probability)
        return max(self.centre - self.spread * float(ndtri_exp(level)), 0.0)

    def mean(self) -> float:
        return self.centre + self.spread * _inverse_mills_ratio(self.centre / self.spread)


def _inverse_mills_ratio(score: float) -> float:
    """The normal density over its CDF: how far truncation raises the mean, in units of `spread`."""
    return math.sqrt(2 / math.pi) / float(erfcx(-score / math.sqrt(2)))
