"""Scores a model's forecasts of remaining life, on lives that it was not fitted to.

At evenly spaced ages, the model gives the chance of failure in each of seven bands of time ahead.
The bands reach from 1/64 of a typical life to a whole one. For each band that the part lived to
enter, the loss is −ln of the chance that the model gave to what happened in it. If the records end
within a band, only the observed part counts. Each band's loss is divided by its width, so that
short-range and long-range forecasts matter equally. This scoring rule is proper, allows for
suspensions, and has no unit.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from wearwatch.distributions import Floats, LifeDistribution
from wearwatch.history.lifetimes import interval_coverage, typical_life
from wearwatch.models.base import Model, ReadingFault
from wearwatch.models.fitting import History

_STEPS_A_LIFE = 64
_EDGES = np.append(0.0, 2.0 ** np.arange(-6, 1))
_WIDTHS = np.diff(_EDGES)
# Clip each forecast probability to this range, so that one forecast's loss is bounded.
_MIN_CHANCE, _MAX_CHANCE = 0.002 * _WIDTHS, 0.998
# Forecasts are scored more often just before a failure: within this fraction of a typical life.
_NEAR = 1 / 8
_MAX_NEAR, _MAX_FAR, _MIN_FAR_STRIDE = 800, 1200, 3
_MAX_STEPS = 100_000
_MOST_DOUBTS = 2


class Landmark(NamedTuple):
    age: float
    remaining: float
    observed: bool
    weight: float


@dataclass
class Score:
    loss: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    held: float = 0.0
    forecasts: float = 0.0

    @property
    def coverage_90(self) -> float | None:
        return self.held / self.forecasts if self.forecasts else None

    def add(self, other: "Score") -> None:
        self.loss.update(other.loss)
        self.held += other.held
        self.forecasts += other.forecasts

    def excess_over(self, other: "Score") -> tuple[float, float]:
        """How much higher this loss is than `other`'s, as a fraction, and its standard error."""
        shared = [asset for asset in self.loss if asset in other.loss]
        own, theirs = (np.array([each.loss[asset] for asset in shared]) for each in (self, other))
        if len(shared) < 2 or theirs.sum() <= 0:
            return 0.0, math.inf
        ratio = own.sum() / theirs.sum()
        error = np.std(own - ratio * theirs, ddof=1) * math.sqrt(len(shared)) / theirs.sum()
        return float(ratio - 1), float(error)


