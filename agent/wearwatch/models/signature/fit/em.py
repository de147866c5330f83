"""Maximum likelihood for the failure modes, by expectation–maximisation.

The hidden variables are each unit's failure mode, wear rate and latent factors, and the life of a
unit that has not failed. Weak priors and a ridge penalty stop a small fleet being overfitted.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp

from wearwatch.distributions import Floats
from wearwatch.models.signature import posterior
from wearwatch.models.signature.fit.training_data import Flags, Indices
from wearwatch.models.signature.likelihood import (
    KNOWN,
    ModePrior,
    evaluate,
    sandwich,
    student_freedom,
    times,
    trait_pairs,
)
from wearwatch.models.signature.sufficient_statistics import Sums

_MOST_TRAITS = 4
_UNITS_A_TRAIT = 4
_CELLS = {True: (1, 9), False: (18, 9)}
_POINTS = 11
# With this many degrees of freedom, Student's t is practically normal. Heavy tails would let units
# that have not failed inflate the estimated spreads.
_NORMAL = 200.0
# Prior guesses at how much units differ. Each `_UNITS` constant is the weight of the guesses on its
# line, as a number of observed units.
_LIFE_SPREAD, _RATE_SPREAD, _PRIOR_UNITS = 0.3, 0.2, 1.0
_SCATTER_SHARE, _SCATTER_UNITS = 0.2, 2.0
_SLOPE, _SLOPE_SPREAD = -0.7, 0.5
_POOLED_UNITS = 5.0
_SETTLED, _PATIENCE = 0.02, 4
# The relative uncertainty of a signal's total rise, for a failure mode seen only once.
_RISE_ERROR = 0.4


@dataclass(frozen=True)
class Units:
    """The data that EM needs for each unit, which is one part's life."""

    sums: Sums
    end: Floats
    failed: Flags
    entry: Floats
    count: Floats
    growth: Floats
    """Each unit's wear rate times its life, by least squares. It is a starting value for EM."""
    curves: Floats
    """Each unit's least-squares start and rise; shape (units, 2, signals)."""

    def of(self, chosen: Indices | Flags) -> "Units":
        rest = (self.end, self.failed, self.entry, self.count, self.growth, self.curves)
        return Units(self.sums.of(chosen), *(each[chosen] for each in rest))  # type: ignore[arg-type]


class Mixture(NamedTuple):
    priors: list[ModePrior]
    failures: Floats
    """The number of failed units that each mode explains."""
    log_likelihood: float


class _UnitGroup:
    """The failed units, or the running ones, each with its posterior on a grid."""

    def __init__(self, units: Units, failed: bool, priors: Sequence[ModePrior]) -> None:
        self.units, self.failed = units.of(units.failed == failed), failed
        self.cells = [
            posterior.first_cells(prior, self.units.end, _CELLS[failed]) for prior in priors
        ]
        self.tables: list[posterior.ModePosterior] = []
        self.rounds = 0

    def evaluate(self, priors: Sequence[ModePrior]) -> Floats:
        """Compute the joint log probability of mode, readings and outcome; shape (modes, units)."""
        self.rounds += 1
        self.tables = [
            posterior.tabulate(prior, self.units.sums, self.units.end, cells, self.failed)
            for prior, cells in zip(priors, self.cells, strict=True)
        ]
        masses = np.array([table.log_mass() for table in self.tables])
        self.cells = [
            posterior.refined(cells, log_mass, _CELLS[self.failed])
            for cells, log_mass in zip(self.cells, masses, strict=True)
        ]
        peak = masses.max(axis=(2, 3))
        return np.asarray(peak + np.log(np.exp(masses - peak[..., None, None]).sum(axis=(2, 3))))

    def points(self, mode: int, chosen: Flags) -> tuple[Floats, Floats, Floats]:
        """Each chosen unit's possible lives and wear rates (as z-scores), with their weights."""
        table = self.tables[mode]
        log_mass, life, score = (
            each.reshape(len(chosen), -1)[chosen]
            for each in (table.log_mass(), table.life, table.rate_score)
        )
        mass = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
        mass /= mass.sum(axis=1, keepdims=True)
        if self.failed:
            return life, score, mass
        # Stratified sampling. The offset varies by unit and round, so the tails are sampled too.
        offset = (np.flatnonzero(chosen)[:, None] * 0.618034 + self.rounds * 0.414214) % 1
        levels = (np.arange(_POINTS) + offset) / _POINTS
        picks = np.sum(np.cumsum(mass, axis=1)[:, None, :-1] < levels[..., None], axis=2)
        life, score = (np.take_along_axis(each, picks, axis=1) for each in (life, score))
        return life, score, np.full(picks.shape, 1 / _POINTS)


