"""The charts, for every model and policy, and at the edges of the numbers."""

import math
import re
from xml.etree import ElementTree
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.contract.case import all_cases
from tests.support.plants import LINER, Asset, plant_of
from tests.support.web import HandFedAgent, served
from wearwatch.messages import Reading
from wearwatch.web.charts.asset import cost_chart, life_chart, signal_chart
from wearwatch.web.charts.svg import Axis, Chart, DateAxis
from wearwatch.web.render import chart_document
from wearwatch.web.wording import label


def value_at(chart, dot):
    """Read a dot off the axes, as a person does."""
    left, top, right, bottom = chart.frame
    return (
        chart.x.low + (dot.x - left) / (right - left) * (chart.x.high - chart.x.low),
        chart.y.low + (bottom - dot.y) / (bottom - top) * (chart.y.high - chart.y.low),
    )


@pytest.mark.parametrize("name", all_cases(1))
def test_every_model_has_a_page_throughout_a_life(name):
    case = all_cases(1)[name]
    signals = case.table.get("signals", [])
    with served(HandFedAgent(case.table)) as agent:
        for count, (age, values) in enumerate(case.readings):
            named = {s: float(v) for s, v in zip(signals, values, strict=True) if math.isfinite(v)}
            agent.take(Reading(asset_id="a", age=age, values=named))
            if count in (0, len(case.readings) // 2, len(case.readings) - 1):
                page = agent.get("/asset?id=a")
                assert "Life left, with 90% range" in page
                kind = agent.monitor.plant.types["part"]
                assert all(f"<bdi>{label(signal, kind)}</bdi>" in page for signal in named)
                assert not re.search(r"\b(nan|inf|None)\b", page + agent.get("/"))
                assert 0 <= agent.samples("asset_failure_risk_ratio")["a"] <= 1


def test_the_chosen_point_is_the_advice_and_the_lowest_cost():
    asset = Asset(LINER)
    asset.read(5, 6.0)
    advice, decision, life = asset.monitor.explain("a", asset.states["a"])
    chart = cost_chart(decision, advice, 0.0)
    (dot,) = chart.dots
    chosen = (advice.next_inspection_in, decision.curve.cost.min())
    assert value_at(chart, dot) == pytest.approx(chosen, rel=0.01)
    chart = life_chart(life, advice, 0.0)
    assert value_at(chart, chart.dots[-1]) == pytest.approx((life.quantile(0.5), 0.5), rel=0.01)


def test_no_cost_chart_marks_a_choice_that_is_not_the_cheapest():
    asset = Asset(LINER)
    asset.read(5, 6.0)
    advice, decision, _ = asset.monitor.explain("a", asset.states["a"])
    dearest = decision.curve.ahead[np.nan_to_num(decision.curve.cost, posinf=0).argmax()]
    assert cost_chart(decision._replace(next_inspection_in=dearest), advice, 0.0) is None


@given(st.floats(0, 4e9), st.floats(0, 3e9))
def test_a_date_axis_has_a_few_ticks_within_its_span(start, length):
    axis = DateAxis([start, start + length], ZoneInfo("America/Chicago"))
    assert 1 <= len(axis.ticks) <= 10
    assert all(0 <= axis.share(at) <= 1 for at, _ in axis.ticks)


def test_a_long_series_is_thinned_but_keeps_its_spike():
    readings = [(float(age), 9.0 if age == 54_321 else 1.0) for age in range(100_000)]
    chart = signal_chart("other", "age", readings, plant_of(LINER).types["part"])
    (line,) = chart.shapes
    assert line.path.count("L") < 500
    assert f"{chart.across(54_321):g} {chart.up(9):g}" in line.path


@given(st.lists(st.floats(), max_size=4))
def test_an_axis_covers_any_values_with_ticks_that_differ(values):
    axis = Axis("", values)
    assert all(-1e-6 <= axis.share(value) <= 1 + 1e-6 for value in values if abs(value) < 1e300)
    assert 2 <= len({text for _, text in axis.ticks}) == len(axis.ticks) <= 10


def test_a_chart_file_is_well_formed_and_keeps_text_as_text():
    chart = Chart("a < b & c", Axis("<i>laps</i>", [0, 1]), Axis("cost", [0, 5]))
    chart.line([(0, 1), (1, 4)])
    root = ElementTree.fromstring(chart_document([chart, chart]))
    assert {"a < b & c", "<i>laps</i>"} <= {element.text for element in root.iter()}
    assert len(root.findall(".//{*}path[@class='line main']")) == 2
