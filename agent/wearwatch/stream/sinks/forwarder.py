"""Reads events from Kafka and gives each to a sink at least once, dropping duplicates.

The member of the consumer group that is assigned partition 0 of the events topic reads all the
partitions, and the other members stand by. An event's offset is committed only after the ledger has
been saved, so a crash loses no event.
"""

import logging
import threading
import time
from collections import OrderedDict, defaultdict
from contextlib import closing, suppress
from typing import Annotated

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)
from msgspec import DecodeError, Meta, Struct, json

from wearwatch.errors import InputError
from wearwatch.plant import Plant
from wearwatch.plant.kafka import KafkaSettings
from wearwatch.stream.errors import StreamError
from wearwatch.stream.kafka.admin import Cluster
from wearwatch.stream.kafka.client_config import reader_config
from wearwatch.stream.live_plant.plant_topic import PlantTopic, proposal_of
from wearwatch.stream.live_plant.plant_watch import PlantWatch
from wearwatch.stream.sinks.ledger import Delivery, Ledger, LedgerStore, Request
from wearwatch.stream.sinks.plant_status import PlantStatus
from wearwatch.stream.sinks.sink import Sink

log = logging.getLogger(__name__)

REMEMBERED_EVENTS = 50_000

_DENIED = (KafkaError.GROUP_AUTHORIZATION_FAILED, KafkaError.TOPIC_AUTHORIZATION_FAILED)
_COMPACT = {"cleanup.policy": "compact"}
_RECORDS_PER_POLL, _POLL_SECONDS, _SAVE_SECONDS = 1000, 0.2, 2.0
_PLANT_SECONDS = 3.0


class _Envelope(Struct):
    """The only fields of an event that the forwarder reads, so unknown event types pass too."""

    id: str
    type: Annotated[str, Meta(pattern=r"^wearwatch\.")]


class _Tables:
    """Reads the record of sent messages, and any other compacted topics that a sink needs."""

    def __init__(self, kafka: KafkaSettings, group: str, follows: tuple[str, ...] = ()) -> None:
        self._kafka, self.cluster = kafka, Cluster(kafka)
        self.cluster.ensure({kafka.forward_topic: _COMPACT}, partitions=1)
        self._partitions = [(kafka.forward_topic, 0)]
        for name in (getattr(kafka.topics, key) for key in follows):
            count = self.cluster.ensure({name: _COMPACT})[name].partitions
            self._partitions += [(name, number) for number in range(count)]
        self.store, self.status = LedgerStore(kafka, group), PlantStatus()
        self.reader = Consumer(_consumer_config(kafka, group))

    def load(self, stop: threading.Event) -> None:
        self.store.clear()
        self.status, unread = PlantStatus(), set(self._partitions)
        self.reader.unassign()
        self.reader.assign([TopicPartition(*partition, OFFSET_BEGINNING) for partition in unread])
        last_record_at = time.monotonic()
        while unread and not stop.is_set():
            for message in self.reader.consume(_RECORDS_PER_POLL, _POLL_SECONDS / 4):
                last_record_at = time.monotonic()
                if _is_end(message):
                    unread.discard((message.topic() or "", message.partition() or 0))
                self._on_record(message, loading=True)
            if time.monotonic() > last_record_at + 2 * self._kafka.stall_timeout_seconds:
                raise StreamError(f"Kafka has stopped sending the records of {min(unread)[0]}")
        self.status.set_aside = self.store.set_aside_by_group()

    def follow(self) -> None:
        if messages := self.reader.consume(10 * _RECORDS_PER_POLL, 0):
            for message in messages:
                self._on_record(message, loading=False)
            self.status.set_aside = self.store.set_aside_by_group()

    def _on_record(self, message: Message, loading: bool) -> None:
        if not _is_record(message):
            return
        try:
            key = (message.key() or b"").decode()
            if message.topic() == self._kafka.forward_topic:
                self.store.apply(message, loading)
            elif message.topic() == self._kafka.topics.schedules:
                self.status.update_advice(key, message.value(), loading)
            else:
                self.status.update_story(key, message.value())
        except (DecodeError, ValueError):
            log.warning("Skipped a record of %s that this version cannot read", message.topic())


