"""Writing the readings and records that users enter to the input topics, without duplicates."""

import asyncio
from contextlib import suppress

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from wearwatch.messages import Input
from wearwatch.plant.kafka import KafkaSettings
from wearwatch.stream.kafka.client_config import producer_config
from wearwatch.stream.kafka.input_producer import encode_input
from wearwatch.stream.serve.follower import ACTIVITY
from wearwatch.web.serve.store import Activity, NotConfirmed

_TIMEOUT_MS = 8000
_POLL_SECONDS = 0.01


class EntryProducer:
    """Writes each entry to its input topic, and then records its key in the entries topic.

    `written` holds the keys that have been recorded, including those from before a restart. If the
    process dies between the two writes, a retry writes the entry again.
    """

    def __init__(self, kafka: KafkaSettings, written: set[str]) -> None:
        self._kafka, self._written = kafka, written
        own = {"message.timeout.ms": _TIMEOUT_MS, "linger.ms": 0, "log_level": 2}
        self._producer = Producer(producer_config(kafka) | own)
        self._pending: dict[str, asyncio.Task[None]] = {}

    def poll(self) -> None:
        self._producer.poll(0)

    async def write(self, key: str, item: Input, activity: Activity) -> bool:
        first = key not in self._written and key not in self._pending
        if first:
            self._pending[key] = asyncio.create_task(self._write(key, item, activity))
        if key in self._pending:
            await asyncio.shield(self._pending[key])
        return first

    async def _write(self, key: str, item: Input, activity: Activity) -> None:
        try:
            await self._send(*encode_input(self._kafka.topics, item))
            self._written.add(key)
            with suppress(NotConfirmed):
                await self._send(
                    self._kafka.entries_topic, key.encode(), ACTIVITY.dump_json(activity)
                )
        finally:
            del self._pending[key]

    async def _send(self, topic: str, key: bytes, value: bytes) -> None:
        reports: list[KafkaError | None] = []

        def report(error: KafkaError | None, _: Message) -> None:
            reports.append(error)

        try:
            self._producer.produce(topic, value, key, on_delivery=report)
            while not reports:
                await asyncio.sleep(_POLL_SECONDS)
                self.poll()
        except KafkaException as failure:
            reports.append(failure.args[0])
        if (error := reports[0]) is not None:
            timed_out = error.code() == KafkaError._MSG_TIMED_OUT
            raise NotConfirmed(
                "Kafka does not answer" if timed_out else f"Kafka refused it ({error.str()})"
            )
