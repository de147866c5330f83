"""A baseline in the monitor: its events, its records, and changes to the plant file."""

import random

from tests.support.plants import RING, Asset, plant_of, ring_clearance
from wearwatch.baseline import Level
from wearwatch.monitor import Monitor

PUMP = {"signals": ["velocity"], "baseline": {"learn_for": 100}}


def run(pump, start, end, level):
    rng = random.Random(start)
    values = [(age, level * rng.gauss(1, 0.03)) for age in range(start, end)]
    return [event for age, value in values for event in pump.read(age, velocity=value)]


def test_it_learns_then_reports_a_departure_once():
    pump = Asset(PUMP)
    assert run(pump, 0, 50, 2.0) == []
    assert "learning" in pump.published.reason
    assert run(pump, 50, 300, 2.0) == []
    assert "learning" not in pump.published.reason
    events = run(pump, 300, 400, 8.0)
    assert events.count("defect.detected") == events.count("replacement.recommended") == 1
    assert pump.published.status == "defective"
    assert "velocity" in pump.published.reason


def test_no_fault_found_accepts_the_new_normal_and_a_second_departure_is_reported():
    pump = Asset(PUMP)
    run(pump, 0, 300, 2.0)
    assert "defect.detected" in run(pump, 300, 350, 3.5)
    pump.record("no_fault_found", 350)
    assert run(pump, 351, 600, 3.5) == []
    assert (pump.published.status, pump.advice.age) == ("normal", 599)
    assert "defect.detected" in run(pump, 600, 650, 12.0)


def test_a_replacement_starts_a_new_baseline():
    pump = Asset(PUMP)
    run(pump, 0, 300, 2.0)
    pump.record("replacement", 300)
    assert run(pump, 301, 600, 6.0) == []


def test_adding_a_baseline_and_limits_keeps_the_models_belief():
    ring = Asset(RING)
    for age in range(100, 5000, 100):
        ring.read(age, ring_clearance(age))
    extra = {"baseline": {"learn_for": 100, "signals": ["velocity"], "context": ["rpm"]}}
    monitor = Monitor(plant_of(RING, limits={"temperature": {"alarm": 90}}, **extra))
    outcome = monitor.refresh(ring.states)
    assert outcome.rebuilt == 0
    assert outcome.states["a"].condition.model.belief == ring.states["a"].condition.model.belief


def test_a_baseline_that_finds_nothing_adds_no_event_to_the_models():
    plain, watched = Asset(RING), Asset(RING, baseline={"learn_for": 700, "signals": ["velocity"]})
    rng = random.Random(1)
    for age in range(10, 3000, 10):
        reading = {"clearance_mm": ring_clearance(age), "velocity": rng.gauss(2, 0.06)}
        assert watched.read(age, **reading) == plain.read(age, **reading)
    assert watched.states["a"].condition.baseline.state.level == Level.NORMAL


def test_a_new_limit_keeps_the_baseline():
    pump = Asset(PUMP)
    run(pump, 0, 300, 2.0)
    pump.monitor = Monitor(plant_of(PUMP, limits={"temperature": {"alarm": 90}}))
    assert "replacement.recommended" in run(pump, 300, 400, 8.0)


def test_a_departure_leaves_the_models_forecast_and_its_earlier_replacement_alone():
    plain, watched = (
        Asset(RING),
        Asset(RING, baseline={"learn_for": 1000, "warning_ratio": 1.5, "alarm_ratio": 50}),
    )
    rng = random.Random(1)
    for age in range(50, 7000, 50):
        clearance = ring_clearance(age) + rng.gauss(0, 0.02)
        plain.read(age, clearance), watched.read(age, clearance)
        if age % 500 == 0:
            ours, theirs = watched.advice, plain.advice
            assert ours.remaining_life == theirs.remaining_life
            assert ours.replace_in <= theirs.replace_in
    assert watched.advice.status == "defective"
