"""How much a change of context could explain, where the regression has no data to say.

The bounds are generous physics. What lies within them is learned, and the rest is judged.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from wearwatch.baseline.presets import guess_preset, words_of
from wearwatch.baseline.rules import SignalRules
from wearwatch.baseline.track import SignalTrack

# Nothing in a rotating machine grows faster with speed or load than a fan's power does.
_STEEPEST_POWER = 3.0
# In degrees Celsius for each factor of e: a rise of 40 over ambient, growing as the square.
_HEATING = 80.0
# A machine warms by as much as its surroundings, and a little more as its cooling gets poorer.
_WARMING = 1.2
# Other signals change by up to this share for each degree, as the viscosity of oil does.
_SHARE_A_DEGREE = 0.04

_AIR = re.compile(r"\b(ambient|amb|outdoor|outside|room|oat)\b")
_DUTY = re.compile(r"\b(current|amps?|power|kw|load|torque|speed|rpm)\b")
_NOT_HEAT = re.compile(r"\b(humid\w*|rh|press\w*|wind|light|noise)\b")


def is_weather(signal: str) -> bool:
    """Whether a context signal's name makes it a temperature that the machine's own follow."""
    words = words_of(signal)
    return guess_preset(signal) == "temperature" or bool(
        _AIR.search(words) and not _NOT_HEAT.search(words)
    )


def follows_duty(signal: str) -> bool:
    """Whether a watched signal's name makes it a measure of how hard the machine works."""
    return guess_preset(signal) is None and bool(_DUTY.search(words_of(signal)))


class ContextChange(NamedTuple):
    duty: float
    """The sum of the sizes of the log ratios of speed, load and the like."""
    warmer: float
    colder: float
    """The largest rise and fall among the temperatures, in their own unit."""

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
        """The largest fall and rise that it could cause, on the scale of the residuals."""
        if rules.is_temperature:
            heating = _HEATING * rules.degree * self.duty
            return heating + _WARMING * self.colder, heating + _WARMING * self.warmer
        change = _STEEPEST_POWER * self.duty + _SHARE_A_DEGREE * max(self.warmer, self.colder)
        if not track.logarithmic:
            change = math.expm1(change) * track.magnitude() if change < 100 else math.inf
        return change, change
