"""Charts a backtest: how each life ended, and how the forecasts compared with the outcomes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from wearwatch.baseline import SignalView
from wearwatch.evaluation.results import Comparison, LifeResult
from wearwatch.history.closed_loop.runner import ClosedLoopRunner, takes_every_reading
from wearwatch.models.signal_selection import readings_of, steadiness
from wearwatch.web.charts.asset import cost_chart, life_chart, signal_chart
from wearwatch.web.charts.svg import Axis, Chart, Size, Tone

Item = TypeVar("Item")

_MOST_LIVES = 100
_MOST_FORECASTS = 600
_MOST_INSPECTIONS = 40
_MOST_BASELINE_POINTS = 150
_TONES: dict[str, Tone] = {"replaced": "good", "failed": "bad", "running": "main"}
_TALL, _FLAT = Size(460, 280), Size(460, 220)


def overview_charts(comparison: Comparison) -> list[Chart]:
    unit, lives = comparison.asset_type.time_unit, comparison.lives
    charts = [_endings(lives, unit), _forecasts(lives, unit)] if lives else []
    return [chart for chart in charts if chart]


def life_charts(result: LifeResult) -> list[Chart]:
    """Chart one life's readings, and the forecast and costs that led to its last advice."""
    kind, history = result.asset_type, result.history
    charts = [*_signal_charts(result), _forecast_band(result)]
    if kind.has_model:
        advice, decision, life, *_ = ClosedLoopRunner(kind, history.end_age).explain(result.run)
        if decision is not None and life is not None:
            actual = history.end_age - advice.age if history.failed else None
            behind = [
                life_chart(life, advice, kind.lead_time, actual, _FLAT),
                cost_chart(decision, advice, kind.lead_time, _FLAT),
            ]
            charts += [replace(c, title=f"{c.title}, at the last advice") for c in behind if c]
    return [chart for chart in charts if chart]


def _evenly_sampled(items: Sequence[Item], most: int) -> list[Item]:
    """Evenly spaced items, including the first and the last."""
    places = np.linspace(0, len(items) - 1, min(len(items), most))
    return [items[place] for place in np.round(places).astype(int).tolist()]


def _endings(lives: Sequence[LifeResult], unit: str) -> Chart:
    shown = _evenly_sampled(sorted(lives, key=lambda each: each.history.end_age), _MOST_LIVES)
    some = "" if len(shown) == len(lives) else f"{len(shown)} of {len(lives):,} "
    x = Axis(f"{some}lives, shortest first", [-1, len(shown)], rounded=False)
    x.ticks = []
    y = Axis(f"age in {unit}", [0.0, shown[-1].history.end_age])
    caption = (
        "Under the advice: replaced in time (green), failed (red), or still running (blue). "
        "Grey is the recorded life that a replacement gave up."
    )
    chart = Chart("How each life would have ended", x, y, caption, _TALL)
    half = min(0.38, len(shown) / 40)
    for place, each in enumerate(shown):
        history, run = each.history, each.run
        chart.bar(place, half, run.end_age, history.end_age, "quiet")
        chart.bar(place, half, history.entry_age, run.end_age, _TONES[run.ending])
    return chart


def _forecasts(lives: Sequence[LifeResult], unit: str) -> Chart | None:
    settled = [f for each in lives for f in each.run.forecasts if f.observed and f.p50 < math.inf]
    if not settled:
        return None
    shown = _evenly_sampled(settled, _MOST_FORECASTS)
    longest = max(forecast.actual for forecast in shown)
    reach = min(max(longest, *(forecast.p50 for forecast in shown)), 3 * longest)
    x = Axis(f"{unit} that were really left", [0.0, longest])
    y = Axis("median forecast", [0.0, reach])
    some = "" if len(shown) == len(settled) else f" ({len(shown)} of {len(settled):,} are drawn)"
    beyond = sum(forecast.p50 > y.high for forecast in shown)
    caption = (
        f"Each dot is a forecast that a failure settled{some}. Above the line it promised too "
        "much. Amber: the truth fell outside its 90% range."
        + (f" {beyond} lie above the chart." if beyond else "")
    )
    chart = Chart("Forecasts against what happened", x, y, caption, _TALL)
    chart.line([(0.0, 0.0), (x.high, x.high)], "quiet", dashed=True)
    for forecast in shown:
        held = forecast.p05 <= forecast.actual <= forecast.p95
        chart.dot(forecast.actual, forecast.p50, "main" if held else "chosen", radius=2.4)
    return chart


