"""Publishes the simulated plant's inputs to Kafka, and gives the agent's events to its crew."""

import asyncio
import time
from collections.abc import Callable

from confluent_kafka import Consumer, TopicPartition
from pydantic import TypeAdapter, ValidationError

from wearwatch.demo.plant import SimulatedPlant
from wearwatch.messages import Event
from wearwatch.plant.kafka import KafkaSettings
from wearwatch.stream.kafka.admin import Cluster
from wearwatch.stream.kafka.client_config import librdkafka_config
from wearwatch.stream.kafka.input_producer import InputPublisher

_EVENT = TypeAdapter(Event)
_LAST_EVENTS_SECONDS = 1.0


class KafkaFeed:
    def __init__(self, kafka: KafkaSettings, plant: SimulatedPlant) -> None:
        self._plant = plant
        self._publisher = InputPublisher(kafka)
        cluster, topic = Cluster(kafka), kafka.topics.events
        partitions = [(topic, n) for n in range(cluster.ensure({topic: {}})[topic].partitions)]
        own = {"group.id": "wearwatch-demo", "enable.auto.commit": False, "fetch.wait.max.ms": 20}
        self._events = Consumer(librdkafka_config(kafka) | own)
        self._events.assign(
            [TopicPartition(*tp, end) for tp, end in cluster.ends(partitions).items()]
        )

    async def run(self, seconds: float, speed: float, show: Callable[[Event], None]) -> None:
        """Run the simulated plant for `seconds`, at `speed` simulated hours per second."""
        await asyncio.to_thread(self._publisher.publish, self._plant.install())
        while self._plant.hours < seconds * speed:
            due = time.monotonic() + 1 / speed
            if inputs := self._plant.pass_an_hour():
                await asyncio.to_thread(self._publisher.publish, inputs)
            await self._poll_events(due, show)
        await self._poll_events(time.monotonic() + _LAST_EVENTS_SECONDS, show)

    async def _poll_events(self, until: float, show: Callable[[Event], None]) -> None:
        await asyncio.sleep(max(0.0, until - time.monotonic()))
        for message in self._events.consume(1000, 0):
            try:
                event = _EVENT.validate_json(b"" if message.error() else message.value() or b"")
            except ValidationError:
                continue
            self._plant.follow(event.data)
            show(event)
