"""The worker's HTTP server, and the routes that `serve` shares with it.

It runs on the worker's event loop, and does its work in one thread.
"""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from datetime import datetime
from functools import partial
from typing import TypeVar

from aiohttp import web

from wearwatch.errors import InputError
from wearwatch.messages import part_key
from wearwatch.monitor import view
from wearwatch.web import exports, metrics
from wearwatch.web.asset import GROUPS, Asset, Assets
from wearwatch.web.fleet import RankedAssets
from wearwatch.web.pages import Pages, Query
from wearwatch.web.ranking_cache import RankingCache
from wearwatch.web.render import static_text
from wearwatch.web.risk_cache import RiskCache
from wearwatch.web.worker_protocol import Agent, HasHealth

Result = TypeVar("Result")

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    # With `no-referrer`, a browser would send `Origin: null` with the page's own forms.
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}
_STATIC = {
    "page.css": "text/css",
    "planning.css": "text/css",
    "live.js": "text/javascript",
    "icon.svg": "image/svg+xml",
}
_CHUNK_SIZE = 500
# Prometheus waits ten seconds by default, and then reports the worker as down.
_RANKING_WAIT_SECONDS = 7.0


class Handlers(ABC):
    """The routes that a worker and `serve` both have."""

    not_ready = "the worker is starting or handing over, so assets may be missing"

    def __init__(self, health: HasHealth, pages: Pages, clock: Callable[[], float]) -> None:
        self.health, self.pages, self.clock = health, pages, clock
        self._thread = ThreadPoolExecutor(1, "web")

    @abstractmethod
    def assets(self) -> Assets: ...

    @abstractmethod
    async def ranked(self) -> RankedAssets: ...

    @abstractmethod
    async def metrics(self, request: web.Request) -> web.Response: ...

    def revision(self, asset: Asset, advised_at: datetime) -> int:
        return 0 if asset.state is None else view.revision(asset.state)

    def context(self, request: web.Request) -> dict[str, object]:
        """What every template gets."""
        notices = [f"the advice may be out of date: {text}" for text in self.health.problems()]
        return {"notices": notices + [self.not_ready] * (not self.health.ready)}

    def asset_context(self, request: web.Request) -> dict[str, object]:
        return self.context(request)

    def application(self) -> web.Application:
        app = web.Application()
        app.add_routes(
            [
                web.get("/metrics", self.metrics),
                web.get("/livez", _livez),
                web.get("/healthz", self.healthz),
                web.get("/readyz", self.readyz),
                web.get("/", self.fleet),
                web.get("/asset", self.asset),
                web.get("/schedule.{ending:csv|ics}", self.schedule),
                web.get("/static/{name}", _static),
            ]
        )
        app.on_response_prepare.append(_add_headers)
        app.on_cleanup.append(self._close)
        return app

    async def healthz(self, _: web.Request) -> web.Response:
        problems = self.health.problems()
        text = "\n".join(problems or ["ok"]) + "\n"
        return web.Response(text=text, status=503 if problems else 200)

    async def readyz(self, _: web.Request) -> web.Response:
        ready = self.health.ready
        return web.Response(
            text="ready\n" if ready else "not ready\n", status=200 if ready else 503
        )

    async def fleet(self, request: web.Request) -> web.Response:
        query, context = query_of(request), self.context(request)
        return await self.html(partial(self.pages.fleet, await self.ranked(), query, **context))

    async def asset(self, request: web.Request) -> web.Response:
        asset_id, component = request.query.get("id", ""), request.query.get("component") or None
        assets, key = self.assets(), part_key(asset_id, component)
        state, context = assets.states.get(key), self.asset_context(request)
        parts = await self.parts_of(asset_id, component)
        if not parts:
            context |= {"asset_id": asset_id, "retired": state is not None and state.retired}
            return await self.html(partial(self.pages.render, "missing.html", **context), 404)
        if [part.key for part in parts] == [key] or "whole" in request.query:
            return await self.html(partial(self.pages.asset, parts[0], state, **context))
        return await self.html(partial(self.pages.machine, parts, **context))

    async def parts_of(self, asset_id: str, component: str | None = None) -> list[Asset]:
        """The named component or, if none is named, the asset itself and all its components."""
        assets, now = self.assets(), self.clock()
        own = assets.get(part_key(asset_id, component), now)
        if component is not None:
            return [own] if own else []
        keys = {part_key(asset_id, name) for name in assets.plant.components_of(asset_id) if name}
        if own is None:
            # Measuring points are not in the plant file.
            keys.update((await self.ranked()).components.get(asset_id, ()))
        return [*filter(None, [own, *(assets.get(key, now) for key in sorted(keys))])]

    async def schedule(self, request: web.Request) -> web.StreamResponse:
        ending, query = request.match_info["ending"], query_of(request)
        self.require_ready()
        fleet = await self.ranked()
        rows = await self.in_thread(partial(fleet.select, query.group, query.search))
        form = exports.advice_format(ending, bool(fleet.components), self.revision)
        return await self.download(request, form, map(fleet.assets, chunks(rows)))

    def require_ready(self) -> None:
        """Reply 503 until ready: a calendar client deletes entries missing from a partial feed."""
        if not self.health.ready:
            raise web.HTTPServiceUnavailable(text="not ready\n", headers={"Retry-After": "10"})

    async def download(
        self, request: web.Request, form: exports.Format[Result], items: Iterable[Iterable[Result]]
    ) -> web.StreamResponse:
        response = web.StreamResponse()
        response.content_type, response.charset = form.content_type, "utf-8"
        response.headers["Content-Disposition"] = f'attachment; filename="{request.url.name}"'
        with suppress(ConnectionError):
            await response.prepare(request)
            if request.method != "HEAD":
                await response.write(form.start.encode())
                for chunk in items:
                    await response.write((await self.in_thread(partial(form.body, chunk))).encode())
                await response.write(form.end.encode())
        return response

    async def html(self, page: Callable[[], str], status: int = 200) -> web.Response:
        return web.Response(
            text=await self.in_thread(page), content_type="text/html", status=status
        )

    async def in_thread(self, work: Callable[[], Result]) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    async def _close(self, _: web.Application) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)


