"""Draws the charts of a part's page from its advice and its `Story` (trend and log)."""

import math
from collections.abc import Sequence
from datetime import tzinfo
from itertools import groupby, pairwise

from wearwatch.formatting import money
from wearwatch.messages.story import Story, Trend
from wearwatch.web.asset import Asset
from wearwatch.web.charts.asset import levels_of
from wearwatch.web.charts.svg import Axis, Chart, DateAxis, Point, Size
from wearwatch.web.log import LOOKS, look_of, without_undone
from wearwatch.web.wording import exact, label

RANGES = {"day": 1, "week": 7, "month": 31, "year": 366}
"""The periods that the user can zoom in to, with their lengths in days."""

_SIZE = Size(1100, 300)
_MAX_DOTS, _FEWEST_POINTS = 48, 3
# On the x axis, the future gets at most this many times the width of the past. Otherwise a long
# forecast would squeeze the readings.
_MOST_FUTURE = 1.0


class StoryCharts:
    """The charts of one part. The x axis shows dates if all readings have times, or else ages."""

    def __init__(self, asset: Asset, story: Story, zone: tzinfo, shown: str | None) -> None:
        self._asset, self._story, self._zone = asset, story, zone
        times = [time.timestamp() for time in story.trend.times if time]
        self._dated = len(times) == len(story.trend.ages)
        self._places = times if self._dated else story.trend.ages
        enough = self._dated and len(times) > _FEWEST_POINTS
        self.ranges = [
            name
            for name, days in RANGES.items()
            if enough and times[0] < times[-1] - 86_400 * days <= times[-_FEWEST_POINTS]
        ]
        self.shown = shown if shown in self.ranges else None
        self._start = times[-1] - 86_400 * RANGES[self.shown] if self.shown else -math.inf

    def trend(self, signal: str) -> Chart | None:
        story = self._story
        if (values := story.trend.signals.get(signal)) is None:
            return None
        least, mean, most = (self._points(x) for x in (values.least, values.mean, values.most))
        if not mean:
            return None
        levels, band = levels_of(signal, self._asset.kind), story.bands.get(signal)
        if band and band.alarm is not None:
            levels.setdefault(float(f"{band.alarm:.3g}"), ("baseline alarm", "bad"))
        normal = [band.expected, band.low, band.high] if band else []
        heights = [*(y for _, y in (*least, *most)), *levels, *(y for y in normal if y is not None)]
        chart = Chart(
            label(signal, self._asset.kind), self._axis(mean[0][0]), Axis("", heights), size=_SIZE
        )
        if signal in story.latest:
            chart.caption = f"Latest: {exact(story.latest[signal])}"

        self._shade_stops(chart)
        if band and band.expected is not None:
            low = chart.y.low if band.low is None else band.low
            high = chart.y.high if band.high is None else band.high
            chart.block((chart.x.low, low), (chart.x.high, high), "good")
            load = " at the latest load" if self._asset.kind.context_signals else ""
            chart.explain(f"normal{load}", "area", "good")
        for level, (name, tone) in sorted(levels.items()):
            chart.level(level, f"{name} {level:.5g}", tone)
        self._draw_forecast(chart, signal, mean[-1])
        if least != most:
            chart.area(most, least)
            chart.explain("least to most", "area", "main")
        chart.line(mean)
        for at, value in mean if len(mean) <= _MAX_DOTS else mean[-1:]:
            chart.dot(at, value, "main", exact(value))
        self._mark_log(chart)
        return chart

    def earlier_lives(self, signal: str) -> Chart | None:
        """Chart a signal against age, for the present part and the parts that it replaced."""
        story = self._story
        lives = [(life, _by_age(life.trend, signal)) for life in story.earlier_lives]
        if not (lives := [(life, points) for life, points in lives if points]):
            return None
        present, levels = _by_age(story.trend, signal), levels_of(signal, self._asset.kind)
        every = [*present, *(point for _, points in lives for point in points)]
        x = Axis(f"age in {story.time_unit}", [0.0, *(age for age, _ in every)], rounded=False)
        y = Axis("", [*levels, *(value for _, value in every)])
        chart = Chart(f"{label(signal, self._asset.kind)} in earlier lives", x, y, size=_SIZE)
        for level, (name, tone) in sorted(levels.items()):
            chart.level(level, f"{name} {level:.5g}", tone)
        for life, points in lives:
            chart.line(points, "quiet")
            failed = life.ending == "failure"
            chart.dot(*points[-1], "bad" if failed else "quiet", LOOKS[life.ending].title, 4)
            chart.explain("failed" if failed else "removed", "dot", "bad" if failed else "quiet")
        if present:
            chart.line(present)
            chart.dot(*present[-1], "main", radius=4)
            chart.explain("this part", "line", "main")
        return chart

    def cost_of_moving(self, currency: str | None) -> Chart | None:
        advice, timing = self._asset.advice, self._asset.advice.timing
        if timing is None or not max(timing.extra_cost) or self._asset.kind.costs is None:
            return None
        if advice.time and timing.seconds_per_unit:
            origin, pace = advice.time.timestamp(), timing.seconds_per_unit
            places = [origin + pace * ahead for ahead in timing.ahead]
            x: Axis = DateAxis(places, self._zone)
        else:
            places = [advice.age + ahead for ahead in timing.ahead]
            x = Axis(f"age in {advice.time_unit}", places, rounded=False)
        noun = "inspection" if timing.work == "inspect" else "replacement"
        y = Axis("", timing.extra_cost)
        chart = Chart(f"Extra cost of moving the {noun}", x, y, size=_SIZE)
        chart.caption = (
            f"Up to {money(max(timing.extra_cost), currency)}. It ends at the last safe time."
        )
        chart.line(zip(places, timing.extra_cost, strict=True))
        chart.dot(places[timing.ahead.index(timing.advised_in)], 0.0, "good", radius=5)
        chart.explain("as advised", "dot", "good")
        job = self._asset.job(timing.work)
        if job and job.time and job.moved_days and isinstance(x, DateAxis):
            chart.dot(job.time.timestamp(), job.extra_cost, "main", radius=5)
            chart.explain("as planned", "dot", "main")
        return chart

    def _points(self, values: Sequence[float | None]) -> list[Point]:
        """The points in the period shown, plus one earlier point so the line reaches the edge."""
        known = [(x, y) for x, y in zip(self._places, values, strict=True) if y is not None]
        return known[max(sum(x < self._start for x, _ in known) - 1, 0) :]

    def _ahead(self, duration: float | None) -> float | None:
        """The position on the x axis that lies this long after the advice was given."""
        advice, rate = self._asset.advice, self._asset.rate
        if duration is None or not self._dated:
            return duration and advice.age + duration
        if advice.time is None or not rate or advice.status == "stopped":
            return None
        return advice.time.timestamp() + duration / rate

    def _axis(self, first: float) -> Axis:
        start, last = self._start if self.shown else first, self._places[-1]
        life = self._asset.advice.remaining_life
        logged = [entry.time.timestamp() for entry in self._story.log if entry.time and self._dated]
        last = max([last, *logged[-1:]])
        room = last + _MOST_FUTURE * (last - start)
        early, late = self._ahead(life.p05), self._ahead(life.p95)
        if early is not None and (not self.shown or early < room):
            last = max(last, min(room, late or room))
        ends = [start, last + (last - start) / 40]
        if self._dated:
            return DateAxis(ends, self._zone)
        return Axis(f"age in {self._story.time_unit}", ends, rounded=False)

    def _draw_forecast(self, chart: Chart, signal: str, latest: Point) -> None:
        """Draw the forecast as a fan from the latest value to the failure level.

        If the signal has no failure level, shade the period in which the life should end.
        """
        kind, life = self._asset.kind, self._asset.advice.remaining_life
        early, likely, late = map(self._ahead, (life.p05, life.p50, life.p95))
        if early is None or early == late:
            return
        late = late or max(chart.x.high, early)
        levels = {name: level for level, (name, _) in levels_of(signal, kind).items()}
        if (level := levels.get("failure level")) is not None:
            chart.area([latest, (early, level)], [(late, level)], "sensor")
            if likely is not None:
                chart.line([latest, (likely, level)], "sensor", dashed=True)
            chart.explain("forecast of when it reaches that level, 90% range", "area", "sensor")
        elif early < chart.x.high:
            chart.block((early, chart.y.low), (late, chart.y.high), "sensor")
            end = "failure" if kind.has_model else "reaching the limit"
            chart.explain(f"forecast of {end}, 90% range", "area", "sensor")

    def _shade_stops(self, chart: Chart) -> None:
        places = self._places
        edges = [places[0], *((a + b) / 2 for a, b in pairwise(places)), places[-1]]
        running = self._story.trend.running
        for stopped, run in groupby(range(len(places)), key=lambda place: running[place] < 0.5):
            bins = list(run)
            start, end = edges[bins[0]], edges[bins[-1] + 1]
            if stopped and end > chart.x.low:
                chart.block((start, chart.y.low), (end, chart.y.high), "quiet")
                chart.explain("stopped", "area", "quiet")

    def _mark_log(self, chart: Chart) -> None:
        for entry in without_undone(self._story.log) if self._dated else ():
            look = look_of(entry)
            if look and look.mark and entry.time:
                chart.flag(entry.time.timestamp(), look.mark, look.title.lower(), look.tone)


def _by_age(trend: Trend, signal: str) -> list[Point]:
    if signal not in trend.signals:
        return []
    pairs = zip(trend.ages, trend.signals[signal].mean, strict=True)
    return [(age, value) for age, value in pairs if value is not None]
