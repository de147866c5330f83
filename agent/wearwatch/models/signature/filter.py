"""The filter that updates a unit's state with each reading."""

import math
from collections.abc import Sequence

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.models.signature.likelihood import ModePrior
from wearwatch.models.signature.regimes import Regimes
from wearwatch.models.signature.state import (
    DEPARTED_AT,
    LAST,
    NEVER,
    REGIME,
    REGIME_AGE,
    SETBACK,
    WAITING_AGE,
    StateLayout,
    StateView,
)
from wearwatch.models.signature.sufficient_statistics import Sums, kept_rates

# Residuals are clipped at this many standard deviations, both here and in `fit`.
CLIP = 2.5
# A signal's recent noise is averaged over about ten readings, none of which counts as more than
# five standard deviations. The signal loses weight once its variance is twice the model's.
_NOISE_GAIN, _NOISE_CLIP, NOISE_TOLERANCE = 0.1, 25.0, 2.0
# One noisy signal suggests an unmodelled condition, so all signals lose weight, by at most this
# factor. The limit keeps one broken sensor from hiding what the others show.
_SHARED_DISCOUNT = 10.0
# A jump must exceed both 6 standard deviations and 15% of the signal's rise from new to failed.
_JUMP, _JUMP_SHARE = 6.0, 0.15
# A signal may have worn by this share of its whole rise before the wear shows in its readings.
_UNSEEN_WEAR = 0.05
# A unit's starting level is learned during this share of its life. The value is not round,
# so that evenly spaced readings do not fall exactly on the boundary.
_YOUNG = 0.0973


