"""Simulated parts whose wear changes late in life, in a way that their model does not expect."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wearwatch.models.base import Model, SimulatedUnit, Values

SURPRISES = {
    "faster": "wear becomes 1.2 to 3 times as fast",
    "knee": "wear accelerates steadily, so that the rest of the life is 1.2 to 3 times shorter",
    "step": "a sudden 3 to 8% of a whole life's wear",
}
_ONSET, _SPEED_UP, _STEP = (0.6, 0.9), (1.2, 3.0), (0.03, 0.08)
_PATH_READINGS, _SMOOTHING_WINDOW = 200, 21


def surprising_unit(model: Model[Any], surprise: str, seed: list[int]) -> SimulatedUnit:
    """Simulate a part whose wear changes unexpectedly, at 60 to 90% of its life."""
    unit = model.simulate(np.random.default_rng(seed))
    rng, life = np.random.default_rng([*seed, 1]), unit.failure_age
    if not 0 < life < np.inf:
        return unit
    onset, factor, step = life * rng.uniform(*_ONSET), rng.uniform(*_SPEED_UP), rng.uniform(*_STEP)
    rest = life - onset
    shortened = rest / factor
    if surprise == "faster":
        return _ChangedUnit(unit, onset, onset + shortened, lambda since: factor * since)
    if surprise == "knee":
        bend = (rest - shortened) / shortened**2
        return _ChangedUnit(unit, onset, onset + shortened, lambda since: since + bend * since**2)
    if not hasattr(model, "failure_level"):
        # No signal measures wear directly, so simulate a sudden step in wear as a jump in age.
        return _ChangedUnit(unit, onset, life * (1 - step), lambda since: since + step * life)

    from scipy.signal import savgol_filter

    twin = model.simulate(np.random.default_rng(seed))
    ages = np.linspace(0, life, _PATH_READINGS, endpoint=False)
    path = savgol_filter([twin.read(age)[0] for age in ages.tolist()], _SMOOTHING_WINDOW, 2)
    span = float(2 * path[-1] - path[-2] - path[0])
    worn = np.maximum.accumulate((path - path[0]) / (span or 1.0))
    fails = float(np.interp(1 - step, np.append(worn, 1.0), np.append(ages, life)))
    return _ChangedUnit(unit, onset, max(fails, onset), lambda since: since, step * span)


class _ChangedUnit(SimulatedUnit):
    """A part that ages faster after `onset`, or whose readings step up by `offset`."""

    def __init__(
        self,
        unit: SimulatedUnit,
        onset: float,
        failure_age: float,
        ageing: Callable[[float], float],
        offset: float = 0.0,
    ) -> None:
        self._unit, self._onset, self._ageing, self._offset = unit, onset, ageing, offset
        self.failure_age = failure_age

    def read(self, age: float) -> Values:
        if age <= self._onset:
            return self._unit.read(age)
        values = self._unit.read(self._onset + self._ageing(age - self._onset))
        return [value + self._offset for value in values]
