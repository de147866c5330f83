"""Simulated 1 Hz sensors, one JSON reading a record, and the markers that time a run.

A marker is the first reading of an asset of its own, bad enough for every contender to raise an
event. One leads and one ends each partition, and their events' timestamps give the duration.
"""

import random
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from itertools import chain, islice
from typing import Any, NamedTuple

from confluent_kafka import Consumer, Producer, TopicPartition

from tests.support.kafka import Site
from tests.support.plants import GEARBOX, LINER

PARTITIONS = 4
MARKER = "marker-"
_FIRST_AGE = 120.0


class Workload(NamedTuple):
    table: dict[str, Any]
    level: Callable[[float], float]
    """The signal's mean, by hours since the first reading."""
    noise: float
    alarming: float

    @property
    def plant(self) -> dict[str, Any]:
        return {"types": {"part": {"assets": ["*"], "time_unit": "hours"} | self.table}}


KALMAN = Workload(GEARBOX, lambda hours: 1.7, 0.1, 9.0)
WEAR = Workload(LINER, lambda hours: 8 + 0.07 * hours, 0.01, 19.0)


class Sensors:
    def __init__(self, site: Site, workload: Workload, assets: int) -> None:
        self.assets = assets
        self._workload = workload
        self._topic = site.topic("readings")
        self._producer: Producer = site.producer(**{"linger.ms": 5})
        self._readings = self._without_end()

    def prepare(self, count: int) -> None:
        """Write so many readings now, so that sending them takes little from the contender."""
        self._readings = chain(list(islice(self._readings, count)), self._readings)

    def send(self, count: int) -> None:
        for _ in range(count):
            self._produce(*next(self._readings))
        self._producer.poll(0)

    def mark(self, name: str, partition: int = -1) -> None:
        asset = MARKER + name
        self._produce(asset, self._json(asset, "null", 0, self._workload.alarming), partition)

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

    def _without_end(self) -> Iterator[tuple[str, str]]:
        rng, workload = random.Random(0), self._workload
        # Dated tomorrow, so that the clock finds no sensor silent while a backlog waits.
        start, second = time.time() + 86_400, 0
        while True:
            stamp = datetime.fromtimestamp(start + second, UTC).strftime('"%Y-%m-%dT%H:%M:%SZ"')
            level = workload.level(second / 3600)
            for number in range(self.assets):
                asset = f"asset-{number:06d}"
                yield asset, self._json(asset, stamp, second, rng.gauss(level, workload.noise))
            second += 1

    def _json(self, asset: str, stamp: str, second: int, value: float) -> str:
        age, (signal,) = _FIRST_AGE + second / 3600, self._workload.table["signals"]
        values = f'{{"{signal}":{value:.5f}}}'
        return f'{{"asset_id":"{asset}","time":{stamp},"age":{age:.6f},"values":{values}}}'


class Markers:
    """Watches the events topic, from its present end."""

    def __init__(self, site: Site) -> None:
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
            if asset.startswith(MARKER):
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
