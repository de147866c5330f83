"""Outages, wrong clocks, bursts and mistakes, on a simulated pump that rises sixfold."""

import random

import pytest

from tests.support.plants import START, Asset, hour, record
from tests.support.pumps import DAY, LIMITED_PUMP, PUMP, readings, singly
from wearwatch.messages import Reading
from wearwatch.monitor import encode_state


def learned(table=PUMP, days=10):
    pump = Asset(table)
    assert pump.take(*readings(0, days * DAY)) == []
    return pump


def is_in_alarm(pump):
    return (pump.published.action, pump.published.replace_in) == ("replace", 0)


def test_the_backfill_of_an_outage_is_used_and_the_live_alarm_stands():
    pump, clean = learned(), learned()
    outage, live = readings(10 * DAY, 17 * DAY), readings(17 * DAY, 18 * DAY, 6)
    assert "replacement.recommended" in pump.take(*live)
    assert pump.take(*outage) == pump.rejections == []
    clean.take(*outage, *live)
    assert pump.published == clean.published
    assert is_in_alarm(pump)


@pytest.mark.parametrize(("fast_by", "wrong_for"), [(24, 24), (24, 3), (2, 30), (8766, 10 * DAY)])
def test_a_clock_that_ran_fast_is_reported_and_hides_no_fault(fast_by, wrong_for):
    pump, mended = learned(), 10 * DAY + wrong_for
    pump.take(*readings(10 * DAY, mended, shift=fast_by))
    events = pump.take(*readings(mended, mended + 18, 6))
    assert events[0] == "sensor.suspect"
    assert "clock ran ahead" in pump.events[0].data.reason
    assert "replacement.recommended" in events
    assert pump.published.age == pytest.approx(mended + 18, abs=1)


def test_a_burst_from_an_unkeyed_producer_counts_as_keyed_input_does():
    inputs, rng = readings(0, 8000 / 6, lambda at: 6 if at > 1300 else 1), random.Random(0)
    # Two workers route their halves of the burst side by side, each in batches.
    halves, mixed = [[], []], []
    for item in inputs:
        rng.choice(halves).append(item)
    while any(halves):
        for half in halves:
            size = rng.randint(300, 400)
            mixed += half[:size]
            del half[:size]
    keyed, unkeyed = Asset(PUMP), Asset(PUMP)
    keyed.take(*inputs), unkeyed.take(*mixed)
    assert (unkeyed.rejections, unkeyed.published) == ([], keyed.published)
    assert is_in_alarm(unkeyed)


def test_a_limit_does_not_wait_for_the_interval_to_close():
    pump = Asset(LIMITED_PUMP)
    pump.take(*readings(0, 2.1, minutes=1 / 6))
    assert pump.read(None, at=2.1, velocity=7.1) == ["defect.detected", "replacement.recommended"]
    assert pump.events[-1].time == hour(2.1)


@pytest.mark.parametrize("run", [3, 50, 400])
def test_a_limit_counts_raw_readings_in_a_row_across_intervals(run):
    pump = Asset({"limits": {"velocity": {"alarm": 7.1, "readings": run}}})
    values = [2.0] * 530 + ([8.0] * (run - 1) + [2.0]) * 3 + [8.0] * run
    inputs = [pump.reading(None, at=n / 360, velocity=v + n * 1e-6) for n, v in enumerate(values)]
    assert pump.take(*inputs[:-1]) == []
    assert "replacement.recommended" in pump.take(inputs[-1])


def test_a_laboratory_result_older_than_the_journal_still_counts():
    pump = learned(PUMP | {"limits": {"iron": {"alarm": 100}}}, days=30)
    assert "replacement.recommended" in pump.read(None, at=12 * DAY, iron=140.0)
    pump.read(None, at=11 * DAY, iron=20.0)
    assert pump.rejections == ["late"]
    assert is_in_alarm(pump)


def test_a_part_whose_readings_are_refused_is_suspect_until_one_is_taken():
    pump = learned(days=30)
    assert "sensor.suspect" in pump.take(*readings(2 * DAY, 2 * DAY + 1, seed=1))
    assert pump.published.status == "suspect"
    assert "rejected as `late`" in pump.published.reason
    pump.take(*readings(30 * DAY, 30 * DAY + 1))
    assert pump.published.status == "normal"


def test_a_reading_dated_ten_years_back_does_not_age_the_part():
    pump = learned(days=1)
    pump.read(None, at=-87_660, velocity=2.0)
    assert (pump.rejections, round(pump.published.age)) == (["misdated"], DAY - 1)


@pytest.mark.parametrize("days_later", [1, 30])
def test_a_replacement_on_the_wrong_pump_can_be_undone(days_later):
    pump = learned()
    pump.take(*readings(10 * DAY, 11 * DAY, 6), record("replacement", at=11 * DAY))
    pump.take(*readings(11 * DAY + 1, (11 + days_later) * DAY, 6))
    assert "the last part's level" in pump.published.reason
    assert "replacement.recommended" in pump.record("retract", at=11 * DAY, retracts="replacement")
    assert pump.published.age == pytest.approx((11 + days_later) * DAY, abs=1)
    story = pump.monitor.story("a", pump.states["a"])
    assert [entry.retracted for entry in story.log if entry.kind == "replacement"] == [True]
    assert not story.earlier_lives
    assert story.trend.ages[0] < DAY


