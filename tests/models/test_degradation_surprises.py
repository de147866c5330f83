"""Parts that depart from the model, gauges that differ by part, and parameters that change."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from tests.support import rings
from tests.support.plants import RING, Asset, plant_of, ring_clearance
from wearwatch.models.base import ReadingFault
from wearwatch.models.degradation import Degradation
from wearwatch.models.fitting import FitHints, History

GAUGE = {
    "failure_level": 10,
    "typical_life": 100,
    "rate_spread": 0.2,
    "scatter": 0.01,
    "noise": 0.1,
}


def asset_of(**keys):
    costs = {"inspection": 1, "preventive": 50, "failure": 500}
    model, policy = {"kind": "degradation"} | GAUGE | keys, {"kind": "reliability", "target": 0.99}
    return Asset({"signals": ["wear"], "costs": costs, "model": model, "policy": policy})


def after(model, ages, levels):
    state = model.initial_state()
    for age, level in zip(ages, levels, strict=True):
        state = model.update(state, float(age), [float(level)])
    return state


def test_rings_that_depart_are_replaced_in_time_and_the_others_are_used():
    plant = plant_of(RING, costs=RING["costs"] | {"inspection": 0})
    steady = rings.run(plant, 40)
    disturbed = [each for kind in rings.DEPARTURES for each in rings.run(plant, 20, kind)]
    assert not any(each.failed for each in steady)
    assert rings.life_used(steady) >= 0.93
    assert np.mean([each.mismatch for each in steady]) <= 0.05
    assert np.mean([each.failed for each in disturbed]) <= 0.06
    assert np.mean([each.mismatch for each in disturbed]) > 0.5


def test_the_ring_that_speeds_up_is_reported_and_ordered_in_time():
    case = Path(__file__).parents[1] / "cases" / "wear-speeds-up"
    table = tomllib.loads((case / "plant.toml").read_text())["types"]["part"]
    ages, levels = np.loadtxt(case / "readings.csv", delimiter=",", skiprows=1, usecols=(1, 2)).T
    assert 5900 < rings.follow(plant_of(table), rings.Ring(ages, levels, 6475)).served < 6475
    ring = Asset(table)
    events = {age: ring.read(age, level) for age, level in np.c_[ages, levels].tolist()}
    (reported,) = [age for age, types in events.items() if "model.mismatch" in types]
    assert 5600 < reported < 6475 - 72
    assert (ring.advice.action, ring.advice.replace_in) == ("replace", 0)
    assert ring.advice.remaining_life.p05 < 75 < ring.advice.remaining_life.p95


@pytest.mark.parametrize("factor", [1.5, 3])
def test_the_forecast_follows_a_faster_rate(factor):
    ring, rng, end = Asset(RING), np.random.default_rng(0), 4000 + 3600 / factor
    for age in range(100, round((4000 + end) / 2), 100):
        worn = age + (factor - 1) * max(age - 4000, 0)
        ring.read(age, ring_clearance(worn) + rng.normal(0, 0.02))
    life = ring.advice.remaining_life
    assert life.p05 < end - age < life.p95 < 2 * (end - age)


def test_a_shorter_history_gives_a_greater_early_risk():
    def early_risk(parts):
        rng, ages = np.random.default_rng(0), np.arange(10.0, 100, 10)
        levels = ages / 10 + rng.normal(0, 0.05, (parts, len(ages)))
        lives = [History(str(n), ages, row[:, None], 100, True) for n, row in enumerate(levels)]
        model = Degradation.fit(lives, FitHints(("wear",), 10)).model
        return model.life(after(model, ages[:5], ages[:5] / 10), 50).failure_by(30)

    few, many, very_many = map(early_risk, (10, 50, 150))
    assert few > 2 * many > 2 * very_many > 1e-4


def test_a_confirmed_step_moves_the_level_and_is_evidence_of_a_faster_rate():
    asset = asset_of()
    for age, level in [(20, 2), (40, 4), (41, 7)]:
        asset.read(age, level)
    assert "model.mismatch" in asset.read(42, 7.1)
    # At the old rate, 29 hours would be left.
    assert asset.advice.remaining_life.p05 < 15 < asset.advice.remaining_life.p50 < 25
    for age in range(44, 57, 2):
        asset.read(age, 2.9 + age / 10)
    assert asset.advice.remaining_life.p50 == pytest.approx(15, rel=0.15)


def test_a_worn_part_whose_gauge_stalls_is_uncertain_but_not_young():
    asset, rng = asset_of(), np.random.default_rng(0)
    for age in range(2, 161, 2):
        asset.read(age, min(age / 10, 8) + rng.normal(0, 0.1))
    life = asset.advice.remaining_life
    assert asset.advice.model_mismatch
    # It has taken 160 hours over 80% of the way, so the rest should take about 40.
    assert life.p50 < 45
    assert life.p95 > 2 * life.p05


def test_a_part_that_outlives_its_forecast_unread_is_not_young_again():
    model = Degradation(**GAUGE | {"rate_spread": 0.35})
    due, late = (model.life(model.initial_state(), age) for age in (100, 500))
    assert late.quantile(0.05) < 1.4 * due.quantile(0.05)
    assert late.quantile(0.5) < 1.7 * due.quantile(0.5)
    assert late.quantile(0.95) > 2 * due.quantile(0.95)


@pytest.mark.parametrize("levels", [(0, 10), (12, 6)], ids=["rising", "falling"])
def test_an_absurd_first_value_is_never_believed(levels):
    keys = dict(zip(("initial_level", "failure_level"), levels, strict=True))
    for absurd in (2_156_658_688, 9999, -9999):
        asset = asset_of(**keys)
        for age in (1, 2, 3):
            asset.read(age, absurd + age)
        assert (asset.advice.status, asset.advice.action) == ("suspect", "inspect")
        asset.read(10, np.interp(0.1, (0, 1), levels))
        assert asset.advice.remaining_life.p50 == pytest.approx(90, rel=0.05)
    assert Degradation(**GAUGE | keys).traits(0).falls == (levels[1] < levels[0])


def test_a_first_value_far_past_failure_needs_confirming_and_a_worn_one_does_not():
    model = Degradation(**GAUGE)
    new = model.initial_state()
    assert model.check_reading(new, 0, [30]) is ReadingFault.JUMP
    assert model.check_reading(new, 0, [10.5]) is None
    for age in (0, 1):
        life = model.life(model.update(new, age, [7]), age)
        assert life.quantile(0.5) == pytest.approx(30, rel=0.05)


def test_each_gauge_gets_its_own_noise_and_a_noisy_one_trips_early():
    rng, ages, lives = np.random.default_rng(0), np.arange(1.0, 200), []
    for number in range(30):
        levels = ages / rng.normal(10, 1) + rng.normal(0, rng.lognormal(-1.2, 0.6), len(ages))
        count = int(np.argmax(levels >= 10)) + 1
        lives.append(History(str(number), ages[:count], levels[:count, None], count, True))
    model = Degradation.fit(lives, FitHints(("wear",), 10)).model
    assert model.noise_spread == pytest.approx(0.6, rel=0.3)
    medians = []
    for noise in (0.1, 0.8):
        state = after(model, ages[:70], ages[:70] / 10 + rng.normal(0, noise, 70))
        assert model.innovation(state, 70, [7 + 2 * noise]) == pytest.approx(2, abs=0.6)
        trips = (ages[70:] / 10 + rng.normal(0, noise, (2000, 129)) >= 10).argmax(axis=1) + 1
        medians.append((model.life(state, 70).quantile(0.5), np.median(trips)))
    assert [found for found, _ in medians] == pytest.approx([true for _, true in medians], rel=0.2)


@pytest.mark.parametrize(
    "keys",
    [
        {"typical_life": 140},
        {"failure_level": 12, "initial_level": 0.1},
        {"growth": "power", "exponent": 1.1},
        {"growth": "curve", "curve_levels": (0, 5, 10), "curve_rates": (1, 1.1, 1.1)},
    ],
)
def test_a_migrated_belief_keeps_the_level_and_its_rate_of_growth(keys):
    ages = np.arange(1.0, 41)
    levels = 0.13 * ages + np.random.default_rng(0).normal(0, 0.1, 40)
    for old, new in [({}, keys), (keys, {})]:
        old, new = Degradation(**GAUGE | old), Degradation(**GAUGE | new)
        migrated = new.migrate(tuple(after(old, ages, levels)), old.state_basis())
        now, later = new.level_at(np.array([new.predict(migrated, age)[0] for age in (40, 50)]))
        assert now == pytest.approx(0.13 * 40, rel=0.03)
        assert later - now == pytest.approx(0.13 * 10, rel=0.15)
        assert new.innovation(migrated, 41, [now + 0.13 + 0.3]) == pytest.approx(2.7, abs=0.5)


def test_a_belief_is_not_migrated_to_a_gauge_that_runs_the_other_way():
    old, new = Degradation(**GAUGE), Degradation(**GAUGE | {"initial_level": 20})
    assert new.migrate(after(old, [30], [3]), old.state_basis()) is None


def test_a_fleet_with_a_knee_at_an_age_of_each_parts_own_is_fitted_and_kept_safe():
    rng, fleet = np.random.default_rng(0), []
    for _ in range(35):
        life, knee, wear = rng.lognormal(9.1, 0.3), rng.uniform(0.55, 0.9), rng.uniform(0.2, 0.5)
        ages = np.arange(100.0, life, 100)
        levels = 0.4 + 1.2 * np.interp(ages / life, (0, knee, 1), (0, wear, 1))
        fleet.append(rings.Ring(ages, levels + rng.normal(0, 0.02, len(ages)), life))
    lives = [
        History("r", ring.ages, ring.readings[:, None], ring.life, True) for ring in fleet[:20]
    ]
    model = Degradation.fit(lives, FitHints(("clearance_mm",), 1.6)).model
    plant = plant_of(RING, model=model, costs=RING["costs"] | {"inspection": 0})
    results = [rings.follow(plant, ring) for ring in fleet[20:]]
    assert not any(each.failed for each in results)
    assert rings.life_used(results) > 0.92
