"""The read-only routes of `wearwatch serve`."""

import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TypeVar, get_args

from aiohttp import web
from pydantic_core import to_json

from wearwatch.messages import split_key
from wearwatch.messages.visits import Visit, VisitStatus
from wearwatch.web import exports, metrics
from wearwatch.web.access import Access
from wearwatch.web.fleet import RankedAssets
from wearwatch.web.pages import Paging
from wearwatch.web.serve import api
from wearwatch.web.serve.entry_routes import EntryRoutes, json_reply
from wearwatch.web.serve.store import REJECTED, Backend, Store
from wearwatch.web.serve.timeline import Timeline
from wearwatch.web.server import Handlers, choice, chunks, query_of, whole_number
from wearwatch.web.worker import WorkerHandlers
from wearwatch.web.worker_protocol import Freshness

Item = TypeVar("Item")

_JUST_NOW_SECONDS = 60


class PlanningHandlers(Handlers):
    """Serves the pages and the API for the whole fleet.

    In `run --serve`, `worker` is given, and its metrics are served too.
    """

    whole_fleet = True

    def __init__(
        self,
        store: Store,
        backend: Backend,
        access: Access,
        clock: Callable[[], float],
        worker: WorkerHandlers | None = None,
    ) -> None:
        super().__init__(backend, lambda: store.plant, access, clock)
        self._store, self._backend, self._worker = store, backend, worker
        self._entries = EntryRoutes(self, store, backend)

    def application(self) -> web.Application:
        app = super().application()
        app.add_routes(
            [
                web.get("/timeline", self.timeline),
                web.get("/unplaced", self.unplaced),
                web.get("/record", self.track_record),
                web.get("/visits.{ending:csv|ics}", self.visits_file),
                web.get("/openapi.json", self.openapi),
                web.get("/api/assets", self.list_assets),
                web.get("/api/asset", self.machine),
                web.get("/api/visits", self.list_visits),
                *self._entries.routes(),
            ]
        )
        return app

    def assets(self) -> Store:
        return self._store

    async def ranked(self) -> RankedAssets:
        return self._store.ranked

    def freshness(self) -> Freshness:
        return self._backend.freshness()

    def planned_at(self) -> float:
        return self._store.schedule.calendar.now

    def context(self, request: web.Request) -> dict[str, object]:
        return super().context(request) | {"notices": self._backend.warnings()}

    def asset_context(self, request: web.Request) -> dict[str, object]:
        asset_id, store = request.query.get("id", ""), self._store
        unlogged = store.unlogged(asset_id, self.freshness().behind)
        recent = (x for x in unlogged if time.time() - x.time.timestamp() < _JUST_NOW_SECONDS)
        return self.context(request) | {
            "just_rejected": next((each for each in recent if each.type == REJECTED), None),
            "visits": store.schedule.by_asset.get(asset_id, []),
            "replanning": asset_id in store.unplanned,
            "unlogged": unlogged,
            "can_enter": self.access.enabled and bool(store.plant.types_of(asset_id)),
            "saved": "saved" in request.query,
        }

    async def scrape(self, request: web.Request) -> bytes:
        """Return `serve`'s own metrics. Only the workers export metrics for single assets."""
        schedule = self._store.schedule
        counts = [((status,), len(schedule.rows(status))) for status in get_args(VisitStatus)]
        figures = [
            ("visits_late", "Visits past their last safe time.", schedule.columns["late"].sum()),
            ("serve_healthy", "0 while Kafka does not answer.", not self.health.problems()),
            ("advice_stale", "1 while workers are down or behind.", bool(self.freshness().stale)),
        ]
        own = [
            metrics.gauge("visits", "Visits in the schedule.", ["status"], counts),
            metrics.counter("entries", "Entries tried.", "result", self._entries.results),
            *(metrics.gauge(name, text, [], [((), float(x))]) for name, text, x in figures),
        ]
        return (await self._worker.scrape(request) if self._worker else b"") + metrics.encode(own)

    async def track_record(self, request: web.Request) -> web.Response:
        record, context = self._store.track_record, self.context(request)
        return await self.page("record.html", record=record, split_key=split_key, **context)

    async def timeline(self, request: web.Request) -> web.Response:
        query, context = query_of(request), self.context(request)
        offset, schedule = whole_number(request, "from", 0, 0, 3660), self._store.schedule

        def page() -> str:
            timeline = Timeline(schedule, offset, query.search, query.page)
            return self.pages.render(
                "timeline.html",
                timeline=timeline,
                query=query,
                unmatched=schedule.unmatched,
                **context,
            )

        return await self.html(page)

    async def unplaced(self, request: web.Request) -> web.Response:
        query = query_of(request)
        found = await self.in_thread(partial(self._store.schedule.select, "unplaced", query.search))
        paging = Paging.of(len(found), query.page)
        shown, context = found[paging.rows], self.context(request)
        in_all = len(self._store.schedule.rows("unplaced"))
        context |= {"query": query, "paging": paging, "total": len(found), "in_all": in_all}
        return await self.page("unplaced.html", visits=shown, **context)

    async def visits_file(self, request: web.Request) -> web.StreamResponse:
        ending = request.match_info["ending"]
        form = exports.visits_format(ending, self._store.plant, self.planned_at())
        return await self.download(request, form, chunks(await self._visits(request)))

    async def openapi(self, _: web.Request) -> web.Response:
        return json_reply(await self.in_thread(api.openapi))

    async def list_assets(self, request: web.Request) -> web.Response:
        self.require_ready()
        query, fleet = query_of(request), self._store.ranked
        rows = await self.in_thread(partial(fleet.select, query.group, query.search, query.sort))
        return await self._list(
            request, rows, lambda some: map(api.PartAdvice.of, fleet.assets(some))
        )

    async def list_visits(self, request: web.Request) -> web.Response:
        return await self._list(request, await self._visits(request), iter)

    async def machine(self, request: web.Request) -> web.Response:
        self.require_ready()
        asset_id, store = request.query.get("id", ""), self._store
        if not (parts := await self.parts_of(asset_id)):
            return json_reply(api.ErrorReply({"id": "There is no advice for such an asset."}), 404)
        visits, events = store.schedule.by_asset.get(asset_id, []), list(store.activity(asset_id))
        return json_reply(api.MachineDetail(list(map(api.PartAdvice.of, parts)), visits, events))

    async def _visits(self, request: web.Request) -> list[Visit]:
        self.require_ready()
        status = choice(request, "status", get_args(VisitStatus))
        search = request.query.get("q", "")
        return await self.in_thread(partial(self._store.schedule.select, status, search))

    async def _list(
        self,
        request: web.Request,
        found: Sequence[Item],
        items: Callable[[Sequence[Item]], Iterable[object]],
    ) -> web.Response:
        offset = whole_number(request, "offset", 0, 0, 10**9)
        limit = whole_number(request, "limit", api.DEFAULT_LIMIT, 0, api.MAX_LIMIT)

        def encode(some: Sequence[Item]) -> bytes:
            return b",".join(map(to_json, items(some)))

        # Encode one chunk at a time, so that a large download does not hold up other pages.
        pieces = [
            await self.in_thread(partial(encode, some))
            for some in chunks(found[offset : offset + limit])
        ]
        body = b'{"total":%d,"items":[%b]}' % (len(found), b",".join(filter(None, pieces)))
        return web.Response(body=body, content_type="application/json")
