"""The signature filter, against dense linear algebra and against its own simulated units."""

import math

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.stats import multivariate_normal
from scipy.stats import t as student

from tests.contract.cases.signature import cases
from tests.support.plants import Asset
from wearwatch.models.signature import Signature
from wearwatch.models.signature.likelihood import evaluate
from wearwatch.models.signature.parameters import Mode
from wearwatch.models.signature.sufficient_statistics import blend, kept_rates

TWO_MODES, TWO_REGIMES = cases(1)["two-modes"], cases(1)["two-regimes"]
PROBABILITIES = (0.05, 0.5, 0.95)


def model_of(case, **keys):
    return Signature.model_validate(case.table["model"] | keys)


def folded(model, readings, state=None):
    state = state or model.initial_state()
    for age, values in readings:
        state = model.update(state, age, values)
    return state


def quantiles(model, readings, age=None):
    life = model.life(folded(model, readings), age or readings[-1][0])
    return np.array([life.quantile(p) for p in PROBABILITIES])


def test_sums_at_any_rate_follow_from_the_kept_ones():
    kept, since = kept_rates(300, 0.06), np.linspace(0, 600, 500)
    rates = np.append(np.geomspace(1e-3, 0.12, 40), kept[3])
    blended = blend(kept, rates).T @ np.exp(-np.outer(kept, since))
    assert np.abs(blended - np.exp(-np.outer(rates, since))).max() < 5e-4


def test_the_life_is_that_of_the_dense_gaussian_posterior():
    mode = TWO_MODES.table["model"]["modes"][0] | {"correlation": [-0.5, 0.3]}
    model = model_of(TWO_MODES, modes=[mode], unfamiliar=0, surprise_chance=0)
    readings = TWO_MODES.readings[2:42:3]
    ages, values = np.array([a for a, _ in readings]), np.array([v for _, v in readings]).T.ravel()
    known = ~np.isnan(values)

    factors = np.hstack([mode["start_factors"], mode["rise_factors"]])
    spreads = np.array(mode["start_spread"] + mode["rise_spread"])
    correlation = np.eye(4) + np.diag(mode["correlation"], 2) + np.diag(mode["correlation"], -2)
    covariance = np.outer(spreads, spreads) * correlation + np.outer(factors[2], factors[2])
    noise = np.diag(np.repeat(np.square(model.noise), len(ages))[known])
    remaining, mass = np.arange(1.0, 300, 2), []
    for life in ages[-1] + remaining:
        score, total = math.log(life / 200) / 0.25, 0.0
        mean = mode["start"] + mode["rise"] + min(score, 3) * factors[0]
        for pace in np.linspace(-4, 4, 13):
            rate = 4 / 200 * math.exp(-0.25 * min(score, 3) + 0.2 * pace)
            share = np.expm1(rate * ages) / math.expm1(rate * life)
            design = np.hstack([np.kron(np.eye(2), c[:, None]) for c in (ages**0, share)])[known]
            spread = design @ covariance @ design.T + noise
            density = multivariate_normal.pdf(values[known], design @ mean, spread)
            total += density * (1 + pace**2 / 12) ** -6.5
        mass.append(total * student.pdf(score, 12) / life)
    expected = np.interp(PROBABILITIES, np.cumsum(mass) / np.sum(mass), remaining + 1)
    assert quantiles(model, readings) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("case", [TWO_MODES, TWO_REGIMES], ids=["modes", "regimes"])
@pytest.mark.parametrize("quiet", [1, 0.03])
def test_its_intervals_cover_its_own_units(case, quiet):
    noise = [quiet * each for each in case.table["model"]["noise"]]
    model, rng, ranks = model_of(case, noise=noise), np.random.default_rng(0), []
    while len(ranks) < 150:
        unit, age = model.simulate(rng), rng.uniform(60, 260)
        if unit.failure_age > age:
            readings = [(at, unit.read(at)) for at in np.linspace(0, age, 25)[1:].tolist()]
            ranks.append(
                model.life(folded(model, readings), age).failure_by(unit.failure_age - age)
            )
    assert 0.84 <= np.mean(np.abs(np.array(ranks) - 0.5) < 0.45) <= 0.97
    assert np.mean(ranks) == pytest.approx(0.5, abs=0.07)


