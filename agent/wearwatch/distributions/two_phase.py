"""A life in two phases: sound until a defect arises, then defective until it fails.

Defects arise at the constant rate λ. The delay from defect to failure has the survival function S.
Other failures, which give no warning, occur at the constant rate η. The chance of a defect that has
not yet failed at time t is ∫ λ·exp(−λ(t − u))·S(u) du. All of Coolen and Dekker's (1995) integrals
follow from that one, so the delay's density is never needed.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wearwatch.distributions.base import Floats, LifeDistribution, integration_nodes

_HEAD = (1e-7, 1e-5, 1e-3, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95)
_PROBABILITIES = (*_HEAD, *(1 - 10.0**-digits for digits in (2, 3, 4, 6, 8, 11, 15)))
# Where to split the integral of an exponential decay, in multiples of its mean.
_DECAYS = np.array([2.0, 5.0, 10.0, 20.0, 40.0])
_SMALLEST_SURVIVAL = 1e-280


class Endings(NamedTuple):
    """The chance of each outcome of an inspection interval, for a part that starts sound.

    The remaining probability is that of failing from another cause.
    """

    sound: Floats
    defective: Floats
    failed: Floats
    """The chance of a failure caused by the defect."""
    length: Floats
    """The mean time until the interval ends or the part fails."""


@dataclass(frozen=True)
class Phases:
    defect_rate: float
    delay: LifeDistribution
    other_rate: float = 0.0

    @cached_property
    def delay_edges(self) -> Floats:
        """Quantiles of the delay, at which integrals are split so that each piece is smooth."""
        return np.array([self.delay.quantile(probability) for probability in _PROBABILITIES])

    @cached_property
    def horizon(self) -> float:
        """An age that practically no part reaches."""
        by_defect = float(self.delay_edges[-2]) + 25 / self.defect_rate
        return min(by_defect, 25 / self.other_rate) if self.other_rate else by_defect

    def defect_ages(self, youngest: Floats, since_sound: Floats) -> tuple[Floats, Floats]:
        """Return possible ages of a defect, and the chance of each with no failure so far.

        There is one row for each case. The part was last seen sound `since_sound` ago, and the
        defect is at least `youngest` old. Failures from other causes are ignored.
        """
        ages, weights = self._nodes(youngest, since_sound)
        arisen = self.defect_rate * np.exp(self.defect_rate * (ages - since_sound[:, None]))
        return ages, weights * arisen * self.delay.survival(ages)

    def waiting(self, youngest: Floats, since_sound: Floats) -> Floats:
        """The chance of a defect that has not yet failed: the row sums of `defect_ages`."""
        return np.asarray(self.defect_ages(youngest, since_sound)[1].sum(axis=1))

    def endings(self, times: Floats) -> Endings:
        rate, other = self.defect_rate, self.other_rate
        ages, weights = self._nodes(np.zeros_like(times), times)
        lasting = weights * self.delay.survival(ages)
        exponents = rate * (ages - times[:, None]) - other * times[:, None]
        defective = rate * np.sum(lasting * np.exp(exponents), axis=1)
        time_defective = np.sum(lasting * np.exp(-other * ages), axis=1)
        left_sound = -np.expm1(-(rate + other) * times)
        length = (left_sound + rate * time_defective - defective) / (rate + other)
        failed = np.maximum(left_sound - defective - other * length, 0.0)
        return Endings(np.exp(-(rate + other) * times), defective, failed, length)

    @cached_property
    def time_defective(self) -> float:
        """The mean time from a defect to a failure of either kind."""
        if not self.other_rate:
            return self.delay.mean()
        ages, weights = self._nodes(np.zeros(1), self.delay_edges[-1:])
        return float(np.sum(weights * self.delay.survival(ages) * np.exp(-self.other_rate * ages)))

    @cached_property
    def failure_rate(self) -> float:
        """The long-run rate of failures caused by defects, with no inspections."""
        ends_in_failure = max(1 - self.other_rate * self.time_defective, 0.0)
        return ends_in_failure / (1 / self.defect_rate + self.time_defective)

    def sound_share_of_survivors(self) -> float:
        """The chance that a very old part, never inspected, has no defect."""
        ages = self.delay_edges[-1] * np.append(np.linspace(0, 1, 65), 1.05 ** np.arange(1, 400))
        edges = np.unique(np.append(self.delay_edges, ages))
        edges = edges[self.delay.survival(edges) > _SMALLEST_SURVIVAL]
        points, weights = integration_nodes(edges)
        exponents = self.defect_rate * points + np.log(self.delay.survival(points))
        if exponents[-1, -1] > -1e-6 or exponents.max() > -math.log(_SMALLEST_SURVIVAL):
            return 0.0
        return 1 / (1 + self.defect_rate * float(np.sum(weights * np.exp(exponents))))

    def _nodes(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        fixed = self.delay_edges
        if self.other_rate:
            fixed = np.append(fixed, _DECAYS / self.other_rate)
        low, high = low[:, None], high[:, None]
        shared = np.broadcast_to(fixed, (len(high), len(fixed)))
        edges = np.hstack([low, high, shared, high - _DECAYS / self.defect_rate])
        points, weights = integration_nodes(np.sort(np.clip(edges, low, high)), order=8)
        return points.reshape(len(high), -1), weights.reshape(len(high), -1)
