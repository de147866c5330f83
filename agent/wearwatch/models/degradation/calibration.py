"""Calibrates the failure level and the forecasts' width, by filtering each part's readings."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from wearwatch.distributions import Floats
from wearwatch.models.degradation.model import Degradation
from wearwatch.models.degradation.tracking import Belief
from wearwatch.models.mle import maximise
from wearwatch.tolerance import RELATIVE_TOLERANCE

LEAST_FAILURES = 2
_LEAST_FAILURES_FOR_A_SLOPE = 8
_LEAST_ERRORS = 10
_MOST_WIDENING = 2.0
# `widening` tests the forecasts made at these fractions of the way through each part's record.
_LATE_STAGES = (0.5, 0.75, 0.9)


class PartReadings(NamedTuple):
    """One part's readings of the chosen signal, up to any repair."""

    ages: Floats
    levels: Floats
    failure_age: float | None

    def thinned(self, count: int) -> "PartReadings":
        ages = self.ages
        if len(ages) <= count or ages[-1] == ages[0]:
            return self
        # Space the kept readings evenly in a blend of age and reading number, so that densely read
        # periods keep more detail.
        place = (ages - ages[0]) / (ages[-1] - ages[0]) + np.linspace(0, 1, len(ages))
        kept = np.unique(np.searchsorted(place, np.linspace(0, 2, count) - RELATIVE_TOLERANCE))
        return PartReadings(ages[kept], self.levels[kept], self.failure_age)

    def beliefs(self, model: Degradation) -> list[Belief]:
        """The filter's state before each reading, and after the last."""
        states = [model.initial_state()]
        for age, level in zip(self.ages.tolist(), self.levels.tolist(), strict=True):
            states.append(model.update(states[-1], age, [level]))
        return [Belief(*state) for state in states]


class FailureLevel(NamedTuple):
    level: float
    spread: float
    standard_error: float | None = None
    bias: float = 0.0
    noise_factor: float = 0.0


class FinalWear(NamedTuple):
    """Each part's wear when it failed, or when it was last read if it has not failed."""

    wear: Floats
    error: Floats
    excess_noise: Floats
    """The part's gauge noise minus the fleet's, as a fraction of the range from new to failed."""
    failed: Floats
    initial_level: float
    span: float

    @classmethod
    def of(cls, model: Degradation, parts: Sequence[PartReadings]) -> "FinalWear":
        rows = []
        for part in parts:
            belief = part.beliefs(model)[-1]
            end = max(part.failure_age or 0.0, belief.age)
            progress, _, variance, _, _ = model.predict(belief, end)
            level, lower = model.level_at(progress - np.array([0.0, math.sqrt(variance)]))
            rows.append((level, lower, belief.noise_ratio, part.failure_age is not None))
        level, lower, ratio, failed = np.array(rows).T
        initial, span = model.initial_level, model.failure_level - model.initial_level
        excess = model.noise / abs(span) * (np.sqrt(ratio) - 1)
        return cls((level - initial) / span, (level - lower) / span, excess, failed, initial, span)

    def lives_seen(self) -> float:
        """How many lives were observed. A half-worn part that has not failed counts as half."""
        return float(np.clip(self.wear, self.failed, 1).sum())

    def infer_level(self) -> FailureLevel:
        """Fit a normal distribution of the failure level; running parts are right-censored.

        The level may depend on the part's noise: if a raw reading trips the machine, a noisy part
        fails at a lower true level.
        """
        if self.excess_noise.any() and self.failed.sum() >= _LEAST_FAILURES_FOR_A_SLOPE:
            found, slope_error = self._regress(with_slope=True)
            if found.noise_factor > 2 * slope_error:
                return found
        return self._regress(with_slope=False)[0]

    def check_level(self) -> FailureLevel:
        """Keep the user's failure level, and estimate how far short of it parts really fail.

        Failures past the level are ignored, because a failure is often noticed only at the next
        reading.
        """
        given, size = self.initial_level + self.span, abs(self.span)
        short = np.maximum(1 - self.wear - 2 * self.error, 0.0)[self.failed > 0]
        if not short.any():
            return FailureLevel(given, 0.0)
        if len(short) >= LEAST_FAILURES:
            found = self.infer_level()
            bias = (given - found.level) * self.span / size
            if bias > 2 * (found.standard_error or math.inf):
                return FailureLevel(given, found.spread, None, bias, found.noise_factor)
        spread = math.sqrt(2 * np.mean(short**2))
        return FailureLevel(given, size * spread if spread > 1e-3 else 0.0)

    def _regress(self, with_slope: bool) -> tuple[FailureLevel, float]:
        failed = self.failed > 0

        def log_likelihood(point: Floats) -> float:
            mean = point[0] - (point[2] * self.excess_noise if with_slope else 0.0)
            deviation = np.hypot(np.exp(point[1]), self.error)
            z = (self.wear - mean) / deviation
            terms = np.where(failed, -(z**2) / 2 - np.log(deviation), log_ndtr(-z))
            return float(terms.sum() - ((point[1] - math.log(0.02)) / 2) ** 2 / 2)

        start = [np.median(self.wear[failed]), math.log(self.wear[failed].std() + 0.01)]
        estimate = maximise(log_likelihood, np.array([*start, 0.0] if with_slope else start))
        point, errors, count = estimate.point, estimate.standard_errors, int(failed.sum())
        spread = math.exp(point[1]) * math.sqrt((count + 1) / (count - 1))
        found = FailureLevel(
            self.initial_level + self.span * max(float(point[0]), 0.1),
            abs(self.span) * spread,
            float(errors[0]) * abs(self.span) if math.isfinite(errors[0]) else None,
            noise_factor=float(point[2]) if with_slope else 0.0,
        )
        return found, float(errors[-1])


def widening(model: Degradation, parts: Sequence[PartReadings]) -> float:
    """The factor, from 1 to 2, by which the model's long-range forecasts understate their error.

    The likelihood judges only forecasts one step ahead, but decisions need longer ones made late in
    life. So we forecast each part's last reading from several late stages, and use the worst stage.
    """
    stages: list[list[float]] = [[] for _ in _LATE_STAGES]
    for part in parts:
        end, last = float(part.ages[-1]), [float(part.levels[-1])]
        for belief in part.beliefs(model)[1:-1]:
            if stage := sum(belief.age > (at + RELATIVE_TOLERANCE) * end for at in _LATE_STAGES):
                stages[stage - 1].append((model.innovation(belief, end, last) or 0.0) ** 2)
    means = [float(np.mean(squares)) for squares in stages if len(squares) >= _LEAST_ERRORS]
    return min(math.sqrt(max([1.0, *means])), _MOST_WIDENING)
