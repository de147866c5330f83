"""Age from meters and calendars, and what maintenance records do to it."""

from dataclasses import replace
from datetime import timedelta

import pytest

from tests.support.plants import GEARBOX, LINER, RING, START, Asset, hour, ring_clearance


def worn(asset, ages, start=0, at=None):
    for age in ages:
        asset.read(start + age, 0.5 * age, at=None if at is None else at + age)


@pytest.mark.parametrize("event", ["replacement", "failure"])
@pytest.mark.parametrize("start", [0, 20], ids=["meter resets", "meter continues"])
def test_a_new_part_is_advised_like_the_first(event, start):
    first, asset = Asset(LINER), Asset(LINER)
    worn(first, [2, 5])
    worn(asset, [4, 8, 12, 18])
    assert asset.record(event, 20) == ["asset.renewed", "inspection.scheduled"]
    assert (asset.published.age, asset.published.status) == (0, "unobserved")
    worn(asset, [2, 5], start)
    assert replace(asset.advice, reason="") == replace(first.advice, reason="")
    due = asset.advice.age + asset.advice.next_inspection_in + start
    assert f"by {'meter reading' if start else 'age'} {due:.3g}" in asset.advice.reason


def test_times_tell_a_reset_meter_even_when_it_has_passed_the_old_one():
    asset = Asset(LINER)
    worn(asset, [1, 2], at=0)
    asset.record("failure", 3, at=3)
    asset.read(10, 5, at=13)
    assert asset.advice.age == 10


def test_the_plant_file_can_say_that_the_meter_resets():
    asset = Asset(LINER, meter="resets")
    worn(asset, [1, 2])
    asset.record("failure", 3)
    asset.read(10, 5)
    assert asset.advice.age == 10


def test_a_straggler_of_the_old_part_is_not_the_new_parts():
    asset = Asset(LINER)
    worn(asset, [4, 8, 12, 16])
    asset.record("replacement", 20)
    asset.read(19, 9.5)
    asset.read(22, 1)
    assert (asset.advice.age, asset.states["a"].condition.readings) == (2, 1)


def test_with_time_alone_age_runs_from_the_first_reading_and_says_so():
    asset = Asset(LINER)
    asset.read(None, 1, at=100)
    asset.read(None, 2, at=103)
    assert asset.advice.age == 3
    assert "first reading" in asset.advice.reason
    asset.record("replacement", at=104)
    asset.read(None, 1, at=106)
    assert asset.advice.age == 2
    assert "first reading" not in asset.advice.reason


@pytest.mark.parametrize("installed", [START, START.date(), {"a": START.replace(tzinfo=None)}])
def test_with_time_alone_age_runs_from_installation(installed):
    asset = Asset(LINER, installed=installed)
    asset.read(None, 3, at=4)
    assert asset.advice.age == 4


def test_a_usage_unit_needs_a_meter_until_the_rate_is_known():
    asset = Asset(LINER, time_unit="km")
    asset.read(None, 1, at=0)
    assert asset.rejections == ["no_age"]
    asset.read(2, 1, at=1)
    assert asset.advice.next_inspection_at is None
    asset.read(4, 2, at=11)
    asset.read(None, 3, at=21)
    assert asset.advice.age == pytest.approx(6)


def test_dates_follow_the_observed_rate_of_use():
    asset = Asset(LINER)
    asset.read(4, 3, at=0)
    asset.read(8, 8, at=12)
    due = hour(12) + timedelta(hours=3 * asset.advice.next_inspection_in)
    assert abs(asset.advice.next_inspection_at - due) <= timedelta(seconds=1)


@pytest.mark.parametrize("by_time", [True, False])
@pytest.mark.parametrize("start", [0, 10], ids=["meter resets", "meter continues"])
@pytest.mark.parametrize("table", [LINER, GEARBOX], ids=["wear", "kalman"])
def test_a_late_work_order_gives_the_advice_of_a_timely_one(table, start, by_time):
    at = 0 if by_time else None
    timely, late = Asset(table), Asset(table)
    for asset in (timely, late):
        worn(asset, [2, 4, 6, 8], at=at)
    timely.record("replacement", 10, at=10 if by_time else None)
    for asset in (timely, late):
        worn(asset, [1, 1.5, 3], start, at=10 if by_time else None)
    assert "asset.renewed" in late.record("replacement", 10, at=10 if by_time else None)
    assert late.published == timely.advice
    assert late.published.age == 3


def test_a_late_work_order_withdraws_stale_advice():
    asset = Asset(LINER)
    asset.read(None, 9, at=0)
    asset.read(None, 18.5, at=10)
    assert asset.read(None, 0.3, at=24) == ["sensor.suspect"]
    assert "no work order" in asset.published.reason
    assert asset.published.action == "replace"
    asset.record("replacement", at=23)
    assert (asset.published.action, asset.published.status) == ("inspect", "normal")


