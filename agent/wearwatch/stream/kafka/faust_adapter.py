"""Faust, adapted to batches. Only `faust_*.py` may use private names of Faust and aiokafka.

Faust manages the consumer group, the table and its recovery. Its per-event path is slow and may
acknowledge an event that it dropped, so it carries only the changelog. Input reaches the agent as
one event per fetch, and the worker seeks and commits for itself.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar, cast

import faust
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.consumer.fetcher import FetchResult, PartitionRecords
from aiokafka.errors import IllegalStateError, KafkaError
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from faust.app import base
from faust.transport.drivers import aiokafka as stock
from faust.types import TP

from wearwatch.plant.kafka import KafkaSettings
from wearwatch.stream.errors import StreamError
from wearwatch.stream.kafka.admin import Partition
from wearwatch.stream.kafka.faust_config import faust_settings
from wearwatch.stream.kafka.faust_store import Store, Table
from wearwatch.stream.repartition.timestamp_merge import KafkaRecord

Result = TypeVar("Result")

_FETCH_WAIT_MS = 15
_REQUEST_SECONDS = 5.0
# The worker holds every state in memory, so RocksDB need cache nothing.
_ROCKSDB = {"write_buffer_size": 4 << 20, "block_cache_size": 1 << 20, "max_open_files": 64}


class FetchedRecords(NamedTuple):
    records: Sequence[KafkaRecord]
    position: int
    """The offset to fetch next. It is past any aborted records and transaction markers."""

    @property
    def first_offset(self) -> int:
        return self.records[0].offset if self.records else self.position


class CommittedOffset(NamedTuple):
    offset: int
    metadata: str


class Fetch(NamedTuple):
    assignment_epoch: int
    chunks: Mapping[Partition, FetchedRecords]


class Listener(Protocol):
    async def fetch(self) -> Fetch: ...
    async def process(self, fetch: Fetch) -> None: ...
    async def release(self) -> None:
        """Called before a rebalance."""


def _contains_abort_marker(_: Any, batch: Iterator[Any]) -> bool:
    """Patch aiokafka, which raises on a control batch that compaction has emptied (KAFKA-7467)."""
    record = next(batch, None)
    return record is not None and bool(ControlRecord.parse(record.key) == ABORT_MARKER)


PartitionRecords._contains_abort_marker = _contains_abort_marker


def _bare_records(buffered: Any, partition: TopicPartition, most: int) -> list[KafkaRecord]:
    """Read fetched records straight from aiokafka's parser, which is faster than `getmany`."""
    if not isinstance(buffered, FetchResult) or not buffered.has_more():
        return []
    if not buffered.check_assignment(partition):
        return []
    unread = buffered._partition_records
    unread._consumer_record = lambda _, record: record
    records = [*islice(unread._records_iterator, most)]
    buffered._update_position()
    return records


