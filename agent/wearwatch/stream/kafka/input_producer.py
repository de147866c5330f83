"""Writing inputs to Kafka so that the agent processes each asset's inputs in the order given."""

import logging
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime

from confluent_kafka import KafkaError, Message, Producer
from pydantic import TypeAdapter

from wearwatch.errors import InputError
from wearwatch.messages import Input, MaintenanceRecord, Reading
from wearwatch.plant.kafka import KafkaSettings, Topics
from wearwatch.stream.kafka.admin import Cluster
from wearwatch.stream.kafka.client_config import producer_config

_READING, _RECORD = TypeAdapter(Reading), TypeAdapter(MaintenanceRecord)
_DELIVERY_TIMEOUT_MS = 60_000


def encode_input(topics: Topics, item: Input) -> tuple[str, bytes, bytes]:
    """An input's topic, key and value. An asset's components share a key, and so a partition."""
    key = item.asset_id.encode()
    if isinstance(item, Reading):
        return topics.readings, key, _READING.dump_json(item, exclude_defaults=True)
    return topics.maintenance, key, _RECORD.dump_json(item, exclude_defaults=True)


def shifted_to_now(inputs: Iterable[Input]) -> Iterator[Input]:
    """Shift each asset's times so that its last input is dated now. Iterates `inputs` twice."""
    latest: dict[str, datetime] = {}
    for item in inputs:
        if item.time is not None:
            latest[item.asset_id] = max(item.time, latest.get(item.asset_id, item.time))
    now = datetime.now(UTC).replace(microsecond=0)
    for item in inputs:
        if item.time is None:
            yield item
        else:
            yield replace(item, time=now - (latest[item.asset_id] - item.time))


class InputPublisher:
    def __init__(self, kafka: KafkaSettings) -> None:
        logging.getLogger("librdkafka").addHandler(logging.NullHandler())
        self._topics = topics = kafka.topics
        Cluster(kafka).ensure({topics.readings: {}, topics.maintenance: {}})
        reports = {"on_delivery": self._report, "message.timeout.ms": _DELIVERY_TIMEOUT_MS}
        self._producer = Producer(producer_config(kafka) | reports)
        self._failure: str | None = None
        self.stored = 0

    def publish(self, inputs: Iterable[Input]) -> None:
        """Send the inputs, and wait until the brokers have acknowledged them all."""
        in_flight: dict[str, str] = {}
        for item in inputs:
            topic, key, value = encode_input(self._topics, item)
            if in_flight.setdefault(item.asset_id, topic) != topic:
                self._flush()
                in_flight = {item.asset_id: topic}
            try:
                self._producer.produce(topic, value, key)
            except BufferError:
                self._flush()
                self._producer.produce(topic, value, key)
        self._flush()

    def _flush(self) -> None:
        while self._producer.flush(0.2):
            pass
        if self._failure:
            raise InputError(f"Kafka stored {self.stored:,} records, but {self._failure}")
        time.sleep(0.001)  # so that the next record gets a later Kafka timestamp

    def _report(self, error: KafkaError | None, message: Message) -> None:
        if error is None:
            self.stored += 1
        elif self._failure is None:
            self._failure = f"not one for {message.topic()}: {error.str()}"
