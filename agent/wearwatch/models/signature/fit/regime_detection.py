"""Finding operating regimes without being told which signals are operating settings.

We split the readings in two at a threshold on one signal, and then split each half in turn. A split
is kept only if other signals jump whenever a unit crosses the threshold. That rules out clusters
caused by wear, by differences between units or by a gauge's rounding. A split is also rejected if
one side occurs mostly just before failure, because it is then a symptom of wear.
"""

from typing import NamedTuple

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.models.signature.fit.training_data import Flags, Indices, TrainingData
from wearwatch.models.signature.regimes import distance_cost

_MOST_REGIMES = 12
_MOST_ROWS, _RUN = 6000, 300
_UNKNOWN = -1
_MOST_CANDIDATES = 48
_LEAST_ROWS, _LEAST_SHARE = 20, 0.01
# A signal's jump counts only if it exceeds both `_SIGNIFICANT` standard errors and `_MATERIAL`
# times the signal's typical step between readings.
_SIGNIFICANT, _MATERIAL = 6.0, 0.8
# A threshold separates two clusters if the density of readings near it is below this share of the
# peak on each side.
_GAP = 0.06
_CONTINUOUS_FROM = 12
_LAST_STRETCH = 0.9


class Split(NamedTuple):
    merit: float
    signal: int
    threshold: float


def discover(fleet: TrainingData) -> Indices:
    bundle, values, unit = _bundled(fleet)
    near_failure = np.zeros(len(unit), dtype=bool)
    near_failure[bundle] = fleet.failed[fleet.unit] & (
        fleet.ages > _LAST_STRETCH * fleet.end[fleet.unit]
    )
    # Sample short runs of successive readings, from all over the fleet.
    sample = np.arange(len(unit)) // _RUN * 0.618034 % 1 * len(unit) < _MOST_ROWS
    ageless = _ageless(fleet)
    least = max(_LEAST_ROWS, int(_LEAST_SHARE * np.count_nonzero(sample)))

    def best_split(regime: int) -> Split:
        rows = sample & (labels == regime)
        return _best_split(values[rows], unit[rows], near_failure[rows], ageless, least)

    labels = np.zeros(len(values), dtype=np.intp)
    splits = [best_split(0)]
    while len(splits) < _MOST_REGIMES and max(splits).merit > 0:
        regime = splits.index(max(splits))
        _, signal, threshold = splits[regime]
        labels[(labels == regime) & (values[:, signal] > threshold)] = len(splits)
        labels[(labels == regime) & np.isnan(values[:, signal])] = _UNKNOWN
        splits[regime] = best_split(regime)
        splits.append(best_split(len(splits)))
    if len(splits) > 1:
        labels = _relabelled(values, labels)
        if len(values) < len(bundle):
            labels = _relabelled(fleet.values, labels[bundle])
    else:
        labels = labels[bundle]
    _, labels, counts = np.unique(labels, return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-counts, kind="stable"))[labels]


def dwell(fleet: TrainingData, regime: Indices) -> float | None:
    """How long a regime persists on average. None if it is random at every reading."""
    pairs = np.diff(fleet.unit) == 0
    by_chance = 1 - float(np.sum((np.bincount(regime) / len(regime)) ** 2))
    changed = (np.count_nonzero(np.diff(regime)[pairs]) + 1) / (np.count_nonzero(pairs) + 1)
    if changed > 0.9 * by_chance:
        return None
    return float(np.mean(np.diff(fleet.ages)[pairs]) / -np.log1p(-changed / by_chance))


def _bundled(fleet: TrainingData) -> tuple[Indices, Floats, Indices]:
    """If most values are missing, merge successive rows into one bundle until a signal repeats.

    Returns each row's bundle, and each bundle's values and unit.
    """
    present = ~np.isnan(fleet.values)
    if present.mean() > 0.5:
        return np.arange(len(present)), fleet.values, fleet.unit
    starts = np.diff(fleet.unit, prepend=-1) != 0
    seen = 0
    for row, packed in enumerate(np.packbits(present, axis=1)):
        signals = int.from_bytes(packed.tobytes())
        if starts[row] or seen & signals:
            starts[row], seen = True, 0
        seen |= signals
    values = np.fmax.reduceat(fleet.values, np.flatnonzero(starts))
    return np.cumsum(starts) - 1, values, fleet.unit[starts]


