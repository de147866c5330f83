"""Parametric hazard functions, fitted with censoring and late entry.

If age counts from the last failure, a hazard defines a life distribution. If it counts from new,
the hazard is the failure rate of a Poisson process. In that use, the Weibull hazard is called the
power law.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import exprel

from wearwatch.distributions import Floats, LifeDistribution, Weibull
from wearwatch.distributions.lognormal import Lognormal
from wearwatch.models.mle import maximise
from wearwatch.models.proportional.risk_intervals import Exposure


@dataclass(frozen=True)
class Hazard(ABC):
    name: ClassVar[str]
    size: ClassVar[int] = 2

    @classmethod
    @abstractmethod
    def at(cls, point: Floats, unit: float) -> Self:
        """Build a hazard from `point`, the optimiser's parameters, which may be any real numbers.

        If every parameter is zero, about one failure is expected in a time of length `unit`.
        """

    @abstractmethod
    def log_hazard(self, age: Floats) -> Floats: ...

    @abstractmethod
    def cumulative(self, age: Floats) -> Floats: ...

    def life(self, age: float) -> LifeDistribution | None:
        """The distribution of the time to the next failure, or None if it has no closed form."""
        return None


@dataclass(frozen=True)
class WeibullHazard(Hazard):
    shape: float
    scale: float

    name = "weibull"

    @classmethod
    def at(cls, point: Floats, unit: float) -> Self:
        return cls(np.exp(point[0]), unit * np.exp(point[1]))

    def log_hazard(self, age: Floats) -> Floats:
        relative = np.log(age / self.scale)
        return np.asarray(np.log(self.shape / self.scale) + (self.shape - 1) * relative)

    def cumulative(self, age: Floats) -> Floats:
        return np.asarray((age / self.scale) ** self.shape)

    def life(self, age: float) -> LifeDistribution:
        return Weibull(self.scale, self.shape, age)


@dataclass(frozen=True)
class PowerLaw(WeibullHazard):
    name = "power-law"

    def age_at(self, cumulative: Floats) -> Floats:
        """The inverse of `cumulative`."""
        return np.asarray(self.scale * cumulative ** (1 / self.shape))


@dataclass(frozen=True)
class ExponentialHazard(Hazard):
    mean: float

    name = "exponential"
    size = 1

    @classmethod
    def at(cls, point: Floats, unit: float) -> Self:
        return cls(unit * np.exp(point[0]))

    def log_hazard(self, age: Floats) -> Floats:
        return np.full_like(age, -np.log(self.mean))

    def cumulative(self, age: Floats) -> Floats:
        return age / self.mean

    def life(self, age: float) -> LifeDistribution:
        return Weibull(self.mean, 1.0)


@dataclass(frozen=True)
class LognormalHazard(Hazard):
    median: float
    sigma: float

    name = "lognormal"

    @classmethod
    def at(cls, point: Floats, unit: float) -> Self:
        return cls(unit * np.exp(point[0]), np.exp(point[1]))

    def log_hazard(self, age: Floats) -> Floats:
        score = np.log(age / self.median) / self.sigma
        log_density = -(score**2) / 2 - np.log(math.sqrt(2 * math.pi) * self.sigma * age)
        return np.asarray(log_density + self.cumulative(age))

    def cumulative(self, age: Floats) -> Floats:
        return -Lognormal(self.median, self.sigma).log_survival(age)

    def life(self, age: float) -> LifeDistribution:
        return Lognormal(self.median, self.sigma, age)


@dataclass(frozen=True)
class LogLinearHazard(Hazard):
    """A failure rate of exp(intercept + slope·age)."""

    intercept: float
    slope: float

    name = "log-linear"

    @classmethod
    def at(cls, point: Floats, unit: float) -> Self:
        return cls(point[0] - math.log(unit), point[1] / unit)

    def log_hazard(self, age: Floats) -> Floats:
        return self.intercept + self.slope * age

    def cumulative(self, age: Floats) -> Floats:
        return np.asarray(np.exp(self.intercept) * age * exprel(self.slope * age))

    def age_at(self, cumulative: Floats) -> Floats:
        """The age at which the cumulative hazard reaches this value; infinite if it never does."""
        steady = cumulative * math.exp(-self.intercept)
        if self.slope == 0:
            return steady
        with np.errstate(divide="ignore"):
            return np.asarray(np.log1p(np.maximum(self.slope * steady, -1)) / self.slope)


LIVES = (WeibullHazard, LognormalHazard, ExponentialHazard)
PROCESSES = (PowerLaw, LogLinearHazard)


class HazardFit(NamedTuple):
    hazard: Hazard
    standard_errors: dict[str, float]
    log_likelihood: float

    @property
    def parameters(self) -> dict[str, float]:
        return {name: float(value) for name, value in asdict(self.hazard).items()}

    @property
    def aic(self) -> float:
        return 2 * (self.hazard.size - self.log_likelihood)


def fit_hazard(kind: type[Hazard], exposure: Exposure) -> HazardFit:
    start, end, unit = exposure.start, exposure.end, float(exposure.end.max())

    def log_likelihood(point: Floats) -> float:
        hazard = kind.at(point, unit)
        # Scale by the greatest age, so that the optimiser's tolerances work in any time unit.
        log_hazard = hazard.log_hazard(end) + math.log(unit)
        return exposure.log_likelihood(
            log_hazard, hazard.cumulative(end) - hazard.cumulative(start)
        )

    best = maximise(log_likelihood, np.zeros(kind.size))
    hazard = kind.at(best.point, unit)
    errors = dict.fromkeys(asdict(hazard), math.nan)
    errors |= best.errors_of(lambda point: asdict(kind.at(point, unit)))
    return HazardFit(hazard, errors, best.log_likelihood - exposure.failures.sum() * math.log(unit))
