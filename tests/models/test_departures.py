"""Innovations, adaptation and the allowance for surprises, in the papers' models."""

import math

import numpy as np
import pytest
from scipy.stats import norm, weibull_min

from tests.contract.case import all_cases
from tests.support.histories import simulated_histories
from tests.support.plants import Asset, plant_of
from tests.support.shared import shared
from wearwatch import FitHints, Monitor, load_plant, read_inputs
from wearwatch.models import MODELS


def table_of(name, **keys):
    table = all_cases(1)[name].table
    return table | {"model": table["model"] | keys}


def model_of(name, **keys):
    return plant_of(table_of(name, **keys)).types["part"].model


STEADY_HAZARD = {
    "shape": 1.5,
    "signal_scale": 1000,
    "signal_exponent": 0,
    "noise_variance": 0.25,
    "drift_scale": 1e-8,
    "drift_exponent": 0,
    "drift_interval": 1,
    "initial_hazard": 0.004,
    "initial_variance": 1e-6,
    "initial_age": 20,
}


@pytest.mark.parametrize(
    ("name", "keys", "step"),
    [("hazard_kalman.paper", STEADY_HAZARD, 2), ("delay_time.paper", {}, 8)],
)
def test_the_innovations_of_a_models_own_units_are_standard_normal(name, keys, step):
    model, rng, found = model_of(name, **keys), np.random.default_rng(0), []
    while len(found) < 600:
        unit, state = model.simulate(rng), model.initial_state()
        for age in np.arange(20, unit.failure_age, step).tolist():
            values = unit.read(age)
            if (innovation := model.innovation(state, age, values)) is not None:
                found.append(innovation)
            state = model.update(state, age, values)
    assert np.mean(found) == pytest.approx(0, abs=0.15)
    assert np.std(found) == pytest.approx(1, abs=0.12)
    assert np.corrcoef(found[1:], found[:-1])[0, 1] == pytest.approx(0, abs=0.12)


def test_the_innovation_of_wear_is_the_normal_score_of_its_weibull_increment():
    model = model_of("power_wear.rising")
    state = model.update(model.initial_state(), 4, [4**1.1])
    scale = (7**1.1 - 4**1.1) / 0.55
    # Less the gauge error of 1% of the span.
    expected = norm.ppf(weibull_min.cdf(12 - 0.2, 1.2, scale=scale))
    assert model.innovation(state, 7, [4**1.1 + 12]) == pytest.approx(expected)
    assert model.innovation(state, 4.1, [4.8]) is None


def test_after_faster_wear_the_path_follows_the_latest_readings():
    model = model_of("power_wear.rising")
    state = model.initial_state()
    for age in range(1, 9):
        state = model.update(state, age, [age])
    usual, adapted = (
        model.path(model.update(before, 10, [14]))[1]
        for before in (state, model.adapt(state, 10, faster=True))
    )
    assert usual < 1.3
    assert adapted == pytest.approx(math.log(14 / 8) / math.log(10 / 8))


def test_a_step_in_the_hazard_is_reported_and_followed_at_once():
    table = table_of("hazard_kalman.paper", **STEADY_HAZARD | {"drift_scale": 1e-10})
    asset, rng = Asset(table), np.random.default_rng(0)
    for age in range(20, 106):
        level = 4 * math.sqrt(age / 20) * (1.5 if age > 100 else 1)
        asset.read(age, level + rng.normal(0, 0.5))
        assert asset.advice.model_mismatch <= (age > 100)
    assert asset.advice.model_mismatch
    assert 1000 * asset.states["a"].condition.model.belief[1] == pytest.approx(level, rel=0.06)


def test_a_defect_that_leaps_ahead_is_judged_by_its_latest_readings():
    model = model_of("delay_time.paper")
    state = model.initial_state()
    for age in range(100, 160, 3):
        state = model.update(state, age, [6.5])
    usual, adapted = (
        model.life(model.update(before, 160, [25]), 160).quantile(0.5)
        for before in (state, model.adapt(state, 160, faster=True))
    )
    # The scale A + B·exp(−C·x) is 25 at x = 8.
    assert adapted < 16 < usual


def test_the_worked_examples_raise_no_mismatch():
    plant = load_plant(shared("examples/plant.toml"))
    events = Monitor(plant).step({}, read_inputs([shared("examples/readings.csv")])).events
    assert {event.data.asset_type for event in events} == set(plant.types)
    assert not any(event.data.model_mismatch for event in events)


def test_fit_allows_more_for_surprises_after_fewer_lives():
    truth = model_of("proportional_hazards.age")
    histories = simulated_histories(truth, 200, interval=500)
    few, many = (
        MODELS[truth.kind].fit(histories[:count], FitHints(())).model for count in (8, 200)
    )
    assert (few.surprise_chance, many.surprise_chance) == (round(1 / 18, 4), 0.01)
    new = few.initial_state()
    life, modelled = few.life(new, 0), few.modelled_life(new, 0)
    soon = modelled.quantile(0.01)
    assert life.failure_by(soon) > 0.01
    assert life.stated_risk(soon / 100) > 50 * modelled.failure_by(soon / 100)
