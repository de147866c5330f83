"""Resent, late and misdated readings."""

import random

import pytest

from tests.support.plants import GEARBOX, LINER, START, Asset

YEAR = 8766


def steady(asset, steps, by_time=True):
    for step in steps:
        asset.read(100 + 0.1 * step, 1.5 + 0.01 * step, at=0.1 * step if by_time else None)


@pytest.mark.parametrize("by_time", [True, False])
def test_readings_a_little_out_of_order_give_the_ordered_belief(by_time):
    ordered, shuffled = Asset(GEARBOX), Asset(GEARBOX)
    rng = random.Random(0)
    steady(ordered, range(200), by_time)
    steady(shuffled, sorted(range(200), key=lambda step: step + rng.uniform(0, 6)), by_time)
    assert not shuffled.rejections
    assert shuffled.advice == ordered.advice


@pytest.mark.parametrize("installed", [None, START])
def test_a_reading_before_the_first_starts_the_clock_earlier(installed):
    ordered, swapped = Asset(LINER, installed=installed), Asset(LINER, installed=installed)
    for asset, hours in ((ordered, (2, 4, 8)), (swapped, (4, 8, 2))):
        for at in hours:
            asset.read(None, at * 0.7, at=at)
    assert swapped.advice == ordered.advice


@pytest.mark.parametrize("by_time", [True, False])
def test_a_reading_older_than_the_journal_is_rejected_and_changes_nothing(by_time):
    asset = Asset(GEARBOX)
    for step in [*range(1, 100), 0]:
        before = asset.advice
        asset.read(1000 + 10 * step, 1.5 + 0.01 * step, at=10 * step if by_time else None)
    assert (asset.rejections, asset.advice) == (["late"], before)


def test_two_readings_in_one_second_both_count_and_a_resend_once():
    asset = Asset(GEARBOX)
    for value in (1.6, 1.7, 1.6, 1.7):
        asset.read(122.5, value, at=0)
    assert asset.states["a"].condition.readings == 2


@pytest.mark.parametrize("years", [73, -56])
@pytest.mark.parametrize("position", [0, 1, 20])
def test_one_reading_from_another_era_changes_nothing_after_it(position, years):
    clean, asset = Asset(LINER), Asset(LINER)
    for step in range(30):
        if step == position:
            asset.read(None, 0.2 * step + 0.05, at=years * YEAR)
        for each in (clean, asset):
            each.read(None, 0.2 * step + 0.1, at=step * 0.3)
    assert asset.advice == clean.advice
    assert asset.rejections == ["misdated"]
    assert "wearwatch.replacement.recommended" not in [event.type for event in asset.events]


@pytest.mark.parametrize(
    "slip", [{"age": 101, "at": YEAR}, {"age": 1010, "at": None}, {"age": 1010, "at": 0.95}]
)
def test_a_reading_that_leapt_ahead_is_dropped_once_the_next_shows_it(slip):
    by_time = slip["at"] is not None
    clean, asset = Asset(GEARBOX), Asset(GEARBOX)
    steady(clean, range(20), by_time)
    steady(asset, range(10), by_time)
    asset.read(slip["age"], 1.6, at=slip["at"])
    steady(asset, range(10, 20), by_time)
    assert asset.advice == clean.advice
    assert asset.published.age < 102


@pytest.mark.parametrize("by_time", [True, False])
def test_a_meter_that_overflows_is_doubted_or_with_no_time_refused(by_time):
    asset = Asset(GEARBOX)
    steady(asset, range(5), by_time)
    events = asset.read(2.0**32, 1.6, at=1 if by_time else None)
    assert ("sensor.suspect" in events) == by_time
    assert asset.rejections == ([] if by_time else ["misdated"])
    assert asset.advice.age < 102


def test_a_meter_that_falls_back_raises_a_question():
    asset = Asset(GEARBOX)
    steady(asset, range(5))
    assert asset.read(0.5, 1.5, at=2) == ["sensor.suspect"]
    assert "meter fell back" in asset.published.reason
