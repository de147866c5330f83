"""Numbers as people and spreadsheets write them, and the words written in their place."""

import math
import re
import unicodedata

from wearwatch.ingest.parsing.aliases import clean, fold
from wearwatch.ingest.parsing.units import number_and_unit

BAD = math.inf
"""The marker for a value that its source flagged as unusable."""

EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
"""Matches ambiguous numbers such as 1,234, where the mark may be for decimals or thousands."""

_LONGEST = 64
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([ '’.,])(?:\d{2,3}\2)*\d{3})(?:(?!\2)[.,](\d*))?")
_MISSING = {"", "na", "nan", "null", "none", "nil", "missing"}
_SWITCH = dict.fromkeys(("true", "on", "yes", "running", "run", "wahr"), 1.0) | dict.fromkeys(
    ("false", "off", "no", "stopped", "stop", "falsch"), 0.0
)
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "x", "wahr", "ja", "vrai"), True)
_TRUTH |= dict.fromkeys(("false", "f", "no", "n", "falsch", "nein", "faux"), False)
_NOT_DETECTED = {"nd", "nn", "bdl", "bld", "blq", "notdetected", "nondetect"}
_LIMIT_NAMES = {"lod", "loq", "dl", "mdl", "rl", "pql", "ng", "bg"}
# OPC status names, and the system states that historians write in place of a value.
_FAULT = re.compile(
    r"bad|uncertain|questionable|invalid|stale|err(or)?\d*$|fault|overrange|underrange|overflow"
    r"|(over|under|ovr|ol|burnout|settobad|arcoffline|nogooddata.*)$"
    r"|outofrange|outofserv|nodata|nosample|noresult|notconnect|disconnected|offline|shutdown"
    r"|intfshut|scanoff|ptcreated|configure$|unitdown|inf(inity)?$|.*(timeout|fail(ed|ure)?$)"
)
_BOUND = re.compile(r"([<>≤≥＜＞])=?\s*(.+)")


class Above(float):
    """A value known only to be above this number, as when a gauge is over its range."""


class Below(float):
    """A value known only to be below this number, such as a detection limit."""


def parse_bound(text: str, decimal: str = ".") -> Above | Below | None:
    """Parse text such as `>2.0` or `<0.5`. Return None for any other text."""
    found = _BOUND.fullmatch(clean(text[: _LONGEST + 1]))
    number = parse_number(found[2], decimal) if found else None
    if found is None or number is None:
        return None
    return Above(number) if found[1] in ">≥＞" else Below(number)


def parse_number(text: str, decimal: str = ".") -> float | None:
    """Parse a finite number, or return None. `decimal` decides ambiguous cases such as 1,234."""
    if len(text) > _LONGEST:
        return None
    text = clean(text)
    if not text.isascii():
        # Normalise full-width digits and no-break spaces, but reject superscripts, as in 10².
        if any(unicodedata.category(character) == "No" for character in text):
            return None
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    elif text.startswith(("+ ", "- ")):
        text = text[0] + text[1:].lstrip()
    grouped = _GROUPED.fullmatch(text)
    if grouped and not (grouped[2] == decimal and EITHER_MARK.fullmatch(text)):
        text = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or ''}"
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text):
        return None
    number = float(text)
    return number if math.isfinite(number) else None


def parse_value(text: str, decimal: str = ".") -> float | None:
    """Parse a cell into a number, or return None if it is not recognised.

    "On" and "off" give 1 and 0. A fault such as "Bad" gives `BAD`, and a blank or "N/A" gives NaN.
    """
    number = parse_number(text, decimal)
    if number is not None:
        return number
    word = fold(text)
    if word in _MISSING:
        return math.nan
    return BAD if _FAULT.match(word) else _SWITCH.get(word)


def parse_truth(text: str) -> bool | None:
    """Parse a yes-or-no cell; None if it is neither. For yes, SAP writes X and Access writes -1."""
    number = parse_number(text)
    if number is None:
        return _TRUTH.get(fold(text))
    return number != 0 if number in (-1, 0, 1) else None


def is_not_detected(text: str) -> bool:
    """Whether a laboratory result says "not detected" without giving the detection limit."""
    return fold(text) in _NOT_DETECTED or (text.startswith("<") and fold(text) in _LIMIT_NAMES)


def is_measurement(text: str) -> bool:
    """Whether a cell belongs in a column of values, even if it holds no usable number."""
    text = number_and_unit(text)[0]
    return parse_value(text) is not None or parse_bound(text) is not None or is_not_detected(text)
