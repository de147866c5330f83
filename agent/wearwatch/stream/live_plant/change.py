"""The steps of `wearwatch apply`: preview a new plant file, record it, and wait for the workers."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from confluent_kafka import KafkaException

from wearwatch.errors import InputError
from wearwatch.ingest import Decoder
from wearwatch.messages import Reading
from wearwatch.monitor import Monitor
from wearwatch.plant import Plant
from wearwatch.stream.errors import StreamError
from wearwatch.stream.kafka.admin import Cluster
from wearwatch.stream.kafka.reader import read_checkpoint, sample_messages
from wearwatch.stream.kafka.topics import input_topics, require_no_loop
from wearwatch.stream.live_plant.history import Version
from wearwatch.stream.live_plant.joining import other_assets, other_topics
from wearwatch.stream.live_plant.mistakes import Doubt, doubts
from wearwatch.stream.live_plant.plant_topic import PlantTopic, proposal_of
from wearwatch.stream.live_plant.preview import Effect, effects
from wearwatch.stream.live_plant.shared_tables import changed_keys
from wearwatch.stream.processing.checkpoint_pages import PageRecords
from wearwatch.stream.processing.partition_state import PartitionState


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn Kafka's errors into an `InputError`, which the command prints as one line."""
    try:
        yield
    except KafkaException as error:
        raise InputError(f"Kafka refused, or did not answer: {error.args[0].str()}") from None
    except StreamError as error:
        raise InputError(str(error)) from None


class Change:
    def __init__(self, plant: Plant, text: str) -> None:
        """Read the plant file's past versions, and write nothing yet. `text` is the new version."""
        self._plant, self._kafka, self._cluster = plant, plant.kafka, Cluster(plant.kafka)
        self._plants = PlantTopic(plant, self._cluster)
        self._own = proposal_of(plant, text, "apply")
        has_topic = self._kafka.plant_topic in self._cluster.topic_names()
        self.history = history = self._plants.refresh() if has_topic else self._plants.history
        if not history.used:
            raise InputError(
                f"the group {self._kafka.group!r} has no plant file on record, or this user may "
                f"not read {self._kafka.plant_topic}. Check --group, or start a worker"
            )
        self.base = history.newest or history.current
        self.parts = 0
        """The number of parts that `preview` has seen."""

    @property
    def is_empty(self) -> bool:
        return self._own.has_file_of(self.base.proposal)

    @property
    def keys(self) -> list[str]:
        return changed_keys(bytes(self.base.proposal.plant), bytes(self._own.plant))

    @property
    def _running(self) -> Monitor:
        return self._plants.monitor(self.history.current)

    def preview(self) -> list[Effect]:
        """Work out the new plant file's effect on each part, from the part's last checkpoint.

        Raises `InputError` if the file cannot be applied at all.
        """
        kafka, cluster, found = self._kafka, self._cluster, list[Effect]()
        require_no_loop(kafka, self._plant.sources)
        if cause := other_topics(self.base, self._own):
            raise InputError(
                f"this file is not for the group {kafka.group!r}: {cause}. To change the group's "
                "topics, stop its workers and start them with this file"
            )
        old, new = self._running, Monitor(self._plant)
        routed = cluster.describe([kafka.routed_topic]).get(kafka.routed_topic)
        if routed is None:
            raise InputError(f"the topic {kafka.routed_topic!r} does not exist")
        for number in range(routed.partitions):
            pages = PageRecords().read(read_checkpoint(kafka, cluster, number))
            states = PartitionState.restore(pages, routed.partitions, routed.id).states
            self.parts += sum(not (state.only_points or state.retired) for state in states.values())
            found += effects(old, new, states)
        return sorted(found, key=lambda effect: effect.key)

    @cached_property
    def doubts(self) -> list[Doubt]:
        decoder, recent = Decoder(self._plant, every_signal=True), list[Reading]()
        wanted = input_topics(self._kafka, self._plant.sources)
        for topic in sorted(set(wanted) & set(self._cluster.topic_names())):
            for record in sample_messages(self._kafka, topic, wait_seconds=0):
                inputs = decoder.decode(topic, record.value, record.time).inputs
                recent += [each for each in inputs if isinstance(each, Reading)]
        return list(dict.fromkeys(doubts(self._running.plant, self._plant, recent)))

    def objection(self, found: list[Effect]) -> str | None:
        """Say why these effects suggest that the new plant file is a mistake, or return None."""
        if broken := [effect for effect in found if effect.error]:
            return f"it would quarantine {broken[0].key!r}: {broken[0].error}"
        if any(each.asset_type is None for each in found) and (
            cause := other_assets(self._running.plant, self._plant)
        ):
            return f"the group {self._kafka.group!r} is running another plant: {cause}"
        if dropped := [e for e in found if e.asset_type is None and e.ends_alarm]:
            return f"it does not cover {dropped[0].key!r}, which has an alarm"
        if blind := [effect for effect in found if effect.ends_alarm and effect.unwatched]:
            signals = ", ".join(map(repr, blind[0].unwatched))
            return f"it would end the alarm of {blind[0].key!r}, by no longer watching {signals}"
        return next((doubt.text for doubt in self.doubts if doubt.needs_force), None)

    def record(self) -> Version:
        version = self._plants.propose(self._own)
        self._plants.cut(version)
        return version

    def wait(self, version: Version, seconds: float) -> bool:
        """Wait up to `seconds` for the workers to adopt the version, and return whether they did.

        Raises `InputError` if they refuse it.
        """
        deadline = time.monotonic() + seconds
        while not (verdict := self._plants.refresh().versions[version.number - 1].verdict):
            if time.monotonic() > deadline or self._cluster.has_members(self._kafka.group) is False:
                return False
            time.sleep(0.25)
        if verdict.refusal:
            raise InputError(f"nothing has changed, as a worker refused it: {verdict.refusal}")
        return True
