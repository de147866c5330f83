"""What examples/README.md promises, by the command that it gives."""

import pytest

from tests.support.command import json_lines
from tests.support.shared import ROOT

EXAMPLES = ROOT / "examples"


@pytest.fixture(scope="module")
def advice():
    lines = json_lines("predict", EXAMPLES / "plant.toml", EXAMPLES / "readings.csv")
    return {line["asset_id"]: line for line in lines}


@pytest.mark.parametrize(
    ("asset", "interval"),
    [("liner-1", 1.515), ("liner-2", 2.615), ("gearbox-1", 1.14), ("gearbox-2", 1.06)],
)
def test_the_papers_inspection_intervals(advice, asset, interval):
    assert advice[asset]["action"] == "inspect"
    assert advice[asset]["next_inspection_in"] == pytest.approx(interval, abs=0.005)


def test_the_gearbox_inside_its_lead_time_is_replaced(advice):
    assert advice["gearbox-3"]["action"] == "replace"


@pytest.mark.parametrize(
    ("asset", "life"),
    [("bearing-1", [95.3, 39.2, 87.0, 179.5]), ("bearing-2", [52.8, 25.8, 47.2, 100.4])],
)
def test_the_bearings_remaining_life(advice, asset, life):
    found = advice[asset]["remaining_life"]
    assert [found[key] for key in ("mean", "p05", "p50", "p95")] == pytest.approx(life, abs=0.06)
    assert advice[asset]["status"] == "defective"


def test_replay_reports_each_bearings_defect_once():
    events = json_lines("replay", EXAMPLES / "plant.toml", EXAMPLES / "readings.csv")
    found = [event["subject"] for event in events if event["type"] == "wearwatch.defect.detected"]
    assert sorted(found) == ["bearing-1", "bearing-2"]