class _Thread(stock.AIOKafkaConsumerThread):
    """The Kafka consumer's thread. Other threads call these coroutines through `call_thread`."""

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        consumer = super()._create_worker_consumer(transport)
        consumer._isolation_level = "read_committed"
        # Keep the broker's wait short, because a fetch that waits on idle partitions holds up busy
        # partitions on the same broker.
        consumer._fetch_max_wait_ms = _FETCH_WAIT_MS
        # A fetch keeps running after its caller is cancelled. This lock makes a seek wait for it.
        self.position_lock = asyncio.Lock()
        return consumer

    async def fetch(
        self, wanted: Mapping[Partition, int], wait: float, bare: bool = True
    ) -> dict[Partition, FetchedRecords]:
        """Fetch records. With `bare`, they omit topic and partition, which halves the CPU cost."""
        consumer = self._ensure_consumer()
        found: dict[Any, list[KafkaRecord]] = {}
        consumer._coordinator.check_errors()
        async with self.position_lock:
            with consumer._subscription.fetch_context():  # resets the max poll interval
                await asyncio.sleep(0 if wanted else wait)
            partitions = [TopicPartition(*partition) for partition in wanted]
            # Return early. aiokafka would block until a rebalance ends, and treats an empty list of
            # partitions as all of them.
            if not wanted or consumer._subscription.reassignment_in_progress:
                return {}
            with suppress(TimeoutError):
                async with asyncio.timeout(wait + 0.1):
                    found = await consumer.getmany(
                        *partitions, timeout_ms=wait * 1e3, max_records=1
                    )
            if consumer._subscription.reassignment_in_progress:
                return {}
            assignment, chunks = consumer._subscription.subscription.assignment, {}
            for tp in partitions:
                records = found.get(tp, [])
                buffered = consumer._fetcher._records.get(tp)
                if buffered and (room := wanted[tp] - len(records)):
                    if bare:
                        records += _bare_records(buffered, tp, room - 1)
                    # Always end with `getmany`: only it frees an empty buffer for the next fetch.
                    room = wanted[tp] - len(records)
                    records += (await consumer.getmany(tp, max_records=room)).get(tp, [])
                state = assignment.state_value(tp)
                if state is not None and state.has_valid_position:
                    chunks[tp.topic, tp.partition] = FetchedRecords(records, state.position)
        return chunks

    async def seek_all(self, offsets: Mapping[Partition, int]) -> None:
        async with self.position_lock:
            for partition, offset in offsets.items():
                with suppress(IllegalStateError):  # the partition is no longer assigned to us
                    self._ensure_consumer().seek(TopicPartition(*partition), offset)

    async def fetch_committed(
        self, partitions: Iterable[Partition]
    ) -> dict[Partition, CommittedOffset]:
        coordinator = self._ensure_consumer()._coordinator
        async with asyncio.timeout(_REQUEST_SECONDS):
            found = await coordinator.fetch_committed_offsets([TP(*tp) for tp in partitions])
        return {
            tuple(tp): CommittedOffset(at.offset, at.metadata or "") for tp, at in found.items()
        }

    async def store_committed(self, offsets: Mapping[Partition, CommittedOffset]) -> None:
        async with asyncio.timeout(_REQUEST_SECONDS):
            await self._ensure_consumer().commit(
                {TopicPartition(*partition): tuple(at) for partition, at in offsets.items()}
            )

    async def _fetch_records(self, consumer: Any, active_partitions: Any, **_: Any) -> Any:  # type: ignore[override]
        """Fetch changelog records for Faust, which asks for them while it recovers the table."""
        wanted = dict.fromkeys(active_partitions if self.consumer.flow_active else (), 16)
        chunks = await self.fetch(wanted, _FETCH_WAIT_MS / 1000, bare=False)
        return {TP(*tp): chunk.records for tp, chunk in chunks.items() if chunk.records}

    async def _seek_wait(self, consumer: Any, partitions: Any) -> None:
        async with self.position_lock:
            await super()._seek_wait(consumer, partitions)


class _Consumer(stock.Consumer):
    _thread: _Thread
    listener: Listener
    assignment_epoch = 0
    assigned: frozenset[Partition] | None = None
    last_record_at = 0.0

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        self.assigned, self.assignment_epoch = None, self.assignment_epoch + 1
        self.stop_flow()
        await self.listener.release()
        await super().on_partitions_revoked(revoked)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        self.app.rebalancing = True  # recovery may have cleared this since the revocation
        self.pause_partitions(assigned)
        await super().on_partitions_assigned(assigned, generation_id)
        self.assigned, self.assignment_epoch = frozenset(assigned), self.assignment_epoch + 1

    def resume_partitions(self, tps: Iterable[TP]) -> None:
        super().resume_partitions([tp for tp in tps if self._is_changelog_tp(tp)])

    async def _getmany(self, active_partitions: Any, timeout: float) -> Any:
        records = await super()._getmany(frozenset(active_partitions), timeout)  # type: ignore[arg-type]
        if records:
            self.last_record_at = time.monotonic()
        return records

    async def perform_seek(self) -> None:
        """Do nothing, because the worker seeks to its own offsets."""

    async def verify_all_partitions_active(self) -> None:
        """Do nothing, because the worker detects stalls itself."""


class _Fetches(faust.Channel[Any]):
    """A channel that fetches on demand, since Faust's usual queue is cleared on a rebalance."""

    async def __anext__(self) -> Any:
        consumer: Any = self.app.consumer
        return await consumer.listener.fetch()


class _App(faust.App):
    class BootStrategy(base.BootStrategy):
        enable_kafka_producer = False

    def _create_directories(self) -> None:
        with suppress(OSError):  # the directory is only a cache, and `Store` logs the failure
            self.conf.tabledir.mkdir(parents=True, exist_ok=True)

    def _new_transport(self) -> Any:
        transport: Any = super()._new_transport()
        transport.Consumer = _Consumer
        return transport


