"""Keeps `serve` and `forward` on the version of the plant file that the workers use."""

import logging

from confluent_kafka import KafkaError, KafkaException

from wearwatch.errors import InputError
from wearwatch.plant import Plant
from wearwatch.stream.errors import StreamError
from wearwatch.stream.live_plant.history import Proposal
from wearwatch.stream.live_plant.plant_topic import PlantTopic

log = logging.getLogger(__name__)


class PlantWatch:
    """Follows the workers' plant file.

    If this process was started with a file that the workers have never used, such as one with a new
    `[schedule]`, it keeps that file until the workers' file next changes.
    """

    def __init__(self, follower: str, plants: PlantTopic, own: Proposal) -> None:
        """`follower` is the name of this process in error messages."""
        self._follower, self._plants, self._own = follower, plants, own
        self._plant = plants.local
        self._first_seen: int | None = None
        self.problem: str | None = None

    def latest(self) -> Plant:
        """Ask Kafka for the current plant. The same object is returned until the plant changes."""
        topic = self._plant.kafka.plant_topic
        try:
            if self._first_seen is not None or self._plants.exists():
                self._look()
            self.problem = None
        except KafkaException as error:
            if error.args[0].code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                self.problem = f"{self._follower} cannot follow `apply`, as it may not read {topic}"
        except (InputError, StreamError) as error:
            self.problem = f"{self._follower} cannot follow `apply`: {error}"
        return self._plant

    def _look(self) -> None:
        history = self._plants.refresh()
        if not history.used:
            return
        version = history.current
        self._first_seen = self._first_seen or version.number
        is_known = any(self._own.has_file_of(each.proposal) for each in history.versions)
        if is_known or version.number > self._first_seen:
            plant = self._plants.monitor(version).plant
            if plant is not self._plant:
                log.info("Following version %d of the plant file", version.number)
                self._plant = plant
