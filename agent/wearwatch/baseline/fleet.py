"""What the healthy parts of a fleet have in common."""

import math
from collections.abc import Mapping
from typing import Self

from pydantic import Field, model_validator

from wearwatch.messages.inputs import Name
from wearwatch.settings import NonNegative, Settings


class FleetPrior(Settings):
    """How one signal behaves on the healthy parts of a fleet. `fit` writes it."""

    level: float
    """The signal's typical value when each context signal is in the middle of its range in `at`."""
    spread: NonNegative
    """The standard deviation of the level from part to part."""
    noise: NonNegative
    """The standard deviation of one part's readings about its own level."""
    logarithmic: bool = False
    """Whether `spread`, `noise` and `slopes` are of the signal's natural logarithm."""
    slopes: dict[Name, float] = Field(default_factory=dict)
    """How much the signal changes when each context signal rises by one unit."""
    at: dict[Name, tuple[float, float]] = Field(default_factory=dict)
    """The lowest and highest value of each context signal at which `level` and `slopes` apply."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.logarithmic and self.level <= 0:
            raise ValueError("a `logarithmic` level must be above 0")
        if self.slopes.keys() != self.at.keys():
            raise ValueError("`slopes` and `at` must name the same context signals")
        return self

    def noise_on_scale(self, logarithmic: bool) -> float:
        """The noise's standard deviation on the log or the linear scale; 0 if that is undefined."""
        if logarithmic == self.logarithmic:
            return self.noise
        if self.logarithmic:
            return self.noise * self.level
        return self.noise / self.level if self.level > 0 else 0.0

    def expected(self, context: Mapping[str, float]) -> float:
        """The typical value; NaN at a context that is unknown, or new to the fleet."""
        change = 0.0
        for name, (low, high) in self.at.items():
            if not low <= context[name] <= high:
                return math.nan
            change += self.slopes[name] * (context[name] - (low + high) / 2)
        return self.level * math.exp(min(change, 100)) if self.logarithmic else self.level + change