def test_a_work_order_older_than_the_journal_still_sets_the_age_and_keeps_the_readings():
    asset = Asset(GEARBOX, installed=START)
    asset.take(*(asset.reading(None, 1.5 + 1e-4 * step, at=50 + step) for step in range(400)))
    assert "asset.renewed" in asset.record("replacement", at=77)
    assert "rebuilt from the trend" in asset.events[-1].data.reason
    assert asset.advice.age == pytest.approx(449 - 77)
    assert asset.states["a"].condition.readings > 200


def test_a_late_repair_is_applied_before_the_readings_that_followed_it():
    timely, late = Asset(LINER), Asset(LINER)
    for asset in (timely, late):
        worn(asset, [8, 16, 24])
    timely.record("repair", 25, efficiency=0.7)
    for asset in (timely, late):
        asset.read(26, 4.3)
    late.record("repair", 25, efficiency=0.7)
    assert late.advice == timely.advice


def test_a_repair_can_leave_the_asset_worse_than_old():
    asset = Asset(GEARBOX)
    asset.read(122.5, 1.69)
    before = asset.advice.remaining_life.p50
    asset.record("repair", 122.5, efficiency=-0.5)
    assert asset.advice.remaining_life.p50 < before


def test_a_repairable_asset_keeps_its_age_through_a_failure():
    asset = Asset(GEARBOX, repairable=True)
    asset.read(122.5, 1.69)
    assert "asset.renewed" not in asset.record("failure", 123)
    assert asset.advice.age == 123


def test_a_resent_record_counts_once():
    asset = Asset(GEARBOX)
    asset.read(122.5, 3, at=0)
    asset.record("repair", 123, at=1, efficiency=0.5)
    once = asset.advice
    assert asset.record("repair", 123, at=1, efficiency=0.5) == []
    assert (asset.advice, asset.outcome.resent) == (once, 1)


def test_parts_replaced_at_one_age_are_all_renewed():
    asset = Asset(LINER)
    for _ in range(3):
        worn(asset, [4, 8])
        assert "asset.renewed" in asset.record("replacement", 10)


def test_a_suspension_keeps_the_life_and_stops_the_clock():
    asset = Asset(LINER)
    worn(asset, [4, 8], at=0)
    assert asset.record("suspension", 8, at=8) == []
    assert asset.published.status == "suspended"
    assert asset.published.remaining_life.p50 > 0
    assert asset.tick(1000) == []


def test_a_retired_asset_has_no_schedule_until_it_is_replaced():
    asset = Asset(LINER)
    worn(asset, [4, 8])
    asset.record("retire", 9)
    assert asset.outcome.schedules == {"a": None}
    assert asset.read(10, 5) == []
    assert asset.rejections == ["retired"]
    assert "asset.renewed" in asset.record("replacement", 11)


def test_an_exchanged_meter_loses_no_running_time():
    asset = Asset(LINER)
    for at, meter in [(0, 7), (7, 14), (14, 21), (21, 3), (28, 10), (35, 17)]:
        asset.read(meter, 0.1 * at, at=at)
    assert asset.advice.age == pytest.approx(42)


def worn_ring(meters, **keys):
    """A reading every 500 hours of continuous running, with these values on the meter."""
    ring = Asset(RING, **keys)
    ring.record("replacement", 20_000, at=0)
    for step, meter in enumerate(meters, 1):
        ring.read(20_000 + meter, ring_clearance(500 * step), at=500 * step, rpm=1500)
    return ring


@pytest.mark.parametrize(
    ("meters", "words"),
    [
        ([500, 1000, 1500, 2000, 2000, 2000, 2000], "stuck at 22,000"),
        ([500, 1000, 1500, 2000, 2500, 3000, 2600], "went back from 23,000 to 22,600"),
        ([500, 1000, 1500, 2000, 2500, 3000, 215_000], "leapt from 23,000 to 235,000"),
    ],
)
@pytest.mark.parametrize("keys", [{}, {"running": {"signal": "rpm"}}])
def test_a_meter_that_contradicts_the_time_and_the_wear_is_reported(meters, words, keys):
    ring = worn_ring(meters, **keys)
    assert (ring.published.status, ring.published.age) == ("suspect", pytest.approx(3500))
    assert words in ring.published.reason
    ring.read(24_000, ring_clearance(4000), at=4000, rpm=1500)
    assert (ring.published.status, ring.published.age) == ("normal", pytest.approx(4000))


def test_a_standby_machines_meter_may_stand():
    ring = worn_ring([500, 1000, 1500])
    for at in (2000, 2500, 3000):
        ring.read(21_500, ring_clearance(1500) + at / 2e5, at=at)
    assert (ring.published.status, ring.published.age) == ("normal", 1500)
