"""The clients and counters that a worker's `Repartitioner` and `PartitionTask`s share."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from confluent_kafka import KafkaException

from wearwatch.messages.rejected import Rejected
from wearwatch.plant.kafka import KafkaSettings
from wearwatch.stream.kafka.admin import Cluster, Partition
from wearwatch.stream.kafka.faust_adapter import FaustAdapter, FetchedRecords
from wearwatch.stream.kafka.producer import AsyncProducer
from wearwatch.stream.kafka.schema_registry import SchemaCache
from wearwatch.stream.kafka.topics import TopicLayout
from wearwatch.stream.live_plant.plant_topic import PlantTopic
from wearwatch.web.worker_protocol import Stats

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class WorkerContext:
    kafka: KafkaSettings
    layout: TopicLayout
    cluster: Cluster
    faust: FaustAdapter
    producer: AsyncProducer
    schemas: SchemaCache
    plants: PlantTopic
    stats: Stats
    note_progress: Callable[[], None]
    """Called during long work, so that a busy worker is not taken for a stalled one."""

    async def reject(self, messages: Iterable[Rejected]) -> None:
        for rejected in messages:
            key = (rejected.asset_id or rejected.id).encode()
            await self.producer.send(self.kafka.topics.rejected, key, rejected.to_json())
            self.stats.rejected[rejected.cause] += 1

    async def report_expiry(
        self, partition: Partition, expected: int, chunk: FetchedRecords
    ) -> None:
        """Report records that Kafka deleted before they were read. Other offset gaps are normal."""
        if chunk.first_offset <= expected:
            return
        try:
            beginning = (await asyncio.to_thread(self.cluster.beginnings, [partition]))[partition]
        except KafkaException:
            return
        if (lost := min(beginning, chunk.first_offset) - expected) > 0:
            self.stats.expired[partition[0]] += lost
            log.error(
                "Kafka deleted %d offsets of %s[%d], from %d on, before they were read",
                *(lost, *partition, expected),
            )
