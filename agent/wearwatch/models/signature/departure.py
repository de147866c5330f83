"""Widens the forecast for a unit that fits no failure mode, or whose forecasts proved wrong."""

import math
from dataclasses import replace

import numpy as np

from wearwatch.distributions import TabulatedLife
from wearwatch.models.signature.filter import SignatureFilter
from wearwatch.models.signature.likelihood import ModePrior
from wearwatch.models.signature.posterior import ModePosterior
from wearwatch.models.signature.state import DEPARTED_AT, FORECAST, LAST, StateView

# Extra standard deviation in ln(life) and ln(wear rate), once a unit's forecasts have proved wrong.
_EXTRA_SPREAD = 0.5
# The median wear rate is multiplied by this for a unit that has worn faster than forecast.
_SPEED_UP = 1.7
# The assumed error in what a signal read when new, as a fraction of its change from new to failed.
_START_ERROR = 0.05

# Multipliers of the forecast speed of wear. The next three arrays are distributions over them.
_SPEEDS = np.array([[0.25], [0.5], [1.0], [2.0], [4.0], [8.0]])
_IF_UNFAMILIAR = np.array([0.08, 0.17, 0.4, 0.2, 0.1, 0.05])
_IF_SLOWED = np.array([0.3, 0.7, 0.0, 0.0, 0.0, 0.0])
_UNCHANGED = np.array([0.0, 0.0, 1.0, 0.0, 0.0, 0.0])
# Once forecasts have proved wrong, the chance that the wear speed is unknown stays above this.
_LASTING = 0.3
_STEPS = np.geomspace(1e-3, 1e3, 70)

# For a unit that fits no failure mode, the weights of two fallback forecasts. One uses only its
# age, and the other only its current readings.
_AGE_ALONE, _LEVEL_ALONE = 0.25, 0.6
_MOST_WORN = 0.9
# If the signals fall back, this is the chance that the wear is still there, so that the forecast
# from before the fall still holds.
_EARLIER_FORECAST = 0.3
_NEGLIGIBLE = 1e-6


def widened(mode: ModePrior, faster: bool) -> ModePrior:
    """A wider prior on life and wear rate, for a unit whose forecasts have proved wrong."""
    return replace(
        mode,
        freedom=min(mode.freedom, 4.0),
        rate=mode.rate * (_SPEED_UP if faster else 1.0),
        life_spread=math.hypot(mode.life_spread, _EXTRA_SPREAD),
        rate_spread=math.hypot(mode.rate_spread, _EXTRA_SPREAD),
        rate_slope=mode.rate_slope / 2,
    )


def restart(tracker: SignatureFilter, view: StateView, age: float, forecast: float) -> None:
    """Discard the readings so far, because the unit has left the wear curve that they followed.

    What the unit read when new is kept, so that its wear is not later taken for a sensor's offset.
    """
    variance = 1 + (_START_ERROR * tracker.largest_rise / tracker.noise) ** 2
    weight = np.exp(-view.rates * view.array[LAST])[:, None] / variance
    tracker.set_sums(view, weight, weight * (view.start - tracker.centre) / tracker.noise)
    view.level_variance[:] = np.maximum(view.level_variance, tracker.largest_rise**2)
    view.noise_ratio[:] = 1.0
    view.array[DEPARTED_AT], view.array[FORECAST] = age, forecast


def uncertainty_since(elapsed: float, rate: float) -> float:
    """The chance that the wear speed is unknown, `elapsed` after forecasts proved wrong."""
    return _LASTING + (1 - _LASTING) * math.exp(-rate * elapsed)


def with_age_alone(life: TabulatedLife, outlier: ModePosterior, chance: float) -> TabulatedLife:
    """Mix in a forecast from age alone, since the signals say little if no failure mode fits."""
    if chance < _NEGLIGIBLE:
        return life
    prior = np.exp(outlier.log_prior[0] - outlier.log_prior.max()).sum(axis=1)
    by_age = TabulatedLife.from_masses(outlier.cells.remaining[0], prior)
    return life.mixed_with(by_age, _AGE_ALONE * chance)


def with_uncertain_speed(life: TabulatedLife, unfamiliar: float, slowed: float) -> TabulatedLife:
    """Allow for the forecast speed of wear being wrong. `unfamiliar` is the chance that it could be
    anything, and `slowed` the chance that the unit wears more slowly."""
    if not unfamiliar + slowed:
        return life
    usual = (1 - slowed) * _UNCHANGED + slowed * _IF_SLOWED
    weights = (1 - unfamiliar) * usual + unfamiliar * _IF_UNFAMILIAR
    end = life.times[-1] / _SPEEDS[0]
    steps = life.quantile(0.5) * _STEPS
    times = np.sort(np.concatenate([life.times, steps[steps < end], end]))
    return TabulatedLife(times, np.minimum(weights @ life.survival(_SPEEDS * times), 1.0))


def with_level_alone(
    life: TabulatedLife, worn: float, rate: float, typical_life: float, unfamiliar: float
) -> TabulatedLife:
    """Add the risk that the unit fails as soon as a typical unit with the same readings would.

    This is needed because signals that level off or fall back match no wear curve. The closest
    curve can then imply a very long life.
    """
    share = min(max(worn, 0.0), _MOST_WORN)
    remaining = -math.log(share + (1 - share) * math.exp(-min(rate * typical_life, 50))) / rate
    return _or_sooner(life, remaining, 0.0, _LEVEL_ALONE * unfamiliar)


def with_earlier_forecast(life: TabulatedLife, forecast: float, elapsed: float) -> TabulatedLife:
    """Mix in the forecast made `elapsed` ago, before the signals fell, in case it still holds."""
    return _or_sooner(life, forecast, elapsed, _EARLIER_FORECAST)


def _or_sooner(life: TabulatedLife, median: float, elapsed: float, chance: float) -> TabulatedLife:
    """Add a log-logistic failure risk that began `elapsed` ago and has probability `chance`."""
    factor = 1 - chance + chance / (1 + ((elapsed + life.times) / median) ** 3)
    return TabulatedLife(life.times, life.surviving * factor / factor[0])
