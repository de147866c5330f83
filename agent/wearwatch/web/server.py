"""The HTTP server, and the routes that a worker and `serve` share.

Pages are rendered in a separate thread, so that they do not block the event loop.
"""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import TypeVar
from urllib.parse import quote

from aiohttp import web
from aiohttp.typedefs import Handler

from wearwatch.errors import InputError
from wearwatch.messages import part_key
from wearwatch.plant import Plant
from wearwatch.web import exports, metrics
from wearwatch.web.access import Access, posted_form
from wearwatch.web.asset import GROUPS, SECTIONS, Asset, Assets
from wearwatch.web.fleet import SORTS, RankedAssets
from wearwatch.web.pages import Pages, Query
from wearwatch.web.render import static_text
from wearwatch.web.worker_protocol import Freshness, HasHealth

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
# These paths need no token. Health probes and Prometheus cannot sign in, and the sign-in page
# itself needs the static files.
_OPEN_PATHS = ("/metrics", "/healthz", "/readyz", "/livez", "/static/", "/sign-out")


class Handlers(ABC):
    whole_fleet = False

    def __init__(
        self,
        health: HasHealth,
        plant: Callable[[], Plant],
        access: Access,
        clock: Callable[[], float],
    ) -> None:
        self.health, self.access, self.clock, self._plant = health, access, clock, plant
        self._thread = ThreadPoolExecutor(1, "web")

    @property
    def pages(self) -> Pages:
        return Pages(self._plant())

    @abstractmethod
    def assets(self) -> Assets: ...

    @abstractmethod
    async def ranked(self) -> RankedAssets: ...

    @abstractmethod
    def freshness(self) -> Freshness: ...

    @abstractmethod
    async def scrape(self, request: web.Request) -> bytes: ...

    def planned_at(self) -> float:
        """When the visits were last planned, which may have moved dates. 0 if there are none."""
        return 0.0

    def context(self, request: web.Request) -> dict[str, object]:
        """The variables that are passed to every template."""
        return {
            "now": self.clock(),
            "freshness": self.freshness(),
            "whole_fleet": self.whole_fleet,
            "signed_in": self.access.has_session(request),
            "root": "../" * (request.rel_url.raw_path.count("/") - 1),
            "notices": [],
        }

    def asset_context(self, request: web.Request) -> dict[str, object]:
        return self.context(request) | {"can_enter": False, "visits": [], "unlogged": []}

    def application(self) -> web.Application:
        app = web.Application(middlewares=[self._guard])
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
                web.post("/sign-in", self.sign_in),
                web.post("/sign-out", self.sign_out),
            ]
        )
        app.on_response_prepare.append(_add_headers)
        app.on_cleanup.append(self._close)
        return app

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Ask for the token if the request needs it, and show our own page for a 404."""
        if not (request.path.startswith(_OPEN_PATHS) or await self.access.may_read(request)):
            return await self._ask_for_token(request)
        try:
            return await handler(request)
        except web.HTTPNotFound:
            if request.path.startswith(_OPEN_PATHS):
                raise
            return await self.page("missing.html", 404, asset_id=None, **self.context(request))

    async def _ask_for_token(self, request: web.Request) -> web.Response:
        if "text/html" not in request.headers.get("Accept", ""):
            # Calendar programs can send the access token only as an HTTP Basic password.
            is_file = request.path.endswith((".ics", ".csv"))
            asks = {"WWW-Authenticate": 'Basic realm="wearwatch"' if is_file else "Bearer"}
            errors = {"errors": {"form": "You are not signed in."}}
            return web.json_response(errors, status=401, headers=asks)
        # If the session expired while a form was open, keep its fields to resend after sign-in.
        carried = await posted_form(request)
        if request.method != "POST":
            carried = {"next": request.rel_url.raw_path_qs}
        context = self.context(request) | {"freshness": None, "notices": []}
        context |= {"wrong": carried.pop("token", None) is not None, "carried": carried}
        return await self.page("sign_in.html", 401, takes_token=self.access.takes_token, **context)

    async def sign_in(self, request: web.Request) -> web.Response:
        form = await posted_form(request)
        # Redirect only to a relative address, so that a crafted link cannot lead to another site.
        response = see_other("./" + quote(form.get("next", "").lstrip("/"), safe="/?&=%+"))
        if self.access.has_token(request, form.get("token", "")):
            self.access.remember(request, response)
        return response

    async def sign_out(self, request: web.Request) -> web.Response:
        response = see_other("./")
        self.access.forget(request, response)
        return response

    async def metrics(self, request: web.Request) -> web.Response:
        body = await self.scrape(request)
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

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
        context = self.asset_context(request) | {"asset_id": asset_id, "component": component}
        parts = await self.parts_of(asset_id, component)
        keys = [part.key for part in parts]
        if parts and (keys == [key] or "whole" in request.query):
            story = await self.in_thread(partial(assets.story, keys[0]))
            shown = request.query.get("range")
            return await self.html(partial(self.pages.asset, parts[0], story, shown, **context))
        if component is None:
            keys += [part_key(asset_id, name) for name in assets.plant.components_of(asset_id)]
        stories = await self.in_thread(
            lambda: list(filter(None, map(assets.story, dict.fromkeys([*keys, key]))))
        )
        if not (parts or stories):
            return await self.page("missing.html", 404, **context)
        return await self.html(partial(self.pages.machine, parts, stories, **context))

    async def parts_of(self, asset_id: str, component: str | None = None) -> list[Asset]:
        """The named component or, if none is named, the asset itself and all its components."""
        assets, now = self.assets(), self.clock()
        own = assets.get(part_key(asset_id, component), now)
        if component is not None:
            return [own] if own else []
        keys = {part_key(asset_id, name) for name in assets.plant.components_of(asset_id) if name}
        if own is None:
            # Measurement locations are named by readings, not by the plant file, so look them up.
            keys.update((await self.ranked()).components.get(asset_id, ()))
        return [*filter(None, [own, *(assets.get(key, now) for key in sorted(keys))])]

    async def schedule(self, request: web.Request) -> web.StreamResponse:
        ending, query = request.match_info["ending"], query_of(request)
        self.require_ready()
        fleet = await self.ranked()
        rows = await self.in_thread(partial(fleet.select, query.group, query.search, query.sort))
        form = exports.advice_format(ending, fleet.plant, bool(fleet.components), self.planned_at())
        return await self.download(request, form, map(fleet.assets, chunks(rows)))

    def require_ready(self) -> None:
        """Reply 503 until all assets are loaded.

        Given an incomplete list, a calendar app would delete the entries that are missing.
        """
        if not self.health.complete:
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

    async def page(self, template: str, status: int = 200, /, **context: object) -> web.Response:
        return await self.html(partial(self.pages.render, template, **context), status)

    async def html(self, page: Callable[[], str], status: int = 200) -> web.Response:
        return web.Response(
            text=await self.in_thread(page), content_type="text/html", status=status
        )

    async def in_thread(self, work: Callable[[], Result]) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    async def _close(self, _: web.Application) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)


def see_other(location: str) -> web.Response:
    return web.Response(status=303, headers={"Location": location})


def chunks(items: Sequence[Result]) -> Iterable[Sequence[Result]]:
    return (items[start : start + _CHUNK_SIZE] for start in range(0, len(items), _CHUNK_SIZE))


def query_of(request: web.Request) -> Query:
    show, sort = choice(request, "show", (*GROUPS, *SECTIONS)), choice(request, "sort", SORTS)
    page = whole_number(request, "page", 1, 1, 1_000_000)
    return Query(request.query.get("q", ""), show, page, sort or "urgency")


def choice(request: web.Request, key: str, choices: Sequence[Result]) -> Result | None:
    given = request.query.get(key)
    found = next((each for each in choices if each == given), None)
    if given and found is None:
        raise web.HTTPBadRequest(text=f"`{key}` must be one of {', '.join(map(str, choices))}\n")
    return found


def whole_number(request: web.Request, key: str, default: int, least: int, most: int) -> int:
    with suppress(ValueError):
        if least <= (value := int(request.query.get(key, default))) <= most:
            return value
    raise web.HTTPBadRequest(text=f"`{key}` must be a whole number from {least} to {most}\n")


async def _livez(_: web.Request) -> web.Response:
    """Answer a liveness probe. It passes while Kafka is down, since a restart would not help."""
    return web.Response(text="alive\n")


async def _static(request: web.Request) -> web.Response:
    if (name := request.match_info["name"]) not in _STATIC:
        raise web.HTTPNotFound
    return web.Response(text=static_text(name), content_type=_STATIC[name])


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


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
