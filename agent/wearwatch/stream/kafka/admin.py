"""Topic metadata, creation and offsets. The methods of `Cluster` are blocking calls."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple, TypeVar

import confluent_kafka
from confluent_kafka import (
    ConsumerGroupState,
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import (  # type: ignore[attr-defined]
    AdminClient,
    ConfigResource,
    OffsetSpec,
    ResourceType,
)
from confluent_kafka.cimpl import NewTopic

from wearwatch.errors import InputError
from wearwatch.plant.kafka import KafkaSettings
from wearwatch.stream.kafka.client_config import librdkafka_config, protocol, ssl_context

log = logging.getLogger(__name__)

Answer = TypeVar("Answer")
Partition = tuple[str, int]
"""A topic and a partition number."""

_CONNECT_SECONDS = 10.0
_ADMIN_SECONDS = 60.0
_REQUEST_SECONDS = 3.0
_REFUSED_CONFIG = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG)
_FATAL_ERRORS = (KafkaError._AUTHENTICATION, KafkaError._SSL)

# confluent-kafka (to 2.16 at least) leaks a `Uuid` each time it describes a topic, which workers do
# every second. It looks the class up by name on each call, so replacing the class with a cached
# constructor limits the leak to one object for each topic.
vars(confluent_kafka)["Uuid"] = cache(confluent_kafka.Uuid)


class Topic(NamedTuple):
    id: str
    """The topic's UUID, which changes when the topic is recreated. Empty before Kafka 2.8."""
    partitions: int


def is_same_topic(one: str, other: str) -> bool:
    """Compare two topic ids. An empty id matches any, as a broker upgrade adds ids to topics."""
    return one == other or not (one and other)


