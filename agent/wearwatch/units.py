"""Physical units, by their names and symbols."""

import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    dimension: str
    scale: float
    offset: float = 0.0
    """A value × `scale` + `offset` is in the dimension's base unit."""


_SCALES: dict[str, dict[str, float]] = {
    "length": {
        "nm": 1e-9,
        "μm um micron microns": 1e-6,
        "mil mils thou": 25.4e-6,
        "mm": 1e-3,
        "cm": 1e-2,
        'in inch inches "': 0.0254,
        "m": 1,
        "km": 1e3,
        "mi mile miles": 1609.344,
    },
    "velocity": {"μm/s um/s": 1e-6, "mm/s mmps": 1e-3, "in/s ips": 0.0254, "m/s": 1},
    "acceleration": {"mm/s2": 1e-3, "m/s2": 1, "g": 9.80665},
    "pressure": {
        "pa": 1,
        "hpa mbar": 100,
        "kpa": 1e3,
        "psi psig": 6894.757293168,
        "bar barg": 1e5,
        "mpa": 1e6,
    },
    "concentration": {"ppb μg/kg": 1e-9, "ppm mg/kg μg/g ug/g": 1e-6, "% pct percent": 1e-2},
    "mass concentration": {"μg/l ug/l": 1e-3, "mg/l": 1},
    "power": {"w": 1, "kw": 1e3, "MW": 1e6, "hp": 745.69987158},
    "current": {"ma": 1e-3, "a amp amps": 1, "ka": 1e3},
    "voltage": {"mv": 1e-3, "v": 1, "kv": 1e3},
    "frequency": {"rpm 1/min r/min cpm": 1 / 60, "hz": 1, "khz": 1e3},
    "flow": {"l/h": 1, "l/min lpm": 60, "gpm": 227.12470704, "m3/h": 1e3, "l/s": 3600},
    "viscosity": {"cst mm2/s": 1},
    "force": {"n": 1, "kn": 1e3, "lbf": 4.4482216153},
    "torque": {"Nm n·m": 1, "knm": 1e3},
    "level": {"db": 1},
    "count": {"cycle cycles": 1},
}
_TEMPERATURES = {
    "°c c": Unit("temperature", 1),
    "°f f": Unit("temperature", 5 / 9, -32 * 5 / 9),
    "k kelvin": Unit("temperature", 1, -273.15),
}
_UNITS = {
    name: Unit(dimension, scale)
    for dimension, scales in _SCALES.items()
    for names, scale in scales.items()
    for name in names.split()
} | {name: unit for names, unit in _TEMPERATURES.items() for name in names.split()}

_AMPLITUDES = {"rms": "", "pk": "pk", "peak": "pk", "0-pk": "pk"}
_AMPLITUDES |= dict.fromkeys(("pp", "p-p", "pk-pk"), "pp")
_AMPLITUDE = re.compile(f"(.+?)({'|'.join(_AMPLITUDES)})", re.IGNORECASE | re.ASCII)
_SPELLED_OUT = [
    (re.compile(words, re.IGNORECASE), symbol)
    for words, symbol in {
        r" per ": "/",
        r"(?<=/)sec(ond)?s?": "s",
        r"inch(es)?(?=/)": "in",
        r"millimet(er|re)s?": "mm",
        r"^met(er|re)s?(?=/)": "m",
        r"^deg(rees?|\.)? ?(?=[cf])": "°",
        r"°?(celsius|celcius|centigrade)": "°C",
        r"\((rms|pk|peak)\)": r"\1",
        r"°?fahr(enheit)?": "°F",
    }.items()
]


def physical_unit(text: str) -> Unit | None:
    """The unit with this name or symbol; None if it is not known, or is a unit of time."""
    name = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°"))
    for words, symbol in _SPELLED_OUT:
        name = words.sub(symbol, name)
    name = name.replace("^", "").replace(" ", "")
    if unit := _UNITS.get(name) or _UNITS.get(name.lower()):
        return unit
    # Vibration is RMS by default. Peak units get their own dimension, so they never convert to RMS.
    if (found := _AMPLITUDE.fullmatch(name)) and (unit := _UNITS.get(found[1].lower())):
        return unit._replace(dimension=unit.dimension + _AMPLITUDES[found[2].lower()])
    return None
