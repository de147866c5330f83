"""Charts one asset's readings, remaining life and costs, for the backtest report."""

import math
from collections.abc import Sequence

import numpy as np

from wearwatch.baseline import SignalView
from wearwatch.distributions import Floats, LifeDistribution
from wearwatch.formatting import percent, readable, sentence, span
from wearwatch.messages import Advice
from wearwatch.plant import AssetType
from wearwatch.policies.base import Decision
from wearwatch.web.charts.svg import SIZE, Axis, Chart, Point, Size, Tone
from wearwatch.web.wording import label

_LEVELS: dict[str, tuple[str, Tone]] = {
    "failure_level": ("failure", "bad"),
    "defect_level": ("defect", "warning"),
    "threshold": ("alarm", "warning"),
}
_MAX_DOTS = 64
_CHEAPEST_WITHIN = 0.02
_MAX_POINTS = 400
_STEPS = np.linspace(0, 1, 161)


def signal_chart(
    signal: str,
    x_label: str,
    readings: Sequence[Point],
    kind: AssetType,
    ages: Sequence[float] = (),
    size: Size = SIZE,
    baseline: Sequence[tuple[float, SignalView]] = (),
) -> Chart:
    """Chart one signal. `readings` must be finite and in order; the x axis also covers `ages`.

    `baseline` gives the signal's normal range at each x, which is drawn as a shaded band.
    """
    levels = levels_of(signal, kind)
    known = [(at, each) for at, each in baseline if math.isfinite(each.expected)]
    if known and math.isfinite(alarm := known[-1][1].alarm) and alarm not in levels:
        levels[float(f"{alarm:.4g}")] = ("baseline alarm", "bad")
    band = [value for _, each in known for value in (each.expected, each.low, each.high)]
    heights = [*(value for _, value in readings), *levels, *filter(math.isfinite, band)]
    x = Axis(x_label, [*ages, *(at for at, _ in readings)])
    chart = Chart(label(signal, kind), x, Axis("", heights), size=size)
    if len(known) == 1:
        known = [(x.low, known[0][1]), (x.high, known[0][1])]
    chart.area(
        [(at, min(each.high, chart.y.high)) for at, each in known],
        [(at, max(each.low, chart.y.low)) for at, each in known],
        "good",
    )
    chart.line([(at, each.expected) for at, each in known], "good", dashed=True)
    for level, (name, tone) in sorted(levels.items(), reverse=True):
        chart.level(level, f"{name} {level:.5g}", tone)
    chart.line(_thinned(readings))
    for at, value in readings if len(readings) <= _MAX_DOTS else readings[-1:]:
        chart.dot(at, value, "main", f"{value:.6g}")
    return chart


def levels_of(signal: str, kind: AssetType) -> dict[float, tuple[str, Tone]]:
    """The thresholds to draw on a signal's chart, such as its failure level and alarm limit."""
    levels: dict[float, tuple[str, Tone]] = {
        level: (f"{name} level", tone)
        for key, (name, tone) in _LEVELS.items()
        if kind.signals == (signal,) and isinstance(level := getattr(kind.model, key, None), float)
    }
    if limit := kind.effective_limits.get(signal):
        if limit.warning is not None:
            levels.setdefault(limit.warning, ("warning limit", "warning"))
        if limit.alarm is not None:
            levels.setdefault(limit.alarm, ("alarm limit", "bad"))
    return levels


def _thinned(points: Sequence[Point]) -> Sequence[Point]:
    """Downsample the points, keeping each bucket's lowest and highest so that no spike is lost."""
    if len(points) <= _MAX_POINTS:
        return points
    size = math.ceil(2 * len(points) / _MAX_POINTS)
    stretches = (points[start : start + size] for start in range(0, len(points), size))
    kept = {pick(part, key=lambda point: point[1]) for part in stretches for pick in (min, max)}
    return sorted({points[0], *kept, points[-1]})


