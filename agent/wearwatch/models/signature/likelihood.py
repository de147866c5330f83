"""The likelihood of a unit's readings, given its failure mode, its life T and its wear rate c.

Each signal's start and rise are normal, around a mean that is linear in ln T, ln c and a few latent
factors (*traits*). Integrating start and rise out leaves each log likelihood a quadratic in that
mean. These sum to one quadratic in the traits, so the cost is linear in the number of signals.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.models.signature.parameters import Mode
from wearwatch.models.signature.sufficient_statistics import Sums, blend

# The rows of `ModePrior.effects` before its latent factors: the mean, ln(life) and ln(wear rate).
KNOWN = 3
# ln(life) shifts a unit's expected wear curve only up to this many standard deviations.
_FARTHEST = 3.0
_LEAST_GROWTH = 0.1
_MOST_FREEDOM = 12.0


class _Decorrelated(NamedTuple):
    """A failure mode's prior, with each signal's start replaced by `base = start − slope · rise`.

    The base is independent of the rise. The first three fields have shape (signals, 1, 1).
    """

    slope: Floats
    base_variance: Floats
    rise_variance: Floats
    coefficients: Floats
    """Weights that sum the signals' log likelihoods into a symmetric matrix's upper triangle."""
    entries: np.ndarray
    """For each entry of that symmetric matrix, the index of its row in `coefficients`."""


@dataclass(frozen=True)
class ModePrior:
    share: float
    freedom: float
    """The degrees of freedom of the Student's t priors on ln(life) and ln(wear rate)."""
    life: float
    life_spread: float
    rate: float
    rate_spread: float
    rate_slope: float
    effects: Floats
    """For each signal's reading when new (start) and its change by failure (rise): the mean, then
    the factor loadings. Shape (2, 1 + factors, signals)."""
    scatter: Floats
    """The var(start), cov(start, rise) and var(rise) not due to the factors; shape (3, signals)."""

    @classmethod
    def of(cls, mode: Mode, share: float, centre: Floats, unit: Floats, used: np.ndarray) -> Self:
        """The prior for the `used` signals, each standardised as (value − centre) / unit."""
        rows = max(KNOWN, 1 + len(mode.start_factors), 1 + len(mode.rise_factors))
        effects = np.zeros((2, rows, len(mode.start)))
        effects[0, : 1 + len(mode.start_factors)] = (mode.start, *mode.start_factors)
        effects[0, 0] -= centre
        effects[1, : 1 + len(mode.rise_factors)] = (mode.rise, *mode.rise_factors)
        start, rise = mode.start_spread / unit, mode.rise_spread / unit
        scatter = np.array([start**2, start * rise * (mode.correlation or 0.0), rise**2])
        return cls(
            share,
            student_freedom(mode.failures),
            mode.life,
            mode.life_spread,
            mode.growth / mode.life,
            mode.growth_spread,
            mode.growth_slope,
            np.ascontiguousarray((effects / unit)[..., used]),
            np.ascontiguousarray(scatter[:, used]),
        )

    @property
    def traits(self) -> int:
        return int(self.effects.shape[1]) - KNOWN

    def life_score(self, life: Floats) -> Floats:
        score: Floats = np.log(life / self.life) / self.life_spread
        return np.minimum(np.maximum(score, -_FARTHEST), _FARTHEST)

    def rate_at(self, life: Floats, rate_score: Floats, life_score: Floats | None = None) -> Floats:
        life_score = self.life_score(life) if life_score is None else life_score
        shift = self.rate_slope * self.life_spread * life_score
        rate: Floats = self.rate * np.exp(shift + self.rate_spread * rate_score)
        return np.maximum(rate, _LEAST_GROWTH / life)

    def fastest_rate(self) -> float:
        spread = math.hypot(self.rate_slope * self.life_spread, self.rate_spread)
        return self.rate * math.exp(4 * spread)

    def variance(self) -> Floats:
        """How much units vary in each signal's start and rise, as variances; shape (2, signals)."""
        return np.asarray(self.scatter[::2] + np.sum(self.effects[:, 1:] ** 2, axis=1))

    @cached_property
    def decorrelated(self) -> _Decorrelated:
        aa, ad, dd = self.scatter
        slope = ad / np.where(dd > 1e-8 * aa, dd, np.inf)
        base, rise = self.effects[0] - slope * self.effects[1], self.effects[1]
        one = np.zeros(base.shape)
        one[0] = 1.0
        left = np.hstack([one / 2, one, one, -base / 2, -base, -rise / 2])
        right = np.hstack([one, base, rise, base, rise, rise])
        rows, columns = np.triu_indices(len(base))
        entries = np.empty((len(base), len(base)), dtype=np.intp)
        entries[rows, columns] = entries[columns, rows] = np.arange(len(rows))
        return _Decorrelated(
            slope[:, None, None],
            np.maximum(aa - slope * ad, 0.0)[:, None, None],
            dd[:, None, None],
            left[rows] * right[columns] + left[columns] * right[rows],
            entries,
        )


