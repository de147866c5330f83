import csv
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.support.histories import simulated_histories
from tests.support.shared import shared
from wearwatch.models.degradation import Degradation
from wearwatch.models.fitting import FitError, FitHints, History

TRUTH = {"failure_level": 10, "typical_life": 100, "rate_spread": 0.2, "scatter": 0.05}


def fleet(parts=30, interval=6, censor_at=np.inf, **keys):
    model = Degradation(**TRUTH | {"noise": 0.05} | keys)
    return simulated_histories(model, parts, interval, censor_at)


def fit(histories, level=None, signals=("gauge",)):
    return Degradation.fit(histories, FitHints(signals, level))


def test_spikes_in_the_history_change_neither_the_noise_nor_the_path():
    clean, rng = fleet(8, interval=3), np.random.default_rng(0)
    spiked = []
    for history in clean:
        values = history.values.copy()
        values[rng.choice(np.arange(1, len(values) - 1), 2, replace=False)] += 5
        spiked.append(replace(history, values=values))
    found, expected = fit(spiked, 10), fit(clean, 10).model
    assert found.model.growth == expected.growth
    assert found.model.noise == pytest.approx(expected.noise, rel=0.2)
    assert "16 reading(s) of gauge jumped and came back, and were left out." in found.notes


@cache
def recorded(name):
    def rows(file):
        with shared(f"data/{name}/{file}.csv").open() as lines:
            return list(csv.reader(lines))[1:]

    readings, histories = rows("readings"), []
    for part, end, event in rows("events"):
        table = np.array([row[1:] for row in readings if row[0] == part], dtype=float)
        histories.append(History(part, table[:, 0], table[:, 1:], float(end), event == "failure"))
    return histories


def coverage(model, histories, every):
    held = []
    for number, history in enumerate(histories):
        state, turns = model.initial_state(), slice(number % every, -1, every)
        for age, values in zip(history.ages[turns], history.values[turns], strict=True):
            state = model.update(state, age, values)
            held.append(0.05 < model.life(state, age).failure_by(history.end_age - age) < 0.95)
    return np.mean(held)


@pytest.mark.parametrize(
    "keys",
    [
        {"growth": "linear", "initial_level": 25},
        {"growth": "power", "exponent": 2.5},
        {"growth": "exponential", "exponent": 3, "initial_level": -2},
        {"growth": "paris", "exponent": 2, "initial_level": 2},
    ],
    ids=lambda keys: keys["growth"],
)
def test_form_and_parameters_are_found_again_with_few_failures(keys):
    fitted = fit(fleet(parts=50, interval=4, censor_at=80, **keys), level=10)
    model, errors = fitted.model, fitted.standard_errors
    assert model.growth == keys["growth"]
    truth = {
        "typical_life": 100,
        "rate_spread": 0.2,
        "noise": 0.05,
        "exponent": keys.get("exponent"),
    }
    for key, value in truth.items():
        if value is not None:
            assert abs(getattr(model, key) - value) < 3.5 * errors[key] < value, key


def test_a_wiener_fleet_gets_the_estimates_of_surpyval():
    """SurPyval 0.30, `WienerProcess.fit` on the same readings, with threshold 12."""
    levels = np.cumsum(np.random.default_rng(7).normal(0.5, 0.4, (60, 20)), axis=1)
    ages = 5.0 * np.arange(21)
    parts = [History("p", ages, np.append(0, row)[:, None], 100, False) for row in levels]
    model = fit(parts, level=12).model
    assert model.growth == "linear"
    assert 12 / model.typical_life == pytest.approx(0.094146, rel=0.005)
    life = model.life(model.initial_state(), 0)
    assert life.quantile(0.5) == pytest.approx(125.84, rel=0.01)
    # SurPyval takes all parts to share one rate, which sixty of them cannot prove.
    assert 0.9 * 96.81 < life.quantile(0.05) < 96.81


def test_the_failure_level_and_its_spread_are_inferred_with_suspensions():
    fitted = fit(fleet(parts=80, censor_at=110, failure_spread=0.8))
    assert fitted.model.failure_level == pytest.approx(10, abs=0.3)
    assert fitted.model.failure_spread == pytest.approx(0.8, rel=0.3)
    assert 0.05 < fitted.standard_errors["failure_level"] < 0.2


