"""Numbers, dates and users' text as people read them, in reasons, tables and pages."""

import math
import re
from datetime import datetime, tzinfo

_SINGULAR = {
    f"{unit}s": unit
    for unit in ("second", "minute", "hour", "day", "week", "month", "year", "cycle", "mile")
}
# Control characters, line separators, and the characters that change the direction of text.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def readable(number: float | None) -> str:
    """Three significant digits, with no exponent at everyday sizes."""
    if number is None:
        return "–"
    return f"{number:,.0f}" if 100 <= abs(number) < 1e12 else f"{number:.3g}"


def span(duration: float, unit: str) -> str:
    figure = readable(duration)
    return f"{figure} {_SINGULAR.get(unit, unit) if figure == '1' else unit}"


def money(amount: float, currency: str | None) -> str:
    """Format money. A symbol such as € goes before the amount, and a code such as EUR after it."""
    if currency is None:
        return readable(amount)
    figure = f"{amount:,.0f}" if abs(amount) >= 10 else f"{amount:.2f}"
    return f"{figure} {currency}" if currency[-1].isalpha() else currency + figure


def percent(chance: float | None) -> str:
    """Format a probability as a percentage. Plant data cannot support figures below 0.1% or above
    99%, so those are shown as bounds."""
    if chance is None:
        return "–"
    if chance < 1e-3:
        return "under 0.1%"
    return f"{100 * chance:.2g}%" if chance < 0.99 else "over 99%"


def date(moment: datetime | float, zone: tzinfo) -> str:
    seconds = moment.timestamp() if isinstance(moment, datetime) else moment
    try:
        local = datetime.fromtimestamp(seconds, zone)
    except (OverflowError, ValueError):
        return "out of range"
    return f"{local.day} {local:%b %Y, %H:%M}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:].removesuffix(".") + "."


def visible(text: str) -> str:
    """Escape control characters, so that users' text cannot manipulate a terminal or a page."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def cell_text(cell: object) -> str:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return "-"
    if isinstance(cell, float):
        return f"{cell:,.0f}" if 1e4 <= abs(cell) < 1e12 else f"{cell:.4g}"
    return visible(str(cell))
