"""Applying a maintenance record as of its own time, however late it comes."""

from typing import Literal

from wearwatch.messages import MaintenanceRecord
from wearwatch.monitor import clock
from wearwatch.monitor.outcome import Outcome, Refusal
from wearwatch.monitor.rules import Rules
from wearwatch.monitor.state import AssetState, Track
from wearwatch.monitor.storage import decode_track
from wearwatch.monitor.window import Entry, refold, unpack

Effect = Literal["none", "renewed", "repaired", "suspended", "retired"]


def renews(record: MaintenanceRecord, rules: Rules) -> bool:
    return record.event == "replacement" or (
        record.event == "failure" and not rules.type.repairable
    )


def take_record(
    state: AssetState, rules: Rules, record: MaintenanceRecord, outcome: Outcome
) -> Effect:
    time = None if record.time is None else record.time.timestamp()
    meter = record.age
    if _is_resent(state, record, time):
        outcome.resent += 1
        return "none"
    if record.event == "retire":
        state.retired = True
        refold(state, rules, clock.renew(state.track, rules, time, meter), ())
        return "retired"
    _refuse_if_superseded(state, time, meter)

    entries = [] if state.quarantine else unpack(rules.layout, state.window)
    place = _place(state.track, entries, time, meter)
    if record.event == "suspension":
        if place < len(entries):
            return "none"
        _advance(state.track, rules, record, time)
        state.suspended = True
        return "suspended"

    if place < len(entries):
        refold(state, rules, decode_track(state.base), entries[:place])
        outcome.reordered += 1
    track = state.track
    state.last_record = (record.event, time, meter)
    state.retired = state.suspended = False
    if renews(record, rules):
        state.quarantine = ""
        refold(state, rules, clock.renew(track, rules, time, meter), entries[place:])
        return "renewed"

    _advance(track, rules, record, time)
    if record.event == "failure" and record.efficiency is None:
        track.belief = rules.model.after_failure(track.belief, track.age)
    else:
        usual = rules.type.repair.efficiency if rules.type.repair else 0.0
        efficiency = usual if record.efficiency is None else record.efficiency
        track.belief = rules.model.repair(track.belief, track.age, efficiency)
    track.sensors, track.faulty, track.read_at = rules.new_sensors, 0, track.age
    refold(state, rules, track, entries[place:])
    return "repaired"


def _advance(track: Track, rules: Rules, record: MaintenanceRecord, time: float | None) -> None:
    if record.age is None and time is not None and track.time is None and track.meter is None:
        clock.start(track, rules, time, rules.installed(record.asset_id))
    clock.advance(track, rules, time, record.age)


def _is_resent(state: AssetState, record: MaintenanceRecord, time: float | None) -> bool:
    if state.retired or state.last_record != (record.event, time, record.age):
        return False
    # Parts on a meter that resets can well be replaced at one age, one after another.
    return time is not None or not (state.window and state.track.meter_resets)


def _refuse_if_superseded(state: AssetState, time: float | None, meter: float | None) -> None:
    if state.last_record is None:
        return
    _, last_time, _ = state.last_record
    if time is not None and last_time is not None:
        superseded = time < last_time
    else:
        origin = state.track.origin
        superseded = meter is not None and origin is not None and meter < origin
    if superseded:
        raise Refusal("late", "it is older than the asset's last maintenance record")


def _place(track: Track, entries: list[Entry], time: float | None, meter: float | None) -> int:
    """How many of the entries came before the record."""
    place = len(entries)
    if time is not None and track.time is not None:
        while place and (mark := entries[place - 1].time) is not None and mark > time:
            place -= 1
    elif track.fallen:
        place = max(0, place - track.fallen)
    elif meter is not None:
        while place and (mark := entries[place - 1].meter) is not None and mark > meter:
            place -= 1
    return place
