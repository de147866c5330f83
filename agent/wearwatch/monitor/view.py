"""Read-only access to a state, for code that shows it and must not depend on its fields."""

import math

from wearwatch.baseline import BaselineState
from wearwatch.distributions import LifeDistribution
from wearwatch.monitor.detectors import limits
from wearwatch.monitor.state.schema import AssetState
from wearwatch.plant import AssetType


def age_of(state: AssetState) -> float:
    return state.condition.clock.age


def heard_at(state: AssetState) -> float | None:
    """The time of the latest input, in seconds since the epoch."""
    return (
        state.journal.newest
        if state.journal.timed and state.intake.heard
        else state.condition.clock.time
    )


def revision(state: AssetState) -> int:
    """A counter that rises with each event that an input causes."""
    return state.announced.sequence


def observed_rate(state: AssetState) -> float | None:
    """The observed age gained per second of calendar time, or None if not yet known."""
    return state.condition.clock.observed_rate


def belief_now(state: AssetState) -> object:
    """A cache key for `life_now`, whose result changes only when this value does."""
    model = state.condition.model
    return model and model.belief, age_of(state), state.condition.readings


def life_now(state: AssetState, asset_type: AssetType) -> LifeDistribution:
    """The remaining life at the latest input. The state must be up to date with the type."""
    model, baseline = state.condition.model, baseline_state(state)
    if model is None and asset_type.detector and baseline:
        trend = asset_type.detector.assess(baseline, age_of(state)).life
        if trend is not None:
            return trend
    return asset_type.model.life(model.belief if model else (), age_of(state))


def calibration(state: AssetState) -> tuple[int, int]:
    """The number of one-step forecasts for this part, and how many 90% intervals were right."""
    model = state.condition.model
    return (model.mismatch.forecasts, model.mismatch.covered) if model else (0, 0)


def baseline_state(state: AssetState) -> BaselineState | None:
    """The baseline's state, to pass to `Detector.view`."""
    return state.condition.baseline.state if state.condition.baseline else None


def limit_level(state: AssetState) -> int:
    """The highest level that a signal has reached: 0, 1 for a warning, or 2 for an alarm."""
    return limits.limit_level(state.condition)


def latest_values(state: AssetState) -> dict[str, float]:
    """Each signal's latest value that was neither flagged nor a fault code."""
    pairs = zip(state.condition.signals, state.condition.values, strict=True)
    return {signal: value for signal, value in pairs if math.isfinite(value)}
