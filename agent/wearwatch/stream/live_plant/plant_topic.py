"""Reading and writing the plant topic. The methods block, and any thread may call them."""

import getpass
import logging
import socket
import uuid
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import lru_cache
from typing import Literal

from confluent_kafka import KafkaError, KafkaException, Producer
from msgspec import DecodeError, Raw, json

from wearwatch.errors import InputError
from wearwatch.monitor import Monitor
from wearwatch.plant import Plant
from wearwatch.stream.errors import StreamError
from wearwatch.stream.kafka.admin import Cluster
from wearwatch.stream.kafka.client_config import producer_config
from wearwatch.stream.kafka.reader import read_partition
from wearwatch.stream.kafka.topics import input_topics
from wearwatch.stream.live_plant.history import (
    Cut,
    Entry,
    History,
    InputEnd,
    Proposal,
    Verdict,
    Version,
    decode_entry,
)
from wearwatch.stream.live_plant.shared_tables import plant_from, shared_tables

log = logging.getLogger(__name__)

_WRITE_SECONDS = 15
_MAIN_TOPICS = ("readings", "maintenance", "events", "schedules")


def proposal_of(plant: Plant, text: str, how: Literal["apply", "start"]) -> Proposal:
    """Build the record that asks the workers to use this plant file. `text` is its content."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        user = "unknown"
    topics = {job: getattr(plant.kafka.topics, job) for job in _MAIN_TOPICS}
    by = f"{user}@{socket.gethostname()}"
    return Proposal(datetime.now(UTC), by, how, topics, Raw(shared_tables(text)))


class PlantTopic:
    def __init__(self, local: Plant, cluster: Cluster, reader_group: str | None = None) -> None:
        """`local` is this process's plant file, which supplies the tables that are not shared."""
        self.local, self._cluster, self._reader_group = local, cluster, reader_group
        self.history = History()
        """The versions of the plant file, as last read from the topic."""
        self._monitor_of = lru_cache(maxsize=4)(lambda shared: Monitor(plant_from(shared, local)))

    def exists(self) -> bool:
        return bool(self._cluster.describe([self.local.kafka.plant_topic]))

    def refresh(self) -> History:
        """Read every record that was stored before this call."""
        kafka, known = self.local.kafka, self.history
        partition = (kafka.plant_topic, 0)
        end = self._cluster.ends([partition])[partition]
        if end < known.end:
            raise StreamError(f"the topic {kafka.plant_topic!r} has been recreated")
        if end == known.end:
            return known
        entries = []
        for _, value in read_partition(kafka, partition, range(known.end, end), self._reader_group):
            try:
                entries.append(decode_entry(value))
            except DecodeError as error:
                log.error("Skipped a foreign record of %s: %s", kafka.plant_topic, error)
        history = known.extended(entries, end)
        if end > self.history.end:
            self.history = history
        return history

    def monitor(self, version: Version) -> Monitor:
        """Build a monitor for this version, or for a later one if this one is no longer valid."""
        try:
            return self._monitor_of(bytes(version.proposal.plant))
        except InputError as error:
            # An old version of the plant file may no longer load, after an upgrade or the removal
            # of a plugin. The next version is then the best substitute.
            if version.took_effect and (later := self.history.after(version)):
                return self.monitor(later)
            raise InputError(f"version {version.number} of the plant file: {error}") from None

    def inputs(self, version: Version) -> tuple[str, ...]:
        return input_topics(self.local.kafka, self.monitor(version).plant.sources)

    def propose(self, proposal: Proposal) -> Version:
        """Record a new plant file. The next step is `cut`, or `decide` if no worker is running."""
        versions = self._append(proposal).versions
        return next(each for each in reversed(versions) if each.proposal.has_file_of(proposal))

    def cut(self, version: Version) -> None:
        """Record the input topics' end offsets. The version applies to all input after them."""
        history = self.history
        # Record offsets only for the topics that earlier versions read. A topic that this version
        # adds is not read until the switch.
        earlier = [history.current, *(v for v in history.waiting if v.number < version.number)]
        topics = self._cluster.describe(self._inputs_of(earlier))
        every = [(name, n) for name, topic in topics.items() for n in range(topic.partitions)]
        ends = self._cluster.ends(every)
        found = tuple(InputEnd(name, topics[name].id, n, ends[name, n]) for name, n in every)
        self._append(Cut(version.number, found))

    def decide(self, version: Version) -> None:
        """Put the version in force, or record why this process cannot use it."""
        refusal = None
        try:
            added = set(self.inputs(version)) - set(input_topics(self.local.kafka, ()))
            if added:
                self._cluster.ensure({name: {} for name in added})
        except InputError as error:
            refusal = str(error)
            log.error("A change is refused: %s", refusal)
        self._append(Verdict(version.number, datetime.now(UTC), refusal))

    def _inputs_of(self, versions: Iterable[Version]) -> set[str]:
        # Read the raw JSON, because a version that is still waiting may not be a valid plant.
        tables = [json.decode(each.proposal.plant, type=dict[str, Raw]) for each in versions]
        sources = [name for each in tables for name in json.decode(each.get("sources", b"{}"))]
        return set(input_topics(self.local.kafka, sources))

    def _append(self, entry: Entry) -> History:
        kafka, outcomes = self.local.kafka, list[KafkaError | None]()
        producer = Producer(producer_config(kafka) | {"message.timeout.ms": _WRITE_SECONDS * 1000})
        # Each record has a key of its own, so compaction keeps them all.
        key, value = uuid.uuid4().hex, json.encode(entry)
        producer.produce(
            kafka.plant_topic, value, key, 0, on_delivery=lambda error, _: outcomes.append(error)
        )
        producer.flush(2 * _WRITE_SECONDS)
        if outcomes != [None]:
            raise KafkaException(outcomes[0] if outcomes else KafkaError(KafkaError._TIMED_OUT))
        return self.refresh()
