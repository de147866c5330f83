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
import time
from collections.abc import Coroutine, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from confluent_kafka import KafkaException

from wearwatch.monitor import AssetState, Monitor
from wearwatch.stream import housekeeping
from wearwatch.stream.catch_up import CatchUp, has_reached
from wearwatch.stream.context import WorkerContext
from wearwatch.stream.errors import StreamError
from wearwatch.stream.health import Health
from wearwatch.stream.housekeeping import HOUSEKEEPING_SECONDS, commit_offsets
from wearwatch.stream.kafka.admin import Cluster, Partition, retry_request
from wearwatch.stream.kafka.faust_adapter import FaustAdapter, Fetch
from wearwatch.stream.kafka.faust_config import REBALANCE_SECONDS
from wearwatch.stream.kafka.producer import AsyncProducer
from wearwatch.stream.kafka.reader import read_checkpoint
from wearwatch.stream.kafka.schema_registry import SchemaCache
from wearwatch.stream.kafka.topics import TopicLayout
from wearwatch.stream.live_plant.plant_topic import PlantTopic
from wearwatch.stream.live_plant.rollout import Rollout, keep_following_plant_file
from wearwatch.stream.processing.partition_state import AssignedStates
from wearwatch.stream.processing.task import PartitionTask
from wearwatch.stream.repartition.batches import REPUBLISH
from wearwatch.stream.repartition.stage import Repartitioner
from wearwatch.web.worker_protocol import Stats

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_NOTHING = Fetch(-1, {})
_BATCHES_PER_FETCH = 32
# If a fetch has this many records, there is a backlog, and throughput matters more than latency.
_BACKLOG_RECORDS = 10_000
_IDLE_WAIT, _BUSY_WAIT = 0.2, 0.01
# The processing time between two fetches, shared among all partitions.
_TURN_SECONDS = 0.25
# The share of time spent updating the schedules and trends topics: with a backlog, and without.
_BUSY_SHARE, _IDLE_SHARE = 0.03, 0.3
# Between two fetches, checkpointing or checking for silent sensors may run for about this long.
_CHORE_SECONDS = 0.015
# Before the partitions are released, advice is brought up to date for this long.
_SETTLING_SECONDS = 1.0


