"""Presets and zone limits hold in any unit, and zone limits go to velocity alone."""

import json

import numpy as np
import pytest

import wearwatch
from wearwatch.baseline import BaselineSettings
from wearwatch.errors import InputError
from wearwatch.plant import Plant

ZONES = {"learn_for": 96, "machine_class": "medium-rigid"}


def plant_of(signals, baseline, **keys):
    kind = {"assets": ["*"], "time_unit": "hours", "signals": signals, "baseline": baseline}
    return Plant.model_validate({"types": {"pump": kind | keys}})


def advice_on(plant, folder, columns):
    rows = [
        ",".join(map(str, ["P1", age, *row]))
        for age, row in enumerate(zip(*columns.values(), strict=True), 1)
    ]
    path = folder / "readings.csv"
    path.write_text("\n".join([",".join(["asset_id", "age", *columns]), *rows]), "utf-8")
    (advice,) = wearwatch.predict(plant, path).advice
    return advice


def around(level, count=12):
    return np.round(level * np.random.default_rng(0).normal(1, 0.005, count), 4)


@pytest.mark.parametrize(
    ("name", "alarm"),
    [
        ("velocity_rms", 4.5),
        ("DE_Vel", 4.5),
        ("Velocity (V)", 4.5),
        ("Velocity level", 4.5),
        ("x_velocity_mm_sec", 4.5),
        ("Vibration [mm/s]", 4.5),
        ("vib_ips", 0.177165),
        ("velocity_rms (in/sec)", 0.177165),
        ("Velocity (in/s pk)", 0.25055),
        ("v-RMS (m/s)", 0.0045),
        ("oil_level", None),
        ("envelope", None),
        ("travel", None),
        ("air_velocity", None),
        ("Belt speed (mm/s)", None),
        ("Velocity (m/s)", None),
        ("accel_mm_s2", None),
        ("velocity_kurtosis", None),
    ],
)
def test_zone_limits_go_to_velocity_alone_and_in_its_unit(name, alarm):
    limits = BaselineSettings(**ZONES).zone_limits([name, "other_velocity_pk"])
    assert limits.get(name, (None, None))[1] == alarm


def test_an_oil_level_and_an_envelope_are_not_judged_as_velocities(tmp_path):
    columns = {"velocity_rms": around(1.1), "oil_level": around(80), "envelope": around(3)}
    advice = advice_on(plant_of(list(columns), ZONES), tmp_path, columns)
    assert (advice.status, advice.action) == ("normal", "none")


@pytest.mark.filterwarnings("ignore:.*were converted")
@pytest.mark.parametrize("units", [{}, {"velocity_rms": "in/s"}, {"velocity_rms": "mm/s"}])
@pytest.mark.parametrize(("unit", "per_mm"), [("mm/s", 1), ("in/sec", 1 / 25.4)])
@pytest.mark.parametrize(("level", "action"), [(7.6, "replace"), (1.5, "none")])
def test_a_header_in_another_unit_is_converted(tmp_path, units, unit, per_mm, level, action):
    plant = plant_of(["velocity_rms"], ZONES, units=units)
    columns = {f"velocity_rms ({unit})": around(level * per_mm)}
    assert advice_on(plant, tmp_path, columns).action == action


def test_a_unit_that_cannot_be_converted_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match="is in g, which cannot be converted to mm/s"):
        advice_on(plant_of(["velocity_rms"], ZONES), tmp_path, {"velocity_rms (g)": around(1)})


@pytest.mark.filterwarnings("ignore:.*were converted")
@pytest.mark.parametrize(
    ("signal", "header", "units"),
    [
        ("temp", "temp (°F)", {}),
        ("temp", "temp", {"temp": "°F"}),
        ("BearingTempF", "BearingTempF", {}),
        ("temp_degF", "temp_degF", {}),
    ],
)
def test_a_rise_of_13_degrees_celsius_asks_for_a_look_in_fahrenheit_too(
    tmp_path, signal, header, units
):
    plant = plant_of([signal], {"learn_for": 48, "preset": "temperature"}, units=units)
    celsius = np.concatenate([around(50, 100), around(63, 30)])
    assert advice_on(plant, tmp_path, {header: celsius * 1.8 + 32}).action == "inspect"


def test_a_limit_with_no_unit_is_compared_with_the_values_as_they_are(tmp_path):
    baseline, limits = {"learn_for": 48, "preset": "temperature"}, {"temp": {"alarm": 180}}
    plant = plant_of(["temp"], baseline, limits=limits)
    assert advice_on(plant, tmp_path, {"temp (°F)": around(190)}).action == "replace"


@pytest.mark.parametrize("seconds", [2, 0.5])
@pytest.mark.parametrize(("rpm", "action"), [(480, "replace"), ("rpm", "replace"), (1480, "none")])
def test_a_slow_machine_is_measured_from_2_hz(tmp_path, rpm, action, seconds):
    """A sway of 9 mm/s RMS at 6 Hz is in the band only for a slow machine."""
    times = np.arange(int(2048 * seconds)) / 2048
    accel = 9 * np.sqrt(2) * 2 * np.pi * 6 / 9806.65 * np.cos(2 * np.pi * 6 * times)
    values = {"accel": accel.round(5).tolist()} | ({"rpm": 360} if rpm == "rpm" else {})
    path = tmp_path / "readings.jsonl"
    path.write_text(json.dumps({"asset_id": "F1", "age": 1, "values": values}))
    derived = {"waveform": "accel", "feature": "velocity-rms", "sample_rate": 2048}
    plant = plant_of(["velocity"], ZONES, derived={"velocity": derived | {"shaft_rpm": rpm}})
    assert wearwatch.predict(plant, path).advice[0].action == action
