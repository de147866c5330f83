"""The time until wear that follows a power law, at a random (Weibull) pace, reaches a level."""

import math
from dataclasses import dataclass

import numpy as np

from wearwatch.distributions import Floats, LifeDistribution
from wearwatch.distributions.base import integration_nodes

# Quadrature nodes for `mean`. They are in ln(E / largest E), with E as in `PowerLawPassage`.
_LOG_DRAWS, _LOG_WEIGHTS = (
    nodes.ravel() for nodes in integration_nodes(-np.array([60.0, 40, 25, 15, 9, 5, 3, 1.5, 0]))
)
_LARGEST_DRAW = 40.0


@dataclass(frozen=True, slots=True)
class PowerLawPassage(LifeDistribution):
    """The remaining life on the wear path (t/unit)^exponent, which was last read at `start`.

    The part fails when the path has risen by `margin · E^(−1/shape)`, where E is a standard
    exponential variable. So F(x) = exp(−(margin / rise(x))^shape). We condition on the part having
    survived for `waited` since the reading.
    """

    start: float
    unit: float
    exponent: float
    margin: float
    shape: float
    waited: float = 0.0

    def survival(self, ahead: Floats) -> Floats:
        return np.asarray(np.expm1(-self._draw(self.waited + ahead)) / math.expm1(-self._top()))

    def quantile(self, probability: float) -> float:
        draw = -math.log1p((1 - probability) * math.expm1(-self._top()))
        return max(0.0, float(self._time(np.array(draw))) - self.waited)

    def mean(self) -> float:
        tail = 1 / (self.shape * self.exponent)
        if tail >= 1:
            return math.inf
        top = min(self._top(), _LARGEST_DRAW)
        draws = top * np.exp(_LOG_DRAWS)
        body = np.sum((self._time(draws) - self.waited) * np.exp(-draws) * draws * _LOG_WEIGHTS)
        # Below the smallest of `draws`, the time is a power of the draw, so integrate exactly.
        least = top * math.exp(-60)
        rest = float(self._time(np.array(least))) * least / (1 - tail)
        return (float(body) + rest) / -math.expm1(-top)

    def _top(self) -> float:
        """The largest E (see the class docstring) with which the part survives for `waited`."""
        return float(self._draw(np.array(self.waited))) if self.waited else math.inf

    def _draw(self, since_reading: Floats) -> Floats:
        """The E (see the class docstring) that gives failure this long after the reading."""
        with np.errstate(divide="ignore", over="ignore"):
            if self.start:
                rise = self._level() * np.expm1(
                    self.exponent * np.log1p(since_reading / self.start)
                )
            else:
                rise = (since_reading / self.unit) ** self.exponent
            return np.asarray((self.margin / rise) ** self.shape)

    def _time(self, draw: Floats) -> Floats:
        with np.errstate(over="ignore"):
            rise = self.margin * draw ** (-1 / self.shape)
            if self.start:
                return self.start * np.expm1(np.log1p(rise / self._level()) / self.exponent)
            return self.unit * rise ** (1 / self.exponent)

    def _level(self) -> float:
        return math.pow(self.start / self.unit, self.exponent)
