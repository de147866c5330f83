"""Creating the agent's missing topics, and checking the settings of those that exist."""

import logging
from collections.abc import Iterable
from typing import NamedTuple

from wearwatch.errors import InputError
from wearwatch.plant.kafka import KafkaSettings
from wearwatch.stream.kafka.admin import Cluster, Topic
from wearwatch.stream.kafka.client_config import MAX_RECORD_BYTES

log = logging.getLogger(__name__)

_COMPACT = {"cleanup.policy": "compact"}
# Kafka must not delete routed records by age. Only the workers know which are safely in a
# checkpoint, so they delete them.
_ROUTED = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
# Kafka compacts only closed segments, so use the smallest segment size that Confluent Cloud allows.
_STATE = _COMPACT | {
    "max.message.bytes": str(MAX_RECORD_BYTES),
    "segment.bytes": str(50 << 20),
}


class TopicLayout(NamedTuple):
    """The topics as they were when the worker started."""

    partitions: int
    """The number of partitions in the routed topic, and in the state topic."""
    routed_id: str
    state_id: str


def input_topics(kafka: KafkaSettings, mapped: Iterable[str]) -> tuple[str, ...]:
    """All the input topics. `mapped` are the extra ones in the plant file's `sources`."""
    return tuple(dict.fromkeys([kafka.topics.readings, *mapped, kafka.topics.maintenance]))


def prepare_visits(cluster: Cluster, kafka: KafkaSettings) -> Topic:
    name = kafka.topics.visits
    topic = cluster.ensure({name: _COMPACT}, partitions=1)[name]
    _warn_unless_compacted(cluster, name)
    return topic


def require_no_loop(kafka: KafkaSettings, mapped: Iterable[str]) -> None:
    if looped := set(input_topics(kafka, mapped)) & set(kafka.written_topics):
        raise InputError(
            f"the agent writes to the topic {min(looped)!r}, so it cannot also be an input"
        )


def prepare_topics(cluster: Cluster, kafka: KafkaSettings, mapped: Iterable[str]) -> TopicLayout:
    topics, inputs = kafka.topics, input_topics(kafka, mapped)
    require_no_loop(kafka, inputs)
    plain: dict[str, dict[str, str]] = {
        name: {} for name in (*inputs, topics.events, topics.rejected)
    }
    compacted = dict.fromkeys((topics.schedules, topics.trends), _COMPACT)
    found = cluster.ensure(plain | compacted | {kafka.routed_topic: _ROUTED})
    cluster.ensure({kafka.plant_topic: _STATE}, partitions=1)
    routed = found[kafka.routed_topic]
    state = cluster.ensure({kafka.state_topic: _STATE}, routed.partitions)[kafka.state_topic]

    if state.partitions != routed.partitions:
        raise InputError(
            f"the topic {kafka.state_topic!r} has {state.partitions} partitions and "
            f"{kafka.routed_topic!r} has {routed.partitions}; they must have the same number"
        )
    for topic in (kafka.state_topic, kafka.plant_topic):
        if cluster.cleanup_policy(topic) not in ("compact", None):
            raise InputError(
                f"the topic {topic!r} needs cleanup.policy=compact, or state would expire"
            )
    for topic in compacted:
        _warn_unless_compacted(cluster, topic)
    return TopicLayout(routed.partitions, routed.id, state.id)


def _warn_unless_compacted(cluster: Cluster, topic: str) -> None:
    if "compact" not in (cluster.cleanup_policy(topic) or "compact"):
        log.warning("The topic %s is not compacted, so its current records will expire", topic)
