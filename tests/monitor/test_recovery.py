"""After a wrong date, meter or work order, real faults are still seen."""

import random

import pytest

from tests.support.plants import GEARBOX, LINER, START, Asset

YEAR = 8766


def daily(asset, days, shift=0):
    for day in days:
        asset.read(None, 0.01 * day, at=24 * day + shift)


def slow_liner():
    return Asset(LINER, time_unit="months", installed=START)


@pytest.mark.parametrize("years", [73, 1, -56])
def test_a_misdated_work_order_does_not_blind_the_asset(years):
    clean, asset = slow_liner(), slow_liner()
    daily(clean, range(1, 40))
    daily(asset, range(1, 20))
    asset.record("replacement", at=years * YEAR)
    daily(asset, range(20, 40))
    assert asset.advice.age == pytest.approx(clean.advice.age)
    assert "asset.renewed" in asset.record("replacement", at=24 * 40)


@pytest.mark.parametrize(("wrong", "years"), [(4, 1), (40, 1), (15, -56)])
def test_a_clock_that_was_wrong_for_a_while_is_outvoted(wrong, years):
    asset = slow_liner()
    daily(asset, range(1, 20))
    daily(asset, range(20, 20 + wrong), years * YEAR)
    daily(asset, range(20 + wrong, 100))
    assert asset.advice.time.timestamp() == START.timestamp() + 99 * 86_400
    assert asset.advice.age == pytest.approx(99 / 30.4375, rel=0.25)


def test_backfill_of_an_outage_long_past_drops_no_reading():
    asset = slow_liner()
    daily(asset, [*range(1, 20), *range(30, 50)])
    before = asset.advice
    daily(asset, [20, 21, 22])
    assert asset.advice.age == pytest.approx(before.age)
    assert (asset.states["a"].condition.readings, asset.rejections) == (19 + 20 + 3, [])


def test_a_replacement_sent_again_after_a_repair_counts_once():
    asset = slow_liner()
    asset.record("replacement", at=0)
    daily(asset, range(1, 20))
    asset.record("repair", at=24 * 20, efficiency=0.5)
    before = asset.advice
    assert asset.record("replacement", at=0) == []
    assert (asset.outcome.resent, asset.advice) == (1, before)


def test_an_overflowed_meter_is_refused_where_there_is_no_model():
    asset = Asset({"signals": ["rms"], "baseline": {"learn_for": 336}})
    asset.read(1000, 2.0)
    asset.read(2**32 - 1, 2.0)
    assert (asset.rejections, asset.advice.age) == (["misdated"], 1000)


def test_a_sensor_is_not_silent_for_the_night_that_the_machine_stood():
    asset = Asset(GEARBOX, running={"signal": "rpm", "above": 100}, silent_after_seconds=600)
    asset.read(120, 1.7, at=0, rpm=1500)
    asset.read(120, at=0.01, rpm=0)
    asset.read(120, at=12, rpm=1500)
    assert asset.tick(12.1) == []
    assert asset.tick(12.2) == ["sensor.suspect"]


def test_old_readings_sent_again_do_not_turn_the_clock_back():
    asset = slow_liner()
    days = [*range(1, 60), *range(150, 220)]
    daily(asset, days)
    before = asset.advice
    daily(asset, days)
    assert asset.advice == before


@pytest.mark.parametrize(
    ("meters", "by_time"), [([4, 80, 12, 15, 17], True), ([4, 8, 31, 15, 17], False)]
)
def test_a_mistyped_meter_hides_no_defect(meters, by_time):
    asset = Asset(LINER)
    for meter, at, wear in zip(meters, [4, 8, 12, 15, 17], [3, 7, 12, 16, 19], strict=True):
        asset.read(meter, wear, at=at if by_time else None)
    assert (asset.published.action, asset.published.age) == ("replace", 17)


def test_after_a_meter_rolls_over_the_age_goes_on_and_faults_are_seen():
    asset = Asset(GEARBOX)
    asset.read(120, 1.7, at=0)
    asset.read(121, 1.71, at=1)
    assert asset.read(0, 1.72, at=2) == ["sensor.suspect"]
    asset.read(1, 1.73, at=3)
    assert asset.read(2, 5, at=4) == ["replacement.recommended"]
    assert 122 <= asset.published.age <= 124


