"""Bounds how much a change of speed, load or weather could explain, beyond the range seen so far.

The bounds come from physics, and are generous. A change within them is learned as normal. Anything
beyond them is tested as a possible fault.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from msgspec import Struct

from wearwatch.baseline.presets import guess_preset, words_of
from wearwatch.baseline.regression import ContextRegression
from wearwatch.baseline.rules import SignalRules
from wearwatch.baseline.track import SignalTrack
from wearwatch.units import physical_unit

# In a rotating machine, nothing grows faster with speed or load than a fan's power, which goes as
# the cube.
_STEEPEST_POWER = 3.0
# The most that a machine heats up, in °C, when its load grows by a factor of e (2.718). It assumes
# a temperature of 40 °C above ambient, and that this excess grows as the square of the load.
_HEATING = 80.0
# A machine warms by as much as its surroundings, and a little more as its cooling gets poorer.
_WARMING = 1.2
# A signal that is not a temperature changes by up to this share per degree, as oil viscosity does.
_SHARE_A_DEGREE = 0.04
# After the learning period, the regression goes on learning at operating conditions that it has
# rarely seen. Those are the ones whose leverage is above this.
_UNCERTAIN_LEVERAGE = 0.05

_AIR = re.compile(r"\b(ambient|amb|outdoor|outside|room|oat)\b")
_DUTY = re.compile(r"\b(current|amps?|power|kw|load|torque|speed|rpm)\b")
_NOT_HEAT = re.compile(r"\b(humid\w*|rh|press\w*|wind|light|noise)\b")


def is_weather(signal: str, unit: str) -> bool:
    """Whether a context signal is a temperature, which the machine's own will follow."""
    if known := physical_unit(unit):
        return known.dimension == "temperature"
    words = words_of(signal)
    return guess_preset(signal) == "temperature" or bool(
        _AIR.search(words) and not _NOT_HEAT.search(words)
    )


def follows_duty(signal: str) -> bool:
    """Whether the signal's name suggests a measure of load, such as current or power."""
    return guess_preset(signal) is None and bool(_DUTY.search(words_of(signal)))


class ContextChange(NamedTuple):
    duty: float
    """The total change of speed, load and the like, as a sum of absolute log ratios."""
    warmer: float
    colder: float
    """The largest rise and fall among the context's temperatures, in their own unit."""

    @classmethod
    def between(
        cls, known: Sequence[float], new: Sequence[float], weather: Sequence[bool]
    ) -> "ContextChange":
        duty = warmer = colder = 0.0
        for before, now, is_temperature in zip(known, new, weather, strict=True):
            if before == now or math.isnan(now):
                continue
            if is_temperature and not math.isnan(before):
                warmer, colder = max(warmer, now - before), max(colder, before - now)
            elif before * now > 0:
                duty += abs(math.log(abs(now)) - math.log(abs(before)))
            else:
                duty = math.inf
        return cls(duty, warmer, colder)

    def explains(self, rules: SignalRules, track: SignalTrack) -> tuple[float, float]:
        """The largest fall and rise that this change could cause, on the scale of the residuals."""
        if rules.is_temperature:
            heating = _HEATING * rules.degree * self.duty
            return heating + _WARMING * self.colder, heating + _WARMING * self.warmer
        change = _STEEPEST_POWER * self.duty + _SHARE_A_DEGREE * max(self.warmer, self.colder)
        if not track.logarithmic:
            change = math.expm1(change) * track.magnitude() if change < 100 else math.inf
        return change, change


class OperatingPoint(Struct, frozen=True):
    """The regression's predictions at the latest operating conditions, and their reliability."""

    predictions: list[float]
    leverage: float
    is_new: bool
    change: ContextChange | None
    """How far the conditions are from the nearest familiar ones; None if they are familiar."""
    known_predictions: list[float]
    """The predictions at the nearest familiar conditions."""

    @classmethod
    def of(cls, regression: ContextRegression, weather: Sequence[bool]) -> "OperatingPoint":
        predictions, leverage = regression.predict()
        is_new = regression.is_new(leverage)
        if not is_new and regression.within_known_range() == regression.context:
            return cls(predictions, leverage, is_new, None, predictions)
        context, known = regression.nearest_known()
        change = ContextChange.between(context, regression.context, weather)
        return cls(predictions, leverage, is_new, change, known)

    @property
    def is_uncertain(self) -> bool:
        return self.change is not None or self.leverage > _UNCERTAIN_LEVERAGE

    @property
    def has_new_weather(self) -> bool:
        return self.change is not None and max(self.change.warmer, self.change.colder) > 0

    def explained(
        self, signal: int, effect: float, rules: SignalRules, track: SignalTrack
    ) -> float:
        """How much of the residual `effect` the change in speed, load or weather could explain."""
        if self.change is None:
            return effect
        fall, rise = self.change.explains(rules, track)
        known = self.known_predictions[signal] - self.predictions[signal]
        low, high = known - fall, known + rise
        if self.is_new:
            return min(max(effect, low), high)
        # The regression has learned at these operating conditions, so its prediction may rightly
        # lie outside the physical bounds. Accept the residual unless it leads further outside.
        return 0.0 if high < 0 < effect or effect < 0 < low else effect
