"""An owner that is interrupted at any wait loses no output, and no asset keeps others waiting."""

import asyncio
import json
import math
import time
from contextlib import suppress

import pytest

from tests.stream.processing.support import FullProducer, fetch, new_owner, plants_with
from tests.support.plants import LINER
from tests.support.routing import DECODER, SOURCES, reading, run_of
from wearwatch.messages import Reading, part_key
from wearwatch.monitor import Monitor, encode_state
from wearwatch.monitor.state import packed_store
from wearwatch.stream.processing import checkpoint_pages, input_queue
from wearwatch.stream.processing import task as tasks
from wearwatch.stream.repartition.batches import StoredBatch, decode_batch
from wearwatch.stream.repartition.router import route
from wearwatch.stream.repartition.rows import Bundle

FILE = {"types": {"liner": LINER | {"assets": ["*"], "time_unit": "months"}}}
PLANTS = plants_with(FILE)


def batch(start, *messages):
    return route([run_of(0, *messages, start=start)], SOURCES, DECODER, 1).batches[0][0]


LOG = [
    batch(
        10 * age,
        *(reading(age, f"a{n}", values={"wear": 2.0 * age}) for n in range(4)),
        reading(1e12, "a0"),
    )
    for age in (1, 2, 3)
]


async def work_through_log(producer, log=LOG, plants=PLANTS):
    owner = await new_owner(producer, plants)
    while owner.saved_to < len(log):
        with suppress(asyncio.CancelledError):
            await fetch(owner, log)
            await owner.work(60)
            if owner.unsaved:
                await owner.settle(math.inf)
                await owner.checkpoint()
    return producer.by_asset("events"), producer.by_asset("rejected"), producer.latest("schedules")


@pytest.fixture(autouse=True)
def _small_steps(monkeypatch):
    monkeypatch.setattr(packed_store, "_MOST_UNPACKED", 2)
    monkeypatch.setattr(tasks, "_USUAL_QUEUE", 5)
    monkeypatch.setattr(tasks, "_ASSETS_PER_STEP", 3)


@pytest.fixture
def slow_asset(monkeypatch):
    """Each input of the asset "slow" takes a second of a made-up clock."""
    clock, step = [0.0], Monitor.step_in_place

    def timed(inputs):
        for item in inputs:
            clock[0] += 1.0 if item.asset_id == "slow" else 0.0
            yield item

    class Time:
        monotonic = staticmethod(lambda: time.monotonic() + clock[0])

    monkeypatch.setattr(
        Monitor, "step_in_place", lambda m, s, inputs, **keys: step(m, s, timed(inputs), **keys)
    )
    monkeypatch.setattr(tasks, "time", Time)
    monkeypatch.setattr(input_queue, "time", Time)
    return [batch(0, [reading(1 + n / 10, "slow", values={"wear": n / 10}) for n in range(50)])]


def test_an_interruption_at_any_wait_changes_no_output():
    undisturbed = FullProducer()
    expected = asyncio.run(work_through_log(undisturbed))
    assert undisturbed.waits > 20
    for wait in range(1, undisturbed.waits + 1):
        assert asyncio.run(work_through_log(FullProducer(wait))) == expected


def test_a_slow_array_keeps_neither_the_loop_nor_other_assets_waiting(slow_asset):
    log, producer = [*slow_asset, *LOG], FullProducer()

    async def scenario():
        owner = await new_owner(producer, PLANTS)
        await fetch(owner, log)
        working = asyncio.ensure_future(owner.work(1000))
        while owner._context.stats.rejected.total() < 3:
            await asyncio.sleep(0)
        working.cancel()
        await asyncio.wait([working])
        assert owner._context.stats.inputs < 15 + 10
        # A checkpoint now would claim the whole array.
        assert not (owner.unsaved or owner.checkpoint_is_due) and owner.done_to == 0
        await owner.finish()
        await owner.settle(math.inf)
        await owner.checkpoint()
        assert owner.saved_to == owner.done_to == len(log)

    asyncio.run(scenario())
    events, _, schedules = asyncio.run(work_through_log(FullProducer(), log))
    assert (producer.by_asset("events"), producer.latest("schedules")) == (events, schedules)


