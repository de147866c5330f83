"""A sensor's fault never becomes maintenance advice, and never hides a real fault."""

import random

import pytest

from tests.support.plants import GEARBOX, LINER, START, Asset

CALM = GEARBOX | {"lead_time": 0.3}


def actions(asset):
    return {event.data.action for event in asset.events}


@pytest.mark.parametrize("wild", [253, 20, -999])
def test_a_lone_wild_value_asks_for_a_new_measurement(wild):
    clean, asset = Asset(CALM), Asset(CALM)
    asset.read(120, 2.1)
    assert asset.read(120.5, wild) == ["sensor.suspect"]
    assert (asset.published.status, asset.published.next_inspection_in) == ("suspect", 0)
    assert asset.read(120.6, 2.2) == ["inspection.scheduled"]
    clean.read(120, 2.1)
    clean.read(120.6, 2.2)
    assert asset.published == clean.advice
    assert actions(asset) == {"inspect"}


@pytest.mark.parametrize("second", [253, 240])
def test_a_confirmed_jump_is_believed_at_once(second):
    asset = Asset(CALM)
    asset.read(120, 2.1)
    asset.read(120.5, 253)
    assert asset.read(120.501, second) == ["model.mismatch", "replacement.recommended"]


def test_a_wear_gauge_doubts_what_its_path_rules_out():
    asset = Asset(LINER)
    asset.read(4, 3)
    assert asset.read(4.1, 19) == ["sensor.suspect"]
    assert asset.read(4.2, 19.1) == ["defect.detected", "replacement.recommended"]


def test_a_gauge_that_falls_back_to_new_stays_in_question():
    asset = Asset(LINER)
    asset.read(4, 3)
    asset.read(8, 8)
    life = asset.advice.remaining_life.p50
    events = [asset.read(8 + step, 0.3 * step) for step in (0.1, 0.2, 0.3)]
    assert events == [["sensor.suspect"], [], []]
    assert asset.advice.remaining_life.p50 < life


@pytest.mark.parametrize(
    ("values", "bad", "words"), [((9,), (), "valid range"), ((), ("kurtosis",), "flagged as bad")]
)
def test_bad_values_never_reach_the_model_however_many(values, bad, words):
    asset = Asset(CALM, sensors={"kurtosis": {"min": 1, "max": 8}})
    asset.read(120, 2.1)
    events = [asset.read(120.1 + step, *values, bad=bad) for step in range(100)]
    assert events == [["sensor.suspect"]] + [[]] * 99
    assert words in asset.published.reason
    assert asset.states["a"].condition.readings == 1
    assert asset.advice.action == "inspect"


def test_a_fault_does_not_call_off_a_replacement():
    asset = Asset(GEARBOX)
    asset.read(124.5, 4.6)
    assert asset.read(124.6, bad=("kurtosis",)) == ["sensor.suspect"]
    assert asset.published.action == asset.advice.action == "replace"


def test_repeats_add_no_confidence_and_are_reported_as_stuck():
    asset = Asset(CALM)
    for step in range(80):
        asset.read(120 + step / 120, 2.1)
    # The first three count, and then one in each hundredth of a typical life.
    assert asset.states["a"].condition.readings < 20
    assert [event.type for event in asset.events][1:] == ["wearwatch.sensor.suspect"]
    assert "stuck at 2.1" in asset.published.reason
    assert asset.read(121, 2.15) == ["inspection.scheduled"]


def test_inspections_that_read_the_same_all_count():
    asset = Asset(CALM)
    for step in range(10):
        asset.read(120 + step, 2.1)
    assert asset.states["a"].condition.readings == 10


def test_an_intermittent_fault_does_not_flood():
    asset, rng = Asset(CALM), random.Random(0)
    for second in range(3600):
        bad = ("kurtosis",) if second % 2 else ()
        asset.read(120 + second / 3600, rng.gauss(1.7, 0.05), bad=bad)
    assert 3 < len(asset.events) < 30


def test_a_stopped_machine_neither_ages_nor_looks_healthy():
    asset = Asset(GEARBOX, running={"signal": "rpm", "above": 100}, installed=START)
    asset.read(None, 3.0, at=120, rpm=1500)
    running = asset.advice
    asset.read(None, at=120, rpm=0)
    for step in range(1, 200):
        assert asset.read(None, 0.1 + 0.001 * step, at=120 + step) == []
    assert asset.published.status == "stopped"
    assert asset.published.next_inspection_at is None
    assert (asset.advice.age, asset.advice.remaining_life) == (120, running.remaining_life)
    assert asset.tick(400) == []
    asset.read(None, at=1000, rpm=1500)
    asset.read(None, 3.1, at=1000.25)
    assert (asset.advice.age, asset.published.status) == (120.25, "normal")


def test_signals_of_no_interest_are_counted_and_ignored():
    asset = Asset(GEARBOX)
    assert asset.read(120, oil_temperature=60) == []
    assert (asset.outcome.ignored, asset.rejections, asset.states) == (1, [], {})


def test_a_missed_inspection_is_overdue_once():
    asset = Asset(GEARBOX)
    asset.read(122.5, 1.69, at=0)
    assert [asset.tick(at) for at in (1.1, 1.3, 50)] == [[], ["inspection.overdue"], []]
    asset.read(123.5, 1.77, at=51)
    assert asset.tick(500) == ["inspection.overdue"]


def test_a_silent_sensor_is_reported_once():
    asset = Asset(CALM)
    for minute in range(15):
        asset.read(120 + minute / 60, 1.7 + 0.001 * minute, at=minute / 60)
    assert [asset.tick(minute / 60) for minute in (20, 25, 30)] == [[], ["sensor.suspect"], []]


def test_the_clock_changes_no_other_event():
    ticked, quiet = Asset(GEARBOX), Asset(GEARBOX)
    for step in range(5):
        for asset in (ticked, quiet):
            asset.read(120 + 2 * step, 1.7 + 0.01 * step, at=2 * step)
        assert ticked.outcome.events == quiet.outcome.events != []
        assert ticked.tick(2 * step + 1.9) == ["inspection.overdue"]
