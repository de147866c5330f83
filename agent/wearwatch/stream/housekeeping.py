"""What a worker does in the background, between its steps."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Mapping

from confluent_kafka import KafkaException

from wearwatch.stream.errors import StreamError
from wearwatch.stream.health import Health
from wearwatch.stream.kafka.admin import Cluster, Topic, is_same_topic
from wearwatch.stream.kafka.faust_adapter import CommittedOffset, FaustAdapter
from wearwatch.stream.kafka.schema_registry import RegistryUnavailable, SchemaCache
from wearwatch.stream.processing.task import PartitionTask
from wearwatch.stream.repartition.stage import Repartitioner

log = logging.getLogger(__name__)

HOUSEKEEPING_SECONDS = 1.0
_PURGE_SECONDS = 600.0
# Keep routed records this long: a frozen worker may wake and write a checkpoint that needs them.
_ROUTED_KEPT_SECONDS = 7 * 86_400.0


async def commit_offsets(
    faust: FaustAdapter,
    repartitioner: Repartitioner,
    tasks: Iterable[PartitionTask],
    health: Health,
) -> None:
    """Commit input offsets that have been routed, and routed offsets that are checkpointed."""
    safe = {task.partition: CommittedOffset(task.saved_to, "") for task in tasks}
    safe |= repartitioner.routed_to
    health.begin("commit", "offsets cannot be committed")
    if safe and (failure := await faust.commit(safe)):
        log.warning("Offsets were not committed (%s); trying again", failure)
    else:
        health.end("commit")


async def keep_purging(cluster: Cluster, tasks: Callable[[], Iterable[PartitionTask]]) -> None:
    """Delete old records of the routed topic, but only those that a checkpoint already covers."""
    last_cause = None
    while True:
        await asyncio.sleep(_PURGE_SECONDS)
        saved = {task.partition: task.saved_to for task in tasks()}
        try:
            await asyncio.to_thread(
                cluster.delete_before, saved, time.time() - _ROUTED_KEPT_SECONDS
            )
        except KafkaException as error:
            if error.args[0].code() != last_cause:
                log.warning(
                    "Old records of %s were not deleted (%s), so only its retention limits its "
                    "size. Workers need the permission Delete on it",
                    *(min(saved)[0], error.args[0].str()),
                )
            last_cause = error.args[0].code()
        else:
            last_cause = None


async def keep_loading_schemas(schemas: SchemaCache, health: Health) -> None:
    while True:
        await asyncio.sleep(0.05)
        if not schemas.pending:
            continue
        health.begin("schemas", "input is paused until the schema registry answers")
        try:
            await asyncio.to_thread(schemas.load_pending)
        except RegistryUnavailable as error:
            log.warning("Input is paused: %s", error)
            await asyncio.sleep(HOUSEKEEPING_SECONDS)
        else:
            health.end("schemas")


def check_internal_topics(
    known_ids: dict[str, str], partitions: int, topics: Mapping[str, Topic], health: Health
) -> None:
    """Raise an error if an internal topic has been recreated or resized since the worker
    started."""
    for name, known in known_ids.items():
        now = topics.get(name, Topic(known, partitions))
        if now.partitions != partitions or not is_same_topic(now.id, known):
            raise StreamError(f"the topic {name!r} has been recreated or resized")
        known_ids[name] = known or now.id
    if known_ids.keys() - topics.keys():
        health.begin("topics", "an internal topic has been deleted")
    else:
        health.end("topics")
