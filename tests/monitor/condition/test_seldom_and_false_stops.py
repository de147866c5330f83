"""Simulated machines that seem to stand but run, that seldom run, and that send only changes."""

from datetime import timedelta

import numpy as np
import pytest

from tests.support.machines import START, days_of, first_plant, raised, readings
from wearwatch.messages import MaintenanceRecord
from wearwatch.monitor import Monitor
from wearwatch.plant import Plant

DAYS = days_of(16)


def outcome_of(inputs, running=None, sample_days=2):
    plant = first_plant(inputs, sample_days)
    if running:
        plant = Plant(types={"part": plant.types["part"].changed(running=running)})
    return Monitor(plant).step({}, inputs)


def apart(inputs):
    """Each value in a message of its own."""
    return [
        type(item)(asset_id=item.asset_id, time=item.time, values={name: value})
        for item in inputs
        for name, value in item.values.items()
    ]


@pytest.mark.parametrize("form", [list, apart])
@pytest.mark.parametrize("minutes", [60, 10])
def test_a_mistyped_threshold_is_reported_at_once_and_the_vibration_stands_in(form, minutes):
    days = days_of(10, minutes)
    inputs = readings("P", days, speed_rpm=1480.0, vib_velocity=np.where(days < 9, 2.0, 6.0))
    events = outcome_of(form(inputs), {"signal": "speed_rpm", "above": 14800}, 0.5).events
    [(_, day)] = raised(events, "sensor.suspect")
    assert day < 0.1
    assert "only while speed_rpm is above 14,800" in events[0].data.reason
    assert raised(events) == [("P", pytest.approx(9.2, abs=0.15))]


@pytest.mark.parametrize(
    ("level", "above", "status"),
    [(1, 1, "suspect"), (4.2, 42, "suspect"), (0.4, 5, "stopped"), (1, 1.5, "stopped")],
)
def test_with_no_vibration_the_signals_own_level_tells(level, above, status):
    inputs = readings("P", days_of(1), bearing_temp=50.0, run=level)
    outcome = outcome_of(inputs, {"signal": "run", "above": above})
    assert outcome.states["P"].advice.status == status


def test_a_dead_transducer_is_reported_and_hides_no_fault():
    stands = (DAYS > 11) & (DAYS < 12)
    velocity = np.where(stands, 0.05, np.where(DAYS < 14, 2.0, 6.0))
    inputs = readings("P", DAYS, motor_current=np.where(DAYS < 10, 40.0, 0), vib_velocity=velocity)
    events = outcome_of(inputs).events
    assert raised(events, "sensor.suspect") == [("P", pytest.approx(10.25))]
    assert raised(events) == [("P", pytest.approx(14.1, abs=0.1))]


@pytest.mark.parametrize("runs", [DAYS < 8, DAYS > 8])
def test_a_standby_machine_that_its_neighbour_shakes_is_stopped(runs):
    inputs = readings("P", DAYS, speed_rpm=1480.0 * runs, vib_velocity=np.where(runs, 3.5, 1.2))
    assert not outcome_of(inputs, {"signal": "speed_rpm", "above": 150}).events


def test_a_stop_flag_keeps_the_standstill_out():
    days = days_of(16, minutes=10)
    stopped = days % 1 > 0.7
    velocity = np.where(stopped, 0.9, np.where(days < 15, 2.0, 3.6))
    events = outcome_of(readings("P", days, stopped=stopped * 1.0, vib_velocity=velocity)).events
    assert "1.8 times its baseline of 2" in events[0].data.reason


@pytest.mark.parametrize(("temperature", "reports"), [(55.0, 1), (22.0, 0)])
def test_a_vibration_sensor_that_has_come_off_is_told_by_the_heat(temperature, reports):
    velocity, heat = np.where(DAYS < 10, 2.0, 0.05), np.where(DAYS < 10, 55.0, temperature)
    events = outcome_of(readings("P", DAYS, vib_velocity=velocity, bearing_temp=heat)).events
    assert len(raised(events, "sensor.suspect")) == len(events) == reports


@pytest.mark.parametrize("first_day", [0, 2])
def test_a_cold_machine_that_neighbours_shake_is_not_learned(first_day):
    days = days_of(40, minutes=240)
    runs = (days + first_day) % 7 >= 2
    velocity = np.where(runs, np.where(days < 37, 2.8, 5.0), 0.8)
    inputs = readings("P", days, vib_velocity=velocity, bearing_temp=np.where(runs, 52.0, 24.0))
    assert "1.8 times its baseline of 2.8" in outcome_of(inputs).events[0].data.reason


def test_a_machine_that_runs_only_for_a_weekly_test_is_judged_after_two_months():
    days = days_of(98, minutes=30)
    runs = days % 7 < 0.06
    velocity = np.where(runs, np.where(days < 70, 2.0, 7.0), 0.04)
    inputs = readings("P", days, speed_rpm=2950.0 * runs, vib_velocity=velocity)
    assert len(raised(outcome_of(inputs).events, "replacement.recommended")) == 1


def test_heat_that_held_while_nothing_was_sent_is_raised_by_the_next_message():
    days, rng = days_of(13, minutes=30), np.random.default_rng(0)
    heat, velocity = np.where(rng.random((2, len(days))) < 0.3, [[55.0], [2.0]], np.nan)
    quiet = days > 12
    heat[quiet], velocity[quiet] = np.nan, np.nan
    heat[quiet.argmax()], velocity[-1] = 85.0, 2.0
    inputs = readings("P", days, bearing_temp=heat, vib_velocity=velocity)
    assert raised(outcome_of(inputs).events) == [("P", days[-1])]


def test_a_second_signal_that_departs_ends_the_shelving():
    velocity, heat = np.where(DAYS < 10, 2.0, 4.0), np.where(DAYS < 14, 55.0, 70.0)
    inputs = readings("P", DAYS, vib_velocity=velocity, bearing_temp=heat)
    time, until = START + timedelta(days=11), START + timedelta(days=60)
    inputs.insert(
        11 * 24 + 1, MaintenanceRecord(asset_id="P", time=time, event="shelve", until=until)
    )
    assert raised(outcome_of(inputs).events, "alarm.unshelved") == [
        ("P", pytest.approx(14.3, abs=0.1))
    ]


def test_the_end_of_an_alarm_is_one_event():
    velocity = np.where((DAYS > 10) & (DAYS < 11), 4.0, 2.0)
    events = outcome_of(readings("P", DAYS, vib_velocity=velocity)).events
    assert events[-1].type == "wearwatch.alarm.ended"
