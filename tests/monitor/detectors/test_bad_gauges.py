"""Gauges that freeze or spike, on simulated rings with a permanent sensor."""

import numpy as np
import pytest

from tests.support import rings
from tests.support.plants import RING, Asset, plant_of, ring_clearance

SENSED = RING | {
    "costs": {"inspection": 0, "preventive": 4000, "failure": 30_000},
    "policy": {"kind": "lookahead", "min_interval": 300},
    "limits": {"clearance_mm": {"warning": 1.424, "alarm": 1.532}},
}


def ring_until(end, step=0.001, every=100, **keys):
    """A ring that fails at 7,600 hours, read by a gauge with this resolution."""
    ring, rng = Asset(SENSED, **keys), np.random.default_rng(0)
    for age in range(every, end + 1, every):
        value = step * round(rng.normal(ring_clearance(age), 0.02) / step)
        ring.read(age, value)
    return ring, value


def test_a_frozen_gauge_is_reported_and_the_part_is_still_replaced_in_time():
    ring, value = ring_until(5500)
    belief = ring.states["a"].condition.model.belief
    events = {age: ring.read(age, value) for age in range(5600, 7600, 100)}
    assert events[5800] == ["sensor.suspect"]
    ordered = [age for age, types in events.items() if "replacement.recommended" in types]
    assert 6500 <= ordered[0] <= 7400
    assert "is stuck at" in ring.advice.reason
    assert ring.states["a"].condition.model.belief == belief


def test_a_gauge_that_is_flagged_for_good_lets_the_forecast_run_on_too():
    ring, _ = ring_until(5500)
    events = {age: ring.read(age, bad=("clearance_mm",)) for age in range(5600, 7500, 100)}
    assert min(age for age in events if "replacement.recommended" in events[age]) >= 6500


def test_a_gauge_that_thaws_is_believed_again():
    ring, value = ring_until(4000)
    for age in range(4100, 5000, 100):
        ring.read(age, value)
    ring.read(5000, ring_clearance(5000))
    assert ring.advice.status == "normal"


@pytest.mark.parametrize("step", [0.01, 0.05, 0.1])
def test_a_coarse_gauge_is_not_taken_for_a_frozen_one(step):
    ring, _ = ring_until(7000, step)
    assert not any("stuck" in event.data.reason for event in ring.events)


def test_stuck_after_overrides_what_the_gauge_has_shown():
    ring, value = ring_until(5500, sensors={"clearance_mm": {"stuck_after": 10}})
    for age in range(5600, 6400, 100):
        assert "sensor.suspect" not in ring.read(age, value)


@pytest.mark.parametrize("spike", [2.0, 7.89])
def test_one_spike_asks_for_a_second_look_and_orders_nothing(spike):
    ring, _ = ring_until(5900)
    assert ring.read(6000, spike) == ["sensor.suspect"]
    assert (ring.advice.action, ring.advice.next_inspection_in) == ("inspect", 0)
    ring.read(6100, ring_clearance(6100))
    assert ring.advice.status == "normal"
    assert {event.data.action for event in ring.events} == {"inspect"}


def test_a_jump_that_the_next_reading_confirms_orders_the_replacement():
    ring, _ = ring_until(5900)
    ring.read(6000, 2.0)
    assert "replacement.recommended" in ring.read(6001, 1.98)
    assert ring.advice.replace_in == 0


def test_a_small_jump_from_the_warning_past_the_alarm_does_not_wait():
    ring, _ = ring_until(6700)
    ring.read(6800, 1.43)
    ring.read(6900, 1.62)
    assert (ring.advice.status, ring.advice.replace_in) == ("suspect", 0)


def test_a_much_smaller_jump_does_not_confirm_the_first():
    ring, _ = ring_until(3000)
    ring.read(3100, 2.0)
    ring.read(3200, 1.0)
    assert (ring.advice.status, ring.advice.action) == ("suspect", "inspect")


@pytest.mark.parametrize(("second", "action"), [(2.02, "replace"), (2.6, "inspect")])
def test_a_young_part_is_replaced_on_two_readings_only_if_they_agree(second, action):
    ring, _ = ring_until(2000)
    ring.read(2100, 2.0)
    ring.read(2200, second)
    assert ring.advice.action == action


def test_a_sensor_that_reports_seldom_is_not_waited_for():
    rng, plant = np.random.default_rng(0), plant_of(SENSED | {"policy": {"kind": "lookahead"}})
    parts = [rings.ring(rng) for _ in range(20)]
    seldom = [x._replace(ages=x.ages[9::10], readings=x.readings[9::10]) for x in parts]
    assert not any(rings.follow(plant, each).failed for each in seldom)


def test_a_gauge_that_often_spikes_needs_a_third_reading():
    ring, _ = ring_until(3000)
    for age in (3100, 3300):
        ring.read(age, 2.0)
        ring.read(age + 100, ring_clearance(age + 100))
    actions = []
    for age, value in ((3500, 2.0), (3600, 2.01), (3700, 2.02)):
        ring.read(age, value)
        actions.append(ring.advice.action)
    assert actions == ["inspect", "inspect", "replace"]


def test_two_spikes_are_forgotten_when_the_gauge_comes_back():
    (ring, _), (clean, _) = ring_until(2000), ring_until(2000)
    ring.read(2100, 1.3)
    ring.read(2200, 1.31)
    assert ring.advice.model_mismatch
    for each in (ring, clean):
        each.read(2300, ring_clearance(2300))
    assert ring.advice.remaining_life == clean.advice.remaining_life
    assert (ring.advice.status, ring.advice.model_mismatch) == ("normal", False)


def test_a_new_part_that_reads_as_worn_out_gets_a_second_look():
    ring = Asset(SENSED)
    ring.read(100, 1.6)
    assert (ring.advice.action, ring.advice.next_inspection_in) == ("inspect", 0)
    assert "replacement.recommended" in ring.read(101, 1.61)


def test_a_dense_gauge_orders_nothing_for_a_spike_but_does_for_a_step():
    (ring, _), rng = ring_until(3000), np.random.default_rng(1)
    for minute in range(1, 400):
        level = 2.0 if minute == 100 or minute > 200 else ring_clearance(3000)
        ring.read(3000 + minute / 60, rng.normal(level, 0.02))
        assert minute > 200 or ring.advice.action == "inspect"
    assert (ring.advice.action, ring.advice.replace_in) == ("replace", 0)


def test_a_limit_on_a_signal_that_no_model_doubts_alarms_at_once():
    ring, _ = ring_until(1000, limits={"velocity": {"alarm": 7.1}})
    ring.read(1001, velocity=2.0)
    assert "replacement.recommended" in ring.read(1002, velocity=13.0)


def test_rings_with_spikes_use_most_of_their_life():
    results = rings.run_with_bad_gauge(plant_of(SENSED), 30, rings.with_spikes)
    assert rings.life_used(results) >= 0.92
    assert not any(each.failed for each in results)
