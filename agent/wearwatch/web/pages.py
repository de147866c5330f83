"""The pages of the fleet, a machine and a part."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple
from urllib.parse import quote, urlencode
from zoneinfo import ZoneInfo

from wearwatch.messages.story import Story
from wearwatch.monitor import AssetState, Explanation, Monitor
from wearwatch.web.asset import GROUPS, Asset, Group
from wearwatch.web.charts.asset import cost_chart, life_chart, signal_chart
from wearwatch.web.charts.svg import Chart
from wearwatch.web.fleet import RankedAssets
from wearwatch.web.render import render
from wearwatch.web.risk_cache import (
    RiskCache,
    RiskSummary,
    published_summary,
    risk_horizon,
    summarise,
)

PAGE_SIZE = 50

_MAX_SIGNALS = 48


@dataclass(frozen=True)
class Query:
    """The search text, group and page number that select the assets to list."""

    search: str = ""
    group: Group | None = None
    page: int = 1

    def link(self, path: str = "./", **changes: object) -> str:
        """A relative link, so that the page also works under a proxy's prefix."""
        keys = {"q": self.search, "show": self.group} | changes
        query = urlencode({key: value for key, value in keys.items() if value})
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

    def __init__(self, monitor: Monitor, whole_fleet: bool = False) -> None:
        self._monitor = monitor
        self._risks = RiskCache(budget_seconds=0.1)
        zone = ZoneInfo(monitor.plant.time_zone)
        self._common = {"zone": zone, "link_to": link_to, "whole_fleet": whole_fleet}

    def render(self, template: str, **context: object) -> str:
        return render(template, **self._common | context)

    def fleet(self, fleet: RankedAssets, query: Query, **context: object) -> str:
        found = fleet.select(query.group, query.search)
        paging = Paging.of(len(found), query.page)
        rows = self._rows(list(fleet.assets(found[paging.rows])))
        context |= {"query": query, "found": len(found), "paging": paging}
        return self.render("fleet.html", fleet=fleet, rows=rows, **context)

    def machine(self, parts: Sequence[Asset], **context: object) -> str:
        ranked = sorted(parts, key=lambda part: (GROUPS.index(part.group), part.due_at or math.inf))
        return self.render("machine.html", rows=self._rows(ranked), **context)

    def asset(self, asset: Asset, state: AssetState | None, **context: object) -> str:
        """Render a part's page. If `state` is older than the advice, only its readings are used."""
        summary, charts, signals, left_out = published_summary(asset), [], [], 0
        failed = False
        if state is not None and self._monitor.plant.type_of(asset.key):
            explanation = self._monitor.explain(asset.key, state)
            signals = _signal_charts(asset, self._monitor.story(asset.key, state))
            left_out = max(0, len(asset.kind.wanted_signals) - _MAX_SIGNALS)
            failed = explanation.life is None
            if asset.state is not None and explanation.life is not None:
                summary = summarise(explanation.life, risk_horizon(asset.kind))
                charts = _plan_charts(asset, explanation)
        return self.render(
            "asset.html",
            asset=asset,
            summary=summary,
            charts=charts,
            failed=failed,
            signals=signals,
            signals_left_out=left_out,
            **context,
        )

    def _rows(self, assets: list[Asset]) -> list[tuple[Asset, RiskSummary, list[float] | None]]:
        risks = self._risks.of(assets)
        return [(a, risk, _life_bar(a, risk)) for a, risk in zip(assets, risks, strict=True)]


def link_to(asset_id: str, component: str | None = None, path: str = "asset") -> str:
    # The id goes in the query: in a path, browsers would resolve `..` and proxies decode `%2F`.
    keys = {"id": asset_id} | ({"component": component} if component else {})
    return f"{path}?{urlencode(keys, quote_via=quote)}"


def _plan_charts(asset: Asset, explanation: Explanation) -> list[Chart]:
    """The life and cost charts as of the latest input, marked with the published advice's times."""
    fresh, decision, life = explanation
    kind, published = asset.kind, asset.advice
    if decision is None or life is None or not (kind.has_model or fresh.remaining_life.p05):
        return []
    inspect, change = asset.left(published.next_inspection_in), asset.left(published.replace_in)
    shown = replace(fresh, action=published.action, next_inspection_in=inspect, replace_in=change)
    charts = [life_chart(life, shown, kind.lead_time)]
    if not kind.has_model:
        charts[0].title, charts[0].y.label = "Time to the limit", "chance of reaching it by then"
        charts[0].caption = "If the present trend goes on. The 90% range is shaded."
    elif decision.action == published.action:
        decision = decision._replace(next_inspection_in=inspect, replace_in=change)
        charts += filter(None, [cost_chart(decision, life, shown, kind.terms)])
    return charts


def _life_bar(asset: Asset, summary: RiskSummary) -> list[float] | None:
    """Where the age and the band's percentiles lie on a bar that starts at new, in percent."""
    low, median, high = summary.band
    if low is None or median is None:
        return None
    whole = asset.age + min(math.inf if high is None else high, 4 * median + asset.age)
    ends = [asset.age + ahead for ahead in (0.0, low, median, math.inf if high is None else high)]
    return [round(100 * min(end / whole, 1.0), 1) for end in ends] if whole else None


def _signal_charts(asset: Asset, story: Story) -> list[Chart]:
    label, places = f"age in {story.time_unit}", story.trend.ages
    baselines = {each.signal: each for each in found.signals} if (found := asset.baseline) else {}
    charts = []
    for signal, trend in list(story.trend.signals.items())[:_MAX_SIGNALS]:
        readings = [(x, y) for x, y in zip(places, trend.mean, strict=True) if y is not None]
        if readings:
            baseline = [(0.0, baselines[signal])] if signal in baselines else []
            chart = signal_chart(signal, label, readings, asset.kind, baseline=baseline)
            chart.caption = f"Latest: {readings[-1][1]:.5g}."
            if baseline and math.isfinite(expected := baselines[signal].expected):
                load = " at the latest load" * bool(asset.kind.context_signals)
                chart.caption += f" Baseline{load}: {expected:.4g}, with its normal range shaded."
            charts.append(chart)
    return charts
