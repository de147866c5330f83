"""The `running` rule that `init` writes, judged by what it says of running and stopped readings."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from wearwatch.fitting import FitOptions
from wearwatch.fitting.starter import starter_types
from wearwatch.messages import Reading

COUNT = 120
ALWAYS, NEVER, SHIFTS = np.ones(COUNT, bool), np.zeros(COUNT, bool), np.arange(COUNT) % 24 < 12


def machine(asset, runs, **levels):
    """Hourly readings. Each signal has a level when stopped and one when running."""
    rng, start = np.random.default_rng(0), datetime(2026, 3, 2, tzinfo=UTC)
    levels = {"vib_velocity": (0.05, 2.0)} | levels
    columns = {}
    for name, pair in levels.items():
        if pair is not None:
            values = np.where(runs, pair[1], pair[0])
            is_code = all(isinstance(level, int) for level in pair)
            columns[name] = values if is_code else values * rng.normal(1, 0.05, COUNT)
    return [
        Reading(
            asset_id=asset,
            time=start + timedelta(hours=hour),
            values={name: float(values[hour]) for name, values in columns.items()},
        )
        for hour in range(COUNT)
    ]


def rules(*machines):
    proposals = starter_types([item for each in machines for item in each], FitOptions())
    return {p.asset_type.assets: p.asset_type.running for p in proposals.values()}


@pytest.mark.parametrize("runs", [ALWAYS, SHIFTS, NEVER], ids=["always", "shifts", "never"])
@pytest.mark.parametrize(
    ("signal", "stopped", "running"),
    [
        ("speed_rpm", 0.0, 1480.0),
        ("speed_rpm", 3.0, 740.0),
        ("vfd_hz", 0.0, 38.0),
        ("motor_current", 0.6, 62.0),
        ("power_kw", 0.2, 45.0),
        ("run_fb", 0, 1),
    ],
)
def test_a_rule_is_written_whether_or_not_the_sample_shows_a_stop(runs, signal, stopped, running):
    velocity = {"vib_velocity": None, "vib_mm_s": (0.05, 2.0)}
    (rule,) = rules(machine("P1", runs, **velocity, **{signal: (stopped, running)})).values()
    assert rule.signal == signal and 1.2 * stopped < rule.above <= running / 2


@pytest.mark.parametrize("vibration", ["vib_velocity", "accel_g", "bearing_temp"])
def test_a_standby_machines_offset_is_not_taken_for_a_small_machine(vibration):
    signals = {"vib_velocity": None, "amps": (0.4, 60.0)} | {vibration: (0.05, 2.0)}
    found = rules(machine("P1", ALWAYS, **signals), machine("P2", NEVER, **signals))
    assert list(found) == [("*",)] and 0.5 < found["*",].above < 20


def test_machines_that_no_threshold_suits_get_types_of_their_own():
    found = rules(
        machine("big", SHIFTS, amps=(6.0, 400.0)), machine("tiny", ALWAYS, amps=(0.0, 4.0))
    )
    assert 8 < found["big*",].above < 200 and 0 < found["tiny*",].above < 2


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_single_reading_is_enough(count):
    assert 100 < rules(machine("P1", ALWAYS, rpm=(0.0, 1480.0))[:count])["*",].above < 200


def test_an_inrush_or_an_error_code_does_not_raise_the_threshold():
    readings = machine("P1", SHIFTS, amps=(0.0, 40.0))
    for hour in range(0, COUNT, 24):
        readings[hour].values["amps"] = 65535.0 if hour == 48 else 480.0
    assert 0 < rules(readings)["*",].above < 10


@pytest.mark.parametrize(
    "speed", [(0, 0), (1480, 1480), (0.0, -1480.0)], ids=["dead", "nameplate", "reversed"]
)
def test_a_speed_that_does_not_follow_the_machine_is_passed_over(speed):
    assert rules(machine("P1", SHIFTS, speed=speed, amps=(0.0, 40.0)))["*",].signal == "amps"


def test_the_power_of_a_standby_machines_heater_does_not_overrule_its_speed():
    signals = {"vib_velocity": None, "bearing_temp": (20.0, 50.0), "power_kw": (2.0, 90.0)}
    both = [
        machine(a, runs, rpm=(0.0, 1480.0), **signals) for a, runs in [("A", ALWAYS), ("B", NEVER)]
    ]
    assert rules(*both)["*",].signal == "rpm"


def test_one_dead_tachometer_does_not_silence_its_machine():
    signals = {"vib_velocity": None, "bearing_temp": (20.0, 50.0), "amps": (0.0, 40.0)}
    working = machine("P1", ALWAYS, rpm=(0.0, 1480.0), **signals)
    assert rules(working, machine("P2", ALWAYS, rpm=(0, 0), **signals))["*",].signal == "amps"


@pytest.mark.parametrize(
    ("signal", "codes", "expected"),
    [
        ("state", (0, 1), "state is above 0.5"),
        ("state", (1, 2), "state is above 1.5"),
        ("DI_03", (0, 1), "DI_03 is above 0.5"),
        ("state", (1, 0), "state is below 0.5"),
        ("state", (3, 2), "state is below 2.5"),
        ("tripped", (1, 0), "tripped is below 0.5"),
        ("tripped", (0, 0), None),
        ("stopped", (1, 1), None),
        ("status", (0, 0), None),
        ("status", (192, 192), None),
        ("running", (0, 0), None),
    ],
)
def test_a_state_is_believed_only_if_the_vibration_agrees(signal, codes, expected):
    rule = rules(machine("P1", SHIFTS, **{signal: codes}))["*",]
    assert (rule and str(rule)) == expected


@pytest.mark.parametrize("runs", [ALWAYS, SHIFTS, NEVER], ids=["always", "shifts", "never"])
@pytest.mark.parametrize("signal", ["stopped", "Motor_Off", "not_running", "Stillstand"])
def test_a_flag_that_is_named_for_a_stop_is_read_the_other_way(signal, runs):
    rule = rules(machine("P1", runs, **{signal: (1, 0)}))["*",]
    assert (rule.signal, rule.below) == (signal, 0.5)


def test_a_standby_power_is_not_taken_for_a_small_machine_that_always_runs():
    asleep = machine("P1", NEVER, vib_velocity=None, vibration=(0.08, 2.0), power_kw=(0.4, 30.0))
    assert rules(asleep) == {("*",): None}


@pytest.mark.parametrize(
    ("levels", "unit"),
    [
        ({"OAT": 30.0, "BrgTemp": 96.0, "FanVibIPS": 0.08}, "°F"),
        ({"OAT": 30.0, "BrgTemp": 62.0, "FanVibIPS": 0.08}, "°C"),
        ({"OAT": 30.0, "BrgTemp": 96.0}, "°C"),
        ({"gearbox_temp_K": 330.0}, "K"),
        ({"gearbox_temp_K": 60.0}, "°C"),
    ],
)
def test_a_temperatures_unit_is_told_from_the_other_signals(levels, unit):
    sample = machine("P1", ALWAYS, **{name: (x, x) for name, x in levels.items()})
    units = starter_types(sample, FitOptions())["part"].asset_type.units
    assert {units[name] for name in levels if "emp" in name} == {unit}


def test_no_rule_comes_from_vibration_load_or_the_wind():
    assert rules(machine("P1", SHIFTS, load=(0.0, 70.0), wind_speed=(0.0, 9.0))) == {("*",): None}
