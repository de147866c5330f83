"""Lives hold the values that the monitor gives a model. The readings are simulated."""

import math
import random
from datetime import UTC, datetime

import numpy as np
import pytest

from wearwatch.history.build import build_fleet, histories_by_type
from wearwatch.messages import MaintenanceRecord, Reading
from wearwatch.monitor import Monitor
from wearwatch.monitor.condition.fold import Fold, new_condition
from wearwatch.monitor.routing import TypeIndex
from wearwatch.plant import Plant

START = 1_800_000_000
SIGNALS = ["velocity", "iron"]
PUMP = {
    "assets": ["*"],
    "time_unit": "hours",
    "baseline": {"learn_for": 48, "signals": SIGNALS},
    "running": {"signal": "rpm", "above": 100},
}


def at(second):
    return datetime.fromtimestamp(START + second, UTC)


def read(second, **values):
    return Reading(asset_id="a", time=at(second), values=values)


def lives_of(inputs, **keys):
    plant = Plant.model_validate({"types": {"pump": PUMP | keys}})
    return histories_by_type(plant, inputs)["pump"].histories


def given_to_the_detectors(inputs, monkeypatch):
    """The (age, values) of each observation of a running machine, by folding the final journal."""
    plant = Plant.model_validate({"types": {"pump": PUMP}})
    journal = Monitor(plant).step({}, inputs).states["a"].journal
    rules, seen, observe = TypeIndex(plant, UTC).of_part("a"), [], Fold.observe

    def noted(fold, observation):
        values = observation.values[: len(SIGNALS)]
        if share := observe(fold, observation):
            seen.append([fold.condition.clock.age, *values])
        return share

    monkeypatch.setattr(Fold, "observe", noted)
    fold = Fold(new_condition(rules), rules, "a")
    for interval in reversed(list(journal.backwards())):
        fold.apply(interval, is_open=False)
    return np.array(seen)


@pytest.mark.parametrize("seed", range(4))
def test_a_life_has_the_means_and_single_values_that_the_monitor_has(seed, monkeypatch):
    rng, second = random.Random(seed), 0
    inputs = [MaintenanceRecord(asset_id="a", time=at(-60), event="replacement")]
    for _ in range(12):
        gap = rng.choice([60, 300, 600, 900, 1800, 3600])
        for second in range(second + gap, second + 4 * 1800, gap):  # noqa: B020
            velocity = 65535.0 if gap == 60 and rng.random() < 0.03 else rng.gauss(2, 0.2)
            inputs.append(read(second, velocity=velocity, rpm=1480))
    # This closes the last interval.
    inputs.append(read(second + 9000, velocity=2.0, rpm=1480))
    expected = given_to_the_detectors(inputs, monkeypatch)
    (life,) = lives_of(inputs)
    assert len(life.ages) < len(inputs) - 20
    assert life.values[:, 0] == pytest.approx(expected[:, 1], rel=1e-6)
    assert life.ages == pytest.approx(expected[:, 0])


def test_a_standstill_adds_no_age_and_enters_no_mean():
    inputs = [MaintenanceRecord(asset_id="a", time=at(0), event="replacement")]
    for second in range(60, 3 * 1800, 60):
        stands = 1200 <= second < 4200
        inputs.append(read(second, velocity=0.1 if stands else 2.1, rpm=0 if stands else 1480))
    (life,) = lives_of(inputs)
    assert life.values[:, 0].tolist() == [2.1, 2.1]
    assert life.ages * 3600 == pytest.approx([1140, 5340 - 3000])


def test_a_sparse_value_keeps_its_age_and_gets_the_mean_of_its_interval():
    inputs = [read(second, velocity=second // 1800) for second in range(0, 5400, 60)]
    inputs[45].values["iron"] = 12.0
    (life,) = lives_of(inputs)
    assert life.values[:, :2].tolist()[1] == [1.0, 12.0]
    assert (life.ages[1] - life.ages[0]) * 3600 == pytest.approx(45 * 60 - 1740)
    assert [math.isnan(iron) for iron in life.values[:, 1]] == [True, False, True]


def test_no_mean_mixes_two_lives():
    inputs = [read(second, velocity=9 if second < 2700 else 1) for second in range(0, 5400, 60)]
    inputs.insert(45, MaintenanceRecord(asset_id="a", time=at(2670), event="failure"))
    assert [set(life.values[:, 0]) for life in lives_of(inputs)] == [{9}, {1}]


def test_a_type_with_a_limit_is_replayed_on_every_value():
    inputs = [read(second, velocity=2 + second % 7) for second in range(0, 5400, 60)]
    (life,) = lives_of(inputs, limits={"velocity": {"alarm": 7}})
    assert len(life.ages) == len(inputs)


@pytest.mark.parametrize(
    ("hours", "gap", "seconds"), [(200, 600, 1800), (9, 4, 30), (9, 10, None), (200, 3600, None)]
)
def test_short_lives_are_fitted_in_short_intervals(hours, gap, seconds):
    inputs = [read(second, velocity=2.0) for second in range(0, hours * 3600, gap)]
    fleet = build_fleet(inputs, ["velocity"])
    assert (fleet.interval_seconds if fleet.values_per_mean else None) == seconds
    assert len(fleet.histories[0].ages) == pytest.approx(hours * 3600 / (seconds or gap), abs=5)
