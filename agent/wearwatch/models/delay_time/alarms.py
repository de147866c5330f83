"""Choosing a signal and a detector, by what replacing at its first alarm would have cost."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from wearwatch.life import Floats
from wearwatch.models.delay_time.baseline import (
    IDLE,
    Baseline,
    follow,
    has_lasted,
    is_learning,
    run_timer,
)

_RISES = (1.25, 1.4, 1.6, 1.8, 2.0, 2.5, 3.0, 4.0)
# In gaps between readings: one reading, or two, three, five, nine or seventeen in a row.
_PERSISTENCES = (0.0, 0.5, 1.5, 3.5, 7.5, 15.5)
# These two are shares of the median life.
_MEMORIES = (0.01, 0.03, 0.1, 0.3, 1.0)
_LEARNING = 0.02
# Costs this close cannot be told apart on a few dozen parts, so the earlier warning wins.
_AS_GOOD = 1.05
_LEAST_BLUR = 0.25


class Series(NamedTuple):
    """One part's readings of one signal, from before its end."""

    ages: Floats
    values: Floats
    end_age: float
    failed: bool
    entry_age: float


class Stakes(NamedTuple):
    lead_time: float
    failure_cost: float
    """In planned replacements."""


class Trial(NamedTuple):
    detector: Baseline | float
    """A number is a fixed threshold."""
    cost_rate: float
    warning: float
    """The median time from the alarm to failure."""


def usual_gap(parts: Sequence[Series]) -> float:
    gaps = np.concatenate([np.diff(part.ages) for part in parts])
    return float(np.median(gaps[gaps > 0])) if gaps.any() else 0.0


class Judge:
    def __init__(self, parts: Sequence[Series], stakes: Stakes) -> None:
        self._ends = np.array([part.end_age for part in parts])
        self._entries = np.array([part.entry_age for part in parts])
        self._failed = np.array([part.failed for part in parts])
        self._stakes = stakes
        self._needed = max(stakes.lead_time, usual_gap(parts) / 2, 1e-9 * self._ends.max())

    def trial(self, detector: Baseline | float, alarms: Floats) -> Trial:
        """`alarms` has each part's first, or infinity."""
        warnings = np.maximum(self._ends - alarms, 0.0)[self._failed]
        margins = np.log(warnings[warnings > 0] / self._needed)
        # The next part's warning will differ, so one that was barely enough counts as partly
        # missed. The blur is Silverman's bandwidth for the warnings' logarithms.
        blur = _LEAST_BLUR
        if len(margins):
            spread = min(margins.std(), np.ptp(np.percentile(margins, [25, 75])) / 1.34)
            blur = max(blur, 0.9 * spread * len(margins) ** -0.2)
        missed = len(warnings) - ndtr(margins / blur).sum()
        renewals = np.count_nonzero(self._failed | np.isfinite(alarms))
        used = np.minimum(self._ends, alarms + self._stakes.lead_time) - self._entries
        cost = renewals + (self._stakes.failure_cost - 1) * missed
        rate = cost / max(np.maximum(used, 0).sum(), self._needed)
        return Trial(detector, float(rate), float(np.median(warnings)))

    def without_readings(self) -> float:
        """The cost rate of the best replacement age, or of none."""
        rates = []
        for age in [*np.quantile(self._ends, np.linspace(0, 1, 21)), math.inf]:
            failures = np.count_nonzero(self._failed & (self._ends <= age))
            cost = self._stakes.failure_cost * failures + np.count_nonzero(self._ends > age)
            used = np.maximum(np.minimum(self._ends, age) - self._entries, 0).sum()
            rates.append(cost / used if used else math.inf)
        return float(min(rates))


def choose(trials: Sequence[Trial]) -> Trial:
    least = min(trial.cost_rate for trial in trials)
    good = [trial for trial in trials if trial.cost_rate <= _AS_GOOD * least]
    return max(good, key=lambda trial: (trial.warning, -trial.cost_rate))


