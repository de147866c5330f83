"""Correcting a signal to a reference operating point, before the model reads it."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from wearwatch.distributions import Floats
from wearwatch.messages.inputs import Name
from wearwatch.settings import Settings

_LARGEST_EXPONENT = 50.0


class ContextEffect(Settings):
    """How one operating condition, such as the speed, affects the signal that is corrected."""

    slope: float
    """How much the corrected signal changes when the context signal rises by 1. Either is taken as
    a logarithm if its own `log` key is true."""
    reference: float
    """The value of the context signal at which no correction is made."""
    log: bool = False
    """Whether the effect is linear in the logarithm of the context."""
    min: float | None = None
    """A context value below this counts as this value, so that the effect is not extrapolated."""
    max: float | None = None
    """A context value above this counts as this value."""

    @model_validator(mode="after")
    def _range_is_usable(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min ({self.min:g}) must not be above max ({self.max:g})")
        if self.log and (self.reference <= 0 or self.min is None or self.min <= 0):
            raise ValueError("`log` needs a positive `reference` and a positive `min`")
        return self


class Correction(Settings):
    """Removes the effect of operating conditions (the context), such as speed or load, from a
    signal before the model reads it."""

    log: bool = False
    """Whether the context multiplies the signal, as with vibration, instead of adding to it."""
    context: Annotated[dict[Name, ContextEffect], Field(min_length=1)]
    """The effect of each context signal, by name."""

    def apply(self, value: float, context: Sequence[float]) -> float:
        """Correct `value`. `context` is in the order of `self.context`, and NaNs are skipped.

        >>> speed = ContextEffect(slope=2, reference=1000, log=True, min=500)
        >>> round(Correction(log=True, context={"rpm": speed}).apply(8.0, [2000.0]), 9)
        2.0
        """
        effect = 0.0
        for (slope, reference, log, low, high), now in zip(self._effects, context, strict=True):
            if math.isfinite(now):
                within = min(max(now, low), high)
                effect += slope * (math.log(within / reference) if log else within - reference)
        if self.log:
            return value * math.exp(min(-effect, _LARGEST_EXPONENT))
        return value - effect

    def apply_to_all(self, values: Floats, context: Floats) -> Floats:
        """`apply` for many values at once. `context` has a row for each."""
        effect = np.zeros(len(values))
        for (slope, reference, log, low, high), now in zip(self._effects, context.T, strict=True):
            within = np.where(np.isfinite(now), np.clip(now, low, high), reference)
            effect += slope * (np.log(within / reference) if log else within - reference)
        if self.log:
            return np.asarray(values * np.exp(np.minimum(-effect, _LARGEST_EXPONENT)))
        return values - effect

    @cached_property
    def _effects(self) -> list[tuple[float, float, bool, float, float]]:
        return [
            (
                each.slope,
                each.reference,
                each.log,
                -math.inf if each.min is None else each.min,
                math.inf if each.max is None else each.max,
            )
            for each in self.context.values()
        ]
