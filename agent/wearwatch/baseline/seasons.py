"""Allows for the weather in a machine's temperature, when there is no ambient sensor.

Sizes are in degrees Celsius, and are for a machine outdoors in a temperate climate.
"""

import math

import msgspec

from wearwatch.baseline.rules import SignalRules

# The seasons move the daily mean temperature by about 0.2 degrees a day inland, 0.3 far inland.
_DEGREES_A_DAY = 0.3
# The baseline may follow the seasons by this many degrees, down and up. The limit downwards is
# tighter, because a cool machine may only be idling.
_COLDEST, _WARMEST = -20.0, 25.0
# A heat wave is too quick for the baseline to follow, so the warning level is raised by two
# standard deviations of the signal, up to 8 degrees. A machine whose temperature hardly changes
# from day to night is probably indoors, and so gets little allowance.
_HEAT_WAVE, _HEAT_WAVE_DEVIATIONS = 8.0, 2.0
# The widest swing of the weather, from a winter's night to a summer's afternoon.
_WIDEST_SWING = 40.0
# Grease ages quickly above this temperature, so a rise beyond it is never put down to the weather.
_HOT = 80.0
# The weather may move a machine's temperature this many times as far as it moves its peers'.
_EXPOSURE = 2.0
# A machine whose temperature swings this many times as much as its peers', and by over a degree, is
# taken to be in different surroundings.
_OTHER_SURROUNDINGS = 3.0
_FEWEST_PEER_SAMPLES = 48


class PeerWeather(msgspec.Struct, array_like=True, gc=False):
    """The weather, as shown by the temperatures of the part's peers.

    It can only reduce how much of a rise is blamed on the weather. So if a peer overheats, or all
    the machines do at once, no fault is hidden.
    """

    count: int = 0
    usual: float = 0.0
    variance: float = 0.0
    """The mean (`usual`) and variance of the peers' temperature while the part was learning."""
    season: float = 0.0
    shift: float = math.nan
    """`shift` is how much warmer the peers now are than `usual`, or NaN. `season` smooths it."""
    day: float = math.inf

    def add(self, rules: SignalRules, level: float, day: float, own_season: float | None) -> None:
        """Add the peers' temperature. `own_season` is the part's seasonal shift, once learned."""
        self.shift = math.nan
        if math.isnan(level):
            return
        days, self.day = max(day - self.day, 0.0), day
        if own_season is not None and self.count >= _FEWEST_PEER_SAMPLES:
            self.shift = level - self.usual
            self.season = followed(rules, self.season, self.shift, days)
            return
        # If the peers first appear after learning has ended, assume that their seasonal shift so
        # far equals the part's.
        self.count, self.season = self.count + 1, own_season or 0.0
        deviation = level - self.season - self.usual
        self.usual += deviation / self.count
        square = deviation * (level - self.season - self.usual)
        self.variance += (square - self.variance) / self.count

    def warmest_season(self, rules: SignalRules, noise: float) -> float:
        if not self._applies(rules, noise):
            return math.inf
        return max(_EXPOSURE * self.season, self.season / _EXPOSURE) + self._own_scatter(noise)

    def heat_wave(self, rules: SignalRules, noise: float) -> float:
        if not self._applies(rules, noise):
            return math.inf
        return max(_EXPOSURE * (self.shift - self.season), self._own_scatter(noise))

    def _own_scatter(self, noise: float) -> float:
        """The scatter of the part's temperature that its peers do not share, such as from changes
        of load."""
        return math.sqrt(max(noise**2 - self.variance, 0.0))

    def _applies(self, rules: SignalRules, noise: float) -> bool:
        widest = max(_OTHER_SURROUNDINGS * math.sqrt(self.variance), rules.degree)
        return not math.isnan(self.shift) and noise <= widest


def followed(rules: SignalRules, season: float, residual: float, days: float) -> float:
    """Move the seasonal shift towards a residual, no faster and no further than seasons change."""
    most = _DEGREES_A_DAY * rules.degree * days
    season += min(max(residual - season, -most), most)
    return min(max(season, _COLDEST * rules.degree), _WARMEST * rules.degree)


def warning_level(rules: SignalRules, size: float, weather: float, baseline: float) -> float:
    """The residual that calls for an inspection, for a temperature with no ambient signal.

    `size` is the rise that would call for one in constant weather.
    """
    return min(weather + size, max(_WARMEST * rules.degree, size, _rise_to_hot(rules, baseline)))


def heat_wave(rules: SignalRules, noise: float) -> float:
    return min(_HEAT_WAVE * rules.degree, _HEAT_WAVE_DEVIATIONS * noise)


def explained_rise(rules: SignalRules, baseline: float) -> float:
    """The largest rise that weather could explain. A slow rise below it raises no alarm."""
    return min(_WIDEST_SWING * rules.degree, _rise_to_hot(rules, baseline))


def fleet_allowance(rules: SignalRules) -> float:
    """How much warmer a healthy part may be than its fleet was in another season."""
    return _WARMEST * rules.degree


def _rise_to_hot(rules: SignalRules, baseline: float) -> float:
    return (_HOT - rules.temperature_unit.offset) * rules.degree - baseline
