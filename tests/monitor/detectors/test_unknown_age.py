"""A gearbox that is read once a month: at an unknown age, and after one spike."""

import pytest

from tests.support.plants import RING, START, Asset, ring_clearance

MONTH = 720
GEARBOX = {
    "signals": ["kurtosis"],
    "lead_time": 336,
    "costs": {"inspection": 100, "preventive": 15_000, "failure": 120_000},
    "baseline": {
        "learn_for": 8640,
        "preset": "vibration",
        "fleet": {"kurtosis": {"level": 3.08, "spread": 0.05, "noise": 0.05, "logarithmic": True}},
    },
    "model": {
        "kind": "delay-time",
        "surprise_chance": 0.0455,
        "threshold": 3.917,
        "signal_shape": 8.21,
        "signal_base": 1.35,
        "signal_rise": 7.115,
        "signal_decay": 0.0001,
        "onset": {"scale": 46_426, "shape": 9.55},
        "delay": {"scale": 5112, "shape": 3.15},
    },
    "policy": {"kind": "lookahead"},
}


def test_a_gearbox_of_unknown_age_is_watched_as_closely_as_an_old_one():
    unknown, old, new = Asset(GEARBOX), Asset(GEARBOX), Asset(GEARBOX, installed=START)
    unknown.read(None, 3.1, at=0)
    old.read(38_000, 3.1, at=0)
    new.read(None, 3.1, at=0)
    assert unknown.advice.next_inspection_in < old.advice.next_inspection_in < 2000
    assert new.advice.next_inspection_in > 5000
    assert unknown.advice.remaining_life.p05 < new.advice.remaining_life.p05 / 4
    assert "installation date" in unknown.advice.reason


def test_a_guess_at_the_age_never_orders_work():
    costs = GEARBOX["costs"] | {"inspection": 5000}
    old, unknown = Asset(GEARBOX, costs=costs), Asset(GEARBOX, costs=costs)
    old.read(40_000, 3.1, at=0)
    unknown.read(None, 3.1, at=0)
    assert (old.advice.action, unknown.advice.action) == ("replace", "inspect")
    assert unknown.advice.next_inspection_in < 5000


def test_a_defect_is_acted_on_whatever_the_age():
    gearbox = Asset(GEARBOX)
    for month, value in enumerate([3.1, 3.0, 5.5, 6.5, 7.5, 8.0]):
        gearbox.read(None, value, at=month * MONTH)
    assert gearbox.advice.action == "replace"


def test_a_worn_ring_of_unknown_age_is_judged_by_its_wear():
    ring = Asset(RING)
    for hours in range(0, 1001, 250):
        ring.read(None, ring_clearance(5500 + hours), at=hours)
    assert ring.advice.remaining_life.p50 == pytest.approx(1100, rel=0.3)


@pytest.mark.parametrize("inspected", [True, False])
def test_one_spike_does_not_condemn_the_gearbox(inspected):
    gearbox = Asset(GEARBOX)
    values = [3.1, 3.0, 3.2, 3.1, 3.0, 3.1, 5.2, 3.1, 3.0, 3.1, 3.2, 3.0, 3.1, 3.0, 3.1, 3.0]
    for month, value in enumerate(values):
        gearbox.read(None, value, at=month * MONTH)
        if inspected and month == 7:
            gearbox.record("no_fault_found", at=month * MONTH + 144)
        if month >= (7 if inspected else 9):
            assert gearbox.advice.status == "normal"
    assert {event.data.action for event in gearbox.events} == {"inspect"}
