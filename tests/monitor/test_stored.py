"""What an earlier version stored must open whole. Add samples; never rewrite them."""

import json
from pathlib import Path

import pytest

from tests.support.shared import ROOT
from wearwatch import read_inputs
from wearwatch.messages import Reading
from wearwatch.monitor import Monitor, decode_state, encode_state
from wearwatch.monitor.state.codec import load_states
from wearwatch.plant import load_plant

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("version", [1])
def test_a_stored_plant_and_its_states_open_whole(version):
    monitor = Monitor(load_plant(STORED / f"v{version}.toml"))
    states = load_states(STORED / f"v{version}.state")
    expected = json.loads((STORED / f"v{version}.json").read_text())
    assert states.keys() == expected.keys()
    assert monitor.refresh(states).rebuilt == 0
    for asset_id, state in states.items():
        advice = monitor.advise(asset_id, state)
        then = expected[asset_id]
        assert (advice.age, advice.status) == (then["age"], then["status"])
        model = monitor.plant.types[advice.asset_type].model
        # Format 1's release made no allowance for surprises, so it is left out to compare.
        if "surprise_chance" in type(model).model_fields:
            model = model.model_validate(model.model_dump() | {"surprise_chance": 0})
        median = model.life(state.condition.model.belief, advice.age).quantile(0.5)
        # `signature` also keeps a small weight for a unit unlike any seen.
        exactly = 1e-5 if model.kind == "signature" else 1e-6
        assert median == pytest.approx(then["p50"], rel=exactly)
        assert advice.remaining_life.p50 == pytest.approx(then["p50"], rel=0.01)
        later = Reading(asset_id=asset_id, age=advice.age * 1.01, values={})
        assert not monitor.step(states, [later]).rejections


def test_a_fitted_plant_of_format_1_carries_on_from_its_state():
    """The tutorial's plant and its state up to August 2022, both written by that release."""
    plant = load_plant(STORED / "v1-tutorial.toml")
    monitor, states = Monitor(plant), load_states(STORED / "v1-tutorial.state")
    expected = json.loads((STORED / "v1-tutorial.json").read_text())
    assert not monitor.refresh(states).events
    for asset_id, then in expected.items():
        state = decode_state(encode_state(states[asset_id]))
        assert (state.condition.clock.age, state.condition.readings) == (
            then["age"],
            then["readings"],
        )
        assert state.condition.model.belief[1] == then["progress"]
        advice = json.loads(state.advice.to_json())
        assert advice["action"] == then["action"]
        assert advice["next_inspection_in"] == then["next_inspection_in"]
        assert "component" not in advice

    inputs = list(read_inputs(sorted(ROOT.glob("examples/history/*.csv")), plant))
    later = [item for item in inputs if (item.time.year, item.time.month) >= (2022, 9)]
    resumed, whole = monitor.step(states, later), monitor.step({}, inputs, plan=False)
    assert not resumed.rejections
    for asset_id, then in expected.items():
        first = next(event for event in resumed.events if event.subject == asset_id)
        assert int(first.sequence) == then["sequence"] + 1
        ours, theirs = resumed.states[asset_id].condition, whole.states[asset_id].condition
        assert (ours.clock.age, ours.model.belief) == (theirs.clock.age, theirs.model.belief)
