"""Moves a worker on to each new version of the plant file, once the earlier input is routed."""

import asyncio
import logging
from collections.abc import Callable

from confluent_kafka import KafkaException

from wearwatch.errors import InputError
from wearwatch.stream.context import WorkerContext
from wearwatch.stream.health import Health
from wearwatch.stream.kafka.admin import Partition, is_same_topic
from wearwatch.stream.live_plant.history import Cut, Version
from wearwatch.stream.live_plant.joining import other_assets, other_topics

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5


class Rollout:
    def __init__(self, context: WorkerContext) -> None:
        self._context, self._plants = context, context.plants
        self.version = self._plants.history.current
        """The version in force, as far as this worker knows."""
        self.monitor = self._plants.monitor(self.version)
        self.inputs = self._plants.inputs(self.version)
        self._log_version()

    async def advance(self, is_member: bool) -> None:
        """Switch to the newest version of the plant file that has taken effect.

        A group member also moves any pending version along. It records the offsets at which to
        switch (`Cut`) or, once they are reached, whether the version is accepted (`Verdict`).
        """
        plants = self._plants
        history = await asyncio.to_thread(plants.refresh)
        if history.current.number != self.version.number:
            await self._follow(history.current)
        if not is_member:
            return
        if set(inputs := plants.inputs(self.version)) != set(self.inputs):
            self.inputs = inputs
            await self._context.faust.subscribe(inputs)
        elif history.waiting:
            version = history.waiting[0]
            if version.cut is None:
                await asyncio.to_thread(plants.cut, version)
            elif await self._is_reached(version.cut):
                await asyncio.to_thread(plants.decide, version)

    async def _follow(self, version: Version) -> None:
        plants = self._plants
        monitor = await asyncio.to_thread(plants.monitor, version)
        # `join` refuses a different plant only if the consumer group has members. Two plants that
        # start at the same moment both find it empty, so check again here.
        cause = other_topics(version, self.version.proposal)
        if version.cut is None:
            cause = cause or other_assets(monitor.plant, self.monitor.plant)
        if cause:
            raise InputError(
                f"another plant has taken the group {plants.local.kafka.group!r}, from "
                f"{version.proposal.by}: {cause}. Give each plant its own `group` and topics"
            )
        self.version, self.monitor = version, monitor
        self._log_version()

    async def _is_reached(self, cut: Cut) -> bool:
        """Whether the group has committed up to the offsets at which the plant file changes."""
        cluster = self._context.cluster
        topics = await asyncio.to_thread(cluster.describe, self.inputs)
        wanted: dict[Partition, int] = {
            end.partition: end.offset
            for end in cut.ends
            if end.topic in topics
            and is_same_topic(end.topic_id, topics[end.topic].id)
            and end.number < topics[end.topic].partitions
        }
        committed = await self._context.faust.committed(wanted)
        beginnings = await asyncio.to_thread(cluster.beginnings, wanted)
        ends = await asyncio.to_thread(cluster.ends, wanted)
        reached = beginnings | {tp: max(at.offset, beginnings[tp]) for tp, at in committed.items()}
        return all(reached[tp] >= min(offset, ends[tp]) for tp, offset in wanted.items())

    def _log_version(self) -> None:
        proposal = self.version.proposal
        log.info(
            "Version %d of the plant file is in force, from %s's `%s`",
            *(self.version.number, proposal.by, "apply" if proposal.how == "apply" else "run"),
        )


async def keep_following_plant_file(
    rollout: Rollout, health: Health, is_member: Callable[[], bool]
) -> None:
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        health.begin("plant", "the plant topic cannot be read or written")
        try:
            await rollout.advance(is_member())
        except KafkaException as error:
            log.debug("Cannot follow the plant file: %s", error)
        else:
            health.end("plant")
