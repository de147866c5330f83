"""Random cracks, for simulated units and sampled futures."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from wearwatch.distributions import Floats
from wearwatch.models.base import SimulatedUnit, Values
from wearwatch.models.hazard_kalman.crack import (
    GROWTH_VARIANCE,
    KEEPS_ITS_RATE,
    RATE_WEIGHTS,
    Crack,
    CrackState,
)
from wearwatch.models.protocols import Futures


class _Paths(NamedTuple):
    """Simulated cracks, one in each row. Times count from the age at which they were drawn."""

    sound_rise: Floats
    onset: Floats
    first_rise: Floats
    rate: Floats
    failure: Floats

    def readings(self, crack: Crack, ahead: Floats, rng: np.random.Generator) -> Floats:
        since = np.minimum(ahead, self.failure) - self.onset
        cracked = self.first_rise * np.exp(self.rate * np.maximum(since, 0.0))
        rises = np.where(since >= 0, cracked, self.sound_rise)
        return np.asarray(crack.healthy_level * np.exp(rng.normal(rises, crack.noise)))


def _draw(
    crack: Crack, state: CrackState, age: float, draws: int, rng: np.random.Generator
) -> _Paths:
    belief, seed, shape = crack.predict(state, age), crack.healthy_spread, (draws, 1)
    weights, rises, variances = np.array(belief.hypotheses).T
    chosen = rng.choice(len(weights), shape, p=weights / weights.sum())
    sound, rise = chosen == 0, rng.normal(rises[chosen], np.sqrt(variances[chosen]))
    first_rise = np.where(sound, seed, np.maximum(rise, seed))

    now = max(age - belief.set_back, 0.0)
    hazard = (now / crack.onset_scale) ** crack.onset_shape + rng.exponential(size=shape)
    later = np.maximum(crack.onset_scale * hazard ** (1 / crack.onset_shape) - now, 0.0)
    onset = np.where(sound, later, 0.0)

    # Draw the failure level from above the crack's present size, since the part has not failed.
    usual = np.maximum(np.log(crack.failure_rise / first_rise), -2 * crack.failure_spread)
    lasting = ndtr(usual / crack.failure_spread) * (1 - rng.uniform(size=shape))
    growth = np.maximum(usual - crack.failure_spread * ndtri(lasting), 0.0)
    new = rng.choice(len(RATE_WEIGHTS), shape, p=RATE_WEIGHTS)
    keeps_its_rate = ~sound & (rng.uniform(size=shape) < KEEPS_ITS_RATE)
    rate = np.array(crack.rates)[np.where(keeps_its_rate, chosen - 1, new)]
    rate *= rng.lognormal(0.0, np.sqrt(GROWTH_VARIANCE / np.maximum(growth, 1.0)))
    sudden = sound & (rng.uniform(size=shape) < crack.sudden_share)
    return _Paths(rise, onset, first_rise, rate, onset + np.where(sudden, 0.0, growth / rate))


def sample_futures(
    crack: Crack, state: CrackState, age: float, ahead: Floats, draws: int, rng: np.random.Generator
) -> Futures:
    paths = _draw(crack, state, age, draws, rng)
    return Futures(paths.failure[:, 0], paths.readings(crack, ahead, rng)[:, :, None])


class CrackUnit(SimulatedUnit):
    def __init__(self, crack: Crack, rng: np.random.Generator) -> None:
        self._crack, self._rng = crack, rng
        self._renew(0.0)

    def read(self, age: float) -> Values:
        ahead = np.array([age - self._start])
        return [self._path.readings(self._crack, ahead, self._rng).item()]

    def repair(self, age: float, efficiency: float | None) -> None:
        if efficiency is None or efficiency == 1:
            self._renew(age)
            return
        lived = age - self._start
        if lived > self._path.onset.item():
            gained = min(-math.log1p(-efficiency) / self._path.rate.item(), lived)
        else:
            gained = efficiency * lived
        self._start += gained
        self.failure_age = max(self.failure_age + gained, age)

    def _renew(self, age: float) -> None:
        self._start = age
        self._path = _draw(self._crack, self._crack.initial_state(), 0.0, 1, self._rng)
        self.failure_age = age + self._path.failure.item()
