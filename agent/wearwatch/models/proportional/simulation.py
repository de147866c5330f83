"""Simulates the hazard of many assets over time, so that a policy can choose its limit."""

import numpy as np

from wearwatch.distributions import Floats, Weibull
from wearwatch.models.proportional.markov_chain import Indices, Levels, draw
from wearwatch.models.proportional.protocols import HazardPaths
from wearwatch.models.proportional.survival import exponentials

_PATHS = 2048
_STEPS = 256
_STEPS_IF_CERTAIN = 8192
# Without this cap, repairs with a negative efficiency would lead to infinitely many failures.
_MOST_FAILURES_IN_A_STEP = 8
_LARGEST_CUMULATIVE = 1e12


def wear_out_hazard(baseline: Weibull, virtual_age: Floats | float) -> Floats:
    """The log of the baseline hazard, leaving out infant mortality.

    Replacing cannot prevent infant mortality, so a falling hazard is capped at its median-age
    value.
    """
    scale, shape = baseline.scale, baseline.shape
    youngest = scale * np.log(2) ** (1 / shape) if shape <= 1 else 1e-300 * scale
    relative = np.maximum(virtual_age, youngest) / scale
    return np.asarray(np.log(shape / scale) + (shape - 1) * np.log(relative))


def hazard_paths(
    baseline: Weibull,
    levels: Levels,
    horizon: float,
    lead_time: float,
    efficiency: float,
    rng: np.random.Generator,
) -> HazardPaths:
    """Simulate hazard paths. Failures are drawn only if `efficiency` is not 0."""
    drifting = len(levels.risks) > 1
    if not drifting and efficiency == 0:
        return _certain(baseline, horizon, lead_time)

    step = horizon / _STEPS
    risks, chances = levels.place(0.0)
    moves = exponentials(step * levels.generator[None])[0]
    mends = levels.after_repair(min(1 - efficiency, 1))
    exposure, ages, log_risk = np.zeros((3, _STEPS, _PATHS))
    repaired = np.zeros((_STEPS + 1, _PATHS), dtype=bool)
    level = draw(np.tile(chances, (_PATHS, 1)), rng)
    age = np.zeros(_PATHS)
    for index in range(_STEPS):
        ages[index], log_risk[index] = age, risks[level]
        level = draw(moves[level], rng)
        factor = (np.exp(log_risk[index]) + np.exp(risks[level])) / 2
        if efficiency == 0:
            exposure[index] = factor * (
                _cumulative(baseline, age + step) - _cumulative(baseline, age)
            )
            age = age + step
            continue
        left, running = np.full(_PATHS, step), np.arange(_PATHS)
        for allowed in range(_MOST_FAILURES_IN_A_STEP, -1, -1):
            cumulative = _cumulative(baseline, age[running])
            ahead = factor[running] * (
                _cumulative(baseline, age[running] + left[running]) - cumulative
            )
            budget = rng.exponential(size=len(running)) if allowed else ahead
            exposure[index, running] += np.minimum(ahead, budget)
            fails = budget < ahead
            age[running[~fails]] += left[running[~fails]]
            running = running[fails]
            if not len(running):
                break
            failed_at = _age_at(baseline, cumulative[fails] + budget[fails] / factor[running])
            left[running] = np.maximum(left[running] - (failed_at - age[running]), 0)
            age[running] = np.minimum(
                (1 - efficiency) * failed_at, _age_at(baseline, _LARGEST_CUMULATIVE)
            )
            mended: Indices = draw(mends[level[running]], rng)
            level[running], factor[running] = mended, np.exp(risks[mended])
            repaired[index + 1, running] = True
    log_ageing = wear_out_hazard(baseline, ages + step / 2 + lead_time)
    return HazardPaths(step, exposure.T, log_ageing.T, log_risk.T, repaired[:-1].T, drifting)


def _certain(baseline: Weibull, horizon: float, lead_time: float) -> HazardPaths:
    edges = np.linspace(0, horizon, _STEPS_IF_CERTAIN + 1)[None, :]
    step = horizon / _STEPS_IF_CERTAIN
    exposure = np.diff(_cumulative(baseline, edges))
    log_ageing = wear_out_hazard(baseline, edges[:, :-1] + step / 2 + lead_time)
    nothing = np.zeros_like(exposure)
    return HazardPaths(step, exposure, log_ageing, nothing, nothing.astype(bool), False)


def _cumulative(baseline: Weibull, age: Floats) -> Floats:
    return np.asarray((age / baseline.scale) ** baseline.shape)


def _age_at(baseline: Weibull, cumulative: Floats | float) -> Floats:
    return np.asarray(baseline.scale * cumulative ** (1 / baseline.shape))
