"""The base class of life distributions, through which a model gives its forecast to a policy."""

import math
from abc import ABC, abstractmethod
from functools import cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_PANEL_PROBABILITIES = (1e-6, 1e-3, 0.05, 0.25, 0.5, 0.75, 0.95, 0.999, 1 - 1e-6)
_gauss_legendre = cache(np.polynomial.legendre.leggauss)


def integration_nodes(edges: Floats, order: int = 12) -> tuple[Floats, Floats]:
    """Gauss-Legendre points and weights, with a row for each interval between adjacent `edges`."""
    nodes, weights = _gauss_legendre(order)
    half = np.diff(edges)[..., None] / 2
    return edges[..., :-1, None] + half * (nodes + 1), half * weights


class LifeDistribution(ABC):
    """The distribution of the time from now until a part fails.

    The time may be exactly zero (the part has failed) or infinite (it never will).

    Method args:
        ahead: A time from now, in the type's time unit.
    """

    __slots__ = ()

    @abstractmethod
    def survival(self, ahead: Floats) -> Floats:
        """The chance of lasting beyond each time in `ahead`, which is an array of any shape."""

    @abstractmethod
    def quantile(self, probability: float) -> float:
        """The time by which the part has failed with this probability. It may be infinite.

        Args:
            probability: A chance of failure between 0 and 1. For the median life, give 0.5.
        """

    @abstractmethod
    def mean(self) -> float:
        """The mean life; infinite if the tail is too heavy."""

    def failure_by(self, ahead: float) -> float:
        """The chance of failing within `ahead`."""
        return 1 - float(self.survival(np.array([ahead]))[0])

    def stated_risk(self, ahead: float) -> float:
        """The chance of failure to show to a user. It is `failure_by`, unless a subclass raises it
        because the history is too short to support so low a figure."""
        return self.failure_by(ahead)

    def restricted_mean(self, horizon: float) -> float:
        """The mean life when any longer life is counted as `horizon`: E[min(life, horizon)].

        Args:
            horizon: The longest time from now that counts.
        """
        edges = [x for x in map(self.quantile, _PANEL_PROBABILITIES) if 0 < x < horizon]
        # The quantiles of a heavy tail lie far apart, so split the range at every doubling too.
        if edges:
            doublings = min(math.ceil(math.log2(horizon) - math.log2(edges[0])), 200)
            edges.extend(horizon / 2 ** np.arange(1.0, doublings))
        points, weights = integration_nodes(np.unique([0.0, *edges, horizon]))
        return float(np.sum(self.survival(points) * weights))
