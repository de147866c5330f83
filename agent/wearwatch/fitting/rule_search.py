"""Searches for the cheapest settings of a simple rule. Both `fit` and `backtest` use it."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from wearwatch.distributions import Floats
from wearwatch.fitting.simple_rules import AgeRule, AlarmRule, Rule
from wearwatch.history.closed_loop.costs import Cycles, cost_rate, cycles_until, mean_cycle
from wearwatch.history.closed_loop.parts import just_after
from wearwatch.history.lifetimes import typical_life, usual_gap
from wearwatch.models.fitting import History
from wearwatch.models.signal_selection import readings_of, steadiness
from wearwatch.policies.base import Economics
from wearwatch.tolerance import RELATIVE_TOLERANCE

_AGES, _LEVELS, _INTERVALS = 200, 120, 30
_COARSE_SCHEDULES, _MOST_STEPS = 6, 2000
# To smooth the sample of lives, each life is copied five times. Each copy is stretched in age by
# one of these multiples of the kernel bandwidth, and gets the matching weight.
_STRETCHES, _STRETCH_WEIGHTS = (-2, -1, 0, 1, 2), (1.0, 4.0, 6.0, 4.0, 1.0)
_ENOUGH_FAILURES = 200
# Add an alarm to a replacement age only if that cuts the cost by at least this share.
_PAIR_SAVING = 0.02
_NORMAL_QUANTILES = ndtri((np.arange(21) + 0.5) / 21)
# The learning periods to try for an alarm that is relative to a part's early readings, as fractions
# of a typical life.
_LEARNING_PERIODS = (0.05, 0.15)

Trial = tuple[float, AlarmRule]
"""A rule's cost rate on the training lives, and the rule."""

Search = Callable[["Sample"], Rule]


class Levels(NamedTuple):
    """The alarm levels to try. The last is infinite, for no alarm."""

    values: Floats
    kernel: Floats
    """Smoothing weights. Row i gives a weighted mean of the costs at the levels near level i."""


