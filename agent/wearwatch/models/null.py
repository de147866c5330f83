"""The model used for an asset type that has only a baseline or limits, and so no life forecast."""

from typing import ClassVar, Literal

import numpy as np

from wearwatch.distributions import LifeDistribution, TabulatedLife
from wearwatch.models.base import Model, Values

_NEVER_FAILS = TabulatedLife(np.zeros(1), np.ones(1))


class NullModel(Model[tuple[float, ...]]):
    """Keeps no state, and forecasts no failure."""

    kind: Literal["none"] = "none"
    signal_count: ClassVar[int | None] = None

    def initial_state(self) -> tuple[float, ...]:
        return ()

    def update(self, state: tuple[float, ...], age: float, values: Values) -> tuple[float, ...]:
        return ()

    def life(self, state: tuple[float, ...], age: float) -> LifeDistribution:
        return _NEVER_FAILS

    def severity(self, state: tuple[float, ...]) -> float:
        return 0.0

    def repair(self, state: tuple[float, ...], age: float, efficiency: float) -> tuple[float, ...]:
        return ()
