"""Baselines that format 1 stored, of simulated pumps whose velocity is their speed over 600."""

import pytest

from tests.support.plants import hour
from tests.support.shared import ROOT
from wearwatch.api.replay import load_states
from wearwatch.messages import Reading
from wearwatch.monitor import Monitor
from wearwatch.plant import load_plant

STORED = ROOT / "tests/monitor/stored"
PLANT = load_plant(STORED / "v1-baseline.toml")


def go_on(asset, hours, rpm, velocity):
    readings = [
        Reading(
            asset_id=asset, time=hour(at), values={"rpm": rpm, "velocity": velocity + at % 2 / 100}
        )
        for at in hours
    ]
    outcome = Monitor(PLANT).step(load_states(STORED / "v1-baseline.state"), readings)
    return [event.type for event in outcome.events], outcome.states[asset]


@pytest.mark.parametrize(
    ("asset", "hours", "velocity", "action"),
    [
        ("healthy", range(300, 320), 2.0, "none"),
        ("faulty", range(300, 320), 8.0, "replace"),
        ("learning", range(100, 172), 2.0, "none"),
    ],
)
def test_what_was_learned_and_raised_is_kept(asset, hours, velocity, action):
    events, state = go_on(asset, hours, 1200.0, velocity)
    view = PLANT.types["part"].detector.view(state.condition.baseline.state)
    assert (events, state.advice.action, view.learned) == ([], action, 1)
    assert view.signals[0].expected == pytest.approx(2, rel=0.03)


def test_the_range_of_speeds_that_it_knew_is_recovered():
    events, state = go_on("healthy", range(300, 305), 1500.0, 12.0)
    assert "wearwatch.replacement.recommended" in events
    assert state.condition.baseline.state.regression.means == pytest.approx([1200], rel=0.03)
