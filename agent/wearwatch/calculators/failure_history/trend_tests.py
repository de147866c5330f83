"""Tests whether the times between failures are independent, and have no trend."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.stats import norm, pearsonr

from wearwatch.models.fitting import History
from wearwatch.models.proportional.risk_intervals import failure_ages

# With fewer failures than this, the Laplace test's normal approximation is poor.
_FEWEST_FOR_TREND = 3
# With fewer pairs of times between failures than this, the correlation's t approximation is poor.
_FEWEST_PAIRS = 5


class Check(NamedTuple):
    statistic: float
    p_value: float
    """The two-sided p-value."""
    sample: int
    """The number of failures, or of pairs of them, that the test used."""


def laplace(sequences: Sequence[History]) -> Check | None:
    """Laplace's trend test. The statistic is positive if failures become more frequent with age."""
    offset = variance = 0.0
    count = 0
    for sequence in sequences:
        ages, start, end = sorted(failure_ages(sequence)), sequence.entry_age, sequence.end_age
        # Leave out a failure that ends the observation, as its position says nothing of a trend.
        if ages and ages[-1] == end:
            ages.pop()
        offset += sum(ages) - len(ages) * (start + end) / 2
        variance += len(ages) * (end - start) ** 2 / 12
        count += len(ages)
    if count < _FEWEST_FOR_TREND or not variance:
        return None
    statistic = offset / math.sqrt(variance)
    return Check(statistic, float(2 * norm.sf(abs(statistic))), count)


def serial_correlation(sequences: Sequence[History]) -> Check | None:
    """Test whether an asset's successive times between failures are correlated."""
    pairs: list[tuple[float, float]] = []
    for sequence in sequences:
        start = [] if sequence.entry_age else [0.0]
        gaps = np.diff(start + sorted(failure_ages(sequence)))
        pairs += pairwise(gaps)
    if len(pairs) < _FEWEST_PAIRS:
        return None
    earlier, later = np.transpose(pairs) / np.max(pairs)
    if min(earlier.std(), later.std()) < 1e-9:
        return None
    found = pearsonr(earlier, later)
    return Check(float(found.statistic), float(found.pvalue), len(pairs))
