"""Reading topics once, without joining a group, committing or creating anything."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from difflib import get_close_matches
from operator import itemgetter
from typing import NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from wearwatch.errors import InputError
from wearwatch.ingest import Decoder
from wearwatch.ingest.payloads.binary import unframe
from wearwatch.messages import Input
from wearwatch.plant import Plant
from wearwatch.plant.kafka import KafkaSettings
from wearwatch.progress import Progress, unshown
from wearwatch.stream.kafka.admin import Cluster, Partition
from wearwatch.stream.kafka.client_config import reader_config
from wearwatch.stream.kafka.schema_registry import SchemaCache
from wearwatch.stream.kafka.topics import input_topics

_RECORDS_PER_POLL = 5000
_POLL_SECONDS = 0.05


class RawRecord(NamedTuple):
    topic: str
    partition: int
    offset: int
    time: float | None
    """Kafka's timestamp, in seconds since the epoch."""
    value: bytes | None


class TopicHistory(NamedTuple):
    inputs: list[Input]
    """The inputs in order of Kafka timestamp, and within a partition in order of offset."""
    records: int
    problems: Counter[str]
    """The reasons why records, or parts of them, could not be used."""


def topic_names(kafka: KafkaSettings) -> list[str]:
    return Cluster(kafka).topic_names()


def read_history(
    plant: Plant, on_progress: Progress = unshown, *, every_signal: bool = False
) -> TopicHistory:
    """The plant's input topics, from their start to their present end.

    `every_signal` also keeps the signals that the plant file does not read.
    """
    kafka, schemas = plant.kafka, SchemaCache(plant.kafka.schema_registry)
    decoder = Decoder(plant, schemas.schemas, every_signal=every_signal)
    spans = _spans(Cluster(kafka), input_topics(kafka, plant.sources))
    total = sum(map(len, spans.values()))
    stamped: list[tuple[float, Input]] = []
    latest: dict[Partition, float] = {}
    count, problems = 0, Counter[str]()
    for count, record in enumerate(_read(kafka, spans, schemas), start=1):
        decoded = decoder.decode(record.topic, record.value, record.time)
        partition = record.topic, record.partition
        stamp = latest[partition] = max(latest.get(partition, 0.0), record.time or 0.0)
        stamped += [(stamp, item) for item in decoded.inputs]
        problems.update(decoded.problems)
        if count % _RECORDS_PER_POLL == 0:
            on_progress(count / total)
    stamped.sort(key=itemgetter(0))
    return TopicHistory([item for _, item in stamped], count, problems)


def sample_messages(
    kafka: KafkaSettings, topic: str, count: int = 2000, wait_seconds: float = 10.0
) -> list[RawRecord]:
    """Up to `count` recent records, oldest first, with Avro turned into JSON.

    If the topic is empty, it waits up to `wait_seconds` for a record.
    """
    cluster, deadline = Cluster(kafka), time.monotonic() + wait_seconds
    while not (spans := _spans(cluster, (topic,))) and time.monotonic() < deadline:
        time.sleep(0.5)
    # Divide `count` among the partitions, so that a busy one does not hide the others' assets.
    newest = {}
    for done, partition in enumerate(sorted(spans, key=lambda tp: len(spans[tp]))):
        newest[partition] = spans[partition][-max(count // (len(spans) - done), 1) :]
        count -= len(newest[partition])
    schemas, records = SchemaCache(kafka.schema_registry), []
    for record in _read(kafka, newest, schemas):
        if (value := record.value) is not None:
            with suppress(ValueError):  # the caller's decoder will report the bad record
                value = unframe(value, schemas.schemas)
            records.append(record._replace(value=value))
    return sorted(records, key=lambda record: record.time or 0.0)


def _spans(cluster: Cluster, topics: tuple[str, ...]) -> dict[Partition, range]:
    """The offsets of each partition that has records. At least one of the topics must exist."""
    names = cluster.topic_names()
    if not (present := [topic for topic in topics if topic in names]):
        nearest = ", ".join(get_close_matches(topics[0], names, n=5, cutoff=0)) or "none"
        raise InputError(
            f"the topic {topics[0]!r} does not exist, or this user may not read it; "
            f"the nearest names are: {nearest}"
        )
    try:
        found = cluster.describe(present, seconds=30)
        partitions = [(name, n) for name, topic in found.items() for n in range(topic.partitions)]
        beginnings, ends = cluster.beginnings(partitions), cluster.ends(partitions)
    except KafkaException as error:
        raise InputError(f"cannot read {', '.join(present)}: {error.args[0].str()}") from None
    return {tp: range(beginnings[tp], ends[tp]) for tp in partitions if beginnings[tp] < ends[tp]}


def read_partition(
    kafka: KafkaSettings, partition: Partition, span: range, group: str | None = None
) -> Iterator[tuple[bytes, bytes]]:
    """The keys and values at the offsets in `span`. `group` sets `group.id`, for Kafka's ACLs."""
    for messages in _fetch(kafka, {partition: span} if span else {}, group):
        yield from ((message.key() or b"", message.value() or b"") for message in messages)


def read_checkpoint(
    kafka: KafkaSettings, cluster: Cluster, number: int, group: str | None = None
) -> list[bytes]:
    """The latest checkpoint pages in one partition of the state topic, in key order."""
    partition = (kafka.state_topic, number)
    span = range(cluster.beginnings([partition])[partition], cluster.ends([partition])[partition])
    latest = dict(read_partition(kafka, partition, span, group))
    return [latest[key] for key in sorted(latest) if latest[key]]


def _read(
    kafka: KafkaSettings, spans: Mapping[Partition, range], schemas: SchemaCache
) -> Iterator[RawRecord]:
    try:
        for messages in _fetch(kafka, spans):
            schemas.request(message.value() for message in messages)
            schemas.load_pending()
            for message in messages:
                stamp = message.timestamp()[1]
                sent = stamp / 1000 if stamp >= 0 else None
                partition = message.topic() or "", message.partition() or 0
                yield RawRecord(*partition, message.offset() or 0, sent, message.value())
    except KafkaException as error:
        raise InputError(f"cannot read {min(spans)[0]}: {error.args[0].str()}") from None


def _fetch(
    kafka: KafkaSettings, spans: Mapping[Partition, range], group: str | None = None
) -> Iterator[list[Message]]:
    named = {"group.id": group} if group else {}
    consumer = Consumer(reader_config(kafka) | {"enable.partition.eof": True} | named)
    unread, heard_at = set(spans), time.monotonic()
    try:
        consumer.assign([TopicPartition(*tp, span.start) for tp, span in spans.items()])
        while unread:
            messages, wanted = consumer.consume(_RECORDS_PER_POLL, _POLL_SECONDS), []
            if not messages and time.monotonic() > heard_at + kafka.stall_timeout_seconds:
                silence = KafkaError(KafkaError._TIMED_OUT, "Kafka has stopped sending its records")
                raise KafkaException(silence)
            for message in messages:
                partition = message.topic() or "", message.partition() or 0
                error = message.error()
                if error and error.code() != KafkaError._PARTITION_EOF:
                    raise KafkaException(error)
                if error or (message.offset() or 0) >= spans[partition].stop:
                    unread.discard(partition)
                elif partition in unread:
                    wanted.append(message)
            yield wanted
            if messages:
                heard_at = time.monotonic()
    finally:
        consumer.close()
