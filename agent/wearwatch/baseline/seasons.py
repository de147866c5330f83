"""What the weather could do to a temperature that has no ambient signal to compare with.

Sizes are in degrees Celsius, and are for a machine outdoors in a temperate climate.
"""

from wearwatch.baseline.rules import SignalRules

# The seasons move a daily mean by about 0.2 degrees a day inland, and by 0.3 far inland.
_DEGREES_A_DAY = 0.3
# How far the reference may follow the seasons. It follows less far downwards, as the machine may
# only be idling.
_COLDEST, _WARMEST = -20.0, 25.0
# A heat wave is too quick for the reference to follow, so an allowance is added to the warning
# size. It is proportional to the signal's scatter, since a machine that hardly feels day and night
# is indoors.
_HEAT_WAVE, _HEAT_WAVE_DEVIATIONS = 8.0, 2.0
# The widest swing of the weather, from a winter's night to a summer's afternoon.
_WIDEST_SWING = 40.0
# Above this temperature grease ages quickly, so the weather is no excuse.
_HOT = 80.0


def followed(rules: SignalRules, season: float, residual: float, days: float) -> float:
    """Move the reference towards a residual, no faster and no further than the seasons go."""
    most = _DEGREES_A_DAY * rules.degree * days
    season += min(max(residual - season, -most), most)
    return min(max(season, _COLDEST * rules.degree), _WARMEST * rules.degree)


def warning_level(
    rules: SignalRules, size: float, season: float, baseline: float, noise: float
) -> float:
    """The residual that calls for a look, where `size` would with an ambient signal."""
    level = season + size + heat_wave(rules, noise)
    return min(level, max(_WARMEST * rules.degree, size, _rise_to_hot(rules, baseline)))


def heat_wave(rules: SignalRules, noise: float) -> float:
    return min(_HEAT_WAVE * rules.degree, _HEAT_WAVE_DEVIATIONS * noise)


def explained_rise(rules: SignalRules, baseline: float) -> float:
    """The largest residual that the weather could explain. A slow rise below it orders no
    replacement."""
    return min(_WIDEST_SWING * rules.degree, _rise_to_hot(rules, baseline))


def fleet_allowance(rules: SignalRules) -> float:
    """How much warmer a healthy part may be than its fleet was in another season."""
    return _WARMEST * rules.degree


def _rise_to_hot(rules: SignalRules, baseline: float) -> float:
    return (_HOT - rules.temperature_unit.offset) * rules.degree - baseline
