"""Passing one reading to the sensor checks, the model, the limits and the baseline."""

import math
from collections.abc import Collection, Sequence

from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.inputs import mismatch
from wearwatch.monitor.inputs.limits import compare_with_limits
from wearwatch.monitor.inputs.sensor_checks import check_sensors, plausible_values
from wearwatch.monitor.state.schema import Track


def update_track(
    track: Track, rules: CompiledType, values: Sequence[float], beyond_range: Collection[int]
) -> None:
    """Apply one reading to the track, whose age must already be that of the reading."""
    if rules.corrections:
        held = track.context or rules.all_missing
        track.context = tuple(
            new if math.isfinite(new) else old for new, old in zip(values, held, strict=True)
        )
    before = track.sensors
    believed = check_sensors(track, rules, values, beyond_range) if rules.watched_count else None
    if believed is not None:
        mismatch.observe(track, rules, believed, before)
        track.belief = rules.update(track.belief, track.age, believed)
    counts = believed is not None or not rules.model_count

    if rules.limits or rules.detector:
        plausible = plausible_values(track, rules, values)
        if rules.limits:
            compare_with_limits(track, rules, plausible)
        if rules.detector and track.baseline:
            watched = [plausible[signal] for signal in rules.baseline_at]
            context = [
                value if math.isfinite(value := plausible[signal]) else math.nan
                for signal in rules.baseline_context_at
            ]
            rules.detector.update(track.baseline, track.age, watched, context)
        if not rules.has_model:
            counts = not all(map(math.isnan, plausible[: rules.watched_count]))

    if counts:
        track.readings += 1
        track.read_at = track.age
        if track.age - track.inspected_at >= rules.spacing:
            track.inspections += 1
            track.inspected_at = track.age
