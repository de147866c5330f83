"""Proposing warning and alarm limits, which apply whatever the model says."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wearwatch.distributions import Floats
from wearwatch.fitting.diagnostics import separation
from wearwatch.history.lifetimes import direction_to, typical_life
from wearwatch.models.base import Model
from wearwatch.models.fitting import History
from wearwatch.models.signal_selection import readings_of
from wearwatch.plant.limits import Limit

# The alarm leaves time to act on a part that wears this many times faster than usual.
_SPEED_UP = 3.0
# The least and the most time from the alarm to failure, as fractions of a typical life.
_MIN_MARGIN, _MAX_MARGIN = 0.01, 0.04
_WARNING_MARGIN = 0.1
_SIMULATED_PARTS = 101
_MIN_FAILURES, _MIN_SEPARATION = 5, 0.8
_MAX_IN_A_ROW = 3


def sustained(values: Floats, readings: int) -> Floats:
    """The rolling minimum over the last `readings` values."""
    padded = np.concatenate([np.full(readings, -np.inf), values])
    return np.asarray(sliding_window_view(padded, readings).min(axis=1)[1:])


def gauge_limit(
    model: Model[Any], lives: Sequence[History], level: float, lead_time: float, gap: float
) -> Limit:
    """Set limits on a wear measurement, at what a typical part reads shortly before failing.

    `lives` hold only that signal. `gap` is the time between readings of a permanent sensor, or 0.
    """
    life = model.life(model.initial_state(), 0.0).quantile(0.5)
    margin = float(np.clip(_SPEED_UP * (lead_time + gap) / life, _MIN_MARGIN, _MAX_MARGIN)) * life
    margin = max(margin, min(lead_time, life / 2))
    notice = max(_WARNING_MARGIN * life, 1.5 * margin)
    rng = np.random.default_rng(0)
    units = [model.simulate(rng) for _ in range(_SIMULATED_PARTS)]
    readings = [[u.read(max(u.failure_age - t, 0.0))[0] for t in (notice, margin)] for u in units]
    sign = direction_to(level, lives)
    warning, alarm = np.minimum(sign * np.median(readings, axis=0), sign * level).tolist()

    # Noise and bias can trip the alarm too early. If they do, require more readings in a row. If
    # that is not enough, move the alarm to the failure level itself.
    for trial in (alarm, sign * level):
        for in_a_row in range(1, _MAX_IN_A_ROW + 1):
            if _life_lost(lives, sign, trial, in_a_row) <= 1.25 * margin:
                return _limit(sign, min(warning, trial), trial, in_a_row, notice)
    return _limit(sign, warning, None, _MAX_IN_A_ROW, notice)


def at_level(level: float, lives: Sequence[History]) -> Limit:
    """An alarm at the failure level itself, for when no model can say how much earlier to act."""
    return Limit(alarm=level, falls=direction_to(level, lives) < 0)


def extreme_limit(lives: Sequence[History]) -> Limit | None:
    """Limits for a signal that has no failure level. `lives` hold only that signal.

    The warning is at the median reading at failure. The alarm is beyond any reading seen. Returns
    None unless the signal clearly marks the end of life.
    """
    strength = separation(lives, 0)
    if sum(life.failed for life in lives) < _MIN_FAILURES or abs(strength) < _MIN_SEPARATION:
        return None
    sign = math.copysign(1.0, strength)
    series = [sign * readings_of(life, 0)[1] for life in lives]
    peaks = np.array([sustained(values, 2).max(initial=-np.inf) for values in series])
    failed = peaks[[life.failed for life in lives] & np.isfinite(peaks)]
    if len(failed) < _MIN_FAILURES or not np.ptp(failed):
        return None
    alarm = float(peaks.max() + np.ptp(failed) / len(failed))
    return _limit(sign, float(np.median(failed)), alarm, 2, _WARNING_MARGIN * typical_life(lives))


def _life_lost(lives: Sequence[History], sign: float, alarm: float, in_a_row: int) -> float:
    """The mean life lost by replacing at this alarm, over the parts that failed or alarmed."""
    lost = []
    for life in lives:
        ages, values = readings_of(life, 0)
        raised = ages[sustained(sign * values, in_a_row) >= alarm].min(initial=life.end_age)
        if life.failed or raised < life.end_age:
            lost.append(life.end_age - raised)
    return float(np.mean(lost)) if lost else 0.0


def _limit(sign: float, warning: float, alarm: float | None, readings: int, notice: float) -> Limit:
    """Build a `Limit` with rounded levels. `warning` and `alarm` come multiplied by `sign`."""
    gap = abs((warning if alarm is None else alarm) - warning) or abs(warning) or 1.0
    digits = 2 - math.floor(math.log10(gap))
    return Limit(
        warning=round(sign * warning, digits),
        alarm=None if alarm is None else round(sign * alarm, digits),
        falls=sign < 0,
        readings=readings,
        inspect_within=float(f"{notice:.2g}"),
    )