def test_near_max_assets_the_log_alone_decides_who_is_refused(slow_asset):
    late = batch(1, reading(9, "slow", component="seal"), reading(1, "b"))
    plants = plants_with({"max_assets": 2} | FILE)
    _, rejected, _ = asyncio.run(work_through_log(FullProducer(), [*slow_asset, late], plants))
    assert list(rejected) == ["b"]


@pytest.mark.parametrize(
    ("offsets", "reached"), [((0, 1, 2), 3), ((0, 2, 3), 1), ((1, 2, 3), 0), ((-1, 0, 1), 0)]
)
def test_own_batches_are_taken_only_up_to_a_gap_in_the_log(offsets, reached):
    """Another worker's batch may lie in the gap."""
    producer = FullProducer()

    async def scenario():
        owner = await new_owner(producer, PLANTS)
        assert await owner.receive_own([*map(StoredBatch, LOG, offsets)]) == (reached > 0)
        await owner.work(60)
        assert owner.done_to == reached

    asyncio.run(scenario())
    events, _, _ = asyncio.run(work_through_log(FullProducer(), LOG[:reached]))
    assert producer.by_asset("events") == events


def test_a_rejection_names_its_own_record_whichever_step_it_fell_in():
    rejected = map(json.loads, asyncio.run(work_through_log(FullProducer()))[1]["a0"])
    assert [(r["offset"], json.loads(r["value"])["age"]) for r in rejected] == [
        (offset, 1e12) for offset in (14, 24, 34)
    ]


def test_a_reading_of_one_measuring_point_touches_no_other():
    monitor = PLANTS.monitor(PLANTS.history.current)

    def of_point(number, age):
        return Reading(asset_id="a", age=age, component=f"point {number}", values={"wear": age})

    states = monitor.step({}, [of_point(number, 1) for number in range(20)]).states
    assert [*monitor.step(states, [of_point(7, 2)]).states] == [part_key("a", "point 7")]


def test_an_asset_has_a_limited_number_of_measuring_points():
    log = [batch(0, [reading(1, component=f"point {n}") for n in range(1002)])]
    _, rejected, schedules = asyncio.run(work_through_log(FullProducer(), log))
    assert sum(map(bool, schedules.values())) == 1000
    assert [json.loads(each)["cause"] for each in rejected["a"]] == ["too_many_assets"] * 2


def stored_states(producer):
    owner = asyncio.run(new_owner(producer, PLANTS))
    return {key: encode_state(state) for key, state in owner.state.states.items()}


@pytest.mark.parametrize("crash_after", range(1, 12))
def test_a_checkpoint_written_in_turns_between_batches_restores_wherever_it_stops(
    crash_after, monkeypatch
):
    monkeypatch.setattr(checkpoint_pages, "MAX_PAGE_BYTES", 1000)
    monkeypatch.setattr(tasks, "_PAGES_IN_FLIGHT", 1)
    # Each batch also brings a new asset, on either side of the pages that have been written.
    log = [
        batch(
            10 * age,
            *(reading(age, f"a{n}", values={"wear": age}) for n in range(4)),
            reading(age, f"a{age % 4}-{age}"),
        )
        for age in range(1, 13)
    ]
    producer, undisturbed = FullProducer(), FullProducer()

    async def until_the_crash():
        owner = await new_owner(producer, PLANTS)
        for stop in range(1, crash_after + 1):
            await fetch(owner, log, stop)
            await owner.work(60, is_backlog=False)
            await owner.checkpoint(math.inf if stop == 1 else 0)
        restored = await new_owner(producer, PLANTS)
        assert 1 <= owner.saved_to <= restored.state.offset
        assert crash_after < 3 or owner.saved_to < crash_after

    asyncio.run(until_the_crash())
    assert asyncio.run(work_through_log(producer, log)) == asyncio.run(
        work_through_log(undisturbed, log)
    )
    assert stored_states(producer) == stored_states(undisturbed)


def test_a_reading_of_a_bundle_is_rejected_with_its_own_offset():
    seconds = [0, 1, 2, 50 * 365 * 86_400, 3, 4]
    timed = [reading(1, time=1_800_000_000 + each) for each in seconds]
    log = [batch(100, *timed)]
    assert [type(item) for item in decode_batch(log[0]).rows] == [Bundle]
    _, rejected, _ = asyncio.run(work_through_log(FullProducer(), log))
    (message,) = map(json.loads, rejected["a"])
    assert (message["offset"], message["cause"]) == (103, "misdated")
