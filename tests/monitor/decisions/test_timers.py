"""Silence is judged for each signal, and not at all between inspections by hand."""

from datetime import timedelta

import pytest

from tests.support.plants import RING, START, Asset, ring_clearance

PUMP = {"limits": {"velocity": {"alarm": 7.1}, "temperature": {"alarm": 90}}}


def test_one_signal_that_keeps_coming_does_not_hide_another():
    pump = Asset(PUMP)
    for hour in range(40):
        values = {"velocity": 2 + hour / 100} | ({"temperature": 50.0 + hour} if hour < 20 else {})
        pump.read(hour, at=hour, **values)
        assert pump.tick(hour + 0.5) == (["sensor.suspect"] if hour == 29 else [])
    assert "from temperature since 2026-03-01 19:00" in pump.events[-1].data.reason
    assert pump.events[-1].time == START + timedelta(hours=19 + 10)
    assert pump.states["a"].silent
    pump.read(40, at=40, temperature=60.0)
    assert not pump.states["a"].silent


def test_a_slow_signal_beside_a_fast_one_is_not_silent():
    pump = Asset(PUMP)
    for hour in range(400):
        pump.read(hour, at=hour, velocity=2 + hour / 1000)
        if hour % 24 == 0:
            pump.read(hour, at=hour, temperature=50 + hour / 100)
        assert pump.tick(hour + 0.5) == []


def test_an_asset_inspected_by_hand_is_not_silent_before_its_inspection():
    ring = Asset(RING)
    for age in range(24, 1200, 24):
        ring.read(age, ring_clearance(age), at=age)
    due = ring.published.age + ring.published.next_inspection_in
    assert due > 1200 + 20 * 24
    assert ring.tick(due) == []
    assert "inspection.overdue" in ring.tick(2 * due)
    overdue = ring.events[-2]
    grace = timedelta(hours=overdue.data.next_inspection_in / 10)
    assert abs(overdue.time - overdue.data.next_inspection_at - grace) < timedelta(seconds=2)


def test_a_signal_that_never_comes_is_reported_once():
    pump = Asset(PUMP)
    pump.take(*(pump.reading(None, at=at, velocity=2 + at / 100) for at in range(30)))
    assert [pump.tick(at) for at in (29.1, 29.2)] == [["sensor.suspect"], []]
    assert "No value of temperature has ever come" in pump.events[-1].data.reason


def test_a_steady_value_that_is_sent_on_change_is_not_silent_while_its_source_lives():
    pump, changes = Asset(PUMP), [0, 1, 2, 3, 9, 10, 11, 12, 30, 31, 32, 33, 34]
    for at in range(500):
        changed = {"temperature": 50.0 + at} if at in changes else {}
        pump.read(None, at=at, velocity=2 + at / 1000, **changed)
    assert pump.tick(500) == []
    assert "sensor.suspect" in pump.tick(520)


def test_a_machine_that_goes_quiet_while_stopped_is_reported():
    reporting, sleeping = (Asset(PUMP, running={"signal": "rpm"}) for _ in range(2))
    for pump, stopped_for in ((reporting, 10), (sleeping, 1)):
        for at in range(20 + stopped_for):
            rpm = 1500.0 if at < 20 else 0.0
            pump.read(None, at=at, rpm=rpm, velocity=2 + at / 100, temperature=50.0 + at)
    assert (reporting.tick(35), reporting.tick(45)) == ([], ["sensor.suspect"])
    assert (sleeping.tick(14 * 24), sleeping.tick(17 * 24)) == ([], ["sensor.suspect"])


@pytest.mark.parametrize("running_hours", [4, 16])
def test_a_sensor_that_dies_on_a_shift_machine_is_silent_since_its_last_value(running_hours):
    pump, last_value = Asset(PUMP, running={"signal": "rpm"}), 10 * 24 + 1
    for at in range(15 * 24 + running_hours):
        values = {"rpm": 1500.0 * (at % 24 < running_hours), "temperature": 50.0 + at % 7}
        pump.read(
            None, at=at, **values, **({"velocity": 2 + at % 5 / 9} if at <= last_value else {})
        )
    assert pump.tick(at) == ["sensor.suspect"]
    since = f"{START + timedelta(hours=last_value):%Y-%m-%d %H:%M}"
    assert f"from velocity since {since}" in pump.events[-1].data.reason