class FaustAdapter:
    """One member of the consumer group, with its partitions of Faust's state table."""

    def __init__(
        self, kafka: KafkaSettings, inputs: Iterable[str], directory: Path, listener: Listener
    ) -> None:
        self._changelog, self._routed = kafka.state_topic, kafka.routed_topic
        self._app = app = _App(kafka.group, **faust_settings(kafka), datadir=directory, Table=Table)
        raw = {"key_serializer": "raw", "value_serializer": "raw"}
        app.topics.add(app.topic(*inputs, kafka.routed_topic, acks=False))
        self._table: Any = app.Table(
            "state",
            key_type=bytes,
            value_type=bytes,
            changelog_topic=app.topic(kafka.state_topic, acks=False, allow_empty=True, **raw),  # type: ignore[arg-type]
            recovery_buffer_size=16,
            options=dict(_ROCKSDB),
        )

        @app.agent(_Fetches(app), name="monitor")
        async def _agent(fetches: faust.StreamT[Fetch]) -> None:
            async for fetch in fetches:
                await listener.process(fetch)

        app.finalize()
        self._consumer = cast(_Consumer, app.consumer)
        self._consumer.listener = listener
        self._thread = self._consumer._thread

    async def run(self) -> None:
        """Run until `stop`. Raises if Faust crashes."""
        starting = asyncio.ensure_future(self._app.start())
        try:
            while not (self._app.crashed or self._app.should_stop):
                if starting.done():
                    starting.result()
                await asyncio.sleep(0.1)
        finally:
            starting.cancel()
        if self._app.crashed:
            raise StreamError(f"the Kafka consumer has failed: {self._app.crash_reason!r}")

    async def stop(self) -> None:
        """Leave the consumer group before stopping Faust, so other workers take over sooner."""
        if (consumer := self._thread._consumer) is not None and consumer._coordinator is not None:
            await self._call(consumer._coordinator.close)
        await self._app.stop()

    @property
    def assignment_epoch(self) -> int:
        """Changes whenever partitions are revoked or assigned."""
        return self._consumer.assignment_epoch

    @property
    def assigned(self) -> frozenset[Partition] | None:
        """The assigned partitions, or None until the table has been recovered for them."""
        return None if self._app.rebalancing else self._consumer.assigned

    @property
    def generation(self) -> int:
        """The consumer group's generation; negative once this member knows it was expelled."""
        return int(self._thread._ensure_consumer()._coordinator.generation)

    @property
    def recovered_at(self) -> float:
        """When table recovery last received a changelog record, on the monotonic clock."""
        return self._consumer.last_record_at

    async def fetch(
        self, wanted: Mapping[Partition, int], wait: float
    ) -> dict[Partition, FetchedRecords]:
        """Fetch up to the wanted number of records per partition, waiting up to `wait` seconds."""
        try:
            return await self._call(self._thread.fetch, wanted, wait)
        except KafkaError as error:
            raise StreamError(f"cannot read from Kafka: {error}") from None

    def stay_in_group(self) -> None:
        """Restart the max poll interval, as a fetch would."""
        self._thread._ensure_consumer()._subscription._last_fetch_ended = time.monotonic()

    async def seek(self, offsets: Mapping[Partition, int]) -> None:
        await self._call(self._thread.seek_all, offsets)

    async def committed(self, partitions: Iterable[Partition]) -> dict[Partition, CommittedOffset]:
        while True:
            with suppress(TimeoutError):
                return await self._call(self._thread.fetch_committed, list(partitions))

    async def commit(self, offsets: Mapping[Partition, CommittedOffset]) -> str | None:
        """Commit the offsets. Returns the name of the error if the commit fails, or else None."""
        try:
            await self._call(self._thread.store_committed, offsets)
        except (KafkaError, TimeoutError) as error:
            return type(error).__name__
        return None

    async def subscribe(self, inputs: Iterable[str]) -> None:
        """Change the input topics. A rebalance follows."""
        await self._consumer.subscribe([*inputs, self._routed, self._changelog])

    def read_table(self, partition: int) -> list[bytes] | None:
        """A partition's local checkpoint pages, in key order, or None if the disk has failed."""
        return cast(Store, self._table.data).read_pages(partition)

    def write_table(self, partition: int, items: Mapping[bytes, bytes | None], offset: int) -> None:
        """Store locally the checkpoint pages that the changelog acknowledged up to `offset`."""
        cast(Store, self._table.data).write_pages(TP(self._changelog, partition), items, offset)

    async def _call(self, function: Callable[..., Awaitable[Result]], *arguments: Any) -> Result:
        return cast(Result, await self._thread.call_thread(function, *arguments))
