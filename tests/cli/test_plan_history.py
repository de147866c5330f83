import math
from datetime import date, timedelta

import pytest

from tests.support.command import json_lines, wearwatch
from tests.support.shared import shared
from wearwatch.calculators.failure_history.forecast import PredictedFailure

DAYS = [480, 600, 690, 770, 830, 890, 940, 990, 1040, 1090]


def results(*arguments):
    found = {}
    for line in json_lines("plan", "history", *arguments):
        found.setdefault(line["result"], []).append(line)
    return found


@pytest.fixture
def work_orders(tmp_path):
    rows = [(0, "replacement"), *((day, "failure") for day in DAYS)]
    text = "".join(f"press,{date(2020, 1, 1) + timedelta(day)},{event}\n" for day, event in rows)
    path = tmp_path / "orders.csv"
    path.write_text("asset_id,time,event\n" + text)
    return path


def test_valve_seats():
    found = results(shared("data/valve_seats/events.csv"))
    assert found["process"][0]["process"] == "nhpp"
    assert found["process"][0]["failures"] == 48
    assert found["fit"][0]["model"] == "power-law"
    assert found["fit"][0]["parameters"] == pytest.approx({"shape": 1.3996, "scale": 553.64}, 2e-5)
    assert len(found["next-failure"]) == 41


def test_power_transformers():
    found = results(shared("data/lifetimes/power_transformer.csv"), "--age", 0)
    assert found["fit"][0]["parameters"] == pytest.approx({"shape": 3.4660, "scale": 81.443}, 2e-5)
    (new,) = found["residual-life"]
    assert new["mean"] == pytest.approx(81.443 * math.gamma(1 + 1 / 3.466), 1e-4)
    assert "next-failure" not in found


def test_insulator_strings_as_a_table():
    shown = wearwatch("plan", "history", shared("data/lifetimes/insulator_string.csv")).stdout
    for text in ("2.1743", "pHCl", "4.411", "-2.991", "3.846", "ignoring covariates"):
        assert text in shown


def test_one_asset_with_dated_work_orders(work_orders):
    found = results(work_orders, "--time-unit", "days", "--nth", 2)
    shape = 10 / sum(math.log(1090 / day) for day in DAYS)
    power_law = next(fit for fit in found["fit"] if fit["model"] == "power-law")
    assert power_law["parameters"]["shape"] == pytest.approx(shape, 1e-4)
    (forecast,) = found["next-failure"]
    assert forecast["age"] == 1090
    assert forecast["p95"] == pytest.approx(
        PredictedFailure(10, shape, 1090, 2).quantile(0.95), 1e-4
    )


def test_bad_input_is_explained(work_orders, tmp_path):
    table = tmp_path / "lives.csv"
    table.write_text("time,event\n5,0\n6,0\n")
    for arguments, complaint in (
        ([table], "no failure"),
        ([table, work_orders], "cannot be combined"),
        ([work_orders, "--age", "nan"], "--age"),
        ([work_orders, "--process", "renewal", "--nth", 2], "only for a Poisson process"),
    ):
        assert complaint in wearwatch("plan", "history", *arguments, expect=2).stderr
