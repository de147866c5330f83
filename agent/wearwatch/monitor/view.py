"""Read-only access to a state, for code that shows it and must not depend on its fields."""

import math

from wearwatch.baseline import BaselineState, BaselineView
from wearwatch.distributions import LifeDistribution
from wearwatch.messages.story import Overview
from wearwatch.monitor.detectors import limits
from wearwatch.monitor.journal.archive import as_date
from wearwatch.monitor.state.schema import AssetState
from wearwatch.plant import AssetType


def age_of(state: AssetState) -> float:
    return state.condition.clock.age


def last_input_time(state: AssetState) -> float | None:
    """The time of the latest input, in seconds since the epoch."""
    return (
        state.journal.newest
        if state.journal.timed and state.intake.readings_seen
        else state.condition.clock.time
    )


def overview(state: AssetState, asset_type: AssetType) -> Overview:
    model, baseline = state.condition.model, baseline_state(state)
    learning = baseline_view(state, asset_type) if baseline and not baseline.level else None
    return Overview(
        heard_at=as_date(last_input_time(state)),
        overdue=state.overdue,
        silent=state.silent,
        limit_level=limits.limit_level(state.condition),
        learned=learning.learned if learning else None,
        rate=state.condition.clock.observed_rate,
        forecasts=model.mismatch.forecasts if model else 0,
        forecasts_held=model.mismatch.covered if model else 0,
    )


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


def baseline_state(state: AssetState) -> BaselineState | None:
    """The baseline's state, to pass to `Detector.view`."""
    return state.condition.baseline.state if state.condition.baseline else None


def baseline_view(state: AssetState, asset_type: AssetType) -> BaselineView | None:
    learned = baseline_state(state)
    if asset_type.detector is None or learned is None:
        return None
    # After a change to the plant file, a stored state may not suit the detector yet.
    try:
        return asset_type.detector.view(learned)
    except Exception:
        return None


def latest_values(state: AssetState) -> dict[str, float]:
    """Each signal's latest value that was neither flagged nor a fault code."""
    pairs = zip(state.condition.signals, state.condition.values, strict=True)
    return {signal: value for signal, value in pairs if math.isfinite(value)}
