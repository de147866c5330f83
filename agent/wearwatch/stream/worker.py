"""One worker process, and the order in which it commits.

A `Repartitioner` writes each input to its asset's partition of the routed topic, and that
partition's `PartitionTask` gives it to the monitor. These steps complete in order:

    1. The brokers acknowledge the routed batches and the unreadable records.
    2. The input offsets are committed.
    3. The brokers acknowledge the events, schedules and rejections.
    4. The changelog acknowledges the checkpoint, which is then written to the local table.
    5. The routed offset is committed, for lag monitors only: recovery uses the checkpoint's.

A crash between two steps repeats work and loses none. Repeated input is recognised by its offset
and skipped, and repeated processing gives events with the same ids.
"""

import asyncio
import logging
from collections.abc import Coroutine, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from confluent_kafka import KafkaException

from wearwatch.ingest import Decoder
from wearwatch.monitor import AssetState, Monitor
from wearwatch.stream.context import WorkerContext
from wearwatch.stream.errors import StreamError
from wearwatch.stream.health import Health
from wearwatch.stream.kafka.admin import Cluster, Partition, Topic, is_same_topic, retry_request
from wearwatch.stream.kafka.faust_adapter import FaustAdapter, Fetch
from wearwatch.stream.kafka.faust_config import REBALANCE_SECONDS
from wearwatch.stream.kafka.producer import AsyncProducer
from wearwatch.stream.kafka.schema_registry import RegistryUnavailable, SchemaCache
from wearwatch.stream.kafka.topics import TopicLayout
from wearwatch.stream.offset_commit import commit_offsets
from wearwatch.stream.processing.partition_state import AssignedStates
from wearwatch.stream.processing.task import PartitionTask
from wearwatch.stream.repartition.batches import REPUBLISH
from wearwatch.stream.repartition.stage import Repartitioner
from wearwatch.web.worker_protocol import Stats

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_NOTHING = Fetch(-1, {})
_BATCHES_PER_FETCH = 32
_IDLE_WAIT, _BUSY_WAIT = 0.2, 0.01
_HOUSEKEEPING_SECONDS = 1.0
# The shares of time for advice and stories that no event calls for, with a backlog and without.
_BUSY_SHARE, _IDLE_SHARE = 0.03, 0.3