class Worker:
    def __init__(
        self,
        plants: PlantTopic,
        schemas: SchemaCache,
        cluster: Cluster,
        layout: TopicLayout,
        directory: Path,
    ) -> None:
        kafka, self.stats = plants.local.kafka, Stats()
        inputs = plants.inputs(plants.history.current)
        self.stats.records.update(dict.fromkeys(inputs, 0))
        self.faust = FaustAdapter(kafka, inputs, directory, self)
        clients = (cluster, self.faust, AsyncProducer(kafka), schemas, plants)
        self._context = WorkerContext(kafka, layout, *clients, self.stats, self._note_progress)
        self._rollout = Rollout(self._context)
        self._health = Health(kafka.stall_timeout_seconds)
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._step: asyncio.Task[Any] | None = None
        self._last_save = asyncio.Lock()

        self._repartitioner = Repartitioner(self._context, ())
        self._tasks: dict[int, PartitionTask] = {}
        self._overworked: list[PartitionTask] = []
        """The tasks that had records left after their last turn. No more are fetched for them."""
        self._assignment_epoch = self._generation = -1
        self._to_republish: set[int] = set()
        self._catch_up = CatchUp()
        self._internal_ids = {
            kafka.routed_topic: layout.routed_id,
            kafka.state_topic: layout.state_id,
        }
        self._recovered_at = 0.0
        self._behind = self._outdated = self._draining = self._closed = False
        self._has_chores, self._chore_turn = False, 0

    @property
    def monitor(self) -> Monitor:
        """The monitor for the version of the plant file that is in force."""
        return self._rollout.monitor

    @property
    def ready(self) -> bool:
        return self._is_assigned and not self._draining

    @property
    def complete(self) -> bool:
        return self.ready and self._catch_up.is_complete

    def states(self) -> Mapping[str, AssetState]:
        partitions = {number: task.state for number, task in self._tasks.items()}
        return AssignedStates(partitions, self._context.layout.partitions)

    def problems(self) -> list[str]:
        return self._health.problems()

    async def run(self) -> None:
        """Run until cancelled, or until a fatal error."""
        work = [self.faust.run(), self._keep_committing(), self._keep_checking_brokers()]
        work.append(keep_following_plant_file(self._rollout, self._health, lambda: self.ready))
        work.append(housekeeping.keep_purging(self._context.cluster, lambda: self._tasks.values()))
        if self._context.kafka.schema_registry:
            work.append(housekeeping.keep_loading_schemas(self._context.schemas, self._health))
        tasks = [self._failure, *map(asyncio.ensure_future, work)]
        try:
            for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                task.result()
        finally:
            for task in tasks:
                task.cancel()

    async def drain(self, seconds: float) -> None:
        """Stop reading input, process what is already routed, and checkpoint, within `seconds`."""
        self._draining = True
        with suppress(TimeoutError):
            async with asyncio.timeout(0.4 * seconds):
                if self._step:
                    await asyncio.wait([self._step])
                routed = [task.partition for task in self._tasks.values()]
                ends = await retry_request(lambda: self._context.cluster.ends(routed))
                while self._is_assigned and not has_reached(self._positions(), ends):
                    await asyncio.sleep(0.02)
        self._closed = True
        async with self._last_save:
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
            return
        # Workers that stop together start a rebalance. It must wait for this worker's last save.
        async with self._last_save:
            pass

    # The main loop, which runs one step at a time. Only `_release_partitions` ever cancels a step.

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
        # A busy event loop also delays the brokers' replies, so do not report Kafka as stalled.
        self._health.renew("step", "group", "brokers", "plant")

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
            # Wait for our writes before fetching, so that a worker that cannot write to Kafka stops
            # fetching and drops out of the consumer group.
            await self._context.producer.flush()
            return Fetch(-1, await self.faust.fetch({}, _BUSY_WAIT * 5))
        if self._outdated:
            await self._repartitioner.reopen()
            self._outdated = False
        tasks = self._tasks.values()
        wanted = {
            task.partition: _BATCHES_PER_FETCH for task in tasks if task not in self._overworked
        }
        if not (self._behind or self._draining):
            wanted |= self._repartitioner.merger.room()
        paused = self._context.schemas.pending
        busy = self._behind or (self._repartitioner.merger.holding and not paused)
        busy = busy or self._has_chores or any(t.is_behind or t.is_midway for t in tasks)
        return Fetch(
            self._assignment_epoch,
            await self.faust.fetch(wanted, _BUSY_WAIT if busy else _IDLE_WAIT),
        )

    async def _process(self, fetch: Fetch) -> None:
        tasks = self._tasks.values()
        fetched = [(t, fetch.chunks[t.partition]) for t in tasks if t.partition in fetch.chunks]
        # Route the input first, so that the brokers can store it while the partition tasks run.
        if not self._draining:
            await self._repartitioner.route(fetch.chunks)
        for task, chunk in fetched:
            if chunk.records or chunk.position != task.fetched_to:
                await task.receive(chunk)
        for task in tasks:
            await task.mark(self._rollout.version)
        await self._work()
        stored = await self._repartitioner.confirm()
        # Seek only partitions that the fetch returned. Any other may have an offset reset pending,
        # which a seek would hide.
        ahead = [t for t, _ in fetched if await t.receive_own(stored.get(t.partition[1], ()))]
        if ahead:
            await self.faust.seek({task.partition: task.fetched_to for task in ahead})
            # In a backlog, process these batches next turn, while Kafka stores that turn's input.
            if sum(len(chunk.records) for chunk in fetch.chunks.values()) < _BACKLOG_RECORDS:
                await self._work()
        is_full = any(len(chunk.records) >= _BATCHES_PER_FETCH for _, chunk in fetched)
        self._behind = is_full or bool(self._overworked)
        share = _IDLE_SHARE if self._catch_up.is_current and not self._behind else _BUSY_SHARE
        for task in tasks:
            await task.publish(share / len(tasks))
        await self._do_a_chore()

    async def _do_a_chore(self) -> None:
        """Briefly run one partition's checkpoint or timed checks. The partitions take turns."""
        tasks, self._has_chores = [*self._tasks.values()], True
        for _ in tasks:
            self._chore_turn += 1
            task = tasks[self._chore_turn % len(tasks)]
            if task.checkpoint_is_due:
                await task.checkpoint(_CHORE_SECONDS)
                return
            if self._catch_up.is_current and task.tick_is_due:
                await task.tick(_CHORE_SECONDS)
                return
        self._has_chores = False

    async def _work(self) -> None:
        tasks = self._tasks.values()
        busy = sum(task.is_behind or task.is_midway for task in tasks)
        for task in tasks:
            await task.work(_TURN_SECONDS / max(busy, 1), self._behind)
        self._overworked = [task for task in tasks if task.is_behind]

    async def _open(self, assigned: frozenset[Partition]) -> None:
        context = self._context
        assignment_epoch, generation = self.faust.assignment_epoch, self.faust.generation
        if generation != self._generation + 1:
            # We missed a rebalance, so our late writes may have replaced a new owner's output.
            self._to_republish.update(self._tasks)
            self._tasks = {}
        self._generation = generation
        await self._request_republish()

        mine = sorted(number for topic, number in assigned if topic == context.kafka.routed_topic)
        self._tasks = {number: self._tasks[number] for number in mine if number in self._tasks}
        for number in mine:
            if number not in self._tasks:
                self._tasks[number] = PartitionTask(context, number, await self._pages(number))
            await self._tasks[number].open()
            self._note_progress()
        await self.faust.seek({t.partition: t.fetched_to for t in self._tasks.values()})
        inputs = [partition for partition in assigned if partition[0] not in self._internal_ids]
        self._repartitioner = Repartitioner(context, sorted(inputs))
        await self._repartitioner.open()

        self._catch_up, self._assignment_epoch = CatchUp(), assignment_epoch
        self._behind = self._outdated = False
        self.stats.rebalances += 1
        log.info(
            "Ready, with %d assets in %d of %d partitions, and %d input partitions",
            sum(len(task.state.states) for task in self._tasks.values()),
            *(len(mine), context.layout.partitions, len(inputs)),
        )

    async def _pages(self, number: int) -> list[bytes]:
        if (cached := self.faust.read_table(number)) is not None:
            return cached
        kafka, cluster = self._context.kafka, self._context.cluster
        return await retry_request(lambda: read_checkpoint(kafka, cluster, number, kafka.group))

    async def _release_partitions(self, seconds: float) -> None:
        """Try to checkpoint and commit within `seconds`. The next owner redoes any unsaved work."""
        step, saved = self._step, False
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    if step is not None:
                        await _end_within(step, seconds / 4)
                    await self._context.producer.flush()
                    saved = self._assignment_epoch < 0 or await self._save(seconds / 4)
        except StreamError as error:
            self._fail(error)
        self._assignment_epoch = -1
        if not saved:
            log.warning("Released the partitions unsaved; their next owner will repeat some work")
            self._to_republish.update(self._tasks)

    async def _save(self, seconds: float) -> bool:
        """Give started batches `seconds` to finish, then checkpoint. True if all was saved."""
        if self.faust.generation != self._generation:
            return False
        tasks = self._tasks.values()
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await asyncio.gather(*(task.finish() for task in tasks))
        settle_by = time.monotonic() + _SETTLING_SECONDS
        for task in tasks:
            await task.settle(settle_by)
            if task.unsaved:
                await task.checkpoint()
        await self._commit()
        return not any(task.is_midway for task in tasks)

    async def _request_republish(self) -> None:
        """Ask the new owners of our lost partitions to rewrite whatever we may have overwritten."""
        producer = self._context.producer
        await producer.flush()
        for number in self._to_republish:
            await producer.send(self._context.kafka.routed_topic, None, REPUBLISH, number)
        await producer.flush()
        self._to_republish.clear()

    # Background tasks.

    async def _keep_committing(self) -> None:
        while True:
            await asyncio.sleep(HOUSEKEEPING_SECONDS)
            if self._is_assigned:
                await self._commit()

    async def _commit(self) -> None:
        await commit_offsets(self.faust, self._repartitioner, self._tasks.values(), self._health)

    async def _keep_checking_brokers(self) -> None:
        while True:
            await asyncio.sleep(HOUSEKEEPING_SECONDS)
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
        internal, inputs = self._internal_ids, self._rollout.inputs
        topics = await asyncio.to_thread(cluster.describe, [*inputs, *internal])
        housekeeping.check_internal_topics(internal, layout.partitions, topics, self._health)
        self._outdated = self._is_assigned and self._repartitioner.outdated(topics)
        self._catch_up.note_positions(self._positions())
        epoch = self._assignment_epoch if self._is_assigned else None
        asked = [partition for partition in self._positions() if partition[0] in topics]
        ends = await asyncio.to_thread(cluster.ends, asked)
        if epoch == self._assignment_epoch:
            self._catch_up.note_ends(ends)
        positions = self._positions()
        self.stats.lag = {
            tp: max(0, end - positions[tp]) for tp, end in ends.items() if tp in positions
        }
        for topic in topics:
            # An input topic may wait for another that has older records, or for a slow decode.
            # Neither is a stall, so count the progress of all the input topics and of the decoder.
            own = [topic] if topic in internal else inputs
            read = sum(at for (name, _), at in positions.items() if name in own)
            read += self.stats.inputs if topic in internal else self._repartitioner.decoding_turns
            waiting = any(lag for (name, _), lag in self.stats.lag.items() if name == topic)
            self._health.watch(topic, read, waiting and (topic in internal or not self._behind))

    def _positions(self) -> dict[Partition, int]:
        if not self._is_assigned:
            return {}
        positions = {task.partition: task.done_to for task in self._tasks.values()}
        return positions | {tp: at.offset for tp, at in self._repartitioner.routed_to.items()}


async def _end_within(task: asyncio.Task[Any], seconds: float) -> None:
    """Wait up to `seconds` for the task to end, and then cancel it."""
    done, _ = await asyncio.wait([task], timeout=seconds)
    if not done:
        task.cancel()
        await asyncio.wait([task])
