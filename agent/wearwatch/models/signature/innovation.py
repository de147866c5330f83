"""The one-step forecast error, along the direction in which the unit wears.

The full posterior is too slow to compute for every reading. So each signal is forecast by
discounted least squares on a constant and one exponential, which needs only the state's sums.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.models.signature.filter import NOISE_TOLERANCE, SignatureFilter
from wearwatch.models.signature.likelihood import ModePrior
from wearwatch.models.signature.state import DEPARTED_AT, LAST, NEVER, StateView
from wearwatch.models.signature.sufficient_statistics import blend

# Old readings fade exponentially, at 3 times the wear rate or at 10 / life, whichever is faster.
_DISCOUNT, _LEAST_DISCOUNT = 3.0, 10.0
# A signal's forecast error is computed at most once in this fraction of a life, or once in its
# noise's correlation time if that is longer.
_LEAST_GAP = 0.005
# This offset keeps evenly spaced readings off the boundaries between those periods.
_PHASE = 0.382
# One signal's error counts as at most this many standard deviations.
_CLIP = 5.0
# The error in the wear rate is inflated by this factor, because it biases many readings in the same
# direction.
_RATE_ERROR_FACTOR = 1.5
# A unit fits no mode once a quarter of its signals are over 4 standard deviations from every mode.
_OUTSIDE_SHARE, _OUTSIDE = 0.25, 4.0


class _LocalCurve(NamedTuple):
    rise: list[float]
    rate: float
    discount: float
    rate_error: float
    ridge: list[float]
    """For each signal, the ridge penalty on the size of its exponential term."""


class OneStepForecast:
    def __init__(
        self, modes: Sequence[ModePrior], tracker: SignatureFilter, confidence: float
    ) -> None:
        self._tracker, self._confidence = tracker, confidence
        life = min(mode.life for mode in modes)
        self._per_gap = (1 / np.maximum(tracker.span, _LEAST_GAP * life)).tolist()
        self._middle, self._reach = _envelope(modes, tracker)
        self._curves = [_local_curve(mode, tracker) for mode in modes]

    def innovation(
        self, view: StateView, age: float, values: Sequence[float], noises: Sequence[float]
    ) -> float | None:
        """The reading's z-score. `age` must be corrected for repairs, and `values` for regime."""
        array, rates, _, sums = view
        due = [
            signal
            for signal, (value, read_at, per_gap) in enumerate(
                zip(values, view.read_at.tolist(), self._per_gap, strict=True)
            )
            if not math.isnan(value)
            and read_at >= 0.0
            and math.floor(age * per_gap + _PHASE) > read_at * per_gap + _PHASE
        ]
        if not due:
            return None
        if array.item(DEPARTED_AT) == NEVER:
            # Also flag readings that fit no failure mode, since the forecast just adapts to them.
            outside = np.count_nonzero(np.abs(view.level - self._middle) > self._reach)
            if outside >= _OUTSIDE_SHARE * len(values):
                return _CLIP
        worn = self._tracker.worn(view) if len(self._curves) > 1 else [0.0]
        rises, rate, discount, rate_error, ridges = self._curves[worn.index(max(worn))]
        ahead = age - array.item(LAST)
        if rate * ahead > 3:
            return None

        # A state from an earlier fit may lack sums at decay rates as high as `discount`.
        discount = min(discount, max(rates.item(-1) - 2 * rate, rate))
        blended = _blend(rates.tobytes(), discount, rate).dot(sums.reshape(len(rates), -1))
        local, ratios = blended.reshape(6, -1).T.tolist(), view.noise_ratio.tolist()
        growth, size, bias, errors = math.exp(rate * ahead), 0.0, 0.0, []
        for signal in due:
            count, total, shape, cross, square, _ = local[signal]
            if not count > (ridge := ridges[signal]):
                continue
            mean, mean_shape = total / count, shape / count
            spread = square - shape * mean_shape
            precision = spread + ridge if spread > 0.0 else ridge
            amplitude, lever = (cross - shape * mean) / precision, growth - mean_shape
            noise, excess = noises[signal], ratios[signal] / NOISE_TOLERANCE
            variance = (noise * excess if excess > 1.0 else noise) + 1.0 / count
            variance += lever * lever / precision
            direction = rises[signal] / variance
            size += direction * rises[signal]
            bias += direction * amplitude
            errors.append((values[signal] - mean - amplitude * lever, variance, direction))
        if not size > 0:
            return None

        bias *= rate * rate_error * (1 / discount + ahead) ** 2
        most, along = _CLIP * _CLIP * (1 + bias * bias / size), 0.0
        for error, variance, direction in errors:
            if error * error > most * variance:
                error = math.copysign(math.sqrt(most * variance), error)
            along += direction * error
        return along / math.sqrt(size / self._confidence + bias * bias)


def _local_curve(mode: ModePrior, tracker: SignatureFilter) -> _LocalCurve:
    rate = max(mode.rate, 0.3 / mode.life)
    spread = math.hypot(mode.rate_slope * mode.life_spread, mode.rate_spread)
    amplitude = tracker.largest_rise / -math.expm1(-rate * mode.life)
    return _LocalCurve(
        (mode.effects[1, 0] * tracker.noise).tolist(),
        rate,
        max(_DISCOUNT * rate, _LEAST_DISCOUNT / mode.life),
        _RATE_ERROR_FACTOR * max(spread * rate, 0.5 / mode.life),
        (1 / (len(amplitude) * amplitude**2 + tracker.variance)).tolist(),
    )


def _envelope(modes: Sequence[ModePrior], tracker: SignatureFilter) -> tuple[Floats, Floats]:
    """The centre and half-width of each signal's normal range, over all ages and failure modes."""
    edges = []
    for mode in modes:
        start, end = np.cumsum(mode.effects, axis=0)
        aa, ad, dd = mode.scatter
        for effects, variance in ((start, aa), (end, aa + 2 * ad + dd)):
            reach = _OUTSIDE * np.sqrt(variance + np.sum(effects[1:] ** 2, axis=0) + 0.5)
            edges += [effects[0] - reach, effects[0] + reach]
    low, high = np.min(edges, axis=0), np.max(edges, axis=0)
    return tracker.centre + tracker.noise * (low + high) / 2, tracker.noise * (high - low) / 2


@lru_cache(maxsize=64)
def _blend(kept: bytes, discount: float, rate: float) -> Floats:
    return blend(np.frombuffer(kept), discount + rate * np.arange(3)).T
