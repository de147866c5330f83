"""The Weibull distribution of a life, from new or from an age already survived."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from wearwatch.distributions.base import Floats, LifeDistribution

# Above this cumulative hazard, the mean is computed by an asymptotic series, which is accurate to
# 1e-9 there. The exact formula would soon overflow.
_ASYMPTOTIC_FROM = 500.0


@dataclass(frozen=True, slots=True)
class Weibull(LifeDistribution):
    """The remaining life at `age`: S(x) = exp((age/scale)^shape − ((age + x)/scale)^shape)."""

    scale: float
    shape: float
    age: float = 0.0

    def survival(self, ahead: Floats) -> Floats:
        hazard = self._cumulative_hazard()
        with np.errstate(over="ignore"):
            if hazard < 1:
                return np.exp(hazard - ((self.age + ahead) / self.scale) ** self.shape)
            # This form avoids subtracting two large powers, which would lose precision.
            return np.exp(-hazard * np.expm1(self.shape * np.log1p(ahead / self.age)))

    def quantile(self, probability: float) -> float:
        hazard, more = self._cumulative_hazard(), -math.log1p(-probability)
        if hazard < 1e-6 * more or hazard == 0:
            return self.scale * math.pow(hazard + more, 1 / self.shape) - self.age
        return self.age * math.expm1(math.log1p(more / hazard) / self.shape)

    def mean(self) -> float:
        hazard, power = self._cumulative_hazard(), 1 / self.shape
        if hazard < _ASYMPTOTIC_FROM:
            upper = float(scipy.special.gammaincc(power, hazard))
            return self.scale * math.gamma(1 + power) * upper * math.exp(hazard)
        series = 1 + (power - 1) / hazard * (1 + (power - 2) / hazard * (1 + (power - 3) / hazard))
        return self.age * power / hazard * series

    def _cumulative_hazard(self) -> float:
        return math.pow(self.age / self.scale, self.shape)
