"""Keeps the pages' `Store` up to date from the topics. It joins no group and commits no offsets."""

import asyncio
import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition
from msgspec import Struct, json
from pydantic import TypeAdapter

from wearwatch.messages import Advice, part_key, split_key
from wearwatch.messages.visits import VISIT, Visit
from wearwatch.plant.kafka import KafkaSettings
from wearwatch.stream.errors import StreamError
from wearwatch.stream.kafka.admin import Cluster, Partition, is_same_topic
from wearwatch.stream.kafka.client_config import reader_config
from wearwatch.web.serve.store import REJECTED, Activity, Store

log = logging.getLogger(__name__)

ACTIVITY = TypeAdapter(Activity)

_ADVICE = TypeAdapter(Advice)
_RECORDS_PER_POLL, _POLL_SECONDS, _PROBE_SECONDS = 500, 0.1, 3.0
# At start-up, at most this many records are read from each of the events and rejected topics.
_READ_BACK = 200_000


class _EventData(Struct):
    reason: str
    component: str | None = None


class _Event(Struct):
    id: str
    type: str
    subject: str
    data: _EventData
    time: datetime | None = None


class _Rejected(Struct):
    id: str
    reason: str
    asset_id: str | None


class Follower:
    def __init__(self, kafka: KafkaSettings, cluster: Cluster, store: Store) -> None:
        self._kafka, self._cluster, self._store = kafka, cluster, store
        own = {"enable.partition.eof": True, "queued.max.messages.kbytes": 16_384, "log_level": 2}
        self._consumer = Consumer(reader_config(kafka) | own)
        self._handlers: dict[str, Callable[[Message], None]] = {
            kafka.topics.schedules: self._on_advice,
            kafka.topics.visits: self._on_visit,
            kafka.entries_topic: self._on_entry,
            kafka.topics.events: self._on_event,
            kafka.topics.rejected: self._on_rejection,
            kafka.topics.trends: self._on_story,
        }
        self._topic_ids: dict[str, str] = {}
        self._assigned: set[Partition] = set()
        self._behind: set[Partition] = set()
        self._unreadable: set[str] = set()
        self.caught_up = asyncio.Event()
        self.reachable = True
        self.answered_at = time.monotonic()
        """When Kafka last answered, by the monotonic clock."""
        self.newest_advice = 0.0
        """The Kafka timestamp of the newest advice, in epoch seconds."""
        self.changes = 0
        """Goes up whenever something changes that could alter the ranking of assets."""
        self.visits: dict[str, Visit] = {}
        """The visits that the visits topic held at start-up."""
        self.entries: set[str] = set()
        """The keys of the entries that users have made, so that none is written twice."""
        self.received_at: dict[str, datetime] = {}
        """By part key, the Kafka timestamp of advice that has no time of its own."""

    async def follow(self) -> None:
        while True:
            for message in await asyncio.to_thread(
                self._consumer.consume, _RECORDS_PER_POLL, _POLL_SECONDS
            ):
                self._on_record(message)
            if self._kafka.topics.schedules in self._topic_ids and not self._behind:
                self.caught_up.set()

    async def watch_topics(self) -> None:
        """Start reading topics and partitions as they appear, and detect when Kafka is down."""
        while True:
            try:
                topic_ids, starts = await asyncio.to_thread(self._new_partitions)
            except KafkaException as error:
                if self.reachable:
                    log.warning("Cannot describe the topics: %s", error.args[0].str())
                self.reachable = False
            else:
                self._topic_ids |= topic_ids
                self._assigned.update(starts)
                self._behind.update(starts)
                if starts:
                    self._consumer.incremental_assign(
                        [TopicPartition(*p, starts[p]) for p in starts]
                    )
                self.reachable, self.answered_at = True, time.monotonic()
            await asyncio.sleep(_PROBE_SECONDS if self.caught_up.is_set() else 0.5)

    def _new_partitions(self) -> tuple[dict[str, str], dict[Partition, int]]:
        try:
            found = self._cluster.describe(self._handlers)
        except KafkaException as error:
            if error.args[0].code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise StreamError(
                    f"this user must be able to read {', '.join(self._handlers)}"
                ) from None
            raise
        for name, topic in found.items():
            if not is_same_topic(self._topic_ids.get(name, topic.id), topic.id):
                raise StreamError(f"the topic {name} was deleted and made again; start again")
        every = {(name, n) for name, topic in found.items() for n in range(topic.partitions)}
        starts = self._cluster.beginnings(every - self._assigned)
        topics = self._kafka.topics
        tails = [
            partition for partition in starts if partition[0] in (topics.events, topics.rejected)
        ]
        for partition, end in self._cluster.ends(tails).items():
            share = _READ_BACK // found[partition[0]].partitions
            starts[partition] = max(starts[partition], end - share)
        return {name: topic.id for name, topic in found.items()}, starts

    def _on_record(self, message: Message) -> None:
        topic, error = message.topic() or "", message.error()
        if error is None:
            try:
                self._handlers[topic](message)
            except (ValueError, StreamError) as cause:
                if topic not in self._unreadable:
                    log.warning("Skipping the records of %s that cannot be read: %s", topic, cause)
                self._unreadable.add(topic)
        elif error.code() == KafkaError._PARTITION_EOF:
            self._behind.discard((topic, message.partition() or 0))
        elif error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED or error.fatal():
            raise StreamError(f"cannot read {topic}: {error.str()}")

    def _on_advice(self, message: Message) -> None:
        if value := message.value():
            advice = _ADVICE.validate_json(value)
            key = part_key(advice.asset_id, advice.component)
            self._store.advice[key] = advice
            if advice.time is None:
                self.received_at[key] = _timestamp(message)
        else:
            self._store.advice.pop(key := _key(message), None)
        self.newest_advice = max(self.newest_advice, message.timestamp()[1] / 1000)
        self._store.unplanned[split_key(key)[0]] += 1
        self.changes += 1

    def _on_story(self, message: Message) -> None:
        self._store.keep_story(_key(message), message.value())
        self.changes += 1

    def _on_visit(self, message: Message) -> None:
        if not self.caught_up.is_set():
            self.visits.pop(_key(message), None)
            if value := message.value():
                self.visits[_key(message)] = VISIT.validate_json(value)

    def _on_entry(self, message: Message) -> None:
        entry = ACTIVITY.validate_json(message.value() or b"")
        self.entries.add(entry.id)
        self._store.note(entry)

    def _on_event(self, message: Message) -> None:
        event = json.decode(message.value() or b"", type=_Event)
        at, data = (event.time or _timestamp(message)).astimezone(UTC), event.data
        self._store.note(
            Activity(event.id, event.type, at, event.subject, data.component, data.reason)
        )

    def _on_rejection(self, message: Message) -> None:
        rejected = json.decode(message.value() or b"", type=_Rejected)
        if (asset_id := rejected.asset_id) and self._store.plant.types_of(asset_id):
            at = _timestamp(message)
            self._store.note(Activity(rejected.id, REJECTED, at, asset_id, None, rejected.reason))


def _key(message: Message) -> str:
    return (message.key() or b"").decode()


def _timestamp(message: Message) -> datetime:
    return datetime.fromtimestamp(max(message.timestamp()[1], 0) / 1000, UTC)
