"""Charts of lines and dots as a bitmap, for the picture formats other than SVG."""

from collections.abc import Sequence

from PIL import Image, ImageDraw, ImageFont

from wearwatch.web.charts.svg import Chart

SCALE = 3
_MARGIN, _HEADING = 12, 32
_COLOURS = {"main": "#1d64c2", "chosen": "#a85a00", "quiet": "#8d99a9"}
_TEXT, _GRID = "#5a6778", "#e2e7ee"


def rasterise(charts: Sequence[Chart]) -> Image.Image:
    """The charts side by side. They must all be of one size."""
    width, height = charts[0].size
    size = (len(charts) * width + 2 * _MARGIN, height + _HEADING + _MARGIN)
    page = Image.new("RGB", (SCALE * size[0], SCALE * size[1]), "white")
    for place, chart in enumerate(charts):
        x = _MARGIN + place * width
        page.paste(_drawing(chart), (SCALE * x, SCALE * _HEADING))
        _write(page, x + chart.frame[0], _HEADING - 8, chart.title, "ls", "#17212f", 15)
    return page


def _drawing(chart: Chart) -> Image.Image:
    left, top, right, bottom = chart.frame
    width, height = chart.size
    plot, image = (Image.new("RGB", (SCALE * width, SCALE * height), "white") for _ in range(2))
    pen = ImageDraw.Draw(plot)
    for value, text in chart.y.ticks:
        y = chart.up(value)
        pen.line([SCALE * at for at in (left, y, right, y)], _GRID, SCALE)
        _write(image, left - 6, y, text, "rm")
    for value, text in chart.x.ticks:
        _write(image, chart.across(value), bottom + 16, text, "ms")
    for kind, tone, pixels in chart.shapes:
        points = [(SCALE * x, SCALE * y) for x, y in pixels]
        pen.line(points, _COLOURS[tone], SCALE * (2 if kind == "line" else 1), "curve")
    for x, y, radius, tone, _ in chart.dots:
        pen.circle((SCALE * x, SCALE * y), SCALE * radius, _COLOURS[tone])
    frame = tuple(round(SCALE * edge) for edge in (left, top - 1, right, bottom + 1))
    image.paste(plot.crop(frame), frame[:2])  # type: ignore[arg-type]

    for start, end, y, leftward, tone, text in chart.labels:
        x, anchor = (end - 4, "rs") if leftward else (start + 4, "ls")
        _write(image, x, y, text, anchor, _COLOURS[tone])
    _write(image, (left + right) / 2, height - 6, chart.x.label, "ms")
    turned = image.rotate(-90, expand=True)
    _write(turned, height - (top + bottom) / 2, 14, chart.y.label, "ms")
    return turned.rotate(90, expand=True)


def _write(
    image: Image.Image,
    x: float,
    y: float,
    text: str,
    anchor: str,
    fill: str = _TEXT,
    size: int = 12,
) -> None:
    font = ImageFont.load_default(SCALE * size)
    ImageDraw.Draw(image).text((SCALE * x, SCALE * y), text, fill, font, anchor)
