"""Works out how up to date the advice is, from the offsets that the workers have committed."""

import asyncio
import logging
import time
from collections import deque
from typing import NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from wearwatch.plant import Plant
from wearwatch.stream.kafka.admin import Cluster, Partition
from wearwatch.stream.kafka.client_config import reader_config
from wearwatch.stream.kafka.topics import input_topics
from wearwatch.web.worker_protocol import Freshness

log = logging.getLogger(__name__)

_PROBE_SECONDS, _REQUEST_SECONDS = 2.0, 3.0
_MOST_SAMPLES = 2000
_DENIED = (KafkaError.GROUP_AUTHORIZATION_FAILED, KafkaError.TOPIC_AUTHORIZATION_FAILED)


class _Sample(NamedTuple):
    """The end offsets of the input topics, and the monotonic time at which they were read."""

    time: float
    ends: dict[Partition, int]


class GroupWatch:
    """Samples the end offsets of the input topics every few seconds.

    Once the workers have committed past a sample, the advice is current as of that sample's time.
    """

    def __init__(self, plant: Plant, cluster: Cluster) -> None:
        self._kafka, self._cluster = plant.kafka, cluster
        self.follow(plant)
        # This consumer never subscribes, so it reads the workers' offsets but joins no group.
        own = {"group.id": plant.kafka.group, "log_level": 2}
        self._consumer = Consumer(reader_config(plant.kafka) | own)
        self._pending = deque[_Sample]()
        self._started_at = time.monotonic()
        self._current_at: float | None = None
        self._running: bool | None = None
        self.has_caught_up = False
        """Whether the workers have cleared the backlog that there was at start-up.

        It is set a few seconds after they have, so that the resulting advice has time to arrive.
        """
        self.problem: str | None = None

    def follow(self, plant: Plant) -> None:
        self._topics = input_topics(plant.kafka, plant.sources)

    def freshness(self) -> Freshness:
        waited = time.monotonic() - (self._current_at or self._started_at)
        behind = None if self._current_at is None else waited
        if self._running is False:
            return Freshness(behind, "no worker is running")
        if waited > self._kafka.stall_timeout_seconds and self.problem is None:
            return Freshness(behind, "input is waiting, as the workers are behind or have stalled")
        return Freshness(behind)

    async def watch(self) -> None:
        while True:
            self.has_caught_up = self._current_at is not None
            try:
                await asyncio.to_thread(self._probe)
                self.problem = None
            except KafkaException as error:
                log.debug("Cannot see the workers' progress: %s", error)
                if error.args[0].code() in _DENIED:
                    self.problem = (
                        "this page cannot tell whether workers are running, as its Kafka user "
                        f"may not describe the group {self._kafka.group} or its input topics"
                    )
            await asyncio.sleep(_PROBE_SECONDS)

    def _probe(self) -> None:
        cluster, now = self._cluster, time.monotonic()
        topics = cluster.describe(self._topics)
        every = [(name, n) for name, topic in topics.items() for n in range(topic.partitions)]
        # Ask for the committed offsets first, because that gives a clear error if we lack
        # permission. Without permission, `has_members` would just report an empty consumer group.
        committed = self._committed(every)
        self._running = cluster.has_members(self._kafka.group)
        if self._running is False or not every:
            return
        if len(self._pending) == _MOST_SAMPLES:
            self._pending = deque(list(self._pending)[::2])
        self._pending.append(_Sample(now, cluster.ends(every)))
        # Records that have expired will never be read, so they are not waited for.
        first = cluster.beginnings(every)
        taken = {partition: max(committed[partition], first[partition]) for partition in every}
        while self._pending:
            ends = self._pending[0].ends
            # A recreated topic may never reach its old end offsets, so cap them at the new ones.
            limit = self._pending[-1].ends
            if any(at < min(ends.get(p, 0), limit[p]) for p, at in taken.items()):
                break
            self._current_at = self._pending.popleft().time

    def _committed(self, partitions: list[Partition]) -> dict[Partition, int]:
        # An idle client must be polled, or its OAuth token is not renewed.
        self._consumer.poll(0)
        asked = [TopicPartition(*partition) for partition in partitions]
        found = self._consumer.committed(asked, _REQUEST_SECONDS) if asked else []
        if error := next((each.error for each in found if each.error), None):
            raise KafkaException(error)
        return {(each.topic, each.partition): each.offset for each in found}
