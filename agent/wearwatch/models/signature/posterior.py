"""The posterior of a unit's life and wear rate, on a grid that is refined around its peak."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from wearwatch.distributions import Floats, TabulatedLife
from wearwatch.models.signature.likelihood import ModePrior, log_likelihood
from wearwatch.models.signature.sufficient_statistics import Sums

_RATE_SCORES = 4.5
_LIFE_SCORES = 6.0
_COARSE, _FINE = (16, 7), (40, 11)
# A mode that is under 3% as probable as the best one gets a smaller grid than `_FINE`.
_MINOR, _UNLIKELY = (24, 7), math.log(0.03)
_MOST_PASSES = 4
# The grid is refined while one interval of life holds more than this share of the probability.
_LARGEST_CELL = 0.15
_LARGEST_RATE_CELL = 0.5
# Units are processed in batches of about this many numbers, which fit in the processor's cache.
_CACHED_NUMBERS = 12_000
_NEGLIGIBLE = math.log(1e-4)


class Cells(NamedTuple):
    """The edges of each unit's grid cells; shape (units, cells + 1)."""

    remaining: Floats
    rate_score: Floats


class ModePosterior(NamedTuple):
    """One mode's posterior on a grid; shape (units, lives, rates) unless noted."""

    cells: Cells
    life: Floats
    rate_score: Floats
    log_prior: Floats
    log_likelihood: Floats

    def log_mass(self, confidence: float = 1.0) -> Floats:
        return self.log_prior + confidence * self.log_likelihood


def first_cells(prior: ModePrior, ages: Floats, counts: tuple[int, int]) -> Cells:
    """The initial grid over remaining life and wear rate. It is finest at short remaining lives,
    and reaches far enough for a unit that has outlived its prior."""
    reach = min(_LIFE_SCORES * prior.life_spread, 8.0)
    farthest = np.maximum(prior.life * math.exp(reach) - ages, np.maximum(2 * ages, prior.life))
    near = min(0.2 / prior.rate, 0.05 * prior.life)
    return Cells(
        near * np.expm1(np.log1p(farthest / near)[:, None] * _shares(counts[0])),
        (_RATE_SCORES * (2 * _shares(counts[1]) - 1))[None].repeat(len(ages), axis=0),
    )


def tabulate(
    prior: ModePrior, sums: Sums, ages: Floats, cells: Cells, failed: bool = False
) -> ModePosterior:
    """One mode's posterior for units that still run at `ages`, or that `failed` at `ages`."""
    if failed:
        lives = ages[:, None]
        score = np.log(lives / prior.life) / prior.life_spread
        life_prior = _log_student(prior.freedom, score) - math.log(prior.life_spread)
    else:
        edges = ages[:, None] + cells.remaining
        lives = (edges[:, 1:] + edges[:, :-1]) / 2
        scores = np.log(np.maximum(edges / prior.life, 1e-300)) / prior.life_spread
        life_prior = _log_masses(prior.freedom, scores)
    low, high = cells.rate_score[:, :-1], cells.rate_score[:, 1:]
    scores = (low + high) / 2
    rate_prior = _log_student(prior.freedom, scores) + np.log(prior.share * (high - low))
    log_prior = life_prior[:, :, None] + rate_prior[:, None]
    shape = log_prior.shape
    life, rate_score = lives.repeat(shape[2], axis=1), scores.repeat(shape[1], axis=0)
    rate_score = rate_score.reshape(life.shape)
    block = _CACHED_NUMBERS // (life.shape[1] * sums.weight.shape[2]) + 1
    found = np.empty(life.shape)
    for first in range(0, len(ages), block):
        own = slice(first, first + block)
        found[own] = log_likelihood(prior, sums.of(own), life[own], rate_score[own])
    return ModePosterior(
        cells, life.reshape(shape), rate_score.reshape(shape), log_prior, found.reshape(shape)
    )


def refined(cells: Cells, log_mass: Floats, counts: tuple[int, int]) -> Cells:
    mass = np.exp(log_mass - log_mass.max(axis=(1, 2), keepdims=True))
    remaining = cells.remaining
    if mass.shape[1] > 1:
        near = remaining[:, -1:] / 1000
        remaining = near * np.expm1(_regroup(np.log1p(remaining / near), mass.sum(2), counts[0]))
    return Cells(remaining, _regroup(cells.rate_score, mass.sum(1), counts[1]))


def posterior(
    priors: Sequence[ModePrior], sums: Sums, age: float, confidence: float
) -> list[ModePosterior]:
    """The posterior of one running unit, as a grid for each mode."""
    ages = np.array([age])
    tables = [tabulate(prior, sums, ages, first_cells(prior, ages, _COARSE)) for prior in priors]
    for done in range(1, _MOST_PASSES):
        log_masses = [table.log_mass(confidence) for table in tables]
        peaks = [_peak(log_mass[0]) for log_mass in log_masses]
        best, settled = max(peaks)[0], True
        for index, (log_mass, (peak, missed)) in enumerate(zip(log_masses, peaks, strict=True)):
            lag = peak + missed - best
            if lag > _UNLIKELY and (done == 1 or _is_too_coarse(np.exp(log_mass[0] - peak))):
                counts = _FINE
            elif lag > _NEGLIGIBLE and done == 1:
                counts = _MINOR
            else:
                continue
            cells = refined(tables[index].cells, log_mass, counts)
            tables[index], settled = tabulate(priors[index], sums, ages, cells), False
        if settled:
            break
    return tables


