"""Builds what a part's web page shows: its trend, its log and its earlier lives."""

import math

import numpy as np
from numpy.typing import NDArray

from wearwatch.messages import split_key, story
from wearwatch.monitor import view
from wearwatch.monitor.journal.archive import AGE, RUNNING, TIME, Trend, as_date, read_log
from wearwatch.monitor.part import Part

# The recent days that the journal holds get this many bins, so they show more detail than the rest.
_RECENT_BINS = 128
_DIGITS = 5


def story_of(part: Part) -> story.Story:
    part.fold()
    state, rules = part.state, part.rules
    past, baseline = (
        state.archive.absorbing(state.journal, rules, _RECENT_BINS),
        state.condition.baseline,
    )
    views = rules.baseline.view(baseline.state).signals if rules.baseline and baseline else ()
    _, floor = state.journal.floor
    return story.Story(
        *split_key(part.key),
        asset_type=rules.name,
        time_unit=rules.type.time_unit,
        meter=state.condition.clock.trusted_meter,
        latest=view.latest_values(state),
        bands={
            each.signal: story.Band(
                *_listed(np.array([each.expected, each.low, each.high, each.alarm]))
            )
            for each in views
        },
        trend=_published(past.trend, rules.signals),
        log=read_log(state.log),
        earlier_lives=[
            story.Life(
                as_date(life.record.time),
                life.age,
                life.record.event,
                _published(life.trend, rules.signals),
            )
            for life in past.earlier_lives
        ],
        overview=view.overview(state, rules.type),
        age_assumed=state.condition.clock.age_assumed,
        journal_start=as_date(floor) if state.journal.timed and math.isfinite(floor) else None,
    )


def _published(trend: Trend, signals: tuple[str, ...]) -> story.Trend:
    bins, values = trend.bins, trend.values(signals).astype(np.float64)
    return story.Trend(
        bins[:, AGE].tolist(),
        [None if math.isnan(time) else as_date(round(time)) for time in bins[:, TIME].tolist()],
        bins[:, RUNNING].round(2).tolist(),
        {
            name: story.SignalTrend(*map(_listed, values[:, column].T))
            for column, name in enumerate(signals)
        },
    )


def _listed(values: NDArray[np.float64]) -> list[float | None]:
    """Convert to a list, rounding the values so that the JSON is short."""
    return [float(f"{x:.{_DIGITS}g}") if math.isfinite(x) else None for x in values.tolist()]
