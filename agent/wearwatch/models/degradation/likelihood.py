"""The likelihood of a fleet's readings under one growth form, and its maximum.

The variables are dimensionless. With few parts, weak priors keep a variance from being
estimated as zero, which would make forecasts overconfident.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, minimize

from wearwatch.distributions import Floats
from wearwatch.models.degradation.growth import ArrayPath, Growth
from wearwatch.models.degradation.kalman import Dynamics, Moments, correct, linearise, predict
from wearwatch.models.degradation.model import LEAST_NOISE

# The mean and standard deviation of each parameter's normal prior. For every parameter but the
# last, the prior is on its logarithm.
PRIORS = {
    "typical_life": (0.0, 3.0),
    "rate_spread": (math.log(0.2), 1.0),
    "rate_drift": (math.log(0.05), 1.5),
    "drift_ratio": (0.0, 0.5),
    "scatter": (math.log(0.05), 1.5),
    "scatter_ratio": (0.0, 0.5),
    "noise": (math.log(0.005), 2.0),
    "initial_spread": (math.log(0.01), 1.5),
    "initial_level": (0.0, 0.3),
}
COMMON = len(PRIORS)
_NOISE, _MEASURED_NOISE_ERROR = list(PRIORS).index("noise"), 0.03
# For each growth form, the prior standard deviation of its curvature parameter, and the largest
# size allowed. A curvature of 0 is a straight line.
_SHAPE_PRIORS = {"power": (1, 2.2), "exponential": (3, 15), "paris": (2, 10), "curve": (1, 4)}
_PATH_KEYS = ("growth", "initial_level", "failure_level", "exponent", "curve_levels", "curve_rates")
_KNOTS = 8
_STEP = 1e-5
_CONVERGED = 0.5
_ROUNDS = 10
# Abandon a search if this many more rounds, each as good as its last, would not make it the best.
_PRUNE_AFTER_STEPS = 2


@dataclass(frozen=True)
class FleetReadings:
    """The readings, with a column for each part, longest first. Short columns end in NaN."""

    ages: Floats
    levels: Floats
    initial_level: float
    """The level of a new part. It is only a first guess unless `start_is_known`."""
    start_is_known: bool
    failure_level: float
    life_guess: float
    noise_ratios: Floats
    """Each part's noise divided by the fleet's."""
    measured_noise: float | None
    """The gauge noise from all the readings, or None if the fit keeps at least half of them."""

    @cached_property
    def counts(self) -> list[int]:
        """For each row of `ages`, the number of parts that have a reading."""
        return [int(count) for count in np.isfinite(self.ages).sum(axis=1)]

    @cached_property
    def gaps(self) -> Floats:
        return np.diff(self.ages, axis=0, prepend=0.0)

    @cached_property
    def at_set_level(self) -> NDArray[np.bool_]:
        """Whether each reading seems to have been taken at a set level, and not at a set age."""

        def repeats(table: Floats) -> NDArray[np.intp]:
            read = table[np.isfinite(self.ages)]
            _, index, counts = np.unique(read, return_inverse=True, return_counts=True)
            return counts[index]

        return repeats(self.levels) > 2 * repeats(self.ages)

    @property
    def span(self) -> float:
        return self.failure_level - self.initial_level

    @cached_property
    def knots(self) -> Floats:
        """The wear values at which a `curve` path bends. Each is midway between an evenly spaced
        value and the matching quantile of the readings."""
        wear = np.maximum(
            (self.levels[np.isfinite(self.levels)] - self.initial_level) / self.span, 0
        )
        shares = np.linspace(0, 1, min(max(sum(self.counts) // self.counts[0] * 3 // 4, 3), _KNOTS))
        top = min(max(float(np.quantile(wear, 0.995)), 0.01), 1.0)
        knots = (top * shares + np.minimum(np.quantile(wear, shares), top)) / 2
        return np.asarray(np.append(0.0, knots[1:]))


def parameters(sample: FleetReadings, growth: Growth, point: Floats) -> dict[str, Any]:
    """Turn the optimiser's vector into model settings. `initial_spread` is a fraction of life."""
    keys: dict[str, Any] = dict(zip(PRIORS, np.exp(point[:COMMON]).tolist(), strict=True))
    shift = 0.0 if sample.start_is_known else 0.9 * math.tanh(point[COMMON - 1])
    initial = sample.initial_level + shift * sample.span
    if growth == "paris":
        initial = max(initial, sample.initial_level / 10)
    keys["typical_life"] *= sample.life_guess
    keys["noise"] = (keys["noise"] + LEAST_NOISE) * abs(sample.span)
    keys |= {"growth": growth, "initial_level": initial, "failure_level": sample.failure_level}
    shape = point[COMMON:]
    if growth == "curve":
        knots, rates = sample.knots, np.exp(np.append(0.0, np.cumsum(shape)))
        if knots[-1] < 0.95:
            # If growth was speeding up at the last readings, assume that it continues to.
            trend = max((rates[-1] - rates[-3]) / (knots[-1] - knots[-3]), 0.0)
            knots, rates = (
                np.append(knots, 1.0),
                np.append(rates, rates[-1] + trend * (1 - knots[-1])),
            )
        keys["curve_levels"] = tuple((sample.initial_level + sample.span * knots).tolist())
        keys["curve_rates"] = tuple(rates.tolist())
    elif growth != "linear":
        keys["exponent"] = math.exp(shape[0]) if growth == "power" else float(shape[0])
    return keys


