"""The Weibull regression of failures on covariates z. The cumulative hazard in an interval is

    ∫ h = exp(a + γ·z)·(end^β − start^β)

Ages are divided by the greatest age, and covariates by their spread, so that the search does not
depend on their units.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import chdtrc

from wearwatch.distributions import Floats
from wearwatch.models.proportional.risk_intervals import Exposure, RiskIntervals

_EFFICIENCIES = (-2.0, -1.0, -0.5, -0.25, -0.1, 0.0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 1.0)
_STEP = 1e-3


class Regression(NamedTuple):
    shape: float
    scale: float
    coefficients: Floats
    efficiency: float
    log_likelihood: float
    errors: Floats
    """Standard errors of the shape, the scale, each coefficient, and the efficiency if free."""


class Likelihood:
    """The likelihood and its derivatives at a point (intercept, ln shape, coefficients...)."""

    def __init__(self, exposure: Exposure, unit: float, spread: Floats) -> None:
        start, end, duration, self._failures, covariates = exposure
        self._exposure, self._unit = exposure, unit
        self._log_end = np.log(end / unit)
        self._from_new = start <= 0
        self._log_growth = np.log1p(duration / np.where(self._from_new, math.inf, start))
        self._design = np.asfortranarray(np.column_stack([np.ones(len(end)), covariates / spread]))
        self._last_point, self._last_hazards = b"", (end, end)
        self._count = float(self._failures.sum())
        self._failed_log_age = float(self._failures @ self._log_end)
        self._failed_design = self._failures @ self._design

    def start(self, rest: Floats) -> Floats:
        """A full parameter vector: the best intercept, then `rest` (ln shape and coefficients)."""
        point = np.append(0.0, rest)
        point[0] = np.log(self._count / self._hazards(point)[0].sum())
        return point

    def loss(self, point: Floats) -> float:
        with np.errstate(all="ignore"):
            ageing = point[1] - math.log(self._unit) + np.expm1(point[1]) * self._log_end
            log_hazard = ageing + self._design @ np.delete(point, 1)
            value = -self._exposure.log_likelihood(log_hazard, self._hazards(point)[0])
        return value if np.isfinite(value) else math.inf

    def gradient(self, point: Floats) -> Floats:
        within, before = self._hazards(point)
        linear = within @ self._design - self._failed_design
        aged = within @ self._log_end + before @ self._log_growth - self._failed_log_age
        return np.insert(linear, 1, np.exp(point[1]) * aged - self._count)

    def hessian(self, point: Floats) -> Floats:
        within, before = self._hazards(point)
        shape, design, end, growth = np.exp(point[1]), self._design, self._log_end, self._log_growth
        once = shape * (within * end + before * growth)
        twice = shape**2 * (within @ end**2 + before @ (growth * (2 * end - growth)))
        linear = (design.T * within) @ design
        cross = once @ design
        corner = twice + once.sum() - shape * self._failed_log_age
        full = np.insert(np.insert(linear, 1, cross, axis=0), 1, np.insert(cross, 1, corner), 1)
        # The optimiser also calls this at trial points that overflow, so keep the result finite.
        return np.where(np.abs(full) < 1e150, full, 0.0)

    def _hazards(self, point: Floats) -> tuple[Floats, Floats]:
        """The hazard's integral within each interval, and from virtual age 0 to its start."""
        # The loss, gradient and Hessian at a point all need these, so cache the last point's.
        if point.tobytes() != self._last_point:
            risk, shape = self._design @ np.delete(point, 1), np.exp(point[1])
            total = np.exp(risk + shape * self._log_end)
            within = total * np.where(self._from_new, 1.0, -np.expm1(-shape * self._log_growth))
            self._last_point, self._last_hazards = point.tobytes(), (within, total - within)
        return self._last_hazards


class AgelessLikelihood(Likelihood):
    """The likelihood with β fixed at 1. ln β stays in the vector, held at 0 by a penalty."""

    def loss(self, point: Floats) -> float:
        return super().loss(self._held(point)) + float(point[1]) ** 2 / 2

    def gradient(self, point: Floats) -> Floats:
        gradient = super().gradient(self._held(point))
        gradient[1] = point[1]
        return gradient

    def hessian(self, point: Floats) -> Floats:
        hessian = super().hessian(self._held(point))
        hessian[1] = hessian[:, 1] = np.arange(len(point)) == 1
        return hessian

    @staticmethod
    def _held(point: Floats) -> Floats:
        return np.where(np.arange(len(point)) == 1, 0.0, point)


def regress(
    intervals: RiskIntervals, efficiency: float, near: Regression | None = None
) -> Regression:
    """Fit the regression, starting from `near`. `efficiency` is for repairs that record none."""
    unit, spread = _units(intervals, efficiency)
    likelihood, point = _maximum(intervals, efficiency, unit, spread, near)
    return _natural(
        intervals, point, _covariance(likelihood, point), efficiency, -likelihood.loss(point)
    )


