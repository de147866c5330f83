"""A calculator's cost curves, saved as a picture."""

import math
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

from wearwatch.cli.commands.plan.raster import SCALE, rasterise
from wearwatch.distributions import Floats
from wearwatch.errors import InputError
from wearwatch.web.charts.svg import Axis, Chart, Size, Tone
from wearwatch.web.render import chart_document

_FORMATS = (".png", ".svg", ".pdf")
_SIZE = Size(560, 360)
_TONES: tuple[Tone, ...] = ("main", "chosen")


class Curve(NamedTuple):
    label: str
    points: Floats
    values: Floats
    best: tuple[float, float] | None = None


class Panel(NamedTuple):
    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    baseline: tuple[str, float]
    """The label and value of the horizontal line for doing no preventive work."""
    counts: bool = False
    """Whether only whole numbers lie along the x axis."""


def save_picture(path: Path, *panels: Panel) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: the name of a picture must end in {', '.join(_FORMATS)}")
    # Costs soar at short intervals, so scale the y axis by each curve's median, not its maximum.
    levels = [median(curve.values.tolist()) for panel in panels for curve in panel.curves]
    top = 1.6 * max(filter(math.isfinite, levels + [panel.baseline[1] for panel in panels]))
    charts = [_chart(panel, top) for panel in panels]
    try:
        if path.suffix.lower() == ".svg":
            path.write_text(chart_document(charts), encoding="utf-8")
        else:
            rasterise(charts).save(path, resolution=96 * SCALE, quality=95)
    except OSError as error:
        raise InputError(f"{path}: cannot write the picture: {error.strerror}") from error


def _chart(panel: Panel, top: float) -> Chart:
    x_axis = Axis(panel.x_label, [0.0, float(panel.curves[0].points[-1])], rounded=False)
    chart = Chart(panel.title, x_axis, Axis(panel.y_label, [0.0, top]), size=_SIZE)
    name, level = panel.baseline
    if math.isfinite(level):
        chart.line([(chart.x.low, level), (chart.x.high, level)], "quiet", dashed=True)
        chart.note(chart.x.low, level, f"{name}: {level:.5g}", "quiet")
    for curve, tone in zip(panel.curves, _TONES, strict=False):
        points = list(zip(curve.points.tolist(), curve.values.tolist(), strict=True))
        if panel.counts:
            for point in points:
                chart.dot(*point, tone, radius=2)
        else:
            chart.line(points, tone)
        if curve.best:
            chart.dot(*curve.best, tone, radius=5)
            text = "{}: best at {:.4g}, giving {:.5g}".format(curve.label, *curve.best)
            chart.note(curve.best[0], curve.best[1] - 0.1 * top, text, tone)
        else:
            chart.note(points[-1][0], min(points[-1][1], top), curve.label, tone)
    return chart