class Forwarder:
    def __init__(self, plant: Plant, text: str, group: str, sink: Sink) -> None:
        """`text` is the plant file's text, and `group` is this forwarder's consumer group."""
        kafka, self._plant = plant.kafka, plant
        self._topic, self._sink, self._stop = kafka.topics.events, sink, threading.Event()
        self._tables = _Tables(kafka, group, sink.follows)
        self._tables.cluster.ensure({self._topic: {}})
        plants = PlantTopic(plant, self._tables.cluster, group)
        self._watch = PlantWatch("`forward`", plants, proposal_of(plant, text, "start"))
        own = {
            "enable.auto.commit": True,
            "enable.auto.offset.store": False,
            "auto.commit.interval.ms": 1000,
            "session.timeout.ms": int(1000 * max(kafka.session_timeout_seconds, 6)),
        }
        self._consumer = Consumer(_consumer_config(kafka, group) | own)
        self._seen: defaultdict[int, OrderedDict[str, None]] = defaultdict(OrderedDict)
        self._committed: dict[int, int] = {}
        self._uncommitted: dict[int, int] = {}
        self._behind: set[int] = set()
        self._is_paused = self.is_active = False
        self.last_turn_at = time.monotonic()

    def stop(self) -> None:
        self._stop.set()

    def problems(self) -> list[str]:
        """List the reasons why forwarding is unhealthy. Another thread may call this."""
        try:
            self._tables.cluster.ends([(self._topic, 0)])
        except KafkaException:
            return ["Kafka does not answer", *self._sink.problems()]
        return self._sink.problems()

    def run(self) -> None:
        self._consumer.subscribe([self._topic], on_assign=self._on_assign)
        threading.Thread(target=self._keep_following_plant_file, daemon=True).start()
        while not self._stop.is_set():
            self._turn()
            self.last_turn_at = time.monotonic()

    def close(self) -> None:
        """Commit, and leave the consumer group. Blocks for as long as Kafka does not answer."""
        self._consumer.close()
        self._tables.reader.close()

    def _keep_following_plant_file(self) -> None:
        """Follow changes of the plant file.

        It has its own thread, as it blocks if Kafka is down.
        """
        while not self._stop.is_set():
            known, self._plant = self._watch.problem, self._watch.latest()
            if self._watch.problem not in (None, known):
                log.warning("%s", self._watch.problem)
            self._stop.wait(_PLANT_SECONDS)

    def _turn(self) -> None:
        is_busy = self._sink.ledger.waiting and not self._sink.problems()
        messages = self._consumer.consume(_RECORDS_PER_POLL, 0.01 if is_busy else _POLL_SECONDS)
        self._sink.use_plant(self._plant)
        for message in messages:
            if _is_end(message):
                self._behind.discard(message.partition() or 0)
            elif _is_record(message) and self.is_active:
                self._on_record(message)
        # `is_active` stays true while Kafka is down, so that alerts and reminders are still sent.
        if not self.is_active or self._stop.is_set():
            return
        self._tables.follow()
        self._sink.send_due(caught_up=not self._behind)
        if self._tables.store.save(_SAVE_SECONDS) and self._uncommitted:
            with suppress(KafkaException):  # the partitions have just been taken away
                self._consumer.store_offsets(offsets=self._places(self._uncommitted))
                self._uncommitted = {}
        if self._is_paused != self._sink.is_full:
            self._is_paused = self._sink.is_full
            switch = self._consumer.pause if self._is_paused else self._consumer.resume
            switch(self._consumer.assignment())

    def _on_assign(self, consumer: Consumer, given: list[TopicPartition]) -> None:
        """After a rebalance, either stand by or load the ledger and start forwarding.

        Reading starts some way before the committed offsets. Those earlier events are not sent
        again, but their ids are needed to recognise duplicates.
        """
        while not (self._tables.store.save(_SAVE_SECONDS) or self._stop.is_set()):
            log.warning("Waiting for Kafka to store the ledger")
        self.is_active = any(place.partition == 0 for place in given)
        if not self.is_active:
            log.info("Standing by, as another member of the consumer group is forwarding")
            self._sink.ledger = Ledger()
            consumer.assign([])
            return
        self._tables.load(self._stop)
        self._sink.ledger, self._sink.status = self._tables.store.ledger, self._tables.status
        numbers = consumer.list_topics(self._topic, 60).topics[self._topic].partitions
        places = consumer.committed([TopicPartition(self._topic, number) for number in numbers], 60)
        skips_history = not self._sink.reads_history and all(place.offset < 0 for place in places)
        self._seen.clear()
        self._uncommitted, self._behind, self._is_paused = {}, set(numbers), False
        for place in places:
            _, end = consumer.get_watermark_offsets(place, 60)
            if skips_history:
                place.offset = self._uncommitted[place.partition] = end
            # If the committed offset is past the end, the topic was recreated, so start again.
            self._committed[place.partition] = place.offset if place.offset <= end else 0
            start = self._committed[place.partition] - REMEMBERED_EVENTS
            place.offset = start if start > 0 else OFFSET_BEGINNING
        consumer.assign(places)
        consumer.resume(places)
        log.info("Forwarding %s", self._topic)

    def _on_record(self, message: Message) -> None:
        partition, offset = message.partition() or 0, message.offset() or 0
        raw, is_new = message.value() or b"", offset >= self._committed[partition]
        self._behind.add(partition)
        if offset + 1 >= self._committed[partition]:
            # The committed offset has been reached. Treat all later events as new, even if the
            # topic is recreated and its offsets restart.
            self._committed[partition], self._uncommitted[partition] = 0, offset + 1
        try:
            event = json.decode(raw.decode(), type=_Envelope)
        except (DecodeError, UnicodeDecodeError):
            if is_new:
                log.warning("Skipped offset %d of partition %d: not an event", offset, partition)
            return
        seen = self._seen[partition]
        if is_new and event.id not in seen:
            self._sink.receive(event.id, raw)
        seen[event.id] = None
        if len(seen) > REMEMBERED_EVENTS:
            seen.popitem(last=False)

    def _places(self, offsets: dict[int, int]) -> list[TopicPartition]:
        return [TopicPartition(self._topic, number, offset) for number, offset in offsets.items()]


