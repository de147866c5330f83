"""A partition's owner, with no Kafka."""

import asyncio
import json
from collections import defaultdict
from datetime import UTC, datetime
from types import SimpleNamespace

import tomlkit

from tests.support.routing import KafkaRecord
from wearwatch.plant import parse_plant
from wearwatch.stream.context import WorkerContext
from wearwatch.stream.kafka.faust_adapter import FetchedRecords
from wearwatch.stream.live_plant.history import Verdict
from wearwatch.stream.live_plant.plant_topic import PlantTopic, proposal_of
from wearwatch.stream.processing.task import PartitionTask
from wearwatch.web.worker_protocol import Stats


class FullProducer:
    """Waits before it takes each record, as a producer with a full queue does."""

    def __init__(self, interrupt_at=None):
        self.waits, self.queued, self.stored = 0, [], []
        self.interrupt_at = interrupt_at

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

    def latest(self, name):
        return {key: value for topic, key, value in self.stored if topic == f"wearwatch.{name}"}

    def pages(self):
        return [page for _, page in sorted(self.latest("state").items()) if page]

    def by_asset(self, name):
        """Each asset's messages in order, with repeats dropped by id."""
        found = defaultdict(dict)
        for topic, key, value in self.stored + self.queued:
            if topic == f"wearwatch.{name}":
                assert found[key.decode()].setdefault(json.loads(value)["id"], value) == value
        return {asset: list(messages.values()) for asset, messages in found.items()}


def plants_with(*files):
    """A plant topic in which each of these files has taken effect in turn."""
    texts = [tomlkit.dumps(file) for file in files]
    plants, entries = PlantTopic(parse_plant(texts[0]), None), []
    for number, text in enumerate(texts, start=1):
        entries += proposal_of(parse_plant(text), text, "apply"), Verdict(number, datetime.now(UTC))
    plants.history = plants.history.extended(entries, len(entries))
    return plants


async def new_owner(producer, plants):
    """It starts from the checkpoint that the producer has stored."""
    faust = SimpleNamespace(write_table=lambda *_: None)
    layout = SimpleNamespace(partitions=1, routed_id="log")
    clients = (None, faust, producer, None, plants)
    context = WorkerContext(plants.local.kafka, layout, *clients, Stats(), lambda: None)
    owner = PartitionTask(context, 0, producer.pages())
    await owner.open()
    return owner


async def fetch(owner, log, stop=None):
    stop = len(log) if stop is None else stop
    if records := [KafkaRecord(n, 0, log[n]) for n in range(owner.fetched_to, stop)]:
        await owner.receive(FetchedRecords(records, stop))
