"""A fleet's histories as one table of readings, subsampled so that fitting stays fast."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from wearwatch.distributions import Floats
from wearwatch.models.fitting import History

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

_MOST_FAILED, _MOST_RUNNING = 400, 150
_MOST_VALUES = 1_500_000
_MOST_ROWS, _LEAST_ROWS = 3000, 60
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class TrainingData:
    ages: Floats
    values: Floats
    """Shape (readings, signals); NaN where missing."""
    unit: Indices
    end: Floats
    """Each unit's final age. The fields below also have one entry per unit."""
    failed: Flags
    entry: Floats
    count: Floats
    """Each unit's sampling weight: above 1 if a large fleet was subsampled."""

    def units(self) -> Iterator[tuple[int, slice]]:
        bounds = np.searchsorted(self.unit, np.arange(len(self.end) + 1)).tolist()
        return ((i, slice(*rows)) for i, rows in enumerate(pairwise(bounds)) if rows[0] < rows[1])

    def with_signals(self, signals: Indices | Flags) -> "TrainingData":
        return replace(self, values=self.values[:, signals])

    def gaps(self) -> Floats:
        """The time since each signal's previous reading; infinite for a unit's first."""
        gaps = np.full(self.values.shape, np.nan)
        for signal, column in enumerate(self.values.T):
            rows = np.flatnonzero(~np.isnan(column))
            first = np.diff(self.unit[rows], prepend=-1) != 0
            gaps[rows, signal] = np.where(first, np.inf, np.diff(self.ages[rows], prepend=0.0))
        return gaps


def gather(histories: Sequence[History]) -> TrainingData:
    """Tabulate each unit's readings, stopping at its first repair, which shifts its wear curve."""
    runs = [run for run in map(_first_run, histories) if run.end_age > 0]
    kept, counts = [], []
    for failed, most in ((True, _MOST_FAILED), (False, _MOST_RUNNING)):
        group = [run for run in runs if run.failed == failed]
        chosen = [group[index] for index in _evenly(len(group), most)]
        kept += chosen
        counts += [len(group) / len(chosen) for _ in chosen]
    signals = histories[0].values.shape[1]
    allowed = min(max(_MOST_VALUES // max(len(kept) * signals, 1), _LEAST_ROWS), _MOST_ROWS)
    ages, values = [np.empty(0)], [np.empty((0, signals))]
    for run in kept:
        own_ages, own_values = _merged(run.ages, run.values)
        rows = _thinned(own_values, allowed)
        ages.append(own_ages[rows])
        values.append(own_values[rows])
    return TrainingData(
        np.concatenate(ages),
        np.concatenate(values),
        np.repeat(np.arange(len(kept)), [len(own) for own in ages[1:]]),
        np.array([run.end_age for run in kept], dtype=float),
        np.array([run.failed for run in kept], dtype=bool),
        np.array([run.entry_age for run in kept], dtype=float),
        np.array(counts),
    )


def _first_run(history: History) -> History:
    end, failed = history.end_age, history.failed
    repairs = [each for each in history.repairs if each.after_failure or each.efficiency != 0]
    if repairs:
        end, failed = repairs[0].age, repairs[0].after_failure
    values = np.where(np.isfinite(history.values), history.values, np.nan)
    rows = (history.ages <= end) & ~np.isnan(values).all(axis=1)
    return replace(
        history, ages=history.ages[rows], values=values[rows], end_age=end, failed=failed
    )


def _merged(ages: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Merge rows of equal age, keeping each signal's first value as the model's filter does."""
    distinct, row = np.unique(ages, return_inverse=True)
    if len(distinct) == len(ages):
        return ages, values
    merged = np.full((len(distinct), values.shape[1]), np.nan)
    for signal, column in enumerate(values.T):
        present = np.flatnonzero(~np.isnan(column))
        places, first = np.unique(row[present], return_index=True)
        merged[places, signal] = column[present[first]]
    return distinct, merged


def _thinned(values: Floats, allowed: int) -> Indices:
    """Choose rows so that each signal keeps about `allowed` readings. Rare signals keep all."""
    if len(values) <= allowed:
        return np.arange(len(values))
    present = ~np.isnan(values)
    chance = np.max(present * (allowed / np.maximum(present.sum(axis=0), 1)), axis=1)
    return np.flatnonzero(np.arange(len(values))[::-1] * _GOLDEN % 1 < chance)


def _evenly(count: int, most: int) -> Indices:
    return np.flatnonzero(np.arange(count) * _GOLDEN % 1 * count < most)
