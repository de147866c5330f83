"""Converts a part's state after a refit, keeping its estimated level and rate of growth."""

import math
from functools import lru_cache
from typing import NamedTuple, Self, get_args

import numpy as np

from wearwatch.models.degradation.growth import ArrayPath, Growth
from wearwatch.models.degradation.kalman import Moments

_FORMS: tuple[Growth, ...] = get_args(Growth)
_MOST_STRETCH = 4.0


class Basis(NamedTuple):
    """The parameters needed to turn a state's progress and rate into the gauge's own units."""

    growth: Growth
    initial_level: float
    failure_level: float
    typical_life: float
    exponent: float
    curve_levels: tuple[float, ...]
    curve_rates: tuple[float, ...]

    def to_bytes(self) -> bytes:
        numbers = (_FORMS.index(self.growth), *self[1:5], *self.curve_levels, *self.curve_rates)
        return np.array(numbers, "<f8").tobytes()

    @classmethod
    def from_bytes(cls, packed: bytes) -> Self:
        form, initial, failure, life, exponent, *curve = np.frombuffer(packed, "<f8").tolist()
        levels, rates = tuple(curve[: len(curve) // 2]), tuple(curve[len(curve) // 2 :])
        return cls(_FORMS[int(form)], initial, failure, life, exponent, levels, rates)

    @property
    def span(self) -> float:
        return self.failure_level - self.initial_level


@lru_cache(maxsize=64)
def path_for(basis: Basis) -> ArrayPath:
    levels, curve = (basis.initial_level, basis.failure_level), basis[5:]
    return ArrayPath(basis.growth, levels, basis.exponent, curve)


def convert(moments: Moments, old: Basis, new: Basis) -> Moments | None:
    """The same estimate, in the progress and time scale of the new parameters.

    Return None if the two paths differ too much for a linear conversion. That happens near the
    initial level, where a power law is flat, so a small change of level is a large change of
    progress.
    """
    progress, rate, uu, ur, rr = moments
    deviation, behind = math.sqrt(uu) + 1e-3, max(progress / 2, 0.05)
    points = progress + np.array([0, -deviation, deviation, -behind])
    levels = old.initial_level + old.span * path_for(old).wear(points)
    here, low, high, earlier = path_for(new).progress((levels - new.initial_level) / new.span)
    # The rate was learned from recent readings, so convert it with the mean slope (`chord`) of new
    # progress against old. If the local slope differs, widen the rate's uncertainty to match.
    slope, chord = (high - low) / (2 * deviation), (here - earlier) / behind
    if not all(1 / _MOST_STRETCH < each < _MOST_STRETCH for each in (slope, chord)):
        return None
    pace = new.typical_life / old.typical_life
    variance = pace**2 * (chord**2 * rr + (rate * (slope - chord)) ** 2)
    converted = here, pace * chord * rate, slope**2 * uu, pace * chord * slope * ur, variance
    return tuple(map(float, converted))