class _Points(NamedTuple):
    sums: Sums
    life: Floats
    rate: Floats
    weight: Floats


def log_likelihoods(priors: Sequence[ModePrior], units: Units) -> Floats:
    totals = np.zeros(len(units.end))
    for failed in np.unique(units.failed):
        group = _UnitGroup(units, bool(failed), priors)
        group.evaluate(priors)
        group.evaluate(priors)
        totals[units.failed == failed] = logsumexp(group.evaluate(priors), axis=0)
    return totals


def estimate(units: Units, labels: Indices, rounds: int) -> Mixture:
    """Fit the failure modes by EM. `labels` is a first guess at each failed unit's mode."""
    members = [units.failed & (labels == mode) for mode in np.unique(labels[units.failed])]
    pooled = np.concatenate([units.curves[own] - units.curves[own].mean(axis=0) for own in members])
    within = np.sum(pooled**2, axis=0) / max(len(pooled) - len(members), 1)
    sizes = [_size(units.curves[own], within) for own in members]
    priors = [
        _first_prior(units.of(own), size, len(pooled))
        for own, size in zip(members, sizes, strict=True)
    ]
    ridges = [np.full((2, prior.effects.shape[1] - 1), 0.3) for prior in priors]
    errors = [np.zeros(prior.scatter.shape) for prior in priors]
    groups = [_UnitGroup(units, bool(failed), priors) for failed in np.unique(units.failed)[::-1]]
    for group in groups:
        group.evaluate(priors)

    best, peak, stalled = Mixture([], np.empty(0), -math.inf), -math.inf, 0
    for done in range(rounds + 1):
        joints = [group.evaluate(priors) for group in groups]
        totals = [logsumexp(joint, axis=0) for joint in joints]
        weights = [
            np.exp(joint - total) * group.units.count
            for joint, total, group in zip(joints, totals, groups, strict=True)
        ]
        total = sum(float(each @ g.units.count) for each, g in zip(totals, groups, strict=True))
        unseen = _unseen(priors, units)
        total += float(units.count @ np.log1p(unseen.sum(axis=0)))
        # The priors and the finite grid can make an EM round lower the likelihood slightly. Keep
        # the round's result unless the drop is large.
        gained = (total - peak) / math.sqrt(units.count.sum())
        if done and gained > -1:
            failures, peak = weights[0].sum(axis=1), max(peak, total)
            best = Mixture(list(map(_predictive, priors, errors, failures)), failures, total)
        stalled = stalled + 1 if gained < _SETTLED else 0
        if stalled == _PATIENCE or done == rounds:
            break

        counts = np.sum([each.sum(axis=1) for each in weights], axis=0) + unseen @ units.count + 1
        for mode, prior in enumerate(priors):
            points = []
            for group, weight in zip(groups, weights, strict=True):
                if (chosen := weight[mode] > 1e-3).any():
                    life, score, mass = group.points(mode, chosen)
                    own = mass * weight[mode, chosen, None]
                    rate = prior.rate_at(life, score)
                    points.append(_Points(group.units.sums.of(chosen), life, rate, own))
            if points:
                prior = _next_timing(prior, points, units.entry, unseen[mode] * units.count)
                prior, ridges[mode], errors[mode] = _next_curves(
                    prior, points, sizes[mode], ridges[mode]
                )
            priors[mode] = replace(prior, share=float(counts[mode] / counts.sum()))
    return best


def _size(curves: Floats, pooled: Floats) -> Floats:
    """The variance between units of each signal's starting value and of its total rise."""
    own = len(curves) * np.var(curves, axis=0)
    least = np.mean(curves[:, 1] ** 2, axis=0) * np.array([[1e-4], [1e-3]]) + 0.01
    return np.asarray((own + _POOLED_UNITS * pooled) / (len(curves) - 1 + _POOLED_UNITS) + least)