def test_a_work_order_with_only_a_date_leaves_that_mornings_reading_to_the_old_part():
    asset = slow_liner()
    asset.read(None, 17, at=24 * 500 + 9)
    asset.record("replacement", at=24 * 530)
    asset.read(None, 18.5, at=24 * 530 + 9)
    asset.read(None, 1, at=24 * 560)
    assert (asset.published.action, asset.published.status) == ("inspect", "normal")
    assert asset.published.age == pytest.approx(1, abs=0.05)


def test_a_standstill_after_the_work_does_not_look_like_a_reset():
    asset = Asset(GEARBOX)
    asset.read(0, 1.7, at=0)
    asset.read(100, 1.8, at=100)
    asset.record("replacement", 100, at=100)
    asset.read(110, 1.7, at=312)
    assert asset.advice.age == 10


@pytest.mark.parametrize("event", ["replacement", "repair"])
def test_a_wild_first_value_after_maintenance_is_questioned(event):
    asset = Asset(GEARBOX)
    asset.read(120, 2.1)
    asset.record(event, 121, efficiency=0.5 if event == "repair" else None)
    assert asset.read(122, 253) == ["sensor.suspect"]
    assert "nan" not in asset.published.reason


def test_a_dropout_does_not_withdraw_a_replacement():
    asset = Asset(GEARBOX)
    asset.read(124.5, 4.6)
    assert asset.read(124.6, 0) == ["sensor.suspect"]
    assert asset.published.action == "replace"


def test_readings_that_contradict_a_believed_spike_win():
    asset = Asset(LINER)
    for age, wear in [(4, 3.9), (7, 19), (7.01, 6.9), (7.02, 6.95)]:
        asset.read(age, wear)
    assert (asset.published.action, asset.published.status) == ("inspect", "normal")


def test_a_gauge_that_looks_new_stays_in_question_as_it_wears():
    asset = Asset(LINER)
    for age, wear in [(4, 4), (12, 12), (16, 3), (18, 5), (20, 7), (22, 9)]:
        asset.read(age, wear)
    assert asset.published.status == "suspect"


def test_a_repair_that_worked_better_than_recorded_is_believed():
    asset = Asset(LINER)
    asset.read(4, 4)
    asset.read(12, 14)
    asset.record("repair", 12.5)
    assert "sensor.suspect" not in asset.read(13, 5) + asset.read(14, 6)
    assert asset.advice.status == "normal"


def test_a_gauges_noise_does_not_pass_for_wear():
    exact, noisy, rng = Asset(LINER), Asset(LINER), random.Random(0)
    exact.read(8, 8)
    for second in range(5000):
        noisy.read(8 + second / 2.6e6, rng.gauss(8, 0.1))
    assert noisy.advice.remaining_life.p50 == pytest.approx(
        exact.advice.remaining_life.p50, rel=0.01
    )


def test_the_reading_that_tripped_the_machine_counts_though_it_comes_after_the_stop():
    asset = Asset(GEARBOX, running={"signal": "rpm"})
    asset.read(122.5, 1.69, at=0, rpm=1500)
    asset.read(122.7, at=0.2, rpm=0)
    assert asset.read(122.6, 4.6, at=0.1) == ["replacement.recommended"]


def test_a_speed_that_keeps_coming_does_not_hide_a_silent_sensor():
    asset = Asset(GEARBOX, running={"signal": "rpm"}, silent_after_seconds=600)
    asset.read(122.5, 1.69, at=0, rpm=1500)
    asset.read(123, at=0.5, rpm=1500)
    assert asset.tick(0.5) == ["sensor.suspect"]


def test_work_orders_out_of_order():
    asset = Asset(GEARBOX, installed=START)
    asset.read(None, 1.7, at=80)
    asset.record("repair", at=99.5, efficiency=0.5)
    asset.record("replacement", at=90)
    asset.read(None, 1.6, at=102)
    assert asset.advice.age == 12
    asset.record("retire", at=110)
    asset.record("replacement", at=90)
    assert asset.published is None
    asset.record("replacement", at=120)
    asset.record("retire", at=110)
    assert asset.published.age == 0
