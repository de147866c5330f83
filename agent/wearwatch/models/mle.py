"""Maximum likelihood with standard errors, for the models' `fit`."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, approx_fprime, minimize

from wearwatch.distributions import Floats
from wearwatch.models.fitting import FitError

_IMPOSSIBLE = 1e100
_NEGLIGIBLE_GAIN = 1e-7
_SLOPE_STEP, _SLOPE_ERROR = 2.0**-26, 1e-6


class Estimate(NamedTuple):
    point: Floats
    log_likelihood: float
    covariance: Floats
    """The covariance of `point`. All NaN if the data do not determine the point."""

    @property
    def standard_errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def errors_of(self, named: Callable[[Floats], Mapping[str, float]]) -> dict[str, float]:
        """Standard errors of the values that `named` derives from `point`, by the delta method."""
        slopes = approx_fprime(self.point, lambda point: list(named(point).values()), 1e-7)
        slopes = np.atleast_2d(slopes)
        deviations = np.sqrt(np.diag(slopes @ self.covariance @ slopes.T)).tolist()
        errors = dict(zip(named(self.point), deviations, strict=True))
        return {name: error for name, error in errors.items() if error > 0}


def maximise(log_likelihood: Callable[[Floats], float], start: Floats) -> Estimate:
    """Maximise a log-likelihood. The parameters must be unbounded and of order 1, such as logs."""

    return maximise_rows(lambda rows: np.array([*map(log_likelihood, rows)]), start)


def maximise_rows(log_likelihoods: Callable[[Floats], Floats], start: Floats) -> Estimate:
    """`maximise` for a vectorised function (one point per row), so a gradient takes one call."""

    def losses(points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = -log_likelihoods(points)
        return np.where(np.isfinite(values), values, _IMPOSSIBLE)

    def loss(point: Floats) -> float:
        return float(losses(point[None])[0])

    def loss_and_slope(point: Floats) -> tuple[float, Floats]:
        moved = point + _SLOPE_STEP * np.eye(len(point))
        values = losses(np.vstack([point, moved]))
        return float(values[0]), (values[1:] - values[0]) / _SLOPE_STEP

    # A finite-difference gradient is less exact for a large loss, so loosen the tolerance with it.
    flat = {"gtol": min(max(_SLOPE_ERROR * abs(loss(start)), 1e-5), 2e-3)}
    best = minimize(loss_and_slope, start, jac=True, method="BFGS", options=flat)
    if _has_stalled(best):
        # A bad step may have spoilt BFGS's estimate of the Hessian. Restarting resets it.
        best = minimize(loss_and_slope, best.x, jac=True, method="BFGS", options=flat)
    if _has_stalled(best):
        # The line search fails where the likelihood drops to zero; Nelder-Mead does not.
        best = minimize(loss, best.x, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-8})
    if best.fun >= _IMPOSSIBLE:
        raise FitError("no parameter values that were tried can explain the data")
    return Estimate(best.x, -float(best.fun), _covariance(losses, best.x))


def _has_stalled(found: OptimizeResult) -> bool:
    return not found.success and not 0 <= found.jac @ found.hess_inv @ found.jac < _NEGLIGIBLE_GAIN


def _covariance(losses: Callable[[Floats], Floats], point: Floats, step: float = 1e-3) -> Floats:
    """The inverse of the observed information, by central differences."""
    steps = step * np.eye(len(point))
    information = np.empty_like(steps)
    for i, one in enumerate(steps):
        others = steps[: i + 1]
        moves = np.vstack([one + others, -one - others, one - others, others - one])
        differences = np.array([1, 1, -1, -1]) @ losses(point + moves).reshape(4, -1)
        information[i, : i + 1] = information[: i + 1, i] = differences / (4 * step**2)
    if np.linalg.eigvalsh(information)[0] <= 0:
        return np.full_like(information, np.nan)
    return np.asarray(np.linalg.inv(information), dtype=np.float64)