def test_failures_short_of_the_given_level_are_allowed_for_with_a_warning():
    fitted = fit(fleet(), level=13)
    model = fitted.model
    assert model.failure_level == 13
    assert model.failure_bias == pytest.approx(3, abs=0.2)
    assert model.life(model.initial_state(), 0).quantile(0.5) == pytest.approx(100, rel=0.1)
    assert any("short of 13" in warning for warning in fitted.warnings)


def test_a_young_fleet_is_fitted_with_a_warning():
    fitted = fit(fleet(interval=2, censor_at=30), level=10)
    assert fitted.model.typical_life == pytest.approx(100, rel=0.12)
    assert any("extrapolated" in warning for warning in fitted.warnings)


def test_the_units_of_age_and_gauge_change_nothing():
    parts = fleet(parts=12, growth="power", exponent=2)
    scaled = [
        replace(part, ages=part.ages * 3600, end_age=part.end_age * 3600, values=part.values / 1e3)
        for part in parts
    ]
    one, other = fit(parts).model, fit(scaled).model
    life, other_life = one.life(one.initial_state(), 0), other.life(other.initial_state(), 0)
    assert other_life.quantile(0.05) == pytest.approx(3600 * life.quantile(0.05), rel=1e-4)


def test_the_trending_signal_is_chosen_and_gaps_are_skipped():
    rng, parts = np.random.default_rng(0), []
    for part in fleet(parts=12):
        values = np.hstack((rng.normal(size=part.values.shape), part.values))
        parts.append(replace(part, values=np.where(rng.random(values.shape) < 0.2, np.nan, values)))
    assert fit(parts, 10, ("ambient", "wear")).signals == ("wear",)


@pytest.mark.parametrize(
    ("parts", "level", "complaint"),
    [
        (fleet(parts=1), 10, "needs 2 parts"),
        (fleet(parts=5, censor_at=40), None, "--failure-level"),
        (fleet(parts=5), -5, "never reaches"),
        (fleet(parts=8, noise=100), 10, "neither rises nor falls"),
        ([], 10, "needs 2 parts"),
    ],
)
def test_unsuitable_data_is_refused(parts, level, complaint):
    with pytest.raises(FitError, match=complaint):
        fit(parts, level)


@pytest.mark.parametrize("trained_on_every", [1, 18])
def test_real_cracks_held_out_are_covered_however_often_they_are_read(trained_on_every):
    cracks, kept = recorded("virkler"), np.r_[0:163:trained_on_every, 163]
    thinned = [replace(part, ages=part.ages[kept], values=part.values[kept]) for part in cracks]
    halves = [(fit(thinned[half::2], 49.8).model, cracks[1 - half :: 2]) for half in (0, 1)]
    for every in (3, 40):
        assert 0.85 <= np.mean([coverage(*half, every) for half in halves]) <= 0.95


def test_lasers_grow_in_a_straight_line_at_their_mean_slope():
    lasers = recorded("gaas_laser")
    model = fit(lasers, level=10).model
    slope = np.mean([laser.values[-1, 0] / laser.ages[-1] for laser in lasers])
    assert model.growth == "linear"
    assert 10 / model.typical_life == pytest.approx(slope, rel=0.02)
    # Three of the fifteen had failed by 4,000 hours.
    assert 0.1 < model.life(model.initial_state(), 0).failure_by(4000) < 0.3
    assert 10 < fit(lasers).model.failure_level < 11


def test_three_cutters_that_never_failed_are_enough_with_a_warning():
    cutters = recorded("phm2010_cutters")
    fitted = fit(cutters, 165, ("flute_1", "flute_2", "flute_3"))
    assert any("Only 3 parts" in warning for warning in fitted.warnings)
    model, column = fitted.model, int(fitted.signals[0][-1]) - 1
    cut = []
    for cutter in cutters:
        wear = cutter.values[:, column : column + 1]
        if (sharp := wear[:, 0] < 165).sum() < len(wear):
            cut.append(History("c", cutter.ages[sharp], wear[sharp], sharp.sum() + 1.0, True))
    assert coverage(model, cut, 5) > 0.7
