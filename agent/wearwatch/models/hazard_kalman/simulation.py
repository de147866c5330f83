"""Random hazard paths, for simulated units and sampled futures.

A path follows the model's Gaussian process, but is reflected at zero. Otherwise a hazard that went
negative would keep falling, and the part would never fail.
"""

import math
from typing import NamedTuple

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.models.base import SimulatedUnit, Values
from wearwatch.models.hazard_kalman.proportional import HazardFilter, HazardState
from wearwatch.models.protocols import Futures

# Times ahead, as multiples of the median remaining life. They double every 12 steps.
_STEPS = np.append(0.0, np.geomspace(1e-3, 1e3, 240))


class _HazardPaths(NamedTuple):
    ages: Floats
    hazards: Floats
    """Shape (draws, ages)."""

    def failure_ages(self, threshold: Floats) -> Floats:
        """The age at which each path's cumulative hazard reaches its threshold, or its last age."""
        gained = (self.hazards[:, 1:] + self.hazards[:, :-1]) / 2 * np.diff(self.ages)
        total = np.pad(np.cumsum(gained, axis=1), ((0, 0), (1, 0)))
        after = np.clip(np.sum(total < threshold[:, None], axis=1), 1, len(self.ages) - 1)
        rows = np.arange(len(total))
        share = (threshold - total[rows, after - 1]) / np.maximum(gained[rows, after - 1], 1e-300)
        return np.asarray(
            self.ages[after - 1] + np.minimum(share, 1) * np.diff(self.ages)[after - 1]
        )


def _draw_paths(
    model: HazardFilter, state: HazardState, age: float, draws: int, rng: np.random.Generator
) -> _HazardPaths:
    ages = age + model.life(state, age).quantile(0.5) * _STEPS
    positive = np.maximum(ages, ages[1] if age == 0 else age)
    # `anchor` is the age to which the hazard estimate refers; for a new part, its Weibull scale.
    since, last_hazard, _ = state
    anchor = since or age or model.shape / last_hazard
    if since:
        mean, variance = model.predict(state, float(positive[0]))
        growth = (positive / positive[0]) ** (model.shape - 1)
    else:
        _, mean, variance = state
        growth = (positive / anchor) ** (model.shape - 1)
    # As in the filter, there is no drift before the anchor age.
    steps = np.diff(np.maximum(ages, anchor)) / (model.drift_interval or ages[-1] * 1e-5)
    drift = np.sqrt(model.drift_scale * ages[1:] ** model.drift_exponent * steps) / growth[1:]
    shocks = rng.standard_normal((draws, len(ages)))
    start = _positive_draws(mean, math.sqrt(variance), shocks[:, 0])
    walk = np.pad(np.cumsum(shocks[:, 1:] * drift, axis=1), ((0, 0), (1, 0)))
    return _HazardPaths(ages, np.abs(start[:, None] + walk) * growth)


def _positive_draws(mean: float, deviation: float, shocks: Floats) -> Floats:
    """Lognormal draws with this mean and deviation, the deviation being capped at the mean."""
    mean = max(mean, 1e-3 * deviation)
    spread = math.log1p(min(deviation / mean, 1.0) ** 2)
    return np.asarray(mean * np.exp(math.sqrt(spread) * shocks - spread / 2))


def _readings(
    model: HazardFilter, ages: Floats, hazards: Floats, rng: np.random.Generator
) -> Floats:
    signal = model.signal_scale * ages**model.signal_exponent * hazards
    noise = np.sqrt(model.noise_variance * ages**model.noise_exponent)
    return np.asarray(signal + noise * rng.standard_normal(hazards.shape))


def sample_futures(
    model: HazardFilter,
    state: HazardState,
    age: float,
    ahead: Floats,
    draws: int,
    rng: np.random.Generator,
) -> Futures:
    paths = _draw_paths(model, state, age, draws, rng)
    remaining = paths.failure_ages(rng.exponential(size=draws)) - age
    ages = np.maximum(age + ahead, paths.ages[1] if age == 0 else age)
    place = np.interp(ages, paths.ages, np.arange(len(paths.ages)))
    before = np.minimum(place.astype(int), len(paths.ages) - 2)
    share = place - before
    hazards = paths.hazards[:, before] * (1 - share) + paths.hazards[:, before + 1] * share
    return Futures(remaining, _readings(model, ages, hazards, rng)[:, :, None])


class HazardUnit(SimulatedUnit):
    def __init__(self, model: HazardFilter, rng: np.random.Generator) -> None:
        self._model = model
        self._rng = rng
        self._follow(model.initial_state(), 0.0)

    def read(self, age: float) -> Values:
        ages = np.array([max(age, float(self._paths.ages[1]) * 1e-3)])
        return [float(_readings(self._model, ages, self._hazard_at(ages), self._rng)[0])]

    def repair(self, age: float, efficiency: float | None) -> None:
        hazard = max(float(self._hazard_at(np.array([age]))[0]), 1e-3 * self._model.initial_hazard)
        self._follow((age, hazard * max(1 - (efficiency or 0.0), 1e-6), 0.0), age)

    def _follow(self, state: HazardState, age: float) -> None:
        self._paths = _draw_paths(self._model, state, age, 1, self._rng)
        self.failure_age = float(self._paths.failure_ages(self._rng.exponential(size=1))[0])

    def _hazard_at(self, ages: Floats) -> Floats:
        return np.asarray(np.interp(ages, self._paths.ages, self._paths.hazards[0]))
