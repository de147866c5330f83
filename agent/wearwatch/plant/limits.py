"""One `[types.NAME.limits.SIGNAL]` table."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from wearwatch.settings import Positive, Settings


class Limit(Settings):
    """Fixed warning and alarm levels for one signal. They apply whatever the model says."""

    warning: float | None = None
    """At this level a defect is reported, and the next inspection comes sooner."""
    alarm: float | None = None
    """At this level the advice is to replace now."""
    falls: bool | None = None
    """Whether low values are bad. Default: true if `alarm` is below `warning`. If only one level is
    set, the default is true if the model expects the signal to fall."""
    readings: Annotated[int, Field(ge=1, le=1000)] = 1
    """How many readings in a row must reach `warning` or `alarm` before that level is reported."""
    inspect_within: Positive | None = None
    """The longest time between inspections after a warning. Default: 2% of a typical life."""

    @model_validator(mode="after")
    def _warning_comes_first(self) -> Self:
        if self.warning is None and self.alarm is None:
            raise ValueError("needs a `warning`, an `alarm` or both")
        if self.falls is not None and self.falls != self._implied_fall(self.falls):
            side = "above" if self.falls else "below"
            raise ValueError(f"with this `falls`, a `warning` is {side} its `alarm`")
        return self

    def is_lower_limit(self, signal_falls: bool) -> bool:
        return self._implied_fall(signal_falls if self.falls is None else self.falls)

    def _implied_fall(self, otherwise: bool) -> bool:
        if self.warning is None or self.alarm is None or self.warning == self.alarm:
            return otherwise
        return self.alarm < self.warning
