import csv

import numpy as np
import pytest
from scipy import stats

from tests.support.intake import decode, plant_with
from tests.support.shared import shared

RATE, RPM, TEETH = 20_000, 1790.0, 23
BY_SPEED = {"teeth": TEETH, "sidebands": 1, "shaft_rpm": "rpm", "sample_rate": RATE}
BY_TACHOMETER = {"teeth": TEETH, "sidebands": 1, "tachometer": "tacho"}


def decoded(feature, keys=None, **values):
    plant = plant_with(
        {"derived": {"wear": {"waveform": "accel", "feature": feature} | (keys or {})}}
    )
    values = {name: np.asarray(value).tolist() for name, value in values.items()}
    return decode({"asset_id": "GB1", "age": 1, "values": values}, plant)


def derived(feature, keys=None, **values):
    (reading,), problems, _ = decoded(feature, keys, **values)
    assert not problems
    return reading.values["wear"]


@pytest.mark.parametrize("size", [1e-200, 2.0, 1e200])
def test_a_sine_on_a_bias(size):
    accel = size * (5 + np.sin(np.arange(1000) * np.pi / 50))
    expected = {"rms": size / 2**0.5, "peak": size, "crest-factor": 2**0.5, "kurtosis": 1.5}
    for feature, value in expected.items():
        assert derived(feature, accel=accel) == pytest.approx(value, rel=1e-9, abs=0)


@pytest.mark.parametrize(("number", "kurtosis"), [(1, 2.87), (2700, 6.30)])
def test_femto_snapshots(number, kurtosis):
    path = shared(f"data/waveforms/femto_Bearing1_1_acc_{number:05}.csv")
    accel = np.loadtxt(path, delimiter=",")[:, 4]
    with shared("data/femto/readings.csv").open() as file:
        row = next(r for r in csv.DictReader(file) if float(r["age"]) == 10 * (number - 1))
    assert derived("kurtosis", accel=accel) == pytest.approx(kurtosis, abs=0.005)
    assert derived("kurtosis", accel=accel) == pytest.approx(stats.kurtosis(accel, fisher=False))
    assert derived("rms", accel=accel) == pytest.approx(float(row["rms_h"]), rel=1e-5)
    assert derived("peak", accel=accel) == pytest.approx(float(row["peak_h"]), rel=0.01)


def crack(turns):
    """A simulated cracked tooth: one short ring a revolution."""
    angle = (turns - 0.3 + 0.5) % 1 - 0.5
    return np.exp(-((angle * TEETH * 1.5) ** 2)) * np.sin(2 * np.pi * 3.5 * TEETH * angle)


def gearbox(damage, wander=0.0, noise=0.5):
    """Simulated: modulated mesh harmonics, another shaft's tone, and noise."""
    seconds = np.arange(2 * RATE) / RATE
    turns = RPM / 60 * (seconds + wander * np.sin(3 * seconds) / 3) + 0.37
    mesh = sum(size * np.sin(2 * np.pi * k * TEETH * turns + k) for k, size in ((1, 3), (2, 1.5)))
    mesh *= 1 + 0.2 * np.sin(2 * np.pi * turns)
    others = np.sin(2 * np.pi * 431.7 * seconds) + np.random.default_rng(0).normal(size=len(turns))
    tacho = np.tanh(20 * np.sin(2 * np.pi * turns))
    return {"accel": mesh + noise * others + damage * crack(turns), "tacho": tacho}


@pytest.mark.parametrize(
    ("keys", "wander", "rpm"),
    [(BY_SPEED, 0, RPM), (BY_SPEED, 0, 1800), (BY_TACHOMETER, 0.01, 0)],
    ids=["exact speed", "nominal speed", "tachometer"],
)
def test_residual_kurtosis_shows_a_crack_that_plain_kurtosis_misses(keys, wander, rpm):
    healthy, cracked = gearbox(0, wander), gearbox(1.5, wander)
    assert derived("residual-kurtosis", keys, **healthy, rpm=rpm) == pytest.approx(3, abs=0.6)
    assert derived("residual-kurtosis", keys, **cracked, rpm=rpm) > 15
    assert derived("kurtosis", **cracked) == pytest.approx(derived("kurtosis", **healthy), abs=0.1)


def test_without_noise_the_residual_is_the_cracks_own():
    alone = np.fft.rfft(crack(np.arange(4096) / 4096))
    for harmonic in range(0, len(alone), TEETH):
        alone[max(harmonic - 1, 0) : harmonic + 2] = 0
    found = derived("residual-kurtosis", BY_SPEED, **gearbox(1.5, noise=0), rpm=RPM)
    assert found == pytest.approx(stats.kurtosis(np.fft.irfft(alone), fisher=False), rel=0.01)


@pytest.mark.parametrize("accel", [[2.0] * 9, [1, 2, None, 4, 5], "Bad"])
def test_a_dead_sensor_is_flagged(accel):
    (reading,) = decoded("kurtosis", accel=accel).inputs
    assert (reading.values, reading.bad) == ({}, ("wear",))


def test_a_standing_shaft_gives_no_value():
    (reading,), problems, _ = decoded("residual-kurtosis", BY_SPEED, accel=[1, 2, 3, 1], rpm=0)
    assert (reading.values, problems) == ({"rpm": 0}, [])


@pytest.mark.parametrize(
    ("keys", "values", "cause"),
    [
        (BY_SPEED, {}, "'rpm' must come with"),
        (BY_SPEED, {"rpm": 10}, "revolutions"),
        (BY_SPEED, {"rpm": 1e9}, "half the sample rate"),
        (BY_TACHOMETER, {"tacho": [0, 1, 0, 1]}, "differ in length"),
        (BY_TACHOMETER, {"tacho": np.isin(np.arange(1000), [100, 200, 400, 500])}, "irregular"),
    ],
)
def test_what_cannot_be_averaged_gives_its_reason(keys, values, cause):
    (problem,) = decoded(
        "residual-kurtosis", keys, accel=np.sin(np.arange(1000)), **values
    ).problems
    assert cause in problem


def test_a_recipe_that_cannot_work_is_refused():
    with pytest.raises(ValueError, match="needs `tachometer`"):
        decoded("residual-kurtosis", {"teeth": 20})
    with pytest.raises(ValueError, match="not in `signals`"):
        plant_with({"derived": {"other": {"waveform": "accel", "feature": "rms"}}})
