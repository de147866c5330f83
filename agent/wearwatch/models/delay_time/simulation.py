"""A part simulated from the delay-time model."""

from collections.abc import Callable

import numpy as np

from wearwatch.distributions import Floats, Weibull
from wearwatch.models.base import SimulatedUnit, Values

Reader = Callable[[Floats, np.random.Generator], Floats]


class DelayTimeUnit(SimulatedUnit):
    """A simulated part. `healthy` and `defective` draw its readings, given the time to failure."""

    def __init__(
        self,
        phases: tuple[Weibull, Weibull],
        healthy: Reader,
        defective: Reader,
        rng: np.random.Generator,
    ) -> None:
        self._phases = phases
        self._healthy, self._defective = healthy, defective
        # Use a separate generator, so that reading this part does not change other parts' draws.
        self._rng = np.random.default_rng(rng.integers(2**63))
        self._renew(0.0)

    def read(self, age: float) -> Values:
        reader = self._healthy if age < self.onset_age else self._defective
        return [float(reader(np.array([self.failure_age - age]), self._rng)[0])]

    def repair(self, age: float, efficiency: float | None) -> None:
        if efficiency is None or efficiency == 1:
            self._renew(age)
            return
        if age < self.onset_age:
            gained = efficiency * (age - self._born)
            self._born += gained
        else:
            gained = efficiency * (age - self.onset_age)
        self.onset_age += gained
        self.failure_age = max(age, self.failure_age + gained)

    def _renew(self, age: float) -> None:
        onset, delay = (law.scale * self._rng.weibull(law.shape) for law in self._phases)
        self._born = age
        self.onset_age: float = age + onset
        self.failure_age = self.onset_age + delay