def test_dense_readings_do_not_count_as_independent():
    model = model_of(TWO_MODES, noise_span=[4, 4])
    readings = [(age, values) for age, values in TWO_MODES.readings[:40]]
    dense = [(age - back, values) for age, values in readings for back in np.arange(19, -1, -1) / 5]
    low, _, high = quantiles(model, readings)
    dense_low, _, dense_high = quantiles(model, dense)
    assert dense_high - dense_low == pytest.approx(high - low, rel=0.15)


def test_a_spike_is_cut_and_a_lasting_rise_believed():
    model, readings = model_of(TWO_MODES), TWO_MODES.readings[:30]
    usual = quantiles(model, readings)[1]
    # The curve is at 601.1, so the first is two standard deviations high.
    high, wild = (
        quantiles(model, [*readings[:-1], (readings[-1][0], [value, 29.8])])[1]
        for value in (602.7, 1e6)
    )
    assert high < wild < usual
    risen = readings[:24] + [(age, [606.0, 28.0]) for age, _ in readings[24:]]
    assert quantiles(model, risen)[1] < usual / 3


def test_an_offset_sensor_is_not_taken_for_wear():
    model, readings = model_of(TWO_MODES), TWO_MODES.readings[:15]
    offset = [(age, [hot + 8, pressure]) for age, (hot, pressure) in readings]
    low, middle, high = quantiles(model, offset)
    assert low < 200 - readings[-1][0] < high
    assert middle > 80


@pytest.mark.parametrize("case", [TWO_MODES, TWO_REGIMES], ids=["modes", "regimes"])
@pytest.mark.parametrize("order", [1, -1])
def test_signals_may_come_in_separate_messages(case, order):
    model, readings = model_of(case), case.readings[:40]
    separate = [
        (age, [value if place == signal else math.nan for place, value in enumerate(values)])
        for age, values in readings
        for signal in range(len(values))[::order]
    ]
    assert quantiles(model, separate) == pytest.approx(quantiles(model, readings), rel=1e-3)


def test_a_value_waits_for_the_signal_that_tells_its_regime():
    full, idle = TWO_REGIMES.table["model"]["regimes"]
    close = idle | {"level": [601, 30.2, 500], "gain": [1, 1, 0], "noise": [1, 1, 1]}
    model = model_of(TWO_REGIMES, regimes=[full, close])
    unit = model.simulate(np.random.default_rng(1))
    readings = [(age, unit.read(age)) for age in np.arange(2, 0.8 * unit.failure_age, 2).tolist()]
    late = []
    for age, (hot, pressure, speed) in readings:
        late += [(age, [hot, pressure, math.nan]), (age, [math.nan, math.nan, speed])]
    assert quantiles(model, late) == pytest.approx(quantiles(model, readings), rel=0.01)


def test_readings_of_an_unknown_regime_are_passed_over():
    model, readings = model_of(TWO_REGIMES), TWO_REGIMES.readings[:20]
    overspeed = [(81.0 + step, [700, 10, 9000]) for step in range(20)]
    assert quantiles(model, readings + overspeed) == pytest.approx(quantiles(model, readings, 100))


def test_the_monitor_trusts_regime_switches_and_coarse_gauges():
    table = TWO_REGIMES.table
    asset = Asset(table | {"model": table["model"] | {"resolution": [0, 1, 0]}})
    for step in range(1, 80):
        idle = step < 40
        values = (420 + step % 3 / 2, 2, 500) if idle else (600 + step % 3 / 2, 30, 3000)
        assert "sensor.suspect" not in asset.read(step, *values)
    assert asset.advice.status == "normal"


def test_a_healthy_unit_that_outlives_the_fleet_is_not_condemned():
    model = model_of(TWO_MODES)
    healthy = [(10.0 * step, [600 + (-1) ** step / 2, 30.0]) for step in range(1, 150)]
    low, middle, high = quantiles(model, healthy)
    assert 50 < low < middle < high < math.inf


