"""Tracks a part with two Kalman filters, so as to notice quickly if its wear has changed.

The nominal filter assumes that the model holds. The second assumes that the rate and the level
jumped at some earlier time. At each reading, the second is merged with the case of a jump since the
last reading, as in an interacting multiple model (IMM) filter. Time is in typical lives.
"""

import math
from typing import NamedTuple

from wearwatch.models.degradation.growth import ScalarPath
from wearwatch.models.degradation.kalman import Dynamics, Moments, correct, linearise, predict
from wearwatch.tolerance import RELATIVE_TOLERANCE

# A forecast error of more than this many standard deviations counts as a jump.
IMPLAUSIBLE = 5.0

# The mean and standard deviation of a sudden change in rate. They are fractions of the part's rate
# or the typical rate, whichever is greater.
_RATE_CHANGE, _RATE_CHANGE_SD = 0.6, 0.8
_STEP_SD = 0.03
# After a sudden change, others may follow, so the wear rate gains this variance per typical life.
_DRIFT_AFTER_CHANGE = 1.0
# The expected number of sudden changes in wear per life, once a part's forecasts have proved wrong.
_CHANGE_RATE_AFTER_MISMATCH = 0.5
# A real gauge's errors are correlated, so readings within this fraction of a life count as one.
_CORRELATION_TIME = 0.0005
# The filter that assumes a sudden change in wear is updated at most once in this fraction of a
# life, unless the reading jumps.
_LEAST_SPACING = 0.005 * (1 - RELATIVE_TOLERANCE)
_LEAST_CHANGE_NOISE = 0.002
# The two filters are compared with Student's t, so that one outlier cannot decide between them.
_TAIL_DEGREES = 15.0
_SUSPECTED_CHANCE, _EXPECTED_ERROR = 1e-3, 3.5
_LARGEST_CHANCE = 0.999
_NOISE_MEMORY = 100.0
_FASTEST_RATE = 5.0


class Belief(NamedTuple):
    """A part's estimated wear and rate. The `changed_` fields assume a sudden change in wear."""

    age: float
    progress: float
    rate: float
    progress_variance: float
    covariance: float
    rate_variance: float
    noise_ratio: float = 1.0
    """The noise variance of this part's gauge, divided by the fleet's."""
    noise_readings: float = 0.0
    """The effective number of readings from which `noise_ratio` was estimated."""
    mismatched: float = 0.0
    """1 once the part's readings have stopped agreeing with the model, otherwise 0."""
    change_chance: float = 0.0
    """The probability that the wear has changed, so that the `changed_` fields below apply."""
    changed_age: float = 0.0
    changed_progress: float = 0.0
    changed_rate: float = 1.0
    changed_progress_variance: float = 0.0
    changed_covariance: float = 0.0
    changed_rate_variance: float = 0.0

    @property
    def nominal(self) -> Moments:
        return self[1:6]

    @property
    def changed(self) -> Moments:
        return self[11:]


_Forecast = tuple[Moments, float, float, float, float]
"""The predicted state, gauge noise, forecast error, its variance, and the wear curve's slope."""


