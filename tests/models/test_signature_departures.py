"""The signature model when a unit, a sensor or the fit itself changes."""

import csv
import gzip
import json
import math
from pathlib import Path

import numpy as np
import pytest

from tests.models.test_signature import (
    PROBABILITIES,
    TWO_MODES,
    TWO_REGIMES,
    folded,
    model_of,
    quantiles,
)
from tests.support.plants import Asset
from tests.support.shared import shared
from wearwatch.messages import Reading
from wearwatch.monitor import Monitor
from wearwatch.plant import Plant, load_plant

FOULING = TWO_MODES.table["model"]["modes"][0]
NOISE = (0.2, 0.07)


def asset_of(case=TWO_MODES, **keys):
    return Asset(case.table | {"model": case.table["model"] | keys})


def fouling(asset, curve_age, until, rise=(6, -2)):
    """Read a median unit daily, whose place on its curve is `curve_age(age)`. It fails at 200."""
    rng = np.random.default_rng(0)
    for age in range(1, until + 1):
        wear = math.expm1(curve_age(age) / 50) / math.expm1(4)
        asset.read(age, *((600, 30) + wear * np.array(rise) + rng.normal(0, NOISE)).tolist())
    return asset.advice


@pytest.mark.parametrize(
    ("case", "growth", "quiet", "step"),
    [
        (TWO_MODES, 4, 1, 2),
        (TWO_MODES, 4, 1, 0.4),
        (TWO_MODES, 0.2, 0.1, 2),
        (TWO_REGIMES, 4, 1, 2),
    ],
    ids=["modes", "dense", "linear", "regimes"],
)
def test_the_innovations_of_its_own_units_are_standard_normal(case, growth, quiet, step):
    table = case.table["model"]
    modes = [mode | {"growth": growth} for mode in table["modes"]]
    model = model_of(case, modes=modes, noise=[quiet * each for each in table["noise"]])
    rng, found = np.random.default_rng(0), []
    while len(found) < 1000:
        unit, state = model.simulate(rng), model.initial_state()
        for age in np.arange(step, unit.failure_age, step).tolist():
            values = unit.read(age)
            if (innovation := model.innovation(state, age, values)) is not None:
                found.append(innovation)
            state = model.update(state, age, values)
    assert np.mean(found) == pytest.approx(0, abs=0.2)
    assert 0.7 < np.std(found) < 1.05
    assert np.corrcoef(found[1:], found[:-1])[0, 1] == pytest.approx(0, abs=0.2)


def test_a_unit_that_follows_its_curve_raises_no_mismatch():
    advice = fouling(asset_of(noise=NOISE), lambda age: age, 180)
    assert not advice.model_mismatch
    assert advice.remaining_life.p05 < 20 < advice.remaining_life.p95 < 40


@pytest.mark.parametrize(
    ("curve_age", "until", "left"),
    [
        (lambda age: max(age, 3 * age - 280), 155, 5),
        (lambda age: age + 25 * (age > 140), 155, 20),
        (lambda age: age - 90 * (age > 190), 200, 90),
        (lambda age: age - 90 * (age > 190), 270, 20),
    ],
    ids=["three-times-as-fast", "step", "just-fallen-back", "worn-again"],
)
def test_the_interval_holds_the_life_of_a_unit_that_leaves_its_curve(curve_age, until, left):
    asset = asset_of(noise=NOISE)
    life = fouling(asset, curve_age, until).remaining_life
    assert "wearwatch.model.mismatch" in [event.type for event in asset.events]
    assert life.p05 < left < life.p95
    assert life.p50 < 3 * left


def test_a_unit_that_stalls_at_its_failure_level_is_never_young_again():
    advice = fouling(asset_of(noise=NOISE), lambda age: min(age, 197), 400)
    assert advice.model_mismatch
    assert advice.remaining_life.p05 < 5 < advice.remaining_life.p50 < 30


def test_a_unit_that_wears_like_no_other_gets_a_wide_interval():
    advice = fouling(asset_of(noise=NOISE, modes=[FOULING]), lambda age: age, 160, rise=(20, 9))
    assert advice.model_mismatch
    assert advice.remaining_life.p05 < 10 < 40 < advice.remaining_life.p95


def test_a_spell_of_noise_in_one_signal_is_not_taken_for_wear():
    model, readings = model_of(TWO_MODES), TWO_MODES.readings[:30]
    erratic = [
        (age, [hot - 6 * (1 + math.sin(2.3 * age)) * (age < 60), pressure])
        for age, (hot, pressure) in readings
    ]
    low, _, high = quantiles(model, erratic)
    assert low < 200 - readings[-1][0] < high


def test_the_chance_of_a_surprise_falls_with_the_failures_seen_but_not_to_nothing():
    def early_risk(**keys):
        model = model_of(TWO_MODES, noise=NOISE, unfamiliar=0, **keys)
        ages = np.arange(1.0, 171)
        wear = np.expm1(ages / 50) / math.expm1(4)
        state = folded(model, zip(ages, (600, 30) + wear[:, None] * (6, -2), strict=True))
        return model.life(state, 170).failure_by(12)

    few, many = (early_risk(modes=[FOULING | {"failures": count}]) for count in (13, 10_000))
    modelled = early_risk(modes=[FOULING], surprise_chance=0)
    # The chances are 1 in 13 + 10, and the floor of 1 in 100.
    assert (few - modelled) / (many - modelled) == pytest.approx(100 / 23, rel=0.1)
    assert many - modelled > 1e-5


