"""A simulated part of the degradation model."""

from collections.abc import Callable

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.models.base import SimulatedUnit, Values

# The shares of its life at which a part's progress is drawn.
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
        # A part at its failure level cannot keep running, so the repair after a failure makes it
        # new.
        kept = 0.0 if efficiency is None else 1 - efficiency
        self.failure_age = age + self._life * max(0.0, 1 - self._life_used(age) * kept)

    def _life_used(self, age: float) -> float:
        return 1 - (self.failure_age - age) / self._life
