"""Carrying a stored state over to a changed plant file."""

import math

from wearwatch.monitor.compiled_type import CompiledType, entry_layout
from wearwatch.monitor.inputs.reorder_buffer import Entry, refold, unpack
from wearwatch.monitor.state.codec import decode_track
from wearwatch.monitor.state.schema import AssetState, Track
from wearwatch.plant.units import seconds_per


def new_state(rules: CompiledType) -> AssetState:
    track = rules.new_track()
    state = AssetState(rules.plan_key, rules.model_key, rules.signals, rules.type.time_unit, track)
    _record_keys(state, rules)
    refold(state, rules, track, ())
    return state


def migrate(state: AssetState, rules: CompiledType) -> str:
    """Update the state for a changed type. Returns a remark if the model's state was lost."""
    old = state.copy()
    _record_keys(state, rules)
    state.quarantine = ""
    keys = (old.model_key, old.baseline_key, old.limits_key, old.signals)
    if keys == (rules.model_key, rules.baseline_key, rules.limits_key, rules.signals):
        return ""

    state.window = state.stray = b""
    state.leap, state.widest_gap = None, 0.0
    state.timings, state.silent_signals = (), ()
    factor = _unit_factor(old.time_unit, rules)
    if factor is None:
        state.last_record = None
        refold(state, rules, rules.new_track(), ())
        return "the unit of age changed, so the asset's history was dropped"

    # Convert the snapshot from before the buffered readings, then replay those readings.
    track = decode_track(old.base)
    kept = _convert_belief(track, old, rules)
    _convert_checks(track, old, rules)
    track.age, track.used = track.age * factor, track.used * factor
    track.meter, track.origin = _scaled(track.meter, factor), _scaled(track.origin, factor)
    track.meter_before_renewal = _scaled(track.meter_before_renewal, factor)
    entries = []
    for time, meter, values in unpack(entry_layout(old.signals), old.window):
        named = dict(zip(old.signals, values, strict=True))
        values = [named.get(signal, math.nan) for signal in rules.signals]
        entries.append(Entry(time, _scaled(meter, factor), values))
    refold(state, rules, track, entries)
    if kept or not rules.has_model:
        return ""
    return f"the model changed, so its state was rebuilt from the last {len(entries)} reading(s)"


def _record_keys(state: AssetState, rules: CompiledType) -> None:
    state.plan_key, state.model_key = rules.plan_key, rules.model_key
    state.signals, state.time_unit = rules.signals, rules.type.time_unit
    state.basis_key, state.model_basis = rules.basis_key, rules.model_basis
    state.baseline_key, state.limits_key = rules.baseline_key, rules.limits_key


def _convert_belief(track: Track, old: AssetState, rules: CompiledType) -> bool:
    """Migrate the model's state, or reset it if that is impossible. True if it was kept."""
    if old.model_key == rules.model_key:
        return True
    track.forget_model_errors()
    if old.basis_key == rules.basis_key:
        belief = rules.model.migrate(track.belief, old.model_basis)
        if belief is not None:
            track.belief = belief
            return True
    track.belief, track.sensors = rules.model.initial_state(), ()
    track.readings, track.read_at, track.inspected_at = 0, 0.0, -math.inf
    return False


def _convert_checks(track: Track, old: AssetState, rules: CompiledType) -> None:
    memories = dict(zip(old.signals, track.sensors, strict=False))
    track.sensors = tuple(map(memories.get, rules.signals, rules.new_sensors))
    track.faulty = sum(memory[3] != 0 for memory in track.sensors)
    if old.signals != rules.signals:
        track.context = ()
    if old.limits_key != rules.limits_key:
        track.limits = rules.new_limits
    if old.baseline_key != rules.baseline_key:
        track.baseline = rules.detector.initial_state() if rules.detector else None


def _unit_factor(old_unit: str, rules: CompiledType) -> float | None:
    if old_unit == rules.type.time_unit:
        return 1.0
    old_seconds = seconds_per(old_unit)
    return old_seconds / rules.seconds_per_unit if old_seconds and rules.seconds_per_unit else None


def _scaled(value: float | None, factor: float) -> float | None:
    return None if value is None else value * factor