class Scorer:
    """Scores the forecasts of every model at the same ages, which are called landmarks."""

    def __init__(self, lives: Sequence[History]) -> None:
        self._scale = typical_life(lives)
        steps = [self._steps(life) for life in lives]
        near = sum(int(flags.sum()) for *_, flags in steps)
        far = sum(len(flags) for *_, flags in steps) - near
        strides = {
            True: math.ceil(near / _MAX_NEAR) or 1,
            False: max(math.ceil(far / _MAX_FAR), _MIN_FAR_STRIDE),
        }
        passed = {True: 0, False: 0}
        self._landmarks: dict[str, list[tuple[History, list[Landmark]]]] = defaultdict(list)
        for life, (ages, remaining, observed, flags) in zip(lives, steps, strict=True):
            landmarks = []
            for is_near, stride in strides.items():
                places = np.flatnonzero(flags == is_near)
                landmarks += [
                    Landmark(float(ages[at]), float(remaining[at]), bool(observed[at]), stride)
                    for at in places[-passed[is_near] % stride :: stride]
                ]
                passed[is_near] += len(places)
            if landmarks:
                self._landmarks[life.asset_id].append((life, sorted(landmarks)))

    def score(self, model: Model[Any], columns: Sequence[int], assets: Iterable[str]) -> Score:
        score = Score()
        for asset in assets:
            for life, landmarks in self._landmarks[asset]:
                for landmark, forecast in _forecasts(model, life, columns, landmarks):
                    loss, held = self._loss(forecast, landmark)
                    score.loss[asset] += landmark.weight * loss
                    score.held += landmark.weight * held
                    score.forecasts += landmark.weight
        return score

    def _steps(self, life: History) -> tuple[Floats, Floats, Any, Any]:
        step = max(self._scale / _STEPS_A_LIFE, life.end_age / _MAX_STEPS)
        # Offset the scoring ages by an irrational fraction of a step, so that none equals a
        # reading's age. In a tie, rounding would decide which comes first.
        ages = step * (np.arange(math.ceil(life.end_age / step)) + 1 / math.sqrt(3))
        ages = ages[(ages >= life.entry_age) & (ages < life.end_age)]
        failures = life.breakdown_ages
        following = np.searchsorted(failures, ages, side="right")
        remaining = np.array([*failures, life.end_age])[following] - ages
        observed = (following < len(failures)) | life.failed
        return ages, remaining, observed, observed & (remaining < _NEAR * self._scale)

    def _loss(self, forecast: LifeDistribution, landmark: Landmark) -> tuple[float, float]:
        _, remaining, observed, _ = landmark
        edges = _EDGES * self._scale
        survival = forecast.survival(np.append(edges[1:], remaining))
        if not np.isfinite(survival).all():
            raise ArithmeticError("a forecast is not a number")
        at_start, at_truth = np.append(1.0, survival[:-2]), float(survival[-1])
        chances = 1 - survival[:-1] / np.maximum(at_start, 1e-300)
        chances = np.clip(chances, _MIN_CHANCE, _MAX_CHANCE)
        passed = np.clip((remaining - edges[:-1]) / np.diff(edges), 0, 1)
        ends_here = observed & (edges[:-1] < remaining) & (remaining <= edges[1:])
        losses = np.where(ends_here, -np.log(chances), -passed * np.log1p(-chances))
        return float(losses @ (1 / _WIDTHS)), interval_coverage(at_truth, observed)


def completed(life: History, model: Model[Any], columns: Sequence[int]) -> History:
    """Extend an unfailed life to the median age at failure that the model forecasts."""
    if life.failed:
        return life
    end = Landmark(life.end_age, remaining=0.0, observed=False, weight=1.0)
    left = next(_forecasts(model, life, columns, [end]))[1].quantile(0.5)
    return replace(life, end_age=life.end_age + left, failed=True) if left < math.inf else life


def _forecasts(
    model: Model[Any], life: History, columns: Sequence[int], landmarks: Sequence[Landmark]
) -> Iterator[tuple[Landmark, LifeDistribution]]:
    """The model's forecast at each age to be scored, from what was recorded up to that age."""
    values = life.values[:, list(columns)]
    read = ~np.isnan(values).all(axis=1)
    # If a reading and a repair have the same age, the reading is sorted first.
    records: list[tuple[float, bool, Any]] = [
        (age, False, row)
        for age, row in zip(life.ages[read].tolist(), values[read].tolist(), strict=True)
    ]
    records += [(repair.age, True, repair) for repair in life.repairs]
    records.sort(key=lambda record: record[:2])
    state, done, doubts = model.initial_state(), 0, 0
    for landmark in landmarks:
        while done < len(records) and records[done][0] <= landmark.age:
            age, is_repair, content = records[done]
            done += 1
            if not is_repair:
                # As in the monitor, ignore a sudden jump in measured wear until a third reading
                # confirms it.
                has_jumped = model.shows_wear and (
                    model.check_reading(state, age, content) is ReadingFault.JUMP
                )
                doubts = doubts + 1 if has_jumped else 0
                if not 0 < doubts <= _MOST_DOUBTS:
                    state = model.update(state, age, content)
            elif content.after_failure and content.efficiency is None:
                state = model.after_failure(state, age)
            else:
                state = model.repair(state, age, content.efficiency or 0.0)
        yield landmark, model.life(state, landmark.age)
