"""Estimating the wear model from gauge histories. It needs no failure if the level is known."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.models.fitting import FitError, FitHints, Fitted, History
from wearwatch.models.mle import Estimate, maximise
from wearwatch.models.power_wear.model import PowerWear
from wearwatch.models.signal_selection import steadiness, without_spikes

Wearing = TypeVar("Wearing", bound=PowerWear)
Path = tuple[Floats, Floats]

_LEAST_STEADINESS = 0.8
_LEAST_PARTS = 3
_DEFECT_SHARE = 0.9
# The wear gained is measured between these fractions of a part's life. Between consecutive readings
# it would be mostly gauge noise.
_CHECKPOINTS = np.array([0.25, 0.5, 0.75, 1.0])
_SMALLEST_RATIO = 0.01
_LARGEST_SHAPE = 100.0


def fit(kind: type[Wearing], histories: Sequence[History], hints: FitHints) -> Fitted[Wearing]:
    if hints.repairable:
        raise FitError("power-wear is for parts that a failure renews")
    histories = [history for history in histories if not history.repairs]
    trends = [steadiness(histories, signal) for signal in range(len(hints.signals))]
    if not trends or max(map(abs, trends)) < _LEAST_STEADINESS:
        raise FitError("power-wear needs a gauge that rises or falls steadily with age")
    signal = int(np.argmax(np.abs(trends)))
    sign = math.copysign(1, trends[signal])
    parts = [(h, *without_spikes(h, signal)) for h in histories]
    parts = [part for part in parts if np.count_nonzero(part[1]) >= 2]
    if len(parts) < _LEAST_PARTS:
        raise FitError(f"power-wear needs {_LEAST_PARTS} parts with two readings each")

    failure = hints.failure_level
    notes = [f"The defect level is a choice, not an estimate: {_DEFECT_SHARE:.0%} of the span."]
    if failure is None:
        failure = _failure_level(parts)
        notes.append("The failure level is the median of the failed parts' final readings.")
    initial = _initial_level([(ages, levels) for _, ages, levels in parts], failure)
    if sign * (failure - initial) <= 0:
        raise FitError(f"the gauge moves away from the failure level {failure:g}")
    paths = [_until_failure(*part, failure, sign) for part in parts]
    worn = [(ages, sign * (levels - (initial if ages[0] else levels[0]))) for ages, levels in paths]

    exponent = _common_exponent(worn)
    draft = kind(
        initial_level=initial,
        defect_level=initial + _DEFECT_SHARE * (failure - initial),
        failure_level=failure,
        increment_rate=1,
        increment_shape=1,
        prior_scale=1,
        prior_exponent=exponent,
    )
    estimate = _weibull_of(np.array([r for path in paths for r in _ratios(draft, *path)]))
    increments = _increments(estimate.point)
    shape = increments["increment_shape"]
    paces = np.array([max(wear[-1], 0) / ages[-1] ** exponent for ages, wear in worn])
    pace = paces.max() * float(np.mean((paces / paces.max()) ** shape)) ** (1 / shape)
    prior_scale = increments["increment_rate"] * pace
    return Fitted(
        model=kind.model_validate(draft.model_dump() | increments | {"prior_scale": prior_scale}),
        signals=(hints.signals[signal],),
        log_likelihood=estimate.log_likelihood,
        standard_errors=estimate.errors_of(_increments),
        signal_importance=dict(zip(hints.signals, map(abs, trends), strict=True)),
        notes=(*notes, "A signal's importance is its rank correlation with age."),
    )


def _failure_level(parts: Sequence[tuple[History, Floats, Floats]]) -> float:
    finals = [
        levels[-1]
        for history, ages, levels in parts
        if history.failed and ages[-1] >= 0.95 * history.end_age
    ]
    if not finals:
        raise FitError("no part was read close to its failure, so give --failure-level")
    return float(np.median(finals))


def _initial_level(paths: Sequence[Path], failure: float) -> float:
    if read_new := [levels[0] for ages, levels in paths if ages[0] == 0]:
        return float(np.median(read_new))
    # Extrapolate the first readings back to age 0. A result near zero is taken as zero.
    starts = []
    for ages, levels in paths:
        early = max(2, len(ages) // 5)
        if ages[early - 1] > ages[0]:
            starts.append(np.polyfit(ages[:early] / ages[-1], levels[:early], 1)[1])
    start = float(np.median(starts)) if starts else 0.0
    return 0.0 if start / (failure or math.inf) < 0.15 and failure > start else start


def _until_failure(
    history: History, ages: Floats, levels: Floats, failure: float, sign: float
) -> Path:
    """The readings, plus a last point at the failure level if the part failed between readings."""
    if history.failed and history.end_age > ages[-1] and sign * (failure - levels[-1]) > 0:
        return np.append(ages, history.end_age), np.append(levels, failure)
    return ages, levels


def _common_exponent(worn: Sequence[Path]) -> float:
    slopes = []
    for ages, wear in worn:
        usable = (ages > 0) & (ages < ages[-1]) & (wear > 0.05 * wear[-1])
        if wear[-1] > 0 and usable.any():
            back = np.log(ages[usable] / ages[-1])
            slopes.append(back @ np.log(wear[usable] / wear[-1]) / (back @ back))
    if not slopes or np.median(slopes) <= 0:
        raise FitError("the gauge shows no wear that grows from the level of a new part")
    return float(np.median(slopes))


def _ratios(model: PowerWear, ages: Floats, levels: Floats) -> list[float]:
    """Ratios of the wear gained between checkpoints to the wear that the model predicted."""
    marks = np.searchsorted(ages, _CHECKPOINTS * ages[-1], side="right") - 1
    state, previous, ratios = model.initial_state(), None, []
    for index, (age, level) in enumerate(zip(ages.tolist(), levels.tolist(), strict=True)):
        state = model.update(state, age, [level])
        if index not in marks or age == 0 or state.wear == 0:
            continue
        # Skip a forecast made from one reading, which is mostly prior, unless there is no other.
        if previous is not None and (previous.points > 0 or np.count_nonzero(ages) == 2):
            predicted = previous.wear * ((age / previous.age) ** model.path(previous)[1] - 1)
            ratios.append(max((state.wear - previous.wear) / predicted, _SMALLEST_RATIO))
        previous = state
    return ratios


def _weibull_of(ratios: Floats) -> Estimate:
    if len(ratios) < _LEAST_PARTS:
        raise FitError("power-wear needs readings spread over more of each part's life")

    def log_likelihood(point: Floats) -> float:
        rate, shape = _increments(point).values()
        powers = (rate * ratios) ** shape
        return float(np.sum(np.log(shape * powers / ratios) - powers))

    return maximise(log_likelihood, np.array([-math.log(float(ratios.max())), 0.5]))


def _increments(point: Floats) -> dict[str, float]:
    rate, shape = np.exp(point).tolist()
    return {"increment_rate": rate, "increment_shape": min(shape, _LARGEST_SHAPE)}
