"""The life cycle of `wearwatch serve`: start-up, the ranking and planning loops, and exit."""

import asyncio
import logging
import signal
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path

from wearwatch.errors import InputError
from wearwatch.messages import Advice, Input
from wearwatch.messages.visits import Visit
from wearwatch.plant import Plant
from wearwatch.scheduling.calendar import WorkCalendar
from wearwatch.scheduling.schedule import Schedule, calendar_of, plan_visits
from wearwatch.stream.errors import StreamError
from wearwatch.stream.garbage import manage_garbage
from wearwatch.stream.kafka.admin import Cluster
from wearwatch.stream.kafka.producer import AsyncProducer
from wearwatch.stream.kafka.topics import prepare_visits
from wearwatch.stream.live_plant.history import Proposal
from wearwatch.stream.live_plant.plant_topic import PlantTopic, proposal_of
from wearwatch.stream.live_plant.plant_watch import PlantWatch
from wearwatch.stream.serve.entry_producer import EntryProducer
from wearwatch.stream.serve.follower import Follower
from wearwatch.stream.serve.group_watch import GroupWatch
from wearwatch.web.access import Access, configured_token
from wearwatch.web.serve.routes import PlanningHandlers
from wearwatch.web.serve.store import Activity, IndexedSchedule, NotConfirmed, Store
from wearwatch.web.server import listen
from wearwatch.web.worker import WorkerHandlers
from wearwatch.web.worker_protocol import Agent, Freshness

log = logging.getLogger(__name__)

Clock = Callable[[], float]

_ENTRIES_CONFIG = {"cleanup.policy": "delete", "retention.ms": str(7 * 86_400_000)}
_IDLE_SECONDS = 0.25
_PLANT_SECONDS = 1.0
_RERANK_SECONDS = 30.0
# If no new advice arrives for this long, the workers are assumed to have no backlog.
_QUIET_SECONDS = 10.0


class Service:
    """Ranks assets and plans visits. All its state is in Kafka, so it may be killed at any time."""

    def __init__(
        self,
        plant: Plant,
        clock: Clock,
        shutdown_file: Path | None,
        writes: bool,
        worker: Agent | None,
        own_file: Proposal | None,
    ) -> None:
        self._worker = worker
        calendar = calendar_of(plant, clock(), shutdown_file)
        kafka, cluster = plant.kafka, Cluster(plant.kafka)
        self._plant_watch = (
            PlantWatch("this page", PlantTopic(plant, cluster), own_file) if own_file else None
        )
        self._plant, self._clock, self._shutdown_file = plant, clock, shutdown_file
        self.store = Store(plant, Schedule([], calendar))
        prepare_visits(cluster, kafka)
        if writes:
            cluster.ensure({kafka.entries_topic: _ENTRIES_CONFIG}, partitions=1)
            cluster.ensure({kafka.topics.readings: {}, kafka.topics.maintenance: {}})
        self._follower = Follower(kafka, cluster, self.store)
        self._entries = EntryProducer(kafka, self._follower.entries)
        self._producer = AsyncProducer(kafka)
        self._group = GroupWatch(plant, cluster)
        self._loaded = self.complete = False
        self._calendar_problem: str | None = None
        self._plant_changes = 0
        self._use_plant(self._latest_plant())

    @property
    def ready(self) -> bool:
        own = self._loaded and self._follower.reachable
        return own and (self._worker is None or self._worker.ready)

    def problems(self) -> list[str]:
        if self._worker is not None:
            return self._worker.problems()
        silence = time.monotonic() - self._follower.answered_at
        return (
            ["Kafka does not answer"] if silence > self._plant.kafka.stall_timeout_seconds else []
        )

    def freshness(self) -> Freshness:
        behind, stale = self._group.freshness()
        if behind is None and self._follower.newest_advice:
            behind = time.time() - self._follower.newest_advice
        if not self._follower.reachable:
            return Freshness(behind, "Kafka does not answer")
        if not self._loaded:
            stale = stale or "the topics are still being read, so assets may be missing"
        return Freshness(behind, "; ".join(self.problems()) or stale)

    def warnings(self) -> list[str]:
        plant_problem = self._plant_watch.problem if self._plant_watch else None
        return [*filter(None, [self._calendar_problem, self._group.problem, plant_problem])]

    def was_written(self, key: str) -> bool:
        return key in self._follower.entries

    async def write(self, key: str, item: Input, activity: Activity) -> bool:
        if not self._follower.reachable:
            raise NotConfirmed("Kafka does not answer")
        if not self._follower.caught_up.is_set():
            raise NotConfirmed("the topics are still being read")
        return await self._entries.write(key, item, activity)

    async def run(self) -> None:
        """Run the background loops until one fails or this task is cancelled."""
        follower = self._follower
        loops = (follower.follow, follower.watch_topics, self._group.watch, self._rank, self._plan)
        tasks = [asyncio.create_task(loop()) for loop in (*loops, self._follow_plant_file)]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()

    async def _follow_plant_file(self) -> None:
        while True:
            await asyncio.sleep(_PLANT_SECONDS)
            self._use_plant(await asyncio.to_thread(self._latest_plant))

    def _latest_plant(self) -> Plant:
        if self._worker is not None:
            return self._worker.monitor.plant
        return self._plant_watch.latest() if self._plant_watch else self._plant

    def _use_plant(self, plant: Plant) -> None:
        if plant is not self._plant:
            self._plant = self.store.plant = plant
            self._group.follow(plant)
            self._plant_changes += 1

    def _backlog_is_done(self) -> bool:
        """Whether the workers have cleared their backlog. Also true if their lag cannot be read."""
        newest = self._follower.newest_advice
        idle = newest and time.time() - newest > _QUIET_SECONDS
        if self._worker is not None and not self._worker.complete:
            return False
        return bool(self._group.has_caught_up or self._group.problem or idle)

    async def _rank(self) -> None:
        await self._follower.caught_up.wait()
        changes, ranked_at = -1, 0.0
        while True:
            start = time.monotonic()
            if changes != self._follower.changes or start > ranked_at + _RERANK_SECONDS:
                changes, ranked_at = self._follower.changes, start
                await asyncio.to_thread(self.store.rank, self._clock())
            await asyncio.sleep(_IDLE_SECONDS + _pause_after(start))

    async def _plan(self) -> None:
        await self._follower.caught_up.wait()
        store, published, version = self.store, self._follower.visits, None
        while True:
            start = time.monotonic()
            whole = self.complete or self._backlog_is_done()
            if store.unplanned or version != self._calendar_version() or whole != self.complete:
                version, covered = self._calendar_version(), store.unplanned.copy()
                schedule, changes = await asyncio.to_thread(self._replan, published)
                for count, (key, visit) in enumerate(changes.items(), start=1):
                    value = visit.to_json() if visit else None
                    await self._producer.send(self._plant.kafka.topics.visits, key.encode(), value)
                    if count % 1000 == 0:
                        await asyncio.sleep(0)
                pause = _pause_after(start)
                await self._producer.flush()
                published = {visit.id: visit for visit in schedule.visits}
                store.schedule = schedule
                store.unplanned -= covered
                if not self.complete:
                    await asyncio.to_thread(store.rank, self._clock())
                # The ranking includes the planned dates, so it must be updated too.
                self._follower.changes += 1
                self._loaded, self.complete = True, whole
                await asyncio.sleep(pause)
            # An idle producer must be polled, or its OAuth token is not renewed.
            await self._producer.flush()
            self._entries.poll()
            await asyncio.sleep(_IDLE_SECONDS)

    def _replan(
        self, published: dict[str, Visit]
    ) -> tuple[IndexedSchedule, dict[str, Visit | None]]:
        """Plan the visits again. Also returns those that changed, with None for a deleted one."""
        schedule = plan_visits(self._plant, self._advice(), self._calendar(), published.values())
        machines = {advice.asset_id for advice in self.store.advice.copy().values()}
        visits = {visit.id: visit for visit in schedule.visits}
        keys = [*visits, *(published.keys() - visits.keys())]
        changes = {key: visits.get(key) for key in keys if visits.get(key) != published.get(key)}
        return IndexedSchedule(schedule, machines), changes

    def _advice(self) -> Iterator[Advice]:
        for key, advice in self.store.advice.copy().items():
            yield advice if advice.time else replace(advice, time=self._follower.received_at[key])

    def _calendar(self) -> WorkCalendar:
        """The work calendar. If the shutdown file is unreadable, the last shutdowns still apply."""
        try:
            calendar = calendar_of(self._plant, self._clock(), self._shutdown_file)
        except InputError as error:
            self._calendar_problem = f"the shutdowns could not be read again ({error})"
            last = self.store.schedule.calendar
            return WorkCalendar(self._plant.schedule, last.shutdowns, last.zone, self._clock())
        self._calendar_problem = None
        return calendar

    def _calendar_version(self) -> tuple[object, ...]:
        """A value that changes with the date, the shutdown file or the plant file."""
        file = self._shutdown_file
        changed = file.stat().st_mtime_ns if file and file.exists() else None
        return self.store.schedule.calendar.date_of(self._clock()), changed, self._plant_changes


