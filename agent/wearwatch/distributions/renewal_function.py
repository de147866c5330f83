"""The expected number of failures within a time, if each failed part is replaced at once."""

import numpy as np

from wearwatch.distributions.base import Floats, LifeDistribution

_CELLS_IN_A_MEDIAN = 100
_MEDIANS = 20
_SHARES = np.linspace(0, 1, 33)


class Renewals:
    """Solves the renewal equation N(x) = F(x) + ∫ M(x − s) dF(s). N counts the expected failures
    within a time x, F is the CDF of the remaining life, and M is N for a new part."""

    def __init__(self, new_life: LifeDistribution) -> None:
        self._times = np.linspace(
            0, _MEDIANS * new_life.quantile(0.5), _MEDIANS * _CELLS_IN_A_MEDIAN + 1
        )
        failed = 1 - new_life.survival(self._times)
        # Solve the renewal equation for a new part, cell by cell, by the trapezium rule.
        masses = np.diff(failed)
        weights = (masses[:-1] + masses[1:]) / 2
        counts = np.zeros_like(failed)
        for cell in range(1, len(counts)):
            earlier = weights[: cell - 1] @ counts[cell - 1 : 0 : -1]
            counts[cell] = (failed[cell] + earlier) / (1 - masses[0] / 2)
        self._counts = counts

    def from_new(self, ahead: Floats) -> Floats:
        """The expected failures within `ahead`, from new. It is linear beyond 20 median lives."""
        slope = (self._counts[-1] - self._counts[-2]) / self._times[1]
        beyond = np.maximum(ahead - self._times[-1], 0)
        return np.asarray(np.interp(ahead, self._times, self._counts) + slope * beyond)

    def expected_failures(self, life: LifeDistribution, ahead: Floats) -> Floats:
        """The expected failures within `ahead`, if the present part has this remaining life."""
        failed = 1 - life.survival(ahead[:, None] * _SHARES)
        left = ahead[:, None] * (1 - (_SHARES[:-1] + _SHARES[1:]) / 2)
        return np.asarray(failed[:, -1] + np.sum(self.from_new(left) * np.diff(failed), axis=1))
