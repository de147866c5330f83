"""Fits the crack filter, by fitting a growth curve to each life and pooling the curves."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtri

from wearwatch.distributions import Floats
from wearwatch.models.fitting import History
from wearwatch.models.hazard_kalman.crack import Crack
from wearwatch.models.signal_selection import readings_of

_LEAST_READINGS = 8
_PRIOR_LIVES = 2
# A rise that grows less than e³-fold over the life is steady wear, and not a crack.
_LATE = 3.0
# A crack's rise must exceed this many standard deviations of a sound part's readings.
_CLEAR = 4.0
# A rise of this many standard deviations can be seen in single readings.
_VISIBLE = 3.0
_LEAST_NOISE, _LEAST_GROWTH = 0.005, 0.01
# For a life with more readings than this, the rates are tried in batches, to save memory.
_READINGS_A_BATCH = 10_000
# The spread of the prior on ln(onset shape), and the shapes to try.
_SHAPE_SPREAD, _SHAPES = 0.4, np.geomspace(0.5, 12, 400)


class _Curve(NamedTuple):
    """ln(reading) = level + rise·exp(−rate·(end − age)) + noise, for one life."""

    history: History
    level: float
    rise: float
    rate: float
    end: float
    noise: float
    wander: float
    """The standard deviation of the slow changes that the curve leaves unexplained."""
    cracked: bool
    log_likelihood: float


class FittedCrack(NamedTuple):
    crack: Crack
    log_likelihood: float
    cracks: int
    """The number of lives in which a crack showed."""

    @property
    def warning_time(self) -> float:
        """The P-F interval: the mean time from a rise that can be seen to the failure."""
        crack = self.crack
        visible = _VISIBLE * math.hypot(crack.noise, crack.healthy_spread)
        growth = max(math.log(crack.failure_rise / visible), _LEAST_GROWTH)
        return (1 - crack.sudden_share) * growth / crack.growth_rate


def fit_crack(histories: Sequence[History], signal: int) -> FittedCrack | None:
    """Fit the model. Return None unless the signal climbed late before most of the failures."""
    curves = [curve for history in histories if (curve := _curve(history, signal))]
    failed = [curve for curve in curves if curve.history.failed]
    foretold = [curve for curve in failed if curve.cracked]
    if 2 * len(foretold) <= len(failed):
        return None
    levels = np.array([curve.level for curve in curves])
    level, wander = float(np.median(levels)), float(np.median([c.wander for c in curves]))
    between = _spread(levels, _default("healthy_spread"))
    spread = max(math.hypot(between, wander), _default("healthy_spread"))
    rises = np.log([max(c.level + c.rise - level, spread) for c in foretold])
    if (rise := math.exp(rises.mean())) < _CLEAR * spread:
        return None
    cracked = [curve for curve in curves if curve.cracked]
    rates = np.log([curve.rate for curve in cracked])
    scale, shape = _onset(histories, {id(c.history): _onset_age(c, spread) for c in cracked})
    crack = Crack(
        healthy_level=math.exp(level),
        healthy_spread=spread,
        noise=float(np.median([curve.noise for curve in curves])),
        onset_scale=scale,
        onset_shape=shape,
        growth_rate=math.exp(rates.mean()),
        rate_spread=min(_spread(rates, _default("rate_spread")), 3.0),
        failure_level=math.exp(level + rise),
        failure_spread=_spread(rises, _default("failure_spread")),
        sudden_share=1 - len(foretold) / len(failed),
    )
    return FittedCrack(crack, sum(curve.log_likelihood for curve in curves), len(cracked))


def _curve(history: History, signal: int) -> _Curve | None:
    ages, values = readings_of(history, signal)
    usable = (values > 0) & (ages <= history.end_age)
    # A signal that is often zero or less, such as excess kurtosis, has no logarithm to follow.
    if usable.sum() < max(_LEAST_READINGS, 0.9 * len(values)) or not np.ptp(ages[usable]):
        return None
    ages, raw = ages[usable], np.log(values[usable])
    # The median of three removes spikes, and leaves a steady climb as it is.
    logs = median_filter(raw, 3, mode="nearest")
    logs[0] = np.median(raw[:3])
    if not history.failed:
        logs[-1] = min(logs[-2:])
    span = float(np.ptp(ages))
    # A curve that grew faster than `fastest` would fit only the last reading.
    fastest = max(1.5 * (len(ages) - 1), 2 * _LATE)
    rates = np.geomspace(1, fastest, 80) / span
    batches = np.array_split(rates, 1 + len(ages) // _READINGS_A_BATCH)
    explained = [_explained(np.exp(np.outer(some, ages - ages[-1])), logs) for some in batches]
    rate = float(rates[np.concatenate(explained).argmax()])
    growth = np.exp(rate * (ages - ages[-1]))
    level, rise = _line(growth, logs)
    left = raw - level - rise * growth
    noise = max(_robust_deviation(np.diff(left)) / 2**0.5, _LEAST_NOISE)
    scatter = max(_robust_deviation(left), noise)
    cracked = rate * span >= _LATE and rise > _CLEAR * scatter
    if cracked:
        # An exponential overshoots a nearly straight climb, so cap it at the last readings.
        rise = min(rise, float(logs[-3:].max()) - level)
    else:
        level = float(np.median(raw))
    # Extend the curve from the last reading to the failure, but cap the growth that nobody saw.
    unseen = min(rate * (history.end_age - ages[-1]), 0.5) if history.failed else 0.0
    likelihood = -np.sum((left / scatter) ** 2 / 2 + math.log(scatter * math.tau**0.5) + raw)
    return _Curve(
        history,
        level,
        rise * math.exp(unseen),
        rate,
        float(ages[-1]) + unseen / rate,
        noise,
        math.sqrt(scatter**2 - noise**2),
        cracked,
        float(likelihood),
    )


def _robust_deviation(values: Floats) -> float:
    """The scaled median absolute deviation. scipy's is slow to import and to call."""
    return float(np.median(np.abs(values - np.median(values))) / ndtri(0.75))


