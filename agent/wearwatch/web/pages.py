"""The pages of the fleet, a machine and a part."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import quote, urlencode
from zoneinfo import ZoneInfo

from wearwatch.messages.story import LogEntry, Story
from wearwatch.plant import Plant
from wearwatch.web import log, wording
from wearwatch.web.asset import GROUPS, Asset, Group, Section
from wearwatch.web.charts.story import StoryCharts
from wearwatch.web.fleet import RankedAssets, Sort
from wearwatch.web.render import render

PAGE_SIZE = 50

_MAX_SIGNALS = 24


@dataclass(frozen=True)
class Query:
    """The search words, filter, page number and sort order that the user chose."""

    search: str = ""
    group: Group | Section | None = None
    page: int = 1
    sort: Sort = "urgency"

    def link(self, path: str = "./", **changes: object) -> str:
        """A link to this query, with `changes`. It is relative, so it works behind a proxy too."""
        keys = {"q": self.search, "show": self.group, "sort": self.sort} | changes
        query = urlencode({k: v for k, v in keys.items() if v and (k, v) != ("sort", "urgency")})
        return f"{path}?{query}" if query else path


class Paging(NamedTuple):
    """One page of a list. A page number past the end gives the last page."""

    page: int
    pages: int
    rows: slice

    @classmethod
    def of(cls, count: int, wanted: int, size: int = PAGE_SIZE) -> "Paging":
        pages = max(1, math.ceil(count / size))
        page = min(wanted, pages)
        return cls(page, pages, slice((page - 1) * size, page * size))


class Pages:
    """Renders the HTML pages. Each method passes its extra keywords on to its template."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self._zone = plant, ZoneInfo(plant.time_zone)
        self._common = {
            "plant": plant,
            "currency": plant.currency,
            "zone": self._zone,
            "link_to": link_to,
            "words": wording,
        }

    def render(self, template: str, **context: object) -> str:
        return render(template, **self._common | context)

    def fleet(self, fleet: RankedAssets, query: Query, **context: object) -> str:
        found = fleet.select(query.group, query.search, query.sort)
        paging = Paging.of(len(found), query.page)
        context |= {"query": query, "found": len(found), "paging": paging}
        rows = list(fleet.assets(found[paging.rows]))
        return self.render("fleet.html", fleet=fleet, rows=rows, **context)

    def machine(self, parts: Sequence[Asset], stories: Sequence[Story], **context: object) -> str:
        """Render a machine's page. Its log, from `stories`, also covers parts no longer in use."""
        ranked = sorted(parts, key=lambda part: (GROUPS.index(part.group), part.due_at or math.inf))
        return self.render(
            "machine.html", rows=ranked, lines=log.lines_of(stories, self._plant), **context
        )

    def asset(self, asset: Asset, story: Story | None, shown: str | None, **context: object) -> str:
        """Render a part's page. `shown` is the period that the charts cover, such as "week"."""
        if story is None:
            return self.render("asset.html", asset=asset, story=None, lines=[], **context)
        charts, signals = StoryCharts(asset, story, self._zone, shown), _signals(asset, story)
        trends = [chart for chart in map(charts.trend, signals[:_MAX_SIGNALS]) if chart]
        others = [*map(charts.earlier_lives, signals[:1])]
        others.append(charts.cost_of_moving(self._plant.currency))
        return self.render(
            "asset.html",
            asset=asset,
            story=story,
            ranges=charts.ranges,
            shown=charts.shown,
            trends=trends,
            others=list(filter(None, others)),
            signals_left_out=len(signals[_MAX_SIGNALS:]),
            raised=_raised_by(story) if asset.advice.alarm else None,
            lines=log.lines_of([story], self._plant),
            **context,
        )


def link_to(
    asset_id: str, component: str | None = None, path: str = "asset", **more: object
) -> str:
    # Put the id in the query string. In a path, a browser would resolve an id of `..`, and a proxy
    # might turn `%2F` back into a slash.
    keys = {"id": asset_id, "component": component} | more
    given = {key: value for key, value in keys.items() if value is not None}
    return f"{path}?{urlencode(given, quote_via=quote)}"


def _signals(asset: Asset, story: Story) -> list[str]:
    """The signals to chart. Those named in the advice come first; load, speed and so on, last."""
    known = dict.fromkeys([*story.trend.signals, *asset.kind.watched_signals])
    watched, reason = set(asset.kind.watched_signals), asset.advice.reason
    return sorted(known, key=lambda signal: (signal not in watched, signal not in reason))


def _raised_by(story: Story) -> LogEntry | None:
    """The event that raised the current alarm."""
    first = None
    for entry in log.without_undone(story.log):
        if log.raises_alarm(entry):
            first = first or entry
        elif entry.kind in log.ENDS:
            first = None
    return first
