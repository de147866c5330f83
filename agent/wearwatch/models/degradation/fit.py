"""Estimating the degradation model: the signal, the growth form, and the failure level.

The readings alone give the path and its variability, so no failures are needed if the failure level
is known. Otherwise that level is inferred from the parts' filtered levels at failure.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar, get_args

import numpy as np

from wearwatch.distributions.surprises import surprise_chance
from wearwatch.models.degradation.calibration import (
    LEAST_FAILURES,
    FailureLevel,
    FinalWear,
    PartReadings,
    widening,
)
from wearwatch.models.degradation.gauge_noise import GaugeNoise, measure_noise
from wearwatch.models.degradation.growth import Growth
from wearwatch.models.degradation.likelihood import (
    COMMON,
    PRIORS,
    FleetReadings,
    Search,
    parameters,
    path_of,
    rank_by_bic,
)
from wearwatch.models.degradation.model import Degradation
from wearwatch.models.fitting import FitError, FitHints, Fitted, History
from wearwatch.models.signal_selection import readings_of, steadiness, without_spikes

Kind = TypeVar("Kind", bound=Degradation)

# Dense records are thinned, so that the fit describes long-range growth.
_READINGS_A_PART = 24
_READINGS_FOR_THE_LEVEL = 300
_LEAST_PARTS, _FEW_PARTS = 2, 8
_LEAST_READINGS = 10
_LEAST_STEADINESS = 0.3
# These three are fractions of the way from the initial level to the failure level.
_WELL_PAST_FAILURE = 1.25
_FAR_FROM_FAILURE = 0.7
_NOTABLE_SPREAD = 0.05
_MAX_SCATTER_INFLATION = 0.4
_LEVEL_ROUNDS = 3
_LEVEL_CONVERGED = 0.01


def fit(cls: type[Kind], histories: Sequence[History], hints: FitHints) -> Fitted[Kind]:
    if hints.repairable:
        raise FitError("it takes a failure to end the part's life, but the asset is repairable")
    if not hints.signals:
        raise FitError("it needs a gauge, and there are no readings")
    signal, trend = _choose_signal(histories, hints)
    name = hints.signals[signal]
    parts = [part for history in histories if len((part := _part_readings(history, signal)).ages)]
    read = sum(len(part.ages) > 1 for part in parts)
    if read < _LEAST_PARTS or sum(len(part.ages) for part in parts) < _LEAST_READINGS:
        raise FitError(
            f"it needs {_LEAST_PARTS} parts with repeated readings of {name}, and "
            f"{_LEAST_READINGS} readings in all"
        )
    if abs(trend) < _LEAST_STEADINESS:
        raise FitError(
            f"{name} neither rises nor falls steadily (rank correlation with age {trend:.2f})"
        )

    given, noise = hints.failure_level, measure_noise(parts)
    dense = [part.thinned(_READINGS_FOR_THE_LEVEL) for part in parts]
    sample = _sample(dense, _last_level(parts) if given is None else given, trend, name, noise)
    best, *others = _rank_forms(sample)
    ranking = ", ".join(f"{other.growth} {other.bic - best.bic:.0f}" for other in others)
    # A surprise chance of 0 turns off the second Kalman filter, which is not needed here.
    extra = {"surprise_chance": 0.0, "noise_spread": noise.spread if noise else 0.0}
    for _ in range(_LEVEL_ROUNDS):
        final = FinalWear.of(cls(**_keys(sample, best), **extra), dense)
        if given is not None:
            threshold = final.check_level()
            break
        threshold = final.infer_level()
        moved = abs((threshold.level - sample.failure_level) / sample.span)
        sample = replace(sample, failure_level=threshold.level)
        (best,) = rank_by_bic([Search(sample, best.growth, best.point)])
        if moved < _LEVEL_CONVERGED:
            break

    keys = _keys(sample, best) | extra
    keys["failure_spread"], keys["failure_bias"] = threshold.spread, threshold.bias
    keys["failure_noise_factor"] = threshold.noise_factor
    errors = _standard_errors(sample, best, keys)
    if threshold.standard_error is not None:
        errors["failure_level"] = threshold.standard_error
    # Widen the spread of rates by the estimation error of the mean rate.
    keys["rate_spread"] = math.sqrt(
        keys["rate_spread"] ** 2 * len(parts) / (len(parts) - 1) + best.covariance[0, 0]
    )
    # Gauge noise can hide the scatter, which then tends to be underestimated.
    keys["scatter"] *= math.exp(
        min((errors["scatter"] / keys["scatter"]) ** 2, _MAX_SCATTER_INFLATION)
    )
    keys["rate_drift"] *= math.hypot(1, min(errors["rate_drift"] / keys["rate_drift"], 1))
    factor = widening(cls(**keys), [part.thinned(_READINGS_A_PART) for part in parts])
    for key in ("rate_drift", "scatter"):
        keys[key] *= factor
    notes = [f"Growth is {best.growth!r}; the BIC of the other forms is higher by: {ranking}."]
    counts = [len(readings_of(h, signal)[0]) - len(without_spikes(h, signal)[0]) for h in histories]
    if spikes := sum(counts):
        notes.append(f"{spikes} reading(s) of {name} jumped and came back, and were left out.")
    if factor > 1.05:
        notes.append(f"Spreads are widened by {factor - 1:.0%} to match long-range errors.")
    if len(hints.signals) > 1:
        notes.append(f"Of the signals, {name} moves most steadily with age.")
    if given is None:
        notes.append(f"The failure level is inferred from {len(_failed(parts))} failures.")
    keys["surprise_chance"] = surprise_chance(final.lives_seen())
    return Fitted(
        cls(**keys),
        (name,),
        best.log_likelihood,
        errors,
        notes=tuple(notes),
        warnings=_warnings(sample, threshold, name),
    )


def _choose_signal(histories: Sequence[History], hints: FitHints) -> tuple[int, float]:
    """Choose the signal that moves most steadily with age, and towards any given failure level."""
    trends = [steadiness(histories, signal) for signal in range(len(hints.signals))]

    def merit(signal: int) -> tuple[bool, float]:
        values = (readings_of(history, signal)[1] for history in histories)
        firsts = [levels[0] for levels in values if len(levels)]
        level = hints.failure_level
        heading = level is None or (
            bool(firsts) and (level - np.median(firsts)) * trends[signal] > 0
        )
        return bool(heading), abs(trends[signal])

    signal = max(range(len(trends)), key=merit)
    return signal, trends[signal]


def _part_readings(history: History, signal: int) -> PartReadings:
    ages, levels = without_spikes(history, signal)
    if history.repairs:
        untouched = ages < history.repairs[0].age
        ages, levels = ages[untouched], levels[untouched]
    return PartReadings(
        ages, levels, history.end_age if history.failed and not history.repairs else None
    )


def _failed(parts: Sequence[PartReadings]) -> list[PartReadings]:
    return [part for part in parts if part.failure_age is not None]


def _last_level(parts: Sequence[PartReadings]) -> float:
    failed = _failed(parts)
    if len(failed) < LEAST_FAILURES:
        raise FitError(
            f"it needs the failure level (--failure-level), or {LEAST_FAILURES} failures from "
            f"which to infer it, and there are {len(failed)}"
        )
    return float(np.median([part.levels[-1] for part in failed]))


def _sample(
    parts: Sequence[PartReadings],
    failure_level: float,
    trend: float,
    name: str,
    noise: GaugeNoise | None,
) -> FleetReadings:
    at_new = np.concatenate([part.levels[part.ages == 0] for part in parts])
    # If all parts read the same at age 0, such as 0% growth, that value is exact by definition.
    known = len(at_new) > max(1, len(parts) / 2) and np.ptp(at_new) == 0
    initial = float(at_new[0] if known else np.median([part.levels[0] for part in parts]))
    span = failure_level - initial
    if span * trend <= 0:
        raise FitError(
            f"{name} starts near {initial:.4g} and {'rises' if trend > 0 else 'falls'}, "
            f"so it never reaches a failure level of {failure_level:.4g}"
        )
    kept = []
    for part in parts:
        ages, levels, _ = part.thinned(_READINGS_A_PART)
        past = np.maximum.accumulate((levels - initial) / span > _WELL_PAST_FAILURE)
        # Drop a part's readings that are well past the failure level, but keep the first of them.
        # Otherwise the parts that wear fastest would have too little weight.
        usable = ~np.append(False, past[:-1]) & ((ages > 0) | (not known))
        kept.append((ages[usable], levels[usable]))
    counts = np.array([len(ages) for ages, _ in kept])
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    kept = [kept[index] for index in order]
    table = np.full((2, len(kept[0][0]), len(kept)), np.nan)
    for column, pair in enumerate(kept):
        table[:, : len(pair[0]), column] = pair
    worn = sum(max((levels[-1] - initial) / span, 0.01) for _, levels in kept)
    life = float(sum(ages[-1] for ages, _ in kept) / worn)
    if life <= 0:
        raise FitError(f"every reading of {name} is at age 0")
    ratios = noise.ratios[order] if noise else np.ones(len(order))
    # With few readings kept, noise looks like uneven growth. So measure it from all the readings.
    thinned = np.median([len(part.ages) for part in parts]) > 2 * _READINGS_A_PART
    measured = noise.deviation if noise and thinned else None
    return FleetReadings(
        table[0], table[1], initial, bool(known), failure_level, life, ratios, measured
    )


def _rank_forms(sample: FleetReadings) -> list[Search]:
    positive = min(sample.initial_level, sample.failure_level) > 0
    return rank_by_bic(
        [Search(sample, form) for form in get_args(Growth) if positive or form != "paris"]
    )


def _keys(sample: FleetReadings, search: Search) -> dict[str, Any]:
    keys = parameters(sample, search.growth, search.point)
    span = abs(keys["failure_level"] - keys["initial_level"])
    spread = span * float(path_of(keys).wear(keys["initial_spread"]))
    return keys | {"initial_spread": 0.0 if sample.start_is_known else spread}


def _standard_errors(sample: FleetReadings, best: Search, keys: dict[str, Any]) -> dict[str, float]:
    deviations = np.sqrt(np.diag(best.covariance)).tolist()
    errors = {key: keys[key] * error for key, error in zip(PRIORS, deviations, strict=False)}
    errors["initial_level"] = 0.9 * abs(sample.span) * deviations[COMMON - 1]
    if sample.start_is_known:
        del errors["initial_level"], errors["initial_spread"]
    if "exponent" in keys:
        errors["exponent"] = deviations[COMMON] * (
            keys["exponent"] if best.growth == "power" else 1
        )
    return errors


def _warnings(sample: FleetReadings, threshold: FailureLevel, name: str) -> tuple[str, ...]:
    warnings = []
    if sample.counts[0] < _FEW_PARTS:
        warnings.append(
            f"Only {sample.counts[0]} parts were read, so their spread is largely assumed."
        )
    reached = float(np.nanmax((sample.levels - sample.initial_level) / sample.span))
    if reached < _FAR_FROM_FAILURE:
        warnings.append(
            f"No part got more than {reached:.0%} of the way to the failure level, so the growth "
            "of the rest is extrapolated and lives may be far off."
        )
    if threshold.bias > _NOTABLE_SPREAD * abs(sample.span):
        warnings.append(
            f"Parts failed when {name} was about {threshold.bias:.2g} short of "
            f"{threshold.level:.4g}, which the model allows for as `failure_bias`."
        )
    if threshold.spread > _NOTABLE_SPREAD * abs(sample.span):
        warnings.append(
            f"Parts failed at levels of {name} that differ by about {threshold.spread:.2g}, "
            "so the gauge alone does not predict failure."
        )
    return tuple(warnings)