def path_of(keys: dict[str, Any]) -> ArrayPath:
    levels = keys["initial_level"], keys["failure_level"]
    curve = keys.get("curve_levels", ()), keys.get("curve_rates", ())
    return ArrayPath(keys["growth"], levels, keys.get("exponent", 1.0), curve)


class _RowPaths:
    """A growth path for each trial set of parameters. Adjacent trials often share a path."""

    def __init__(self, trials: Sequence[dict[str, Any]]) -> None:
        self._paths: list[tuple[slice, ArrayPath]] = []
        start = 0
        for _, group in groupby(trials, lambda keys: [keys.get(key) for key in _PATH_KEYS]):
            stop = start + len(list(group))
            self._paths.append((slice(start, stop), path_of(trials[start])))
            start = stop

    def progress(self, wear: Floats) -> Floats:
        return np.concatenate([path.progress(wear[rows]) for rows, path in self._paths])

    def wear(self, progress: Floats) -> Floats:
        return np.concatenate([path.wear(progress[rows]) for rows, path in self._paths])

    def tangent(self, progress: Floats) -> tuple[Floats, Floats]:
        slopes = [path.slope(progress[rows]) for rows, path in self._paths]
        return self.wear(progress), np.concatenate(slopes)


def log_densities(sample: FleetReadings, trials: Sequence[dict[str, Any]]) -> Floats:
    """Each reading's log density given the part's earlier ones, with a row per parameter set."""
    keys = {key: np.array([[trial[key]] for trial in trials]) for key in PRIORS}
    span = sample.failure_level - keys["initial_level"]
    path, noise = _RowPaths(trials), keys["noise"] / np.abs(span)
    spreads = (keys[key] ** 2 for key in ("scatter", "scatter_ratio", "rate_drift", "drift_ratio"))
    dynamics = Dynamics._make((*spreads, noise))
    start = 0.0 if sample.start_is_known else keys["initial_spread"]
    zeros = np.zeros((len(trials), sample.counts[0]))
    moments: Moments = (zeros, zeros + 1, zeros + start**2, zeros, zeros + keys["rate_spread"] ** 2)
    steps = []
    for turn, count in enumerate(sample.counts):
        moments = tuple(moment[:, :count] for moment in moments)
        before = moments[0]
        wear = (sample.levels[turn, :count] - keys["initial_level"]) / span
        moments = predict(moments, sample.gaps[turn, :count] / keys["typical_life"], dynamics)
        noise = dynamics.noise * sample.noise_ratios[:count]
        innovation, variance, slope = linearise(moments, wear, noise, path)
        moments = correct(moments, innovation, variance, slope, noise)
        steps.append((innovation, variance, slope, noise, before, moments[0]))
    innovation, variance, slope, noise, before, after = np.concatenate(steps, axis=2)
    scale = variance
    if (preset := sample.at_set_level).any():
        # If readings were taken at set levels, the age is random and the level is not. Convert to a
        # density of age with the growth path's mean slope between the readings. The local slope
        # would favour a path that stalls at a set level.
        before = before[:, preset]
        after, stretch = np.maximum(after[:, preset], before + 1e-6), np.ones(slope.shape)
        chord = (path.wear(after) - path.wear(before)) / (after - before)
        stretch[:, preset] = chord / slope[:, preset]
        scale = (variance - noise**2) * stretch**2 + noise**2
    return np.asarray(-(innovation**2 / variance + np.log(2 * math.pi * span**2 * scale)) / 2)


