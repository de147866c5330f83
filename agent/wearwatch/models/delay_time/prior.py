"""The remaining life, as the sum of two Weibull times: new to defect, and defect to failure.

Everything is computed in logarithms, on grids that start at the present age. So even a part that
has far outlived its prior still gets a remaining life.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from wearwatch.distributions import Floats, TabulatedLife, Weibull

# Survival is negligible beyond this cumulative hazard: exp(−18) is 1.5e-8.
_LARGEST_HAZARD = 18.0
_TAIL = -math.expm1(-_LARGEST_HAZARD)
_NORMAL_GRID = np.linspace(0, 1, 97)
_DEFECT_GRID = np.linspace(0, 1, 257)
_TINY = 1e-300

# Gauss-Legendre nodes on (0, 1), denser at both ends, where a Weibull density may be singular.
_ANGLES, _ANGLE_WEIGHTS = np.polynomial.legendre.leggauss(20)
_NODES = (1 + np.sin(np.pi / 2 * _ANGLES)) / 2
_LOG_WEIGHTS = np.log(_ANGLE_WEIGHTS * np.pi / 4 * np.cos(np.pi / 2 * _ANGLES))


def cumulative_hazard(law: Weibull, ages: Floats) -> Floats:
    """The cumulative hazard from new."""
    return np.asarray((np.maximum(ages, 0) / law.scale) ** law.shape)


def log_density(law: Weibull, ages: Floats) -> Floats:
    logs = np.log(np.maximum(ages / law.scale, _TINY))
    return np.asarray(
        np.log(law.shape / law.scale) + (law.shape - 1) * logs - np.exp(law.shape * logs)
    )


def log_sum(logs: Floats) -> Floats:
    """Log-sum-exp over the last axis. scipy's `logsumexp` has too much overhead at these sizes."""
    top = logs.max(axis=-1)
    return np.asarray(top + np.log(np.exp(logs - top[..., None]).sum(axis=-1)))


def onset_nodes(onset: Weibull, start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """Quadrature nodes for the onset age, on a new last axis, and their log probabilities."""
    width = np.maximum(end - start, 1e-12 * onset.scale)[..., None]
    ages = start[..., None] + width * _NODES
    return ages, log_density(onset, ages) + np.log(width) + _LOG_WEIGHTS


def _likely_onsets(
    onset: Weibull, delay: Weibull, normal_at: float, latest: Floats, alive: Floats
) -> tuple[Floats, Floats]:
    """Quadrature nodes and log probabilities for the defect's start, over plausible ages only."""
    past = math.pow(normal_at / onset.scale, onset.shape)
    least_hazard = np.minimum(
        cumulative_hazard(onset, latest) - past + cumulative_hazard(delay, alive - latest),
        cumulative_hazard(delay, alive - normal_at),
    )
    budget = _LARGEST_HAZARD + least_hazard
    end = np.minimum(latest, onset.scale * (past + budget) ** (1 / onset.shape))
    start = np.maximum(normal_at, alive - delay.scale * budget ** (1 / delay.shape))
    return onset_nodes(onset, np.minimum(start, end), end)


def log_defective(onset: Weibull, delay: Weibull, normal_at: float, ages: Floats) -> Floats:
    """The log probability that a defect began after `normal_at` and has not failed by each age."""
    onsets, weights = _likely_onsets(onset, delay, normal_at, ages, ages)
    return log_sum(weights - cumulative_hazard(delay, ages[:, None] - onsets))


def _stretched(shares: Floats, fine: float, end: float) -> Floats:
    """A grid from 0 to `end`, with even steps up to about `fine` and geometric steps beyond."""
    return np.asarray(fine * np.sinh(shares * math.asinh(end / fine)))


def _after(law: Weibull, age: float) -> Weibull:
    return Weibull(law.scale, law.shape, age)


# Fixed inspection intervals ask for the same few ages again and again.
@lru_cache(maxsize=256)
def normal_life(onset: Weibull, delay: Weibull, normal_at: float, age: float) -> TabulatedLife:
    """The remaining life at `age` of a part last seen without a defect at `normal_at`."""
    fine = min(delay.quantile(0.1), _after(delay, age - normal_at).quantile(0.5)) / 2
    end = _after(onset, age).quantile(_TAIL) + delay.quantile(_TAIL)
    ahead = _stretched(_NORMAL_GRID, max(fine, 1e-6 * end), end)
    ages = age + ahead
    logs = np.logaddexp(
        -cumulative_hazard(onset, ages), log_defective(onset, delay, normal_at, ages)
    )
    surviving = np.exp(np.minimum.accumulate(logs - logs[0]))
    surviving[-1] = 0.0
    return TabulatedLife(ahead, surviving)


def defect_life(
    onset: Weibull,
    delay: Weibull,
    between: tuple[float, float],
    age: float,
    evidence: Callable[[Floats], Floats] | None = None,
    reach: float = 0.0,
) -> TabulatedLife:
    """The remaining life at `age` of a part whose defect began between two ages.

    `evidence` gives the readings' log-likelihood for each failure age. It is taken to be constant
    for failures more than `reach` ahead.
    """
    normal_at, abnormal_at = between
    left = _after(delay, age - abnormal_at)
    end = left.quantile(_TAIL) + reach
    fine = min(left.quantile(0.1) / 2, reach / 16 or math.inf)
    ahead = _stretched(_DEFECT_GRID, max(fine, 1e-6 * end), end)
    onsets, weights = _likely_onsets(onset, delay, normal_at, np.array(abnormal_at), np.array(age))
    surviving = log_sum(weights - cumulative_hazard(delay, (age + ahead)[:, None] - onsets))
    logs = surviving[:-1] + np.log(np.maximum(-np.expm1(np.diff(surviving)), 1e-18))
    if evidence is not None:
        logs += evidence(age + (ahead[:-1] + ahead[1:]) / 2)
    return TabulatedLife.from_masses(ahead, np.exp(logs - logs.max()))
