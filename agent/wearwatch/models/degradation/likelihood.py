"""The likelihood of a fleet's readings under one growth form, and its maximum.

The variables are unit-free. Weak priors keep a spread that a few parts cannot show from being
put at zero, which would make the model sure of itself for lack of data.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, minimize

from wearwatch.life import Floats
from wearwatch.models.degradation.growth import ArrayPath, Growth
from wearwatch.models.degradation.kalman import Dynamics, Moments, compare, correct, predict
from wearwatch.models.degradation.model import LEAST_NOISE

# The mean and deviation of each variable's prior. All but the last are logarithms.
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
# The value of the shape variable that makes a straight line, and its prior deviation.
_SHAPE_PRIORS = {"power": 1.0, "exponential": 3.0, "paris": 2.0, "curve": 1.0}
_LIMIT_IN_DEVIATIONS = {"power": 2.2, "exponential": 5.0, "paris": 5.0}
_KNOTS = 8
_STEP = 1e-4
_SETTLED = 0.5


@dataclass(frozen=True)
class Sample:
    """Readings by (turn, part), the parts in order of falling count, with NaN after the last."""

    ages: Floats
    levels: Floats
    initial_level: float
    """A first guess, unless `start_is_known`."""
    start_is_known: bool
    failure_level: float
    life_guess: float

    @cached_property
    def counts(self) -> list[int]:
        """The number of parts that have a reading at each turn."""
        return [int(count) for count in np.isfinite(self.ages).sum(axis=1)]

    @cached_property
    def gaps(self) -> Floats:
        return np.diff(self.ages, axis=0, prepend=0.0)

    @cached_property
    def at_set_level(self) -> NDArray[np.bool_]:
        """For each reading, turn by turn: whether its level recurs more than its age does."""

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
        """In wear: half way between even steps and the quantiles of the readings."""
        wear = np.maximum(
            (self.levels[np.isfinite(self.levels)] - self.initial_level) / self.span, 0
        )
        shares = np.linspace(0, 1, min(max(sum(self.counts) // self.counts[0] * 3 // 4, 3), _KNOTS))
        top = min(max(float(np.quantile(wear, 0.995)), 0.01), 1.0)
        knots = (top * shares + np.minimum(np.quantile(wear, shares), top)) / 2
        return np.asarray(np.append(0.0, knots[1:]))


class Candidate(NamedTuple):
    growth: Growth
    point: Floats
    log_likelihood: float
    covariance: Floats


def parameters(sample: Sample, growth: Growth, point: Floats) -> dict[str, Any]:
    """The model's keys, except that `initial_spread` is in progress."""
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
            # Beyond the readings, growth that was speeding up is taken to go on doing so.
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


def log_densities(sample: Sample, keys: dict[str, Any]) -> Floats:
    """Of each reading, given the part's earlier ones."""
    span = keys["failure_level"] - keys["initial_level"]
    path, noise = path_of(keys), keys["noise"] / abs(span)
    dynamics = Dynamics(
        keys["scatter"] ** 2,
        keys["scatter_ratio"] ** 2,
        keys["rate_drift"] ** 2,
        keys["drift_ratio"] ** 2,
        noise,
    )
    start = 0.0 if sample.start_is_known else keys["initial_spread"]
    first = (0.0, 1.0, start**2, 0.0, keys["rate_spread"] ** 2)
    moments: Moments = tuple(np.full(sample.counts[0], value) for value in first)  # type: ignore[assignment]
    wears, gaps = (sample.levels - keys["initial_level"]) / span, sample.gaps / keys["typical_life"]
    steps = []
    for turn, count in enumerate(sample.counts):
        if count < len(moments[0]):
            moments = tuple(moment[:count] for moment in moments)
        before = moments[0]
        moments = predict(moments, gaps[turn, :count], dynamics)
        surprise, spread, slope = compare(moments, wears[turn, :count], noise, path)
        moments = correct(moments, surprise, spread, slope, noise)
        steps.append((surprise, spread, slope, before, moments[0]))
    surprise, spread, slope, before, after = np.concatenate(steps, axis=1)
    # An age recorded at a set level has the step's chord for its Jacobian. The slope at that very
    # level would reward a path that stalls there.
    after = np.maximum(after, before + 1e-6)
    chord = (path.wear(after) - path.wear(before)) / (after - before)
    scale = (spread - noise**2) * np.where(sample.at_set_level, chord / slope, 1.0) ** 2 + noise**2
    return np.asarray(-(surprise**2 / spread + np.log(2 * math.pi * span**2 * scale)) / 2)