def test_a_repair_removes_its_share_of_the_wear():
    model, readings = model_of(TWO_MODES), TWO_MODES.readings[:45]
    state, age = folded(model, readings), readings[-1][0]
    median = {
        efficiency: model.life(model.repair(state, age, efficiency), age).quantile(0.5)
        for efficiency in (-0.2, 0, 0.5, 1)
    }
    assert median[-0.2] < median[0] == model.life(state, age).quantile(0.5)
    # Wear grows e-fold in 50, so halving it gains about 50·ln 2.
    assert median[0.5] - median[0] == pytest.approx(50 * math.log(2), rel=0.25)
    assert median[1] == pytest.approx(model.life(model.initial_state(), 0).quantile(0.5))


def test_futures_agree_with_the_life_and_continue_the_readings():
    model, readings = model_of(TWO_MODES), TWO_MODES.readings[:40]
    state, age = folded(model, readings), readings[-1][0]
    futures = model.sample_futures(state, age, np.array([1, 1e4]), 4000, np.random.default_rng(0))
    expected = quantiles(model, readings)
    assert np.quantile(futures.remaining, PROBABILITIES) == pytest.approx(expected, rel=0.06)
    wear = math.expm1(161 / 50) / math.expm1(4)
    soon, at_failure = futures.readings.mean(axis=0)
    assert soon == pytest.approx([600 + 6 * wear, 30 - 2 * wear], abs=0.3)
    assert at_failure == pytest.approx([606, 28], abs=0.5)


def test_a_state_outlives_a_refit():
    before = model_of(TWO_MODES)
    modes = [mode | {"life": 1.2 * mode["life"]} for mode in TWO_MODES.table["model"]["modes"]]
    after = model_of(TWO_MODES, modes=modes[:1])
    assert before.state_fingerprint() == after.state_fingerprint()
    readings = TWO_MODES.readings[:40]
    life = after.life(folded(after, readings[30:], folded(before, readings[:30])), readings[-1][0])
    assert life.quantile(0.5) == pytest.approx(quantiles(after, readings)[1], rel=0.02)


def test_a_list_of_the_wrong_length_is_named():
    mode = TWO_MODES.table["model"]["modes"][0] | {"rise": [6]}
    with pytest.raises(ValidationError, match=r"`modes\.0\.rise` has 1 entries"):
        model_of(TWO_MODES, modes=[mode])


def test_a_first_reading_never_takes_information_away_however_short_the_life():
    ones = np.ones(15)
    mode = {"life": 200, "life_spread": 0.2, "growth": 4, "start": 0 * ones, "rise": 10 * ones}
    mode |= {"start_spread": 0.1 * ones, "rise_spread": 0.5 * ones}
    mode |= {
        "start_factors": [0 * ones, 0 * ones, ones],
        "rise_factors": [0 * ones, ones, 9 * ones],
    }
    model = Signature(noise=ones, modes=[mode])
    values, lives = np.sin(np.arange(15)), np.geomspace(1.01, 400, 2000)[None]
    belief = model._belief(model.update(model.initial_state(), 1, values.tolist()), 1)
    for score in (-4, 0, 4):
        evidence = evaluate(belief.priors[0], belief.sums, lives, score + 0 * lives)
        aa, ad, dd = evidence.information
        assert (aa * dd - ad * ad).min() > -1e-9


def test_a_changed_copy_keeps_nothing_that_was_computed_for_the_original():
    mode = Mode(
        life=200, life_spread=0.25, growth=4, start=(0,), rise=(6,),
        start_spread=(0.5,), rise_spread=(0.4,),
    )  # fmt: skip
    model = Signature(noise=(0.2,), modes=(mode,))
    median = model.life(model.initial_state(), 0).quantile(0.5)
    longer = model.model_copy(update={"modes": (mode.model_copy(update={"life": 400.0}),)})
    assert longer.life(longer.initial_state(), 0).quantile(0.5) == pytest.approx(2 * median)
