"""Context, on simulated machines."""

import math

import numpy as np
import pytest

from tests.support.baseline import Watch, noise
from wearwatch.baseline import Level

RESPONSES = {
    "linear": lambda load: 1 + load / 20,
    "cubic": lambda load: (load / 40) ** 3,
    "knee": lambda load: 2 + np.maximum(load - 70, 0) / 4,
}


def run(watch, loads, response=RESPONSES["linear"], wear=1.0):
    loads = np.asarray(loads, float)
    return watch.feed(wear * response(loads) * np.exp(0.03 * noise(len(loads), len(loads))), loads)


def usual(count):
    return np.random.default_rng(count).uniform(40, 60, count)


def test_the_baseline_is_the_least_squares_fit():
    loads = np.random.default_rng(0).uniform(0.001, 900, 201)
    loads[0], loads[-1] = 0.01, 300
    values = 30 + loads / 20 - loads**2 / 1e5 + noise(0, 201)
    watch = Watch(200, context="x", preset="temperature")
    watch.feed(values, loads)
    expected = np.polyval(np.polyfit(loads, values, 2), 300)
    assert watch.view.signals[0].expected == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("response", RESPONSES.values(), ids=RESPONSES)
@pytest.mark.parametrize("first", [usual(301), [50] * 301, [20, 120] * 150])
def test_a_new_load_is_no_fault_and_a_fault_at_that_load_is_found(response, first):
    watch = Watch(200, context="x")
    for loads in (first, [100] * 200, first, [100] * 100):
        run(watch, loads, response)
    assert not watch.departures
    assert run(watch, [100] * 20, response, wear=1.6).level == Level.WARNING


def test_a_new_load_is_named_and_does_not_clear_a_fault():
    well, worn = Watch(200, context="x"), Watch(200, context="x")
    for watch, wear in ((well, 1), (worn, 1.8)):
        run(watch, usual(300))
        run(watch, usual(100), wear=wear)
    assert "operating conditions are new" in run(well, [150]).grounds
    run(worn, [150] * 200, wear=1.8)
    assert worn.view.signals[0].current / worn.view.signals[0].expected == pytest.approx(1.8, 0.06)


def test_context_shows_a_fault_that_the_load_would_hide():
    loads = np.random.default_rng(0).uniform(10, 100, 400)
    values = RESPONSES["linear"](loads) * np.exp(0.03 * noise(0, 400))
    values[380:] *= 1.3
    aware, blind = Watch(200, context="x"), Watch(200)
    assert aware.feed(values, loads).level == Level.WARNING
    assert blind.feed(values).level == Level.NORMAL


def test_a_reading_without_context_is_judged_at_once_at_the_last_context():
    watch = Watch(200, context="x")
    run(watch, [*usual(300), 50])
    assert watch.feed([10.5] * 3, [math.nan] * 3).action == "replace"


def test_context_that_never_comes_or_is_once_wild_does_not_stop_the_watch():
    loads = usual(400)
    values = RESPONSES["linear"](loads) * np.exp(0.03 * noise(0, 400))
    values[380:] *= 1.6
    loads[[50, 300]] = 1e9
    for context in (loads, [math.nan] * 400):
        watch = Watch(200, context="x")
        watch.feed(values, context)
        assert [age // 20 for age in watch.departures] == [19]


def test_winter_after_a_summer_of_learning_is_no_fault():
    days = np.arange(0, 365, 0.125)
    ambient = 8 + 16 * np.cos(2 * np.pi * days / 365) + 3 * np.sin(2 * np.pi * days)
    for preset in (None, "temperature"):
        watch = Watch(30, ["oil_temp"], context="x", gap=0.125, preset=preset)
        watch.feed(6 + ambient + noise(0, len(days), 0.5) / 2, ambient)
        assert not watch.departures


@pytest.mark.parametrize("preset", [None, "vibration"])
def test_stops_that_read_zero_are_no_fault(preset):
    loads = usual(900) * (np.arange(900) % 100 < 70)
    values = loads / 20 * np.exp(0.03 * noise(0, 900))
    values[850:] *= 3
    watch = Watch(200, context="x", preset=preset)
    assert watch.feed(values, loads).action == "replace"
    assert watch.departures == [852]