class Cluster:
    """An admin connection to Kafka. The constructor raises `InputError` if it cannot connect."""

    def __init__(self, kafka: KafkaSettings) -> None:
        if kafka.tls:
            ssl_context(kafka.tls)
        self._kafka = kafka
        self._last_error: KafkaError | None = None
        quiet: dict[str, Any] = {"error_cb": self._note_error, "log_level": 2}
        self._config = librdkafka_config(kafka) | quiet
        try:
            self._admin = AdminClient(self._config)
        except KafkaException as error:
            raise InputError(f"cannot use the [kafka] settings: {error.args[0].str()}") from None
        metadata = self._connect()
        self.id: str = metadata.cluster_id or ""
        self._brokers = len(metadata.brokers)
        # The demo's embedded broker has no controller. It creates a topic as soon as one is named.
        self._has_controller = metadata.controller_id in metadata.brokers

    def ensure(
        self, configs: Mapping[str, Mapping[str, str]], partitions: int | None = None
    ) -> dict[str, Topic]:
        """Create each topic in `configs` that does not exist yet, with its configuration."""
        try:
            found = self.describe(configs, _ADMIN_SECONDS)
            for name in configs.keys() - found.keys():
                self._create(name, configs[name], partitions or self._kafka.partitions)
            deadline = time.monotonic() + _ADMIN_SECONDS
            while missing := configs.keys() - found.keys():
                if time.monotonic() > deadline:
                    raise InputError(f"the topic {min(missing)!r} did not become available")
                time.sleep(0.05)
                found = self.describe(configs, _ADMIN_SECONDS)
        except KafkaException as error:
            raise InputError(
                f"Kafka would not describe its topics: {error.args[0].str()}"
            ) from None
        return found

    def describe(self, names: Iterable[str], seconds: float = _REQUEST_SECONDS) -> dict[str, Topic]:
        """The id and partition count of each named topic that exists."""
        if not self._has_controller:
            listed = [self._admin.list_topics(name, seconds).topics[name] for name in names]
            return {str(t.topic): Topic("", len(t.partitions)) for t in listed if t.partitions}
        found = {}
        with self._client() as admin:
            asked = admin.describe_topics(TopicCollection(list(names)), request_timeout=seconds)
            for name, answer in asked.items():
                try:
                    topic = answer.result()
                except KafkaException as error:
                    if (code := error.args[0].code()) == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                        denied = KafkaError(code, f"no ACL lets this user describe {name}")
                        raise KafkaException(denied) from None
                    if code != KafkaError.UNKNOWN_TOPIC_OR_PART:
                        raise
                else:
                    found[name] = Topic(_id_of(topic), len(topic.partitions))
        return found

    def topic_names(self) -> list[str]:
        """The topics that this user may see, without Kafka's own."""
        return sorted(name for name in self._connect().topics if not name.startswith("__"))

    def ends(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        """The offset after each partition's last committed record."""
        return self._offsets(partitions, OffsetSpec.latest)

    def beginnings(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        return self._offsets(partitions, OffsetSpec.earliest)

    def delete_before(self, limits: Mapping[Partition, int], moment: float) -> None:
        """Delete the records below each partition's offset in `limits`, if older than `moment`."""
        if not (limits and self._has_controller):
            return
        with self._client() as admin:
            asked = admin.list_offsets(
                {
                    TopicPartition(*tp): OffsetSpec.for_timestamp(int(1000 * moment))
                    for tp in limits
                },
                request_timeout=_REQUEST_SECONDS,
            )
            places = []
            for place, answer in asked.items():
                limit, first_newer = limits[place.topic, place.partition], answer.result().offset
                offset = limit if first_newer < 0 else min(limit, first_newer)
                places.append(TopicPartition(place.topic, place.partition, offset))
            for answer in admin.delete_records(places, request_timeout=_ADMIN_SECONDS).values():
                answer.result()

    def has_members(self, group: str) -> bool | None:
        """Whether any consumer is in the group, or None if a broker did not answer.

        Groups are listed and not described, because librdkafka aborts the process when an admin
        request to a group's coordinator loses its connection (its issue 4605).
        """
        if not self._has_controller:
            return None
        with self._client() as admin:
            listed = admin.list_consumer_groups(request_timeout=_REQUEST_SECONDS).result()
        states = [each.state for each in listed.valid if each.group_id == group]
        if not states:
            return None if listed.errors else False
        return states[0] not in (ConsumerGroupState.EMPTY, ConsumerGroupState.DEAD)

    def cleanup_policy(self, topic: str) -> str | None:
        """The topic's `cleanup.policy`, or None if its configuration cannot be read."""
        if not self._has_controller:
            return None
        resource = ConfigResource(ResourceType.TOPIC, topic)
        try:
            asked = self._admin.describe_configs([resource], request_timeout=_CONNECT_SECONDS)
            return str(asked[resource].result()["cleanup.policy"].value)
        except (KafkaException, KeyError):
            log.warning("Cannot check that %s is compacted; that needs DescribeConfigs", topic)
            return None

    def _offsets(self, partitions: Collection[Partition], which: Any) -> dict[Partition, int]:
        if not partitions:
            return {}
        with self._client() as admin:
            asked = admin.list_offsets(
                {TopicPartition(*partition): which() for partition in partitions},
                isolation_level=IsolationLevel.READ_COMMITTED,
                request_timeout=_REQUEST_SECONDS,
            )
            found = {(tp.topic, tp.partition): end.result().offset for tp, end in asked.items()}
            if min(found.values()) < 0:
                raise KafkaException(KafkaError(KafkaError.OFFSET_NOT_AVAILABLE))
        return found

    @contextmanager
    def _client(self) -> Iterator[AdminClient]:
        """Yield the admin client. Replace it on failure, or it would keep trying a dead broker."""
        admin = self._admin
        admin.poll(0)  # an unpolled client's error reports pile up
        try:
            yield admin
        except KafkaException:
            if self._admin is admin:
                self._admin = AdminClient(self._config)
            raise

    def _create(self, name: str, config: Mapping[str, str], partitions: int) -> None:
        if not self._has_controller:
            return
        copies = self._kafka.replication or min(3, self._brokers)
        safe = {"min.insync.replicas": "2"} if copies >= 3 else {}
        essential = {key: value for key, value in config.items() if key == "cleanup.policy"}
        for attempt in (safe | dict(config), essential):
            topic = NewTopic(name, partitions, copies, config=attempt)
            try:
                self._admin.create_topics([topic], request_timeout=_ADMIN_SECONDS)[name].result()
            except KafkaException as error:
                code, detail = error.args[0].code(), error.args[0].str()
                if code == KafkaError.TOPIC_ALREADY_EXISTS:
                    return
                if code not in _REFUSED_CONFIG or attempt == essential:
                    raise InputError(
                        f"the topic {name!r} is missing, and Kafka would not create it: {detail}"
                    ) from None
                log.warning("Creating %s with the cluster's defaults, as: %s", name, detail)
            else:
                log.info("Created the topic %s, with %d partitions", name, partitions)
                return

    def _connect(self) -> Any:
        deadline = time.monotonic() + _CONNECT_SECONDS
        while True:
            try:
                return self._admin.list_topics(timeout=_REQUEST_SECONDS)
            except KafkaException:
                self._admin.poll(0)
            error = self._last_error
            if (error and error.code() in _FATAL_ERRORS) or time.monotonic() > deadline:
                raise InputError(self._explain(error))

    def _explain(self, error: KafkaError | None) -> str:
        where = f"Kafka at {','.join(self._kafka.addresses)} ({protocol(self._kafka)})"
        detail = error.str().partition(": ")[2].rpartition(" (after ")[0] if error else ""
        if error and error.code() == KafkaError._AUTHENTICATION:
            return f"{where} refused the login: {detail or error.str()}"
        return (
            f"cannot reach {where}: {detail or 'no answer'}. Check that it runs, and check "
            "--broker or the plant file's [kafka] table; `wearwatch demo` needs no Kafka"
        )

    def _note_error(self, error: KafkaError) -> None:
        is_fatal = self._last_error is not None and self._last_error.code() in _FATAL_ERRORS
        if not is_fatal and error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._last_error = error


async def retry_request(request: Callable[[], Answer]) -> Answer:
    """Make a blocking request in a thread, and retry until it succeeds."""
    while True:
        try:
            return await asyncio.to_thread(request)
        except KafkaException as error:
            log.debug("Retrying a request to Kafka: %s", error)
            await asyncio.sleep(0.2)


def _id_of(description: Any) -> str:
    """A described topic's id, in hexadecimal."""
    uuid = description.topic_id
    halves = (uuid.get_most_significant_bits(), uuid.get_least_significant_bits())
    return "".join(f"{half % 2**64:016x}" for half in halves) if any(halves) else ""