def test_a_retraction_that_matches_nothing_says_so_and_voids_nothing_later():
    pump = learned(LIMITED_PUMP, days=1)
    pump.record("retract", at=DAY + 0.05, retracts="reading")
    assert pump.rejections == ["unmatched"]
    assert "replacement.recommended" in pump.read(None, at=DAY + 0.05, velocity=13.0)


def test_a_corrected_entry_for_the_same_moment_stands():
    pump = Asset(LIMITED_PUMP)
    pump.read(None, at=1, velocity=51.0, by="day shift")
    assert "alarm.ended" in pump.record("retract", at=1, retracts="reading")
    pump.read(None, at=1, velocity=5.1, by="day shift")
    assert "velocity read 5.1" in pump.published.reason


def test_the_story_shows_the_whole_life_and_the_one_before():
    pump = Asset(PUMP, installed=START)
    pump.take(*readings(0, 40 * DAY, lambda at: 6 if at > 38 * DAY else 1, minutes=60))
    pump.record("failure", at=40 * DAY, entered_by="night shift", work_order="4711")
    pump.take(*readings(40 * DAY + 1, 140 * DAY, lambda at: at / 1000, minutes=60))
    story = pump.monitor.story("a", pump.states["a"])
    (life,), velocity = story.earlier_lives, story.trend.signals["velocity"]
    assert (life.ending, life.age) == ("failure", 40 * DAY)
    assert life.trend.signals["velocity"].most[-1] > 11
    assert story.trend.ages[0] < DAY and story.trend.ages[-1] > 99 * DAY
    expected = [2 * (40 * DAY + age) / 1000 for age in story.trend.ages]
    assert velocity.mean == pytest.approx(expected, rel=0.12)
    (failure,) = [entry for entry in story.log if entry.kind == "failure"]
    assert (failure.entered_by, failure.work_order) == ("night shift", "4711")


@pytest.mark.parametrize(
    ("minutes", "one_by_one"), [(2, False), (10, False), (15, True), (20, True), (60, False)]
)
def test_a_pump_with_eight_signals_stays_within_128_kb(minutes, one_by_one):
    names, rng = [f"bearing_{n}_velocity" for n in range(8)], random.Random(0)
    pump, largest = Asset({"baseline": {"learn_for": 168, "signals": names}}), 0
    for day in range(24):
        times = [hour(day * DAY + step * minutes / 60) for step in range(1440 // minutes)]
        inputs = [
            Reading(asset_id="a", time=time, values={name: rng.gauss(2, 0.05) for name in names})
            for time in times
        ]
        pump.take(*singly(inputs) if one_by_one else inputs)
        largest = max(largest, len(encode_state(pump.states["a"])))
    assert largest <= 128_000
    pump.read(None, at=17 * DAY + 0.01, **{names[0]: 2.0})
    assert not pump.rejections


@pytest.mark.parametrize("minutes", [1 / 6, 60])
def test_a_pressure_that_is_sent_just_before_the_stop_raises_nothing(minutes):
    limits = {"oil_pressure": {"alarm": 1.5, "falls": True}}
    pump, rng = Asset({"limits": limits, "running": {"signal": "rpm"}}), random.Random(0)
    for step in range(700):
        runs, at = step % 250 < 200, step * minutes / 60
        pump.read(None, at=at, oil_pressure=rng.gauss(3, 0.1) if runs else 0.0)
        pump.read(None, at=at, rpm=1500.0 if runs else 0.0)
    assert pump.events == []
    pump.read(None, at=at + minutes / 60, oil_pressure=1.0)
    pump.read(None, at=at + minutes / 60, rpm=1500.0)
    assert pump.published.action == "replace"
    # The machine trips, and that does not end the alarm.
    for step in range(2, 400):
        pump.read(None, at=at + step * minutes / 60, oil_pressure=0.0)
        pump.read(None, at=at + step * minutes / 60, rpm=0.0)
    assert (pump.published.status, pump.published.action) == ("stopped", "replace")


def test_a_replacement_that_is_only_planned_hides_no_alarm_and_applies_on_its_day():
    pump = learned(LIMITED_PUMP)
    pump.record("replacement", at=13 * DAY)
    assert "replacement.recommended" in pump.take(*readings(10 * DAY, 12 * DAY, 6))
    pump.take(*readings(12 * DAY, 13 * DAY, 6), *readings(13 * DAY + 1, 14 * DAY))
    assert (pump.published.action, round(pump.published.age)) == ("none", DAY - 1)


def test_a_note_that_is_dated_ahead_makes_no_reading_late():
    pump = learned(LIMITED_PUMP, days=2)
    pump.record("note", at=2 * DAY + 20, note="see to the coupling")
    pump.take(*readings(2 * DAY, 2 * DAY + 19))
    assert (pump.outcome.reordered, pump.events) == (0, [])
    assert len(pump.states["a"].journal.blocks[-1].unpacked) < 16
