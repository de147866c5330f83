"""The gamma distribution of a life."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaincc, gammaincinv

from wearwatch.distributions.base import Floats, LifeDistribution


@dataclass(frozen=True, slots=True)
class Gamma(LifeDistribution):
    """The density is proportional to x^(shape − 1)·exp(−x/scale)."""

    scale: float
    shape: float

    @classmethod
    def from_moments(cls, mean: float, sd: float) -> Self:
        return cls(sd * (sd / mean), (mean / sd) ** 2)

    def survival(self, ahead: Floats) -> Floats:
        return np.asarray(gammaincc(self.shape, ahead / self.scale))

    def quantile(self, probability: float) -> float:
        share = float(gammaincinv(self.shape, probability))
        # A small shape gives quantiles so tiny that dividing by them would overflow. Return 0.
        return self.scale * share if share > 1e-100 else 0.0

    def mean(self) -> float:
        return self.scale * self.shape
