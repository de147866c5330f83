"""Finding operating regimes, with no column named as a setting.

Readings are split in two, again and again, at a threshold on one signal. A split stands if other
signals jump when a unit crosses the threshold. Wear, a unit's own baseline and a gauge's steps
also make clusters, but no such jumps, back and forth.
"""

from typing import NamedTuple

import numpy as np

from wearwatch.life import Floats
from wearwatch.models.signature.fleet import Flags, Fleet, Indices
from wearwatch.models.signature.regimes import mismatch

_MOST_REGIMES = 12
_MOST_ROWS = 6000
_MOST_CANDIDATES = 48
_LEAST_ROWS, _LEAST_SHARE = 20, 0.01
# A jump must be this many standard errors, and this share of the usual step between readings.
_SIGNIFICANT, _MATERIAL = 6.0, 0.8
# A threshold lies in a gap if so few readings, of the smaller side, are near it.
_GAP = 0.03
_CONTINUOUS_FROM = 12


class Split(NamedTuple):
    merit: float
    signal: int
    threshold: float


def discover(fleet: Fleet) -> Indices:
    """The regime of each reading, the commonest first."""
    values = _carried_forward(fleet)
    sample = _sample(fleet)
    sampled, unit = values[sample], fleet.unit[sample]
    ageless = _ageless(fleet)
    least = max(_LEAST_ROWS, int(_LEAST_SHARE * len(unit)))

    def best_split(regime: int) -> Split:
        rows = labels[sample] == regime
        return _best_split(sampled[rows], unit[rows], ageless, least)

    labels = np.zeros(len(values), dtype=np.intp)
    splits = [best_split(0)]
    while len(splits) < _MOST_REGIMES and max(splits).merit > 0:
        regime = splits.index(max(splits))
        _, signal, threshold = splits[regime]
        labels[(labels == regime) & (values[:, signal] > threshold)] = len(splits)
        splits[regime] = best_split(regime)
        splits.append(best_split(len(splits)))
    if len(splits) > 1 and np.isnan(fleet.values).any():
        labels = _relabelled(fleet.values, labels)
    _, labels, counts = np.unique(labels, return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-counts, kind="stable"))[labels]


def dwell(fleet: Fleet, regime: Indices) -> float | None:
    """The mean time until the regime is drawn afresh; None if that happens at every reading."""
    pairs = np.diff(fleet.unit) == 0
    by_chance = 1 - float(np.sum((np.bincount(regime) / len(regime)) ** 2))
    changed = (np.count_nonzero(np.diff(regime)[pairs]) + 1) / (np.count_nonzero(pairs) + 1)
    if changed > 0.9 * by_chance:
        return None
    return float(np.mean(np.diff(fleet.ages)[pairs]) / -np.log1p(-changed / by_chance))


def _carried_forward(fleet: Fleet) -> Floats:
    """Each missing value as its unit last read it, or else as it next does."""
    values = fleet.values.copy()
    if np.isnan(values).any():
        for _, rows in fleet.units():
            present = ~np.isnan(values[rows])
            index = np.where(present, np.arange(len(present))[:, None], np.argmax(present, axis=0))
            values[rows] = np.take_along_axis(values[rows], np.maximum.accumulate(index), axis=0)
    return values


