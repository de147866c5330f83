"""The geometry of a chart. `templates/parts.html` draws it as inline SVG, and the CSS colours it.

We do not use a plotting library, for two reasons. It would block the worker for a tenth of a second
for each chart. And it writes inline styles, which our Content Security Policy forbids.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from typing import Any, Literal, NamedTuple

from dateutil import rrule

Tone = Literal["main", "chosen", "bad", "good", "quiet", "warning", "overdue", "sensor"]
ShapeKind = Literal["line", "dashed", "area", "solid"]
Point = tuple[float, float]


class Size(NamedTuple):
    width: int
    height: int


SIZE = Size(380, 270)

_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 18, 14, 42
_LETTER_WIDTH, _LINE_HEIGHT, _GAP = 6.6, 15, 7
_LARGEST = 1e300
_LAST_SECOND, _MOST_DATES = 2.5e11, 8


class Axis:
    """An axis that spans the given values, with ticks at round numbers."""

    def __init__(
        self, label: str, values: Iterable[float], percent: bool = False, rounded: bool = True
    ) -> None:
        finite = [value for value in values if abs(value) < _LARGEST] or [0.0]
        low, high = min(finite), max(finite)
        if high - low <= max(1e-9 * abs(high), 1 / _LARGEST):
            margin = abs(high) / 10 if abs(high) > 1e-200 else 1.0
            low, high = (low - margin if low else 0.0), high + margin
        power = 10.0 ** math.floor(math.log10((high - low) / 7))
        step = next(power * n for n in (1, 2, 5, 10, 20) if (high - low) / (power * n) <= 7)
        first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
        self.label = label
        self.low, self.high = (first * step, last * step) if rounded else (low, high)
        shown = [n * step for n in range(first, last + 1) if 0 <= self.share(n * step) <= 1]
        self.ticks = [(tick, _tick_text(tick, step, percent, max(-low, high))) for tick in shown]

    def share(self, value: float) -> float:
        """The value's position on the axis, from 0 at the low end to 1 at the high end."""
        return round((value - self.low) / (self.high - self.low), 9)


class DateAxis(Axis):
    """An axis of epoch seconds, with ticks at round times of the plant's calendar."""

    def __init__(self, values: Sequence[float], zone: tzinfo) -> None:
        low, high = (min(max(x, 0.0), _LAST_SECOND) for x in (min(values), max(values)))
        margin = 3600.0 if high - low < 1 else 0.0
        self.label, self.low, self.high = "", low - margin, high + margin
        wanted = (self.high - self.low) / _MOST_DATES
        years = math.ceil(wanted / _STEPS[-1].seconds)
        step = next((step for step in _STEPS if step.seconds >= wanted), _STEPS[-1])
        first, last = (datetime.fromtimestamp(end, zone) for end in (self.low, self.high))
        start = first.replace(microsecond=0, **step.rounding)
        times = rrule.rrule(step.frequency, start, step.interval * years, until=last)
        self.ticks = [(time.timestamp(), step.text.format(time)) for time in times if time >= first]


class _Step(NamedTuple):
    seconds: float
    frequency: Any
    interval: int
    rounding: dict[str, Any]
    text: str


def _steps(
    length: float, frequency: int, intervals: Iterable[int], text: str, **rounding: int
) -> list[_Step]:
    return [_Step(length * n, frequency, n, rounding, text) for n in intervals]


_MIDNIGHT = {"hour": 0, "minute": 0, "second": 0}
_STEPS = [
    *_steps(1, rrule.SECONDLY, (1, 5, 15), "{:%H:%M:%S}", second=0),
    *_steps(60, rrule.MINUTELY, (1, 5, 15, 30), "{:%H:%M}", minute=0, second=0),
    *_steps(3600, rrule.HOURLY, (1, 3, 6, 12), "{:%a %H:%M}", **_MIDNIGHT),
    *_steps(86_400, rrule.DAILY, (1, 2, 4, 7, 14), "{0.day} {0:%b}", **_MIDNIGHT),
    *_steps(2.63e6, rrule.MONTHLY, (1, 2, 3, 6), "{:%b %Y}", month=1, day=1, **_MIDNIGHT),
    *_steps(3.16e7, rrule.YEARLY, (1,), "{:%Y}", month=1, day=1, **_MIDNIGHT),
]


def _tick_text(value: float, step: float, percent: bool, largest: float) -> str:
    if percent:
        return f"{100 * value:.4g}%"
    for size, suffix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value and max(size, 2e4) <= largest < 1e15 and step >= size / 10:
            return f"{value / size:g}{suffix}"
    if step < 1e-5 or largest >= 1e15:
        return f"{value:.10g}"
    return f"{value:,.{max(0, -math.floor(math.log10(step) + 1e-9))}f}"


class Shape(NamedTuple):
    kind: ShapeKind
    tone: Tone
    points: list[Point]
    """The vertices, in pixels from the chart's top left corner."""

    @property
    def path(self) -> str:
        """The `d` attribute of an SVG path."""
        outline = "M" + "L".join(f"{x:g} {y:g}" for x, y in self.points)
        return outline + "Z" if self.kind in ("area", "solid") else outline


