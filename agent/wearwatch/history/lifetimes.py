"""How long the recorded lives were, and which of them failed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wearwatch.models.fitting import History
from wearwatch.models.signal_selection import readings_of

# Downsampling keeps at least this many readings per life. That leaves about three in the shortest
# forecast horizon that is scored, which is 1/64 of a life.
_READINGS_A_LIFE = 200


def typical_life(lives: Sequence[History]) -> float:
    """The median time between failures, or the median observed age if nothing failed."""
    spans: list[float] = []
    for life in lives:
        failures = life.breakdown_ages + ([life.end_age] if life.failed else [])
        spans += np.diff([0.0, *failures]).tolist()
    spans = [span for span in spans if span > 0]
    return float(np.median(spans or [life.end_age for life in lives]))


def interval_coverage(survival_at_truth: float, observed: bool) -> float:
    """The chance that the failure lies in the 90% forecast interval: 0 or 1 if it was observed."""
    if observed or survival_at_truth <= 0.05:
        return float(observed and 0.05 <= survival_at_truth <= 0.95)
    return (min(survival_at_truth, 0.95) - 0.05) / survival_at_truth


def usual_gap(lives: Sequence[History]) -> float | None:
    """The median age gained from one reading to the next."""
    gaps = np.concatenate([np.diff(life.ages, prepend=life.entry_age) for life in lives])
    return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else None


def direction_to(level: float, lives: Sequence[History], column: int = 0) -> float:
    """1 if the signal rises towards the level, −1 if it falls."""
    series = [readings_of(life, column)[1] for life in lives]
    firsts = [values[0] for values in series if len(values)]
    return 1.0 if not firsts or level >= np.median(firsts) else -1.0


def with_columns(lives: Sequence[History], columns: Sequence[int]) -> list[History]:
    """The lives with only some signals, and only the readings that hold one of them."""
    narrowed = []
    for life in lives:
        values = life.values[:, list(columns)]
        read = ~np.isnan(values).all(axis=1)
        narrowed.append(replace(life, ages=life.ages[read], values=values[read]))
    return narrowed


def longest_stride(lives: Sequence[History], ended: Sequence[History]) -> int:
    """The largest n for which every nth reading still gives `_READINGS_A_LIFE` per typical life."""
    return max(int(typical_life(ended) / (usual_gap(lives) or np.inf) / _READINGS_A_LIFE), 1)


def thinned(life: History, stride: int) -> History:
    present = ~np.isnan(life.values)
    kept = present & ((present.cumsum(axis=0) - 1) % stride == 0)
    rows = kept.any(axis=1)
    return replace(life, ages=life.ages[rows], values=np.where(kept, life.values, np.nan)[rows])


def failed_at_level(
    lives: Sequence[History], level: float | None, column: int = 0
) -> list[History]:
    """End each unfailed life as a failure where its signal crossed `level` and stayed past it."""
    if level is None:
        return list(lives)
    direction = direction_to(level, lives, column)
    return [life if life.failed else _cut(life, level, direction, column) for life in lives]


def _cut(life: History, level: float, direction: float, column: int) -> History:
    ages, values = readings_of(life, column)
    margins = direction * (level - values)
    short = np.flatnonzero(margins > 0)
    if not len(short) or short[-1] == len(ages) - 1:
        return life
    last = short[-1]
    share = margins[last] / (margins[last] - margins[last + 1])
    end = float(ages[last] + share * (ages[last + 1] - ages[last]))
    if end <= life.entry_age:
        return life
    kept = life.ages <= end
    repairs = tuple(repair for repair in life.repairs if repair.age < end)
    return replace(
        life,
        ages=life.ages[kept],
        values=life.values[kept],
        end_age=end,
        failed=True,
        repairs=repairs,
    )
