"""Cost rates of simulated lives, with their standard errors."""

import math
from dataclasses import dataclass

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.errors import InputError
from wearwatch.history.closed_loop.costs import Cycles
from wearwatch.policies.base import Economics


@dataclass(frozen=True)
class RateEstimate:
    rate: float
    length: float
    influence: Floats
    """Each life's first-order contribution to the error of the rate."""


class ControlVariates:
    """Reduces variance by using each part's failure age as a control variate.

    Drawing a failure age is far cheaper than monitoring a life, so the mean failure age is
    estimated from many extra parts. The standard error includes the error of that mean.
    """

    def __init__(self, failure_ages: Floats, further_ages: Floats) -> None:
        """With no `further_ages`, the estimates are plain means."""
        count = len(failure_ages)
        self._own = np.zeros((count, 0))
        self._sampling_error = np.zeros(0)
        self._total = count
        if not len(further_ages):
            return
        ages = np.append(failure_ages, further_ages)
        knots = np.quantile(ages, [1.0] if count < 1000 else [0.1, 0.3, 0.6, 1.0])
        controls = np.minimum(ages[:, None], knots) / np.median(ages)
        self._own = controls[:count] - controls[:count].mean(axis=0)
        self._sampling_error = controls[:count].mean(axis=0) - controls.mean(axis=0)
        self._total = len(ages)

    def estimate(self, cycles: Cycles, terms: Economics) -> RateEstimate:
        cost = cycles.cost(terms)
        length = self._mean(cycles.end)
        if length <= 0:
            raise InputError("the policy replaces every new part at once, so no part ever runs")
        rate = self._mean(cost) / length
        return RateEstimate(rate, length, (cost - rate * cycles.end) / length)

    def error(self, influence: Floats) -> float:
        explained = self._own @ self._slopes(influence)
        left = np.var(influence - explained, ddof=1 + len(self._sampling_error))
        return math.sqrt(left / len(influence) + np.var(explained) / self._total)

    def _mean(self, values: Floats) -> float:
        return float(values.mean() - self._sampling_error @ self._slopes(values))

    def _slopes(self, values: Floats) -> Floats:
        return np.asarray(np.linalg.lstsq(self._own, values - values.mean(), rcond=1e-9)[0])