def _explained(curves: Floats, y: Floats) -> Floats:
    """For each row of `curves`, the sum of squares of `y` that a least-squares line explains."""
    curves -= curves.mean(axis=1, keepdims=True)
    return np.asarray((curves @ (y - y.mean())) ** 2 / np.einsum("ij,ij->i", curves, curves))


def _line(x: Floats, y: Floats) -> tuple[float, float]:
    """The intercept and slope of a least-squares line."""
    centred = x - x.mean()
    slope = float(centred @ y / (centred @ centred))
    return float(y.mean() - slope * x.mean()), slope


def _onset_age(curve: _Curve, seed: float) -> float:
    began = curve.end - math.log(max(curve.rise / seed, 1.0)) / curve.rate
    history = curve.history
    return max(began, history.entry_age + 0.05 * (history.end_age - history.entry_age))


def _onset(histories: Sequence[History], onsets: dict[int, float]) -> tuple[float, float]:
    """The Weibull scale and shape of the onset. A failure with no crack counts as an onset."""
    unit = max(history.end_age for history in histories)
    ends = np.array([onsets.get(id(each), each.end_age) for each in histories]) / unit
    entries = np.array([each.entry_age for each in histories]) / unit
    began = ends[[id(each) in onsets or each.failed for each in histories]]
    shapes = _SHAPES[:, None]
    hazards = np.sum(ends**shapes - entries**shapes, axis=1) / len(began)
    likelihoods = len(began) * np.log(_SHAPES / hazards) + (_SHAPES - 1) * np.log(began).sum()
    best = np.argmax(
        likelihoods - (np.log(_SHAPES / _default("onset_shape")) / _SHAPE_SPREAD) ** 2 / 2
    )
    shape = float(_SHAPES[best])
    # Lower the shape to widen the onset's distribution, because the fitted scale is uncertain.
    return float(unit * hazards[best] ** (1 / shape)), shape / math.sqrt(1 + 1 / len(began))


def _spread(values: Floats, prior: float) -> float:
    """The standard deviation of a future value, shrunk towards `prior` if values are few."""
    count = len(values)
    squares = np.var(values) * count * (1 + 1 / count)
    return math.sqrt((squares + _PRIOR_LIVES * prior**2) / (count - 1 + _PRIOR_LIVES))


def _default(key: str) -> float:
    return float(Crack.model_fields[key].default)
