"""A worker's first stage: from its input partitions to the routed topic."""

import asyncio
import logging
import re
import time
from collections.abc import Callable, Collection, Mapping
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

from confluent_kafka import KafkaException

from wearwatch.ingest import Decoder
from wearwatch.monitor.peers import PeerFeed
from wearwatch.stream.context import WorkerContext
from wearwatch.stream.kafka.admin import Partition, Topic, is_same_topic, retry_request
from wearwatch.stream.kafka.faust_adapter import CommittedOffset, FetchedRecords
from wearwatch.stream.live_plant.history import History
from wearwatch.stream.repartition.batches import SourcePartition, StoredBatch
from wearwatch.stream.repartition.router import Routed, route
from wearwatch.stream.repartition.timestamp_merge import Merger, Run

log = logging.getLogger(__name__)

# Wait this long before asking for end offsets, so that they include records still in transit.
_SETTLE_SECONDS = 0.02
# When a topic gains partitions, wait this long for them to be assigned: they may hold old records.
_GROWTH_SECONDS = 15.0
# If the records to route exceed this size, decode them in a thread to keep the event loop free.
_LARGE_RUN_BYTES = 200_000
_METADATA_PREFIX = "wearwatch:"
# Commit metadata is `wearwatch:TOPIC_ID`. We append `/TIME` when a partition's offsets restart, or
# `=GENERATION` when the topic got its id after we began to read it.
_METADATA = re.compile(_METADATA_PREFIX + r"(?P<topic>[^/=]*).*")

TopicOffsets = tuple[dict[str, Topic], dict[Partition, int]]
"""The input topics, and an offset for each partition."""


class _Ends(NamedTuple):
    topics: dict[str, Topic]
    offsets: dict[Partition, int]
    history: History
    """The plant file's versions. Read after `offsets`, so no change before those is missed."""


