"""Inspect and replace at fixed ages, whatever the model forecasts."""

import math
from typing import Any, Literal, Self

from pydantic import model_validator

from wearwatch.models.base import Model
from wearwatch.policies.base import Decision, DecisionContext, Economics, Planner, Policy
from wearwatch.settings import Positive

# The first inspection may be 10% early: a reading counts from this share of `first_inspection`.
_EARLIEST_FIRST = 0.8999


class FixedSchedule(Policy):
    """Inspect and replace at fixed ages. Only the type's `limits` can bring the work forward.

    The first inspection may be up to a tenth early, and the interval counts from the last reading:

    >>> from wearwatch.distributions import TabulatedLife
    >>> schedule = FixedSchedule(first_inspection=3000, interval=500)
    >>> schedule.decide(DecisionContext((), 2900.0, TabulatedLife.over())).next_inspection_in
    500.0
    """

    kind: Literal["fixed-schedule"] = "fixed-schedule"
    replace_at: Positive | None = None
    """The age at which a part is replaced. Default: only at an alarm or a failure."""
    interval: Positive | None = None
    """The usage between inspections. Default: no inspections are asked for."""
    first_inspection: Positive | None = None
    """The age of the first inspection. Default: the interval."""

    @model_validator(mode="after")
    def _first_inspection_has_an_interval(self) -> Self:
        if self.first_inspection and not self.interval:
            raise ValueError("`first_inspection` needs an `interval`")
        return self

    def planner(self, model: Model[Any], terms: Economics) -> Planner:
        return self

    def decide(self, situation: DecisionContext) -> Decision:
        age = situation.age
        inspect_at = self._inspection_after(age - situation.since_reading)
        replace_in = None if self.replace_at is None else max(self.replace_at - age, 0.0)
        if max(inspect_at, age) < (self.replace_at or math.inf):
            reason = "inspections follow a fixed schedule"
            return Decision("inspect", reason, max(inspect_at - age, 0.0), replace_in)
        if replace_in is None:
            return Decision("none", "no replacement age would pay")
        reason = f"the part {'then reaches' if replace_in else 'has reached'} its replacement age"
        return Decision("replace", reason, replace_in=replace_in)

    def _inspection_after(self, read_at: float) -> float:
        if self.interval is None:
            return math.inf
        first = self.first_inspection or self.interval
        return first if read_at < _EARLIEST_FIRST * first else read_at + self.interval