def _ageless(fleet: TrainingData) -> Flags:
    """Mark the signals with no trend in age: they vary mostly within each quarter of a life."""
    stretch = 4 * fleet.unit + np.minimum(4 * fleet.ages / fleet.end[fleet.unit], 3).astype(int)
    ageless = np.zeros(fleet.values.shape[1], dtype=bool)
    for signal, column in enumerate(fleet.values.T):
        present = ~np.isnan(column)
        values, group = column[present] - np.mean(column[present]), stretch[present]
        counts = np.bincount(group)
        means = np.bincount(group, values) / np.maximum(counts, 1)
        within = np.sum((values - means[group]) ** 2) / max(len(values) - np.sum(counts > 0), 1)
        trend = np.bincount(group % 4, values) / np.maximum(np.bincount(group % 4), 1)
        ageless[signal] = within > 0.5 * np.var(values) and np.ptp(trend) ** 2 < 0.25 * within
    return ageless


def _best_split(
    values: Floats, unit: Indices, near_failure: Flags, ageless: Flags, least: int
) -> Split:
    best = Split(0.0, 0, 0.0)
    pairs = np.diff(unit) == 0
    if np.count_nonzero(pairs) < 2 * least:
        return best
    steps = np.diff(values, axis=0)[pairs]
    known = ~np.isnan(steps)
    steps[~known] = 0.0
    # Clip the very largest steps between readings, which are too rare to be changes of regime.
    largest = np.quantile(np.abs(steps), 0.998, axis=0)
    steps = np.clip(steps, -largest, largest)
    steps -= known * steps.sum(axis=0) / np.maximum(known.sum(axis=0), 1)

    cuts = [(signal, _cut(column, least)) for signal, column in enumerate(values.T)]
    usable = [(signal, *cut) for signal, cut in cuts if cut and (cut[1] or ageless[signal])]
    usable.sort(key=lambda candidate: not candidate[2])
    for signal, threshold, gapped, alike in usable[:_MOST_CANDIDATES]:
        crossing = np.nan_to_num(np.diff(np.heaviside(values[:, signal] - threshold, 0))[pairs])
        ups, downs = np.count_nonzero(crossing > 0), np.count_nonzero(crossing < 0)
        if min(ups, downs) < max(3, 0.4 * max(ups, downs)):
            continue
        if _is_symptom(values[:, signal] - threshold, near_failure, int(ups + downs)):
            continue
        crossings = np.maximum(np.abs(crossing) @ known, 1)
        jump = crossing @ steps / crossings
        beside = known[known[:, signal]]
        squares = np.sum(steps[known[:, signal]] ** 2, axis=0)
        rest = np.maximum(squares - crossings * jump**2, 1e-12 * squares + 1e-300)
        size = np.abs(jump) / np.sqrt(rest / np.maximum(beside.sum(axis=0), 1))
        moved = (size > _MATERIAL) & (size * np.sqrt(crossings) > _SIGNIFICANT)
        # The signal being split always jumps when it crosses its own threshold. Count that jump
        # only if a real gap separates two similar clusters of its values.
        moved[signal] &= gapped and alike
        if not gapped:
            # With no gap between the clusters, count only signals that trend with age or jump far.
            moved &= ~ageless | (size > 2)
        merit = float(np.sum(np.log1p(np.minimum(size[moved], 10.0) ** 2)))
        best = max(best, Split(merit * (1000 if gapped else 1), signal, threshold))
    return best


def _is_symptom(above: Floats, near_failure: Flags, crossings: int) -> bool:
    """Whether one side of a threshold is much more common just before failure."""
    known = ~np.isnan(above)
    side, late = above[known] > 0, near_failure[known]
    if not late.any() or late.all():
        return False
    usual, at_last = float(side[~late].mean()), float(side[late].mean())
    visits = min(crossings, len(side)) * late.mean()
    rarer = min(side.mean(), 1 - side.mean())
    return bool(
        abs(at_last - usual) > max(3.5 * np.sqrt(rarer * (1 - rarer) / visits), 0.6 * rarer)
    )