def _pause_after(start: float) -> float:
    """How long to pause after work begun at `start`, to leave CPU time for serving pages."""
    return 4 * (time.monotonic() - start)


@asynccontextmanager
async def serving(
    plant: Plant,
    host: str,
    port: int,
    clock: Clock = time.time,
    token: str | None = None,
    shutdown_file: Path | None = None,
    worker: Agent | None = None,
    own_file: Proposal | None = None,
) -> AsyncIterator[str]:
    """Run the service during a `with` block, yielding its URL. A failure cancels the block.

    In `run --serve`, `worker` is given. The service then also serves that worker's metrics and
    health, and uses its plant file. Otherwise, if `own_file` is given, the service follows the
    versions of the plant file that the workers publish.
    """
    access = Access(plant.page, token)
    service = await asyncio.to_thread(
        Service, plant, clock, shutdown_file, access.enabled, worker, own_file
    )
    own = None if worker is None else WorkerHandlers(worker, access)
    app = PlanningHandlers(service.store, service, access, clock, own).application()
    async with listen(app, host, port) as url:
        try:
            async with asyncio.TaskGroup() as tasks:
                running = tasks.create_task(service.run())
                yield url
                running.cancel()
        except ExceptionGroup as group:
            raise group.exceptions[0] from None


def run_service(plant: Plant, text: str, host: str, port: int, shutdown_file: Path | None) -> int:
    """Run until SIGTERM or Ctrl-C, and return the exit status."""

    async def main() -> None:
        token = configured_token(plant.page)
        own = proposal_of(plant, text, "start")
        async with serving(plant, host, port, time.time, token, shutdown_file, None, own) as url:
            writing = "on" if token or plant.page.user_header else "off"
            log.info("The fleet's page is at %s, and writing is %s", url, writing)
            await asyncio.Event().wait()

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    manage_garbage()
    try:
        asyncio.new_event_loop().run_until_complete(main())
    except KeyboardInterrupt:
        pass
    except InputError as error:
        print(f"wearwatch: {error}", file=sys.stderr)
        return 2
    except Exception as error:
        log.critical("Stopping: %s", error, exc_info=not isinstance(error, StreamError))
        return 1
    return 0
