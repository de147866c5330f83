"""Choosing a baseline's settings from simulated fleets."""

import numpy as np
import pytest
from pydantic import ValidationError

from tests.support.baseline import Watch
from wearwatch.baseline import BaselineSettings
from wearwatch.baseline.fit import find_context, fit_baseline, log_ratios
from wearwatch.baseline.presets import guess_preset
from wearwatch.models.fitting import FitError, History

NAMES = ["vib_rms", "oil_temp", "load", "kurtosis", "hours"]


def fleet(parts=12, readings=600, failed=False, unit=1.0):
    """Vibration and temperature follow the load. A failing part's vibration rises at the end."""
    rng, ages, histories = np.random.default_rng(0), np.arange(float(readings)), []
    for part in range(parts):
        load = rng.uniform(20, 100, readings)
        wear = 1 + 4 * failed * np.clip((ages / readings - 0.8) / 0.2, 0, 1)
        vibration = wear * 2 * rng.lognormal(0, 0.2) * rng.lognormal(0.01 * (load - 60), 0.05)
        temperature = rng.normal(50, 3) + rng.normal(0.2 * (load - 60), 1)
        table = np.column_stack([vibration, temperature, load, rng.normal(3, 0.1, readings), ages])
        histories.append(History(f"P{part}", unit * ages, table, unit * readings, failed))
    return histories


@pytest.mark.parametrize("failed", [False, True])
def test_it_finds_the_roles_the_presets_and_the_fleet(failed):
    baseline = fit_baseline(fleet(40, failed=failed), NAMES).baseline
    assert (baseline.signals, baseline.context) == (("vib_rms", "oil_temp", "kurtosis"), ("load",))
    assert baseline.preset["oil_temp"] == "temperature"
    assert baseline.preset["kurtosis"] == "impulsiveness"
    vibration, temperature = baseline.fleet["vib_rms"], baseline.fleet["oil_temp"]
    assert vibration.expected({"load": 60}) == pytest.approx(2, rel=0.1)
    assert vibration.slopes["load"] == pytest.approx(0.01, rel=0.03)
    assert (vibration.noise, temperature.noise) == pytest.approx((0.05, 1), rel=0.05)
    assert (vibration.spread, temperature.spread) == pytest.approx((0.2, 3), rel=0.3)
    assert BaselineSettings(**baseline.model_dump(exclude_defaults=True)) == baseline


@pytest.mark.parametrize("failed", [False, True])
def test_context_is_found_without_help_from_the_names(failed):
    assert find_context(fleet(failed=failed), list("abcde")) == ("c",)


def test_a_signal_that_wears_is_not_context_whatever_its_name():
    assert find_context(fleet(failed=True), ["output_power", *NAMES[1:]]) == ("load",)


def test_one_short_record_is_enough_in_any_time_unit():
    hours, days = (fit_baseline(fleet(1, 30, unit=unit), NAMES) for unit in (1, 1 / 24))
    assert 6 <= hours.baseline.learn_for < 15
    assert days.baseline.learn_for == pytest.approx(hours.baseline.learn_for / 24, rel=1e-5)
    assert not hours.baseline.fleet
    with pytest.raises(FitError, match="learning period"):
        fit_baseline(fleet(3, 1), NAMES)


def test_log_ratios_predict_the_reading_at_which_the_detector_replaces():
    (life,) = fleet(1, failed=True)
    settings = BaselineSettings(learn_for=100, signals=["vib_rms"], context=["load"])
    above = log_ratios(settings, life, NAMES, [settings.run_in_ratio])[0, :, 0] > np.log(2.5)
    predicted = 2 + np.flatnonzero(above[2:] & above[1:-1] & above[:-2])[0]
    watch = Watch(100, context="x")
    assert watch.feed(life.values[:predicted, 0], life.values[:predicted, 2]).action == "inspect"
    assert watch.feed(life.values[[predicted], 0], life.values[[predicted], 2]).action == "replace"


def test_presets_are_guessed_from_whole_words():
    names = ["DE_Velocity_RMS", "GearOilTemp", "filter_dP", "Fe_ppm", "current_rms", "attempts"]
    kinds = ["vibration", "temperature", "differential-pressure", "wear-debris", None, None]
    assert list(map(guess_preset, names)) == kinds


def test_a_machine_class_gives_zone_limits_to_the_velocity_signals():
    settings = BaselineSettings(learn_for=1, machine_class="medium-flexible")
    assert settings.zone_limits(["velocity_rms", "outer"]) == {"velocity_rms": (4.5, 7.1)}
    with pytest.raises(ValueError, match="needs `velocity`"):
        settings.zone_limits(["a", "b"])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"signals": ["a"], "context": ["a"]}, "listed twice"),
        ({"warning_ratio": 3, "alarm_ratio": 2}, "above the alarm"),
        ({"context": ["a"]}, "no signal to watch"),
        ({"preset": {"b": "vibration"}}, "does not watch"),
        ({"alarm_signals": ["b"]}, "does not watch"),
    ],
)
def test_settings_that_cannot_work_name_the_cause(keys, cause):
    with pytest.raises((ValidationError, ValueError), match=cause):
        BaselineSettings(learn_for=1, **keys).detector(["a"], "hours")
