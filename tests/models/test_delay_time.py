"""The filter against Wang's example and brute force, and detection on awkward signals."""

import math

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from tests.contract.cases.delay_time import cases
from tests.support.plants import Asset
from tests.support.shared import reference
from wearwatch.models.delay_time import DelayTime

PAPER, SENSOR = (cases(1)[name].table for name in ("paper", "sensor"))
MODEL, LEARNING = DelayTime(**PAPER["model"]), DelayTime(**SENSOR["model"])
PROBABILITIES = (0.05, 0.5, 0.95)


def changed(model=MODEL, **keys):
    return DelayTime(**model.model_dump() | keys)


def fold(model, readings, state=None):
    state = state or model.initial_state()
    for age, value in readings:
        state = model.update(state, float(age), [float(value)])
    return state


def quantiles(life):
    return [life.quantile(p) for p in PROBABILITIES]


def lives_drawn(model, count, seed=0):
    rng = np.random.default_rng(seed)
    onsets = model.onset.scale * rng.weibull(model.onset.shape, count)
    return onsets, onsets + model.delay.scale * rng.weibull(model.delay.shape, count)


@pytest.mark.parametrize(
    ("rule", "last_normal"), [("exact", 75), ("at_t1", 100 - 1e-6), ("at_t1", 100)]
)
@pytest.mark.parametrize("readings", [1, 2])
def test_the_residual_life_of_the_worked_example(rule, last_normal, readings):
    case = reference(f"wang.posterior.{rule}_{readings}")
    ages, expected = case["inputs"]["t"], case["recomputed"]
    state = fold(MODEL, [(last_normal, 3), *zip(ages, case["inputs"]["y"], strict=True)])
    life = MODEL.life(state, ages[-1])
    assert life.mean() == pytest.approx(expected["mean"], abs=0.1)
    for percent in (5, 10, 50, 90, 95):
        assert life.quantile(percent / 100) == pytest.approx(expected[f"q{percent:02}"], abs=0.1)
    assert life.failure_by(25) == pytest.approx(expected["p_fail_25"], abs=5e-4)


def test_a_new_part_lasts_the_sum_of_its_two_phases():
    expected = reference("wang.benchmarks.base")["recomputed"]["mean_life"]
    assert MODEL.life(MODEL.initial_state(), 0).mean() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("onset", "delay"),
    [((250, 1.67), (90, 1.67)), ((250, 0.7), (5, 0.6)), ((100, 6), (2000, 2)), ((250, 1), (1, 8))],
)
@pytest.mark.parametrize(("normal_at", "age"), [(0, 0), (80, 80), (40, 150)])
def test_life_and_futures_before_detection_agree_with_rejection_sampling(
    onset, delay, normal_at, age
):
    model = changed(
        onset=dict(zip(("scale", "shape"), onset, strict=True)),
        delay=dict(zip(("scale", "shape"), delay, strict=True)),
    )
    onsets, failures = lives_drawn(model, 300_000)
    left = failures[(onsets > normal_at) & (failures > age)] - age
    times = np.quantile(left, (0.005, *PROBABILITIES))
    state = fold(model, [(normal_at, 3)])
    failed = 1 - model.life(state, age).survival(times)
    assert failed == pytest.approx((0.005, *PROBABILITIES), abs=0.005)
    assert failed[0] == pytest.approx(0.005, rel=0.15)
    drawn = model.sample_futures(state, age, times, 40_000, np.random.default_rng(1)).remaining
    assert (drawn[:, None] < times).mean(axis=0) == pytest.approx(failed, abs=0.01)