def maximise_form(
    sample: Sample, growth: Growth, start: Floats | None = None, rounds: int = 5
) -> Candidate:
    """Quasi-Newton rounds, each in variables whitened by the outer product of the scores."""
    shapes = {"linear": 0, "curve": len(sample.knots) - 1}.get(growth, 1)
    centre, deviation = np.array(
        [*PRIORS.values(), *[(0.0, _SHAPE_PRIORS.get(growth, 1.0))] * shapes]
    ).T
    reach = deviation * np.append(
        np.full(COMMON, 6.0), np.full(shapes, _LIMIT_IN_DEVIATIONS.get(growth, 4.0))
    )
    point = _first_guess(sample, growth, centre, deviation, reach) if start is None else start
    units = sum(sample.counts) * math.log(abs(sample.span))

    def bounded(point: Floats) -> Floats:
        return np.clip(point, centre - reach, centre + reach)

    def densities(point: Floats) -> Floats:
        with np.errstate(all="ignore"):
            found = log_densities(sample, parameters(sample, growth, bounded(point)))
        return np.where(np.isfinite(found), found, -1e6)

    def loss(point: Floats) -> float:
        return float(
            np.sum(((point - centre) / deviation) ** 2) / 2 - densities(point).sum() - units
        )

    best = loss(point)
    for _ in range(rounds):
        here = densities(point)
        scores = np.array([densities(point + step) - here for step in _STEP * np.eye(len(point))])
        covariance = np.linalg.inv(scores @ scores.T / _STEP**2 + np.diag(deviation**-2.0))
        axes = np.linalg.cholesky((covariance + covariance.T) / 2)
        found = minimize(
            lambda move, origin, axes: loss(origin + axes @ move),
            np.zeros(len(point)),
            args=(point, axes),
            method="L-BFGS-B",
            options={"eps": 1e-3, "gtol": 0.2, "maxiter": 6, "maxls": 8},
        )
        point, gain, best = bounded(point + axes @ found.x), best - found.fun, found.fun
        if gain < _SETTLED:
            break
    return Candidate(growth, point, float(densities(point).sum()), covariance)


def _first_guess(
    sample: Sample, growth: Growth, centre: Floats, deviation: Floats, reach: Floats
) -> Floats:
    """The shape that best passes through the readings when each part has a steady rate.

    From a straight line, the search would put the bend down to a drifting rate, and stay there.
    """
    read = np.isfinite(sample.ages)
    ages, levels = np.where(read, sample.ages / sample.life_guess, 0.0), sample.levels
    free = slice(COMMON - 1, None)

    def follow(shape: Floats) -> tuple[Floats, Floats]:
        keys = parameters(sample, growth, np.append(centre[: COMMON - 1], shape))
        span, path = keys["failure_level"] - keys["initial_level"], path_of(keys)
        wear = np.where(read, (levels - keys["initial_level"]) / span, 0.0)
        progress = path.progress(np.maximum(wear, 0.0))
        # A reading tells little of progress where the path is flat.
        weights = ages * np.minimum(path.tangent(progress)[1], 3.0) ** 2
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
    point[list(PRIORS).index("noise")] = math.log(float(np.median(np.abs(misses))) / 2 + 1e-4)
    return point
