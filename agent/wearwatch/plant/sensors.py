"""Settings for detecting sensor faults, and for telling whether a machine is running."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from wearwatch.formatting import readable
from wearwatch.settings import Positive, Settings

# The default `max_step`, as a multiple of the largest magnitude seen.
JUMP_FACTOR = 5.0
# The default `stuck_after`.
STUCK_AFTER = 30


class SensorLimits(Settings):
    min: float | None = None
    """A value below this is a sensor fault."""
    max: float | None = None
    """A value above this is a sensor fault."""
    max_step: Positive | None = None
    """A jump larger than this is held back until a second reading confirms it. Default: five times
    the largest absolute value seen."""
    stuck_after: Annotated[int, Field(ge=0)] | None = None
    """The sensor is stuck if it repeats one value this many times. With 0, it is never reported.
    Default: 30, or as few as 3 for a model's signal that seldom repeats."""

    @model_validator(mode="after")
    def _range_is_not_empty(self) -> Self:
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError(f"min ({self.min:g}) must be below max ({self.max:g})")
        return self


class Running(Settings):
    """How to tell a running machine from a stopped one."""

    signal: str
    """A flag, a speed or a current; it may be one of the model's signals."""
    above: float = 0.0
    """The machine runs while the signal is above this."""
    below: float | None = None
    """Use this in place of `above` if the machine runs while the signal is below a value."""

    @model_validator(mode="after")
    def _has_one_threshold(self) -> Self:
        if self.below is not None and self.above:
            raise ValueError("give `above` or `below`, not both")
        return self

    @property
    def running_range(self) -> tuple[float, float]:
        """The machine runs while the signal is strictly between these."""
        return (self.above, math.inf) if self.below is None else (-math.inf, self.below)

    def __str__(self) -> str:
        side, threshold = ("above", self.above) if self.below is None else ("below", self.below)
        return f"{self.signal} is {side} {readable(threshold)}"
