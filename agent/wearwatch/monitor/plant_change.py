"""Converts a part's state after the plant file has changed."""

from msgspec.structs import replace

from wearwatch.monitor.condition.conversion import convert, unit_factor
from wearwatch.monitor.condition.fold import new_condition
from wearwatch.monitor.condition.schema import Condition, decode_condition, encode_condition
from wearwatch.monitor.condition.sensor_checks import check_sensors
from wearwatch.monitor.detectors import DETECTORS, ModelDetector
from wearwatch.monitor.journal.archive import Archive
from wearwatch.monitor.journal.entries import Reading, Record
from wearwatch.monitor.part import Part, observations_in


def follow_plant_file(part: Part) -> bool:
    """Convert the state to the new settings. Returns whether the model's state had to be rebuilt.

    Only a detector whose state is new replays the journal. The others keep their state, so a change
    ends no alarm unless it changes the rule that raised it.
    """
    state, rules, journal = part.state, part.rules, part.state.journal
    head = state.condition
    if (factor := unit_factor(head.time_unit, rules)) != 1:
        _rescale_meters(part, factor)
    had_readings, behind = head.readings > 0, convert(head, rules)
    rebuilt = had_readings and head.model is not None and not head.readings
    state.quarantine = ""
    if not behind and factor == 1:
        return False

    was_current = journal.edited is None
    base = decode_condition(journal.blocks[0].condition())
    convert(base, rules)
    if rebuilt:
        _rebuild_belief(part, base)
    journal.replace_base(encode_condition(base))
    part.fold()
    refolded = state.condition
    refolded.set_aside = head.set_aside
    if was_current:
        for detector in set(DETECTORS) - set(behind):
            setattr(refolded, detector.field, getattr(head, detector.field))
        refolded.limits |= {name: track for name, track in head.limits.items() if track.level}
    return rebuilt


def _rebuild_belief(part: Part, base: Condition) -> None:
    """Rebuild a new model's state, up to the start of the journal, from the archived trend."""
    rules, scratch = part.rules, new_condition(part.rules)
    for seen in observations_in(part.state.archive.trend, rules, origin=0.0):
        scratch.clock.age = seen.meter or 0.0
        check_sensors(scratch, rules, seen)
        ModelDetector().update(scratch, rules, seen)
    base.model, base.readings, base.read_at = scratch.model, scratch.readings, scratch.read_at


def _rescale_meters(part: Part, factor: float) -> None:
    state, journal = part.state, part.state.journal
    entries: list[Reading | Record] = []
    for number in range(len(journal.blocks)):
        for interval in journal.unpack(number):
            entries += *interval.readings, *interval.records
            if interval.summary and interval.summary.meter is not None:
                interval.summary.meter *= factor
    for entry in entries:
        entry.meter = None if entry.meter is None else entry.meter * factor
    if not journal.timed:
        # Old and new meter values cannot be compared, so order the journal as after a meter reset.
        journal.begin_era(timed=False)
        state.intake.usual_gap, state.intake.clock_jump = state.intake.usual_gap * factor, None
    told = state.announced
    for name in ("age", "next_inspection_in", "replace_in", "horizon", "planned_age"):
        if (value := getattr(told, name)) is not None:
            setattr(told, name, value * factor)
    past = state.archive
    lives = [
        replace(each, age=each.age * factor, trend=each.trend.rescaled(factor))
        for each in past.earlier_lives
    ]
    state.archive = Archive(past.trend.rescaled(factor), tuple(lives), past.before_renewal)
