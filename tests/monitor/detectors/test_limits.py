"""The plant's own limits, values beyond a gauge's range, and absurd values."""

import pytest

from tests.support.plants import RING, Asset, ring_clearance

PUMP = {"limits": {"velocity": {"warning": 4.5, "alarm": 7.1}}}


def worn_ring(until, **keys):
    ring = Asset(RING, **keys)
    for age in range(500, until + 1, 500):
        ring.read(age, ring_clearance(age))
    return ring


def test_limits_alone_go_from_a_warning_to_an_alarm_and_back():
    pump = Asset(PUMP)
    assert pump.read(100, velocity=2.0) == []
    assert (pump.published.status, pump.published.action) == ("normal", "none")
    assert pump.read(101, velocity=4.5) == ["defect.detected", "inspection.scheduled"]
    assert pump.published.status == "defective"
    assert pump.published.next_inspection_in == pytest.approx(0.02 * 8766)
    assert pump.read(102, velocity=7.3) == ["replacement.recommended"]
    assert pump.published.reason == (
        "Replace now: velocity read 7.3, and has reached its alarm limit of 7.1."
    )
    assert pump.record("replacement", 103) == ["asset.renewed", "inspection.scheduled"]
    assert pump.published.action == "none"


def test_noise_about_a_limit_raises_one_defect_and_a_recurrence_another():
    pump = Asset(PUMP)
    events = [pump.read(age, velocity=4.5 + 0.1 * (-1) ** age) for age in range(1, 60)]
    assert sum("defect.detected" in each for each in events) == 1
    pump.read(60, velocity=2.0)
    assert (pump.published.status, pump.published.action) == ("normal", "none")
    assert "defect.detected" in pump.read(61, velocity=5.0)


def test_a_limit_can_wait_for_several_readings_in_a_row():
    pump = Asset({"limits": {"velocity": {"alarm": 7.1, "readings": 3}}})
    events = [pump.read(age, velocity=v) for age, v in enumerate([2, 8, 9, 2, 8, 9, 8.5])]
    assert events == [[]] * 6 + [["defect.detected", "replacement.recommended"]]


@pytest.mark.parametrize("limit", [{"warning": 8, "alarm": 6}, {"alarm": 6, "falls": True}])
def test_a_lower_limit(limit):
    wall = Asset({"limits": {"thickness": limit}})
    assert wall.read(1, thickness=10.0) == []
    assert "replacement.recommended" in wall.read(2, thickness=5.9)


def test_an_alarm_applies_though_the_model_expects_a_long_life_once_the_jump_is_confirmed():
    ring = worn_ring(3000, limits={"clearance_mm": {"alarm": 1.25}})
    assert ring.read(3100, 1.3) == ["sensor.suspect"]
    assert ring.advice.next_inspection_in == 0 < ring.advice.replace_in - 3000
    assert "replacement.recommended" in ring.read(3101, 1.3)
    assert ring.published.replace_in == ring.advice.replace_in == 0


def test_a_limit_on_a_signal_that_the_model_does_not_read():
    ring = worn_ring(3000, limits={"temperature": {"alarm": 90}})
    belief = ring.states["a"].condition.model.belief
    assert ring.read(3001, temperature=95.0) == ["defect.detected", "replacement.recommended"]
    assert ring.states["a"].condition.model.belief == belief


@pytest.mark.parametrize("table", [PUMP, RING | {"limits": {"clearance_mm": {"alarm": 1.5}}}])
def test_a_status_code_in_place_of_the_first_value_is_never_believed(table):
    asset, (signal,) = Asset(table), table["limits"]
    for age in (1000, 1001):
        asset.read(age, **{signal: 2156658688.0})
        assert (asset.published.status, asset.published.action) == ("suspect", "inspect")
    asset.read(1002, **{signal: 0.46})
    assert asset.published.status == "normal"
    assert asset.published.action != "replace"


def test_a_value_beyond_the_range_and_the_failure_level_calls_for_a_replacement():
    ring = worn_ring(3000)
    assert "replacement.recommended" in ring.read(4000, 2.0, above=("clearance_mm",))
    assert ring.published.replace_in == 0


def test_a_gauge_at_the_end_of_its_range_does_not_stop_the_wear():
    ring = worn_ring(5000, costs=RING["costs"] | {"inspection": 0})
    age = 5000
    while ring.published.action != "replace" and age < 7600:
        age += 100
        ring.read(age, min(ring_clearance(age), 1.1), above=("clearance_mm",) * (age > 5300))
    assert ring.published.status == "suspect"
    assert 6000 < age + ring.published.replace_in < 7600
    assert ring.advice.remaining_life.p50 == pytest.approx(7600 - age, rel=0.25)


def test_a_bound_survives_a_late_reading():
    ordered, shuffled = worn_ring(4000), worn_ring(4000)
    ordered.read(4500, ring_clearance(4500))
    for ring in (ordered, shuffled):
        ring.read(6500, 1.0, above=("clearance_mm",))
    shuffled.read(4500, ring_clearance(4500))
    assert shuffled.advice == ordered.advice


def test_a_detection_limit_is_an_ordinary_value():
    gearbox = Asset({"limits": {"iron": {"alarm": 100}}})
    assert gearbox.read(1, iron=1.0, below=("iron",)) == []
    assert gearbox.published.status == "normal"


def test_a_warning_brings_an_inspection_before_a_distant_replacement():
    ring = worn_ring(5000, limits={"temperature": {"warning": 80}})
    planned = ring.advice
    ring.read(5001, temperature=85.0)
    assert ring.published.action == "inspect"
    assert ring.published.next_inspection_in < 200 < 1000 < ring.published.replace_in
    assert ring.published.replace_in == pytest.approx(planned.replace_in, rel=0.05)


def test_wear_that_is_measured_by_hand_at_a_standstill_counts():
    ring = worn_ring(7000, running={"signal": "rpm"})
    ring.read(7400, rpm=0.0)
    before = ring.states["a"].condition.readings
    ring.read(7400, 1.56, by="day shift")
    assert (ring.published.status, ring.published.replace_in) == ("stopped", 0)
    assert ring.states["a"].condition.readings == before + 1
