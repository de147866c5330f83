"""Units of measure, as headers and cells state them."""

import re
from functools import lru_cache

from wearwatch.ingest.parsing.aliases import split_unit
from wearwatch.time_units import seconds_per
from wearwatch.units import Unit, physical_unit

_AFTER_PUNCTUATION = re.compile(r"(.+?)(?:\s*,\s*|\s+/\s+|\s+in\s+)(\S{1,8})")
_SUFFIX = re.compile(r"(.+?)[_ ](mm_s|in_s|m_s2?|[^_ ]{1,10})")
# These suffixes are units only after "vel" or "vib": `time_in_sec` is not in inches per second.
_VELOCITY_SUFFIX = re.compile(
    r"(.*?(?:vel|vib).*?)[_ ](mm|in|inch|um|m)[_ ](?:per[_ ])?s(?:ec)?", re.I
)
# These suffixes are units only after certain words: `wear_in` is in inches, but `temp_in` is not.
_SHORT_SUFFIXES = {"in": "thick|wear|clearance|gap|length|depth|wall", "c": "temp", "f": "temp"}
_NUMBER_THEN_UNIT = re.compile(r"(.*?\d)(\s*)([^\d\s.,].{0,11}|1/min)")


@lru_cache(maxsize=4096)
def unit_named(text: str) -> Unit | None:
    """The unit with this name or symbol; None if it is not known."""
    if unit := physical_unit(text):
        return unit
    seconds = seconds_per(text.replace(" ", ""))
    return None if seconds is None else Unit("time", seconds)


def conversion(source: str, target: str) -> tuple[float, float] | None:
    """The scale and offset from one unit to another. None unless they share a dimension."""
    one, other = unit_named(source), unit_named(target)
    if one is None or other is None or one.dimension != other.dimension:
        return None
    return one.scale / other.scale, (one.offset - other.offset) / other.scale


@lru_cache(maxsize=16_384)
def name_and_unit(header: str) -> tuple[str, str]:
    """Split a header such as `Wear (mm)`, `Wear, mm` or `wear_mm` into its name and its unit."""
    name, bracketed = split_unit(header)
    if unit_named(bracketed):
        return name, bracketed
    if (found := _AFTER_PUNCTUATION.fullmatch(name)) and unit_named(found[2]):
        return found[1], found[2]
    if found := _VELOCITY_SUFFIX.fullmatch(name):
        return found[1], f"{found[2]}/s"
    if (found := _SUFFIX.fullmatch(name)) and unit_named(unit := found[2].replace("_", "/")):
        after = _SHORT_SUFFIXES.get(unit.lower())
        is_clear = re.search(after, found[1], re.I) if after else len(unit) > 1 and unit != "min"
        if is_clear:
            return found[1], unit
    return name, bracketed


def number_and_unit(cell: str) -> tuple[str, str]:
    """Split a cell such as `0.41 mm` into number and unit. With no known unit, give (cell, "")."""
    found = _NUMBER_THEN_UNIT.fullmatch(cell) if len(cell) < 64 else None
    if found is None or unit_named(found[3]) is None:
        return cell, ""
    # These only look like units. `01A` is a label, and Grafana writes `1.2 K` and `3 Mil` for
    # thousands and millions.
    is_label = not found[2] and len(found[3]) == 1 and found[3].isalpha() and found[3] != "h"
    return (cell, "") if is_label or found[3] in ("K", "k", "Mil") else (found[1], found[3])