def _sample(fleet: Fleet) -> Indices:
    """Runs of successive readings, from all over the fleet; complete ones if there are enough."""
    rows = np.flatnonzero(~np.isnan(fleet.values).any(axis=1))
    if len(rows) < max(0.2 * len(fleet.ages), 10 * _LEAST_ROWS):
        rows = np.arange(len(fleet.ages))
    length = 300
    return rows[np.arange(len(rows)) // length * 0.618034 % 1 * len(rows) < _MOST_ROWS]


def _ageless(fleet: Fleet) -> Flags:
    """The signals that vary far more within a stretch of a unit's life than between stretches."""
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


def _best_split(values: Floats, unit: Indices, ageless: Flags, least: int) -> Split:
    best = Split(0.0, 0, 0.0)
    pairs = np.diff(unit) == 0
    if np.count_nonzero(pairs) < 2 * least:
        return best
    steps = np.diff(values, axis=0)[pairs]
    known = ~np.isnan(steps)
    steps[~known] = 0.0
    # Spikes are no regime, unless they are as common as one must be.
    largest = np.quantile(np.abs(steps), 0.998, axis=0)
    steps = np.clip(steps, -largest, largest)
    steps -= known * steps.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    squares = np.sum(steps**2, axis=0)

    cuts = [(signal, _cut(column, least)) for signal, column in enumerate(values.T)]
    usable = [(signal, *cut) for signal, cut in cuts if cut and (cut[1] or ageless[signal])]
    usable.sort(key=lambda candidate: not candidate[2])
    for signal, threshold, gapped, continuous in usable[:_MOST_CANDIDATES]:
        above = values[:, signal] > threshold
        crossing = np.diff(above.astype(float))[pairs]
        ups, downs = np.count_nonzero(crossing > 0), np.count_nonzero(crossing < 0)
        if min(ups, downs) < max(3, 0.4 * max(ups, downs)):
            continue
        crossings = np.maximum(np.abs(crossing) @ known, 1)
        jump = crossing @ steps / crossings
        rest = np.maximum(squares - crossings * jump**2, 1e-12 * squares + 1e-300)
        size = np.abs(jump) / np.sqrt(rest / np.maximum(known.sum(axis=0), 1))
        moved = (size > _MATERIAL) & (size * np.sqrt(crossings) > _SIGNIFICANT)
        # A signal's own jump is a matter of course, unless it leaps a gap between two spreads.
        moved[signal] &= gapped and continuous
        if not gapped:
            # Cutting a continuum pays only for the signals that age.
            moved &= ~ageless | (size > 2)
        merit = float(np.sum(np.log1p(np.minimum(size[moved], 10.0) ** 2)))
        best = max(best, Split(merit * (1000 if gapped else 1), signal, threshold))
    return best


def _cut(column: Floats, least: int) -> tuple[float, bool, bool] | None:
    """A threshold, whether it lies in a gap, and whether both sides take many values."""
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
    # Otsu's threshold may halve the middle one of three clusters, so a wide gap comes first.
    near = int(_GAP * least) + 1
    width = np.zeros(count - 1)
    width[near:-near] = ordered[2 * near + 1 :] - ordered[: -2 * near - 1]
    for merit in (np.diff(ordered) * np.sqrt(between), width * np.sqrt(between), between):
        at = int(np.argmax(merit * allowed)) + 1
        threshold = float(ordered[at - 1] + ordered[at]) / 2
        reach = min(threshold - ordered[at // 2], ordered[(at + count) // 2] - threshold) / 4
        close = np.count_nonzero(np.abs(ordered - threshold) < reach)
        gapped = bool(close <= _GAP * min(at, count - at))
        if gapped:
            break
    sides = np.count_nonzero(distinct[: at - 1]), np.count_nonzero(distinct[at:])
    return threshold, gapped, bool(min(sides) >= _CONTINUOUS_FROM)


def _relabelled(values: Floats, labels: Indices) -> Indices:
    """Let what each reading holds overrule the values that were carried into it."""
    for _ in range(2):
        costs = np.zeros((labels.max() + 1, len(values)))
        overall = np.nanstd(values, axis=0)
        for regime, cost in enumerate(costs):
            own = np.ma.masked_invalid(values[labels == regime])
            if len(own) < _LEAST_ROWS:
                cost[:] = np.inf
                continue
            level = np.ma.median(own, axis=0).filled(np.nanmedian(values, axis=0))
            spread = 1.5 * np.ma.median(abs(own - level), axis=0).filled(overall) + 1e-3 * overall
            cost[:] = np.nansum(mismatch((values - level) / spread) + np.log(spread), axis=1)
            cost[labels == regime] -= 3.0
        labels = np.argmin(costs, axis=0)
    return labels
