"""The filter of Rabbani et al. (2008), for a signal that is proportional to the hazard."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from wearwatch.distributions import Floats, LifeDistribution, Weibull
from wearwatch.models.base import ReadingFault

# The age at which the hazard was last estimated (0 if never), and the hazard's mean and variance.
HazardState = tuple[float, ...]

# The hazard's floor, in standard deviations of its estimate. It is the mean of a half-normal.
FLOOR_IN_DEVIATIONS = math.sqrt(2 / math.pi)
_DROPOUT_DEVIATIONS = 4
# A reading this many times the expected one is taken as a sensor fault.
_ABSURD = 1000.0
_SMALLEST_HAZARD = 1e-150
_UNREAD_SEVERITY = -1e6
# Severity is 10 times a natural log. We scale `math.log2`, which is three times as fast as `log`.
_SEVERITY_SCALE = 10 * math.log(2)


@dataclass(frozen=True, slots=True)
class HazardFilter:
    """The fields are those of `HazardKalman`."""

    shape: float
    signal_scale: float
    signal_exponent: float
    noise_variance: float
    noise_exponent: float
    drift_scale: float
    drift_exponent: float
    drift_interval: float | None
    initial_hazard: float
    initial_variance: float
    initial_age: float | None

    def initial_state(self) -> HazardState:
        return (self.initial_age or 0.0, self.initial_hazard, self.initial_variance)

    def update(self, state: HazardState, age: float, value: float) -> HazardState:
        if age == 0.0:
            # At age 0, `coupling` is zero or infinite, so the reading says nothing of the hazard.
            return state
        hazard, variance = self.predict(state, age)
        coupling = self.signal_scale * age**self.signal_exponent
        noise = self.noise_variance * age**self.noise_exponent
        innovation_variance = coupling * coupling * variance + noise
        hazard += variance * coupling / innovation_variance * (value - coupling * hazard)
        return (age, hazard, variance * noise / innovation_variance)

    def life(self, state: HazardState, age: float) -> LifeDistribution:
        since, _, _ = state
        hazard = self._working_hazard(state)
        if since == 0:
            return Weibull(1 / hazard, 1.0)
        return Weibull(since * (self.shape / (since * hazard)) ** (1 / self.shape), self.shape, age)

    def severity(self, state: HazardState) -> float:
        """The log of (hazard / its expected growth with age), so that age alone has no effect."""
        since, _, _ = state
        if since == 0.0:
            return _UNREAD_SEVERITY
        return _SEVERITY_SCALE * (
            math.log2(self._working_hazard(state)) - (self.shape - 1.0) * math.log2(since)
        )

    def repair(self, state: HazardState, age: float, efficiency: float) -> HazardState:
        # Even a perfect repair leaves a little variance, or later readings would be ignored.
        kept = max(1 - efficiency, 1e-6)
        since, hazard, variance = state
        if state == self.initial_state() or age == 0:
            return (since, hazard * kept, variance)
        # Ignore the variance gained since the last reading, which would inflate `_working_hazard`.
        kept *= (age / (since or age)) ** (self.shape - 1)
        return (age, self._working_hazard(state) * kept, variance * kept**2)

    def innovation(self, state: HazardState, age: float, value: float) -> float | None:
        since, _, _ = state
        if age == 0.0 or since == 0.0:
            return None
        expected, deviation = self._forecast(state, age)
        return (value - expected) / deviation

    def adapt(self, state: HazardState) -> HazardState:
        """Raise the hazard's variance, so that the next readings decide its value."""
        since, hazard, variance = state
        return (since, hazard, max(4 * variance, hazard * hazard))

    def check_reading(self, state: HazardState, age: float, value: float) -> ReadingFault | None:
        # Nearly every reading passes this cheap test against the noise, and needs no forecast.
        if age > 0.0 and abs(value) > _ABSURD * math.sqrt(self._noise(age)):
            expected, deviation = self._forecast(state, age)
            if abs(value) > _ABSURD * (abs(expected) + deviation):
                return ReadingFault.FOREIGN
        # If a signal that was well above its noise drops to zero, the sensor has probably failed.
        since, hazard, _ = state
        if value > 0.0 or since == 0.0:
            return None
        level = self.signal_scale * since**self.signal_exponent * hazard
        noise = self._noise(since)
        return ReadingFault.JUMP if level > _DROPOUT_DEVIATIONS * math.sqrt(noise) else None

    def chance_limit_falls_within(
        self, state: HazardState, age: float, ahead: Floats, target: float, lead_time: float
    ) -> Floats:
        since, _, variance = state
        then = age + ahead
        growth = (then / since) ** (self.shape - 1) if since else np.ones_like(then)
        steps = (then - (since or age)) / self.drift_interval if self.drift_interval else 1.0
        drift = self.drift_scale * then**self.drift_exponent * np.maximum(steps, 0)
        exposure = then / self.shape * np.expm1(self.shape * np.log1p(lead_time / then))
        margin = growth * self._working_hazard(state) + math.log(target) / exposure
        return np.asarray(ndtr(margin / np.sqrt(growth**2 * variance + drift)))

    def predict(self, state: HazardState, age: float) -> tuple[float, float]:
        """The hazard's mean and variance at a positive age."""
        since, hazard, variance = state
        if since == 0.0 or age == since:
            return hazard, variance
        growth = (age / since) ** (self.shape - 1.0)
        variance *= growth * growth
        if age > since:
            steps = (age - since) / self.drift_interval if self.drift_interval else 1.0
            variance += self.drift_scale * age**self.drift_exponent * steps
        return growth * hazard, variance

    def _noise(self, age: float) -> float:
        return float(self.noise_variance * age**self.noise_exponent)

    def _forecast(self, state: HazardState, age: float) -> tuple[float, float]:
        """The mean and standard deviation of a reading at a positive age."""
        hazard, variance = self.predict(state, age)
        coupling = self.signal_scale * age**self.signal_exponent
        return coupling * hazard, math.sqrt(coupling * coupling * variance + self._noise(age))

    def _working_hazard(self, state: HazardState) -> float:
        """The estimated hazard, raised if necessary to the least that the readings can detect.

        The filter itself has no floor, so its own estimate may be negative.
        """
        since, hazard, variance = state
        if since == 0.0 or variance == self.initial_variance:
            return max(hazard, _SMALLEST_HAZARD)
        floor = FLOOR_IN_DEVIATIONS * math.sqrt(variance) + _SMALLEST_HAZARD
        return hazard if hazard > floor else floor