class Worker:
    def __init__(
        self,
        monitor: Monitor,
        schemas: SchemaCache,
        cluster: Cluster,
        layout: TopicLayout,
        directory: Path,
    ) -> None:
        kafka = monitor.plant.kafka
        self.monitor, self.stats = monitor, Stats()
        self.stats.records.update(dict.fromkeys(layout.inputs, 0))
        self.faust = FaustAdapter(kafka, layout.inputs, directory, self)
        producer = AsyncProducer(kafka)
        self._context = WorkerContext(
            kafka, layout, cluster, self.faust, producer, schemas, self.stats, self._note_progress
        )
        self._decoder = Decoder(monitor.plant, schemas.schemas)
        self._health = Health(kafka.stall_timeout_seconds)
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._step: asyncio.Task[Any] | None = None

        self._repartitioner = Repartitioner(self._context, self._decoder, ())
        self._tasks: dict[int, PartitionTask] = {}
        self._assignment_epoch = self._generation = -1
        self._to_republish: set[int] = set()
        self._ends: Mapping[Partition, int] = {}
        self._internal_ids = {
            kafka.routed_topic: layout.routed_id,
            kafka.state_topic: layout.state_id,
        }
        self._backlog: Mapping[Partition, int] | None = None
        self._backlogs_done = 0
        self._recovered_at = 0.0
        self._caught_up = self._behind = self._outdated = self._draining = self._closed = False

    @property
    def ready(self) -> bool:
        return self._is_assigned and not self._draining

    @property
    def complete(self) -> bool:
        # One backlog ends when the waiting input is routed, and the next when it is processed.
        return self.ready and self._backlogs_done >= 2

    def states(self) -> Mapping[str, AssetState]:
        partitions = {number: task.state for number, task in self._tasks.items()}
        return AssignedStates(partitions, self._context.layout.partitions)

    def problems(self) -> list[str]:
        return self._health.problems()

    async def run(self) -> None:
        """Run until cancelled, or until a fatal error."""
        work = [self.faust.run(), self._keep_committing(), self._keep_checking_brokers()]
        if self._context.kafka.schema_registry:
            work.append(self._keep_loading_schemas())
        tasks = [self._failure, *map(asyncio.ensure_future, work)]
        try:
            for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                task.result()
        finally:
            for task in tasks:
                task.cancel()

    async def drain(self, seconds: float) -> None:
        """Take no more input, finish what has been routed, and save, all within this time."""
        self._draining = True
        with suppress(TimeoutError):
            async with asyncio.timeout(0.4 * seconds):
                if self._step:
                    await asyncio.wait([self._step])
                routed = [task.partition for task in self._tasks.values()]
                ends = await retry_request(lambda: self._context.cluster.ends(routed))
                while self._is_assigned and not self._has_reached(ends):
                    await asyncio.sleep(0.02)
        self._closed = True
        await self._release_partitions(0.5 * seconds)
        if self._to_republish:
            with suppress(TimeoutError, StreamError):
                await asyncio.wait_for(self._request_republish(), 0.1 * seconds)

    # Callbacks from Faust.

    async def fetch(self) -> Fetch:
        return await self._run_step(self._fetch()) or _NOTHING

    async def process(self, fetch: Fetch) -> None:
        if fetch.assignment_epoch == self._assignment_epoch and self._is_assigned:
            await self._run_step(self._process(fetch))

    async def release(self) -> None:
        if not self._closed:
            await self._release_partitions(0.7 * REBALANCE_SECONDS)

    # One step at a time: only `_release_partitions` cancels one.

    @property
    def _is_assigned(self) -> bool:
        return self._assignment_epoch == self.faust.assignment_epoch and not self._closed

    async def _run_step(self, work: Coroutine[Any, Any, Result]) -> Result | None:
        self._health.begin("step", "processing has stalled; writes may not be reaching Kafka")
        self._step = step = asyncio.ensure_future(work)
        await asyncio.wait([step])
        if step.cancelled():
            return None
        self._health.end("step")
        if error := step.exception():
            self._fail(error)
            return None
        return step.result()

    def _note_progress(self) -> None:
        self.faust.stay_in_group()
        # The brokers' answer to a check also waits while the event loop is busy.
        self._health.renew("step", "group", "brokers")

    def _fail(self, error: BaseException) -> None:
        self._closed, self._assignment_epoch = True, -1
        if not self._failure.done():
            self._failure.set_exception(error)

    async def _fetch(self) -> Fetch:
        if self._closed:
            await asyncio.sleep(_IDLE_WAIT)
            return _NOTHING
        if not self._is_assigned and (assigned := self.faust.assigned) is not None:
            await self._open(assigned)
        if not self._is_assigned:
            # While it cannot write, a worker does not fetch, and so stays out of the group.
            await self._context.producer.flush()
            return Fetch(-1, await self.faust.take({}, _BUSY_WAIT * 5))
        if self._outdated:
            await self._repartitioner.reopen()
            self._outdated = False
        wanted = {task.partition: _BATCHES_PER_FETCH for task in self._tasks.values()}
        if not (self._behind or self._draining):
            wanted |= self._repartitioner.merger.room()
        paused = self._context.schemas.pending
        busy = self._behind or (self._repartitioner.merger.holding and not paused)
        return Fetch(
            self._assignment_epoch,
            await self.faust.take(wanted, _BUSY_WAIT if busy else _IDLE_WAIT),
        )

    async def _process(self, fetch: Fetch) -> None:
        tasks = self._tasks.values()
        taken = [(t, fetch.chunks[t.partition]) for t in tasks if t.partition in fetch.chunks]
        self._behind = any(len(chunk.records) >= _BATCHES_PER_FETCH for _, chunk in taken)
        # Routing comes first, so that the brokers acknowledge it while the tasks run.
        if not self._draining:
            await self._repartitioner.take(fetch.chunks)
        for task, chunk in taken:
            if chunk.records or chunk.position != task.state.offset:
                await task.take(chunk)
        stored = await self._repartitioner.confirm()
        # A partition with no chunk may have an offset reset pending, which a seek would hide.
        ahead = [t for t, _ in taken if await t.take_own(stored.get(t.partition[1], ()))]
        if ahead:
            await self.faust.seek({task.partition: task.state.offset for task in ahead})
        share = _IDLE_SHARE if self._caught_up and not self._behind else _BUSY_SHARE
        for task in tasks:
            if self._caught_up:
                await task.tick()
            await task.publish(share / len(tasks))
            if task.checkpoint_is_due:
                await task.checkpoint()
                break

    async def _open(self, assigned: frozenset[Partition]) -> None:
        context, assignment_epoch, generation = (
            self._context,
            self.faust.assignment_epoch,
            self.faust.generation,
        )
        if generation != self._generation + 1:
            # We missed a rebalance, so our last writes may have overwritten a new owner's.
            self._to_republish.update(self._tasks)
            self._tasks = {}
        self._generation = generation
        await self._request_republish()

        mine = sorted(number for topic, number in assigned if topic == context.kafka.routed_topic)
        self._tasks = {number: self._tasks[number] for number in mine if number in self._tasks}
        for number in mine:
            if number not in self._tasks:
                self._tasks[number] = PartitionTask(context, self.monitor, number)
            await self._tasks[number].refresh()
            self._note_progress()
        await self.faust.seek({t.partition: t.state.offset for t in self._tasks.values()})
        inputs = [(topic, number) for topic, number in assigned if topic in context.layout.inputs]
        self._repartitioner = Repartitioner(context, self._decoder, sorted(inputs))
        await self._repartitioner.open()

        self._ends, self._assignment_epoch = {}, assignment_epoch
        self._caught_up = self._behind = self._outdated = False
        self._backlog, self._backlogs_done = None, 0
        self.stats.rebalances += 1
        log.info(
            "Ready, with %d assets in %d of %d partitions, and %d input partitions",
            sum(len(task.state.states) for task in self._tasks.values()),
            *(len(mine), context.layout.partitions, len(inputs)),
        )

    async def _release_partitions(self, seconds: float) -> None:
        """Finish the step, save and commit. Whatever is not done in time is done again later."""
        step, saved = self._step, False
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    if step is not None:
                        await _end_within(step, seconds / 4)
                    await self._context.producer.flush()
                    saved = self._assignment_epoch < 0 or await self._save()
        except StreamError as error:
            self._fail(error)
        self._assignment_epoch = -1
        if not saved:
            log.warning("Released the partitions unsaved; their next owner will repeat some work")
            self._to_republish.update(self._tasks)

    async def _save(self) -> bool:
        if self.faust.generation != self._generation:
            return False
        for task in self._tasks.values():
            if task.unsaved:
                await task.checkpoint()
        await self._commit()
        return True

    async def _request_republish(self) -> None:
        """Flush our writes, then ask the new owners to republish schedules and checkpoints."""
        producer = self._context.producer
        await producer.flush()
        for number in self._to_republish:
            await producer.send(self._context.kafka.routed_topic, None, REPUBLISH, number)
        await producer.flush()
        self._to_republish.clear()

    # Background tasks.

    async def _keep_committing(self) -> None:
        while True:
            await asyncio.sleep(_HOUSEKEEPING_SECONDS)
            if self._is_assigned:
                await self._commit()

    async def _commit(self) -> None:
        await commit_offsets(self.faust, self._repartitioner, self._tasks.values(), self._health)

    async def _keep_loading_schemas(self) -> None:
        while True:
            await asyncio.sleep(0.05)
            if not self._context.schemas.pending:
                continue
            self._health.begin("schemas", "input is paused until the schema registry answers")
            try:
                await asyncio.to_thread(self._context.schemas.load_pending)
            except RegistryUnavailable as error:
                log.warning("Input is paused: %s", error)
                await asyncio.sleep(_HOUSEKEEPING_SECONDS)
            else:
                self._health.end("schemas")

    async def _keep_checking_brokers(self) -> None:
        while True:
            await asyncio.sleep(_HOUSEKEEPING_SECONDS)
            if self._is_assigned or self._recovered_at != self.faust.recovered_at:
                self._health.end("group")
                self._recovered_at = self.faust.recovered_at
            else:
                self._health.begin(
                    "group", "the consumer group is still rebalancing", REBALANCE_SECONDS
                )
            self._health.begin("brokers", "the brokers do not answer")
            try:
                await self._check_brokers()
            except KafkaException as error:
                log.warning("Kafka does not answer: %s", error.args[0].str())
            else:
                self._health.end("brokers")

    async def _check_brokers(self) -> None:
        layout, cluster = self._context.layout, self._context.cluster
        internal = self._internal_ids
        topics = await asyncio.to_thread(cluster.describe, [*layout.inputs, *internal])
        for name, known in internal.items():
            now = topics.get(name, Topic(known, layout.partitions))
            if now.partitions != layout.partitions or not is_same_topic(now.id, known):
                raise StreamError(f"the topic {name!r} has been recreated or resized")
            internal[name] = known or now.id
        if internal.keys() - topics.keys():
            self._health.begin("topics", "an internal topic has been deleted")
        else:
            self._health.end("topics")
        self._outdated = self._is_assigned and self._repartitioner.outdated(topics)
        self._caught_up = bool(self._ends) and self._has_reached(self._ends)
        if self._backlog is not None and self._has_reached(self._backlog):
            self._backlog, self._backlogs_done = None, self._backlogs_done + 1
        epoch = self._assignment_epoch if self._is_assigned else None
        asked = [partition for partition in self._positions() if partition[0] in topics]
        self._ends = ends = await asyncio.to_thread(cluster.ends, asked)
        if self._backlog is None and epoch == self._assignment_epoch:
            self._backlog = ends
        positions = self._positions()
        self.stats.lag = {
            tp: max(0, end - positions[tp]) for tp, end in ends.items() if tp in positions
        }
        for topic in topics:
            # An input topic may be waiting for one with older records, or for the tasks.
            own = [topic] if topic in internal else layout.inputs
            read = sum(at for (name, _), at in positions.items() if name in own)
            waiting = any(lag for (name, _), lag in self.stats.lag.items() if name == topic)
            self._health.watch(topic, read, waiting and (topic in internal or not self._behind))

    def _positions(self) -> dict[Partition, int]:
        if not self._is_assigned:
            return {}
        positions = {task.partition: task.state.offset for task in self._tasks.values()}
        return positions | {tp: at.offset for tp, at in self._repartitioner.routed_to.items()}

    def _has_reached(self, ends: Mapping[Partition, int]) -> bool:
        positions = self._positions()
        return all(positions.get(partition, 0) >= end for partition, end in ends.items())


async def _end_within(task: asyncio.Task[Any], seconds: float) -> None:
    """Cancel the task unless it ends within this time."""
    done, _ = await asyncio.wait([task], timeout=seconds)
    if not done:
        task.cancel()
        await asyncio.wait([task])
