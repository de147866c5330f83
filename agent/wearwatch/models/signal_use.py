"""A check that a fitted model's forecasts depend on the signals that it reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.models.base import Model
from wearwatch.models.fitting import FitError, History

_LEAST_READINGS, _MOST_READINGS, _MOST_LIVES = 8, 400, 12
# The model is using the readings if they change the median remaining life by this fraction.
_LEAST_EFFECT = 0.1


def require_use_of_signals(model: Model[Any], histories: Sequence[History]) -> None:
    """Raise `FitError` if the forecast just before failure never depends on the readings.

    Each failed part is compared with a copy that repeats its early readings. The columns of the
    histories must be the model's signals.
    """
    tried = [
        history
        for history in histories
        if history.failed and not history.repairs and _has_changed(history.values)
    ][:_MOST_LIVES]
    for history in tried:
        rows = np.unique(np.linspace(0, len(history.ages) - 1, _MOST_READINGS).astype(int))
        ages, values = history.ages[rows], history.values[rows]
        as_new = np.resize(values[: len(values) // 4], values.shape)
        shorter, longer = sorted(_last_median(model, ages, each) for each in (values, as_new))
        if shorter <= (1 - _LEAST_EFFECT) * longer:
            return
    if tried:
        raise FitError(
            "its forecast would ignore the readings: just before each failure, it gives the same "
            "life as for a part that still reads as new"
        )


def _has_changed(values: Floats) -> bool:
    """Whether the signals change over the life, and are not just constants of the part."""
    return len(values) >= _LEAST_READINGS and bool(
        np.any(np.fmax.reduce(values) > np.fmin.reduce(values))
    )


def _last_median(model: Model[Any], ages: Floats, values: Floats) -> float:
    state = model.initial_state()
    read = ~np.isnan(values).all(axis=1)
    for age, row in zip(ages[read].tolist(), values[read].tolist(), strict=True):
        state = model.update(state, age, row)
    return model.life(state, float(ages[-1])).quantile(0.5)