def _signal_charts(result: LifeResult) -> list[Chart]:
    """Chart up to four signals, favouring those with the clearest trend or the largest anomaly."""
    kind, history = result.asset_type, result.history
    views = _baseline_views(result)

    def trend(signal: str) -> float:
        return abs(steadiness([history], kind.wanted_signals.index(signal)))

    def departure(signal: str) -> float:
        return max((v.score for _, v in views[signal] if not math.isnan(v.score)), default=0.0)

    modelled = sorted(kind.signals if kind.has_model else (), key=trend, reverse=True)
    watched = sorted(views, key=departure, reverse=True)
    limited = sorted(kind.effective_limits, key=trend, reverse=True)
    shown = dict.fromkeys([*modelled[:1], *watched[:1], *limited[:1], *watched[1:2]])
    charts = [_signal_chart(result, signal, views.get(signal, [])) for signal in shown]
    return [chart for chart in charts if chart]


def _baseline_views(result: LifeResult) -> dict[str, list[tuple[float, SignalView]]]:
    """Rerun the anomaly detector, and return each signal's normal range at a sample of ages."""
    kind, history = result.asset_type, result.history
    if (detector := kind.detector) is None or not takes_every_reading(kind):
        return {}
    values, context = (
        history.values[:, [kind.wanted_signals.index(name) for name in names]].tolist()
        for names in (detector.signals, detector.context)
    )
    sampled = set(_evenly_sampled(range(len(history.ages)), _MOST_BASELINE_POINTS))
    views: dict[str, list[tuple[float, SignalView]]] = {name: [] for name in detector.signals}
    state = detector.initial_state()
    for row, age in enumerate(history.ages.tolist()):
        detector.update(state, age, values[row], context[row])
        for view in detector.view(state).signals if row in sampled else ():
            views[view.signal].append((age, view))
    return views


def _signal_chart(
    result: LifeResult, signal: str, baseline: Sequence[tuple[float, SignalView]]
) -> Chart | None:
    kind, history, run = result.asset_type, result.history, result.run
    ages, values = readings_of(history, kind.wanted_signals.index(signal))
    if not len(ages):
        return None
    readings = list(zip(ages.tolist(), values.tolist(), strict=True))
    label, span = f"age in {kind.time_unit}", (history.entry_age, history.end_age)
    chart = signal_chart(signal, label, readings, kind, span, _FLAT, baseline=baseline)
    count = len(kind.watched_signals)
    chart.caption = "The recorded readings" + (f" of one of {count} signals." if count > 1 else ".")
    if baseline:
        chart.caption += " The band is the normal range that this part's baseline learned."
    for age in run.detected_at[:1]:
        chart.moment(age, "detected", "chosen", leftward=True)
    if 0 < len(run.inspected_at) <= _MOST_INSPECTIONS:
        chart.caption += " Amber dots are the inspections that the advice asked for."
        for age in run.inspected_at:
            chart.dot(age, float(np.interp(age, ages, values)), "chosen", radius=4)
    _mark_ending(chart, result)
    return chart


def _forecast_band(result: LifeResult) -> Chart | None:
    history, unit = result.history, result.asset_type.time_unit
    forecasts = [forecast for forecast in result.run.forecasts if forecast.p50 < math.inf]
    if len(forecasts) < 2:
        return None
    heights = [min(forecast.p95, 1.5 * forecast.p50) for forecast in forecasts]
    y = Axis(f"{unit} left", [0.0, min(max(heights), 4 * history.end_age), forecasts[0].actual])
    x = Axis(f"age in {unit}", [history.entry_age, history.end_age])
    chart = Chart("Forecasts as it aged", x, y, "The median and its 90% range.", _FLAT)
    chart.area([(f.age, f.p95) for f in forecasts], [(f.age, f.p05) for f in forecasts])
    chart.line((forecast.age, forecast.p50) for forecast in forecasts)
    if truth := [(f.age, f.actual) for f in forecasts if f.observed]:
        if history.failed:
            truth.append((history.end_age, 0.0))
        chart.line(truth, "bad", dashed=True)
        chart.caption += " The dashed red line is what was really left."
    return chart


def _mark_ending(chart: Chart, result: LifeResult) -> None:
    if result.history.failed:
        chart.moment(result.history.end_age, "failure", "bad")
    if result.run.ending == "replaced":
        chart.moment(result.run.end_age, "replaced", "good", leftward=True)
