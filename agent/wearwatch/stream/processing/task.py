"""A worker's second stage: from one routed partition to events and checkpoints."""

import logging
import time
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import islice

from wearwatch.monitor import AssetState, Monitor, Outcome
from wearwatch.stream.context import WorkerContext
from wearwatch.stream.dead_letter import refused
from wearwatch.stream.kafka.faust_adapter import FetchedRecords
from wearwatch.stream.processing.checkpoint_pages import decode_page
from wearwatch.stream.processing.outbox import Outbox
from wearwatch.stream.processing.partition_state import PartitionState, PendingInputs
from wearwatch.stream.processing.publisher import Publisher
from wearwatch.stream.repartition.batches import StoredBatch, decode_batch

log = logging.getLogger(__name__)

_MAX_PENDING_INPUTS = 4000
# Small enough that the worker shows progress often, even if every input needs a plan.
_INPUTS_PER_STEP = 500
# Small enough that the unpacked states stay in the processor's cache.
_INPUTS_PER_PACKED_STEP = 100
_ASSETS_PER_SLICE = 1000
# A checkpoint writes every asset, so a large partition waits until there is enough to save.
_CHECKPOINT_INPUTS_PER_ASSET = 20
_CHECKPOINT_SECONDS_PER_ASSET = 0.01
_MAX_UNSAVED_SECONDS = 600.0
# Even an idle partition is written now and then, so that no page outlives the routed log.
_REWRITE_SECONDS = 6 * 3600.0
_TICK_SECONDS = 5.0
_PAGES_IN_FLIGHT = 8
# Advice that is not brought up to date in this time before a checkpoint is marked in the state.
_SETTLING_SECONDS = 1.0