class Repartitioner:
    def __init__(self, context: WorkerContext, assigned: Collection[Partition]) -> None:
        self._context = context
        self._decoder: Decoder | None = None
        self._peers: PeerFeed | None = None
        self._plant = 0
        """Identifies which version of the plant file the decoder uses. See `Version.stamp`."""
        self._assigned = assigned
        self._topics: dict[str, Topic] = {}
        self._sources: dict[Partition, SourcePartition] = {}
        self._watermark_at = 0.0
        self._answer: asyncio.Future[_Ends | None] | None = None
        self._stored: dict[int, list[StoredBatch]] = {}
        self.merger = Merger({})
        self.decoding_turns = 0
        """Rises during a long decode, so that the health check sees progress."""
        self.routed_to: dict[Partition, CommittedOffset] = {}
        """The offsets to commit: all earlier records are safely in the routed topic."""

    async def open(self) -> None:
        """Seek each input partition to its first record that is not known to have been routed."""
        context = self._context
        committed = await context.faust.committed(self._assigned) | self.routed_to

        def query() -> TopicOffsets:
            topics = self._describe()
            present = [tp for tp in self._assigned if tp[1] < _sizes(topics).get(tp[0], 0)]
            return topics, context.cluster.beginnings(present)

        topics, beginnings = await retry_request(query)
        starts = {
            partition: _start(committed.get(partition), topics[partition[0]], beginning)
            for partition, beginning in beginnings.items()
        }
        offsets = {partition: start.offset for partition, start in starts.items()}
        await context.faust.seek(offsets)
        self._topics, self.routed_to, self.merger = topics, starts, Merger(offsets)
        self._answer = None
        # Values that were copied between assets for comparison may be lost, so send them afresh.
        self._peers = self._peers and PeerFeed(self._peers.sources)
        self._sources = {tp: (*tp, _generation(at)) for tp, at in starts.items()}

    def outdated(self, topics: Mapping[str, Topic]) -> bool:
        """Whether an input topic has been deleted, or recreated."""
        return any(
            _is_replaced(self._topics.get(name), topics.get(name)) for name, _ in self._assigned
        )

    async def route(self, chunks: Mapping[Partition, FetchedRecords]) -> None:
        """Route the records that the merger releases. Call `confirm` to wait for the brokers.

        If it is cancelled, discard this object: records may have left the merger unsent.
        """
        merger = self.merger
        for partition, chunk in chunks.items():
            if partition not in self._sources:
                continue
            expected = merger.fetched_to(partition)
            if chunk.first_offset < expected:
                await self._handle_offset_reset(partition, expected)
                return
            await self._context.report_expiry(partition, expected, chunk)
            merger.add(partition, *chunk)
            self._context.schemas.request(record.value for record in chunk.records)
        if self._context.schemas.pending:
            return  # fetching pauses once the merger is full, until the Schema Registry answers

        if self._answer is not None and self._answer.done():
            answer, self._answer = self._answer.result(), None
            if answer is not None:
                await self._learn_ends(answer)
                merger = self.merger
        runs = merger.release()
        if merger.set_watermark():
            self._watermark_at = time.monotonic()
        if merger.needs_ends and self._answer is None:
            self._answer = asyncio.get_running_loop().run_in_executor(None, self._query_ends_soon)
        if runs:
            await self._send(runs)

    async def confirm(self) -> dict[int, list[StoredBatch]]:
        """Wait until the brokers have all that was sent, and return it by routed partition."""
        await self._context.producer.flush()
        self.routed_to = {
            partition: CommittedOffset(self.merger.released_to(partition), at.metadata)
            for partition, at in self.routed_to.items()
        }
        stored, self._stored = self._stored, {}
        return stored

    async def reopen(self) -> None:
        log.warning(
            "An input topic has been deleted or recreated; a new one is read from its start"
        )
        await self.open()

    async def _learn_ends(self, ends: _Ends) -> None:
        topics = ends.topics
        if self.outdated(topics):
            # An input topic was deleted or recreated. Discard its buffered records and start again.
            await self.reopen()
        elif any(topic.id and not self._topics[name].id for name, topic in topics.items()):
            await self.open()  # a topic has just got an id, which the commit metadata must record
        elif (
            _sizes(topics) == _sizes(self._topics)
            or time.monotonic() > self._watermark_at + _GROWTH_SECONDS
        ):
            self._topics = {
                name: now._replace(id=self._topics[name].id) for name, now in topics.items()
            }
            self.merger.learn_ends(self._follow_plant_file(ends))

    def _follow_plant_file(self, ends: _Ends) -> dict[Partition, int]:
        """Adopt the current plant file, and return the offsets up to which that version applies."""
        plants, version, waiting = self._context.plants, ends.history.current, ends.history.waiting
        if version.stamp != self._plant:
            self._decoder = Decoder(plants.monitor(version).plant, self._context.schemas.schemas)
            self._plant, self._peers = version.stamp, plants.monitor(version).peer_feed()
        inputs = plants.inputs(version)
        offsets = {tp: offset for tp, offset in ends.offsets.items() if tp[0] in inputs}
        if not waiting:
            return offsets
        cut = waiting[0].cut.ends if waiting[0].cut else ()
        return {
            end.partition: min(end.offset, offsets[end.partition])
            for end in cut
            if end.partition in offsets and is_same_topic(end.topic_id, ends.topics[end.topic].id)
        }

    async def _send(self, runs: list[Run]) -> None:
        context, topic = self._context, self._context.kafka.routed_topic
        assert self._decoder is not None
        partitions = context.layout.partitions
        work = partial(
            route, runs, self._sources, self._decoder, partitions, self._plant, self._peers
        )
        is_large = sum(run.size for run in runs) > _LARGE_RUN_BYTES
        routed = await self._in_thread(work) if is_large else work()
        await context.reject(routed.rejected)
        # Keep one batch in flight per partition, so that no batch overtakes one that Kafka refused.
        for number, wave in enumerate(zip_longest(*routed.batches.values())):
            if number:
                await context.producer.flush()
            for partition, batch in zip(routed.batches, wave, strict=True):
                if batch is not None:
                    note = partial(self._note_stored, partition, batch)
                    await context.producer.send(topic, None, batch, partition, on_stored=note)
        context.stats.ignored += routed.ignored
        for run in runs:
            context.stats.records[run.partition[0]] += len(run.records)

    async def _in_thread(self, work: Callable[[], Routed]) -> Routed:
        decoding = asyncio.get_running_loop().run_in_executor(None, work)
        while not decoding.done():
            await asyncio.wait([decoding], timeout=0.2)
            self.decoding_turns += 1
            self._context.note_progress()
        return decoding.result()

    def _note_stored(self, partition: int, batch: bytes, offset: int) -> None:
        self._stored.setdefault(partition, []).append(StoredBatch(batch, offset))

    def _describe(self) -> dict[str, Topic]:
        names = {name for name, _ in self._assigned}
        return self._context.cluster.describe(names) if names else {}

    def _query_ends(self) -> TopicOffsets:
        topics = self._describe()
        return topics, {} if self.outdated(topics) else self._context.cluster.ends(self._sources)

    def _query_ends_soon(self) -> _Ends | None:
        time.sleep(_SETTLE_SECONDS)
        try:
            return _Ends(*self._query_ends(), self._context.plants.refresh())
        except KafkaException as error:
            log.debug("No end offsets yet: %s", error)
            return None

    async def _handle_offset_reset(self, partition: Partition, expected: int) -> None:
        """Handle the consumer's jump to a partition's start, after its offset was out of range."""
        topics, ends = await retry_request(self._query_ends)
        if self.outdated(topics):
            await self.reopen()
            return
        if ends[partition] < expected:
            log.error(
                "%s[%d] has shrunk from offset %d to %d, so it is read again from its start",
                *(*partition, expected, ends[partition]),
            )
            beginnings = await retry_request(lambda: self._context.cluster.beginnings([partition]))
            metadata = f"{_METADATA_PREFIX}{self._topics[partition[0]].id}/{time.time_ns()}"
            self.routed_to[partition] = CommittedOffset(beginnings[partition], metadata)
        await self.open()


def _start(committed: CommittedOffset | None, topic: Topic, beginning: int) -> CommittedOffset:
    """Where to resume. A committed offset is ignored if its topic has since been recreated."""
    fresh = _METADATA_PREFIX + topic.id
    if committed is None:
        return CommittedOffset(beginning, fresh)
    if not (found := _METADATA.fullmatch(committed.metadata)):  # an operator set the offset
        return CommittedOffset(committed.offset, fresh)
    if not is_same_topic(found["topic"], topic.id):
        return CommittedOffset(beginning, fresh)
    if topic.id and not found["topic"]:
        # The topic has just got an id. Keep our old name for it, so that repeats are recognised.
        return CommittedOffset(committed.offset, f"{fresh}={_generation(committed)}")
    return committed


def _generation(committed: CommittedOffset) -> str:
    return committed.metadata.removeprefix(_METADATA_PREFIX).rpartition("=")[2]


def _is_replaced(before: Topic | None, now: Topic | None) -> bool:
    return not is_same_topic(before.id, now.id) if before and now else before != now


def _sizes(topics: Mapping[str, Topic]) -> dict[str, int]:
    return {name: topic.partitions for name, topic in topics.items()}
