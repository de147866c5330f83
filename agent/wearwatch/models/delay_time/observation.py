"""The distribution of a defective part's readings, given its time to failure."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from wearwatch.distributions import Floats


class SignalDistribution(NamedTuple):
    """With a time x left, the readings' scale is `base + rise·exp(−decay·x)`. A "level" is the
    logarithm of a reading. Readings are Weibull, or log-Student if `tail` is set."""

    base: float
    rise: float
    decay: float
    shape: float
    tail: float | None = None

    def centre(self, remaining: Floats) -> Floats:
        return np.log(self.base + self.rise * np.exp(-self.decay * np.maximum(remaining, 0)))

    def log_density(self, levels: Floats, remaining: Floats) -> Floats:
        noise = self.shape * (levels - self.centre(remaining))
        if self.tail is None:
            return np.asarray(np.log(self.shape) + noise - np.exp(np.minimum(noise, 200.0)))
        half = (self.tail + 1) / 2
        peak = math.lgamma(half) - math.lgamma(half - 0.5) - math.log(self.tail * math.pi) / 2
        return np.asarray(np.log(self.shape) + peak - half * np.log1p(noise**2 / self.tail))

    def chance_below(self, levels: Floats, remaining: Floats) -> Floats:
        noise = self.shape * (levels - self.centre(remaining))
        if self.tail is None:
            return np.asarray(-np.expm1(-np.exp(np.minimum(noise, 200.0))))
        return np.asarray(stdtr(self.tail, noise))

    def highest_plausible_level(self) -> float:
        """The level that only one reading in a million exceeds, even at failure.

        For Student noise it is one in a thousand, as the heavy tail would otherwise allow anything.
        """
        noise = math.log(math.log(1e6)) if self.tail is None else float(stdtrit(self.tail, 0.999))
        return math.log(self.base + self.rise) + noise / self.shape

    def draw(self, remaining: Floats, rng: np.random.Generator) -> Floats:
        """Draw a reading (not its logarithm) for each remaining life."""
        if self.tail is None:
            noise = -rng.gumbel(size=remaining.shape)
        else:
            noise = rng.standard_t(self.tail, remaining.shape)
        return np.exp(self.centre(remaining) + np.clip(noise / self.shape, -30, 30))

    def pool(self, level: float, other: float, share: float) -> float:
        """Average two log readings, giving `other` the fraction `share` of the weight.

        For Weibull noise this keeps their average log likelihood exactly.
        """
        if self.tail is not None:
            return level + share * (other - level)
        if other > level:
            level, other, share = other, level, 1 - share
        kept = 1 - share + share * math.exp(self.shape * (other - level))
        return level + math.log(kept) / self.shape if kept > 0 else other
