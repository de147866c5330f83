"""Packed states behave as a dictionary of them would."""

import random

import pytest

from tests.contract.test_models import case_of, every_case, story_of
from tests.support.plants import LINER, plant_of
from wearwatch.messages import Reading
from wearwatch.monitor import Monitor, PackedStates, encode_state
from wearwatch.monitor.state import packed_store


@every_case
def test_packing_changes_no_event_and_no_state(name, monkeypatch):
    monkeypatch.setattr(packed_store, "_MOST_UNPACKED", 2)
    monkeypatch.setattr(packed_store, "_MOST_UNCOMPRESSED", random.Random(name).choice([2, 9]))
    case, rng = case_of(name), random.Random(0)
    stories = [iter(story_of(case, asset_id=asset_id)[:60]) for asset_id in "abc"]
    monitor, plain, held = Monitor(plant_of(case.table)), {}, PackedStates()
    for _ in range(150):
        inputs = [item for s in rng.choices(stories, k=rng.randint(1, 2)) if (item := next(s, 0))]
        expected, found = monitor.step(plain, inputs), monitor.step_in_place(held, inputs)
        plain.update(expected.states)
        held.update(found.states)
        held.update(monitor.settle(found.states).states)
        assert found.events == expected.events
        assert len(held) == len(plain)
        assert {asset_id: encode_state(state) for asset_id, state in held.items()} == {
            asset_id: encode_state(state) for asset_id, state in plain.items()
        }
    assert held.get("d") is None
    with pytest.raises(KeyError):
        held["d"]


@pytest.mark.parametrize("assets", [2, 3, 4])
def test_a_state_taken_from_a_view_is_never_changed_under_its_reader(assets, monkeypatch):
    monkeypatch.setattr(packed_store, "_MOST_UNPACKED", 3)
    monitor, held = Monitor(plant_of(LINER)), PackedStates()

    def read(age, names):
        readings = [Reading(asset_id=name, age=age, values={"wear": age}) for name in names]
        held.update(monitor.step_in_place(held, readings).states)

    for name in "abcd"[:assets]:
        read(1, name)
    seen = held.view()["a"]
    before = encode_state(seen)
    read(2, "a")
    assert encode_state(seen) == before != encode_state(held["a"])