def handle_set_aside(kafka: KafkaSettings, group: str, request: Request | None) -> list[Delivery]:
    """Return the events that a webhook refused, and record the operator's `request` for them.

    The forwarder carries out the request at once if it is running, and otherwise when it starts.
    """
    tables = _Tables(kafka, group)
    with closing(tables.reader):
        tables.load(threading.Event())
    ledger = tables.store.ledger
    if request is not None:
        ledger.requests |= dict.fromkeys(ledger.set_aside, request)
        if not tables.store.save(kafka.stall_timeout_seconds):
            raise InputError("Kafka did not store the request")
    return sorted(ledger.set_aside.values(), key=lambda delivery: delivery.number)


def _consumer_config(kafka: KafkaSettings, group: str) -> dict[str, object]:
    own = {"group.id": group, "enable.partition.eof": True, "fetch.wait.max.ms": 200}
    return reader_config(kafka) | own


def _is_end(message: Message) -> bool:
    return (error := message.error()) is not None and error.code() == KafkaError._PARTITION_EOF


def _is_record(message: Message) -> bool:
    if (error := message.error()) is None:
        return True
    if error.code() in _DENIED:
        raise StreamError(f"Kafka denied access: {error.str()}")
    if not _is_end(message):
        log.warning("Kafka: %s", error.str())
    return False
