"""A life given by its survival curve on a grid."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from wearwatch.distributions.base import Floats, LifeDistribution


@dataclass(frozen=True, slots=True)
class TabulatedLife(LifeDistribution):
    """A `LifeDistribution` given by points on its survival curve, joined by straight lines.

    A part that survives the last point never fails, so end the curve at 0 for a finite life.
    """

    times: Floats
    """Times from now, in increasing order, starting at 0."""
    surviving: Floats
    """The chance of lasting beyond each of those times."""

    @classmethod
    def from_masses(cls, edges: Floats, masses: Floats) -> Self:
        """Make the distribution from a histogram of the life.

        Args:
            edges: The edges of the bins, in increasing order, starting at 0.
            masses: The weight of each bin. The weights need not add up to 1.
        """
        tail = np.zeros(len(edges))
        masses[::-1].cumsum(out=tail[-2::-1])
        return cls(edges, tail / tail[0])

    @staticmethod
    def over() -> "TabulatedLife":
        """The distribution of a part with no life left."""
        return TabulatedLife(np.zeros(1), np.zeros(1))

    def mixed_with(self, other: "TabulatedLife", weight: float) -> "TabulatedLife":
        """Return a mixture of this distribution and another.

        Args:
            other: The other distribution.
            weight: The probability that the life follows `other`.
        """
        times = np.sort(np.concatenate((self.times, other.times[1:])))
        surviving = (1 - weight) * self.survival(times) + weight * other.survival(times)
        return TabulatedLife(times, surviving)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw lives at random.

        Args:
            count: How many lives to draw.
            rng: The generator of random numbers.
        """
        return np.interp(-rng.uniform(size=count), -self.surviving, self.times)

    def survival(self, ahead: Floats) -> Floats:
        return np.interp(ahead, self.times, self.surviving)

    def quantile(self, probability: float) -> float:
        level = 1 - probability
        after = len(self.times) - int(self.surviving[::-1].searchsorted(level, side="right"))
        if after == 0:
            return 0.0
        if after == len(self.times):
            return math.inf
        high, low = self.surviving[after - 1 : after + 1].tolist()
        start, end = self.times[after - 1 : after + 1].tolist()
        return float(start + (end - start) * (high - level) / (high - low))

    def mean(self) -> float:
        if self.surviving[-1] > 0:
            return math.inf
        return float(np.trapezoid(self.surviving, self.times))

    def restricted_mean(self, horizon: float) -> float:
        times = np.append(self.times[self.times < horizon], horizon)
        return float(np.trapezoid(self.survival(times), times))
