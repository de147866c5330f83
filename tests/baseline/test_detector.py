"""Simulated signals, with known changes, through the detector alone."""

import math

import numpy as np
import pytest
from msgspec import msgpack

from tests.support.baseline import Watch, noise
from wearwatch.baseline import FleetPrior, Level

NAN = math.nan


def healthy(count, level=2.0, spread=0.04, seed=0):
    return level * np.exp(spread * noise(seed, count))


def test_it_learns_then_warns_then_calls_for_a_replacement():
    watch = Watch(100, preset="vibration", faults={"a": "a defect on the outer race"})
    assert "still learning" in watch.feed(healthy(100)).grounds
    assert watch.feed(healthy(200)).level == Level.NORMAL
    warned = watch.feed(healthy(10, 3.4))
    assert (warned.action, warned.life) == ("inspect", None)
    assert "times its baseline of 2" in warned.grounds
    assert warned.grounds.endswith("which points to a defect on the outer race")
    assert watch.feed(healthy(2, 6)).action == "inspect"
    assert watch.feed(healthy(1, 6)).action == "replace"
    assert len(watch.departures) == 1


@pytest.mark.parametrize("level", [-40.0, 0.0, 3.0, 20.0])
@pytest.mark.parametrize("step", [-5, 5])
def test_a_step_is_found_at_any_level_of_the_signal(level, step):
    watch = Watch(200)
    watch.feed(level + noise(1, 600))
    assert watch.feed(level + step + noise(2, 25)).level == Level.WARNING
    assert watch.feed(level + noise(3, 200)).level == Level.NORMAL
    assert [age // 25 for age in watch.departures] == [24]


@pytest.mark.parametrize(("correlation", "degrees"), [(0, None), (0, 3), (0.9, None), (0.7, 3)])
def test_false_alarms_are_within_the_stated_rate(correlation, degrees):
    # A signal about zero has no relative size, so only the statistical limits protect it.
    departures = 0
    for seed in range(25):
        watch = Watch(60, false_alarm_every=1500)
        watch.feed(noise(seed, 660, correlation, degrees))
        departures += len(watch.departures)
    assert departures <= 25 * 600 / 1500


@pytest.mark.parametrize("learn_for", [20, 60])
def test_wear_that_goes_on_while_learning_does_not_count_as_noise(learn_for):
    for seed in range(5):
        wear = 0.4 + 1.2 * (np.arange(300) / 152) ** 1.5
        plain_rule = np.searchsorted(wear, 2.5 * np.median(wear[:learn_for]))
        watch = Watch(learn_for)
        readings = wear + 0.02 * noise(seed, 300)
        assert watch.feed(readings[: plain_rule + 15]).action == "replace"


def test_spikes_and_dropouts_are_no_departure_and_do_not_hide_one():
    values = healthy(1000)
    values[15::37], values[40::111] = 30, 0
    watch = Watch(100)
    watch.feed(values)
    assert not watch.departures
    assert watch.feed(healthy(3, 6)).action == "replace"


def test_drift_matters_only_once_it_is_large():
    watch = Watch(200, preset="vibration")
    watch.feed(healthy(6000, spread=0.01) * np.exp(np.arange(6000) / 6000))
    (departure,) = watch.departures
    assert math.exp((departure - 100) / 6000) == pytest.approx(1.6, rel=0.02)
    assert watch.assessment.action == "replace"


@pytest.mark.parametrize("value", [0.0, 5.0, -5.0])
def test_a_constant_signal_is_normal_until_it_moves(value):
    watch = Watch(50)
    assert watch.feed([value] * 300).level == Level.NORMAL
    assert watch.feed([value + 2] * 10).level == Level.WARNING


def test_one_step_of_a_coarse_gauge_is_no_departure():
    watch = Watch(50)
    watch.feed([32.0] * 200 + [31.0] * 100 + [32.0] * 100)
    assert not watch.departures


def test_a_signal_that_turns_negative_is_still_watched():
    watch = Watch(100)
    watch.feed(healthy(200))
    assert "below" in watch.feed(-healthy(10)).grounds
    assert watch.feed(healthy(300)).level == Level.NORMAL


def test_one_fault_in_many_signals_is_one_departure_and_a_later_fault_another():
    watch, table = Watch(100, signals="abcdefgh"), healthy((900, 8))
    table[300:, :5] *= 1.5
    table[600:, 7] *= 2
    grounds = watch.feed(table).grounds
    assert [age // 100 for age in watch.departures] == [3, 6]
    assert grounds.startswith("h averages")
    assert grounds.endswith("3 more signals have moved")


def test_a_signal_that_starts_late_or_is_often_missing_learns_by_itself():
    table = healthy((700, 3)) * [1, 50, 1]
    table[:300, 1] = table[::2, 1] = table[:, 2] = NAN
    watch = Watch(100, signals="abc")
    assert watch.feed(table).grounds.endswith("still learning c")
    assert watch.view.signals[1].expected == pytest.approx(100, rel=0.02)
    assert watch.feed([[NAN, 300, NAN]] * 3).action == "replace"


def test_a_monthly_route_needs_two_readings_to_confirm():
    watch = Watch(6, preset="vibration")
    assert watch.feed(healthy(9, spread=0.08)).level == Level.NORMAL
    assert watch.feed([6.0]).action == "none"
    assert watch.feed([6.2]).action == "replace"


@pytest.mark.parametrize(("name", "unit"), [("days", 1 / 24), ("min", 60), ("s", 3600)])
def test_the_time_unit_and_the_first_age_change_nothing(name, unit):
    values = healthy(4000) * np.exp(np.maximum(np.arange(4000) - 3200, 0) / 1200)
    plain, scaled = Watch(3000), Watch(3000 * unit, gap=unit, start=1000 * unit, unit=name)
    expected, found = plain.feed(values), scaled.feed(values)
    assert scaled.departures == plain.departures != []
    assert found.grounds == expected.grounds
    assert found.replace_in == pytest.approx(expected.replace_in * unit)


def test_no_fault_found_accepts_the_new_level_and_goes_on_watching():
    watch = Watch(100, preset="vibration")
    watch.feed([*healthy(200), *healthy(20, 6)])
    watch.accept()
    assert watch.feed(healthy(300, 6, seed=1)).level == Level.NORMAL
    assert watch.view.signals[0].expected == pytest.approx(6, rel=0.03)
    assert watch.feed(healthy(3, 17)).action == "replace"
    assert len(watch.departures) == 2


def test_after_running_in_the_lower_level_counts_but_idling_raises_no_alarm():
    watch = Watch(100, preset="vibration")
    watch.feed([*healthy(110, 8), *healthy(600, 2), *healthy(100, 8)])
    assert not watch.departures
    assert watch.feed(healthy(3, 15)).action == "replace"


@pytest.mark.parametrize(
    ("preset", "normal", "ignored", "warned", "alarmed"),
    [
        ("vibration", 2, 1.3, 3.5, 5.6),
        ("temperature", -3, 0, 9, 39),
        ("differential-pressure", 40, 44, 20, 110),
        ("wear-debris", 0, 0.2, 1.5, 4),
    ],
)
def test_presets(preset, normal, ignored, warned, alarmed):
    watch = Watch(50, preset=preset)
    levels = [watch.feed(np.abs(noise(0, 60)) / 50 + x).level for x in (normal, ignored)]
    levels += [watch.feed([x] * 20).level for x in (warned, alarmed)]
    assert levels == [Level.NORMAL, Level.NORMAL, Level.WARNING, Level.ALARM]


def test_signals_can_be_kept_from_the_alarm_or_pooled():
    start, one, both = healthy((100, 2)), [[8.0, 2.0]] * 5, [[8.0, 4.0]] * 3
    for keys, actions in [
        ({}, ["replace", "replace"]),
        ({"alarm_signals": ["b"]}, ["inspect", "inspect"]),
        ({"alarm_on": "mean"}, ["inspect", "replace"]),
    ]:
        watch = Watch(50, signals="ab", **keys)
        watch.feed(start)
        assert [watch.feed(rows).action for rows in (one, both)] == actions


@pytest.mark.parametrize("power", [0.7, 1, 2, 3])
def test_the_time_to_the_limit_covers_the_truth_whatever_the_growth(power):
    ages = np.arange(600)
    values = healthy(600) * (1 + 1.5 * (np.maximum(ages - 200, 0) / 400) ** power)
    watch, held = Watch(100, alarm_ratio=10, limits={"a": 5.0}), []
    for age, value in enumerate(values[:570]):
        if life := watch.feed([value]).life:
            held.append(life.quantile(0.05) < 600 - age < life.quantile(0.95))
    assert len(held) > 20
    assert np.mean(held) > 0.9


def test_the_time_to_the_replacement_level_is_not_given_as_a_remaining_life():
    values = healthy(500) * (1 + np.maximum(np.arange(500) - 200, 0) / 300)
    found = Watch(100, preset="vibration").feed(values)
    assert found.replace_in > 0 and found.life is None


def test_a_step_that_levels_off_has_no_forecast():
    watch = Watch(100, preset="vibration")
    watch.feed([*healthy(200), *healthy(30, 3.5)])
    assert sum(watch.feed([x]).replace_in is not None for x in healthy(300, 3.5, seed=1)) < 10


@pytest.mark.parametrize(("slope", "limit"), [(1, 400), (-0.1, 70)])
def test_a_plant_limit_is_forecast_and_the_part_ordered_before_it(slope, limit):
    watch = Watch(50, lead_time=20, limits={"a": limit})
    watch.feed(healthy(60, 100, 0.002))
    hours = 0
    while watch.assessment.action != "replace" and hours < 300:
        hours += 1
        watch.feed([100 + slope * hours])
    assert 20 <= 300 - hours < 150
    assert f"heading for its alarm limit of {limit}" in watch.assessment.grounds


def test_a_part_that_starts_faulty_is_caught_by_its_fleet_until_no_fault_is_found():
    fleet = {"a": FleetPrior(level=2, spread=0.1, noise=0.04, logarithmic=True)}
    good, bad = (Watch(100, preset="vibration", fleet=fleet) for _ in range(2))
    assert "like its fleet" in good.feed(healthy(50, 2.4)).grounds
    assert "times the fleet's level of 2" in bad.feed(healthy(200, 5)).grounds
    assert good.feed(healthy(3, 9)).action == "replace"
    bad.accept()
    assert bad.feed(healthy(120, 5)).level == Level.NORMAL
    assert bad.view.signals[0].expected == pytest.approx(5, rel=0.02)


def test_a_signal_that_its_fleet_rejects_for_a_while_still_learns_the_context():
    prior = FleetPrior(
        level=2, spread=0.5, noise=0.3, logarithmic=True, slopes={"x": 0}, at={"x": (0, 2000)}
    )
    rng, table = np.random.default_rng(0), healthy((150, 2), spread=0.1)
    # A rough start while the load creeps up at idle, and then real work.
    table[2:50, 0] *= [3, *[30] * 47]
    load = np.append(np.linspace(10, 12, 50), rng.uniform(500, 1500, 100))
    watch = Watch(110, "ab", "x", preset="vibration", fleet={"a": prior})
    assert watch.feed(table, load).level == Level.NORMAL
    assert watch.view.signals[0].expected == pytest.approx(2, rel=0.15)


def test_the_state_is_at_most_6_kb_with_every_signal_departed():
    rng = np.random.default_rng(0)
    watch, table = Watch(2000, signals="abcdefgh", context="xyz"), healthy((2100, 8))
    table[2050:] *= 2
    watch.feed(table, rng.uniform(1, 2, (2100, 3)))
    assert all(signal.departed for signal in watch.view.signals)
    assert len(msgpack.encode(watch.state)) <= 6000


def test_extreme_values_leave_the_state_usable():
    rng = np.random.default_rng(0)
    extremes = [0, 1, -1, 1e-300, 1e100, -1e100, 1e-9, 3.5, NAN]
    for _ in range(30):
        watch = Watch(10, signals="ab", context="x", limits={"a": 5.0})
        pool = rng.choice(extremes, 3)
        for _ in range(20):
            found = watch.feed(rng.choice(pool, (3, 2)), rng.choice(pool, (3, 1)))
            assert "nan" not in found.grounds
            pool[rng.integers(3)] = rng.choice(extremes)