def regress_with_efficiency(intervals: RiskIntervals) -> Regression:
    """Fit the efficiency too. Its likelihood can have several peaks, so try a grid first."""

    def loss(efficiency: float) -> float:
        # Many harmful repairs (negative efficiency) in a row make the virtual age overflow.
        with np.errstate(over="ignore"):
            if not intervals.exposure(efficiency).end.max() < 1e100 * intervals.ends.max():
                return 1e100
        return -regress(intervals, efficiency).log_likelihood

    losses = [loss(efficiency) for efficiency in _EFFICIENCIES]
    index = int(np.argmin(losses))
    bounds = _EFFICIENCIES[max(index - 1, 0)], _EFFICIENCIES[min(index + 1, len(losses) - 1)]
    found = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-5})
    efficiency = float(found.x) if found.fun < losses[index] else _EFFICIENCIES[index]

    # The likelihood's curvature gives a standard error only away from the efficiency's bounds.
    if _EFFICIENCIES[0] + 0.01 < efficiency < 0.99:
        unit, spread = _units(intervals, efficiency)
        near = [_maximum(intervals, efficiency + step, unit, spread) for step in (-_STEP, 0, _STEP)]
        below, least, above = (likelihood.loss(point) for likelihood, point in near)
        if (bend := (below - 2 * least + above) / _STEP**2) > 0:
            # Add the efficiency's uncertainty to the covariance of the other parameters.
            inherited = np.append((near[2][1] - near[0][1]) / (2 * _STEP), 1.0)
            covariance = (
                np.pad(_covariance(*near[1]), (0, 1)) + np.outer(inherited, inherited) / bend
            )
            return _natural(intervals, near[1][1], covariance, efficiency, -least)
    best = regress(intervals, efficiency)
    return best._replace(errors=np.append(best.errors, math.nan))


def likelihood_ratio(larger: Regression, smaller: Regression) -> tuple[float, float]:
    """The statistic and p-value for the one parameter that the larger model adds."""
    statistic = max(2 * (larger.log_likelihood - smaller.log_likelihood), 0.0)
    return statistic, float(chdtrc(1, statistic))


def _covariance(likelihood: Likelihood, point: Floats) -> Floats:
    information = likelihood.hessian(point)
    if np.linalg.eigvalsh(information)[0] < 1e-9:
        return np.full_like(information, np.nan)
    return np.asarray(np.linalg.inv(information), dtype=np.float64)


def _units(intervals: RiskIntervals, efficiency: float) -> tuple[float, Floats]:
    spread = np.sqrt(np.mean(intervals.covariates**2, axis=0))
    return float(intervals.exposure(efficiency).end.max()), np.where(spread > 0, spread, 1.0)


def _maximum(
    intervals: RiskIntervals,
    efficiency: float,
    unit: float,
    spread: Floats,
    near: Regression | None = None,
) -> tuple[Likelihood, Floats]:
    kind = AgelessLikelihood if intervals.ageless else Likelihood
    likelihood = kind(intervals.exposure(efficiency), unit, spread)
    with np.errstate(all="ignore"):
        start = likelihood.start(np.zeros(len(spread) + 1))
        # Do not start from a fit with no standard errors: its coefficients may have diverged.
        if near is not None and np.isfinite(near.errors[2:]).all():
            guess = likelihood.start(np.append(math.log(near.shape), near.coefficients * spread))
            start = min(start, guess, key=likelihood.loss)
        found = minimize(
            likelihood.loss,
            start,
            method="trust-exact",
            jac=likelihood.gradient,
            hess=likelihood.hessian,
            options={"gtol": 1e-6, "maxiter": 100},
        )
    return likelihood, found.x


def _natural(
    intervals: RiskIntervals,
    point: Floats,
    covariance: Floats,
    efficiency: float,
    log_likelihood: float,
) -> Regression:
    unit, spread = _units(intervals, efficiency)
    if intervals.ageless:
        point[1] = covariance[1] = covariance[:, 1] = 0.0
    shape = math.exp(min(max(point[1], -50), 50))
    scale = unit * math.exp(min(max(-point[0] / shape, -300), 300))
    jacobian = np.eye(len(covariance))
    jacobian[:2, :2] = [[0, shape], [-scale / shape, scale * point[0] / shape]]
    jacobian[2 : len(point), 2 : len(point)] /= spread
    with np.errstate(all="ignore"):
        errors = np.sqrt(np.diag(jacobian @ covariance @ jacobian.T))
    return Regression(shape, scale, point[2:] / spread, efficiency, log_likelihood, errors)
