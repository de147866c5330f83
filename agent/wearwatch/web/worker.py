"""The HTTP routes of a worker: its metrics, its health, and the pages of its own assets."""

import asyncio
import time
from collections.abc import Iterable
from functools import partial

from aiohttp import web

from wearwatch.messages.story import Story
from wearwatch.monitor import view
from wearwatch.web import metrics
from wearwatch.web.access import Access
from wearwatch.web.asset import Asset
from wearwatch.web.fleet import RankedAssets
from wearwatch.web.ranking_cache import RankingCache
from wearwatch.web.risk_cache import RiskCache
from wearwatch.web.server import Handlers, whole_number
from wearwatch.web.worker_protocol import Agent, Freshness

# A scrape waits this long for the ranking. By default, Prometheus reports the worker as down after
# ten seconds.
_RANKING_WAIT_SECONDS = 7.0


class HeldAssets:
    """The assets that this worker holds, read from its memory and not from the topics."""

    def __init__(self, agent: Agent) -> None:
        self._monitor, self.plant, self.states = agent.monitor, agent.monitor.plant, agent.states()

    def all_keys(self) -> Iterable[str]:
        return self.states

    def get(self, key: str, now: float) -> Asset | None:
        state = self.states.get(key)
        if state is None or state.retired or (advice := state.advice) is None:
            return None
        if (kind := self.plant.types.get(advice.asset_type)) is None:
            return None
        return Asset(advice, kind, now, view.overview(state, kind))

    def story(self, key: str) -> Story | None:
        state = self.states.get(key)
        if state is None or state.only_points or self.plant.type_of(key) is None:
            return None
        return self._monitor.story(key, state)


class WorkerHandlers(Handlers):
    def __init__(self, agent: Agent, access: Access) -> None:
        super().__init__(agent, lambda: agent.monitor.plant, access, time.time)
        self._agent, self._risks = agent, RiskCache()
        self._rankings = RankingCache(self.assets, agent)

    def assets(self) -> HeldAssets:
        return HeldAssets(self._agent)

    async def ranked(self) -> RankedAssets:
        return await self._rankings.get()

    def freshness(self) -> Freshness:
        if problems := self._agent.problems():
            return Freshness(None, "; ".join(problems))
        if not self._agent.complete:
            return Freshness(None, "the worker is catching up, so assets may be missing")
        return Freshness(0.0)

    async def scrape(self, request: web.Request) -> bytes:
        cap = whole_number(request, "assets", metrics.DEFAULT_CAP, 0, metrics.MAX_CAP)
        try:
            fleet = await asyncio.wait_for(self.ranked(), _RANKING_WAIT_SECONDS)
        except TimeoutError:
            return metrics.encode(metrics.worker_metrics(self._agent))
        own, states = metrics.worker_metrics(self._agent), self._agent.states()
        return await self.in_thread(
            partial(metrics.exposition, own, fleet, states, self._risks, cap)
        )
