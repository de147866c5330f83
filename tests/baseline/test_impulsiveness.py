from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tests.support.baseline import Watch, noise
from wearwatch.baseline.fit import fit_baseline
from wearwatch.baseline.impulsiveness import healthy_level
from wearwatch.baseline.presets import guess_preset
from wearwatch.messages import Reading
from wearwatch.models.fitting import History
from wearwatch.monitor import Monitor
from wearwatch.plant import Plant

START = datetime(2026, 1, 5, tzinfo=UTC)


def kurtosis(count, level=3.1, seed=0):
    return level * np.exp(0.05 * noise(seed, count))


def gear(learn_for=60):
    return Watch(learn_for, signals=["kurtosis"], preset="impulsiveness")


@pytest.mark.parametrize("name", ["kurtosis", "VibKurt_X", "crest_factor", "FM4", "gear_fm4"])
def test_measures_of_impulsiveness_are_known_by_name(name):
    assert guess_preset(name) == "impulsiveness"


@pytest.mark.parametrize("name", ["current_crest_factor", "FM401", "cfm4"])
def test_names_that_only_look_alike_get_no_preset(name):
    assert guess_preset(name) is None


def test_the_healthy_level_follows_the_measure():
    names = ["kurtosis", "FM4", "CrestFactor", "excess_kurtosis", "crest_dB", "envelope_kurtosis"]
    assert list(map(healthy_level, names)) == [3, 3, 4, None, None, None]


def test_a_lasting_rise_orders_a_replacement():
    watch = gear()
    assert watch.feed(kurtosis(200)).action == "none"
    assert watch.feed(kurtosis(12, level=5.5)).action == "replace"


def alarms_on_dated(values, learn_for):
    """The action and the hour of each event, for a reading every three minutes."""
    baseline = {"signals": ["kurtosis"], "preset": "impulsiveness", "learn_for": learn_for}
    kind = {"assets": ["*"], "time_unit": "hours", "baseline": baseline}
    readings = [
        Reading(asset_id="G", time=START + timedelta(minutes=3 * n), values={"kurtosis": value})
        for n, value in enumerate(values)
    ]
    events = Monitor(Plant.model_validate({"types": {"gear": kind}})).step({}, readings).events
    return {(event.data.action, (event.data.time - START) / timedelta(hours=1)) for event in events}


@pytest.mark.parametrize("learn_for", [4, 24, 168])
def test_an_early_crack_is_replaced_within_an_interval_however_long_learning_takes(learn_for):
    ((action, hour),) = alarms_on_dated([*kurtosis(700), *kurtosis(15, level=5.5)], learn_for)
    assert action == "replace"
    assert 35 < hour <= 35.5


@pytest.mark.parametrize("learn_for", [4, 24, 168])
def test_spikes_that_raise_an_intervals_mean_order_nothing(learn_for):
    assert alarms_on_dated([*kurtosis(702), 40, 3, 40, *kurtosis(40, seed=1)], learn_for) == set()


@pytest.mark.parametrize("before", [10, 200])
def test_one_spike_raises_nothing(before):
    watch = gear()
    watch.feed([*kurtosis(before), 40.0, *kurtosis(100, seed=1)])
    assert watch.departures == []


def test_a_gear_that_is_cracked_from_the_start_is_not_learned_as_normal():
    assessment = gear().feed(kurtosis(100, level=8.0))
    assert assessment.action == "replace"
    assert "the healthy level of 3" in assessment.grounds


def test_a_rise_to_the_healthy_level_orders_nothing():
    watch = gear()
    watch.feed(kurtosis(200, level=1.7))
    assert watch.feed(kurtosis(30, level=3.0)).action == "inspect"
    assert watch.feed(kurtosis(12, level=5.5)).action == "replace"


@pytest.mark.parametrize(
    ("asset", "burst", "alarm_signals"),
    [("GB-1", 1, None), ("GB-1", 6, ("rms",)), ("Bearing-1", 0, ("rms",))],
)
def test_impulsiveness_only_warns_for_bearings_and_where_a_rise_has_passed(
    asset, burst, alarm_signals
):
    values = np.column_stack([kurtosis(200), kurtosis(200, level=0.5, seed=1)])
    values[100 : 100 + burst, 0] = 9.0
    history = History(asset, np.arange(200.0), values, 200.0, False)
    assert fit_baseline([history], ["kurtosis", "rms"]).baseline.alarm_signals == alarm_signals
