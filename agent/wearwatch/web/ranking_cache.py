"""Caches a worker's ranking of its assets, since ranking a large fleet slows the worker down."""

import asyncio
import time
from collections.abc import Callable

from wearwatch.web.asset import Assets
from wearwatch.web.fleet import RankedAssets
from wearwatch.web.worker_protocol import HasHealth

# A ranking that took over `_SLOW_SECONDS` is reused for `_REUSE_FACTOR` times as long as it took.
_SLOW_SECONDS, _REUSE_FACTOR = 0.02, 20
# If ranking the assets takes more seconds than this, a Prometheus scrape could time out. The scrape
# then gets the previous ranking instead.
_LONGEST_WAIT = 2.0


class RankingCache:
    def __init__(self, assets: Callable[[], Assets], health: HasHealth) -> None:
        self._assets, self._health = assets, health
        self._kept: RankedAssets | None = None
        self._cost = self._expires = 0.0
        self._ranking: asyncio.Task[RankedAssets] | None = None

    async def get(self) -> RankedAssets:
        if self._kept is not None and time.monotonic() < self._expires:
            return self._kept
        if self._ranking is None or self._ranking.done():
            self._ranking = asyncio.create_task(self._rank())
        if self._kept is not None and self._cost > _LONGEST_WAIT:
            return self._kept
        return await asyncio.shield(self._ranking)

    async def _rank(self) -> RankedAssets:
        assets, ready = self._assets(), self._health.ready

        def rank() -> tuple[RankedAssets, float]:
            start = time.thread_time()
            return RankedAssets(assets, time.time()), time.thread_time() - start

        fleet, self._cost = await asyncio.to_thread(rank)
        self._kept = fleet if ready and self._cost > _SLOW_SECONDS else None
        self._expires = time.monotonic() + _REUSE_FACTOR * self._cost
        return fleet