class PartitionTask:
    """Processes one routed partition.

    The state and the outbox change with no await between them, so any call may be cancelled.
    """

    def __init__(self, context: WorkerContext, monitor: Monitor, partition: int) -> None:
        self._context, self._monitor = context, monitor
        self.partition = (context.kafka.routed_topic, partition)
        pages = map(decode_page, context.faust.read_table(partition))
        self.state = PartitionState.restore(
            pages, context.layout.partitions, context.layout.routed_id
        )
        self.saved_to = self.state.offset
        """The changelog holds all before this offset, so it may be committed."""
        self._saved_at = self._ticked_at = time.monotonic()
        self._outbox = Outbox(context)
        self._unsaved = 0
        self._must_save = False
        self._busy: set[str] = set()
        """The parts that have had input since the last tick."""
        self._publisher = Publisher(monitor, self.state.states, self._outbox)

    async def refresh(self) -> None:
        """Apply a changed plant file, and take up what the last owner had yet to publish."""
        changed = rebuilt = 0
        for states in self._slices():
            self._publisher.resume(states)
            outcome = self._monitor.refresh(states)
            self._apply(outcome)
            self._must_save |= bool(outcome.states)
            changed, rebuilt = changed + len(outcome.states), rebuilt + outcome.rebuilt
            await self._outbox.send()
        if changed:
            log.warning(
                "The plant file has changed for %d assets of partition %d: %d kept their state, "
                "and %d had it rebuilt from their readings because their model changed",
                *(changed, self.partition[1], changed - rebuilt, rebuilt),
            )

    async def take(self, chunk: FetchedRecords) -> None:
        state = self.state
        if chunk.first_offset < state.offset:
            log.error("%s[%d] has shrunk, so it is read again from its start", *self.partition)
            state.rewind()
        else:
            await self._context.report_expiry(self.partition, state.offset, chunk)
        pending = state.new_pending()
        for record in chunk.records:
            if batch := decode_batch(record.value):
                state.unpack(pending, record.offset, batch)
            else:
                log.error(
                    "Skipped a foreign record at %d of %s[%d]", record.offset, *self.partition
                )
            if len(pending.inputs) >= _MAX_PENDING_INPUTS:
                await self._apply_inputs(pending)
                pending = state.new_pending()
        pending.offset = chunk.position
        await self._apply_inputs(pending)

    async def take_own(self, batches: Sequence[StoredBatch]) -> bool:
        """Take batches that this worker has just routed, so that it need not fetch them back.

        Only those that come next in the log are taken. Returns whether there were any.
        """
        start, run = self.state.offset, list[StoredBatch]()
        for batch in batches:
            if batch.offset != start + len(run):
                break
            run.append(batch)
        if run:
            await self.take(FetchedRecords(run, start + len(run)))
        return bool(run)

    async def tick(self) -> None:
        """Run the checks for what is overdue or silent."""
        wait = max(_TICK_SECONDS, len(self.state.states) / _ASSETS_PER_SLICE)
        if time.monotonic() < self._ticked_at + wait or not self.state.is_aligned:
            return
        self._ticked_at, busy, self._busy = time.monotonic(), self._busy, set()
        for states in self._slices():
            outcome = self._monitor.tick(states, datetime.now(UTC), busy)
            self._apply(outcome)
            self._unsaved += len(outcome.states)
            await self._outbox.send()

    async def publish(self, share: float) -> None:
        """Publish advice and stories that are out of date, in about this share of the time."""
        self._unsaved += self._publisher.publish(share)
        await self._outbox.send()

    @property
    def unsaved(self) -> bool:
        state = self.state
        return state.is_aligned and bool(
            self._must_save or self._unsaved or state.offset != self.saved_to
        )

    @property
    def checkpoint_is_due(self) -> bool:
        waited, assets = time.monotonic() - self._saved_at, len(self.state.states)
        if not self.unsaved:
            return self.state.is_aligned and waited > _REWRITE_SECONDS
        worthwhile = self._unsaved >= _CHECKPOINT_INPUTS_PER_ASSET * assets or waited >= min(
            _CHECKPOINT_SECONDS_PER_ASSET * assets, _MAX_UNSAVED_SECONDS
        )
        return self._must_save or (worthwhile and waited >= self._context.kafka.checkpoint_seconds)

    async def checkpoint(self) -> None:
        self._publisher.catch_up(_SETTLING_SECONDS)
        await self._outbox.send()
        await self._context.producer.flush()
        pages = self.state.pages()
        while some := {page.key: page.encode() for page in islice(pages, _PAGES_IN_FLIGHT)}:
            await self._store(some)
        self.saved_to, self._saved_at = self.state.offset, time.monotonic()
        self._unsaved, self._must_save = 0, False
        self._context.stats.checkpoints += 1

    async def _store(self, pages: dict[bytes, bytes]) -> None:
        context, partition = self._context, self.partition[1]
        offsets: list[int] = []
        for key, page in pages.items():
            await context.producer.send(
                context.kafka.state_topic, key, page, partition, on_stored=offsets.append
            )
        await context.producer.flush()
        context.faust.write_table(partition, pages, max(0, *offsets))

    async def _apply_inputs(self, pending: PendingInputs) -> None:
        state, stats = self.state, self._context.stats
        size = _INPUTS_PER_PACKED_STEP if state.states.packing else _INPUTS_PER_STEP
        for start in range(0, len(pending.inputs), size):
            outcome = self._monitor.step_in_place(
                state.states, pending.inputs[start : start + size]
            )
            self._outbox.reject(
                refused(*pending.origin(start + position), cause, reason)
                for position, cause, reason in outcome.rejections
            )
            self._apply(outcome)
            self._busy.update(outcome.states)
            stats.ignored += outcome.ignored
            stats.resent += outcome.resent
            stats.reordered += outcome.reordered
        if pending.republish:
            self._republish()
        state.advance(pending)
        self._unsaved += len(pending.inputs)
        stats.inputs += len(pending.inputs)
        stats.redelivered += pending.skipped
        await self._outbox.send()

    def _apply(self, outcome: Outcome) -> None:
        self._outbox.publish(outcome.events, outcome.schedules)
        self.state.states.update(outcome.states)
        self._publisher.note(outcome)
        self._context.note_progress()

    def _republish(self) -> None:
        log.info(
            "Republishing partition %d, as a former owner may have written late", self.partition[1]
        )
        states = self.state.states
        self._outbox.publish((), {key: state.advice for key, state in states.items()})
        self._publisher.resume(states)
        self._must_save = True

    def _slices(self) -> Iterator[dict[str, AssetState]]:
        states = self.state.states
        remaining = iter(states)
        while some := {key: states[key] for key in islice(remaining, _ASSETS_PER_SLICE)}:
            yield some
