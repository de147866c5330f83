"""Shrinking a part's story (its message on the trends topic) until it fits in one record."""

from collections.abc import Callable
from statistics import fmean

from msgspec.structs import replace

from wearwatch.messages.story import SignalTrend, Story, Trend

# Brokers refuse a record of over 1 MB, unless they are told otherwise.
MAX_STORY_BYTES = 900_000
_FEWEST_BINS = 8


def encode_story(story: Story) -> bytes:
    """Encode a trends message. If it is too large, coarsen the trend, and then drop signals."""
    while len(encoded := story.to_json()) > MAX_STORY_BYTES and _signals(story):
        trends = [story.trend, *(life.trend for life in story.earlier_lives)]
        if any(len(trend.ages) > _FEWEST_BINS for trend in trends):
            story = _with_trends(story, _with_half_the_bins)
        else:
            story = _with_half_the_signals(story)
    return encoded


def _signals(story: Story) -> list[str]:
    return list(dict.fromkeys([*story.trend.signals, *story.latest, *story.bands]))


def _with_trends(story: Story, change: Callable[[Trend], Trend]) -> Story:
    lives = [replace(life, trend=change(life.trend)) for life in story.earlier_lives]
    return replace(story, trend=change(story.trend), earlier_lives=lives)


def _with_half_the_signals(story: Story) -> Story:
    names = _signals(story)
    kept = set(names[: len(names) // 2])
    story = _with_trends(
        story, lambda old: replace(old, signals={n: s for n, s in old.signals.items() if n in kept})
    )
    latest = {name: value for name, value in story.latest.items() if name in kept}
    return replace(story, latest=latest, bands={n: b for n, b in story.bands.items() if n in kept})


def _with_half_the_bins(trend: Trend) -> Trend:
    """Merge adjacent bins in pairs. A merged bin keeps the lowest and highest values of the pair,
    and takes the age and time of the later bin."""
    if len(trend.ages) <= _FEWEST_BINS:
        return trend
    ends = range(len(trend.ages) - 1, -1, -2)[::-1]

    def merged(
        values: list[float | None], how: Callable[[list[float]], float]
    ) -> list[float | None]:
        pairs = ([x for x in values[max(end - 1, 0) : end + 1] if x is not None] for end in ends)
        return [float(f"{how(pair):.5g}") if pair else None for pair in pairs]

    return Trend(
        [trend.ages[end] for end in ends],
        [trend.times[end] for end in ends],
        [share or 0.0 for share in merged([*trend.running], fmean)],
        {
            name: SignalTrend(
                merged(own.least, min), merged(own.mean, fmean), merged(own.most, max)
            )
            for name, own in trend.signals.items()
        },
    )
