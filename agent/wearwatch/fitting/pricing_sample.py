"""Sampling a long history, so that the cost of each strategy is quick to estimate."""

from collections.abc import Sequence

from wearwatch.history.folds import split
from wearwatch.history.lifetimes import longest_stride, thinned
from wearwatch.models.fitting import History

# A long history is cut to a sample of its assets, with about this many values but at least 20
# failures.
_MAX_VALUES, _MIN_FAILURES = 200_000, 20
_MAX_LIVES = 3000
# If the sample still has over twice `_MAX_VALUES` values, it is thinned to about this many.
_THINNED_VALUES = 100_000


def lives_to_price(lives: Sequence[History], may_thin: bool) -> list[History]:
    sample = sample_of_assets(lives, _MAX_VALUES, _MIN_FAILURES)
    values = sum(life.values.size for life in sample)
    if values <= 2 * _MAX_VALUES or not may_thin:
        return sample
    stride = min(values // _THINNED_VALUES, longest_stride(sample, sample))
    return [thinned(life, stride) for life in sample]


def sample_of_assets(
    lives: Sequence[History], most_values: int, least_failures: int
) -> list[History]:
    values = sum(life.values.size for life in lives)
    wanted = max(values // most_values, len(lives) // _MAX_LIVES) + 1
    shares = min(wanted, sum(life.failed for life in lives) // least_failures)
    return split(lives, shares)[0][1] if shares > 1 else list(lives)
