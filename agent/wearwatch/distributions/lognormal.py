"""The lognormal distribution of a life, from new or from an age already survived."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from wearwatch.distributions.base import Floats, LifeDistribution


@dataclass(frozen=True, slots=True)
class Lognormal(LifeDistribution):
    """The remaining life at `age`, where ln(total life) is normal about ln(`scale`)."""

    scale: float
    """The median life of a new part."""
    shape: float
    """The standard deviation of ln(life)."""
    age: float = 0.0

    @classmethod
    def from_moments(cls, mean: float, sd: float) -> Self:
        variance = math.log1p((sd / mean) ** 2)
        return cls(mean * math.exp(-variance / 2), math.sqrt(variance))

    def log_survival(self, ahead: Floats) -> Floats:
        return np.asarray(
            scipy.special.log_ndtr(-self._score(self.age + ahead)) - self._log_survived()
        )

    def survival(self, ahead: Floats) -> Floats:
        return np.exp(self.log_survival(ahead))

    def quantile(self, probability: float) -> float:
        score = -scipy.special.ndtri_exp(self._log_survived() + math.log1p(-probability))
        return max(self.scale * math.exp(self.shape * score) - self.age, 0.0)

    def mean(self) -> float:
        tail = scipy.special.log_ndtr(self.shape - self._score(self.age)) - self._log_survived()
        return self.scale * math.exp(self.shape**2 / 2 + tail) - self.age

    def _score(self, age: Floats | float) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(age / self.scale) / self.shape)

    def _log_survived(self) -> float:
        return float(scipy.special.log_ndtr(-self._score(self.age)))
