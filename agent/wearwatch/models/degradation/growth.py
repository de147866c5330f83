"""The typical growth path of a gauge, and the conversion between wear and progress.

Wear is the fraction of the way from the initial level to the failure level. Progress is the
fraction of its life that a typical part takes to wear that much. Each growth form gives the rate of
wear as a formula. We tabulate it, so that the filter can treat all forms alike.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from typing import Any, Literal, Protocol

import numpy as np

from wearwatch.distributions import Floats

Growth = Literal["linear", "power", "exponential", "paris", "curve"]

# The wear values at which a growth path is tabulated. They are dense near 0, where a power law
# bends sharply, and continue to twice the wear at failure.
_WEAR = np.concatenate(
    ([0.0], np.geomspace(1e-9, 0.05, 140, endpoint=False), np.linspace(0.05, 2, 391))
)
_MIDDLES = (_WEAR[1:] + _WEAR[:-1]) / 2
_FAR = 1e6


class GrowthPath(Protocol):
    """Converts between wear and progress. The monitor uses it on floats, and `fit` on arrays."""

    def progress(self, wear: Any) -> Any: ...

    def tangent(self, progress: Any) -> tuple[Any, Any]:
        """The wear at this progress, and its derivative."""


class ArrayPath:
    """A tabulated growth path, extrapolated linearly at both ends."""

    def __init__(
        self,
        growth: Growth,
        levels: tuple[float, float],
        exponent: float = 1.0,
        curve: tuple[Sequence[float], Sequence[float]] = ((), ()),
    ) -> None:
        rates, middles = (
            _rate(growth, wear, levels, exponent, curve) for wear in (_WEAR, _MIDDLES)
        )
        steps = np.diff(_WEAR) * (1 / rates[:-1] + 4 / middles + 1 / rates[1:]) / 6
        times = np.append(0.0, np.cumsum(steps))
        life = np.interp(1.0, _WEAR, times)
        times, rates = times / life, rates * life
        self.wears = np.concatenate(([-_FAR], _WEAR, [_WEAR[-1] + _FAR]))
        self.times = np.concatenate(([-_FAR / rates[0]], times, [times[-1] + _FAR / rates[-1]]))
        self.rates = np.concatenate((rates[:1], rates, rates[-1:]))

    def progress(self, wear: Any) -> Any:
        return np.interp(wear, self.wears, self.times)

    def wear(self, progress: Any) -> Any:
        # Extrapolate below 0 by hand: np.interp would lose precision using the node at -_FAR.
        before = np.minimum(progress, 0.0)
        return np.interp(progress - before, self.times, self.wears) + before * self.rates[0]

    def slope(self, progress: Any) -> Any:
        return np.interp(progress, self.times, self.rates)


class ScalarPath:
    """An `ArrayPath` in plain floats, which is several times faster for one reading."""

    def __init__(self, path: ArrayPath) -> None:
        self._wears: list[float] = path.wears[1:].tolist()
        self._times: list[float] = path.times[1:].tolist()
        self._rates: list[float] = path.rates[1:].tolist()
        self._last = len(self._wears) - 1

    def progress(self, wear: float) -> float:
        if wear <= 0:
            return wear / self._rates[0]
        wears, times = self._wears, self._times
        after = bisect(wears, wear, 1, self._last)
        share = (wear - wears[after - 1]) / (wears[after] - wears[after - 1])
        return times[after - 1] + share * (times[after] - times[after - 1])

    def tangent(self, progress: float) -> tuple[float, float]:
        wears, times, rates = self._wears, self._times, self._rates
        if progress <= 0:
            return progress * rates[0], rates[0]
        after = bisect(times, progress, 1, self._last)
        share = (progress - times[after - 1]) / (times[after] - times[after - 1])
        return (
            wears[after - 1] + share * (wears[after] - wears[after - 1]),
            rates[after - 1] + share * (rates[after] - rates[after - 1]),
        )


def _rate(
    growth: Growth,
    wear: Floats,
    levels: tuple[float, float],
    exponent: float,
    curve: tuple[Sequence[float], Sequence[float]],
) -> Floats:
    """The rate of wear at each `wear`, up to a constant factor."""
    initial, failure = levels
    if growth == "power":
        # The small amount added to `wear` keeps a new part's rate of wear finite and positive.
        return np.asarray((wear + (1e-9 if exponent > 1 else 1e-3)) ** (1 - 1 / exponent))
    if growth == "exponential":
        return np.maximum(1 + math.expm1(exponent) * wear, min(math.exp(exponent), 1) / 2)
    if growth == "paris":
        ratio = failure / initial
        return np.asarray(np.maximum(1 + (ratio - 1) * wear, min(ratio, 1) / 2) ** exponent)
    if growth == "curve":
        knots = (np.array(curve[0]) - initial) / (failure - initial)
        return np.exp(np.interp(wear, knots, np.log(curve[1])))
    return np.ones_like(wear)
