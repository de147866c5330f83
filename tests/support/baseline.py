"""A baseline's detector, fed with evenly spaced readings."""

import numpy as np
from scipy.signal import lfilter

from wearwatch.baseline import BaselineSettings


def noise(seed, shape, correlation=0.0, degrees=None):
    """AR(1) with unit variance, and normal or Student's t shocks."""
    rng = np.random.default_rng(seed)
    if degrees is None:
        shocks = rng.standard_normal(shape)
    else:
        shocks = rng.standard_t(degrees, shape) * np.sqrt(1 - 2 / degrees)
    gain = np.sqrt(1 - correlation**2)
    shocks[0] /= gain
    return lfilter([gain], [1, -correlation], shocks, axis=0)


class Watch:
    """A string names one signal with each letter. `departures` holds reading numbers."""

    def __init__(
        self, learn_for, signals="a", context="", gap=1.0, start=0.0, unit="hours", **keys
    ):
        bound = {key: keys.pop(key) for key in ("lead_time", "limits", "faults") if key in keys}
        settings = BaselineSettings(learn_for=learn_for, context=tuple(context), **keys)
        self.detector = settings.detector(tuple(signals), unit, **bound)
        self.state, self.departures = self.detector.initial_state(), []
        self._gap, self._start, self._count = gap, start, 0

    def feed(self, values, context=None):
        values = np.reshape(values, (len(values), -1)).astype(float).tolist()
        context = np.reshape([] if context is None else context, (len(values), -1)).tolist()
        for row, conditions in zip(values, context, strict=True):
            self.age = float(self._start + self._count * self._gap)
            self.detector.update(self.state, self.age, row, conditions)
            if self.state.departures > len(self.departures):
                self.departures.append(self._count)
            self._count += 1
        self.assessment = self.detector.assess(self.state, self.age)
        return self.assessment

    def accept(self):
        self.state.accept()

    @property
    def view(self):
        return self.detector.view(self.state)
