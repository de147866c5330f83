"""Initial estimates, from a least-squares curve through each unit's readings.

This gives each regime's level and gain, the noise and its correlation time, readings with their
spikes clipped, and which signals show wear at all.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import stdtrit

from wearwatch.distributions import Floats
from wearwatch.models.signature.filter import CLIP
from wearwatch.models.signature.fit.training_data import Flags, Indices, TrainingData
from wearwatch.models.signature.sufficient_statistics import wear_share

_GROWTHS = np.geomspace(0.3, 200, 14)
_NEARBY = np.exp(np.linspace(-0.4, 0.4, 9))
_ROUNDS = 4
# The root mean square of a standard normal variable that is clipped at ±CLIP.
_CLIPPED_RMS = 0.9887
# The lowest noise estimate allowed, as a share of the signal's range.
_LEAST_NOISE = 0.002


class FittedCurves(NamedTuple):
    """A least-squares curve for each unit, or NaN if it has too few readings."""

    growth: Floats
    start: Floats
    rise: Floats
    fitted: Floats


@dataclass(frozen=True)
class InitialEstimates:
    """A signal reads `level + gain · wear + noise`. `wear` is scaled to have a noise of about 1."""

    level: Floats
    """Shape (regimes, signals), as are `gain` and `noise`."""
    gain: Floats
    noise: Floats
    span: Floats
    resolution: Floats
    wear: Floats
    """The standardised value of every reading, with spikes clipped; 0 where missing."""
    weight: Floats
    curves: FittedCurves


def initial_estimates(fleet: TrainingData, regime: Indices) -> InitialEstimates:
    values, gaps = fleet.values, fleet.gaps()
    present = ~np.isnan(values)
    groups = [np.flatnonzero(regime == each) for each in range(regime.max() + 1)]
    share = np.array([len(rows) for rows in groups]) / len(regime)
    level, noise, resolution, flat = _first_guess(fleet, groups)
    floor = np.maximum(0.3 * resolution, 1e-9 * np.nanmax(np.abs(values), axis=0))
    gain = noise = np.maximum(noise, floor)
    wear = _without_gross_spikes(fleet, (values - level[regime]) / gain[regime])
    weight = present * 1.0
    readings = np.maximum(present.sum(axis=0), 1)
    freedom = np.maximum(readings - (2 + 1 / values.shape[1]) * np.isinf(gaps).sum(axis=0), 1)

    growth = None
    for done in range(_ROUNDS):
        curves = fit_curves(fleet, wear, weight, growth)
        growth = curves.growth if done else None
        cleaned = level[regime] + gain[regime] * wear
        if len(groups) > 1:
            for each, rows in enumerate(groups):
                level[each], gain[each] = _response(
                    cleaned[rows], curves.fitted[rows], present[rows], level[each], gain[each]
                )
        expected = level[regime] + gain[regime] * curves.fitted
        residual = values - expected
        noise = np.array([_clipped_rms(residual[rows]) for rows in groups])
        least = _LEAST_NOISE * np.abs(gain) * np.ptp(curves.fitted, axis=0)
        noise = np.fmax(noise * np.sqrt(readings / freedom), np.maximum(floor, least))
        scores = np.nan_to_num(np.clip(residual / noise[regime], -CLIP, CLIP))
        span = _span(scores, gaps, len(fleet.end))
        # A signal that is constant in a regime gets no weight there.
        gain = np.where((flat & ~flat.all(axis=0)) | (gain == 0), 1e-6 * noise, gain)
        scale = np.sqrt(share @ (gain / noise) ** 2)
        gain = gain / scale
        wear = curves.fitted * scale + scores * (noise / gain)[regime]
        weight = np.nan_to_num(np.minimum(gaps / span, 1.0)) * ((gain / noise) ** 2)[regime]
    curves = fit_curves(fleet, wear, weight, growth)
    return InitialEstimates(
        level, np.where(flat, 0.0, gain), noise, span, resolution, wear, weight, curves
    )


def fit_curves(
    fleet: TrainingData, wear: Floats, weight: Floats, near: Floats | None
) -> FittedCurves:
    growth = np.full(len(fleet.end), np.nan)
    start, rise = np.full((2, len(fleet.end), wear.shape[1]), np.nan)
    fitted = np.zeros(wear.shape)
    for unit, rows in fleet.units():
        progress = fleet.ages[rows] / fleet.end[unit]
        tried = _GROWTHS if near is None else np.clip(near[unit] * _NEARBY, 0.2, 300)
        shapes = wear_share(progress, 1.0, tried[:, None])
        starts, rises, scores = _regress(shapes, wear[rows], weight[rows])
        best = int(np.argmax(np.sum(scores**2, axis=1)))
        growth[unit] = tried[best]
        fitted[rows] = starts[best] + shapes[best][:, None] * rises[best]
        enough = np.count_nonzero(weight[rows], axis=0) >= 3
        start[unit, enough], rise[unit, enough] = starts[best, enough], rises[best, enough]
    return FittedCurves(growth, start, rise, fitted)


def wear_scores(fleet: TrainingData, found: InitialEstimates) -> tuple[Flags, Floats]:
    """Mark the signals that change near failure, and give each one's mean squared t-statistic."""
    growth = float(np.nanmedian(found.curves.growth[fleet.failed]))
    scores = []
    for unit, rows in fleet.units():
        if fleet.failed[unit]:
            progress = fleet.ages[rows] / fleet.end[unit]
            shapes = wear_share(np.array([progress, 1 - progress]), 1.0, growth)
            scores.append(_regress(shapes, found.wear[rows], found.weight[rows])[2])
    forward, backward = np.swapaxes(scores, 0, 1)
    count = len(forward)

    def significance(each: Floats, least_spread: float) -> Floats:
        spread = np.maximum(each.std(axis=0, ddof=1), least_spread)
        return np.asarray(each.mean(axis=0) * np.sqrt(count) / spread)

    strength = np.mean(forward**2, axis=0)
    one_way = np.abs(significance(forward, 1.0)) > stdtrit(count - 1, 0.999)
    # Different failure modes may move a signal in opposite directions, so also test the rise's
    # absolute size. It must exceed the size found with time reversed, or a random walk would pass.
    at_the_end = significance(np.abs(forward) - np.abs(backward), 0.3) > 2.5
    either_way = at_the_end & (strength > 1 + 6 * np.sqrt(2 / count))
    plain = np.median(forward**2, axis=0) > 25
    return (one_way | either_way | plain) & found.gain.any(axis=0), strength


