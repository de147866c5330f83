"""Maximum likelihood with standard errors, for the models' `fit`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from wearwatch.life import Floats
from wearwatch.models.fitting import Unsuitable

_IMPOSSIBLE = 1e100


class Estimate(NamedTuple):
    point: Floats
    log_likelihood: float
    covariance: Floats
    """All NaN where the data do not determine the point."""

    @property
    def standard_errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))


def maximise(log_likelihood: Callable[[Floats], float], start: Floats) -> Estimate:
    """Maximise over unconstrained parameters of order one, such as logs of unit-free ratios."""

    def loss(point: Floats) -> float:
        with np.errstate(all="ignore"):
            value = -log_likelihood(point)
        return value if np.isfinite(value) else _IMPOSSIBLE

    best = minimize(loss, start, method="BFGS")
    if not best.success:
        # A line search gives up at a cliff or in rounding noise; the simplex does not.
        best = minimize(loss, best.x, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-8})
    if best.fun >= _IMPOSSIBLE:
        raise Unsuitable("no parameter values that were tried can explain the data")
    return Estimate(best.x, -float(best.fun), covariance_at(loss, best.x))


def covariance_at(loss: Callable[[Floats], float], point: Floats, step: float = 1e-3) -> Floats:
    """The inverse of the observed information, by central differences."""
    steps = step * np.eye(len(point))
    information = np.empty_like(steps)
    for i, one in enumerate(steps):
        for j, other in enumerate(steps[: i + 1]):
            along = loss(point + one + other) + loss(point - one - other)
            across = loss(point + one - other) + loss(point - one + other)
            information[i, j] = information[j, i] = (along - across) / (4 * step**2)
    if np.linalg.eigvalsh(information)[0] <= 0:
        return np.full_like(information, np.nan)
    return np.asarray(np.linalg.inv(information), dtype=np.float64)
