"""The second half of a worker: from one routed partition to events, and to its checkpoints."""

import asyncio
import logging
import time
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from functools import partial
from itertools import islice

from wearwatch.messages import Advice
from wearwatch.monitor import AssetState, Monitor, Outcome
from wearwatch.stream.bundles import decode_bundle
from wearwatch.stream.context import Context, first_offset
from wearwatch.stream.driver import Chunk
from wearwatch.stream.pages import decode_page
from wearwatch.stream.rejections import refused
from wearwatch.stream.shard import Intake, Shard

log = logging.getLogger(__name__)

_MOST_INPUTS_IN_A_STEP = 4000
_ASSETS_IN_A_SLICE = 1000
# A checkpoint writes every asset, so a large partition waits until there is enough to save.
_INPUTS_AN_ASSET = 20
_SECONDS_AN_ASSET = 0.01
_LONGEST_UNSAVED_SECONDS = 600.0
# Even an idle partition is written now and then, so that no page outlives the routed log.
_REWRITE_SECONDS = 6 * 3600.0
_TICK_SECONDS = 5.0
_CLOUD_EVENT = {"content-type": "application/cloudevents+json; charset=UTF-8"}


class Owner:
    """The shard advances only once its outputs are acknowledged, so any call may be cancelled."""

    def __init__(self, context: Context, monitor: Monitor, partition: int) -> None:
        self._context, self._monitor = context, monitor
        self.partition = (context.kafka.routed_topic, partition)
        pages = map(decode_page, context.driver.read_table(partition))
        self.shard = Shard.restore(pages, context.layout.partitions, context.layout.routed_id)
        self.saved_to = self.shard.offset
        """The changelog holds all before this offset, so it may be committed."""
        self._saved_at = self._ticked_at = time.monotonic()
        self._unsaved = 0
        self._must_save = False
        self._heard: set[str] = set()

    async def refresh(self) -> None:
        """Apply a changed plant file."""
        changed = rebuilt = 0
        for states in self._slices():
            outcome = self._monitor.refresh(states)
            await self._publish(outcome)
            self.shard.states |= outcome.states
            self._must_save |= bool(outcome.states)
            changed, rebuilt = changed + len(outcome.states), rebuilt + outcome.rebuilt
        if changed:
            log.warning(
                "The plant file has changed for %d assets of partition %d: %d kept their state, "
                "and %d had it rebuilt from their recent readings because their model changed",
                *(changed, self.partition[1], changed - rebuilt, rebuilt),
            )

    async def take(self, chunk: Chunk) -> None:
        shard = self.shard
        if first_offset(chunk) < shard.offset:
            log.error("%s[%d] has shrunk, so it is read again from its start", *self.partition)
            shard.rewind()
        else:
            await self._context.report_expiry(self.partition, shard.offset, chunk)
        intake = shard.intake()
        for record in chunk.records:
            if bundle := decode_bundle(record.value):
                shard.unpack(intake, record.offset, bundle)
            else:
                log.error(
                    "Skipped a foreign record at %d of %s[%d]", record.offset, *self.partition
                )
            if len(intake.inputs) >= _MOST_INPUTS_IN_A_STEP:
                await self._step(intake)
                intake = shard.intake()
        intake.offset = chunk.position
        await self._step(intake)

    async def tick(self) -> None:
        """Let the clock speak, of the assets whose input is not just now arriving."""
        wait = max(_TICK_SECONDS, len(self.shard.states) / _ASSETS_IN_A_SLICE)
        if time.monotonic() < self._ticked_at + wait or not self.shard.level:
            return
        self._ticked_at, heard, self._heard = time.monotonic(), self._heard, set()
        for states in self._slices():
            quiet = {asset_id: state for asset_id, state in states.items() if asset_id not in heard}
            outcome = self._monitor.tick(quiet, datetime.now(UTC))
            await self._publish(outcome)
            self.shard.states |= outcome.states
            self._unsaved += len(outcome.states)

    @property
    def unsaved(self) -> bool:
        shard = self.shard
        return shard.level and bool(
            self._must_save or self._unsaved or shard.offset != self.saved_to
        )

    @property
    def checkpoint_is_due(self) -> bool:
        waited, assets = time.monotonic() - self._saved_at, len(self.shard.states)
        if not self.unsaved:
            return self.shard.level and waited > _REWRITE_SECONDS
        worthwhile = self._unsaved >= _INPUTS_AN_ASSET * assets or waited >= min(
            _SECONDS_AN_ASSET * assets, _LONGEST_UNSAVED_SECONDS
        )
        return self._must_save or (worthwhile and waited >= self._context.kafka.checkpoint_seconds)

    async def checkpoint(self) -> None:
        context, partition = self._context, self.partition[1]
        written: dict[bytes, bytes] = {}
        offsets: list[int] = []
        send = partial(context.sender.send, context.kafka.state_topic, on_stored=offsets.append)
        for page in self.shard.pages():
            written[page.key] = page.encode()
            await send(page.key, written[page.key], partition)
            await asyncio.sleep(0)
        await context.sender.acked()
        context.driver.write_table(partition, written, max(offsets))
        self.saved_to, self._saved_at = self.shard.offset, time.monotonic()
        self._unsaved, self._must_save = 0, False
        context.stats.checkpoints += 1

    async def _step(self, intake: Intake) -> None:
        context, stats = self._context, self._context.stats
        outcome = self._monitor.step(self.shard.states, intake.inputs)
        await context.reject(
            refused(*intake.origins[position], cause, reason, intake.inputs[position])
            for position, cause, reason in outcome.rejections
        )
        if intake.restate:
            await self._restate()
        await self._publish(outcome)
        self.shard.advance(intake, outcome.states)
        self._heard.update(outcome.states)
        self._unsaved += len(intake.inputs)
        stats.inputs += len(intake.inputs)
        stats.redelivered += intake.skipped
        stats.ignored += outcome.ignored
        stats.resent += outcome.resent
        stats.reordered += outcome.reordered

    async def _restate(self) -> None:
        log.info(
            "Restating partition %d, as a former owner may have written late", self.partition[1]
        )
        for states in self._slices():
            await self._schedule({asset_id: state.advice for asset_id, state in states.items()})
            await asyncio.sleep(0)
        self._must_save = True

    async def _publish(self, outcome: Outcome) -> None:
        context = self._context
        for event in outcome.events:
            await context.sender.send(
                context.kafka.topics.events,
                event.subject.encode(),
                event.to_json(),
                headers=_CLOUD_EVENT,
            )
        await self._schedule(outcome.schedules)
        await context.sender.acked()
        context.stats.events.update(event.type for event in outcome.events)
        await asyncio.sleep(0)

    async def _schedule(self, advices: Mapping[str, Advice | None]) -> None:
        topic, send = self._context.kafka.topics.schedules, self._context.sender.send
        for asset_id, advice in advices.items():
            await send(topic, asset_id.encode(), advice.to_json() if advice else None)

    def _slices(self) -> Iterator[dict[str, AssetState]]:
        states = self.shard.states
        ids = iter(list(states))
        while some := {asset_id: states[asset_id] for asset_id in islice(ids, _ASSETS_IN_A_SLICE)}:
            yield some