def _regress(shapes: Floats, wear: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """Regress wear on each curve shape. Returns the start, the rise and its t-statistic."""
    total = np.maximum(weight.sum(axis=0), 1e-12)
    mean_wear = np.sum(weight * wear, axis=0) / total
    mean_shape = shapes @ weight / total
    leverage = np.maximum(shapes**2 @ weight - total * mean_shape**2, 0.0) + 1e-5
    rise = shapes @ (weight * (wear - mean_wear)) / leverage
    return mean_wear - rise * mean_shape, rise, rise * np.sqrt(leverage)


def _first_guess(
    fleet: TrainingData, groups: list[Indices]
) -> tuple[Floats, Floats, Floats, Flags]:
    """Estimate each signal's median, noise and resolution, and mark where it is constant."""
    shape = (len(groups), fleet.values.shape[1])
    level, noise, flat = np.zeros(shape), np.zeros(shape), np.ones(shape, dtype=bool)
    resolution = np.zeros(shape[1])
    for signal, column in enumerate(fleet.values.T):
        level[:, signal] = np.nanmedian(column)
        steps = [np.empty(0)]
        for each, group in enumerate(groups):
            rows = group[~np.isnan(column[group])]
            changes = np.diff(column[rows])[np.diff(fleet.unit[rows]) == 0]
            if len(rows):
                level[each, signal] = np.median(column[rows])
            if changes.any():
                flat[each, signal] = False
                noise[each, signal] = _clipped_rms(changes[:, None])[0] / np.sqrt(2)
                steps.append(np.diff(np.unique(column[rows])))
        found = np.concatenate(steps)
        resolution[signal] = np.quantile(found, 0.25, method="lower") if len(found) else 0.0
    return level, noise, resolution, flat


def _without_gross_spikes(fleet: TrainingData, wear: Floats) -> Floats:
    """Clip extreme spikes, which would ruin the first least-squares fit."""
    wear = wear.copy()
    for _, rows in fleet.units():
        # If no value is missing, filter all the signals at once, which is faster.
        own = wear[rows]
        for table in np.hsplit(own, own.shape[1]) if np.isnan(own).any() else [own]:
            known = table[~np.isnan(table[:, 0])]
            if len(known) >= 5:
                smooth = median_filter(known, (5, 1), mode="mirror")
                low, high = smooth.min(axis=0), smooth.max(axis=0)
                np.clip(table, 2 * low - high - 4, 2 * high - low + 4, out=table)
    return np.nan_to_num(wear)


def _response(
    values: Floats, fitted: Floats, present: Flags, level: Floats, gain: Floats
) -> tuple[Floats, Floats]:
    """A regime's level and gain, by ridge regression of its readings on the fitted curves."""
    count = np.maximum(present.sum(axis=0), 1)
    miss = (values - level - gain * fitted) * present
    mean_fit = np.sum(fitted * present, axis=0) / count
    centred = (fitted - mean_fit) * present
    change = np.sum(centred * miss, axis=0) / (np.sum(centred**2, axis=0) + 30)
    return level + miss.sum(axis=0) / count - change * mean_fit, gain + change


def _clipped_rms(residual: Floats) -> Floats:
    """Huber's scale of each column: a standard deviation robust to spikes. NaN if empty."""
    count = np.count_nonzero(~np.isnan(residual), axis=0)
    squares = np.nan_to_num(residual) ** 2
    # Start from a geometric mean, which no spike can inflate by much.
    nonzero = np.maximum(np.count_nonzero(squares, axis=0), 1)
    variance = 3.6 * np.exp(np.log(np.where(squares > 0, squares, 1.0)).sum(axis=0) / nonzero)
    for _ in range(6):
        clipped = np.minimum(squares, CLIP**2 * variance)
        variance = clipped.sum(axis=0) / np.maximum(count, 1) / _CLIPPED_RMS**2
    return np.where(count > 0, np.sqrt(variance), np.nan)


def _span(scores: Floats, gaps: Floats, units: int) -> Floats:
    """The integrated autocorrelation time of each signal's noise; at least its reading interval."""
    spans = np.ones(scores.shape[1])
    for signal, (score, gap) in enumerate(zip(scores.T, gaps.T, strict=True)):
        series, between = score[~np.isnan(gap)], gap[np.isfinite(gap)]
        if not len(between):
            continue
        spans[signal], per_unit = np.median(between), len(series) / units
        if series[1:] @ series[:-1] <= series @ series / np.sqrt(len(series)):
            continue  # neighbouring readings are independent
        spectrum = np.abs(np.fft.rfft(series, 2 ** len(series).bit_length())) ** 2
        covariance = np.fft.irfft(spectrum)[: int(per_unit / 3) + 2]
        correlation = covariance[1:] / max(covariance[0], 1e-300)
        lasting = np.logical_and.accumulate(correlation > 1 / np.sqrt(len(series)))
        readings = 1 + 2 * float(np.sum(correlation[lasting]))
        if readings > 1:
            # The fitted curve absorbed slow noise, which hid some correlation. Add it back.
            readings /= max(1 - 4 * readings / per_unit, 0.5)
        spans[signal] += (readings - 1) * np.mean(between)
    return spans
