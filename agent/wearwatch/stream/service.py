"""A worker's life cycle: topics, the web server, signals and the exit status."""

import asyncio
import logging
import os
import secrets
import signal
import sys
import time
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, suppress
from hashlib import blake2b
from pathlib import Path
from typing import NamedTuple, NoReturn

from wearwatch.errors import InputError
from wearwatch.plant import Plant
from wearwatch.stream.errors import StreamError
from wearwatch.stream.garbage import manage_garbage
from wearwatch.stream.kafka.admin import Cluster
from wearwatch.stream.kafka.schema_registry import SchemaCache
from wearwatch.stream.kafka.topics import TopicLayout, prepare_topics
from wearwatch.stream.live_plant.joining import join
from wearwatch.stream.live_plant.plant_topic import PlantTopic, proposal_of
from wearwatch.stream.serve.service import Clock, serving
from wearwatch.stream.worker import Worker
from wearwatch.web.access import Access, configured_token, stored_token
from wearwatch.web.server import listen
from wearwatch.web.worker import WorkerHandlers

log = logging.getLogger(__name__)

_DRAIN_SECONDS = 6.5
_LEAVE_SECONDS = 1.5


class RunningWorker(NamedTuple):
    worker: Worker
    url: str


class Serve(NamedTuple):
    """Options for `run --serve`, which runs `serve` in the worker's process and on its port."""

    shutdown_file: Path | None = None
    clock: Clock = time.time
    token: str | None = None


Companion = Callable[[RunningWorker], Awaitable[None]]


def run_agent(
    plant: Plant,
    text: str,
    host: str,
    port: int,
    data_dir: Path,
    serve: Serve | None = None,
    companion: Companion | None = None,
) -> int:
    """Run a worker until SIGTERM or Ctrl-C, or until the `companion` coroutine returns.

    `text` is the plant file's content. Returns the exit status, which must be passed to `leave`.
    """
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        schemas, cluster = SchemaCache(plant.kafka.schema_registry), Cluster(plant.kafka)
        layout = prepare_topics(cluster, plant.kafka, plant.sources)
        plants = PlantTopic(plant, cluster, plant.kafka.group)
        join(plants, cluster, proposal_of(plant, text, "start"))
        directory = _state_directory(data_dir, plant, cluster, layout)
        manage_garbage()

        async def main() -> None:
            worker = Worker(plants, schemas, cluster, layout, directory)
            stop = _stop_signal()
            async with _server(worker, host, port, data_dir, serve) as url:
                log.info("Metrics are at %s/metrics", url)
                log.info("The page is at %s/", url)
                ends = [
                    stop.wait(),
                    *([companion(RunningWorker(worker, url))] if companion else []),
                ]
                await _work_until(worker, [asyncio.ensure_future(end) for end in ends])

        loop = asyncio.new_event_loop()
        asyncio.set_event_loop(loop)
        loop.run_until_complete(main())
    except KeyboardInterrupt:
        pass
    except InputError as error:
        print(f"wearwatch: {error}", file=sys.stderr)
        return 2
    except StreamError as error:
        log.critical("Stopping: %s", error)
        return 1
    except Exception:
        log.critical("Stopping on an unexpected error", exc_info=True)
        return 1
    return 0


def _server(
    worker: Worker, host: str, port: int, data_dir: Path, serve: Serve | None
) -> AbstractAsyncContextManager[str]:
    plant = worker.monitor.plant
    token = configured_token(plant.page)
    if serve is None:
        return listen(WorkerHandlers(worker, Access(plant.page, token)).application(), host, port)
    token = serve.token or token
    if token is None and plant.page.user_header is None:
        try:
            token = stored_token(data_dir / "page-token")
            log.info("The page's access token is in %s", data_dir / "page-token")
        except InputError as error:
            token = secrets.token_hex(16)  # a token that nobody knows keeps the page locked
            log.warning("Nobody can sign in to the page, as its token cannot be kept: %s", error)
    return serving(plant, host, port, serve.clock, token, serve.shutdown_file, worker)


def leave(status: int) -> NoReturn:
    """End the process, without waiting for threads that may be waiting for a broker."""
    with suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(status)


async def _work_until(worker: Worker, ends: list[asyncio.Future[object]]) -> None:
    working: asyncio.Future[object] = asyncio.ensure_future(worker.run())
    try:
        done, _ = await asyncio.wait([working, *ends], return_when=asyncio.FIRST_COMPLETED)
        for end in ends:
            end.cancel()
        if not working.done():
            log.info("Stopping")
            await worker.drain(_DRAIN_SECONDS)
        for task in [*done, working]:
            if task.done():
                task.result()
    finally:
        working.cancel()
        await asyncio.wait([asyncio.ensure_future(worker.faust.stop())], timeout=_LEAVE_SECONDS)


def _stop_signal() -> asyncio.Event:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    return stop


def _state_directory(data_dir: Path, plant: Plant, cluster: Cluster, layout: TopicLayout) -> Path:
    """Name the directory after the changelog's id, so a recreated topic gets a fresh cache."""
    changelog = blake2b(f"{cluster.id} {layout.state_id}".encode(), digest_size=6).hexdigest()
    directory = data_dir.absolute() / f"{plant.kafka.group}-{changelog}"
    with suppress(OSError):  # the directory is only a cache, and `Store` logs the failure
        directory.mkdir(parents=True, exist_ok=True)
    return directory
