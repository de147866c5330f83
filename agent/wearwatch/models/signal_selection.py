"""Choosing, for a model that reads one signal, the signal that moves most steadily with age."""

import math
from collections.abc import Sequence

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.models.fitting import History


def readings_of(history: History, signal: int) -> tuple[Floats, Floats]:
    """The ages and values at which one signal was read."""
    present = np.isfinite(history.values[:, signal])
    return history.ages[present], history.values[present, signal]


def steadiness(histories: Sequence[History], signal: int) -> float:
    """The rank correlation with age, averaged over parts: 1 always rises, −1 always falls."""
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
