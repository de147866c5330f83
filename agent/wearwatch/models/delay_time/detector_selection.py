"""Chooses a signal and its alarm rule, by the cost of replacing each part at its first alarm."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import ndtr

from wearwatch.distributions import Floats
from wearwatch.models.delay_time.baseline import (
    IDLE,
    Baseline,
    follow,
    has_lasted,
    is_learning,
    run_timer,
)

_RISES = np.array([1.1, 1.25, 1.4, 1.6, 1.8, 2.0, 2.5, 3.0, 4.0])
# Candidate numbers of consecutive high readings that confirm a defect.
_RUNS = np.array([1, 2, 3, 4, 5, 9, 17])
# Candidate values of `Baseline.memory`, as fractions of the median life.
_MEMORIES = np.array([0.01, 0.03, 0.1, 0.3, 1.0])
# The baseline's learning time, as a fraction of the median life.
_LEARNING = 0.02
# Picking the best of hundreds of settings on a few failures would overfit. So each is penalised by
# its distance from one that works well on simulated vibration: 4 readings in a row above 1.4 times
# a baseline that averages over 0.1 of a life. The penalty shrinks as failures accumulate.
_PENALTY = (
    (np.log(_MEMORIES / 0.1)[:, None, None] / 1.15) ** 2
    + (np.log(np.log(_RISES) / np.log(1.4))[:, None] / 0.55) ** 2
    + (np.log(_RUNS / 4) / 0.55) ** 2
)
_LEAST_BANDWIDTH = 0.25


class DetectorReadings(NamedTuple):
    """One part's readings of one signal, up to the end of its life or of its record."""

    ages: Floats
    values: Floats
    end_age: float
    failed: bool
    entry_age: float


class AlarmEconomics(NamedTuple):
    lead_time: float
    failure_cost: float
    """The cost of a failure, as a multiple of the cost of a planned replacement."""


class DetectorTrial(NamedTuple):
    detector: Baseline | float
    """A baseline detector, or a number for a fixed threshold."""
    cost_rate: float
    penalised: float
    """The cost rate, raised by `_PENALTY` if the detector's settings are unusual."""


def usual_gap(parts: Sequence[DetectorReadings]) -> float:
    gaps = np.concatenate([np.diff(part.ages) for part in parts])
    return float(np.median(gaps[gaps > 0])) if gaps.any() else 0.0


class AlarmCosts:
    def __init__(self, parts: Sequence[DetectorReadings], economics: AlarmEconomics) -> None:
        self._ends = np.array([part.end_age for part in parts])
        self._entries = np.array([part.entry_age for part in parts])
        self._failed = np.array([part.failed for part in parts])
        self._economics = economics
        self._needed = max(economics.lead_time, usual_gap(parts) / 2, 1e-9 * self._ends.max())

    def cost_rate(self, alarms: Floats) -> float:
        """The cost rate, given the age of each part's first alarm (infinity if it had none)."""
        warnings = np.maximum(self._ends - alarms, 0.0)[self._failed]
        margins = np.log(warnings[warnings > 0] / self._needed)
        # The next part will give a different warning time, so a warning that was barely long enough
        # counts as partly missed. The smoothing uses Silverman's bandwidth.
        bandwidth = _LEAST_BANDWIDTH
        if len(margins):
            bandwidth = max(bandwidth, 0.9 * margins.std() * len(margins) ** -0.2)
        missed = len(warnings) - ndtr(margins / bandwidth).sum()
        renewals = np.count_nonzero(self._failed | np.isfinite(alarms))
        used = np.minimum(self._ends, alarms + self._economics.lead_time) - self._entries
        cost = renewals + (self._economics.failure_cost - 1) * missed
        return float(cost / max(np.maximum(used, 0).sum(), self._needed))

    def without_readings(self) -> float:
        """The cost rate of the best fixed replacement age, or of running to failure if lower."""
        rates = []
        for age in [*np.quantile(self._ends, np.linspace(0, 1, 21)), math.inf]:
            failures = np.count_nonzero(self._failed & (self._ends <= age))
            cost = self._economics.failure_cost * failures + np.count_nonzero(self._ends > age)
            used = np.maximum(np.minimum(self._ends, age) - self._entries, 0).sum()
            rates.append(cost / used if used else math.inf)
        return float(min(rates))


