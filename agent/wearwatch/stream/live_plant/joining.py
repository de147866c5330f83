"""Decides, when a worker starts, whether it uses the group's plant file or proposes its own."""

import logging
from datetime import timedelta
from functools import cache

from confluent_kafka import KafkaException

from wearwatch.errors import InputError
from wearwatch.plant import Plant
from wearwatch.stream.kafka.admin import Cluster
from wearwatch.stream.kafka.reader import read_checkpoint
from wearwatch.stream.live_plant.history import History, Proposal, Version
from wearwatch.stream.live_plant.plant_topic import PlantTopic
from wearwatch.stream.live_plant.shared_tables import changed_keys
from wearwatch.stream.processing.checkpoint_pages import PageRecords

log = logging.getLogger(__name__)


def join(plants: PlantTopic, cluster: Cluster, own: Proposal) -> None:
    """Propose this worker's plant file to the consumer group, unless the group already has it.

    Raises `InputError` if the group is running a different plant.
    """
    kafka = plants.local.kafka
    try:
        newest = (history := plants.refresh()).newest
        if newest is not None and history.used and is_known_file(history, own):
            if not own.has_file_of(newest.proposal):
                log.warning(
                    "Following version %d of the plant file, which %s applied. This worker's own "
                    "file is an earlier version; to go back to that, use `wearwatch apply`",
                    *(newest.number, newest.proposal.by),
                )
            return
        is_running = history.used and cluster.has_members(kafka.group) is not False
        if is_running and not only_corrects_assets(plants, cluster, own):
            require_same_plant(plants, history.current, own)
        version = plants.propose(own)
        # If no worker is running, the new file can take effect at once. A worker that joins just
        # after this check is safe, because it reads the new file before any input.
        if plants.history.used and cluster.has_members(kafka.group) is not False:
            plants.cut(version)
        else:
            plants.decide(version)
        if plants.history.current.number > version.number:  # another worker proposed just after us
            require_same_plant(plants, plants.history.current, own)
    except KafkaException as error:
        raise InputError(f"cannot use {kafka.plant_topic}: {error.args[0].str()}") from None


def is_known_file(history: History, own: Proposal) -> bool:
    """Whether `own` is the newest plant file, or an earlier one that `wearwatch apply` replaced."""
    newest = history.newest
    if newest is None or own.topics != newest.proposal.topics:
        return False
    if newest.proposal.how == "start":
        return own.has_file_of(newest.proposal)
    return any(own.has_file_of(each.proposal) and not each.refusal for each in history.versions)


def only_corrects_assets(plants: PlantTopic, cluster: Cluster, own: Proposal) -> bool:
    """Whether the plant file only corrects `assets` patterns that have matched none of the input.

    Such a file has no asset in common with the running plant file, so it would otherwise be refused
    as the file of another plant.
    """
    kafka, version = plants.local.kafka, plants.history.current
    theirs = plants.monitor(version).plant
    keys = changed_keys(bytes(version.proposal.plant), bytes(own.plant))
    if (
        other_topics(version, own)
        or not all(key.endswith(".assets") for key in keys)
        or not other_assets(theirs, plants.local)
    ):
        return False
    # We look for matched assets in the checkpoints, so first give the workers time to write them.
    patience = timedelta(seconds=kafka.stall_timeout_seconds + kafka.checkpoint_seconds)
    if own.time < version.proposal.time + patience:
        return False
    inputs = cluster.describe(plants.inputs(version))
    ends = cluster.ends([(name, n) for name in inputs for n in range(inputs[name].partitions)])
    stored = (
        key
        for number in range(cluster.describe([kafka.state_topic])[kafka.state_topic].partitions)
        for page in PageRecords().read(read_checkpoint(kafka, cluster, number, kafka.group))
        for key in page.states
    )
    return any(ends.values()) and not any(map(theirs.type_of, stored))


def require_same_plant(plants: PlantTopic, version: Version, own: Proposal) -> None:
    cause = other_topics(version, own) or other_assets(plants.monitor(version).plant, plants.local)
    if cause:
        raise InputError(
            f"the group {plants.local.kafka.group!r} is running another plant, from "
            f"{version.proposal.by}: {cause}. Give each plant its own `group` and topics under "
            "[kafka]. If this file is meant to replace that one, stop the group's workers first"
        )


def other_topics(version: Version, own: Proposal) -> str | None:
    for job, name in version.proposal.topics.items():
        if own.topics.get(job) != name:
            return f"its {job} topic is {name!r}, and this file's is {own.topics.get(job)!r}"
    return None


def other_assets(theirs: Plant, ours: Plant) -> str | None:
    """Return an error message if the two plants can have no asset id in common, or else None."""
    old, new = (
        [entry for kind in plant.types.values() for entry in kind.assets]
        for plant in (theirs, ours)
    )
    old_patterns, new_patterns = (
        [entry for entry in entries if "*" in entry or "?" in entry] for entries in (old, new)
    )
    if (
        any(map(ours.components_of, old))
        or any(map(theirs.components_of, new))
        or any(_overlap(one, other) for one in old_patterns for other in new_patterns)
    ):
        return None
    return f"its assets ({_some(old)}) and this file's ({_some(new)}) have none in common"


def _overlap(one: str, other: str) -> bool:
    """Whether some id matches both patterns."""

    @cache
    def rests_overlap(i: int, j: int) -> bool:
        a, b = one[i : i + 1], other[j : j + 1]
        if "*" in (a, b):
            return bool(a and rests_overlap(i + 1, j)) or bool(b and rests_overlap(i, j + 1))
        if not (a and b):
            return a == b
        return (a == b or "?" in (a, b)) and rests_overlap(i + 1, j + 1)

    return rests_overlap(0, 0)


def _some(entries: list[str]) -> str:
    return ", ".join(entries[:3]) + (", …" if len(entries) > 3 else "")