def student_freedom(failures: float) -> float:
    return min(max(failures - 1, 3.0), _MOST_FREEDOM)


class Evidence(NamedTuple):
    """The likelihood's derivatives at each point, which is one pair of life and wear rate."""

    mean: Floats
    """The prior mean of each signal's reading when new and total rise; (2, points, signals)."""
    gradient: Floats
    """The log likelihood's gradient with respect to `mean`, with the latent factors at 0."""
    information: Floats
    """The negative second derivatives with respect to `mean`: by start twice, by start and rise,
    and by rise twice. Shape (3, points, signals)."""
    trait_precision: Floats
    """The latent factors' posterior precision; shape (points, factors, factors)."""
    trait_gradient: Floats
    """The log likelihood's gradient in the latent factors; shape (points, factors)."""


def log_likelihood(prior: ModePrior, sums: Sums, life: Floats, rate_score: Floats) -> Floats:
    """The log likelihood, up to a constant. Like `life`, it has shape (units, points)."""
    quadratics, scores = _signal_quadratics(prior, sums, life, rate_score)
    form = _trait_quadratic(prior, quadratics, scores)
    # Gaussian elimination on all the points at once is faster than a LAPACK call for each.
    determinant = 1.0
    for row in range(prior.traits, 0, -1):
        pivot, line = np.maximum(1 - form[row, row], 1.0), form[row, :row]
        form = form[:row, :row] + (line / pivot)[:, None] * line
        determinant *= pivot
    twice: Floats = form[0, 0] - np.log(determinant)
    return twice.reshape(life.shape) / 2


def evaluate(prior: ModePrior, sums: Sums, life: Floats, rate_score: Floats) -> Evidence:
    """The likelihood's derivatives at each pair of life and wear rate (given as a z-score)."""
    quadratics, scores = _signal_quadratics(prior, sums, life, rate_score)
    form = _trait_quadratic(prior, quadratics, scores).transpose(2, 0, 1)
    _, on_base, on_rise, bb, br, rr = quadratics.swapaxes(1, 2)
    slope = prior.decorrelated.slope.ravel()
    ad = br - slope * bb
    information = np.array([bb, ad, rr - slope * (br + ad)])
    mean = np.column_stack([np.ones(life.size), *scores]) @ prior.effects[:, :KNOWN]
    gradient = np.array([on_base, on_rise - slope * on_base]) - times(information, mean)
    precision = np.eye(prior.traits) - form[:, 1:, 1:]
    return Evidence(mean, gradient, information, precision, form[:, 0, 1:])


def _signal_quadratics(
    prior: ModePrior, sums: Sums, life: Floats, rate_score: Floats
) -> tuple[Floats, tuple[Floats, Floats]]:
    """Each signal's log likelihood as a quadratic q, and the z-scores of ln(life) and ln(rate).

    For a mean base b and mean rise r, twice the log likelihood is
    q₀ + 2q₁b + 2q₂r − q₃b² − 2q₄br − q₅r². The shape of q is (6, signals, points).
    """
    slope, base_variance, rise_variance, _, _ = prior.decorrelated
    life_score = prior.life_score(life)
    h, hh, hx = _curve_sums(sums, life, prior.rate_at(life, rate_score, life_score))
    n, x = sums.weight[:, :1].transpose(2, 0, 1), sums.value[:, :1].transpose(2, 0, 1)
    # Interpolation can make the variance of the wear curve h slightly negative, so clip it.
    np.maximum(hh, h * h / np.maximum(n, 1e-300), out=hh)

    # A reading is base + rise · (h + slope), for the wear curve h. First, integrate out the base.
    kept = 1 / (1 + n * base_variance)
    spent = base_variance * kept
    hh += slope * h
    h += slope * n
    hh += h * (slope - spent * h)
    hx += slope * x - (spent * x) * h
    h *= kept
    # This is a sum of squares, but rounding can leave it slightly below zero.
    np.maximum(hh, 0.0, out=hh)

    # Next, integrate out the rise.
    quadratics = np.empty((6, *h.shape))
    constant, on_base, on_rise, bb, br, rr = quadratics
    shrink = 1 / (1 + rise_variance * hh)
    np.multiply(hx, shrink, out=on_rise)
    np.multiply(h, shrink, out=br)
    np.multiply(hh, shrink, out=rr)
    h *= rise_variance
    hx *= rise_variance
    np.subtract(kept * x, h * on_rise, out=on_base)
    np.subtract(kept * n, h * br, out=bb)
    np.add(hx * on_rise + np.log(shrink), spent * x * x + np.log(kept), out=constant)
    return quadratics.reshape(6, len(h), -1), (life_score.ravel(), rate_score.ravel())