def baseline_trials(parts: Sequence[Series], judge: Judge) -> Iterator[Trial]:
    lives = [part.end_age for part in parts if part.failed]
    life, gap = float(np.median(lives)), usual_gap(parts)
    learning = _LEARNING * life
    persistences = [gaps * gap for gaps in _PERSISTENCES if gaps < 1 or gaps * gap < learning]
    for memory in (share * life for share in _MEMORIES):
        tracks = [excesses(part, memory, learning) for part in parts]
        for rise in _RISES:
            alarms = np.array([first_alarms(*track, rise, persistences) for track in tracks])
            for persistence, column in zip(persistences, alarms.T, strict=True):
                detector = Baseline(
                    rise=rise, persistence=persistence, memory=memory, learning_time=learning
                )
                yield judge.trial(detector, column)


def excesses(part: Series, memory: float, learning_time: float) -> tuple[Floats, Floats]:
    """The ages, and how far each log reading lies above the baseline; 0 while that is learnt."""
    positive = part.values > 0
    ages = part.ages[positive]
    found: list[float] = []
    baseline, start = 0.0, float(ages[0]) if len(ages) else 0.0
    last, learning = start, True
    for age, level in zip(ages.tolist(), np.log(part.values[positive]).tolist(), strict=True):
        learning = learning and is_learning(len(found), age - start, learning_time)
        excess = level - baseline
        baseline = follow(baseline, excess, len(found), (age - last) / memory, learning)
        found.append(0.0 if learning else excess)
        last = age
    return ages, np.array(found)


def first_alarms(
    ages: Floats, excess: Floats, rise: float, persistences: Sequence[float]
) -> list[float]:
    """When the model would first detect a defect, for each of the increasing persistences."""
    high = excess > math.log(rise)
    alarms: list[float] = []
    at = 0
    for start in np.flatnonzero(high).tolist():
        if start < at:
            continue
        at, timer = start, 0.0
        while timer != IDLE:
            while has_lasted(timer, persistences[len(alarms)]):
                alarms.append(float(ages[at]))
                if len(alarms) == len(persistences):
                    return alarms
            at += 1
            if at == len(ages):
                break
            timer = run_timer(timer, high[at], ages[at] - ages[at - 1])
    return alarms + [math.inf] * (len(persistences) - len(alarms))


def threshold_trial(parts: Sequence[Series], judge: Judge) -> tuple[Trial, float]:
    """The threshold whose first crossing best splits each history into two kinds of reading.

    Also the share of the readings from the crossing on that stay above it.
    """
    values = np.concatenate([part.values for part in parts])
    floor = values[values > 0].min() / 2
    peaks = np.concatenate([np.maximum.accumulate(np.maximum(p.values, floor)) for p in parts])
    order = np.argsort(peaks, kind="stable")
    levels = np.log(np.maximum(values, floor))[order]
    levels -= levels.mean()
    # Cutting the readings, sorted by their part's peak so far, is cutting at a first crossing.
    before = np.arange(1, len(levels))
    misfit = np.zeros(len(before))
    for side, counts, way in ((levels, before, 1), (levels[::-1], before, -1)):
        variance = np.cumsum(side**2)[:-1] / counts - (np.cumsum(side)[:-1] / counts) ** 2
        misfit += (counts * np.log(np.maximum(variance, 1e-4 * levels.var())))[::way]
    misfit[np.diff(peaks[order]) == 0] = math.inf
    cut = int(np.argmin(misfit))
    threshold = float(np.sqrt(peaks[order[cut]] * peaks[order[cut + 1]]))
    alarms = np.array([part.ages[part.values > threshold].min(initial=math.inf) for part in parts])
    staying = np.count_nonzero(values > threshold) / max(np.count_nonzero(peaks > threshold), 1)
    return judge.trial(threshold, alarms), float(staying)
