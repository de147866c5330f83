"""The warning and alarm thresholds for each kind of signal. They are customary, not fitted."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

from wearwatch.units import physical_unit

PresetName = Literal[
    "vibration", "impulsiveness", "temperature", "differential-pressure", "wear-debris"
]
MachineClass = Literal[
    "medium-rigid", "medium-flexible", "large-rigid", "large-flexible", "unknown"
]


class Preset(NamedTuple):
    """Thresholds of change: ratios to the baseline if `relative`, and otherwise rises above it."""

    least: float
    """A slow, steady climb of this size raises a warning, although it is below `warning`."""
    warning: float
    alarm: float
    relative: bool = True
    watches_falls: bool = False
    offset: float = 0.0
    """A constant added before a ratio is taken, for counts that are often zero."""
    defers_to_limit: bool = True
    """If true and the signal has an alarm limit, only that limit calls for a replacement."""
    healthy: float | None = None
    """What a healthy part reads, if known. The alarm is set from this if the baseline is lower."""
    alarm_side: int = 1
    """1 if a rise calls for a replacement, and −1 if a fall does."""


GENERIC = Preset(least=1.0, warning=1.25, alarm=2.5, watches_falls=True)
PRESETS: dict[PresetName, Preset] = {
    # These ratios are 2, 4 and 8 dB. ISO 20816 also judges vibration by its change, as well as by
    # its absolute level.
    "vibration": Preset(least=1.25, warning=1.6, alarm=2.5, defers_to_limit=False),
    # The alarm ratio takes a healthy kurtosis from 3 to 4.5, and a crest factor from 4 to 6.
    "impulsiveness": Preset(least=1.2, warning=1.25, alarm=1.5),
    "temperature": Preset(least=5.0, warning=10.0, alarm=20.0, relative=False),
    # A fall in a filter's pressure drop may mean a torn element or an open bypass.
    "differential-pressure": Preset(least=1.2, warning=1.5, alarm=2.5, watches_falls=True),
    "wear-debris": Preset(least=1.5, warning=2.0, alarm=4.0, offset=1.0),
}

# The zone boundaries B/C and C/D of ISO 20816-3, in mm/s RMS.
ZONE_LIMITS: dict[MachineClass, tuple[float | None, float]] = {
    "medium-rigid": (2.8, 4.5),
    "medium-flexible": (4.5, 7.1),
    "large-rigid": (4.5, 7.1),
    "large-flexible": (7.1, 11.0),
    # If the class is unknown, use the level that is in zone D for every class.
    "unknown": (None, 11.0),
}
# Instruments that show a peak velocity mostly derive it from the RMS, as for a sine wave.
_TIMES_RMS = {"velocity": 1.0, "velocitypk": math.sqrt(2), "velocitypp": 2 * math.sqrt(2)}

_NAME_PATTERNS: dict[PresetName, str] = {
    "temperature": r"temp|temperature|thermocouple|deg[cf]",
    "differential-pressure": r"d ?p|delta p|diff\w* press\w*|press\w* (drop|diff\w*)",
    "wear-debris": r"debris|particles?|ferrous|iron|fe|pq",
    "impulsiveness": r"kurt|kurtosis|crest|crestfactor",
    "vibration": r"vib|vibration|accel\w*|envelope|vel\w* rms|(rms|^peak)( [hvxyz])?$",
}
_ELECTRICAL = r"current|amps?|volt\w*|power"

_BRACKETED = re.compile(r"[(\[]([^()\[\]]+)[)\]]")
# In brackets, these letters may mean axial, vertical or inlet, so they are not read as units.
_PLACES = ("a", "v", "in")
_UNITS_IN_WORDS = {
    "°F": r"deg(rees?)? ?f|fahrenheit|(te?mp|temperature)\b.* f$|tempf",
    "°C": r"deg(rees?)? ?c|celsius|(te?mp|temperature)\b.* c$|tempc",
    "mm/s": r"mm (per )?s(ec)?|mmp?s|mmsec",
    "in/s": r"in(ch|ches)? (per )?s(ec)?|ips",
    "µm/s": r"um (per )?s(ec)?",
    "m/s": r"m (per )?s(ec)?|mps",
}
_PER_SECOND_SQUARED = re.compile(r"m[\W_]*s(ec)?\^?[2²]", re.IGNORECASE)
_VELOCITY = re.compile(r"\b([hvxyz]|rms|vib)?(vel|velo|veloc|velocity)(rms)?\b")
_VIBRATION = re.compile(r"\b(vib\w*|v?rms|overall)\b")
_SOMETHING_ELSE = re.compile(
    r"\b(air|wind|gas|water|fluid|flow|duct|belt|line|feed|tip|angular|rpm"
    r"|freq\w*|hz$|kurtosis|crest|skew\w*|phase|level|envelope|accel\w*|disp\w*)\b"
)


def is_early_indicator(signal: str) -> bool:
    """Whether the name suggests a measure of impacts, which rises long before a part wears out."""
    return bool(re.search(r"\b(kurtosis|crest|peak|skew\w*)\b", words_of(signal)))


@lru_cache(4096)
def words_of(signal: str) -> str:
    """Split a name into lower-case words: `GearOilTemp_2` gives `gear oil temp`."""
    return " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", signal)).lower()


def guess_preset(signal: str) -> PresetName | None:
    # Spell out FM4 first. `words_of` drops digits, and "FM" alone could be a flow meter.
    words = words_of(re.sub(r"(?i)(?<![a-z])fm[ _]?4(?!\d)", " kurtosis ", signal))
    for name, pattern in _NAME_PATTERNS.items():
        if re.search(rf"\b({pattern})\b", words):
            mechanical = name in ("vibration", "impulsiveness")
            electrical = mechanical and re.search(rf"\b({_ELECTRICAL})\b", words)
            return None if electrical else name
    return None


@lru_cache(4096)
def unit_in_name(signal: str) -> str:
    """The unit in a signal's name, as in `flow (l/s)` or `temp_degF`; "" if there is none."""
    for text in _BRACKETED.findall(signal):
        if physical_unit(text) and text.strip().lower() not in _PLACES:
            return str(text).strip()
    if _PER_SECOND_SQUARED.search(signal):
        return ""
    spelled = unicodedata.normalize("NFKC", signal.replace("º", "°"))
    words = words_of(spelled.replace("°", " deg ").replace("μ", "u"))
    found = (unit for unit, form in _UNITS_IN_WORDS.items() if re.search(rf"\b({form})\b", words))
    return next(found, "")


