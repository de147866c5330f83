"""A changed plant file keeps what was learned, and ends no alarm whose rule is unchanged."""

import pytest

from tests.support.plants import RING, Asset, plant_of, ring_clearance
from tests.support.pumps import DAY, LIMITED_PUMP, PUMP, readings
from wearwatch.monitor import Monitor, decode_state, encode_state

BASELINE = PUMP["baseline"]


def restart(asset, table, **keys):
    asset.monitor = Monitor(plant_of(table, **keys))
    asset.states = {"a": decode_state(encode_state(asset.states["a"]))}
    return asset.keep(asset.monitor.refresh(asset.states))


def in_alarm(table=PUMP):
    pump = Asset(table)
    pump.take(*readings(0, 11 * DAY, lambda at: 6 if at > 10 * DAY else 1, minutes=60))
    assert pump.published.action == "replace"
    return pump


MISTAKES = {
    "a mistyped signal": {
        "baseline": BASELINE | {"signals": ["velocty", "temperature"], "preset": None}
    },
    "a mistyped context": {"baseline": BASELINE | {"context": ["rmp"]}},
    "another type": {"limits": {"temperature": {"alarm": 90}}},
    "days for hours": PUMP | {"time_unit": "days"},
    "a unit of usage": PUMP | {"time_unit": "hours of use"},
}


@pytest.mark.parametrize("days", [0, 1, 20])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_the_alarm_stands_or_returns_with_the_old_file(mistake, days):
    pump = in_alarm()
    restart(pump, MISTAKES[mistake])
    pump.take(*readings(11 * DAY, (11 + days) * DAY, 6, minutes=60))
    restart(pump, PUMP)
    assert pump.published.action == "replace"
    assert float(pump.published.reason.split("baseline of ")[1][:-1]) == pytest.approx(2, rel=0.02)
    pump.take(*readings((11 + days) * DAY, (22 + days) * DAY, 6, minutes=60))
    assert pump.published.action == "replace"
    assert pump.published.age == pytest.approx((22 + days) * DAY, abs=2)


@pytest.mark.parametrize(
    "change",
    [
        {"baseline": BASELINE | {"signals": ["oil", "temperature", "velocity"]}},
        {"baseline": BASELINE | {"context": []}},
        {"baseline": BASELINE | {"context": ["rpm", "load"]}},
        {"limits": {"temperature": {"alarm": 90}}},
        {"sensors": {"temperature": {"max": 150}}},
        {"running": {"signal": "rpm", "above": 100}},
        {"interval_seconds": 3600},
        {"time_unit": "days", "baseline": BASELINE | {"learn_for": 7}},
    ],
)
def test_an_unrelated_change_neither_ends_an_alarm_nor_raises_it_again(change):
    pump = in_alarm()
    assert restart(pump, PUMP | change) == []
    assert pump.take(*readings(11 * DAY, 25 * DAY, 6, minutes=60)) == []
    assert pump.published.action == "replace"


def test_a_limits_alarm_ends_only_if_its_own_level_is_raised():
    limits = {"velocity": {"warning": 4.5, "alarm": 7.1}}
    pump = Asset({"limits": limits})
    pump.read(1, velocity=7.3), pump.read(2, velocity=7.0)
    assert (
        restart(pump, {"limits": {"velocity": {"warning": 4, "alarm": 7.1}, "oil": {"alarm": 1}}})
        == []
    )
    assert restart(pump, {"limits": {"velocity": {"alarm": 11}}})[0] == "alarm.ended"
    assert "replacement.recommended" in restart(pump, {"limits": limits})


def test_a_new_limit_applies_at_once_to_readings_that_were_averaged():
    pump = Asset(PUMP)
    pump.take(*readings(0, 30, 4, minutes=1))
    assert "replacement.recommended" in restart(pump, LIMITED_PUMP)


@pytest.mark.parametrize(
    "change", [{"meter": "continues"}, {"sensors": {"clearance_mm": {"max": 3}}}]
)
def test_a_change_to_the_meter_or_the_sensors_has_its_event(change):
    ring = Asset(RING)
    ring.read(1000, ring_clearance(1000))
    assert restart(ring, RING, **change) == ["inspection.scheduled"]


def test_a_new_model_is_given_the_whole_life_and_the_old_one_returns_unchanged():
    def worn(table):
        ring = Asset(table)
        ring.take(
            *(ring.reading(age, clearance_mm=ring_clearance(age)) for age in range(20, 5000, 20))
        )
        return ring

    limit_only = {"limits": {"clearance_mm": {"alarm": 1.5}}}
    ring, clean = worn(limit_only), worn(RING)
    restart(ring, RING)
    assert ring.published.remaining_life.p50 == pytest.approx(
        clean.published.remaining_life.p50, rel=0.03
    )
    before = clean.published
    restart(clean, limit_only), restart(clean, RING)
    assert clean.published == before
