"""Writes the report of a backtest, as one self-contained HTML file with no scripts."""

import math
from base64 import b64encode
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from markupsafe import Markup

from wearwatch.errors import InputError
from wearwatch.evaluation.results import Comparison, LifeResult, Strategy
from wearwatch.messages import part_name
from wearwatch.web.charts.backtest import life_charts, overview_charts
from wearwatch.web.charts.svg import Chart
from wearwatch.web.render import render, static_text

_MOST_FAILURES_SHOWN = 5


class Example(NamedTuple):
    title: str
    part_name: str
    result: LifeResult
    charts: list[Chart]


class Section(NamedTuple):
    comparison: Comparison
    rival: Strategy
    """The cheapest of the simple rules, which the advice is compared with."""
    per: float
    """The running time that costs are quoted for, such as 1,000 hours, to avoid tiny numbers."""
    longest_bar: float
    charts: list[Chart]
    examples: list[Example]
    missed: list[tuple[str, LifeResult]]
    """Every life that ended in failure in spite of the advice, with its part's name."""
    served: float
    """The total running time of all the recorded lives."""


def write_report(
    path: Path,
    comparisons: Sequence[Comparison],
    sources: Sequence[str] = (),
    currency: str | None = None,
) -> None:
    """Write the HTML report to `path`. `sources` names the files that the history came from."""
    html = report_html(comparisons, sources, currency)
    try:
        path.write_text(html, encoding="utf-8", newline="\n")
    except OSError as error:
        raise InputError(f"{path}: cannot write the report: {error.strerror}") from None


def report_html(
    comparisons: Sequence[Comparison], sources: Sequence[str] = (), currency: str | None = None
) -> str:
    style = static_text("page.css") + static_text("report.css")
    return render(
        "report.html",
        style=Markup(style),
        style_hash=Markup(b64encode(sha256(style.encode()).digest()).decode()),
        sections=[_section(comparison) for comparison in comparisons],
        sources=sources,
        currency=currency,
        most_drawn=_MOST_FAILURES_SHOWN,
    )


def _section(comparison: Comparison) -> Section:
    strategies = comparison.strategies
    dearest = max(each.cost_rate for each in strategies)
    widest = max(each.interval[1] if each.interval else 0.0 for each in strategies)
    return Section(
        comparison,
        comparison.best_rule,
        10.0 ** max(0, math.ceil(1 - math.log10(strategies[0].cost_rate or 1.0))),
        max(dearest, min(widest, 2 * dearest)) or 1.0,
        overview_charts(comparison),
        [
            Example(
                title,
                part_name(result.history.asset_id),
                result,
                life_charts(result),
            )
            for title, result in _examples(comparison.lives)
        ],
        [(part_name(each.history.asset_id), each) for each in _missed(comparison.lives)],
        sum(each.history.end_age - each.history.entry_age for each in comparison.lives),
    )


def _missed(lives: Sequence[LifeResult]) -> list[LifeResult]:
    failed = (each for each in lives if each.run.ending == "failed")
    return sorted(failed, key=lambda each: each.history.end_age)


def _examples(lives: Sequence[LifeResult]) -> list[tuple[str, LifeResult]]:
    """Choose the lives to chart. They include the worst outcomes as well as a typical one."""
    saved = sorted(
        (each for each in lives if each.run.ending == "replaced" and each.history.failed),
        key=lambda each: each.run.end_age / each.history.end_age,
    )
    missed = _missed(lives)
    chosen = [("A typical life", saved[len(saved) // 2])] if saved else []
    chosen += [("A failure that was not prevented", each) for each in missed[:_MOST_FAILURES_SHOWN]]
    if len(saved) > 2:
        if not missed:
            chosen.append(("The closest call", saved[-1]))
        chosen.append(("The most life given up", saved[0]))
    if lives and not chosen:
        by_length = sorted(lives, key=lambda each: each.history.end_age)
        chosen.append(("A typical life", by_length[len(lives) // 2]))
    return chosen
