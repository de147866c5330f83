import json

import pytest

from wearwatch.messages.story import Life, SignalTrend, Story, Trend
from wearwatch.stream.processing.story_size import MAX_STORY_BYTES, encode_story

BINS = 201


def story_with(names):
    most = [1.2345] * BINS
    most[77], most[78] = 9.0, None
    signals = {name: SignalTrend([1.2345] * BINS, [1.2345] * BINS, most) for name in names}
    trend = Trend([float(n) for n in range(BINS)], [None] * BINS, [1.0] * BINS, signals)
    latest, lives = dict.fromkeys(names, 1.0), [Life(None, 1.0, "failure", trend)]
    return Story("P-1", None, "pump", "hours", None, latest, {}, trend, [], lives)


def test_an_ordinary_story_is_sent_whole():
    story = story_with([f"signal {n}" for n in range(50)])
    assert encode_story(story) == story.to_json()


@pytest.mark.parametrize(("count", "name_length", "kept"), [(300, 10, 300), (1200, 256, 600)])
def test_a_large_story_fits_a_record_and_keeps_its_peaks_and_its_end(count, name_length, kept):
    encoded = encode_story(story_with([f"{n:0{name_length}d}" for n in range(count)]))
    trend = json.loads(encoded)["trend"]
    assert len(encoded) <= MAX_STORY_BYTES
    assert (len(trend["signals"]), trend["ages"][-1]) == (kept, BINS - 1)
    for signal in trend["signals"].values():
        assert (len(signal["most"]), max(signal["most"])) == (len(trend["ages"]), 9.0)