def velocities(signals: Sequence[str], units: Mapping[str, str]) -> list[str]:
    """The signals that get ISO zone limits: the RMS velocities, or else the peak velocities."""
    unit_of = {name: units.get(name) or unit_in_name(name) for name in signals}
    found = [name for name in signals if is_velocity(name, unit_of[name])]
    return [name for name in found if _times_rms(name, unit_of[name]) == 1] or found


@lru_cache(4096)
def is_velocity(signal: str, unit: str) -> bool:
    """Whether a signal is a vibration velocity, by the whole words of its name and by its unit."""
    words, known = words_of(signal), physical_unit(unit)
    if known is None:
        # Ignore the word "level": "velocity level" is a velocity, although "oil level" is not.
        is_named = bool(_VELOCITY.search(words)) and not unit
        return is_named and may_be_velocity(words.replace("level", ""), None)
    # A speed in metres a second, or anything named a speed, describes travel and not vibration.
    travels = known.scale >= 1 or "speed" in words or _SOMETHING_ELSE.search(words)
    shakes = _VIBRATION.search(words) or ("level" in words and _VELOCITY.search(words))
    return known.dimension in _TIMES_RMS and bool(shakes or not travels)


def may_be_velocity(signal: str, unit: str | None) -> bool:
    """Whether nothing in a signal's name or unit says that it is something else."""
    if known := physical_unit(unit or unit_in_name(signal)):
        return known.dimension in _TIMES_RMS
    is_other_kind = guess_preset(signal) not in (None, "vibration")
    return not is_other_kind and not _SOMETHING_ELSE.search(words_of(signal))


def velocity_scale(signal: str, unit: str) -> float:
    """What a signal reads at 1 mm/s RMS. One with no unit is taken to be in mm/s."""
    known = physical_unit(unit or "mm/s")
    if known is None or known.dimension not in _TIMES_RMS:
        raise ValueError(f"zone limits are for velocity, but {signal!r} is in {unit}")
    return _times_rms(signal, unit) * 1e-3 / known.scale


@lru_cache(4096)
def _times_rms(signal: str, unit: str) -> float:
    words, known = words_of(signal), physical_unit(unit)
    if re.search(r"\b(p ?p|pk ?pk|peak (to )?peak)\b", words):
        return _TIMES_RMS["velocitypp"]
    if re.search(r"\b(pk|peak)\b", words):
        return _TIMES_RMS["velocitypk"]
    return _TIMES_RMS[known.dimension] if known else 1.0
