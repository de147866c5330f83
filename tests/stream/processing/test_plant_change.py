"""A change of the plant file falls at one offset of the log, however often the owner crashes."""

import asyncio
import math
from collections import defaultdict
from contextlib import suppress

import pytest

from tests.stream.processing.support import FullProducer, fetch, new_owner, plants_with
from tests.support.plants import LINER
from tests.support.routing import DECODER, SOURCES, reading, run_of
from wearwatch.monitor import encode_state
from wearwatch.stream.processing import checkpoint_pages
from wearwatch.stream.processing import task as tasks
from wearwatch.stream.repartition.batches import decode_batch, plant_marker
from wearwatch.stream.repartition.router import route

KIND = LINER | {"assets": ["*"], "time_unit": "months"}
PLANTS = plants_with(
    {"types": {"liner": KIND}},
    {"types": {"liner": KIND | {"limits": {"wear": {"alarm": 1.5}}}}},
    {
        "types": {
            "liner": KIND | {"costs": KIND["costs"] | {"failure": 9000}, "assets": ["a0", "a2"]}
        }
    },
)
FIRST, _, THIRD = (version.stamp for version in PLANTS.history.used)


def batch(age, stamp):
    messages = [reading(age, f"a{n}", values={"wear": age + n / 10}) for n in range(3)]
    return route([run_of(0, *messages, start=10 * age)], SOURCES, DECODER, 1, stamp).batches[0][0]


# The second version had no input, and a frozen router writes late.
LOG = [batch(1, 0), batch(2, FIRST), plant_marker(THIRD), batch(3, THIRD), batch(2, FIRST)]


def replayed():
    first, second, third = map(PLANTS.monitor, PLANTS.history.used)
    states, events = {}, defaultdict(list)
    for step in (
        lambda: first.step(states, [*decode_batch(LOG[0]).rows, *decode_batch(LOG[1]).rows]),
        lambda: second.refresh(states),
        lambda: third.refresh(states),
        lambda: third.step(states, decode_batch(LOG[3]).rows),
    ):
        outcome = step()
        states.update(outcome.states)
        for event in outcome.events:
            events[event.data.asset_id].append(event.to_json())
    return events, {key: encode_state(state) for key, state in states.items()}


async def run_with_crash(producer):
    """At the interruption the owner is lost, and of its writes only the last may be."""
    while True:
        with suppress(asyncio.CancelledError):
            owner = await new_owner(producer, PLANTS)
            for stop in range(owner.fetched_to + 1, len(LOG) + 1):
                await fetch(owner, LOG, stop)
                await owner.work(60)
                await owner.publish(1.0)
                if owner.unsaved:
                    await owner.settle(math.inf)
                    await owner.checkpoint()
            states = (await new_owner(producer, PLANTS)).state.states
            return producer.by_asset("events"), {k: encode_state(s) for k, s in states.items()}
        await producer.flush()


@pytest.mark.parametrize("slice_seconds", [1e-9, 60.0])
def test_a_crash_at_any_wait_gives_the_events_and_states_of_replay(monkeypatch, slice_seconds):
    monkeypatch.setattr(checkpoint_pages, "MAX_PAGE_BYTES", 1)
    monkeypatch.setattr(tasks, "_PAGES_IN_FLIGHT", 1)
    monkeypatch.setattr(tasks, "_SLICE_SECONDS", slice_seconds)
    expected, undisturbed = replayed(), FullProducer()
    assert b"wearwatch.replacement.recommended" in b"".join(expected[0]["a1"])
    assert asyncio.run(run_with_crash(undisturbed)) == expected
    for wait in range(1, undisturbed.waits + 1):
        assert asyncio.run(run_with_crash(FullProducer(wait))) == expected, wait


def test_a_partition_without_input_is_marked_once():
    async def scenario(producer):
        owner = await new_owner(producer, PLANTS)
        for version in (PLANTS.history.used[0], PLANTS.history.current, PLANTS.history.current):
            await owner.mark(version)
        return [value for _, _, value in producer.queued]

    assert asyncio.run(scenario(FullProducer())) == [plant_marker(THIRD)]
