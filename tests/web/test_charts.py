"""The charts, for every model and policy, and at the edges of the numbers."""

import math
import re
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.contract.case import all_cases
from tests.support.plants import LINER, Asset, hour, plant_of
from tests.support.web import HandFedAgent, served
from wearwatch.messages import Reading
from wearwatch.web.charts.asset import cost_chart, life_chart, signal_chart
from wearwatch.web.charts.svg import Axis, Chart
from wearwatch.web.render import chart_document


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
                assert "<h3><bdi>Remaining life" in page
                assert "Cost of each choice" in page or case.table.get("repairable")
                assert all(f"<bdi>{signal}</bdi>" in page for signal in named)
                assert not re.search(r"\b(nan|inf|None)\b", page + agent.get("/"))
                assert 0 <= agent.samples("asset_failure_risk_ratio")["a"] <= 1


def test_the_chosen_point_is_the_advice_and_the_lowest_cost():
    asset = Asset(LINER)
    asset.read(5, 6.0)
    advice, decision, life = asset.monitor.explain("a", asset.states["a"])
    chart = cost_chart(decision, life, advice, asset.monitor.plant.types["part"].terms)
    (dot,) = chart.dots
    chosen = (advice.next_inspection_in, decision.curve.cost.min())
    assert value_at(chart, dot) == pytest.approx(chosen, rel=0.01)
    chart = life_chart(life, advice, 0.0)
    assert value_at(chart, chart.dots[-1]) == pytest.approx((life.quantile(0.5), 0.5), rel=0.01)


def test_a_curve_that_the_policy_did_not_use_says_so():
    asset = Asset(LINER)
    asset.read(14, 18.5)
    advice, decision, life = asset.monitor.explain("a", asset.states["a"])
    chart = cost_chart(decision, life, advice, asset.monitor.plant.types["part"].terms)
    assert "follows a rule" in chart.caption
    assert value_at(chart, chart.dots[0]) == pytest.approx((0, 100 / 14), abs=0.05)


def test_readings_with_no_meter_are_drawn_by_time(agent):
    for hours in range(6):
        agent.take(Reading(asset_id="a", time=hour(hours), values={"wear": 1.0 + hours}))
    assert "hours from the latest reading" in agent.get("/asset?id=a")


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