class SignatureFilter:
    def __init__(
        self,
        modes: Sequence[ModePrior],
        centre: Floats,
        noise: Floats,
        span: Floats,
        regimes: Regimes | None,
    ) -> None:
        """Each array argument has one entry per signal that shows wear, in that signal's unit."""
        self.regimes = regimes
        self.centre, self.noise, self.span = centre, noise, span
        self.layout = StateLayout(centre, 0 if regimes is None else regimes.level.shape[1])
        self.rates = kept_rates(
            max(mode.life * math.exp(2 * mode.life_spread) for mode in modes),
            # Forecasting the next reading needs sums that decay much faster than wear grows.
            max(max(mode.fastest_rate(), 2.5 * mode.rate + 6 / mode.life) for mode in modes),
        )
        self.variance, self._precision = noise**2, noise**-2.0
        self.variances: list[float] = self.variance.tolist()
        starts = [mode.variance()[0] + mode.effects[0, 0] ** 2 for mode in modes]
        self._initial_variance = (4 * np.max(starts, axis=0) + 1) * self.variance
        rises = noise * [np.sqrt(mode.variance()[1] + mode.effects[1, 0] ** 2) for mode in modes]
        self.largest_rise: Floats = rises.max(axis=0)
        steepness = [[mode.rate / -math.expm1(-mode.rate * mode.life)] for mode in modes]
        self._steepest, self._spans = np.max(rises * steepness, axis=0).tolist(), span.tolist()
        self._gauges = np.array([_gauge(mode) / noise for mode in modes])
        self._young = _YOUNG * min(mode.life for mode in modes)
        growths = np.array([mode.rate * mode.life for mode in modes])
        above_mean = 1 / -np.expm1(-growths) - 1 / growths
        self._gauges_from_mean = self._gauges / above_mean[:, None]

    def new(self, setback: float = 0.0) -> StateView:
        return self.layout.new(self.rates, self._initial_variance, setback)

    def update(self, state: bytes, age: float, values: Sequence[float]) -> bytes:
        view = self.layout.read(bytearray(state))
        array, regimes = view.array, self.regimes
        age -= array.item(SETBACK)
        if regimes is None:
            self._fold(view, age, values, self.variances)
            return array.tobytes()
        regime, joined = self.find_regime(regimes, view, age, values)
        if regime is None:
            array[WAITING_AGE], view.waiting[:] = age, joined
        else:
            array[REGIME], array[REGIME_AGE], array[WAITING_AGE] = regime, age, NEVER
            if regime != regimes.unknown:
                self._fold(view, age, *regimes.in_common_terms(regime, joined))
        return array.tobytes()

    def find_regime(
        self, regimes: Regimes, view: StateView, age: float, values: Sequence[float]
    ) -> tuple[int | None, Floats]:
        """Return the operating regime, and the values. Missing ones are filled in from recent
        readings that were held back because their regime was not yet known."""
        array, joined = view.array, np.array(values, dtype=float)
        if age - array.item(WAITING_AGE) <= regimes.moment:
            joined = np.where(np.isnan(joined), view.waiting, joined)
        since = age - array.item(REGIME_AGE)
        return regimes.recognise(joined, view.level, int(array.item(REGIME)), since), joined

    def sums(self, view: StateView) -> Sums:
        """The state's sums, with each signal standardised as (value − centre) / noise."""
        weight, value = view.sums.swapaxes(0, 1)
        return Sums(
            view.rates,
            view.array[LAST : LAST + 1],
            (weight * self.variance)[None],
            ((value - weight * self.centre) * self.noise)[None],
        )

    def set_sums(self, view: StateView, weight: Floats, value: Floats) -> None:
        """The inverse of `sums`, for arrays of shape (rates, signals)."""
        view.sums[:, 0] = weight / self.variance
        view.sums[:, 1] = value / self.noise + view.sums[:, 0] * self.centre

    def worn(self, view: StateView) -> list[float]:
        """For each mode, roughly how worn the unit is: 0 when new and 1 at failure."""
        if view.array.item(DEPARTED_AT) > NEVER:
            return self.worn_since_new(view)
        # Compare the present level with the unit's mean reading. A small prior weight covers the
        # case of no readings.
        weight, value = view.sums[0, 0], view.sums[0, 1]
        moved = (view.level * weight - value) / (weight + self._precision)
        return list(self._gauges_from_mean.dot(moved).tolist())

    def worn_since_new(self, view: StateView) -> list[float]:
        """How worn the unit is (0 new, 1 failed) in each failure mode, by its change since new."""
        return list(self._gauges.dot(view.level - view.start).tolist())

    def has_jumped(self, view: StateView, age: float, values: Sequence[float]) -> bool:
        """Whether all the reading's signals have jumped. A spike in only some does little harm."""
        for signal, value in enumerate(values):
            if math.isnan(value):
                continue
            level, predicted, read_at, ratio, start = view.rows[:, signal].tolist()
            step, rise = abs(value - level), self.largest_rise.item(signal)
            if step < _JUMP_SHARE * rise or read_at == NEVER:
                return False
            # Wear grows in proportion to itself, so a unit with little wear cannot have changed
            # much since the last reading.
            growth = min((age - read_at) * self._steepest[signal] / (rise or math.inf), 50.0)
            drift = (abs(level - start) + _UNSEEN_WEAR * rise) * math.expm1(growth)
            variance = predicted + drift * drift + self.variances[signal] * max(ratio, 1.0)
            if step < _JUMP * math.sqrt(variance):
                return False
        return True

    def _fold(
        self, view: StateView, age: float, values: Sequence[float], variances: Sequence[float]
    ) -> None:
        # For a few dozen signals, plain floats are faster than numpy's many small calls.
        array, rates, rows, sums = view
        columns: list[float] = []
        weights, weighted, worst = [], [], NOISE_TOLERANCE
        for (level, predicted, read_at, ratio), value, variance, steepest, span in zip(
            rows[:4].T.tolist(), values, variances, self._steepest, self._spans, strict=True
        ):
            weight = clipped = 0.0
            if not math.isnan(value):
                residual, since, read_at = value - level, age - read_at, age
                drift = (since if since < age else age) * steepest
                predicted += drift * drift
                total = predicted + variance
                gain, squared = predicted / total, residual * residual / total
                if squared <= CLIP * CLIP:
                    ratio += _NOISE_GAIN * (squared - ratio)
                    predicted -= gain * predicted
                else:
                    ratio += _NOISE_GAIN * (min(squared, _NOISE_CLIP * max(ratio, 1.0)) - ratio)
                    residual = math.copysign(CLIP * math.sqrt(total), residual)
                    # Each clip widens the clipping limit, so a lasting change is soon accepted.
                    predicted = min(3 * predicted + variance / 4, 1e12 * variance)
                # Closely spaced readings have correlated noise, so each gets a partial weight.
                weight = (since / span if since < span else 1.0) / variance
                clipped, level = level + residual, level + gain * residual
            if ratio > NOISE_TOLERANCE:
                weight, worst = weight * NOISE_TOLERANCE / ratio, max(worst, ratio)
            columns += level, predicted, read_at, ratio
            weights.append(weight)
            weighted.append(weight * clipped)
        rows[:4] = np.array(columns).reshape(-1, 4).T
        if age < self._young:
            view.start[:] = view.level

        if (passed := age - array.item(LAST)) > 0:
            array[LAST] = age
            sums *= np.exp(rates * -passed)[:, None, None]
        added = np.array(weights + weighted).reshape(2, -1)
        if worst > NOISE_TOLERANCE:
            added /= min(worst / NOISE_TOLERANCE, _SHARED_DISCOUNT)
        sums += added


def _gauge(mode: ModePrior) -> Floats:
    """Weights that turn the signals' changes into one wear index, 1 at a typical failure."""
    rise = mode.effects[1, 0]
    weights = rise / (1 + mode.variance()[1])
    return np.asarray(weights / max(weights @ rise, 1e-9))
