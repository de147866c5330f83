"""A worker's second stage: from one routed partition to events and checkpoints."""

import logging
import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice

from wearwatch.monitor import Outcome
from wearwatch.stream.context import WorkerContext
from wearwatch.stream.dead_letter import refused
from wearwatch.stream.kafka.admin import retry_request
from wearwatch.stream.kafka.faust_adapter import FetchedRecords
from wearwatch.stream.live_plant.history import Version
from wearwatch.stream.processing.checkpoint_pages import PageRecords
from wearwatch.stream.processing.conversion import Conversion
from wearwatch.stream.processing.input_queue import InputQueue
from wearwatch.stream.processing.outbox import Outbox
from wearwatch.stream.processing.partition_state import PartitionState
from wearwatch.stream.processing.publisher import Publisher
from wearwatch.stream.repartition.batches import Batch, StoredBatch, decode_batch, plant_marker
from wearwatch.stream.repartition.rows import count_inputs
from wearwatch.stream.repartition.timestamp_merge import KafkaRecord

log = logging.getLogger(__name__)

# Processing yields to the event loop this often, however slow the inputs are.
_SLICE_SECONDS = 0.02
# Process few enough assets at a time that their unpacked states stay in the CPU cache.
_ASSETS_PER_STEP = 100
# A tick checks an asset for silent sensors and overdue work. These limit how many assets are
# checked each second, and in one call to the monitor.
_TICKS_PER_SECOND, _ASSETS_PER_TICK = 1000, 50
# Start new batches until this many inputs are queued. A clean stop has to finish all of them.
_USUAL_QUEUE = 500
# New batches may start while a slow asset's inputs are still queued, but only within these limits,
# because a checkpoint needs an empty queue.
_LONGEST_QUEUE, _LONGEST_OVERTAKING_SECONDS = 150_000, 300.0
# A checkpoint writes every asset, so large ones must be rare. A byte allowance grows at these
# rates, and the next checkpoint is due once the allowance reaches the size of the last one.
_CHECKPOINT_BYTES_PER_INPUT, _CHECKPOINT_BYTES_PER_SECOND = 100, 250_000
_MAX_UNSAVED_SECONDS = 600.0
# Checkpoint even an idle partition this often, so that its stored offset does not expire in Kafka.
_REWRITE_SECONDS = 6 * 3600.0
_TICK_SECONDS = 5.0
_PAGES_IN_FLIGHT = 4


@dataclass(slots=True)
class _Checkpoint:
    """A checkpoint in progress. Each page holds its assets' states as of that page's writing."""

    records: Iterator[tuple[bytes, bytes | None]]
    offset: int
    changes: int
    """The number of unsaved changes when this checkpoint began."""
    size: int = 0