# A mean stands exactly for Weibull readings of one age, and only roughly for Student ones.
@pytest.mark.parametrize(("tail", "margin"), [(None, 0.02), (4, 0.05)])
def test_merging_old_readings_keeps_the_belief_of_the_full_recursion(tail, margin):
    model, rng = changed(signal_tail=tail), np.random.default_rng(2)
    ages = np.arange(100.0, 220, 2)
    values = np.append(8, model.law.draw(250 - ages[1:], rng))
    onsets, failures = lives_drawn(model, 2_000_000)
    failures = failures[(onsets > 75) & (onsets < 100) & (failures > ages[-1])]
    failures.sort()
    scales = 7.069 + 27.09 * np.exp(-0.052 * (failures[:, None] - ages))
    if tail is None:
        logs = stats.weibull_min.logpdf(values, 4.559, scale=scales)
    else:
        logs = stats.t.logpdf(np.log(values / scales) * 4.559, tail)
    below = np.cumsum(np.exp(logs.sum(axis=1) - logs.sum(axis=1).max()))
    expected = np.interp(PROBABILITIES, below / below[-1], failures) - ages[-1]
    state = fold(model, [(75, 3), *zip(ages, values, strict=True)])
    assert quantiles(model.life(state, ages[-1])) == pytest.approx(expected, rel=margin)


def test_a_part_that_outlives_its_prior_is_judged_by_its_readings():
    state = fold(MODEL, [(75, 3), *((age, 7) for age in range(100, 5001, 20))])
    quiet = MODEL.life(state, 5000).quantile(0.5)
    loud = MODEL.life(fold(MODEL, [(5020, 30)], state), 5020).quantile(0.5)
    assert 0 < loud < 15 < quiet < 100


def test_a_thousand_readings_in_a_minute_count_as_one():
    start = fold(MODEL, [(75, 3), (100, 7.1)])
    burst = fold(MODEL, [(120 + n / 60_000, 10.2) for n in range(1000)], start)
    once = fold(MODEL, [(120, 10.2)], start)
    expected = quantiles(MODEL.life(once, 120.02))
    assert quantiles(MODEL.life(burst, 120.02)) == pytest.approx(expected, abs=0.02)


def test_sampling_faster_than_the_correlation_time_does_not_narrow_the_belief():
    def spread(step, correlation_time=20):
        model = changed(correlation_time=correlation_time)
        ages = np.arange(100, 160.001, step)
        values = 7.069 + 27.09 * np.exp(-0.052 * (200 - ages))
        low, _, high = quantiles(
            model.life(fold(model, [(75, 3), *zip(ages, values, strict=True)]), 160)
        )
        return high - low

    assert spread(0.01) == pytest.approx(spread(2), rel=0.03)
    assert spread(0.01) > 2 * spread(2, correlation_time=2)


def test_one_spike_sways_student_noise_far_less_than_weibull_noise():
    readings = [(75, 3), *((age, 7) for age in range(100, 130, 5))]

    def kept(model):
        before, after = (fold(model, [*readings, (130, value)]) for value in (7, 60))
        return model.life(after, 130).quantile(0.5) / model.life(before, 130).quantile(0.5)

    assert kept(MODEL) < 0.4 < 0.8 < kept(changed(signal_tail=4))


def detections(values, step=1.0):
    state, found = LEARNING.initial_state(), []
    for count, value in enumerate(values):
        state = LEARNING.update(state, count * step, [float(value)])
        found.append(LEARNING.defective(state))
    return np.array(found)


@pytest.mark.parametrize("level", [1e-3, 1.0, 400.0])
def test_a_lasting_rise_is_found_at_any_level_and_spikes_are_not(level):
    values = level * np.exp(np.random.default_rng(0).normal(0, 0.05, 300))
    values[30:200:7] *= 50
    values[200:] *= 2
    assert np.flatnonzero(detections(values)).tolist() == list(range(205, 300))


def test_a_faster_sensor_confirms_no_sooner():
    ages = np.arange(0, 120, 0.01)
    values = np.where(((ages > 50) & (ages < 54)) | (ages >= 100), 3.0, 1.0)
    assert ages[detections(values, 0.01)][0] == pytest.approx(105, abs=0.02)


def test_slow_drift_and_a_long_stop_raise_no_alarm():
    assert not detections(np.exp(np.linspace(0, 1.5, 3000))).any()
    assert not detections([1.0] * 50 + [0.01, 0.0] * 2000 + [1.0] * 50).any()


def test_a_defect_is_withdrawn_when_the_signal_has_settled():
    found = detections([1.0] * 50 + [3.0] * 10 + [1.0] * 50)
    assert np.flatnonzero(found).tolist() == list(range(55, 80))


