import numpy as np
import pytest

from tests.support.plants import hour
from wearwatch.history.build import clock_type, histories_by_type
from wearwatch.history.folds import asset_of, split
from wearwatch.history.parts import components_in
from wearwatch.ingest import Inputs
from wearwatch.messages import MaintenanceRecord, Reading, split_key
from wearwatch.monitor import Monitor
from wearwatch.plant import Plant


def read(at, component=None, signal="unused", asset="m"):
    return Reading(asset_id=asset, time=hour(at), values={signal: -1.0 - at}, component=component)


def order(event, at, component=None, asset="m"):
    return MaintenanceRecord(asset_id=asset, time=hour(at), event=event, component=component)


def plant_with(*components):
    return Plant(types={str(name): clock_type(component=name) for name in components})


def test_an_order_renews_the_component_that_it_names():
    inputs = [order("replacement", 0), read(2), order("failure", 3, "seal"), read(4), read(9)]
    found = histories_by_type(plant_with("seal", "bearing"), inputs)
    lives = {name: [(list(x.ages), x.failed) for x in h.histories] for name, h in found.items()}
    assert lives == {"seal": [([2], True), ([1, 6], False)], "bearing": [([2, 4, 9], False)]}


@pytest.mark.parametrize("declared", [(None,), ("a", "b"), (None, "a")])
@pytest.mark.parametrize("measured", [(None,), ("a", "b")])
def test_parts_age_as_in_the_monitor(declared, measured):
    rng, plant = np.random.default_rng(1), plant_with(*declared)
    inputs = [read(1, point) for point in measured] + [order("replacement", 2)]
    for at in range(3, 60, 2):
        inputs += [order("replacement", at, rng.choice([None, "a", "b"]))] * (rng.random() < 0.3)
        inputs += [read(at + 1, point) for point in measured]
    states = Monitor(plant).step({}, inputs).states
    found = histories_by_type(plant, inputs).values()
    assert {life.asset_id: life.end_age for each in found for life in each.histories} == {
        key: state.condition.clock.age for key, state in states.items() if not state.retired
    }


def test_a_failure_that_names_no_component_is_reported():
    inputs = [order("replacement", 0), order("failure", 3), read(4)]
    assert "name no component" in histories_by_type(plant_with("a", "b"), inputs)["a"].warnings[0]


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [
        ([read(1, "DE"), read(1, "NDE"), order("failure", 2)], [None]),
        ([read(1), order("failure", 2, "bearing")], [None]),
        ([read(1, "seal", "leak"), read(1, "bearing", "rms")], ["bearing", "seal"]),
        ([order("failure", 1, "b"), order("replacement", 1, "a")], ["a", "b"]),
        ([read(1), order("failure", 1, "b"), order("failure", 1, "a")], [None, "a", "b"]),
    ],
)
def test_components_get_types_and_measuring_points_share_one(inputs, expected):
    assert components_in(Inputs.of(inputs)) == expected


def test_a_fold_holds_out_whole_machines():
    inputs = [read(at, point, asset=f"m{n}") for n in range(6) for at in (0, 1) for point in "ab"]
    lives = histories_by_type(plant_with(None), inputs)["None"].histories
    assert {split_key(life.asset_id)[1] for life in lives} == {"a", "b"}
    for training, held_out in split(lives, 3):
        assert not set(map(asset_of, training)) & set(map(asset_of, held_out))