class PartitionTask:
    """Processes one routed partition: records → batches → the input queue → the monitor.

    The queue, the state and the outbox are always updated together, with no await in between. So
    any call can safely be cancelled.
    """

    def __init__(self, context: WorkerContext, partition: int, stored: Sequence[bytes]) -> None:
        """`stored` are the records of the partition's checkpoint, in the order of their keys."""
        self._context, layout = context, context.layout
        self.partition = (context.kafka.routed_topic, partition)
        self._records = PageRecords()
        self.state = state = PartitionState.restore(
            self._records.read(stored), layout.partitions, layout.routed_id
        )
        self.saved_to = state.offset
        """The routed topic's offset at the last complete checkpoint. It is safe to commit."""
        self.done_to = self.fetched_to = state.offset
        self._unread: deque[KafkaRecord] = deque()
        self._next: Batch | None = None
        """The first unread record, if it has been decoded."""
        self._queue, self._outbox = InputQueue(), Outbox(context)
        self._saved_at = self._ticked_at = self._emptied_at = time.monotonic()
        self._unsaved = self._marked = 0
        self._must_save = False
        self._begun: _Checkpoint | None = None
        self._saved_size = 0
        self._busy, self._was_busy = set[str](), set[str]()
        """The parts that had input in this round of checks for silent sensors, and in the last."""
        self._to_tick: list[str] = []
        self._publisher = Publisher(state.states, self._outbox)
        self._version: Version | None = None
        self._conversion: Conversion | None = None

    async def open(self) -> None:
        """Bring all restored states to one version of the plant file, and queue their advice."""
        if self._version is None:
            await self._learn_version(self.state.plant)
            self._use(self._context.plants.history.at(self.state.plant))
        while self._conversion:
            await self._work_a_slice()

    @property
    def is_behind(self) -> bool:
        """Whether some received records have not been moved to the input queue yet."""
        return bool(self._unread)

    @property
    def is_midway(self) -> bool:
        """Whether some input before `state.offset` has not been applied to the states yet."""
        return bool(self._queue) or self._conversion is not None

    async def receive(self, chunk: FetchedRecords) -> None:
        """Buffer fetched records until `work` processes them."""
        if chunk.first_offset < self.fetched_to:
            log.error("%s[%d] has shrunk, so it is read again from its start", *self.partition)
            self.state.rewind()
            self._begun = None
        else:
            await self._context.report_expiry(self.partition, self.fetched_to, chunk)
        self._unread += chunk.records
        self.fetched_to = chunk.position

    async def receive_own(self, batches: Sequence[StoredBatch]) -> bool:
        """Receive batches that this worker has just routed, so that it need not fetch them back.

        Stops at a gap in the offsets, which may be another worker's batch. True if any was taken.
        """
        start, run = self.fetched_to, list[StoredBatch]()
        for batch in batches:
            if batch.offset != start + len(run):
                break
            run.append(batch)
        if run:
            await self.receive(FetchedRecords(run, start + len(run)))
        return bool(run)

    async def work(self, seconds: float, is_backlog: bool = True) -> None:
        """Process the received records, for about `seconds` at most."""
        deadline = time.monotonic() + seconds
        while True:
            # A checkpoint needs an empty input queue. In a backlog, this may be the only chance.
            if is_backlog and self._unread and self.checkpoint_is_due:
                await self.checkpoint()
            await self._start_batches()
            await self._work_a_slice()
            if not (self._unread or self.is_midway) or time.monotonic() > deadline:
                return

    async def finish(self) -> None:
        """Finish the batches that have been started, so that a checkpoint can follow."""
        while self.is_midway:
            await self._work_a_slice()

    async def mark(self, version: Version) -> None:
        """Send this partition an empty batch, so that it switches plant file even when idle."""
        assert self._version is not None
        if version.stamp > max(self._version.stamp, self._marked):
            topic, number = self.partition
            await self._context.producer.send(topic, None, plant_marker(version.stamp), number)
            self._marked = version.stamp

    async def tick(self, seconds: float = math.inf) -> None:
        """Check for silent sensors and overdue work. If time runs out, the next call resumes."""
        states, deadline = self.state.states, time.monotonic() + seconds
        if not self.tick_is_due:
            return
        if not self._to_tick:
            self._ticked_at, self._to_tick = time.monotonic(), [*states][::-1]
            self._was_busy, self._busy = self._busy, set()
        while self._to_tick and time.monotonic() < deadline:
            keys = [self._to_tick.pop() for _ in range(min(_ASSETS_PER_TICK, len(self._to_tick)))]
            busy = {key for key in keys if key in self._was_busy or key in self._busy}
            some = {key: states[key] for key in keys}
            outcome = self._publisher.monitor.tick(some, datetime.now(UTC), busy)
            self._apply(outcome)
            self._unsaved += len(outcome.states)
            await self._outbox.send()

    @property
    def tick_is_due(self) -> bool:
        wait = max(_TICK_SECONDS, len(self.state.states) / _TICKS_PER_SECOND)
        return self._is_whole and bool(self._to_tick or time.monotonic() > self._ticked_at + wait)

    async def settle(self, deadline: float) -> None:
        """Recompute outdated advice until the deadline. The rest stays flagged for later."""
        while self._is_whole and self._publisher.has_unsettled and time.monotonic() < deadline:
            self._unsaved += self._publisher.settle(time.monotonic() + _SLICE_SECONDS)
            await self._outbox.send()

    async def publish(self, share: float) -> None:
        """Update the schedules and trends topics, using about this share of the elapsed time."""
        # Wait until every state has been converted to the monitor's plant file.
        if self.state.is_aligned and self._conversion is None:
            self._unsaved += self._publisher.publish(share)
        await self._outbox.send()

    @property
    def unsaved(self) -> bool:
        """Whether a checkpoint is possible, and would save something."""
        return self._is_whole and bool(
            self._must_save or self._unsaved or self.state.offset != self.saved_to
        )

    @property
    def checkpoint_is_due(self) -> bool:
        waited, size = time.monotonic() - self._saved_at, self._saved_size
        if not self.unsaved:
            return self._is_whole and waited > _REWRITE_SECONDS
        earned = max(
            self._unsaved * _CHECKPOINT_BYTES_PER_INPUT, waited * _CHECKPOINT_BYTES_PER_SECOND
        )
        is_worthwhile = earned >= size or waited >= _MAX_UNSAVED_SECONDS
        return self._must_save or (
            is_worthwhile and waited >= self._context.kafka.checkpoint_seconds
        )

    async def checkpoint(self, seconds: float = math.inf) -> None:
        """Write a checkpoint. After `seconds` it pauses for input; call again to resume."""
        deadline = time.monotonic() + seconds
        # Clear `_begun` first: a cancelled call may lose pages, so the next call must start afresh.
        begun, self._begun = self._begun, None
        if begun is None or seconds == math.inf:
            records = self._records.write(self.state.pages())
            begun = _Checkpoint(records, self.state.offset, self._unsaved)
        await self._outbox.send()
        await self._context.producer.flush()
        while some := dict(islice(begun.records, _PAGES_IN_FLIGHT)):
            await self._store(some)
            begun.size += sum(len(value) for value in some.values() if value)
            if len(some) == _PAGES_IN_FLIGHT and time.monotonic() > deadline:
                self._begun = begun
                return
        self.saved_to, self._saved_at, self._saved_size = begun.offset, time.monotonic(), begun.size
        self._unsaved, self._must_save = self._unsaved - begun.changes, False
        self._context.stats.checkpoints += 1

    def _require_checkpoint(self) -> None:
        """Make a checkpoint due now. If one is in progress, restart it: its pages are outdated."""
        self._must_save, self._begun = True, None

    @property
    def _is_whole(self) -> bool:
        return self.state.is_aligned and not self.is_midway

    async def _store(self, pages: dict[bytes, bytes | None]) -> None:
        context, partition = self._context, self.partition[1]
        offsets: list[int] = []
        for key, page in pages.items():
            await context.producer.send(
                context.kafka.state_topic, key, page, partition, on_stored=offsets.append
            )
        await context.producer.flush()
        context.faust.write_table(partition, pages, max(0, *offsets))

    async def _start_batches(self) -> None:
        """Move batches to the input queue, if it is empty or holds only slow assets' inputs."""
        queue, state = self._queue, self.state
        if not queue:
            self._emptied_at = time.monotonic()
        elif (
            not queue.holds_only_slow_assets
            or len(queue) > _LONGEST_QUEUE
            or time.monotonic() > self._emptied_at + _LONGEST_OVERTAKING_SECONDS
        ):
            return
        enough = len(queue) + _USUAL_QUEUE
        while self._unread and len(queue) < enough and self._conversion is None:
            record = self._unread[0]
            self._next = batch = self._next or decode_batch(record.value)
            if batch is None:
                log.error(
                    "Skipped a foreign record at %d of %s[%d]", record.offset, *self.partition
                )
            elif batch.plant > state.plant:
                if queue:
                    return
                await self._learn_version(batch.plant)
                self._move_towards(batch.plant, record.offset)
                continue
            elif not self._start(record.offset, batch):
                return
            self._unread.popleft()
            self._next = None

    def _start(self, offset: int, batch: Batch) -> bool:
        """Queue the batch's new inputs. Returns False if they must wait for the queue to empty."""
        queue, state, plant = self._queue, self.state, self._publisher.monitor.plant
        # Near `max_assets`, input order decides which new assets are refused, so it must be kept.
        # At worst, each input adds a state for every component, plus one for a measuring point.
        components = {kind.component for kind in plant.types.values()}
        most_new = (len(queue) + len(batch.rows)) * (len(components) + 1)
        one_line = len(state.states) + most_new > plant.max_assets
        if queue and (one_line or queue.is_in_one_line):
            return False
        rows = state.admit(offset, batch)
        queue.add(batch.sources, rows, one_line)
        self._context.stats.redelivered += count_inputs(batch.rows) - count_inputs(rows)
        if batch.republish:
            self._republish()
        return True

    async def _learn_version(self, stamp: int) -> None:
        plants = self._context.plants
        if stamp > plants.history.current.stamp:
            await retry_request(plants.refresh)

    def _move_towards(self, stamp: int, offset: int) -> None:
        """Change to the next version of the plant file, at this offset of the routed partition."""
        assert self._version is not None
        version = self._context.plants.history.after(self._version)
        if version is None or version.stamp > stamp:
            self.state.plant = stamp
        else:
            self._use(version)
            self.state.offset, self.state.plant = offset, version.stamp
            self._require_checkpoint()

    def _use(self, version: Version) -> None:
        former = self._publisher.monitor if self._version else None
        self._publisher.monitor = monitor = self._context.plants.monitor(version)
        self._version, self._conversion = version, Conversion(self.state, former, monitor)

    async def _work_a_slice(self) -> None:
        deadline = time.monotonic() + _SLICE_SECONDS
        if self._conversion:
            self._convert(self._conversion, deadline)
        elif self._queue:
            self._step(deadline)
        if not self.is_midway:
            if not self._unread:
                self.state.offset = self.fetched_to
            self.done_to = self.state.offset
        await self._outbox.send()

    def _step(self, deadline: float) -> None:
        queue, stats, waiting = self._queue, self._context.stats, len(self._queue)
        inputs = queue.next_inputs(deadline, _ASSETS_PER_STEP)
        outcome = self._publisher.monitor.step_in_place(self.state.states, inputs, routed=True)
        self._outbox.reject(
            refused(*queue.origin(position), cause, reason)
            for position, cause, reason in outcome.rejections
        )
        self._apply(outcome)
        # A value copied from another asset does not show that this asset's own sensors are alive.
        self._busy.update(outcome.states.keys() - outcome.only_told)
        self._unsaved += waiting - len(queue)
        stats.inputs += waiting - len(queue) - outcome.from_peers
        stats.ignored += outcome.ignored
        stats.resent += outcome.resent
        stats.reordered += outcome.reordered

    def _convert(self, conversion: Conversion, deadline: float) -> None:
        for outcome in conversion.outcomes(deadline, self._publisher.resume):
            self._apply(outcome)
            self._require_checkpoint()
        self._context.note_progress()
        if conversion.is_done:
            self._conversion = None
            conversion.report(self.partition[1])

    def _apply(self, outcome: Outcome) -> None:
        self._outbox.publish(outcome.events, outcome.schedules)
        self.state.states.update(outcome.states)
        self._publisher.note(outcome)
        self._context.note_progress()

    def _republish(self) -> None:
        log.info(
            "Republishing partition %d, as a former owner may have written late", self.partition[1]
        )
        for key, state in self.state.states.items():
            self._outbox.publish((), {key: state.advice})
            self._publisher.resume(key, state)
        self._require_checkpoint()
