"""Choosing, for a model that reads one signal, the signal that moves most steadily with age."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wearwatch.distributions import Floats
from wearwatch.models.fitting import History

# A reading is a spike if it differs from the local median by more than 6 typical steps, and by more
# than 10% of the signal's range.
_SPIKE_STEPS, _SPIKE_SHARE = 6.0, 0.1
_NEIGHBOURS, _READINGS_AROUND = 5, 16


def readings_of(history: History, signal: int) -> tuple[Floats, Floats]:
    """The ages and values at which one signal was read."""
    present = np.isfinite(history.values[:, signal])
    return history.ages[present], history.values[present, signal]


def without_spikes(history: History, signal: int) -> tuple[Floats, Floats]:
    """The ages and values of one signal, without the spikes that the monitor would also reject."""
    ages, values = readings_of(history, signal)
    if len(values) < _NEIGHBOURS:
        return ages, values
    padded = np.pad(values, _NEIGHBOURS // 2, "edge")
    smooth = np.median(sliding_window_view(padded, _NEIGHBOURS), axis=1)
    width = min(_READINGS_AROUND, len(values))
    steps = np.median(np.abs(np.diff(sliding_window_view(values, width))), axis=1)
    steps = np.pad(steps, (width // 2, (width - 1) // 2), "edge")
    allowed = np.maximum(_SPIKE_STEPS * steps, _SPIKE_SHARE * np.ptp(smooth))
    kept = np.abs(values - smooth) <= allowed
    return ages[kept], values[kept]


def steadiness(histories: Sequence[History], signal: int) -> float:
    """Spearman's correlation of a signal with age, averaged over the parts."""
    correlations = []
    for history in histories:
        _, values = readings_of(history, signal)
        if len(values) < 2:
            continue
        # Both sets of ranks are centred. `np.corrcoef` would take three times as long.
        order = values.argsort()
        rising = values[order]
        below, up_to = rising.searchsorted(rising), rising.searchsorted(rising, "right")
        ranks = (below + up_to - len(order)) / 2
        places = order - (len(order) - 1) / 2
        scale = math.sqrt((ranks @ ranks) * (places @ places))
        correlations.append(float(ranks @ places) / scale if scale else 0.0)
    return float(np.mean(correlations)) if correlations else 0.0