class Search:
    """Fits one growth form by L-BFGS, a few steps at a time. Before each round, the parameters are
    rescaled by an estimate of their covariance."""

    def __init__(self, sample: FleetReadings, growth: Growth, start: Floats | None = None) -> None:
        self._sample = sample
        self.growth = growth
        shapes = {"linear": 0, "curve": len(sample.knots) - 1}.get(growth, 1)
        deviation, reach = _SHAPE_PRIORS.get(growth, (1.0, 1.0))
        self._centre, self._deviation = np.array([*PRIORS.values(), *[(0, deviation)] * shapes]).T
        if sample.measured_noise:
            self._centre[_NOISE] = math.log(sample.measured_noise / abs(sample.span))
            self._deviation[_NOISE] = _MEASURED_NOISE_ERROR
        self._reach = np.append(6 * self._deviation[:COMMON], np.full(shapes, reach))
        if start is None:
            start = _first_guess(sample, growth, self._centre, self._deviation, self._reach)
        self.point = self._bounded(start)
        # Each round starts at the point where the last ended, so cache that point's densities.
        self._densities = lru_cache(maxsize=1)(self._densities_around)
        self.gain = math.inf
        """How much the last round raised the penalised log-likelihood."""
        self._evaluate()

    @property
    def bic(self) -> float:
        return len(self.point) * math.log(sum(self._sample.counts)) - 2 * self.log_likelihood

    @property
    def converged(self) -> bool:
        return self.gain < _CONVERGED

    def advance(self) -> None:
        axes, before = np.linalg.cholesky(self.covariance).astype(np.float64), self._loss
        found = minimize(
            lambda move: self._loss_and_slope(self.point + axes @ move, axes)[:2],
            np.zeros(len(axes)),
            jac=True,
            method="L-BFGS-B",
            options={"gtol": 0.2, "maxiter": 6, "maxls": 6},
        )
        self.point = self._bounded(self.point + axes @ found.x)
        self._evaluate()
        self.gain = before - self._loss

    def _evaluate(self) -> None:
        self._loss, _, densities = self._loss_and_slope(self.point, np.eye(len(self.point)))
        scores = (densities[1:] - densities[0]) / _STEP
        self.log_likelihood = float(densities[0].sum())
        # Clip the gradients, or one outlier could make the information matrix nearly singular.
        scores = np.clip(scores, -1e5, 1e5)
        covariance = np.linalg.inv(scores @ scores.T + np.diag(self._deviation**-2.0))
        self.covariance: Floats = (covariance + covariance.T) / 2

    def _densities_around(self, point: tuple[float, ...]) -> Floats:
        points = self._bounded(_with_steps(np.array(point)))
        with np.errstate(all="ignore"):
            trials = [parameters(self._sample, self.growth, row) for row in points]
            densities = log_densities(self._sample, trials)
        return np.where(np.isfinite(densities), densities, -1e6)

    def _loss_and_slope(self, point: Floats, axes: Floats) -> tuple[float, Floats, Floats]:
        sample, points, densities = self._sample, _with_steps(point), self._densities(tuple(point))
        losses = np.sum(((points - self._centre) / self._deviation) ** 2, axis=1) / 2
        losses -= np.sum(densities + math.log(abs(sample.span)), axis=1)
        return float(losses[0]), (losses[1:] - losses[0]) / _STEP @ axes, densities

    def _bounded(self, point: Floats) -> Floats:
        return np.clip(point, self._centre - self._reach, self._centre + self._reach)


def _with_steps(point: Floats) -> Floats:
    """The point, then the point moved a small step along each axis, for finite differences."""
    return np.vstack((point, point + _STEP * np.eye(len(point))))


def rank_by_bic(searches: Sequence[Search]) -> list[Search]:
    """Run each search for as long as it could still win, and rank the searches by BIC."""
    for _ in range(_ROUNDS):
        bar = min(search.bic for search in searches)
        for search in searches:
            if not search.converged and search.bic - 2 * _PRUNE_AFTER_STEPS * search.gain <= bar:
                search.advance()
    return sorted(searches, key=lambda search: search.bic)


def _first_guess(
    sample: FleetReadings, growth: Growth, centre: Floats, deviation: Floats, reach: Floats
) -> Floats:
    """A starting point: the least-squares path, assuming that each part has a constant rate.

    If the search started from a straight path, it would mistake curvature for a drifting rate.
    """
    read = np.isfinite(sample.ages)
    ages, levels = np.where(read, sample.ages / sample.life_guess, 0.0), sample.levels
    free = slice(COMMON - 1, None)

    def follow(shape: Floats) -> tuple[Floats, Floats]:
        keys = parameters(sample, growth, np.append(centre[: COMMON - 1], shape))
        span, path = keys["failure_level"] - keys["initial_level"], path_of(keys)
        wear = np.where(read, (levels - keys["initial_level"]) / span, 0.0)
        progress = path.progress(np.maximum(wear, 0.0))
        # Give less weight to readings where the path is flat, as they say little about progress.
        weights = ages * np.minimum(path.slope(progress), 3.0) ** 2
        rates = (weights * progress).sum(axis=0) / ((weights * ages).sum(axis=0) + 1e-300)
        return (path.wear(rates * ages) - wear)[read] * span / sample.span, rates

    shape = least_squares(
        lambda shape: np.append(follow(shape)[0], 0.02 * shape / deviation[free]),
        centre[free],
        bounds=(-reach[free], reach[free]),
        ftol=1e-3,
        max_nfev=20,
    ).x
    misses, rates = follow(shape)
    point = np.append(centre[: COMMON - 1], shape)
    point[0] = -math.log(max(float(rates.mean()), 1e-3))
    table = np.full(read.shape, np.nan)
    table[read] = misses
    jitter = np.abs(np.diff(table, axis=0))[read[1:]]
    for key, sizes in (("noise", jitter), ("initial_spread", np.abs(table[0]))):
        point[list(PRIORS).index(key)] = math.log(np.median(sizes if len(sizes) else 0.01) + 1e-4)
    return point