@dataclass(frozen=True)
class Sample:
    """The lives and the costs that are used to find a rule's cost rate."""

    lives: Sequence[History]
    terms: Economics
    weights: Floats | None = None
    latest: Floats | float = math.inf
    """The age at which each part is replaced anyway, by a model or by another rule."""

    def beside(self, other: Cycles) -> Self:
        return replace(self, latest=np.where(other.replaced, other.end, math.inf))

    def only(self, lives: Sequence[History]) -> Self:
        place_of = {id(life): place for place, life in enumerate(self.lives)}
        latest = np.broadcast_to(self.latest, len(self.lives))
        return replace(self, lives=lives, latest=latest[[place_of[id(life)] for life in lives]])

    def under(self, rule: Rule) -> Cycles:
        """How each life ends under this rule, or at its age in `latest` if that comes first."""
        alone = rule.apply(self.lives, self.terms)
        stops = np.minimum(np.where(alone.replaced, alone.end, math.inf), self.latest)
        return cycles_until(self.lives, stops, alone.inspections)

    def with_free_readings(self) -> Self:
        costs = self.terms.costs.model_copy(update={"inspection": 0.0})
        return replace(self, terms=replace(self.terms, costs=costs))

    def smoothed(self) -> Self:
        """Weighted copies of the lives, slightly longer and shorter (a kernel density estimate).

        Without smoothing, the tuned age or schedule would sit just before the earliest recorded
        failure, and that overfitted rule would be unfairly easy to beat on new lives.
        """
        logs = np.log([life.end_age for life in self.lives if life.failed])
        if not 2 <= len(logs) < _ENOUGH_FAILURES:
            return self
        factors = np.exp(_bandwidth(logs) * np.array(_STRETCHES))
        copies = [
            replace(
                life,
                ages=life.ages * factor,
                end_age=life.end_age * factor,
                entry_age=life.entry_age * factor,
                repairs=tuple(each._replace(age=each.age * factor) for each in life.repairs),
            )
            for factor in factors.tolist()
            for life in self.lives
        ]
        weights = np.repeat(_STRETCH_WEIGHTS, len(self.lives))
        latest = np.outer(factors, np.broadcast_to(self.latest, len(self.lives))).ravel()
        return replace(self, lives=copies, weights=weights, latest=latest)

    def best_level(self, rule: AlarmRule, levels: Levels) -> Trial:
        return self.best_of(rule, levels, *rule.alarms(self.lives, levels.values))

    def best_of(self, rule: AlarmRule, levels: Levels, alarms: Floats, counts: Floats) -> Trial:
        rates = self.rates(levels, alarms, counts)
        best = _lowest(rates)
        return float(rates.min()), replace(rule, level=float(levels.values[best[len(best) // 2]]))

    def rates(self, levels: Levels, alarms: Floats, counts: Floats) -> Floats:
        """The cost rate at each alarm level.

        `alarms` (the age at the alarm) and `counts` (of inspections) are indexed by level and life.
        """
        stops = np.minimum(alarms + self.terms.lead_time, self.latest)
        cycles = cycles_until(self.lives, stops, counts)
        cost, length = np.array(mean_cycle(cycles, self.terms, self.weights)) @ levels.kernel.T
        return np.asarray(np.divide(cost, length, out=np.full_like(cost, np.inf), where=length > 0))

    def levels(self, rule: AlarmRule, margin: bool = False, count: int = _LEVELS) -> Levels:
        """The alarm levels to try: quantiles of the readings that set a new high in their life.

        With `margin`, the costs are smoothed across nearby levels. That adds a safety margin:
        otherwise the best level would lie just below the lowest reading that preceded a failure.
        """
        series = [rule.worst_so_far(life) for life in self.lives]
        records = [np.unique(worst[np.isfinite(worst)]) for _, worst in series]
        if not any(map(len, records)):
            return Levels(np.array([math.inf]), np.eye(1))
        values = np.unique(np.quantile(np.concatenate(records), np.linspace(0, 1, count)))
        kernel = np.eye(len(values) + 1)
        new = float(np.median([each[0] for each in records if len(each)]))
        last_in_time = [
            worst[just_after(when + self.terms.lead_time) < life.end_age].max(initial=-math.inf)
            for life, (when, worst) in zip(self.lives, series, strict=True)
            if life.failed
        ]
        logs = np.log([value - new for value in last_in_time if value > new])
        if margin and len(logs) >= 2:
            rows = np.flatnonzero(values > new)
            kernel[rows] = 0.0
            for factor in np.exp(_bandwidth(logs) / 2 * _NORMAL_QUANTILES):
                moved = np.searchsorted(just_after(values - new), factor * (values[rows] - new))
                kernel[rows, moved] += 1 / len(_NORMAL_QUANTILES)
        return Levels(np.append(values, math.inf), kernel)


def tune(
    lives: Sequence[History], signals: Sequence[str], terms: Economics, routine: float | None = None
) -> dict[str, Rule]:
    """Tune each kind of simple rule. The `threshold` rule inspects at intervals of `routine`."""
    actual = Sample(lives, terms)
    smoothed = actual.smoothed()
    rules: dict[str, Rule] = {"run-to-failure": AgeRule(math.inf), "age": best_age(smoothed)}
    gap = usual_gap(lives) if signals else None
    if gap is None:
        return rules
    alarms = alarms_on(lives, signals)
    alarm = best_signal(actual, alarms)
    levels = actual.levels(alarm)
    rules["threshold"] = actual.best_level(replace(alarm, interval=routine), levels)[1]
    rules["fixed-interval"] = _ScheduleSearch(alarm, levels, smoothed, gap).fixed()
    paid = terms.costs.inspection > 0
    relative = _best_relative(alarms, actual.with_free_readings(), paid)
    rules["delayed-interval"] = best_schedule(actual, alarm)
    rules["relative-threshold"] = best_schedule(actual, relative) if paid else relative
    return rules


def alarms_on(lives: Sequence[History], signals: Sequence[str]) -> list[AlarmRule]:
    """A rising and a falling alarm on each signal, with no level yet."""
    return [
        AlarmRule(signal, column, direction)
        for column, signal in enumerate(signals)
        # Try the signal's trend direction first, so that it wins a tie (as with no failures).
        for direction in ((1.0, -1.0) if steadiness(lives, column) >= 0 else (-1.0, 1.0))
    ]


def best_signal(sample: Sample, alarms: Iterable[AlarmRule], margin: bool = False) -> AlarmRule:
    """Find the cheapest of these alarms and its level, ignoring the cost of readings."""
    free = sample.with_free_readings()
    return cheapest(free.best_level(each, free.levels(each, margin)) for each in alarms)


def best_alarm(alarms: Sequence[AlarmRule], sample: Sample) -> AlarmRule:
    """Find the best alarm with a safety margin. It may need one high reading or three in a row."""
    once = best_signal(sample, alarms, margin=True)
    return best_signal(sample, [once, replace(once, in_a_row=3)], margin=True)


def best_schedule(sample: Sample, alarm: AlarmRule) -> AlarmRule:
    smoothed, gap = sample.smoothed(), usual_gap(sample.lives)
    if gap is None:
        return alarm
    coarse, fine = (sample.levels(alarm, True, count) for count in (_LEVELS // 2, _LEVELS))
    return smoothed.best_level(_ScheduleSearch(alarm, coarse, smoothed, gap).delayed(), fine)[1]


def with_best_age(search: Callable[[Sample], AlarmRule], sample: Sample) -> Rule:
    """Tune an alarm and a replacement age together, each for the failures that the other misses.

    Returns only the age if the alarm saves little.
    """
    lives, terms = sample.lives, sample.terms
    age = best_age(sample.smoothed())
    rules: list[Rule] = [age]
    # The alarm may catch the early failures, so also start the search from the replacement age that
    # is best for the longer half of the lives.
    middle = np.median([life.end_age for life in lives])
    longer = Sample([life for life in lives if life.end_age >= middle], terms)
    for start in dict.fromkeys([age, best_age(longer.smoothed())]):
        alarm = search(sample.beside(start.apply(lives, terms)))
        later = best_age(sample.beside(alarm.apply(lives, terms)).smoothed()).age
        rules.append(replace(alarm, replace_at=later))
    rates = np.array([cost_rate(rule.apply(lives, terms), terms) for rule in rules])
    rates[0] *= 1 - _PAIR_SAVING
    return rules[_lowest(rates)[0]]


class _ScheduleSearch:
    """Searches for an inspection schedule, with all ages on an evenly spaced grid."""

    def __init__(self, rule: AlarmRule, levels: Levels, sample: Sample, gap: float) -> None:
        self._rule, self._levels, self._sample = rule, levels, sample
        ends = np.array([life.end_age for life in sample.lives])
        self._step = gap * math.ceil(ends.max() / just_after(gap * _MOST_STEPS))
        self._ages = self._step * np.arange(ends.max() // self._step + 2)
        self._longest = max(round(float(np.quantile(ends, 0.9)) / self._step), 1)
        self._alive = just_after(self._ages) < ends[:, None]
        # For each life and each inspection step, count how many of the alarm levels have been
        # reached.
        self._reached = np.zeros(self._alive.shape, dtype=np.uint8)
        for row, life in zip(self._reached, sample.lives, strict=True):
            row[:] = np.searchsorted(levels.values, rule.found_at(life, self._ages), side="right")
        self._trial = cache(self._try)

    def fixed(self) -> AlarmRule:
        def best(intervals: Floats) -> int:
            return self._best((steps, steps) for steps in _whole(intervals))[1]

        coarse = np.geomspace(max(1, self._longest / 300), self._longest, _INTERVALS)
        steps = best(best(coarse) * (coarse[1] / coarse[0]) ** np.linspace(-1, 1, 11))
        return replace(self._trial(steps, steps)[1], first=None)

    def delayed(self) -> AlarmRule:
        """Find the best age of first inspection and the best interval, on ever finer grids."""
        firsts = np.linspace(1, self._longest, 2 * _COARSE_SCHEDULES)
        intervals = np.geomspace(max(1, self._longest / 100), self._longest, _COARSE_SCHEDULES)
        first, interval = self._best(product(_whole(firsts), _whole(intervals)))
        shift, factor = firsts[1] - firsts[0], intervals[1] / intervals[0]
        for reach in (1, 1 / 3, 1 / 9):
            around = reach * np.linspace(-1, 1, 5)
            first, interval = self._best(
                product(_whole(first + shift * around), _whole(interval * factor**around))
            )
        return self._trial(first, interval)[1]

    def _best(self, schedules: Iterable[tuple[int, int]]) -> tuple[int, int]:
        tried = list(schedules)
        return tried[_lowest(np.array([self._trial(*each)[0] for each in tried]))[0]]

    def _try(self, first: int, interval: int) -> Trial:
        ages, alive = self._ages[first::interval], self._alive[:, first::interval]
        worst = np.maximum.accumulate(self._reached[:, first::interval], axis=1)
        lives, width = len(worst), len(self._levels.values) + 1
        cells = (worst + width * np.arange(lives)[:, None])[alive]
        # For each level and life, the number of inspections before the first alarm.
        passed = np.bincount(cells, minlength=lives * width).reshape(lives, width).cumsum(axis=1).T
        passed, possible = passed[:-1], passed[-1]
        alarms = np.where(passed < possible, np.append(ages, math.inf)[passed], math.inf)
        rule = replace(self._rule, first=first * self._step, interval=interval * self._step)
        counts = np.minimum(passed + 1.0, possible) + rule.reference_readings
        return self._sample.best_of(rule, self._levels, alarms, counts)


def _best_relative(alarms: Sequence[AlarmRule], sample: Sample, paid: bool) -> AlarmRule:
    """Tune an alarm relative to a part's early readings, or its first if readings cost money."""
    periods = [0.0] if paid else [typical_life(sample.lives) * s for s in _LEARNING_PERIODS]
    runs = [1] if paid else [3, 1]

    def variants(rule: AlarmRule) -> list[AlarmRule]:
        series = [readings_of(life, rule.column)[1] for life in sample.lives if len(life.ages)]
        ratios = [True, False] if all((values > 0).all() for values in series) else [False]
        return [
            replace(rule, ratio=ratio, learn_for=period, in_a_row=run)
            for ratio, period, run in product(ratios, periods, runs)
        ]

    signal = best_signal(sample, (variants(rule)[0] for rule in alarms), margin=True)
    return best_signal(sample, variants(signal), margin=True)


def best_age(sample: Sample) -> AgeRule:
    ends = np.array([life.end_age for life in sample.lives])
    even = np.linspace(0, ends.max(), _AGES + 1)[1:-1]
    # Quantiles keep the grid fine where most lives end, even if one life is very long.
    near_ends = np.quantile(ends, np.linspace(0, 1, _AGES // 2)) * (1 - 1 / _AGES)
    ages = np.concatenate([[math.inf], np.unique([*even, *near_ends])[::-1]])
    stops = np.array_split(np.minimum(ages[:, None], np.broadcast_to(sample.latest, len(ends))), 10)
    rates = [cost_rate(cycles_until(sample.lives, s), sample.terms, sample.weights) for s in stops]
    return AgeRule(float(ages[_lowest(np.concatenate(rates))[0]]))


def _bandwidth(sample: Floats) -> float:
    """The kernel bandwidth for estimating a distribution function (normal reference rule)."""
    return float(1.3 * sample.std(ddof=1) * len(sample) ** (-1 / 3))


def cheapest(trials: Iterable[Trial]) -> AlarmRule:
    rates, rules = zip(*trials, strict=True)
    best: AlarmRule = rules[_lowest(np.array(rates))[0]]
    return best


def _lowest(rates: Floats) -> list[int]:
    """The indices of the lowest rates, with a tolerance so that rounding cannot break a tie."""
    return np.flatnonzero(rates <= rates.min() * (1 + RELATIVE_TOLERANCE)).tolist()


def _whole(steps: Floats) -> list[int]:
    return sorted({max(round(just_after(number)), 1) for number in steps.tolist()})