class _WorkerHandlers(Handlers):
    def __init__(self, agent: Agent) -> None:
        super().__init__(agent, Pages(agent.monitor), time.time)
        self._agent, self._risks = agent, RiskCache()
        self._rankings = RankingCache(self.assets, agent)

    def assets(self) -> Assets:
        return Assets(self._agent.monitor.plant, self._agent.states())

    async def metrics(self, request: web.Request) -> web.Response:
        cap = whole_number(request, "assets", metrics.DEFAULT_CAP, 0, metrics.MAX_CAP)
        try:
            fleet = await asyncio.wait_for(self.ranked(), _RANKING_WAIT_SECONDS)
        except TimeoutError:
            body = metrics.encode(metrics.worker_metrics(self._agent))
        else:
            worker = metrics.worker_metrics(self._agent)
            body = await self.in_thread(
                partial(metrics.exposition, worker, fleet, self._risks, cap)
            )
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    async def ranked(self) -> RankedAssets:
        return await self._rankings.get()


def chunks(items: Sequence[Result]) -> Iterable[Sequence[Result]]:
    return (items[start : start + _CHUNK_SIZE] for start in range(0, len(items), _CHUNK_SIZE))


def query_of(request: web.Request) -> Query:
    show, search = request.query.get("show"), request.query.get("q", "")
    group = next((group for group in GROUPS if group == show), None)
    if show and group is None:
        raise web.HTTPBadRequest(text=f"`show` must be one of {', '.join(GROUPS)}\n")
    return Query(search, group, whole_number(request, "page", 1, 1, 1_000_000))


def whole_number(request: web.Request, key: str, default: int, least: int, most: int) -> int:
    with suppress(ValueError):
        if least <= (value := int(request.query.get(key, default))) <= most:
            return value
    raise web.HTTPBadRequest(text=f"`{key}` must be a whole number from {least} to {most}\n")


async def _livez(_: web.Request) -> web.Response:
    """For a liveness probe. It ignores outages elsewhere, which a restart would not mend."""
    return web.Response(text="alive\n")


async def _static(request: web.Request) -> web.Response:
    if (name := request.match_info["name"]) not in _STATIC:
        raise web.HTTPNotFound
    return web.Response(text=static_text(name), content_type=_STATIC[name])


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def application(agent: Agent) -> web.Application:
    return _WorkerHandlers(agent).application()


def serve(agent: Agent, host: str, port: int) -> AbstractAsyncContextManager[str]:
    return listen(application(agent), host, port)


@asynccontextmanager
async def listen(app: web.Application, host: str, port: int) -> AsyncIterator[str]:
    """Serve during the `async with` block, and yield the base URL. Port 0 picks a free port."""
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise InputError(
                f"cannot listen on {host}:{port} ({error.strerror}); choose another --port"
            ) from None
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
