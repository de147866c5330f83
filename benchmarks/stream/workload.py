"""Sending a plant's readings, one a record, and the markers that time a run.

A marker is the first reading of an asset of its own, bad enough for every contender to raise an
event. One leads and one ends each partition, and their events' timestamps give the duration.
"""

import time
from itertools import chain, islice

from confluent_kafka import Consumer, Producer, TopicPartition

from benchmarks.stream.plants import Workload
from tests.support.kafka import Site

PARTITIONS = 4
MARKER = "marker-"


class Sensors:
    def __init__(self, site: Site, workload: Workload, assets: int) -> None:
        self.assets = assets
        self._workload = workload
        self._topic = site.topic("readings")
        # The wait counts as latency. With a shorter one, the broker takes much of the worker's CPU.
        self._producer: Producer = site.producer(**{"linger.ms": 25})
        self._readings = workload.records(assets)

    def prepare(self, count: int) -> list[tuple[str, str]]:
        """Write so many records now, so that sending them takes little from the contender."""
        records = list(islice(self._readings, count))
        self._readings = chain(records, self._readings)
        return records

    def warm_up(self) -> int:
        """Send each asset's first readings, and return the number of records."""
        count = self.assets * self._workload.warm_up * self._workload.messages
        self.send(count)
        self.flush()
        return count

    def send(self, count: int) -> None:
        for _ in range(count):
            self._produce(*next(self._readings))
        self._producer.poll(0)

    def mark(self, name: str, partition: int = -1) -> None:
        asset = MARKER + name
        self._produce(asset, self._workload.alarming(asset), partition)

    def backlog(self, count: int) -> None:
        """So many readings between two sets of markers."""
        for partition in range(PARTITIONS):
            self.mark(f"first-{partition}", partition)
        for start in range(0, count, 10_000):
            self.send(min(10_000, count - start))
        for partition in range(PARTITIONS):
            self.mark(f"last-{partition}", partition)
        self.flush()

    def flush(self) -> None:
        self._producer.flush()

    def _produce(self, asset: str, value: str, partition: int = -1) -> None:
        try:
            self._producer.produce(self._topic, value, asset, partition=partition)
        except BufferError:
            self.flush()
            self._producer.produce(self._topic, value, asset, partition=partition)


class Markers:
    """Watches the events topic, from its present end."""

    def __init__(self, site: Site, containing: bytes = b"") -> None:
        self._containing = containing
        self._consumer = Consumer(site.client | {"group.id": "markers", "fetch.wait.max.ms": 50})
        places = [TopicPartition(site.topic("events"), n) for n in range(site.partitions("events"))]
        for place in places:
            place.offset = self._consumer.get_watermark_offsets(place)[1]
        self._consumer.assign(places)
        self.raised: dict[str, float] = {}
        self.received: dict[str, float] = {}

    def poll(self, seconds: float) -> None:
        for message in self._consumer.consume(10_000, seconds):
            asset = (message.key() or b"").decode()
            if asset.startswith(MARKER) and self._containing in message.value():
                name = asset.removeprefix(MARKER)
                self.raised.setdefault(name, message.timestamp()[1] / 1000)
                self.received.setdefault(name, time.time())

    @property
    def finished(self) -> bool:
        return all(f"last-{partition}" in self.raised for partition in range(PARTITIONS))

    def close(self) -> float:
        """The seconds from the first marker's event to the last."""
        self._consumer.close()
        return max(self.raised.values()) - min(self.raised.values())
