"""Simulating units and their readings, from the fleet's prior or from one unit's posterior."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.models.base import SimulatedUnit, Values
from wearwatch.models.signature.filter import SignatureFilter
from wearwatch.models.signature.likelihood import ModePrior, draw_curves, evaluate
from wearwatch.models.signature.posterior import ModePosterior, masses
from wearwatch.models.signature.sufficient_statistics import Sums, wear_share

# A harmful repair (negative efficiency) raises the wear to at most this share of failure.
_MOST_WEAR = 0.99


class Curves(NamedTuple):
    """Sampled wear curves, with each signal standardised as (value − centre) / noise."""

    life: Floats
    rate: Floats
    start: Floats
    """Shape (draws, signals)."""
    rise: Floats

    def at(self, age: float) -> Floats:
        share = wear_share(np.minimum(age, self.life), self.life, self.rate)
        return self.start + self.rise * share[:, None]

    def age_after_repair(self, age: float, efficiency: float) -> float:
        """The age at which the wear was `1 − efficiency` times that at `age`. Uses draw 0 only."""
        life, rate = float(self.life[0]), float(self.rate[0])
        worn = float(wear_share(np.array(min(age, life)), life, rate))
        share = min(worn * (1 - efficiency), max(_MOST_WEAR, worn))
        level = share + (1 - share) * math.exp(-rate * life)
        return max(life + math.log(level) / rate, 0.0) if level > 0 else age * (1 - efficiency)


def draw_from_belief(
    priors: Sequence[ModePrior],
    sums: Sums,
    age: float,
    tables: Sequence[ModePosterior],
    confidence: float,
    draws: int,
    rng: np.random.Generator,
) -> Curves:
    cells = masses(tables, confidence)
    shares = np.array([mass.sum() for mass in cells])
    modes = rng.choice(len(priors), draws, p=shares / shares.sum())
    signals = sums.weight.shape[2]
    life, rate, curves = np.empty(draws), np.empty(draws), np.empty((2, draws, signals))
    for mode in np.unique(modes):
        prior, table, mass, own = priors[mode], tables[mode], cells[mode], modes == mode
        picked = rng.choice(mass.size, np.count_nonzero(own), p=mass.ravel() / mass.sum())
        row, column = np.unravel_index(picked, mass.shape)
        edges = table.cells.remaining[0]
        life[own] = age + rng.uniform(edges[row], edges[row + 1])
        score = table.rate_score[0, row, column]
        rate[own] = prior.rate_at(life[own], score)
        curves[:, own] = draw_curves(
            prior, evaluate(prior, sums, life[own][None], score[None]), rng
        )
    return Curves(life, rate, *curves)


def likeliest_curve(
    priors: Sequence[ModePrior], sums: Sums, tables: Sequence[ModePosterior], confidence: float
) -> Curves:
    """The wear curve at the posterior mean of the most probable mode."""
    cells = masses(tables, confidence)
    mode = int(np.argmax([mass.sum() for mass in cells]))
    prior, table, mass = priors[mode], tables[mode], cells[mode] / cells[mode].sum()
    life = np.exp(np.sum(mass * np.log(table.life[0]), keepdims=True))
    score = np.sum(mass * table.rate_score[0], keepdims=True)
    start, rise = draw_curves(prior, evaluate(prior, sums, life, score), None)
    return Curves(life[0], prior.rate_at(life, score)[0], start, rise)


def draw_from_fleet(priors: Sequence[ModePrior], rng: np.random.Generator) -> Curves:
    """Draw a new unit's curve, with a lognormal life and rate. Forecasts use heavier tails."""
    shares = np.array([prior.share for prior in priors])
    prior = priors[rng.choice(len(priors), p=shares / shares.sum())]
    scores = rng.standard_normal(int(prior.effects.shape[1]))
    life = prior.life * np.exp(prior.life_spread * scores[1:2])
    scores[0], scores[1] = 1.0, prior.life_score(life)[0]
    start, rise = scores @ prior.effects
    aa, ad, dd = prior.scatter
    first, second = rng.standard_normal((2, len(aa)))
    carried = ad / np.sqrt(np.maximum(aa, 1e-300))
    start += np.sqrt(aa) * first
    rise += carried * first + np.sqrt(np.maximum(dd - carried**2, 0.0)) * second
    return Curves(life, prior.rate_at(life, scores[2:3]), start[None], rise[None])


class Sensors:
    """The readings of some units as they age, with autocorrelated noise and changing regimes."""

    def __init__(
        self,
        tracker: SignatureFilter,
        span: Floats,
        draws: int,
        regime: int,
        rng: np.random.Generator,
    ) -> None:
        self._tracker, self._span, self._rng = tracker, span, rng
        self._regime = np.full(draws, regime)
        self._noise = rng.standard_normal((draws, len(span)))

    def read(self, wear: Floats, passed: float) -> Floats:
        # AR(1) noise, such that a reading has `share` of an independent reading's information.
        share = np.minimum(passed / self._span, 1.0)
        kept = (1 - share) / (1 + share)
        fresh = self._rng.standard_normal(self._noise.shape)
        self._noise = kept * self._noise + np.sqrt(1 - kept**2) * fresh
        tracker, regimes = self._tracker, self._tracker.regimes
        common = tracker.centre + tracker.noise * wear
        if regimes is None:
            return np.asarray(common + tracker.noise * self._noise)
        regime = self._regime = regimes.draw(self._regime, passed, self._rng)
        values = regimes.level[regime] + regimes.noise[regime] * self._noise
        values[:, regimes.worn] += regimes.gain[regime][:, regimes.worn] * common
        return np.asarray(values)


class SignatureUnit(SimulatedUnit):
    def __init__(self, curve: Curves, sensors: Sensors) -> None:
        self._curve, self._sensors = curve, sensors
        self._read_at = self._setback = 0.0
        self.failure_age = float(curve.life[0])

    def read(self, age: float) -> Values:
        passed, self._read_at = age - self._read_at, age
        wear = self._curve.at(age - self._setback)
        return [float(value) for value in self._sensors.read(wear, passed)[0]]

    def repair(self, age: float, efficiency: float | None) -> None:
        # A part at the end of its curve cannot go on, so the repair after a failure renews it.
        share = 1.0 if efficiency is None else efficiency
        self._setback = age - self._curve.age_after_repair(age - self._setback, share)
        self.failure_age = self._setback + float(self._curve.life[0])