def masses(tables: Sequence[ModePosterior], confidence: float) -> list[Floats]:
    """For each failure mode, the probability of each cell of its (life, wear rate) grid."""
    logs = [table.log_mass(confidence)[0] for table in tables]
    best = max(each.item(each.argmax()) for each in logs)
    weights = [np.exp(each - best) for each in logs]
    total = sum(float(each.sum()) for each in weights)
    return [each / total for each in weights]


def remaining_life(tables: Sequence[ModePosterior], cells: Sequence[Floats]) -> TabulatedLife:
    edges = [table.cells.remaining[0] for table in tables]
    times = np.concatenate([edges[0], *(own[1:] for own in edges[1:])])
    times.sort()
    surviving = np.zeros(len(times))
    for own, mass in zip(edges, cells, strict=True):
        tail = np.zeros(len(own))
        mass.sum(axis=1)[::-1].cumsum(out=tail[-2::-1])
        surviving += np.interp(times, own, tail)
    return TabulatedLife(times, surviving / surviving[0])


@cache
def _shares(count: int) -> Floats:
    return np.linspace(0, 1, count + 1)


def _peak(log_mass: Floats) -> tuple[float, float]:
    """The largest cell of `log_mass`, and an upper estimate of how much higher the true peak is."""
    life, rate = divmod(int(log_mass.argmax()), log_mass.shape[1])
    peak = log_mass.item(life, rate)
    lines = log_mass[max(life - 1, 0) : life + 2, rate], log_mass[life, max(rate - 1, 0) : rate + 2]
    return peak, sum(peak - min(line.tolist()) for line in lines) / 4


def _is_too_coarse(mass: Floats) -> bool:
    by_life, by_rate = mass.sum(1).tolist(), mass.sum(0).tolist()
    total = sum(by_rate)
    return bool(max(by_life) > _LARGEST_CELL * total or max(by_rate) > _LARGEST_RATE_CELL * total)


def _regroup(edges: Floats, mass: Floats, count: int) -> Floats:
    """New cell edges over the same range, as dense as the cube root of the probability density."""
    claim = np.cbrt(mass * (edges[:, 1:] - edges[:, :-1]) ** 2)
    reached = claim @ _smoothed_sum(mass.shape[1])
    # Spread a small share of the cells evenly, so that no part of the range is left without cells.
    even = edges - edges[:, :1]
    reached = reached / reached[:, -1:] + even * (0.1 / even[:, -1:])
    rows = 2.0 * np.arange(len(edges))[:, None]
    wanted = rows + 1.1 * _shares(count)
    return np.asarray(np.interp(wanted, (rows + reached).ravel(), edges.ravel()))


@cache
def _smoothed_sum(count: int) -> Floats:
    """The matrix that smooths the cells with their neighbours, then sums them cumulatively from 0.

    Smoothing is needed because the true peak may lie in a neighbour of the best cell.
    """
    sharing = np.eye(count) + 0.3 * (np.eye(count, k=1) + np.eye(count, k=-1))
    return sharing @ np.triu(np.ones((count, count + 1)), 1)


def _log_student(freedom: float, score: Floats) -> Floats:
    half = (freedom + 1) / 2
    constant = math.lgamma(half) - math.lgamma(freedom / 2) - math.log(freedom * math.pi) / 2
    return constant - half * np.log1p(score**2 / freedom)


def _log_masses(freedom: float, scores: Floats) -> Floats:
    """The log Student's t mass between successive `scores`, from the nearer tail for precision."""
    below = scores < 0
    tail = np.copysign(stdtr(freedom, -np.abs(scores)), below - 0.5)
    mass = tail[:, 1:] - tail[:, :-1] + (below[:, :-1] > below[:, 1:])
    return np.asarray(np.log(np.maximum(mass, 1e-300)))


def add_outlier_component(priors: Sequence[ModePrior], share: float) -> list[ModePrior]:
    """Add a mode with wide priors, for a unit that is like none of the others.

    Without it, a sensor offset or a failure mode that the history lacks would be forced into a
    known mode, and give a confident but wrong life.
    """
    if share == 0:
        return list(priors)
    shares = np.array([prior.share for prior in priors])

    def pooled(values: Sequence[float] | Sequence[Floats]) -> Floats:
        return np.asarray(np.tensordot(shares / shares.sum(), np.array(values), 1))

    mean = pooled([prior.effects[:, 0] for prior in priors])
    variance = pooled([prior.variance() + (prior.effects[:, 0] - mean) ** 2 for prior in priors])
    size = mean[1] ** 2 + variance[1]
    effects = np.zeros((2, 4, len(size)))
    effects[:, 0], effects[1, 3] = mean, 0.3 * mean[1]
    scatter = np.array([16 * variance[0] + size / 4 + 1, 0 * size, variance[1] + size / 4])
    life, rate = np.exp(pooled([np.log([prior.life, prior.rate]) for prior in priors]))
    life_variance, rate_variance = pooled(
        [
            np.array([prior.life_spread, prior.rate_spread]) ** 2
            + np.log([prior.life / life, prior.rate / rate]) ** 2
            for prior in priors
        ]
    )
    outlier = ModePrior(
        share * float(shares.sum()) / (1 - share),
        4.0,
        float(life),
        1.5 * math.sqrt(life_variance),
        float(rate),
        1.5 * math.sqrt(rate_variance),
        float(pooled([prior.rate_slope for prior in priors])),
        effects,
        scatter,
    )
    return [*priors, outlier]
