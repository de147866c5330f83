"""A simulated part of the degradation model."""

from collections.abc import Callable

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.models.base import SimulatedUnit, Values

# The fractions of a part's life at which its progress is drawn.
STEPS = np.linspace(0, 1, 513)


class DegradingUnit(SimulatedUnit):
    def __init__(self, life: float, progress: Floats, gauge: Callable[[Floats], Floats]) -> None:
        self._life = life
        self._progress = progress
        self._gauge = gauge
        self.failure_age = life

    def read(self, age: float) -> Values:
        return [float(self._gauge(np.interp([self._life_used(age)], STEPS, self._progress))[0])]

    def repair(self, age: float, efficiency: float | None) -> None:
        # A part cannot run on at its failure level, so the repair after a failure renews it.
        kept = 0.0 if efficiency is None else 1 - efficiency
        self.failure_age = age + self._life * max(0.0, 1 - self._life_used(age) * kept)

    def _life_used(self, age: float) -> float:
        return 1 - (self.failure_age - age) / self._life