def _first_prior(units: Units, size: Floats, failures: int) -> ModePrior:
    count, _, signals = units.curves.shape
    log_life, log_rate = np.log(units.end), np.log(units.growth / units.end)
    mean = units.curves.mean(axis=0)
    traits = min(_MOST_TRAITS, (failures - 1) // _UNITS_A_TRAIT, count // 2, signals - 1)
    scaled = ((units.curves - mean) / np.sqrt(size)).reshape(count, -1)
    _, lengths, directions = np.linalg.svd(scaled, full_matrices=False)
    loadings = directions[:traits] * lengths[:traits, None] / math.sqrt(count)
    effects = np.zeros((2, KNOWN + traits, signals))
    effects[:, 0] = mean
    effects[:, KNOWN:] = (
        loadings.reshape(traits, 2, signals).swapaxes(0, 1) * np.sqrt(size)[:, None]
    )
    left = size * np.maximum(1 - np.sum(loadings**2, axis=0).reshape(2, -1), 0.1)
    return ModePrior(
        count / failures,
        _NORMAL,
        math.exp(log_life.mean()),
        math.hypot(log_life.std(), 0.1),
        math.exp(np.median(log_rate)),
        math.hypot(np.std(log_rate - _SLOPE * log_life), 0.1),
        _SLOPE,
        effects,
        np.array([left[0], np.zeros(signals), left[1]]),
    )


def _unseen(priors: Sequence[ModePrior], units: Units) -> Floats:
    """For each recorded unit, the expected number per mode that failed before being recorded."""
    entry = np.maximum(units.entry, 1e-300)
    early = np.array(
        [
            prior.share * np.exp(log_ndtr(np.log(entry / prior.life) / prior.life_spread))
            for prior in priors
        ]
    )
    return np.asarray(early / np.maximum(1 - early.sum(axis=0), 0.01))


def _next_timing(
    prior: ModePrior, points: Sequence[_Points], entry: Floats, unseen: Floats
) -> ModePrior:
    weight, life, rate = (
        np.concatenate([getattr(each, name).ravel() for each in points])
        for name in ("weight", "life", "rate")
    )
    score = np.log(life / prior.life) / prior.life_spread
    # Units that failed too young to enter the records are added as a truncated normal.
    cut = np.maximum(np.log(np.maximum(entry / prior.life, 1e-300)) / prior.life_spread, -30)
    below = -np.exp(-(cut**2) / 2 - log_ndtr(cut)) / math.sqrt(2 * math.pi)
    count = weight.sum() + unseen.sum()
    mean = (weight @ score + unseen @ below) / count
    squares = weight @ score**2 + unseen @ (1 + cut * below) - count * mean**2
    spread = _spread(squares * prior.life_spread**2, count - 1, _LIFE_SPREAD)
    prior = replace(prior, life=prior.life * math.exp(mean * prior.life_spread), life_spread=spread)

    x, y = prior.life_score(life) * spread, np.log(rate / prior.rate)
    mean_x, mean_y = weight @ x / weight.sum(), weight @ y / weight.sum()
    x, y = x - mean_x, y - mean_y
    held = (prior.rate_spread / _SLOPE_SPREAD) ** 2
    slope = float(np.clip((weight @ (x * y) + held * _SLOPE) / (weight @ x**2 + held), -3, 2))
    return replace(
        prior,
        rate=prior.rate * math.exp(mean_y - slope * mean_x),
        rate_slope=slope,
        rate_spread=min(_spread(weight @ (y - slope * x) ** 2, weight.sum() - 1, _RATE_SPREAD), 2),
    )


def _spread(squares: float, freedom: float, usual: float) -> float:
    return math.sqrt((squares + _PRIOR_UNITS * usual**2) / (max(freedom, 0) + _PRIOR_UNITS))


def _next_curves(
    prior: ModePrior, points: Sequence[_Points], size: Floats, ridge: Floats
) -> tuple[ModePrior, Floats, Floats]:
    """Refit the prior on each signal's starting value and total rise (EM's M-step). Also returns
    the new ridge penalty's variances, and the variance of the estimates."""
    rows, signals = prior.effects.shape[1:]
    pairs = trait_pairs(prior)
    count = sum(float(each.weight.sum()) for each in points)
    moments, slope = np.zeros((rows, rows)), np.zeros((3, signals))
    normal_matrix, gradient = np.zeros((3, signals, rows * rows)), np.zeros((2, signals, rows))
    mean_information = np.zeros((3, signals))
    for sums, life, rate, weights in points:
        weight, life_score = weights.ravel(), prior.life_score(life)
        usual = prior.rate_slope * prior.life_spread * life_score
        rate_score = (np.log(rate / prior.rate) - usual) / prior.rate_spread
        seen = evaluate(prior, sums, life, rate_score)
        trait_covariance = np.linalg.inv(seen.trait_precision)
        traits = (trait_covariance @ seen.trait_gradient[..., None])[..., 0]
        causes = np.column_stack(
            [np.ones(life.size), life_score.ravel(), rate_score.ravel(), traits]
        )
        second = causes[:, :, None] * causes[:, None]
        second[:, KNOWN:, KNOWN:] += trait_covariance
        second = second.reshape(life.size, -1) * weight[:, None]
        moments += second.sum(axis=0).reshape(rows, rows)

        information = seen.information
        normal_matrix += information.swapaxes(1, 2) @ second
        from_zero = seen.gradient + times(information, seen.mean)
        gradient += from_zero.swapaxes(1, 2) @ (causes * weight[:, None])
        a, d = seen.gradient - times(information, traits @ prior.effects[:, KNOWN:])
        hidden = sandwich(information, trait_covariance.reshape(life.size, -1) @ pairs)
        slope += weight @ (np.array([a * a, a * d, d * d]) + hidden - information)
        mean_information += weight @ information / count

    effects, covariance = _ridge_regression(normal_matrix, gradient, size, ridge)
    variances = np.diagonal(covariance, axis1=1, axis2=2).T.reshape(2, rows, signals)
    ridge = np.mean((effects**2 + variances)[:, 1:] / size[:, None], axis=2) + 1e-4
    blocks = covariance.reshape(signals, 2, rows, 2, rows)
    error = np.einsum("kaibj,ij->abk", blocks, moments / count)[(0, 0, 1), (0, 1, 1)]

    step = sandwich(prior.scatter, slope + count * sandwich(mean_information, error))
    usual = _SCATTER_SHARE * np.array([size[0], np.zeros(signals), size[1]])
    scatter = (count * prior.scatter + step + _SCATTER_UNITS * usual) / (count + _SCATTER_UNITS)

    # Rescale the latent factors to mean 0 and covariance I, which makes EM converge much faster.
    mean = moments[0, KNOWN:] / (count + 1)
    spread = (moments[KNOWN:, KNOWN:] + np.eye(prior.traits)) / (count + 1) - np.outer(mean, mean)
    effects[:, 0] += mean @ effects[:, KNOWN:]
    effects[:, KNOWN:] = np.linalg.cholesky(spread).T @ effects[:, KNOWN:]
    return replace(prior, effects=effects, scatter=scatter), ridge, error


def _ridge_regression(
    information: Floats, gradient: Floats, size: Floats, ridge: Floats
) -> tuple[Floats, Floats]:
    """Fit each signal's means and factor loadings by ridge regression; also their covariance."""
    _, signals, rows = gradient.shape
    aa, ad, dd = information.reshape(3, signals, rows, rows)
    prior_variance = np.full((2, rows, signals), 1e4) * (size[:, None] + 1)
    prior_variance[:, 1:] = ridge[..., None] * size[:, None]
    precision = np.block([[aa, ad], [ad, dd]])
    precision += np.eye(2 * rows) / prior_variance.reshape(2 * rows, signals).T[:, None]
    covariance = np.linalg.inv(precision)
    effects = covariance @ np.concatenate(gradient, axis=1)[..., None]
    return effects[..., 0].T.reshape(2, rows, signals).copy(), covariance


def _predictive(prior: ModePrior, error: Floats, failures: float) -> ModePrior:
    """The prior for a new unit: the fitted one, widened by its estimation error."""
    failures = max(float(failures), 1.0)
    widening = math.sqrt(1 + 1 / failures)
    effects = prior.effects.copy()
    effects[:, 1:] *= widening
    if failures < 2 * _UNITS_A_TRAIT:
        # With few failures, it is uncertain how far the signals rise before failure. Add a latent
        # factor (a trait) for that.
        how_far = effects[:, :1] * np.array([0, _RISE_ERROR / failures])[:, None, None]
        effects = np.concatenate([effects, how_far], axis=1)
    return replace(
        prior,
        freedom=student_freedom(failures),
        life_spread=min(prior.life_spread * widening, 5.0),
        rate_spread=prior.rate_spread * widening,
        effects=effects,
        scatter=prior.scatter + error,
    )