def life_chart(
    life: LifeDistribution,
    advice: Advice,
    lead_time: float,
    actual: float | None = None,
    size: Size = SIZE,
) -> Chart:
    """Chart the cumulative chance of failure, which is easier to read than a density."""
    unit, band = advice.time_unit, advice.remaining_life
    work = _work(advice, lead_time)
    reach = _reach(life, advice, [actual, work and work[0]])
    x = Axis(f"{unit} from {_origin(advice)}", [0.0, reach], rounded=False)
    chart = Chart(
        "Remaining life", x, Axis("chance of failure by then", [0, 1], percent=True), size=size
    )

    def curve(start: float, end: float) -> list[Point]:
        ahead = start + (end - start) * _STEPS
        return _points(ahead, 1 - life.survival(ahead))

    if band.p05 is not None and band.p05 < reach:
        end = min(reach, math.inf if band.p95 is None else band.p95)
        chart.area(curve(band.p05, end), [(band.p05, 0.0), (end, 0.0)])
    chart.line(curve(0.0, reach))
    if work:
        risk = life.stated_risk(work[0])
        chart.moment(work[0], f"{work[1]}: {percent(risk)} risk", "chosen", leftward=True)
        chart.dot(work[0], risk, "chosen", radius=5)
    if actual is not None:
        chart.moment(actual, "failed", "bad")
    if band.p50 is not None and band.p50 <= reach:
        chart.dot(band.p50, 0.5, "main", radius=4)
        chart.note(band.p50, 0.42, f"median {readable(band.p50)}", "main")

    if band.p05 is None:
        chart.caption = "The model expects no failure."
    elif band.p95 is None:
        chart.caption = f"It has a 95% chance of lasting {span(band.p05, unit)}, or far longer."
    else:
        chart.caption = (
            f"Nine times in ten, such a part fails after {readable(band.p05)} to "
            f"{readable(band.p95)} more {unit} (shaded)."
        )
    return chart


def cost_chart(
    decision: Decision, advice: Advice, lead_time: float, size: Size = SIZE
) -> Chart | None:
    """Chart the cost of doing the work at each time that the policy considered.

    Returns None if the policy did not choose by cost, as when a risk limit set the time.
    """
    if (curve := decision.curve) is None:
        return None
    replace_in = None if decision.replace_in is None else max(decision.replace_in, lead_time)
    options = {"inspect": decision.next_inspection_in, "replace": replace_in}
    known = np.isfinite(curve.cost) & np.isfinite(curve.ahead)
    ahead, cost = curve.ahead[known], curve.cost[known]
    if len(ahead) < 2:
        return None

    # A decision may have both an inspection and a replacement time. Mark the cheaper one.
    marks = [
        (float(np.interp(at, ahead, cost)), at, work)
        for work, at in options.items()
        if at is not None and at <= ahead[-1] * (1 + 1e-9)
    ]
    height, at, work = min(marks, default=(math.inf, 0.0, ""))
    if height > cost.min() + _CHEAPEST_WITHIN * abs(cost.min()):
        return None
    x, y = _cost_axes(ahead, cost, at, height)
    x_axis = Axis(f"{advice.time_unit} from {_origin(advice)}", x, rounded=False)
    chart = Chart("Cost of each choice", x_axis, Axis("cost", y), sentence(curve.label), size)
    chart.line(_points(ahead, cost))
    text = f"{work} at age {readable(advice.age + at)}" if at else f"{work} now"
    if work == "replace" and 0 < at <= lead_time:
        text = "order now"
    is_forecast = work == "replace" and decision.action != "replace"
    chart.dot(at, height, "chosen", f"cost {height:.4g}", radius=5)
    chart.explain(f"forecast: {text}" if is_forecast else text, "dot", "chosen")
    return chart


def _cost_axes(ahead: Floats, cost: Floats, chosen: float, height: float) -> tuple[Point, Point]:
    """Choose axis ranges that cut off the curve's steep ends, so that its minimum is visible."""
    low = float(cost.min())
    ceiling = max(low + 3 * abs(low), 1.3 * height) or float(cost.max())
    last = min(int(np.flatnonzero(cost <= ceiling)[-1]) + 1, len(ahead) - 1)
    reach = max(float(ahead[last]), float(ahead[1]), 1.05 * chosen)
    if chosen and ahead[-1] > 8 * chosen:
        reach = min(reach, max(8 * chosen, 2 * float(ahead[cost.argmin()])))
    high = min(ceiling, max(height, float(cost[: last + 1].max())))
    # Start the y axis at zero, unless the curve would then look flat and hide its minimum.
    floor = low - (high - low) / 2 if high < 1.15 * low else min(low, 0.0)
    return (0.0, reach), (floor, high)


def _work(advice: Advice, lead_time: float) -> tuple[float, str] | None:
    if advice.action == "replace":
        return max(advice.replace_in or 0.0, lead_time), "replace"
    return None if advice.next_inspection_in is None else (advice.next_inspection_in, "inspect")


def _reach(life: LifeDistribution, advice: Advice, marks: Sequence[float | None]) -> float:
    """Choose an end for the x axis that shows the `marks` and most of the life distribution."""
    ends = [end for p in (0.99, 0.5, 0.05) if 0 < (end := life.quantile(p)) < math.inf]
    bulk = min(1.05 * ends[0], 5 * ends[min(1, len(ends) - 1)]) if ends else 0.0
    return max([bulk, *(1.1 * mark for mark in marks if mark)]) or advice.age or 1.0


def _origin(advice: Advice) -> str:
    return f"age {readable(advice.age)}"


def _points(xs: Floats, ys: Floats) -> list[Point]:
    return list(zip(xs.tolist(), ys.tolist(), strict=True))
