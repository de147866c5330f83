"""Wrong dates, frozen meters and repeated mistakes hide no alarm of a simulated pump."""

from dataclasses import replace

import pytest

from tests.support.plants import Asset, hour, record
from tests.support.pumps import DAY, LIMITED_PUMP, PUMP, readings

LIMITS = {"limits": LIMITED_PUMP["limits"]}


def hourly(start, end, factor=1.0, **keys):
    return readings(start * DAY, end * DAY, factor, minutes=60, **keys)


def after(inputs, table=PUMP):
    pump = Asset(table)
    pump.take(*inputs)
    return pump


@pytest.mark.parametrize("frozen", [5240.0, 0.0, 2.0**32 - 1])
def test_a_frozen_meter_is_reported_and_does_not_blind_the_baseline(frozen):
    pump = after(replace(item, age=5000.0 + n) for n, item in enumerate(hourly(0, 10)))
    events = pump.take(*(replace(item, age=frozen) for item in hourly(10, 12, 6)))
    assert {"sensor.suspect", "replacement.recommended"} <= set(events)
    assert pump.published.age == pytest.approx(5000 + 12 * DAY, abs=2)
    assert "usage meter" in pump.published.reason


def test_a_reading_with_next_years_date_before_a_weekend_hides_no_alarm():
    pump = after([*hourly(0, 5), *readings(5 * DAY, 5 * DAY + 1, minutes=60, shift=8760)], LIMITS)
    assert "replacement.recommended" in pump.take(*hourly(7.5, 8, 6))


def test_a_mistyped_month_on_a_weekly_route_does_not_return_to_end_an_alarm():
    pump = Asset(LIMITS)
    for week in range(20):
        shift = 61 * DAY if week == 6 else 0
        pump.read(None, at=7 * DAY * week + shift, velocity=(9 if week > 9 else 2) + week / 100)
    types = [event.type for event in pump.events]
    assert types.count("wearwatch.replacement.recommended") == 1
    assert "wearwatch.alarm.ended" not in types


@pytest.mark.parametrize("table", [LIMITS, PUMP], ids=["limit", "baseline"])
@pytest.mark.parametrize("days_back", [1, 365])
def test_a_fault_after_the_clock_has_stepped_back_is_told(table, days_back):
    pump = after(hourly(0, 30), table)
    assert "sensor.suspect" in pump.take(*hourly(30, 30.2, 6, shift=0.5 - days_back * DAY))
    assert any("at its alarm level" in event.data.reason for event in pump.events)


def test_a_suspension_makes_the_part_follow_a_clock_that_was_put_back():
    pump = after(hourly(0, 30, shift=60 * DAY))
    pump.take(*hourly(30, 31, 6))
    assert "record a `suspension`" in pump.published.reason
    pump.record("suspension", at=31 * DAY)
    assert "replacement.recommended" in pump.take(*hourly(31, 32, 6))
    assert pump.published.time == hour(32 * DAY - 1)


@pytest.mark.parametrize("order", [(0, 1, 0), (1, 0), (1, 0, 0), (0, 1, 1, 0)])
def test_a_retracted_record_stays_retracted_however_it_is_repeated(order):
    pump = after(hourly(0, 11, lambda at: 6 if at > 10 * DAY else 1))
    entries = (
        record("replacement", at=11 * DAY),
        record("retract", at=11 * DAY, retracts="replacement"),
    )
    pump.take(*(entries[index] for index in order))
    assert (pump.published.action, pump.rejections[-1]) == ("replace", "retracted")
    assert "asset.renewed" in pump.record("replacement", at=11 * DAY, note="it was this pump")


def test_a_replacement_typed_a_month_early_can_be_retracted():
    pump = after(hourly(0, 50, lambda at: 6 if at > 15 * DAY else 1))
    pump.record("replacement", at=20 * DAY)
    assert "the last part's level" in pump.published.reason
    pump.record("retract", at=20 * DAY, retracts="replacement")
    assert (pump.published.action, round(pump.published.age)) == ("replace", 50 * DAY - 1)


def test_retracting_a_typed_value_leaves_the_sensors_reading_of_that_moment():
    pump = Asset({"limits": LIMITS["limits"] | {"temperature": {"alarm": 90}}})
    pump.read(None, at=1, velocity=9.0), pump.read(None, at=1, temperature=550.0, by="day shift")
    pump.record("retract", at=1, retracts="reading")
    assert "velocity read 9" in pump.published.reason
    assert "more signal" not in pump.published.reason


def test_a_dead_sensor_ends_no_alarm_and_a_held_value_does():
    pump = Asset({"limits": {"temperature": {"warning": 80, "alarm": 90}, "flow": {"alarm": 99}}})
    pump.read(None, at=0, temperature=96.0)
    assert pump.read(None, at=1, temperature=0.0) + pump.read(None, at=9, flow=5.0) == []
    pump.read(None, at=10, temperature=96.0)
    assert pump.read(None, at=11, temperature=75.0) == []
    assert "alarm.ended" in pump.read(None, at=20, flow=6.0)


def test_a_warnings_date_does_not_move_while_its_interval_fills():
    pump = after(readings(0, DAY, minutes=1), LIMITS)
    pump.take(*readings(DAY, DAY + 0.05, 2.6, minutes=1))
    announced = pump.events[-1].data.next_inspection_at
    pump.take(*readings(DAY + 0.05, DAY + 2, 2.6, minutes=1))
    assert pump.published.next_inspection_at == announced
