"""Bootstrap intervals for cost rates, resampling whole assets."""

from collections.abc import Sequence

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.history.closed_loop.costs import Cycles, cost_rate
from wearwatch.policies.base import Economics

_RESAMPLES = 2000
_CELLS_AT_ONCE = 500_000
_LEAST_ASSETS = 3


def resampled_rates(
    cycles: dict[str, Cycles], terms: Economics, assets: Sequence[str]
) -> dict[str, Floats]:
    """Each strategy's cost rates on the same bootstrap samples. Empty with too few assets."""
    names, asset_of = np.unique(assets, return_inverse=True)
    if len(names) < _LEAST_ASSETS:
        return {}
    rng = np.random.default_rng(0)
    resamples = _RESAMPLES if len(assets) <= 1000 else _RESAMPLES // 5
    at_once = max(1, _CELLS_AT_ONCE // len(assets))
    blocks = []
    for start in range(0, resamples, at_once):
        size = min(at_once, resamples - start)
        counts = rng.multinomial(len(names), np.full(len(names), 1 / len(names)), size)
        weights = counts[:, asset_of].astype(np.float64)
        blocks.append([cost_rate(found, terms, weights) for found in cycles.values()])
    rates = np.concatenate(blocks, axis=1)
    rates = rates[:, np.isfinite(rates).all(axis=0)]
    return dict(zip(cycles, rates, strict=True)) if rates.shape[1] > 1 else {}


def interval_90(draws: Floats) -> tuple[float, float]:
    low, high = np.quantile(draws, [0.05, 0.95])
    return float(low), float(high)
