from contextlib import nullcontext

import pandas as pd
import polars as pl
import pytest

from tests.fitting.fleets import COSTS, bearings
from tests.support.shared import shared
from wearwatch.api.backtest import backtest
from wearwatch.api.fit import fit
from wearwatch.api.predict import predict
from wearwatch.api.reporter import Reporter
from wearwatch.errors import InputError
from wearwatch.plant import load_plant, parse_plant

pytestmark = pytest.mark.filterwarnings("ignore::wearwatch.api.reporter.DataWarning")

RUNNING = """
time_zone = "Europe/Oslo"
kafka = { brokers = "broker:9092", group = "mill" }
tags = [{ pattern = "{asset}.V", signal = "rms" }]

[types.bearing]
assets = ["b*"]
time_unit = "hours"
lead_time = 2
costs = { inspection = 0, preventive = 1, failure = 5 }
limits.rms.alarm = 500
baseline = { learn_for = 10, signals = ["rms"], alarm_ratio = %s }
"""


def frames(fleet):
    lives = fleet.histories
    rows = [(x.asset_id, a, *v) for x in lives for a, v in zip(x.ages, x.values, strict=True)]
    orders = [(x.asset_id, x.end_age, "failure" if x.failed else "suspension") for x in lives]
    return [
        pd.DataFrame(rows, columns=["asset_id", "age", *fleet.signals]),
        pd.DataFrame(orders, columns=["asset_id", "age", "event"]),
    ]


def test_frames_in_any_order_give_the_file_that_is_saved(tmp_path):
    readings, orders = frames(bearings(5, failures=2, speeds=True))
    result = fit([readings, orders], out=tmp_path / "plant.toml", **COSTS)
    assert load_plant(tmp_path / "plant.toml").model_dump() == result.plant.model_dump()
    shuffled = [
        pl.from_pandas(f.sample(frac=1, random_state=0).iloc[:, ::-1]) for f in (orders, readings)
    ]
    assert fit(shuffled, **COSTS).text == result.text
    assert result.to_pandas()[["model", "failures"]].to_numpy().tolist() == [["baseline", 2]]


def test_the_progress_bar_only_rises_and_is_never_full_while_work_remains():
    shares = []

    class Noting(Reporter):
        def warn(self, message):
            pass

        def progress(self, label):
            return nullcontext(shares.append if label == "Fitting" else lambda share: None)

    ages = [(f"P{n}", age, 1 + (age / (30 + n)) ** 8) for n in range(6) for age in range(1, 30 + n)]
    readings = pd.DataFrame(ages, columns=["asset_id", "age", "rms"])
    failures = pd.DataFrame(
        {"asset_id": f"P{n}", "age": 30 + n, "event": "failure"} for n in range(6)
    )
    fit([readings, failures], model="baseline", inspection_cost=0, reporter=Noting())
    assert len(set(shares)) > 5 and shares == sorted(shares) and shares[-1] < 1


def test_names_stay_text_in_a_notebook():
    readings, _ = frames(bearings(3, failures=0))
    html = fit(readings.rename(columns={"rms": "<b>rms"}))._repr_html_()
    assert "&lt;b&gt;rms" in html and "<b>" not in html


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"signal": "rmss"}, "the nearest is 'rms'"),
        ({"context": "rmp"}, "the nearest is 'rpm'"),
        ({"model": "signatur"}, "the nearest valid kind is 'signature'"),
        ({"failure_cost": 1, "inspection_cost": 2}, "cannot cost less than an inspection"),
        ({"lead_time": -1}, "--lead-time must be zero or more"),
        ({"typical_life": 0}, "--typical-life must be positive"),
        ({"preset": "noise"}, "--preset must be one of"),
    ],
)
def test_a_wrong_option_is_named(keywords, cause):
    with pytest.raises(InputError, match=cause):
        fit(frames(bearings(2, failures=0)), **keywords)


@pytest.mark.parametrize(
    ("ratio", "failures", "adopt"), [(2, 10, True), (20, 10, False), (2, 2, False)]
)
def test_a_refit_is_adopted_only_if_it_is_shown_to_be_cheaper(ratio, failures, adopt):
    running = parse_plant(RUNNING % ratio)
    data = frames(bearings(10, failures=failures, step=3))
    result = fit(data, against=running, model="baseline")
    assert result.to_dicts()[0]["adopt"] is adopt
    new, old = result.plant.types["bearing"], running.types["bearing"]
    assert (new.assets, new.costs, new.limits) == (old.assets, old.costs, old.limits)
    assert result.plant.model_dump(exclude={"types"}) == running.model_dump(exclude={"types"})


def test_each_component_takes_its_own_signals_of_the_machine():
    readings, orders = frames(bearings(4, failures=0))
    readings = readings.assign(seal_leak=readings.rms[::-1].to_numpy(), bearing_rms=readings.rms)
    work = [("b0", 20, "failure", "seal"), ("b1", 25, "replacement", "bearing")]
    orders = pd.DataFrame(work, columns=[*orders.columns, "component"])
    types = fit([readings, orders]).plant.types
    assert {kind.component: kind.watched_signals for kind in types.values()} == {
        "bearing": ("bearing_rms",),
        "seal": ("seal_leak",),
        None: ("rms",),
    }


def test_work_orders_of_machines_with_four_components():
    """Simulated by Microsoft: 100 machines and 761 failures."""
    orders = shared("data/azure_work_orders/events.csv")
    result = fit(orders, time_unit="days", folds=0, **COSTS | {"lead_time": 0})
    assert [row["failures"] for row in result.to_dicts()] == [192, 259, 131, 179]
    advice = predict(result.plant, orders).to_pandas()
    assert len(advice.groupby(["asset_id", "component"])) == 400
    rates = backtest(result.plant, orders).to_pandas().groupby("strategy").cost_rate.sum()
    assert rates["wearwatch"] <= 1.02 * min(rates["age"], rates["run-to-failure"])
