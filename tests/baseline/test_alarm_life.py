"""What raises a departure on a plant's machine, what ends it, and what records do to it.

The readings are simulated half-hourly means, and learning takes a week.
"""

import numpy as np
import pytest

from tests.support.baseline import Watch, noise
from wearwatch.baseline import FleetPrior, Level

DAY = 48


def steady(days, level=2.0, seed=0):
    return level * np.exp(0.04 * noise(seed, round(days * DAY)))


def pump(**keys):
    watch = Watch(168, gap=0.5, preset="vibration", **keys)
    watch.feed(steady(10))
    return watch


def bearing(**keys):
    return Watch(168, ["bearing_temp"], gap=0.5, preset="temperature", **keys)


def weather(first_day, days):
    """Outdoors: 22 degrees from winter to summer, 8 from night to day, and passing fronts."""
    time = first_day + np.arange(days * DAY) / DAY
    year, day = np.cos(2 * np.pi * time / 365), np.cos(2 * np.pi * time)
    return 11 - 11 * year - 4 * day + 2.5 * noise(first_day, len(time), 0.99)


def levels(watch, values, context=None):
    context = [None] * len(values) if context is None else np.reshape(context, (-1, 1))
    return [watch.feed([x], at).level for x, at in zip(values, context, strict=True)]


def test_an_upset_of_two_hours_is_ignored_and_one_of_three_is_not():
    watch = pump()
    watch.feed([*[5.5] * 4, *steady(2)])
    assert not watch.departures
    assert watch.feed([5.5] * 6).action == "replace"


def test_a_severe_change_does_not_wait():
    assert pump().feed([14.0] * 3).action == "replace"


def test_a_level_that_hovers_at_a_limit_is_raised_once_and_escalates_once():
    hover = 1 + 0.25 * np.sin(2 * np.pi * np.arange(10 * DAY) / DAY)
    found = levels(pump(), [*steady(10, 3.2) * hover, *steady(10, 5) * hover])
    assert np.count_nonzero(np.diff(found)) == 2


def test_an_alarm_ends_only_after_two_days_back_at_normal():
    watch = pump()
    watch.feed(steady(1, 4))
    assert watch.feed(steady(1.8)).level == Level.WARNING
    assert watch.feed(steady(0.8)).level == Level.NORMAL


def test_a_gap_in_the_readings_is_neither_learning_nor_recovery():
    watch = Watch(168, gap=0.5, preset="vibration")
    watch.feed([*steady(1), *[np.nan] * 20 * DAY, *steady(5)])
    assert watch.assessment.level == Level.LEARNING
    watch.feed([*steady(2), *steady(1, 4)])
    assert watch.feed([*[np.nan] * 20 * DAY, *steady(1)]).level == Level.WARNING


def test_the_inspection_is_due_at_a_fixed_age():
    watch = pump()
    rising = steady(3, 3.6) * np.linspace(1, 1.2, 3 * DAY)
    waits = [(watch.feed([x]).next_inspection_in, watch.age) for x in rising]
    assert len({round(age + wait, 6) for wait, age in waits if wait}) == 1
    assert waits[-1][0] == 0


@pytest.mark.parametrize(("after", "action"), [(8.0, "replace"), (3.6, "inspect"), (2.3, "none")])
def test_a_repair_is_checked_against_the_level_before_the_fault(after, action):
    watch = pump()
    watch.feed(steady(3, 8))
    watch.state.after_repair()
    assert watch.state.level == Level.NORMAL
    assert watch.feed(steady(0.25, after)).action == action
    assert watch.view.signals[0].expected == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(("after", "action"), [(3.6, "none"), (12.0, "replace")])
def test_no_fault_found_accepts_what_was_inspected_and_not_what_follows(after, action):
    watch = pump()
    watch.feed(steady(1, 3.6))
    watch.accept()
    assert watch.feed(steady(2, after)).action == action
    assert watch.view.signals[0].expected == pytest.approx(3.6, rel=0.03)


@pytest.mark.parametrize(("after", "action"), [(5.0, "none"), (25.0, "replace")])
def test_so_it_does_while_a_part_is_compared_with_its_fleet(after, action):
    prior = FleetPrior(level=2, spread=0.1, noise=0.04, logarithmic=True)
    watch = Watch(168, gap=0.5, preset="vibration", fleet={"a": prior})
    assert watch.feed(steady(1, 5)).action == "inspect"
    watch.accept()
    assert watch.feed(steady(1, after)).action == action


def test_a_steady_climb_is_raised_early_and_a_new_sensor_is_not():
    swapped, climbing = pump(), pump()
    swapped.feed(steady(60, 2.8))
    assert not swapped.departures
    assert climbing.feed(steady(10) * np.linspace(1, 1.4, 10 * DAY)).action == "inspect"


@pytest.mark.parametrize(("rise", "hours"), [(15, 3), (25, 10)])
def test_heat_from_fresh_grease_raises_nothing(rise, hours):
    heat = np.append(np.zeros(10 * DAY), rise * np.exp(-np.arange(5 * DAY) / 2 / hours))
    watch = bearing()
    watch.feed(50 + heat + noise(0, len(heat)) / 2)
    assert not watch.departures


@pytest.mark.parametrize("first_day", [0, 90, 180, 270])
@pytest.mark.parametrize("context", ["", ["ambient"]])
def test_the_seasons_raise_nothing(first_day, context):
    ambient = weather(first_day, 300)
    # A heavy casing hardly feels the day, so a week says little of how it follows the seasons.
    felt = np.convolve(np.pad(ambient, (23, 0), "edge"), np.ones(24) / 24, "valid")
    watch = bearing(context=context)
    watch.feed(35 + felt + noise(1, len(felt)) / 2, ambient if context else None)
    assert not watch.departures