def baseline_trial(parts: Sequence[DetectorReadings], costs: AlarmCosts) -> DetectorTrial:
    lives = [part.end_age for part in parts if part.failed]
    life, gap = float(np.median(lives)), usual_gap(parts)
    learning = _LEARNING * life
    spans = [max(run - 1.5, 0.0) * gap for run in _RUNS.tolist()]
    persistences = spans[:2] + [span for span in spans[2:] if span < learning]
    rates = np.empty((len(_MEMORIES), len(_RISES), len(persistences)))
    # Skip parts whose readings never vary by the smallest rise, since they cannot raise an alarm.
    rising = [index for index, part in enumerate(parts) if _range_ratio(part) > _RISES[0]]
    alarms = np.full((len(parts), len(persistences)), math.inf)
    rates[:] = costs.cost_rate(alarms[:, 0])
    for row, memory in zip(rates, (_MEMORIES * life).tolist(), strict=True):
        tracks = [excesses(parts[index], memory, learning) for index in rising]
        for cell, rise in zip(row, _RISES, strict=True):
            if tracks:
                alarms[rising] = [first_alarms(*track, rise, persistences) for track in tracks]
                cell[:] = [costs.cost_rate(column) for column in alarms.T]

    # Future parts will differ a little from these, so average over neighbouring settings.
    scores = np.log(rates)
    for axis in (0, 1):
        scores = convolve1d(scores, [0.25, 0.5, 0.25], axis=axis, mode="nearest")
    penalty = _PENALTY[:, :, : len(persistences)]
    scores += (penalty - penalty.min()) / len(lives)
    best = np.unravel_index(np.argmin(scores), scores.shape)
    detector = Baseline(
        memory=_MEMORIES[best[0]] * life,
        rise=_RISES[best[1]],
        persistence=persistences[best[2]],
        learning_time=learning,
    )
    return DetectorTrial(detector, float(rates[best]), math.exp(scores[best]))


def _range_ratio(part: DetectorReadings) -> float:
    positive = part.values[part.values > 0]
    return float(positive.max() / positive.min()) if len(positive) else 1.0


def excesses(part: DetectorReadings, memory: float, learning_time: float) -> tuple[Floats, Floats]:
    """The ages, and ln(reading / baseline) at each. It is 0 while the baseline is being learned."""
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
    """The age at which the model would first detect a defect, for each of `persistences`."""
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


def threshold_trial(
    parts: Sequence[DetectorReadings], costs: AlarmCosts
) -> tuple[DetectorTrial, float]:
    """Find the fixed threshold whose first crossing best separates normal from defective readings.

    Also returns the fraction of readings that stay above the threshold after first crossing it.
    """
    values = np.concatenate([part.values for part in parts])
    floor = values[values > 0].min() / 2
    peaks = np.concatenate([np.maximum.accumulate(np.maximum(p.values, floor)) for p in parts])
    order = np.argsort(peaks, kind="stable")
    levels = np.log(np.maximum(values, floor))[order]
    levels -= levels.mean()
    # Sort the readings by their part's running maximum. Every threshold then cuts this order into
    # the readings before and after its first crossing, so one pass scores all thresholds.
    before = np.arange(1, len(levels))
    misfit = np.zeros(len(before))
    for side, counts, way in ((levels, before, 1), (levels[::-1], before, -1)):
        variance = np.cumsum(side**2)[:-1] / counts - (np.cumsum(side)[:-1] / counts) ** 2
        misfit += (counts * np.log(np.maximum(variance, 1e-4 * levels.var())))[::way]
    misfit[np.diff(peaks[order]) == 0] = math.inf
    cut = int(np.argmin(misfit))
    threshold = float(np.sqrt(peaks[order[cut]] * peaks[order[cut + 1]]))
    alarms = np.array([part.ages[part.values > threshold].min(initial=math.inf) for part in parts])
    staying = np.sum(values > threshold) / max(int(np.sum(peaks > threshold)), 1)
    rate = costs.cost_rate(alarms)
    return DetectorTrial(threshold, rate, rate), float(staying)