class Dot(NamedTuple):
    x: float
    y: float
    radius: float
    tone: Tone
    hint: str


class Label(NamedTuple):
    start: float
    end: float
    y: float
    leftward: bool
    tone: Tone
    text: str


class Key(NamedTuple):
    """One entry of the legend. `symbol` is a `ShapeKind`, or "dot", or the letter of a flag."""

    text: str
    symbol: str
    tone: Tone


class Flag(NamedTuple):
    share: float
    key: Key


@dataclass
class Chart:
    title: str
    x: Axis
    y: Axis
    caption: str = ""
    size: Size = SIZE
    shapes: list[Shape] = field(default_factory=list)
    dots: list[Dot] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    flags: list[Flag] = field(default_factory=list)
    legend: list[Key] = field(default_factory=list)

    @property
    def frame(self) -> tuple[float, float, float, float]:
        """The left, top, right and bottom of the plot."""
        widest = max((len(text) for _, text in self.y.ticks), default=0)
        left = max(_LEFT, round(28 + _LETTER_WIDTH * widest))
        return left, _TOP, self.size.width - _RIGHT, self.size.height - _BOTTOM

    def across(self, value: float) -> float:
        """Convert an x value to pixels from the left."""
        left, _, right, _ = self.frame
        return round(left + _near(self.x.share(value)) * (right - left), 1)

    def up(self, value: float) -> float:
        """Convert a y value to pixels from the top."""
        _, top, _, bottom = self.frame
        return round(bottom - _near(self.y.share(value)) * (bottom - top), 1)

    def line(self, points: Iterable[Point], tone: Tone = "main", dashed: bool = False) -> None:
        self._add("dashed" if dashed else "line", tone, points)

    def area(self, upper: Sequence[Point], lower: Sequence[Point], tone: Tone = "main") -> None:
        self._add("area", tone, [*upper, *reversed(lower)])

    def block(self, corner: Point, opposite: Point, tone: Tone) -> None:
        (left, low), (right, high) = corner, opposite
        self.area([(left, high), (right, high)], [(left, low), (right, low)], tone)

    def bar(self, x: float, half_width: float, low: float, high: float, tone: Tone) -> None:
        left, right = x - half_width, x + half_width
        corners = [(left, low), (left, high), (right, high), (right, low)]
        if high > low:
            self._add("solid", tone, corners)

    def dot(self, x: float, y: float, tone: Tone, hint: str = "", radius: float = 3) -> None:
        if 0 <= self.x.share(x) <= 1 and 0 <= self.y.share(y) <= 1:
            self.dots.append(Dot(self.across(x), self.up(y), radius, tone, hint))

    def level(self, y: float, text: str, tone: Tone) -> None:
        self.line([(self.x.low, y), (self.x.high, y)], tone, dashed=True)
        self.explain(text, "dashed", tone)

    def flag(self, x: float, letter: str, text: str, tone: Tone) -> None:
        """Mark an event with a letter above the plot."""
        if 0 <= self.x.share(x) <= 1:
            self.flags.append(Flag(self.x.share(x), Key(text, letter, tone)))
            self.explain(text, letter, tone)

    def explain(self, text: str, symbol: str, tone: Tone) -> None:
        """Add an entry to the legend. Unlike a label on the plot, it cannot hide the data."""
        if (key := Key(text, symbol, tone)) not in self.legend:
            self.legend.append(key)

    def moment(self, x: float, text: str, tone: Tone, leftward: bool = False) -> None:
        """Draw a labelled vertical line."""
        self.line([(x, self.y.low), (x, self.y.high)], tone, dashed=True)
        self._label(self.across(x), self.frame[1] + 11, text, tone, leftward)

    def note(self, x: float, y: float, text: str, tone: Tone) -> None:
        self._label(self.across(x), self.up(y) - 9, text, tone)

    def _label(self, x: float, y: float, text: str, tone: Tone, leftward: bool = False) -> None:
        """Put a label left or right of (x, y), wherever it fits, and below any label in the way."""
        left, _, right, _ = self.frame
        width = _LETTER_WIDTH * len(text) + _GAP
        leftward = x - width >= left - _GAP and (leftward or x + width > right + _GAP)
        start, y = (x - width if leftward else x), max(y, 11)
        while any(
            abs(y - other.y) < _LINE_HEIGHT - 1 and other.start - width < start < other.end
            for other in self.labels
        ):
            y += _LINE_HEIGHT
        self.labels.append(Label(round(start, 1), round(start + width, 1), y, leftward, tone, text))

    def _add(self, kind: ShapeKind, tone: Tone, points: Iterable[Point]) -> None:
        if pixels := [(self.across(x), self.up(y)) for x, y in points if not math.isnan(x + y)]:
            self.shapes.append(Shape(kind, tone, pixels))


def _near(share: float) -> float:
    """Clamp a position on an axis, so that coordinates far off the plot stay finite."""
    return min(max(share, -20.0), 20.0)
