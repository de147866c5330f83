import numpy as np
import pytest
from scipy.signal import lfilter

from tests.support.plants import RING, Asset, plant_of, ring_clearance
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition.fold import new_condition
from wearwatch.monitor.detectors import mismatch


def first_alarm(rules, ages, values):
    """The age at which the test rejects. It is fed directly, which is far quicker."""
    condition = new_condition(rules)
    track = condition.model
    for age, value in zip(ages.tolist(), values.tolist(), strict=True):
        condition.clock.age = age
        mismatch.observe(condition, track, rules, [value])
        if track.mismatch.departed:
            return age
        track.belief = rules.update(track.belief, age, [value])
    return None


def ring_rules():
    return CompiledType("part", plant_of(RING).types["part"], None)


def correlated_noise(rng, count, correlation):
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=count))


@pytest.mark.parametrize(
    ("readings", "correlation", "lives"),
    [(8, 0, 400), (90, 0, 400), (9000, 0, 100), (9000, 0.95, 100)],
)
def test_few_lives_raise_a_false_alarm_however_often_they_are_read(readings, correlation, lives):
    rules, rng = ring_rules(), np.random.default_rng(0)
    # The values stand for the innovations, so that only the test itself is at work.
    rules.innovation, rules.update = (lambda _, __, values: values[0]), (lambda state, *_: state)
    ages = np.linspace(0, 7600, readings + 1)[1:]
    alarms = [
        first_alarm(rules, ages, correlated_noise(rng, readings, correlation)) for _ in range(lives)
    ]
    assert np.mean([alarm is not None for alarm in alarms]) <= 0.05


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_a_dense_sensor_shows_a_faster_rate_within_a_tenth_of_a_life(correlation):
    ages = np.arange(0.5, 5800, 0.5)
    noise = 0.02 * correlated_noise(np.random.default_rng(0), len(ages), correlation)
    levels = ring_clearance(ages + 0.5 * np.maximum(ages - 5000, 0)) + noise
    assert 5000 < first_alarm(ring_rules(), ages, levels) < 5000 + 0.1 * 7600


def test_one_outlier_is_no_mismatch():
    for spike in (0.09, 0.5):
        ring = Asset(RING)
        for age in range(100, 5000, 100):
            ring.read(age, ring_clearance(age) + spike * (age == 3000))
        assert not ring.advice.model_mismatch


def test_a_repair_that_did_less_than_was_recorded_is_no_mismatch():
    ring = Asset(RING)
    for age in range(100, 5001, 100):
        ring.read(age, ring_clearance(age))
    ring.record("repair", 5000, efficiency=0.8)
    for age in range(5100, 6000, 100):
        ring.read(age, ring_clearance(age - 1500))
    assert not ring.advice.model_mismatch
    assert ring.advice.remaining_life.p50 == pytest.approx(7600 - 4400, rel=0.1)
