"""The crack form of `hazard-kalman`, on simulated gears that it was not designed for."""

import numpy as np
import pytest
from pydantic import ValidationError

from tests.support.histories import simulated_histories
from tests.support.plants import GEARBOX, Asset
from wearwatch.models.fitting import FitError, FitHints, History
from wearwatch.models.hazard_kalman import HazardKalman
from wearwatch.models.signal_use import require_use_of_signals

CRACK = {
    "healthy_level": 3,
    "noise": 0.06,
    "onset_scale": 1000,
    "growth_rate": 0.03,
    "failure_level": 12,
}
MODEL = HazardKalman(crack=CRACK)
HINTS = FitHints(("kurtosis",))


def gear(rng, power, gap=4.0):
    """Kurtosis that climbs as a power of the time since the onset, with 2% spikes."""
    onset, delay = 100 + 900 * rng.weibull(2.5), 120 * rng.lognormal(0, 0.4)
    ages = np.arange(gap, onset + delay, gap)
    climb = 8 * rng.lognormal(0, 0.25) * (np.maximum(ages - onset, 0) / delay) ** power
    values = (3 * rng.lognormal(0, 0.04) + climb) * rng.lognormal(0, 0.06, len(ages))
    values[rng.uniform(size=len(ages)) < 0.02] *= 3
    return History("gear", ages, values[:, None], onset + delay, True)


def states(model, ages, values):
    state = model.initial_state()
    for age, value in zip(ages, values, strict=True):
        state = model.update(state, float(age), [float(value)])
        yield state


def last_state(values, gap=4.0):
    ages = gap * np.arange(1, len(values) + 1)
    return list(states(MODEL, ages, values))[-1], ages[-1]


def median_after(values, gap=4.0):
    return MODEL.life(*last_state(values, gap)).quantile(0.5)


@pytest.mark.parametrize("power", [1, 2, 4])
def test_fitted_to_three_gears_its_intervals_hold_for_others(power):
    rng, last_medians = np.random.default_rng(power), []
    held = {"sound": [], "cracked": []}
    for _ in range(10):
        model = HazardKalman.fit([gear(rng, power) for _ in range(3)], HINTS).model
        for other in (gear(rng, power) for _ in range(4)):
            seen = list(zip(states(model, other.ages, other.values[:, 0]), other.ages, strict=True))
            for number, (state, age) in enumerate(seen):
                phase = "cracked" if model.defective(state) else "sound"
                if number % (4 if phase == "cracked" else 40) == 0:
                    life, left = model.life(state, age), other.end_age - age
                    held[phase].append(life.quantile(0.05) <= left <= life.quantile(0.95))
            last_medians.append(model.life(*seen[-1]).quantile(0.5))
    assert min(map(np.mean, held.values())) >= 0.8
    assert max(last_medians) < 100


@pytest.mark.parametrize("gap", [0.5, 4.0, 30.0])
def test_one_spike_shows_no_crack_and_is_soon_forgotten(gap):
    calm = [3.1, 2.9] * 8
    assert not MODEL.defective(last_state([*calm, 30.0], gap)[0])
    assert median_after([*calm, 30.0], gap) > 300
    assert median_after([*calm, 30.0, 3.0, 3.0], gap) == pytest.approx(
        median_after([*calm, 3.0, 3.0, 3.0], gap), rel=0.05
    )


@pytest.mark.parametrize("readings", [5, 300])
def test_a_step_that_lasts_is_a_crack(readings):
    values = [3.1, 2.9] * 10 + [9.0] * readings
    assert MODEL.defective(last_state(values)[0])
    assert median_after(values) < 100


def test_a_crack_is_withdrawn_by_normal_readings_or_by_an_inspection():
    values = [3.0] * 20 + [9.0] * 6
    assert not MODEL.defective(last_state(values + [3.0] * 10)[0])
    state, age = last_state(values)
    assert MODEL.life(MODEL.after_no_fault_found(state, age), age).quantile(0.5) > 500


def test_the_forecast_hardly_depends_on_the_sampling_rate():
    medians = []
    for gap in (0.25, 10.0):
        ages = np.arange(gap, 500 + gap / 2, gap)
        medians.append(median_after(3 * np.exp(0.6 * np.exp(0.03 * (ages - 500))), gap))
    assert medians == pytest.approx([np.log(np.log(4) / 0.6) / 0.03] * 2, rel=0.2)


def test_sampled_futures_agree_with_the_forecast():
    state, age = last_state([3.0] * 30 + [3.5, 3.7, 4.0, 4.2, 4.5, 4.8])
    futures = MODEL.sample_futures(state, age, np.ones(1), 4000, np.random.default_rng(0))
    life = MODEL.life(state, age)
    expected = [life.quantile(0.25), life.quantile(0.75)]
    assert np.quantile(futures.remaining, [0.25, 0.75]) == pytest.approx(expected, rel=0.15)


def test_fit_finds_the_crack_in_simulated_parts_some_of_which_still_run():
    crack = HazardKalman.fit(simulated_histories(MODEL, 60, 4, censor_at=1200), HINTS).model.crack
    assert crack.model_dump(include=set(CRACK)) == pytest.approx(CRACK, rel=0.2)


def test_fit_does_not_depend_on_units():
    one = gear(np.random.default_rng(0), 2)
    other = History("gear", one.ages * 3600, one.values * 100, one.end_age * 3600, True)
    first, second = (HazardKalman.fit([each], HINTS).model.crack for each in (one, other))
    assert second.growth_rate * 3600 == pytest.approx(first.growth_rate)
    assert second.onset_scale / 3600 == pytest.approx(first.onset_scale)
    assert second.failure_level / 100 == pytest.approx(first.failure_level)


def test_a_sound_gear_that_outlives_the_fitted_lives_is_not_replaced():
    model = {"kind": "hazard-kalman", "crack": CRACK}
    costs = {"inspection": 0, "preventive": 100, "failure": 1000}
    policy = {"kind": "lookahead", "min_interval": 10}
    asset = Asset(GEARBOX, model=model, costs=costs, policy=policy)
    rng = np.random.default_rng(0)
    for age in range(10, 3000, 10):
        asset.read(age, 3 * rng.lognormal(0, 0.06))
        assert asset.advice.action != "replace"


def test_the_two_forms_cannot_be_mixed_or_left_incomplete():
    with pytest.raises(ValidationError, match="`shape` has no effect with a `crack` table"):
        HazardKalman(crack=CRACK, shape=2)
    with pytest.raises(ValidationError, match="give `signal_scale`, "):
        HazardKalman(shape=2)


def test_a_model_that_would_ignore_its_signal_is_refused():
    histories = [gear(np.random.default_rng(0), 2)]
    deaf = HazardKalman(
        shape=2,
        signal_scale=3000,
        noise_variance=1e6,
        drift_scale=0,
        initial_hazard=1e-3,
        initial_variance=1e-12,
    )
    require_use_of_signals(MODEL, histories)
    with pytest.raises(FitError, match="would ignore the readings"):
        require_use_of_signals(deaf, histories)
