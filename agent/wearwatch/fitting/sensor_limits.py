"""Setting the sensor checks (jumps, stuck values) so that they accept a history's readings."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.history.lifetimes import with_columns
from wearwatch.models.base import Model, SignalTraits
from wearwatch.models.fitting import History
from wearwatch.models.signal_selection import readings_of
from wearwatch.plant import AssetType
from wearwatch.plant.sensors import JUMP_FACTOR, STUCK_AFTER, SensorLimits

# A safety factor on the largest jump and the longest run of equal values in the history.
_MARGIN = 2


def sensors_for(
    asset_type: AssetType, lives: Sequence[History], signals: Sequence[str]
) -> dict[str, SensorLimits]:
    def own(names: Sequence[str]) -> list[History]:
        return with_columns(lives, [signals.index(name) for name in names])

    modelled = asset_type.signals if asset_type.has_model else ()
    others = [name for name in asset_type.watched_signals if name not in modelled]
    return limits_for(own(modelled), modelled, asset_type.model) | limits_for(own(others), others)


def limits_for(
    lives: Sequence[History], signals: Sequence[str], model: Model[Any] | None = None
) -> dict[str, SensorLimits]:
    """Loosen the jump and stuck-value checks wherever the history would trip them, or nearly."""
    limits = {}
    for column, signal in enumerate(signals):
        # Only a model's signals are checked for jumps.
        traits = model.traits(column) if model else SignalTraits(size=math.inf)
        series = [readings_of(life, column)[1] for life in lives]
        series = [values for values in series if len(values) > 1]
        keys: dict[str, Any] = {}
        if any(_jumps(values, traits.size) for values in series):
            step = _MARGIN * max(float(np.abs(np.diff(values)).max()) for values in series)
            keys["max_step"] = _rounded_up(step)
        repeats = _MARGIN * max(map(_longest_repeat, series), default=0)
        if repeats >= STUCK_AFTER and not traits.steady:
            keys["stuck_after"] = 2 * repeats
        if keys:
            limits[signal] = SensorLimits(**keys)
    return limits


def _jumps(values: Floats, size: float) -> bool:
    largest = np.maximum(np.maximum.accumulate(np.abs(values[:-1])), size)
    steps = _MARGIN * np.abs(np.diff(values))
    return bool(np.any((steps > JUMP_FACTOR * largest) & (largest > 0)))


def _longest_repeat(values: Floats) -> int:
    changes = np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan) != 0)
    return int(np.diff(changes).max()) - 1


def _rounded_up(number: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return float(f"{math.ceil(number / unit) * unit:.3g}")
