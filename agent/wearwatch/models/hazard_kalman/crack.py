"""A bank of Kalman filters, for a signal that is flat until a crack starts and then climbs.

Each filter tracks the rise x = ln(reading / healthy level) under one hypothesis. In the first, the
part is sound and x wanders about 0. In each of the others, a crack grows as dx/dt = r·x, at its own
rate r. The hypotheses are weighted by Bayes' rule, and weight moves from sound to cracked at the
rate at which cracks start. The part fails when x reaches a random, lognormal level.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr

from wearwatch.distributions import Floats, TabulatedLife, Weibull
from wearwatch.models.base import ReadingFault
from wearwatch.settings import NonNegative, Positive, Settings

# A `Belief`, flattened into one tuple of numbers for storage.
CrackState = tuple[float, ...]

# Each crack hypothesis's ln(rate), in standard deviations from the mean, and its prior weight.
_RATE_SCORES, RATE_WEIGHTS = (-2, -1, 0, 1, 2), (0.06, 0.24, 0.4, 0.24, 0.06)
# Cracks grow unevenly: ln(rise) gains this variance each time the rise grows by a factor of e.
GROWTH_VARIANCE = 0.15
# Cracks speed up and stall. This is the chance that one continues at its present rate.
KEEPS_ITS_RATE = 0.5
# The time constant for forgetting a sound part's level and a crack's rate is this / `growth_rate`.
_MEMORY = 10.0
# A sound part's level is within this many times `healthy_spread` of the healthy level.
_SOUND_RANGE = 2.5
# Clip a reading that is this many standard deviations past both the forecast and the last reading.
_OUTLIER = 3.0
_STUDENT_DEGREES = 5
# No hypothesis is ever ruled out, so the filter can recover from any run of bad readings.
_LEAST_WEIGHT = 1e-7
_SURE, _DOUBTFUL = 0.95, 0.3
# A reading under a fifth of the healthy level is a stopped machine or a dropout.
_DROPOUT = 0.2
_ABSURD = 1000.0
_SHARES = np.geomspace(1e-4, 1, 120)
_DELAY_QUANTILES = (np.arange(16) + 0.5) / 16
_ALMOST_ALL = 1 - 1e-8


class Hypothesis(NamedTuple):
    weight: float
    rise: float
    variance: float


class Belief(NamedTuple):
    age: float
    set_back: float
    """The age that repairs have removed."""
    last_rise: float
    """The last reading, as ln(reading / healthy level)."""
    found: float
    """1 while a crack is reported."""
    hypotheses: Sequence[Hypothesis]
    """The hypothesis that the part is sound, and then the cracks from slowest to fastest."""

    @classmethod
    def of(cls, state: CrackState) -> Self:
        age, set_back, last_rise, found, *rest = state
        hypotheses = list(map(Hypothesis, rest[::3], rest[1::3], rest[2::3]))
        return cls(age, set_back, last_rise, found, hypotheses)

    def stored(self) -> CrackState:
        return (*self[:4], *(number for each in self.hypotheses for number in each))


class Crack(Settings):
    """For a signal that is level until a crack starts, and then climbs ever faster."""

    healthy_level: Positive
    """The typical reading of a sound part. For kurtosis it is about 3."""
    healthy_spread: Positive = 0.05
    """The standard deviation of ln(level) among sound parts. It is also the size of a new crack's
    rise in ln(reading)."""
    noise: Positive
    """The standard deviation of ln(reading) from one reading to the next."""
    onset_scale: Positive
    """The Weibull scale of the age at which a crack starts."""
    onset_shape: Annotated[float, Field(ge=0.2, le=50)] = 2.0
    """The Weibull shape of the age at which a crack starts."""
    growth_rate: Positive
    """How fast a typical crack grows. Its rise, ln(reading / `healthy_level`), doubles in a time of
    0.69 / `growth_rate`."""
    rate_spread: Annotated[float, Field(ge=0, le=3)] = 0.6
    """The standard deviation of ln(`growth_rate`) from crack to crack."""
    failure_level: Positive
    """The typical reading at failure."""
    failure_spread: Positive = 0.35
    """How much the rise at failure varies among parts, as a relative standard deviation."""
    sudden_share: Annotated[NonNegative, Field(lt=1)] = 0.0
    """The fraction of failures that come with no rise in the signal."""

    @model_validator(mode="after")
    def _failure_stands_out(self) -> Self:
        if self.failure_rise <= _SOUND_RANGE * self.healthy_spread:
            raise ValueError("`failure_level` must be well above `healthy_level`")
        return self

    @property
    def failure_rise(self) -> float:
        return math.log(self.failure_level / self.healthy_level)

    @cached_property
    def rates(self) -> tuple[float, ...]:
        return tuple(self.growth_rate * math.exp(self.rate_spread * z) for z in _RATE_SCORES)

    def onset(self, age: float) -> Weibull:
        """The time until a crack starts, in a part that is sound at this age."""
        return Weibull(self.onset_scale, self.onset_shape, max(age, 0.0))

    def initial_state(self) -> CrackState:
        return self._sound(0.0, 0.0)

    def update(self, state: CrackState, age: float, value: float) -> CrackState:
        if value < _DROPOUT * self.healthy_level:
            return state
        belief, read = self.predict(state, age), math.log(value / self.healthy_level)
        noise, likeliest = self.noise**2, max(belief.hypotheses)
        reach = _OUTLIER * math.sqrt(likeliest.variance + noise)
        low, high = sorted((belief.last_rise, likeliest.rise))
        counted = min(max(read, low - reach), high + reach)

        updated = []
        for index, (weight, rise, variance) in enumerate(belief.hypotheses):
            error, before = counted - rise, belief.last_rise - rise
            lasting = min(error * error, before * before)
            if index and error * before > 0 and lasting > _OUTLIER**2 * (variance + noise):
                # Two readings in a row show the same step, as when a gear tooth loses a piece.
                variance += lasting
            total = variance + noise
            misfit = 1 + error * error / total / _STUDENT_DEGREES
            weight *= misfit ** (-(_STUDENT_DEGREES + 1) / 2) / math.sqrt(total)
            gain = variance / total
            updated.append(Hypothesis(weight, rise + gain * error, variance * (1 - gain)))
        sound, *cracks = _normalised(updated)
        limit = _SOUND_RANGE * self.healthy_spread
        sound = sound._replace(rise=min(max(sound.rise, -limit), limit))
        least, sure = (limit / 2, _DOUBTFUL) if belief.found else (limit, _SURE)
        found = sum(each.weight for each in cracks if each.rise > least) > sure
        return Belief(age, belief.set_back, read, float(found), [sound, *cracks]).stored()

    def predict(self, state: CrackState, age: float) -> Belief:
        """The belief at a later age, before any reading there."""
        belief = Belief.of(state)
        if (elapsed := age - belief.age) <= 0:
            return belief
        sound, *cracks = belief.hypotheses
        seed, end = self.healthy_spread, self.failure_rise
        kept = math.exp(-elapsed * self.growth_rate / _MEMORY)
        wander = (1 - kept * kept) * seed * seed
        started = -math.expm1(
            self._onset_hazard(belief.age - belief.set_back)
            - self._onset_hazard(age - belief.set_back)
        )
        cracked, whole_growth = sum(each.weight for each in cracks), math.log(end / seed)
        # All hypotheses get the same process noise, so that they differ only in their rates.
        unevenness = GROWTH_VARIANCE * min(self.growth_rate * elapsed, whole_growth)
        moved = [
            Hypothesis(
                sound.weight * (1 - started), kept * sound.rise, kept**2 * sound.variance + wander
            )
        ]
        for (weight, rise, variance), rate, prior in zip(
            cracks, self.rates, RATE_WEIGHTS, strict=True
        ):
            # The part still runs, so its crack cannot have grown far past the failure level.
            size = max(rise, seed)
            growth = min(rate * elapsed, max(math.log(end / size), 0.0) + self.failure_spread)
            rise += size * math.expm1(growth)
            variance = variance * math.exp(2 * growth) + wander
            variance += unevenness * max(rise, seed) ** 2
            old = Hypothesis(
                kept * weight + (1 - kept) * prior * cracked, rise, min(variance, end * end)
            )
            # Add the cracks that began during `elapsed`, except those old enough to have failed.
            growth = min(rate * elapsed, whole_growth)
            size = seed * math.exp(growth / 2)
            share = started * prior * min(whole_growth / (rate * elapsed), 1.0)
            moved.append(_merged(old, Hypothesis(sound.weight * share, size, size * size)))
        return belief._replace(age=age, hypotheses=_normalised(moved))

    def life(self, state: CrackState, age: float) -> TabulatedLife:
        belief = self.predict(state, age)
        sound, *cracks = belief.hypotheses
        onset, longest = self.onset(age - belief.set_back), self._longest_growth
        end = onset.quantile(_ALMOST_ALL) + longest
        ahead = np.unique([0.0, *longest * _SHARES, *np.linspace(0, end, 120)])
        delayed = onset.survival(np.maximum(ahead - self._delays[:, None], 0.0)).mean(axis=0)
        if_sound = delayed + self.sudden_share * (onset.survival(ahead) - delayed)
        surviving = sound.weight * if_sound + self._crack_survival(cracks, ahead)
        surviving[-1] = 0.0
        return TabulatedLife(ahead, np.minimum.accumulate(surviving / surviving[0]))

    def severity(self, state: CrackState) -> float:
        sound, *cracks = Belief.of(state).hypotheses
        hazard = sound.weight / self.onset_scale
        for (weight, rise, _), rate in zip(cracks, self.rates, strict=True):
            left = math.log(self.failure_rise / max(rise, self.healthy_spread))
            # About rate / `left`, but finite and positive even past the usual failure level.
            hazard += weight * rate * 2 / (left + math.hypot(left, 1.5 * self.failure_spread))
        return 10 * math.log(hazard * self.onset_scale)

    def defective(self, state: CrackState) -> bool:
        return Belief.of(state).found > 0

    def repair(self, state: CrackState, age: float, efficiency: float) -> CrackState:
        """Remove the repair's share of the signal's rise, and the same share of the age."""
        belief, kept = self.predict(state, age), 1 - efficiency
        set_back = age - kept * (age - belief.set_back)
        if efficiency == 1:
            return self._sound(age, set_back)
        repaired = [each._replace(rise=kept * each.rise) for each in belief.hypotheses]
        return Belief(age, set_back, kept * belief.last_rise, belief.found, repaired).stored()

    def after_no_fault_found(self, state: CrackState, age: float) -> CrackState:
        return self._sound(age, Belief.of(state).set_back)

    def check_reading(self, state: CrackState, age: float, value: float) -> ReadingFault | None:
        return ReadingFault.FOREIGN if value > _ABSURD * self.failure_level else None

    def _sound(self, age: float, set_back: float) -> CrackState:
        seed = self.healthy_spread
        cracks = [Hypothesis(0.0, seed, seed * seed)] * len(RATE_WEIGHTS)
        return Belief(
            age, set_back, 0.0, 0.0, [Hypothesis(1.0, 0.0, seed * seed), *cracks]
        ).stored()

    def _onset_hazard(self, age: float) -> float:
        return float(min(max(age, 0.0) / self.onset_scale, 1e6) ** self.onset_shape)

    def _crack_survival(self, cracks: Sequence[Hypothesis], ahead: Floats) -> Floats:
        """The chance of surviving each time `ahead`, summed over the weighted crack hypotheses."""
        weights, rises, variances = np.array(cracks).T[:, :, None]
        usual = weights.sum() * np.array(RATE_WEIGHTS)[:, None]
        weights = usual + KEEPS_ITS_RATE * (weights - usual)
        rises = np.maximum(rises, self.healthy_spread)
        spread = np.sqrt(self.failure_spread**2 + np.log1p(variances / rises**2))
        left = np.maximum(np.log(self.failure_rise / rises), -2 * spread)
        grown = np.outer(self.rates, ahead)
        lasting = ndtr((left - grown) / np.sqrt(spread**2 + GROWTH_VARIANCE * grown))
        return np.asarray(np.sum(weights * lasting / ndtr(left / spread), axis=0))

    @cached_property
    def _longest_growth(self) -> float:
        growth = math.log(self.failure_rise / self.healthy_spread)
        return (2 * growth + 5 * self.failure_spread + 2) / self.rates[0]

    @cached_property
    def _delays(self) -> Floats:
        """Evenly spaced quantiles of the time from a crack's start to failure."""
        ahead = self._longest_growth * _SHARES
        new = [Hypothesis(weight, self.healthy_spread, 0.0) for weight in RATE_WEIGHTS]
        return np.interp(_DELAY_QUANTILES, 1 - self._crack_survival(new, ahead), ahead)


def _normalised(hypotheses: Sequence[Hypothesis]) -> list[Hypothesis]:
    total = sum(each.weight for each in hypotheses) or 1.0
    return [
        Hypothesis(max(weight / total, _LEAST_WEIGHT), rise, variance)
        for weight, rise, variance in hypotheses
    ]


def _merged(one: Hypothesis, other: Hypothesis) -> Hypothesis:
    """The normal distribution with the mean and variance of a mixture of two."""
    weight = one.weight + other.weight
    share, gap = other.weight / weight if weight else 1.0, other.rise - one.rise
    variance = one.variance + share * (other.variance - one.variance + (1 - share) * gap * gap)
    return Hypothesis(weight, one.rise + share * gap, variance)
