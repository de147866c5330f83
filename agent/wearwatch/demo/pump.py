"""A simulated pump for anomaly detection. Its vibration depends on load and on a growing defect."""

import math

import numpy as np

from wearwatch.models.base import SimulatedUnit, Values

# The ages, in hours, between which the pump runs at a higher load than it has before.
PEAK_LOAD_FROM, PEAK_LOAD_UNTIL = 100, 130
PEAK_LOAD = 100.0

_FAILURE_RATIO = 5.0


class SimulatedPump(SimulatedUnit):
    def __init__(self, rng: np.random.Generator, onset: float | None = None) -> None:
        self._rng = rng
        self._level = rng.uniform(1.6, 2.0)
        self._onset = onset or PEAK_LOAD_UNTIL + rng.exponential(150)
        self.failure_age = self._onset + rng.uniform(120, 180)

    def read(self, age: float) -> Values:
        """The velocity in mm/s RMS, and the load in per cent."""
        load = 60 + 8 * math.sin(2 * math.pi * age / 24) + self._rng.normal(0, 2)
        if PEAK_LOAD_FROM <= age < PEAK_LOAD_UNTIL:
            load = PEAK_LOAD
        damage = max(age - self._onset, 0.0) / (self.failure_age - self._onset)
        healthy = self._level * load / 60 * self._rng.lognormal(0, 0.04)
        return round(healthy * _FAILURE_RATIO**damage, 2), round(load, 1)
