"""Samples the "beliefs" that `lookahead` plans over. A belief is a model's state at some age."""

from typing import Any, NamedTuple

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.models.base import Model, ModelState
from wearwatch.models.protocols import SamplesFutures
from wearwatch.policies.lookahead.risk_curves import TRIALS, PlanningProblem, RiskCurves

_SEED = 2003
_STEPS_IN_A_LIFE = 25
# Each pair is the number of lives to simulate and the number of model states to keep. Models with
# many signals are slow to simulate, so they get fewer. If readings also cost nothing, fewer still
# will do, because the solution is then needed mainly for its cost rate.
_EFFORT, _EFFORT_WITH_MANY_SIGNALS, _EFFORT_WITH_MANY_FREE = (30, 64), (12, 32), (6, 16)
# Stop choosing model states once each candidate's `features` are this close to a chosen one's.
_CLOSE_ENOUGH = 0.2
_DRAWS = 400
# The simulated readings are sorted from worst to best, and split into bands at these quantiles. One
# reading represents each band.
_BANDS = np.array([0, 0.02, 0.07, 0.16, 0.3, 0.5, 0.72, 0.9, 1])
# A permanent sensor keeps reporting while we wait. At most this many readings are simulated.
_READINGS_IN_A_WAIT = 4

BAND_WEIGHTS = np.diff(_BANDS)


class BeliefPoint(NamedTuple):
    state: ModelState
    age: float
    curves: RiskCurves


class BeliefSampler:
    """Samples beliefs by simulating the model, with fixed seeds so that results repeat."""

    def __init__(
        self, model: Model[Any], sampler: SamplesFutures, problem: PlanningProblem
    ) -> None:
        self._model = model
        self._sampler = sampler
        self._problem = problem
        self._seen: dict[tuple[ModelState, float], BeliefPoint] = {}

    def points(self) -> list[BeliefPoint]:
        """Choose a varied set of model states from simulated lives. The first is a new part's."""
        new = self._belief(self._model.initial_state(), 0.0)
        pool = [new]
        ahead, rng = np.array([self._problem.shortest]), np.random.default_rng(_SEED)
        signals = self._sampler.sample_futures(new.state, 0.0, ahead, 2, rng).readings.shape[2]
        paid = self._problem.terms.costs.inspection > 0
        with_many = _EFFORT_WITH_MANY_SIGNALS if paid else _EFFORT_WITH_MANY_FREE
        lives, wanted = _EFFORT if signals <= 1 else with_many
        for life in range(lives):
            pool += self._follow(new, np.random.default_rng((_SEED, life)))
        features = np.array([belief.curves.features for belief in pool])
        chosen, gaps = [0], np.full(len(pool), np.inf)
        while len(chosen) < wanted:
            gaps = np.minimum(gaps, np.linalg.norm(features - features[chosen[-1]], axis=1))
            # Rounding breaks ties the same way in every time unit.
            farthest = int(np.argmax(gaps.round(5)))
            if gaps[farthest] < _CLOSE_ENOUGH:
                break
            chosen.append(farthest)
        return [pool[index] for index in chosen]

    def successors(self, belief: BeliefPoint, seed: int) -> list[RiskCurves]:
        """The risk curves after one more reading: one for each trial wait and simulated result."""
        waits = np.maximum(belief.curves.trials.wait, self._problem.shortest)
        plans = [self._reading_times(wait) for wait in waits.tolist()]
        times = np.concatenate(plans)
        _, first, places = np.unique(
            np.log(times / waits[0]).round(7), return_index=True, return_inverse=True
        )
        ahead = times[first]
        futures = self._sampler.sample_futures(
            belief.state, belief.age, ahead, _DRAWS, np.random.default_rng((_SEED, seed, 1))
        )
        all_curves = []
        for columns in np.split(places, np.cumsum([len(plan) for plan in plans[:-1]])):
            alive = futures.remaining > ahead[columns[-1]]
            if alive.sum() < 2:
                alive[:] = True
            readings = futures.readings[:, columns][alive]
            ages = (belief.age + ahead[columns]).tolist()
            for draw in _stratified_draws(readings.mean(axis=1), futures.remaining[alive]):
                state = belief.state
                for age, values in zip(ages, readings[draw].tolist(), strict=True):
                    state = self._model.update(state, age, values)
                all_curves.append(self._belief(state, ages[-1]).curves)
        return all_curves

    def _follow(self, belief: BeliefPoint, rng: np.random.Generator) -> list[BeliefPoint]:
        """Simulate one part to failure, and return the model's state after each random wait."""
        unit = self._model.simulate(rng)
        least = self._problem.shortest
        beliefs = []
        for step in range(_STEPS_IN_A_LIFE):
            wait = max(float(belief.curves.trials.wait[rng.integers(1, TRIALS)]), least)
            # Wait longer if necessary, so that the remaining steps reach the end of the life.
            wait = max(wait, (unit.failure_age - belief.age) / (_STEPS_IN_A_LIFE + 1 - step))
            if belief.age + wait >= unit.failure_age:
                break
            state = belief.state
            for age in (belief.age + self._reading_times(wait)).tolist():
                state = self._model.update(state, age, unit.read(age))
            belief = self._belief(state, age)
            beliefs.append(belief)
            if wait <= least:
                least *= 1.5
        return beliefs

    def _reading_times(self, wait: float) -> Floats:
        count = 1
        if self._problem.terms.costs.inspection == 0:
            count = min(int(wait / self._problem.shortest + 1e-6), _READINGS_IN_A_WAIT)
        return wait * np.arange(1.0, count + 1) / count

    def _belief(self, state: ModelState, age: float) -> BeliefPoint:
        if (state, age) not in self._seen:
            curves = self._problem.curves(self._model.life(state, age), age)
            self._seen[state, age] = BeliefPoint(state, age, curves)
        return self._seen[state, age]


def _stratified_draws(readings: Floats, remaining: Floats) -> list[int]:
    """Rank simulated readings by the life that they suggest, and pick one in each of `_BANDS`."""
    count, signals = readings.shape
    centred = readings - readings.mean(axis=0)
    spread = centred.std(axis=0)
    varies = spread > 1e-9 * np.abs(readings).max(axis=0)
    scaled = centred * varies / np.where(varies, spread, 1.0)
    ranks = remaining.argsort(kind="stable").argsort() / count - 0.5
    slopes = np.linalg.solve(scaled.T @ scaled + 0.1 * count * np.eye(signals), scaled.T @ ranks)
    order = (scaled @ slopes).round(9).argsort(kind="stable")
    middles = (_BANDS[1:] + _BANDS[:-1]) / 2
    return [int(draw) for draw in order[(middles * count).astype(int)]]