def test_an_absurd_value_is_never_believed_and_the_other_signals_still_count():
    asset, blind = asset_of(), asset_of()
    for age, (_, pressure) in TWO_MODES.readings[:6]:
        asset.read(age, 2156658688 + age, pressure)
        blind.read(age, pressure=pressure)
    assert "no such part" in asset.advice.reason
    assert asset.advice.remaining_life == blind.advice.remaining_life


@pytest.mark.parametrize("separate", [False, True])
def test_readings_of_an_unknown_regime_are_reported(separate):
    asset = asset_of(TWO_REGIMES)
    for age, values in TWO_REGIMES.readings[:20]:
        asset.read(age, *values)
    before = asset.states["a"].condition.readings
    for age in range(81, 86):
        if separate:
            asset.read(age, speed=9000 + age)
        asset.read(age, 605 + age / 100, 28 - age / 100, *[9000 + age] * (not separate))
    assert "wearwatch.sensor.suspect" in [event.type for event in asset.events]
    assert asset.advice.remaining_life.p50 > 80
    assert asset.states["a"].condition.readings == before


def test_a_state_migrates_to_a_fit_that_describes_the_regimes_in_other_terms():
    table = TWO_REGIMES.table["model"]
    # The same plant, with the common value x written as (x − 3) / 2 and the regimes reordered.
    regimes = [
        {
            "level": np.add(regime["level"], np.multiply(3, regime["gain"])).tolist(),
            "gain": [2 * gain for gain in regime["gain"]],
            "noise": [2 * noise for noise in regime["noise"]],
            "share": regime["share"],
        }
        for regime in reversed(table["regimes"])
    ]
    halved = ("rise", "start_spread", "rise_spread")
    mode = table["modes"][0] | {
        key: np.divide(table["modes"][0][key], 2).tolist() for key in halved
    }
    mode["start"] = [-1.5, -1.5, 0]
    before = model_of(TWO_REGIMES)
    after = model_of(TWO_REGIMES, regimes=regimes, modes=[mode], noise=[0.4, 0.15, 5])
    readings = TWO_REGIMES.readings[:40]
    state = after.migrate(folded(before, readings[:36]), before.state_basis())
    life = after.life(folded(after, readings[36:], state), readings[-1][0])
    assert [*map(life.quantile, PROBABILITIES)] == pytest.approx(
        quantiles(after, readings), rel=1e-3
    )

    elsewhere = [regime | {"level": [600, 30, 7000]} for regime in table["regimes"][:1]]
    assert model_of(TWO_REGIMES, regimes=elsewhere).migrate(state, before.state_basis()) is None


@pytest.mark.parametrize(("name", "case"), [("two-modes", TWO_MODES), ("two-regimes", TWO_REGIMES)])
def test_a_state_that_version_0_1_wrote_keeps_its_belief(name, case):
    stored = json.loads((Path(__file__).parent / "stored/signature_v1.json").read_text())[name]
    model, state = model_of(case, surprise_chance=0), bytes.fromhex(stored["state"])
    life = model.life(state, case.readings[29][0])
    assert [*map(life.quantile, PROBABILITIES)] == pytest.approx(stored["quantiles"], rel=1e-3)
    later = model.life(folded(model, case.readings[30:40], state), case.readings[39][0])
    assert later.quantile(0.5) == pytest.approx(quantiles(model, case.readings[:40])[1], rel=1e-3)


def test_an_engine_whose_signals_fall_back_is_not_forecast_to_last_for_hundreds_of_cycles():
    folder = shared("cases/confidently-wrong-engines")
    with gzip.open(folder / "readings.csv.gz", "rt") as file:
        rows = [(row.pop("asset_id"), row) for row in csv.DictReader(file)]
    readings = [
        Reading(asset_id=name, age=float(row.pop("age")), values={k: float(row[k]) for k in row})
        for name, row in rows
    ]
    # The forecasts do not depend on the policy, and this one needs no solving.
    policy = {"kind": "reliability", "target": 0.99}
    engine = load_plant(folder / "plant.toml").types["part"].changed(policy=policy)
    monitor = Monitor(Plant(types={"part": engine}))
    outcome = monitor.step({}, readings)
    advice = monitor.advise("engine-a", outcome.states["engine-a"])
    assert advice.model_mismatch
    assert advice.remaining_life.p05 < 32 < advice.remaining_life.p95
    later = [e.data for e in outcome.events if e.subject == "engine-a" and e.data.age > 183]
    assert max(each.remaining_life.p05 for each in later) < 100

    # The other engine's readings are those of an ordinary unit about 29 cycles from failure, and
    # it lasts 98. Nothing in them shows that, so only the allowance for surprises can cover it.
    state = outcome.states["engine-b"].condition.model.belief
    assert 1 - engine.model.life(state, 204).failure_by(98) > 1e-3


def test_two_spikes_in_a_young_units_only_signal_order_nothing():
    mode = {"life": 2000, "life_spread": 0.3, "growth": 23, "start": [3], "rise": [7.5]}
    mode |= {"start_spread": [0.1], "rise_spread": [0.4]}
    model = {"kind": "signature", "noise": [0.18], "modes": [mode]}
    costs = {"inspection": 0, "preventive": 1, "failure": 10}
    table = {"signals": ["kurtosis"], "model": model, "costs": costs, "lead_time": 24}
    gear = Asset(TWO_MODES.table | table | {"policy": {"kind": "reliability", "target": 0.95}})
    for number, value in enumerate([3.0, 3.1, 14.0, 15.0, 3.1, 3.0]):
        gear.read(10 * number, value)
    assert {event.data.action for event in gear.events} == {"inspect"}
    assert not gear.advice.model_mismatch