@pytest.mark.parametrize(("healthy", "action"), [(35, "inspect"), (58, "replace")])
def test_with_no_ambient_a_rise_that_a_summer_could_bring_asks_for_a_look_unless_it_is_hot(
    healthy, action
):
    heat = np.append(np.zeros(20 * DAY), np.linspace(0, 31, 10 * DAY))
    assert bearing().feed(healthy + heat + noise(0, len(heat)) / 2).action == action


def test_a_bearing_that_heats_while_the_weather_is_new_is_not_learned_away():
    ambient = weather(60, 70)
    heat = np.append(np.zeros(50 * DAY), np.linspace(0, 30, 20 * DAY))
    watch = bearing(context=["ambient"])
    assert watch.feed(35 + ambient + heat, ambient).action == "replace"
    assert 55 * DAY > watch.departures[0] - 3 * DAY > 47 * DAY


@pytest.mark.parametrize(
    ("speed", "vibration", "action"),
    [(1520, 8.0, "replace"), (1520, 3.8, "inspect"), (2200, 4.4, "none"), (2200, 19.0, "replace")],
)
def test_a_new_speed_explains_what_it_could_and_no_more(speed, vibration, action):
    watch = Watch(168, context="x", gap=0.5, preset="vibration")
    watch.feed(steady(10), 1480 + 2 * noise(1, 10 * DAY))
    assert watch.feed(steady(20, vibration), speed + 2 * noise(2, 20 * DAY)).action == action
    assert len(watch.departures) == (action != "none")


def test_minutes_of_learning_are_stretched_to_a_day_where_the_weather_matters():
    watch = Watch(0.2, context=["ambient_temp"], gap=0.5, preset="vibration")
    assert watch.feed(steady(0.9), weather(0, 1)[:43]).level == Level.LEARNING
    assert watch.feed(steady(1), weather(1, 1)).level == Level.NORMAL


def test_a_temperature_is_learned_until_it_has_warmed_up():
    hours = np.arange(0, 30, 1 / 60)
    watch = Watch(0.2, gap=1 / 60, preset="temperature")
    assert watch.feed(55 - 40 * np.exp(-hours) + noise(0, len(hours)) / 5).level == Level.NORMAL
    assert not watch.departures


def test_a_climb_is_measured_from_the_level_that_a_new_sensor_left():
    watch = pump()
    watch.feed(steady(60, 1.6))
    assert watch.feed(steady(10, 1.6) * np.linspace(1, 1.65, 10 * DAY)).action == "inspect"


def test_a_climb_that_levels_off_below_the_warning_size_ends_and_hides_no_later_fault():
    watch = pump()
    assert watch.feed(steady(6) * np.linspace(1, 1.35, 6 * DAY)).action == "inspect"
    assert watch.feed(steady(4, 2.7)).action == "inspect"
    assert watch.feed(steady(20, 2.7)).action == "none"
    watch.feed(steady(10, 2.7) * np.linspace(1, 1.5, 10 * DAY))
    assert len(watch.departures) == 2


def test_a_rise_that_levels_off_beyond_the_warning_size_stands():
    watch = pump()
    watch.feed([*steady(10) * np.linspace(1, 1.9, 10 * DAY), *steady(30, 3.8)])
    assert (len(watch.departures), watch.assessment.action) == (1, "inspect")


def test_bursts_that_keep_coming_are_raised_once():
    bursts = np.where(np.arange(40 * DAY) % 12 < 5, 2.0, 1.0)
    found = levels(pump(), steady(40) * bursts)
    assert found[DAY] == Level.WARNING
    assert np.count_nonzero(np.diff(found)) == 1


def test_a_signal_that_is_back_says_so_while_its_alarm_waits_to_end():
    watch = pump()
    watch.feed(steady(1, 4))
    assert "is back at" in watch.feed(steady(1)).grounds


def test_after_minutes_of_learning_an_upset_must_last_too():
    watch = Watch(0.2, gap=1 / 60, preset="vibration")
    watch.feed(2 * np.exp(0.04 * noise(0, 12 * 60)))
    watch.feed([*[4.0] * 5, *[2.0] * 60])
    assert not watch.departures
    assert watch.feed([4.0] * 15).action == "inspect"


def test_with_no_ambient_a_steady_climb_counts_once_the_weather_is_known_to_be_mild():
    daily = 4 * np.sin(2 * np.pi * np.arange(44 * DAY) / DAY)
    heat = np.append(np.zeros(40 * DAY), np.minimum(np.arange(4 * DAY) / 10, 12.5))
    assert bearing().feed(45 + daily + heat).action == "inspect"


@pytest.mark.parametrize(
    ("speed", "vibration", "action"), [(1480, 8, "inspect"), (1480, 3.5, "none"), (2900, 8, "none")]
)
def test_a_new_part_is_compared_with_the_last_one_while_it_learns(speed, vibration, action):
    watch = Watch(168, context="x", gap=0.5, preset="vibration")
    watch.feed(steady(10), 1480 + noise(1, 10 * DAY))
    watch.state = watch.detector.state_after(watch.state)
    assert watch.feed(steady(9, vibration), speed + noise(2, 9 * DAY)).action == action
    watch.accept()
    assert watch.feed(steady(9, vibration), speed + noise(2, 9 * DAY)).level == Level.NORMAL
