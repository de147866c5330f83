"""Estimating the hazard filter from readings and failures together.

A signal that is flat and then climbs gets the crack filter (see `crack_fit`). Any other gets the
filter in `proportional`. Its readings alone cannot determine the hazard: they fit equally well if
it is multiplied by any k·age^δ, with the other parameters changed to match. The ages at failure are
what determine k and δ.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.models.fitting import FitError, FitHints, Fitted, History
from wearwatch.models.hazard_kalman.crack_fit import fit_crack
from wearwatch.models.hazard_kalman.model import HazardKalman
from wearwatch.models.hazard_kalman.proportional import FLOOR_IN_DEVIATIONS
from wearwatch.models.mle import Estimate, maximise_rows
from wearwatch.models.signal_selection import readings_of, steadiness

Filter = TypeVar("Filter", bound=HazardKalman)

_READINGS_A_PART = 30
_LEAST_READINGS = 12
_FAILURES_FOR_SHAPE = 3
_LEAST_STEADINESS = 0.1

# Indices into the optimiser's parameter vector. While fitting, the filter tracks the noise-free
# signal in place of the hazard, in units in which the typical life and signal are both 1.
_GROWTH, _SHAPE, _COUPLING, _NOISE, _NOISE_POWER, _DRIFT, _DRIFT_POWER, _START, _SPREAD = range(9)
_OPTIONS = {
    "constant drift and noise": (),
    "drift grows as a power of age": (_DRIFT_POWER,),
    "noise grows as a power of age": (_NOISE_POWER,),
    "both grow as powers of age": (_DRIFT_POWER, _NOISE_POWER),
}


@dataclass(frozen=True)
class _Readings:
    """Readings as (step, part) arrays. Short histories are padded with their last age and NaN."""

    ages: Floats
    values: Floats
    entries: Floats
    ends: Floats
    failed: Floats
    first_age: float
    life_unit: float
    signal_unit: float


def fit(kind: type[Filter], histories: Sequence[History], hints: FitHints) -> Fitted[Filter]:
    if hints.repairable:
        raise FitError("hazard-kalman is fitted to parts that a failure renews")
    histories = [history for history in histories if not history.repairs]
    return _fit_crack(kind, histories, hints) or _fit_proportional(kind, histories, hints)


def _fit_crack(
    kind: type[Filter], histories: Sequence[History], hints: FitHints
) -> Fitted[Filter] | None:
    fits = {name: fit_crack(histories, signal) for signal, name in enumerate(hints.signals)}
    warning_times = {name: found.warning_time if found else 0.0 for name, found in fits.items()}
    signal = max(warning_times, key=warning_times.__getitem__, default="")
    if (best := fits.get(signal)) is None:
        return None
    warning = (
        f"{best.cracks} crack(s) cannot show how cracks differ, so the spreads of their onset, "
        "rate and failure level are mostly assumed."
    )
    return Fitted(
        model=kind(crack=best.crack),
        signals=(signal,),
        log_likelihood=best.log_likelihood,
        signal_importance=warning_times,
        notes=(
            f"The signal was level and then climbed in {best.cracks} of {len(histories)} lives, so "
            "it is followed as a crack.",
            "A signal's importance is the time from a clear rise in it to the failure.",
        ),
        warnings=(warning,) if best.cracks < _FAILURES_FOR_SHAPE else (),
    )


def _fit_proportional(
    kind: type[Filter], histories: Sequence[History], hints: FitHints
) -> Fitted[Filter]:
    trends = [steadiness(histories, signal) for signal in range(len(hints.signals))]
    if not trends or max(trends) < _LEAST_STEADINESS:
        raise FitError("hazard-kalman needs a positive signal that rises with age")
    signal = int(np.argmax(trends))
    fleet = _fleet(histories, signal)
    failures = int(fleet.failed.sum())
    if failures == 0:
        raise FitError("hazard-kalman needs a failure to set the hazard's level")

    tied = failures < _FAILURES_FOR_SHAPE
    start = np.array([0.1, math.log(2), 0.0, -4.0, 0.0, -3.0, 0.0, -0.3, -3.0])
    results: dict[str, tuple[float, Estimate, list[int]]] = {}
    for name, powers in _OPTIONS.items():
        fixed = {_NOISE_POWER, _DRIFT_POWER} - set(powers) | ({_SHAPE} if tied else set())
        free = [index for index in range(len(start)) if index not in fixed]
        estimate = _maximise(fleet, free, start)
        if not powers:
            start = _whole(estimate.point, free)
        penalty = len(free) * math.log(np.isfinite(fleet.values).sum())
        results[name] = (penalty - 2 * estimate.log_likelihood, estimate, free)

    chosen = min(results, key=lambda name: results[name][0])
    _, best, free = results[chosen]
    try:
        model = kind.model_validate(_parameters(fleet, _whole(best.point, free)))
    except (ValueError, OverflowError):
        raise FitError("the signal does not behave like a multiple of the hazard") from None
    scores = ", ".join(
        f"{name} {score - results[chosen][0]:+.1f}" for name, (score, _, _) in results.items()
    )
    warning = (
        f"{failures} failure(s) cannot tell the hazard's shape, so the hazard is taken to be "
        "proportional to the signal at every age; its level is rough."
    )
    readings = np.isfinite(fleet.values).sum()
    rescaling = readings * math.log(fleet.signal_unit) + failures * math.log(fleet.life_unit)
    return Fitted(
        model=model,
        signals=(hints.signals[signal],),
        log_likelihood=float(best.log_likelihood - rescaling),
        standard_errors=best.errors_of(lambda point: _parameters(fleet, _whole(point, free))),
        signal_importance=dict(zip(hints.signals, trends, strict=True)),
        notes=(
            f"Noise option: {chosen}. BIC against it: {scores}.",
            "The failure ages set the hazard's level and shape, which readings alone cannot.",
            "A signal's importance is its rank correlation with age.",
        ),
        warnings=(warning,) if tied else (),
    )


def _fleet(histories: Sequence[History], signal: int) -> _Readings:
    parts = []
    for history in histories:
        ages, values = readings_of(history, signal)
        inside = np.flatnonzero((ages > 0) & (ages < history.end_age))
        if len(inside):
            spread = np.linspace(0, len(inside) - 1, _READINGS_A_PART).round().astype(int)
            kept = inside[np.unique(spread)]
            parts.append((history, ages[kept], values[kept]))
    if sum(len(ages) for _, ages, _ in parts) < _LEAST_READINGS:
        raise FitError(f"hazard-kalman needs {_LEAST_READINGS} readings")
    life_unit = float(np.median([history.end_age for history, _, _ in parts]))
    signal_unit = float(np.median(np.concatenate([values for _, _, values in parts])))
    if signal_unit <= 0:
        raise FitError("hazard-kalman needs a positive signal")
    steps = max(len(ages) for _, ages, _ in parts)
    ages = np.stack([np.pad(a, (0, steps - len(a)), "edge") for _, a, _ in parts], axis=1)
    values = np.stack(
        [np.pad(v, (0, steps - len(v)), constant_values=np.nan) for _, _, v in parts], axis=1
    )
    return _Readings(
        ages / life_unit,
        values / signal_unit,
        np.array([history.entry_age for history, _, _ in parts]) / life_unit,
        np.array([history.end_age for history, _, _ in parts]) / life_unit,
        np.array([float(history.failed) for history, _, _ in parts]),
        float(np.median(ages[0])) / life_unit,
        life_unit,
        signal_unit,
    )


def _whole(point: Floats, free: list[int]) -> Floats:
    """Insert the free parameters into the full vector. `point` may have a column per vector."""
    whole = np.zeros((_SPREAD + 1, *point.shape[1:]))
    whole[free] = point
    if _SHAPE not in free:
        whole[_SHAPE] = np.log(np.maximum(1 + whole[_GROWTH], 1e-3))
    return whole


def _maximise(fleet: _Readings, free: list[int], start: Floats) -> Estimate:
    return maximise_rows(lambda rows: _log_likelihoods(fleet, _whole(rows.T, free)), start[free])


def _log_likelihoods(fleet: _Readings, points: Floats) -> Floats:
    """The log likelihood of each column of `points`. Working arrays are (step, point, part)."""
    point = points[:, :, None]
    scales = np.exp(point)
    shape = scales[_SHAPE]
    coupling_power = point[_GROWTH] - shape + 1
    anchors = np.vstack([np.full_like(fleet.ends, fleet.first_age), fleet.ages])[:, None]
    logs = np.log(anchors)
    growths = np.exp(np.diff(logs, axis=0) * point[_GROWTH])
    drifts = np.exp(point[_DRIFT] + logs[1:] * (point[_DRIFT_POWER] + 2 * coupling_power))
    drifts *= np.maximum(np.diff(anchors, axis=0), 0)
    present = np.isfinite(fleet.values)[:, None]
    noises = np.where(present, np.exp(point[_NOISE] + logs[1:] * point[_NOISE_POWER]), 1e200)
    values = np.nan_to_num(fleet.values)

    levels, variances = np.empty((2, len(anchors), *growths.shape[1:]))
    innovations, innovation_variances = np.empty((2, *growths.shape))
    levels[0], variances[0] = scales[_START], scales[_SPREAD]
    for step, growth in enumerate(growths):
        level, variance = growth * levels[step], growth * growth * variances[step] + drifts[step]
        innovations[step] = values[step] - level
        innovation_variances[step] = variance + noises[step]
        gain = variance / innovation_variances[step]
        levels[step + 1] = level + gain * innovations[step]
        variances[step + 1] = variance * (1 - gain)
    misfits = np.log(2 * np.pi * innovation_variances) + innovations**2 / innovation_variances
    of_readings = -np.where(present, misfits, 0.0).sum(axis=(0, 2)) / 2

    # Each filtered estimate applies until the next reading, as it does in the running model.
    levels[1:] = np.maximum(levels[1:], FLOOR_IN_DEVIATIONS * np.sqrt(variances[1:]))
    paces = levels * np.exp(-point[_COUPLING] - logs * point[_GROWTH])
    edges = np.vstack([np.minimum(fleet.entries, fleet.ages[0]), fleet.ages, fleet.ends])[:, None]
    exposure = np.sum(paces * np.diff(edges**shape, axis=0) / shape, axis=(0, 2))
    at_failure = np.log(paces[-1] * fleet.ends ** (shape - 1)) @ fleet.failed
    return np.asarray(of_readings + at_failure - exposure)


def _parameters(fleet: _Readings, point: Floats) -> dict[str, float]:
    scales = np.exp(point).tolist()
    growth, noise_power, drift_power = point[[_GROWTH, _NOISE_POWER, _DRIFT_POWER]].tolist()
    life, signal = fleet.life_unit, fleet.signal_unit
    coupling_power = growth - scales[_SHAPE] + 1
    hazard_per_level = 1 / (scales[_COUPLING] * life)
    at_first_age = hazard_per_level / fleet.first_age**coupling_power
    return {
        "shape": scales[_SHAPE],
        "signal_scale": signal / hazard_per_level / life**coupling_power,
        "signal_exponent": coupling_power,
        "noise_variance": scales[_NOISE] * signal**2 / life**noise_power,
        "noise_exponent": noise_power,
        "drift_scale": scales[_DRIFT] * hazard_per_level**2 / life**drift_power,
        "drift_exponent": drift_power,
        "drift_interval": life,
        "initial_hazard": scales[_START] * at_first_age,
        "initial_variance": scales[_SPREAD] * at_first_age**2,
        "initial_age": fleet.first_age * life,
    }