class Tracker:
    """Makes the next `Belief` from a reading, which is given as wear (0 new, 1 failed)."""

    __slots__ = ("_last", "change_rate", "dynamics", "life", "noise_degrees", "path")

    def __init__(
        self,
        path: ScalarPath,
        dynamics: Dynamics,
        typical_life: float,
        change_rate: float,
        noise_spread: float,
    ) -> None:
        self.path = path
        self.dynamics = dynamics
        self.life = typical_life
        self.change_rate = change_rate
        # The degrees of freedom of the scaled inverse chi-squared prior on a part's noise.
        self.noise_degrees = max(0.5 / noise_spread**2, 2.0) if noise_spread > 1e-3 else 0.0
        self._last: tuple[Belief, float, float, _Forecast] | None = None

    def noise(self, belief: Belief) -> float:
        return float(self.dynamics.noise * math.sqrt(belief.noise_ratio))

    def predict(self, belief: Belief, age: float) -> Moments:
        return predict(belief.nominal, (age - belief.age) / self.life, self.dynamics)

    def score(self, belief: Belief, age: float, wear: float) -> float:
        """The z-score of this reading against the forecast, assuming no sudden change in wear."""
        _, _, innovation, variance, _ = self._forecast(belief, age, wear)
        return self._normal_score(belief, innovation / math.sqrt(variance))

    def continues_change(self, belief: Belief, age: float, wear: float) -> bool:
        """Whether this reading fits a sudden change in wear that earlier readings hinted at."""
        if belief.change_chance < _SUSPECTED_CHANCE:
            return False
        moments = self._predict_changed(belief, age)
        innovation, variance, _ = linearise(moments, wear, self.noise(belief), self.path)
        return bool(innovation * innovation < _EXPECTED_ERROR**2 * variance)

    def update(self, belief: Belief, age: float, wear: float) -> Belief:
        nominal, noise, innovation, variance, slope = self._forecast(belief, age, wear)
        error = innovation / math.sqrt(variance)
        jumped = abs(error) > IMPLAUSIBLE and abs(self._normal_score(belief, error)) > IMPLAUSIBLE
        change: tuple[float, ...] = belief[9:]
        if jumped and self.was_worn_already(belief, age, wear):
            change = (0.0, age, *belief.changed)
        elif self.change_rate and (
            jumped or age - belief.changed_age >= _LEAST_SPACING * self.life
        ):
            change = self._update_change(belief, nominal, age, wear, jumped and error > 0)
        ratio, count = belief.noise_ratio, belief.noise_readings
        if jumped:
            nominal = self._allow_step(nominal, wear, noise)
            innovation, variance, slope = linearise(nominal, wear, noise, self.path)
        elif self.noise_degrees:
            # Update the part's noise by one Fisher scoring step. The error counts for less if a
            # change in wear probably explains it.
            share = noise * noise / variance * (1 - change[0])
            count = min(count + share * share, _NOISE_MEMORY)
            ratio *= 1 + share * (min(error * error, 16.0) - 1) / (self.noise_degrees + count)
            ratio = min(max(ratio, 0.01), 100.0)
        if not jumped and 0 < (span := (age - belief.age) / self.life) < _CORRELATION_TIME:
            inflated = noise * math.sqrt(_CORRELATION_TIME / span)
            variance, noise = variance + inflated * inflated - noise * noise, inflated
        nominal = correct(nominal, innovation, variance, slope, noise)
        return Belief._make((age, *nominal, ratio, count, belief.mismatched, *change))

    def adapt(self, belief: Belief, faster: bool) -> Belief:
        """Accept that the wear has changed: correct the estimate, and expect more changes."""
        progress, rate, uu, ur, rr = belief.nominal
        if belief.change_chance > 0.5:
            progress, rate, uu, ur, rr = self._predict_changed(belief, belief.age)
        else:
            scale = max(rate, 1.0)
            rate += _RATE_CHANGE / 2 * scale if faster else 0.0
            uu, rr = max(uu, (_STEP_SD / 2) ** 2), max(rr, (_RATE_CHANGE_SD / 2 * scale) ** 2)
        noise = belief.noise_ratio, belief.noise_readings
        return Belief(belief.age, progress, rate, uu, ur, rr, *noise, 1.0, 0.0, belief.age)

    def _forecast(self, belief: Belief, age: float, wear: float) -> _Forecast:
        """Compare a reading with the forecast that assumes no sudden change in wear."""
        last = self._last
        if last is not None and last[1] == age and last[2] == wear and last[0] == belief:
            return last[3]
        moments, noise = self.predict(belief, age), self.noise(belief)
        found = (moments, noise, *linearise(moments, wear, noise, self.path))
        self._last = belief, age, wear, found
        return found

    def was_worn_already(self, belief: Belief, age: float, wear: float) -> bool:
        """Whether a first reading is too worn for any plausible rate, so the age must be wrong."""
        first = belief.age == belief.progress == 0
        return first and self.path.progress(wear) * self.life > _FASTEST_RATE * age

    def _normal_score(self, belief: Belief, error: float) -> float:
        """If the noise is estimated, convert Student's t to a normal score (Wallace's formula)."""
        if not self.noise_degrees:
            return error
        degrees = self.noise_degrees + belief.noise_readings
        return math.copysign(math.sqrt((degrees - 0.5) * math.log1p(error**2 / degrees)), error)

    def _predict_changed(self, belief: Belief, age: float) -> Moments:
        span = (age - belief.changed_age) / self.life
        progress, rate, uu, ur, rr = predict(belief.changed, span, self.dynamics)
        drift = _DRIFT_AFTER_CHANGE * span
        return progress, rate, uu + drift * span * span / 3, ur + drift * span / 2, rr + drift

    def _update_change(
        self, belief: Belief, nominal: Moments, age: float, wear: float, jumped_up: bool
    ) -> tuple[float, ...]:
        span, earlier = (age - belief.changed_age) / self.life, belief.change_chance
        rate = _CHANGE_RATE_AFTER_MISMATCH if belief.mismatched else self.change_rate
        recent = (earlier - 1) * math.expm1(-rate * span) + 1e-12
        changed = _after_change(nominal, span)
        if earlier:
            changed = _merge(
                self._predict_changed(belief, age), changed, recent / (earlier + recent)
            )
        prior = min(earlier + recent, _LARGEST_CHANCE)

        path, noise = self.path, max(self.noise(belief), _LEAST_CHANGE_NOISE)
        innovation, variance, slope = linearise(changed, wear, noise, path)
        evidence = _log_density(innovation, variance, slope)
        evidence -= _log_density(*linearise(nominal, wear, noise, path))
        odds = prior / (1 - prior) * math.exp(min(evidence, 50.0))
        chance = min(odds / (1 + odds), _LARGEST_CHANCE)
        if innovation * innovation > IMPLAUSIBLE**2 * variance:
            changed = self._allow_step(changed, wear, noise)
            innovation, variance, slope = linearise(changed, wear, noise, path)
            chance = prior
        if jumped_up:
            # Whatever caused the jump may also have changed the rate.
            chance = max(chance, 0.6)
        return (chance, age, *correct(changed, innovation, variance, slope, noise))

    def _allow_step(self, moments: Moments, wear: float, noise: float) -> Moments:
        """Make the wear estimate uncertain enough that a sudden step is not read as a new rate."""
        step = min(abs(self.path.progress(wear + side) - moments[0]) for side in (-noise, noise))
        return (*moments[:2], moments[2] + step * step, *moments[3:])