def test_the_monitor_passes_a_sudden_rise_to_the_detector():
    asset = Asset(SENSOR)
    for age in range(40):
        asset.read(age, 1 + 0.01 * (age % 3))
    events = [event for age in range(40, 46) for event in asset.read(age, 30 + age / 100)]
    assert "defect.detected" in events
    assert "sensor.suspect" not in events


@pytest.mark.parametrize(("second", "status"), [(3.2, "normal"), (140, "defective")])
def test_a_value_too_high_even_for_failure_waits_for_a_second_reading(second, status):
    asset = Asset(PAPER)
    asset.read(25, 3.0)
    assert "sensor.suspect" in asset.read(50, 150)
    assert (asset.advice.status, asset.advice.action) == ("suspect", "inspect")
    asset.read(51, second)
    assert asset.advice.status == status


def test_a_value_that_a_failing_part_could_give_is_believed_at_once():
    asset = Asset(PAPER)
    asset.read(25, 3.0)
    asset.read(50, 55)
    assert asset.advice.action == "replace"


@pytest.mark.parametrize("readings", [[(150, 3)], [(75, 3), (100, 7.1), (150, 12)]])
def test_a_better_repair_leaves_more_life(readings):
    state = fold(MODEL, readings)
    means = [MODEL.life(MODEL.repair(state, 150, e), 150).mean() for e in (-0.3, 0, 0.3, 0.9, 1)]
    assert means == sorted(set(means))
    assert means[1] == MODEL.life(state, 150).mean()
    assert means[-1] == MODEL.life(MODEL.initial_state(), 0).mean()


def test_simulated_readings_follow_the_papers_law():
    rng = np.random.default_rng(0)
    units = [unit for _ in range(2500) if (unit := MODEL.simulate(rng)).onset_age > 0]
    assert max(unit.read(unit.onset_age / 2)[0] for unit in units) <= 5
    late = [u.read(u.failure_age - 10)[0] for u in units if u.failure_age - 10 > u.onset_age]
    law = stats.weibull_min(4.559, scale=7.069 + 27.09 * math.exp(-0.52))
    assert stats.kstest(late, law.cdf).pvalue > 0.01


@pytest.mark.parametrize("keys", [{"threshold": None}, {"baseline": SENSOR["model"]["baseline"]}])
def test_it_needs_exactly_one_detector(keys):
    with pytest.raises(ValidationError, match="either `threshold` or a `baseline`"):
        changed(**keys)


@pytest.mark.parametrize(
    "policy", [{"kind": "reliability", "target": 0.95}, {"kind": "inspection-cost"}]
)
def test_other_policies_can_use_it(policy):
    asset = Asset(PAPER, policy=policy, lead_time=2)
    asset.read(75, 3.0)
    assert asset.advice.action == "inspect"
    asset.read(100, 35.0)
    assert asset.advice.action == "replace"


def test_three_normal_readings_withdraw_a_defect_that_one_spike_showed():
    spiked = [(100, 3), (120, 9), (140, 3), (160, 3)]
    assert MODEL.defective(fold(MODEL, spiked))
    assert fold(MODEL, [*spiked, (180, 3)]) == fold(MODEL, [(180, 3)])


def test_a_long_defect_outlasts_a_short_lull_and_any_dropout():
    state = fold(MODEL, [(100, 3), (120, 9), (160, 9)])
    assert MODEL.defective(fold(MODEL, [(165, 3), (170, 3), (175, 3)], state))
    assert MODEL.defective(fold(MODEL, [(200, 0), (240, 0), (280, 0)], state))


def test_no_fault_found_withdraws_a_defect_until_the_next_high_reading():
    state = MODEL.after_no_fault_found(fold(MODEL, [(100, 3), (120, 9)]), 125.0)
    assert quantiles(MODEL.life(state, 125)) == quantiles(MODEL.life(fold(MODEL, [(125, 3)]), 125))
    assert MODEL.defective(fold(MODEL, [(140, 9)], state))
