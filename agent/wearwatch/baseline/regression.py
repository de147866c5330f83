"""Predicts each signal from the context (speed, load and the like) by recursive least squares.

The terms are a constant and each context signal with its square. The signals share one covariance
matrix, which keeps the state small. A high leverage shows that a reading's context is new.
"""

import math
from array import array
from collections.abc import Sequence
from operator import mul

import msgspec
import numpy as np

from wearwatch.distributions import Floats

# Prior variances of the coefficients, in units of the noise variance: wide, so the data decide.
_CONSTANT_PRIOR, _SLOPE_PRIOR, _CURVATURE_PRIOR = 1e8, 1e6, 1e5
# Operating conditions count as new while their leverage is above this many times the average.
_NEW_LEVERAGE = 10.0
# A standardised context value is compressed logarithmically beyond this, to limit extrapolation.
_LINEAR_RANGE = 4.0
# The known range of a context signal is this many standard deviations about its mean.
_KNOWN_DEVIATIONS = 2.0


class ContextRegression(msgspec.Struct, array_like=True, gc=False):
    context: list[float]
    """The latest value of each context signal; NaN until one is seen."""
    centres: list[float]
    scales: list[float]
    outside: list[float]
    """For each context signal, its last value's distance from `centres` if extreme; otherwise 0."""
    matrix: bytes
    """A row of coefficients for each signal, then the covariance matrix."""
    count: int = 0
    known_count: int = 0
    """`count` readings have been learned from, `known_count` of them at familiar conditions."""
    means: list[float] = []
    variances: list[float] = []
    """The mean and variance of each context signal, over the readings in `known_count`."""
    familiar: list[float] = []
    """The latest speed, load and so on at which the regression had enough data to be trusted."""

    @classmethod
    def initial(cls, signals: int, contexts: int) -> "ContextRegression":
        matrix = np.vstack([np.zeros((signals, 1 + 2 * contexts)), np.diag(_prior(contexts))])
        unknown, zeros = [math.nan] * contexts, [0.0] * contexts
        regression = cls(unknown, unknown.copy(), zeros, zeros.copy(), matrix.tobytes())
        regression.means, regression.variances = unknown.copy(), zeros.copy()
        return regression

    def predict(self, context: Sequence[float] = ()) -> tuple[list[float], float]:
        """Return a list of the predictions followed by the gain vector, and also the leverage.

        They are for the latest context, unless another is given. The leverage is the variance of a
        prediction divided by the variance of the noise.
        """
        if not self.context:
            products = array("d", self.matrix).tolist()
            return products, products[-1]
        terms = [1.0]
        for value, centre, scale in zip(
            context or self.context, self.centres, self.scales, strict=True
        ):
            term = (value - centre) / scale if scale and not math.isnan(value) else 0.0
            if not -_LINEAR_RANGE <= term <= _LINEAR_RANGE:
                term = math.copysign(
                    _LINEAR_RANGE + math.log(min(abs(term) / _LINEAR_RANGE, 1e6)), term
                )
            terms += term, term * term
        products = self._rows().dot(terms).tolist()
        return products, abs(sum(map(mul, terms, products[-len(terms) :])))

    @property
    def readings_needed(self) -> int:
        """The number of readings below which a signal's coefficients mostly fit its noise."""
        return 2 * (1 + 2 * len(self.context))

    def is_new(self, leverage: float) -> bool:
        """Whether too little has been seen near this context to judge a reading."""
        terms = 1 + 2 * len(self.context)
        return terms > 1 and bool(leverage > 1.0 or leverage * self.count > _NEW_LEVERAGE * terms)

    def within_known_range(self) -> list[float]:
        """The latest context, with each signal moved into the range that has been learned well."""
        nearest = self.context.copy()
        for index, (mean, variance) in enumerate(zip(self.means, self.variances, strict=True)):
            width = _KNOWN_DEVIATIONS * math.sqrt(variance)
            if abs(nearest[index] - mean) > width:
                nearest[index] = mean + math.copysign(width, nearest[index] - mean)
        return nearest

    def nearest_known(self) -> tuple[list[float], list[float]]:
        """A context near the latest one at which the predictions can be trusted, and the
        predictions there."""
        context = self.within_known_range()
        predictions, leverage = self.predict(context)
        if self.is_new(leverage) and self.familiar:
            # Each signal is within its known range, but this combination is new. Use the last
            # familiar context.
            return self.familiar, self.predict(self.familiar)[0]
        return context, predictions

    def learn(self, products: list[float], leverage: float, steps: list[float]) -> None:
        """Move each signal's coefficients by its step times the gain."""
        gain, shrink = products[len(steps) :], -1.0 / (1.0 + leverage)
        column = np.array(steps + [shrink * term for term in gain])
        self.matrix = (self._rows() + column[:, None].dot([gain])).tobytes()
        is_new = self.is_new(leverage)
        self.count += 1
        if not is_new:
            self._widen_known_range()

    def _widen_known_range(self) -> None:
        self.known_count += 1
        for index, (value, scale) in enumerate(zip(self.context, self.scales, strict=True)):
            if math.isnan(self.means[index]):
                self.means[index] = value
            else:
                distance = min(
                    max(value - self.means[index], -_LINEAR_RANGE * scale), _LINEAR_RANGE * scale
                )
                self.means[index] += distance / self.known_count
                self.variances[index] += (distance**2 - self.variances[index]) / self.known_count

    def adjust(self, signal: int, factor: float, shift: float) -> None:
        """Multiply one signal's predictions by `factor`, then add `shift`."""
        rows = self._rows().copy()
        rows[signal] *= factor
        rows[signal, 0] += shift
        self.matrix = rows.tobytes()

    def hold(self, context: Sequence[float], least_scales: Sequence[float], learning: bool) -> bool:
        """Store the context values that are not NaN, and return whether there were any.

        While `learning`, two large values in a row widen a context signal's scale. That keeps the
        regression's terms near 1 in any unit, and a single wild value has no effect.
        """
        present = False
        for index, value in enumerate(context):
            if math.isnan(value):
                continue
            self.context[index], present = value, True
            distance, scale = abs(value - self.centres[index]), self.scales[index]
            previous, self.outside[index] = self.outside[index], 0.0
            if distance <= _LINEAR_RANGE * scale:
                continue
            if math.isnan(distance):
                self.centres[index] = value
                self.scales[index] = max(abs(value), least_scales[index])
            elif not scale:
                self.scales[index] = distance
            elif learning and previous:
                self._widen(index, min(distance, previous))
            elif learning:
                self.outside[index] = distance
        return present

    def _widen(self, index: int, scale: float) -> None:
        prior, rows = _prior(len(self.context)), self._rows()
        factors, added = np.ones_like(prior), np.zeros_like(prior)
        own, ratio = slice(1 + 2 * index, 3 + 2 * index), self.scales[index] / scale
        factors[own], added[own] = (ratio, ratio**2), 1 / prior[own]
        information = np.linalg.inv(rows[-len(prior) :])
        moments = rows[: -len(prior)] @ information * factors
        covariance = np.linalg.inv(information * np.outer(factors, factors) + np.diag(added))
        self.matrix = np.vstack([moments @ covariance, (covariance + covariance.T) / 2]).tobytes()
        self.scales[index] = scale

    def _rows(self) -> Floats:
        size = 1 + 2 * len(self.context)
        return np.ndarray((len(self.matrix) // 8 // size, size), float, self.matrix)


def _prior(contexts: int) -> Floats:
    return np.array([_CONSTANT_PRIOR, *(_SLOPE_PRIOR, _CURVATURE_PRIOR) * contexts])
