"""Distributions of the time to a future failure, for an asset whose repairs make it no younger."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import betainc, gammaincc, gammaincinv

from wearwatch.calculators.failure_history.hazard_models import LogLinearHazard, PowerLaw
from wearwatch.distributions import Floats, LifeDistribution
from wearwatch.distributions.base import integration_nodes

# Probabilities and weights for integrating over a distribution, denser in both tails.
_TAIL = np.append(0.0, np.geomspace(1e-12, 0.5, 24))
_CHANCES, _WEIGHTS = (
    column.ravel() for column in integration_nodes(np.append(_TAIL, 1 - _TAIL[-2:0:-1]))
)


@dataclass(frozen=True, slots=True)
class NthFailure(LifeDistribution):
    """The time to the nth failure from now, when the hazard function is known exactly.

    The cumulative hazard up to that failure has a gamma distribution with shape `nth`.
    """

    hazard: PowerLaw | LogLinearHazard
    age: float
    nth: int = 1

    def survival(self, ahead: Floats) -> Floats:
        return np.asarray(
            gammaincc(self.nth, self.hazard.cumulative(self.age + ahead) - self._cumulative())
        )

    def quantile(self, probability: float) -> float:
        return float(self._quantiles(np.array(probability)))

    def mean(self) -> float:
        return float(self._quantiles(_CHANCES) @ _WEIGHTS)

    def _quantiles(self, chances: Floats) -> Floats:
        age = self.hazard.age_at(self._cumulative() + gammaincinv(self.nth, chances))
        return np.maximum(age - self.age, 0)

    def _cumulative(self) -> Floats:
        return self.hazard.cumulative(np.array(self.age))


@dataclass(frozen=True, slots=True)
class PredictedFailure(LifeDistribution):
    """The time to the nth failure from now, allowing for the error of one asset's power-law fit.

    This is the distribution behind Vlok's equation 1.14. His alternating sum loses precision, so we
    use an equivalent integral. The chance of lasting to age t is the mean of I(r^−β; n, m), where I
    is the regularised incomplete beta function, r = t/`age`, n = `failures` and m = `nth`. The mean
    is taken over the shape β, which is distributed as `shape`·Gamma(n − 1)/n.
    """

    failures: int
    shape: float
    age: float
    nth: int = 1

    def survival(self, ahead: Floats) -> Floats:
        return self._beyond(np.log1p(ahead / self.age))

    def quantile(self, probability: float) -> float:
        def excess(log_ratio: float) -> float:
            return float(self._beyond(np.array(log_ratio))) - (1 - probability)

        if excess(200.0) > 0:
            return math.inf
        return self.age * math.expm1(brentq(excess, 0.0, 200.0, xtol=1e-14))

    def mean(self) -> float:
        """The mean is infinite, because the tail falls only as a power of ln t."""
        return math.inf

    def _beyond(self, log_ratio: Floats) -> Floats:
        shapes = self.shape / self.failures * gammaincinv(self.failures - 1, _CHANCES)
        shares = np.exp(-np.multiply.outer(log_ratio, shapes))
        return np.asarray(betainc(self.failures, self.nth, shares) @ _WEIGHTS)
