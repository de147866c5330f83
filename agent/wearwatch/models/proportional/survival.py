"""The remaining life of an asset whose covariates change by a Markov chain.

Let Q be the chain's generator matrix, and D(x) the diagonal matrix of each level's hazard. The
chances p of being alive at each level then follow p′ = p·(Q − D(x)). Survival is their sum.
"""

import math
from typing import NamedTuple

import numpy as np

from wearwatch.distributions import Floats, LifeDistribution, TabulatedLife, Weibull
from wearwatch.models.proportional.markov_chain import Indices, Levels, draw

_GROWTH = 1.15
_BLOCK = _GROWTH ** np.arange(25)
_RUN_UP = np.array([0, 0.03, 0.07, 0.13, 0.22, 0.33, 0.46, 0.62, 0.8])
_FINE = np.linspace(0, 1, 9)[1:]
_FIRST_RISK = 0.02
_CERTAIN_FAILURE = 16.0
# A cap on one step's cumulative hazard, to avoid underflow. Survival is negligible by then.
_MOST_IN_A_STEP = 200.0
# Enough terms for a matrix of norm below 1/8: the next term is below 1e-13.
_TAYLOR_TERMS = 8
_GAP_STEPS = np.linspace(0, 1, 13)


def exponentials(matrices: Floats) -> Floats:
    """The exponential of each matrix in a stack, by scaling and squaring a Taylor series.

    scipy's `expm` takes a stack one matrix at a time, which is several times slower.
    """
    halvings = np.maximum(np.frexp(np.abs(matrices).sum(axis=2).max(axis=1))[1] + 3, 0)
    small, identity = np.ldexp(matrices, -halvings[:, None, None]), np.eye(matrices.shape[1])
    result: Floats = identity + small / _TAYLOR_TERMS
    for term in range(_TAYLOR_TERMS - 1, 0, -1):
        result = identity + small @ result / term
    for done in range(halvings.max()):
        own = halvings > done
        result[own] = result[own] @ result[own]
    return result


class Walks(NamedTuple):
    """Simulated paths of the Markov chain, each up to the next failure."""

    remaining: Floats
    moved_at: Floats
    """When each path changes state; shape (draws, moves). Infinite after its last move."""
    levels: Indices
    """Each path's first state, then its state after each move; shape (draws, moves + 1)."""

    def levels_at(self, ahead: Floats) -> Indices:
        moves = (self.moved_at[:, None, :] <= ahead[None, :, None]).sum(axis=2)
        return np.take_along_axis(self.levels, moves, axis=1)


class CovariateSurvival(NamedTuple):
    baseline: Weibull
    """The baseline life, adjusted for the fixed covariates and the asset's virtual age."""
    levels: Levels
    risks: Floats
    chances: Floats

    def after_gap(self, gap: float) -> "CovariateSurvival":
        """Advance the Markov chain's state probabilities by the time `gap`, given no failure."""
        if gap <= 0 or len(self.risks) == 1:
            return self
        scale, shape, age = self.baseline.scale, self.baseline.shape, self.baseline.age
        edges = gap * _GAP_STEPS
        cumulative = (np.maximum(age - gap + edges, 0) / scale) ** shape
        return self._replace(chances=self._survive(self.chances, edges, cumulative)[0])

    def life(self) -> LifeDistribution:
        if len(self.risks) == 1:
            return self._held_at(self.risks[0])
        edges, failing = self._cumulative_hazard()
        times = (edges[:-1, None] + np.diff(edges)[:, None] * _FINE).ravel()
        # The cumulative hazard is nearly proportional to the baseline's, so interpolate the ratio.
        known, wanted = np.log(self._cumulative(edges[1:])), np.log(self._cumulative(times))
        factor = np.interp(wanted, known, np.log(np.maximum(failing, 1e-300)) - known)
        surviving = np.minimum.accumulate(np.exp(-np.exp(factor + wanted)))
        return TabulatedLife(np.append(0.0, times), np.concatenate([[1.0], surviving[:-1], [0.0]]))

    def walk(self, draws: int, rng: np.random.Generator) -> Walks:
        level = draw(np.tile(self.chances, (draws, 1)), rng)
        leaving, factors = self.levels.rates.sum(axis=1), np.exp(self.risks)
        budget, now = rng.exponential(size=draws), np.zeros(draws)
        remaining = np.full(draws, math.nan)
        moved_at: list[Floats] = []
        levels = [level]
        while True:
            with np.errstate(divide="ignore"):
                moves = now + rng.exponential(size=draws) / leaving[level]
            cumulative = self._cumulative(now)
            fails = self._time_to_reach(cumulative + budget / factors[level])
            remaining = np.where(np.isnan(remaining) & (fails <= moves), fails, remaining)
            alive = np.isnan(remaining)
            if not alive.any():
                return Walks(remaining, np.reshape(moved_at, (-1, draws)).T, np.array(levels).T)
            now = np.where(alive, moves, now)
            budget = np.maximum(budget - (self._cumulative(now) - cumulative) * factors[level], 0)
            level = np.where(alive, draw(self.levels.rates[level], rng), level)
            moved_at.append(np.where(alive, now, math.inf))
            levels.append(level)

    def _cumulative_hazard(self) -> tuple[Floats, Floats]:
        """A time grid from 0 until failure is certain, and −ln(survival) at each time after 0."""
        first = self._held_at(self.risks[-1]).quantile(_FIRST_RISK)
        block = first * np.append(_RUN_UP, _BLOCK)
        edges, failing, chances = [0.0], [0.0], self.chances
        while failing[-1] < _CERTAIN_FAILURE:
            chances, lost = self._survive(chances, block, self._cumulative(block))
            edges.extend(block[1:])
            failing.extend(failing[-1] + np.cumsum(lost))
            block = block[-1] * _BLOCK
        end = int(np.searchsorted(failing, _CERTAIN_FAILURE)) + 1
        return np.array(edges[:end]), np.array(failing[1:end])

    def _survive(self, chances: Floats, edges: Floats, cumulative: Floats) -> tuple[Floats, Floats]:
        """Return the state probabilities at the last edge, and each step's cumulative hazard."""
        hazards = np.minimum(np.diff(cumulative)[:, None] * np.exp(self.risks), _MOST_IN_A_STEP)
        moving = np.diff(edges)[:, None, None] * self.levels.generator
        steps = np.maximum(exponentials(moving - hazards[:, :, None] * np.eye(len(chances))), 0)
        survived = np.empty(len(steps))
        for index, step in enumerate(steps):
            chances = chances @ step
            survived[index] = total = chances.sum()
            chances /= total
        return chances, np.maximum(-np.log(survived), 0)

    def _held_at(self, risk: float) -> Weibull:
        baseline = self.baseline
        scale = baseline.scale * math.exp(-risk / baseline.shape)
        return Weibull(scale, baseline.shape, baseline.age)

    def _cumulative(self, ahead: Floats) -> Floats:
        """The baseline's cumulative hazard from now, computed so as to avoid cancellation."""
        scale, shape, age = self.baseline.scale, self.baseline.shape, self.baseline.age
        if not (before := math.pow(age / scale, shape)) > 1e-100:
            return np.asarray((ahead / scale) ** shape)
        return before * np.expm1(shape * np.log1p(ahead / age))

    def _time_to_reach(self, cumulative: Floats) -> Floats:
        scale, shape, age = self.baseline.scale, self.baseline.shape, self.baseline.age
        if not (before := math.pow(age / scale, shape)) > 1e-100:
            return np.asarray(scale * cumulative ** (1 / shape))
        return age * np.expm1(np.log1p(cumulative / before) / shape)