def _trait_quadratic(prior: ModePrior, quadratics: Floats, scores: tuple[Floats, Floats]) -> Floats:
    """Twice the log likelihood at each point, as a quadratic form in (1, latent factors)."""
    *_, coefficients, entries = prior.decorrelated
    form = (coefficients @ quadratics.reshape(-1, quadratics.shape[2]))[entries]
    # Substitute the known ln(life) and ln(rate), which leaves the constant in row and column 2.
    form[2] = form[0] + scores[0] * form[1] + scores[1] * form[2]
    form = form[2:]
    form[:, 2] = form[:, 0] + scores[0] * form[:, 1] + scores[1] * form[:, 2]
    return form[:, 2:]  # type: ignore[no-any-return]


def trait_pairs(prior: ModePrior) -> Floats:
    """The product of the loadings of each pair of latent factors; shape (3, pairs, signals)."""
    start, rise = prior.effects[:, KNOWN:]
    cross = start[:, None] * rise
    pairs = [start[:, None] * start, (cross + cross.swapaxes(0, 1)) / 2, rise[:, None] * rise]
    return np.reshape(pairs, (3, prior.traits**2, start.shape[1]))


def draw_curves(prior: ModePrior, evidence: Evidence, rng: np.random.Generator | None) -> Floats:
    """Draw each point's start and rise from the posterior. If `rng` is None, return the mean."""

    def normal(shape: tuple[int, ...]) -> Floats:
        return np.zeros(shape) if rng is None else rng.standard_normal(shape)

    root = np.linalg.cholesky(evidence.trait_precision)
    pulled = evidence.trait_gradient[..., None] + root @ normal((*evidence.trait_gradient.shape, 1))
    traits = np.linalg.solve(evidence.trait_precision, pulled)[..., 0]
    shift = traits @ prior.effects[:, KNOWN:]
    aa, ad, dd = prior.scatter
    grad_a, grad_d = evidence.gradient - times(evidence.information, shift)
    v11, v12, v22 = prior.scatter[:, None] - sandwich(prior.scatter, evidence.information)
    first, second = normal(shift.shape)
    start_spread = np.sqrt(np.maximum(v11, 1e-18))
    carried = v12 / start_spread
    own = (
        aa * grad_a + ad * grad_d + start_spread * first,
        ad * grad_a + dd * grad_d + carried * first,
    )
    curves = evidence.mean + shift + own
    curves[1] += np.sqrt(np.maximum(v22 - carried**2, 0.0)) * second
    return np.asarray(curves)


def times(matrix: Floats, vector: Floats) -> Floats:
    """A·v for symmetric 2×2 matrices, each given by its three entries."""
    return np.asarray(matrix[:2] * vector[0] + matrix[1:] * vector[1])


def sandwich(outer: Floats, inner: Floats) -> Floats:
    """A·B·A for symmetric 2×2 matrices, each given by its three entries."""
    (a, b, c), (p, q, r) = outer, inner
    top, bottom = a * p + b * q, a * q + b * r
    return np.array(
        [top * a + bottom * b, top * b + bottom * c, b * (b * p + 2 * c * q) + c * c * r]
    )


def _curve_sums(sums: Sums, life: Floats, rate: Floats) -> Floats:
    """Σw·h, Σw·h² and Σw·h·x for the wear curve h; shape (3, signals, units, points)."""
    rate = np.minimum(rate, sums.rates.item(-1) / 2)
    offset = 1 / np.expm1(np.minimum(rate * life, 700.0))
    slope = np.exp(rate * (sums.last[:, None] - life)) * (1 + offset)
    weights = blend(sums.rates, np.array([rate, 2 * rate]), np.array([slope, slope * slope]))
    once, twice = weights[:, 0], weights[:, 1]
    twice -= 2 * offset * once
    once[0] -= offset
    twice[0] += offset * offset
    weight, value = sums.weight.swapaxes(1, 2), sums.value.swapaxes(1, 2)
    found = np.empty((3, weight.shape[1], *life.shape))
    by_unit = found.swapaxes(1, 2)
    np.matmul(weight, once.swapaxes(0, 1), out=by_unit[0])
    np.matmul(weight, twice.swapaxes(0, 1), out=by_unit[1])
    np.matmul(value, once.swapaxes(0, 1), out=by_unit[2])
    return found
