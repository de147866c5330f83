"""What the two halves of a worker share."""

import asyncio
import logging
from collections.abc import Iterable
from dataclasses import dataclass

from confluent_kafka import KafkaException

from wearwatch.messages.rejected import Rejected
from wearwatch.plant.kafka import KafkaSettings
from wearwatch.stream.cluster import Cluster, Partition
from wearwatch.stream.driver import Chunk, Driver
from wearwatch.stream.rejections import key_of
from wearwatch.stream.sender import Sender
from wearwatch.stream.topics import Layout
from wearwatch.web.agent import Stats

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Context:
    kafka: KafkaSettings
    layout: Layout
    cluster: Cluster
    driver: Driver
    sender: Sender
    stats: Stats

    async def reject(self, messages: Iterable[Rejected]) -> None:
        for rejected in messages:
            await self.sender.send(self.kafka.topics.rejected, key_of(rejected), rejected.to_json())
            self.stats.rejected[rejected.cause] += 1

    async def report_expiry(self, partition: Partition, expected: int, chunk: Chunk) -> None:
        """A gap in the offsets is harmless, unless the log now begins within it."""
        if first_offset(chunk) <= expected:
            return
        try:
            beginning = (await asyncio.to_thread(self.cluster.beginnings, [partition]))[partition]
        except KafkaException:
            return
        if (lost := min(beginning, first_offset(chunk)) - expected) > 0:
            self.stats.expired[partition[0]] += lost
            log.error(
                "Kafka deleted %d offsets of %s[%d], from %d on, before they were read",
                *(lost, *partition, expected),
            )


def first_offset(chunk: Chunk) -> int:
    return chunk.records[0].offset if chunk.records else chunk.position