def _cut(column: Floats, least: int) -> tuple[float, bool, bool] | None:
    """Find a threshold that splits the values into two clusters, or return None.

    Also returns whether the threshold lies in a gap, and whether the clusters have similar spreads.
    """
    ordered = np.sort(column[~np.isnan(column)])
    count = len(ordered)
    if count < 2 * least or ordered[least - 1] == ordered[-least]:
        return None
    ordered = np.clip(ordered, ordered[least // 2], ordered[-1 - least // 2])
    below = np.arange(1, count)
    between = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (below * (count - below))
    distinct = np.diff(ordered) > 0
    allowed = distinct & (below >= least) & (count - below >= least)
    if not allowed.any():
        return None
    # Look for wide gaps first, since Otsu's threshold may cut the middle of three clusters in half.
    near = int(_GAP * least / 2) + 1
    width = np.zeros(count - 1)
    width[near:-near] = ordered[2 * near + 1 :] - ordered[: -2 * near - 1]
    for merit in (np.diff(ordered) * np.sqrt(between), width * np.sqrt(between), between):
        at = int(np.argmax(merit * allowed)) + 1
        threshold = float(ordered[at - 1] + ordered[at]) / 2
        reach = min(threshold - ordered[at // 2], ordered[(at + count) // 2] - threshold) / 4
        close = np.count_nonzero(np.abs(ordered - threshold) < reach)
        within = np.searchsorted(ordered, ordered + 2 * reach, side="right") - np.arange(count)
        gapped = bool(close + 0.5 <= _GAP * min(within[:at].max(), within[at:].max()))
        if gapped:
            break
    if not gapped and min(at, count - at) < count / 4:
        return None  # A long tail with no gap is a symptom or noise, not a regime.
    # Real regimes have similar spreads. Clusters made by a sensor's rounding have none, and spikes
    # have a far larger one.
    steps = min(np.count_nonzero(distinct[: at - 1]), np.count_nonzero(distinct[at:]))
    narrow, wide = sorted(np.ptp(np.quantile(side, [0.2, 0.8])) for side in np.split(ordered, [at]))
    common = min(at, count - at) > count / 10
    return threshold, gapped, bool(steps >= _CONTINUOUS_FROM and wide < 3 * narrow and common)


def _relabelled(values: Floats, labels: Indices) -> Indices:
    """Reassign each reading to a regime by all its signals, not only those used for splitting."""
    overall, usual = np.nanstd(values, axis=0), np.nanmedian(values, axis=0)
    costs = np.zeros((labels.max() + 1, len(values)))
    levels, spreads = np.tile(usual, (len(costs), 1)), np.tile(overall, (len(costs), 1))
    for regime, (cost, level, spread) in enumerate(zip(costs, levels, spreads, strict=True)):
        own = values[labels == regime]
        read = ~np.isnan(own).all(axis=0)
        low, level[read], high = np.nanquantile(own[:, read], [0.16, 0.5, 0.84], axis=0)
        spread[read] = (high - low) / 2 + 1e-3 * overall[read]
        cost[:] = np.nansum(distance_cost((values - level) / spread) + np.log(spread), axis=1)
        cost[labels == regime] -= 3.0
    sizes = np.bincount(np.argmin(costs, axis=0), minlength=len(costs))
    # Drop a rare regime that differs from a common one in only one signal: it is just spikes.
    differences = np.sum(np.abs(levels[:, None] - levels) > 3 * spreads, axis=2)
    spikes = (differences <= (len(usual) > 2)) & (10 * sizes[:, None] < sizes)
    costs[spikes.any(axis=1)] = np.inf
    costs[sizes < min(_LEAST_ROWS, sizes.max())] = np.inf
    return np.asarray(np.argmin(costs, axis=0))
