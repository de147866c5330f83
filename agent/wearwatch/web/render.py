"""Rendering of the Jinja templates. All values are escaped, so user text cannot inject HTML."""

from collections.abc import Sequence
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined

from wearwatch import formatting
from wearwatch.web.charts.svg import Chart

_TEMPLATES = Environment(
    loader=PackageLoader("wearwatch.web"),
    autoescape=True,
    auto_reload=False,
    finalize=lambda value: formatting.visible(value) if type(value) is str else value,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {
    "number": formatting.readable,
    "chance": formatting.percent,
    "date": formatting.date,
    "day": lambda day: f"{day:%a} {day.day} {day:%b}",
    "sentence": formatting.sentence,
    "count": "{:,}".format,
    "percent": lambda share, decimals=0: f"{share:.{decimals}%}",
    "span": formatting.span,
    "money": formatting.money,
}


def render(template: str, **context: object) -> str:
    return _TEMPLATES.get_template(template).render(context)


def chart_document(charts: Sequence[Chart]) -> str:
    """The text of an SVG file that holds the charts side by side."""
    return render("charts.svg", charts=charts)


def static_text(name: str) -> str:
    return files("wearwatch.web").joinpath("static", name).read_text(encoding="utf-8")
