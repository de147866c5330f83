"""The noise of each part's gauge, measured from neighbouring readings with no model of growth."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.models.degradation.calibration import PartReadings

_LEAST_READINGS, _LEAST_PARTS = 10, 3
# Noise gives the same variance between readings two steps apart as between neighbours, but uneven
# growth gives twice as much. Above this ratio of the two variances, the scatter is not just noise.
_MOST_GROWTH = 1.3
# An estimate of ln(variance) from n residuals has a sampling variance of about this divided by n.
_SAMPLING_VARIANCE = 4.0


class GaugeNoise(NamedTuple):
    deviation: float
    """The standard deviation of the noise, as a root mean square over the parts."""
    spread: float
    """The standard deviation of ln(noise) among the parts; 0 unless it is significant."""
    ratios: Floats
    """Each part's noise divided by `deviation`."""


def measure_noise(parts: Sequence[PartReadings]) -> GaugeNoise | None:
    """The fleet's gauge noise, or None if readings are too few or vary mostly by growth."""
    counts = np.array([len(part.ages) for part in parts])
    used = counts >= _LEAST_READINGS
    if used.sum() < max(_LEAST_PARTS, len(parts) / 2):
        return None
    near, far = np.array(
        [
            [_residual_variance(parts[i], lag) for i in np.flatnonzero(used).tolist()]
            for lag in (1, 2)
        ]
    )
    rounding = 1e-6 * max(np.ptp(part.levels) for part in parts)
    if near.min() <= rounding**2 or np.median(far / near) > _MOST_GROWTH:
        return None
    logs, sampling = np.log(near), _SAMPLING_VARIANCE / (counts[used] - 2)
    excess = float(logs.var(ddof=1) - sampling.mean())
    variances = np.full(len(parts), near.mean())
    if excess < 3 * sampling.mean() * math.sqrt(2 / (len(logs) - 1)):
        return GaugeNoise(math.sqrt(near.mean()), 0.0, np.ones(len(parts)))
    shrunk = np.exp(logs.mean() + (logs - logs.mean()) * excess / (excess + sampling))
    variances[used] = shrunk * near.mean() / shrunk.mean()
    return GaugeNoise(
        math.sqrt(near.mean()), math.sqrt(excess) / 2, np.sqrt(variances / near.mean())
    )


def _residual_variance(part: PartReadings, lag: int) -> float:
    """The noise variance, from each reading's distance to the line through its neighbours."""
    ages, levels = part.ages, part.levels
    before, after = ages[lag:-lag] - ages[: -2 * lag], ages[2 * lag :] - ages[lag:-lag]
    share = np.divide(
        before, before + after, out=np.full(len(before), 0.5), where=before + after > 0
    )
    residuals = levels[lag:-lag] - (1 - share) * levels[: -2 * lag] - share * levels[2 * lag :]
    squares = residuals**2 / (1 + share**2 + (1 - share) ** 2)
    # A few spikes or steps must not count as noise.
    return float(np.minimum(squares, 4 * np.quantile(squares, 0.9)).mean())
