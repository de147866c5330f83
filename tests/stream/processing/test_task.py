"""An owner that is interrupted at any wait loses no output, and saves nothing ahead of them."""

import asyncio
import json
from types import SimpleNamespace

import pytest

from tests.support.plants import LINER, plant_of
from tests.support.routing import DECODER, SOURCES, KafkaRecord, reading, run_of
from wearwatch.monitor import Monitor
from wearwatch.monitor.state import packed_store
from wearwatch.stream.context import WorkerContext
from wearwatch.stream.kafka.faust_adapter import FetchedRecords
from wearwatch.stream.processing import task as tasks
from wearwatch.stream.repartition.batches import StoredBatch
from wearwatch.stream.repartition.router import route
from wearwatch.web.worker_protocol import Stats

PLANT = plant_of(LINER)
LOG = [
    route([run_of(0, *messages, start=10 * age)], SOURCES, DECODER, 1).batches[0][0]
    for age in (1, 2, 3)
    for messages in [
        [
            *(reading(age, f"a{n}", values={"wear": 2.0 * age}) for n in range(4)),
            reading(1e12, "a0"),
        ]
    ]
]


class FullProducer:
    """Waits before it takes each record, as a producer with a full queue does."""

    def __init__(self):
        self.waits, self.queued, self.stored = 0, [], []
        self.interrupt_at = None

    async def send(self, topic, key, value, partition=-1, headers=None, on_stored=None):
        self._wait()
        if on_stored:
            assert all(name == topic for name, _, _ in self.queued), "outputs are unacknowledged"
            on_stored(0)
        self.queued.append((topic, key, value))

    async def flush(self):
        self._wait()
        self.stored, self.queued = self.stored + self.queued, []

    def _wait(self):
        self.waits += 1
        if self.waits == self.interrupt_at:
            raise asyncio.CancelledError


def new_owner(producer):
    faust = SimpleNamespace(read_table=lambda _: [], write_table=lambda *_: None)
    layout = SimpleNamespace(partitions=1, routed_id="log")
    context = WorkerContext(PLANT.kafka, layout, None, faust, producer, None, Stats(), lambda: None)
    return tasks.PartitionTask(context, Monitor(PLANT), 0)


async def work_through_log(producer):
    owner = new_owner(producer)
    while owner.saved_to < len(LOG):
        try:
            records = [KafkaRecord(n, 0, LOG[n]) for n in range(owner.state.offset, len(LOG))]
            if records:
                await owner.take(FetchedRecords(records, len(LOG)))
            await owner.checkpoint()
        except asyncio.CancelledError:
            pass
    return [record for record in producer.stored if record[0] != PLANT.kafka.state_topic]


@pytest.fixture(autouse=True)
def _small_steps(monkeypatch):
    monkeypatch.setattr(packed_store, "_MOST_UNPACKED", 2)
    monkeypatch.setattr(tasks, "_MAX_PENDING_INPUTS", 5)
    monkeypatch.setattr(tasks, "_INPUTS_PER_STEP", 4)
    monkeypatch.setattr(tasks, "_INPUTS_PER_PACKED_STEP", 3)


def test_an_interruption_at_any_wait_changes_no_output():
    undisturbed = FullProducer()
    expected = asyncio.run(work_through_log(undisturbed))
    assert undisturbed.waits > 20
    for wait in range(1, undisturbed.waits + 1):
        producer = FullProducer()
        producer.interrupt_at = wait
        assert asyncio.run(work_through_log(producer)) == expected


@pytest.mark.parametrize(
    ("offsets", "reached"), [((0, 1, 2), 3), ((0, 2, 3), 1), ((1, 2, 3), 0), ((-1, 0, 1), 0)]
)
def test_own_batches_are_taken_only_up_to_a_gap_in_the_log(offsets, reached):
    """Another worker's batch may lie in the gap."""
    producer, fetching = FullProducer(), FullProducer()
    owner = new_owner(producer)
    assert asyncio.run(owner.take_own([*map(StoredBatch, LOG, offsets)])) == (reached > 0)
    assert owner.state.offset == reached
    records = [KafkaRecord(n, 0, LOG[n]) for n in range(reached)]
    asyncio.run(new_owner(fetching).take(FetchedRecords(records, reached)))
    assert producer.queued == fetching.queued


def test_a_rejection_names_its_own_record_whichever_step_it_fell_in():
    outputs = asyncio.run(work_through_log(FullProducer()))
    rejected = [json.loads(v) for topic, _, v in outputs if topic == PLANT.kafka.topics.rejected]
    assert [(r["offset"], json.loads(r["value"])["age"]) for r in rejected] == [
        (offset, 1e12) for offset in (14, 24, 34)
    ]