def _after_change(moments: Moments, span: float) -> Moments:
    """The state's mean and covariance if wear changed suddenly at some time in the last `span`."""
    progress, rate, uu, ur, rr = moments
    scale = max(rate, 1.0)
    mean, variance = _RATE_CHANGE * scale, (_RATE_CHANGE_SD * scale) ** 2
    return (
        progress + mean * span / 2,
        rate + mean,
        uu + _STEP_SD**2 + span * span * (variance / 3 + mean * mean / 12),
        ur + variance * span / 2,
        rr + variance,
    )


def _merge(one: Moments, other: Moments, weight: float) -> Moments:
    """The moments of a mixture that gives `other` this weight."""
    du, dr, rest = other[0] - one[0], other[1] - one[1], 1 - weight
    return (
        one[0] + weight * du,
        one[1] + weight * dr,
        rest * one[2] + weight * (other[2] + rest * du * du),
        rest * one[3] + weight * (other[3] + rest * du * dr),
        rest * one[4] + weight * (other[4] + rest * dr * dr),
    )


def _log_density(innovation: float, variance: float, _slope: float) -> float:
    tail = math.log1p(innovation * innovation / variance / _TAIL_DEGREES)
    return -(math.log(variance) + (_TAIL_DEGREES + 1) * tail) / 2
