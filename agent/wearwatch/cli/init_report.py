"""What `init` prints: how it read each signal, and what its file would have raised."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

from wearwatch.api.fit_result import FitResult
from wearwatch.cli.file_options import CONSOLE
from wearwatch.cli.output import print_json, print_table, say, warn
from wearwatch.fitting import Proposal
from wearwatch.formatting import date, span, visible
from wearwatch.messages import Event, Input, Reading
from wearwatch.monitor import AssetState, Monitor
from wearwatch.plant import AssetType, Plant
from wearwatch.plant.signal_units import expected_unit

_BATCH = 8192
_MOST_SHOWN = 10
# The events that would have called for someone's attention.
_RAISED = {
    "wearwatch.defect.detected": "defect",
    "wearwatch.repair.recommended": "repair",
    "wearwatch.replacement.recommended": "replace",
    "wearwatch.sensor.suspect": "sensor fault",
}


def save_and_report(
    result: FitResult,
    inputs: Sequence[Input],
    out: Path,
    as_json: bool,
    next_step: Sequence[object],
) -> None:
    """Save the file, and replay the sample with it. `next_step` is a command's arguments."""
    result.save(out, CONSOLE)
    plant = result.plant
    covered = [item for item in inputs if plant.types_of(item.asset_id)]
    raised = _replayed(plant, covered)
    if as_json:
        for line in result.to_dicts():
            would_raise = [_summary(e) for e in raised if e.data.asset_type == line["type"]]
            roles = result.proposals[line["type"]].roles
            print_json(line | {"roles": roles, "would_raise": would_raise, "out": str(out)})
    else:
        for name, proposal in result.proposals.items():
            _print_type(name, proposal, plant.types[name])
        say(f"Wrote {out}.")
        _print_replay(raised, plant)
        print(visible(f"Next: wearwatch {shlex.join(map(str, next_step))}"), flush=True)
    for warning in result.warnings:
        warn(f"warning: {warning}")
    senders = {item.asset_id for item in inputs if isinstance(item, Reading)}
    if others := sorted(asset for asset in senders if not plant.types_of(asset)):
        warn(
            f"warning: {len(others):,} asset(s) got no type, as no signal of theirs seems to show "
            f"a machine's condition: {', '.join(others[:_MOST_SHOWN])}; see --signal"
        )


def _replayed(plant: Plant, inputs: Sequence[Input]) -> list[Event]:
    monitor, states, raised = Monitor(plant), dict[str, AssetState](), []
    with CONSOLE.progress("Replaying") as show:
        for start in range(0, len(inputs), _BATCH):
            outcome = monitor.step(states, inputs[start : start + _BATCH])
            states.update(outcome.states)
            raised += [event for event in outcome.events if event.type in _RAISED]
            show(start / len(inputs))
    return raised


def _summary(event: Event) -> dict[str, str | None]:
    time = event.time.isoformat().replace("+00:00", "Z") if event.time else None
    return {
        "type": event.type,
        "asset_id": event.subject,
        "time": time,
        "reason": event.data.reason,
    }


def _print_type(name: str, proposal: Proposal, kind: AssetType) -> None:
    say(f"Type {name}, for {', '.join(kind.assets[:_MOST_SHOWN])}. {proposal.evidence}")
    uses = {
        "watched": kind.watched_signals,
        "context": kind.context_signals,
        "run state": (kind.running.signal,) if kind.running else (),
    }
    rows = []
    for signal in dict.fromkeys([*kind.wanted_signals, *proposal.roles]):
        use = ", ".join(use for use, signals in uses.items() if signal in signals)
        unit = expected_unit(kind, signal) or None
        rows.append([signal, proposal.roles[signal], unit, use or "not used"])
    print_table(["signal", "taken as", "unit", "use"], rows)
    for sentence in (proposal.explanation, *proposal.notes):
        say(sentence)
    print()


def _print_replay(raised: Sequence[Event], plant: Plant) -> None:
    if not raised:
        say("Replayed with this file, the sample raises nothing.")
        return
    count = f"{len(raised):,} event(s) on {len({event.subject for event in raised}):,} asset(s)"
    say(f"Replayed with this file, the sample raises {count}:")
    zone, rows = ZoneInfo(plant.time_zone), []
    for event in raised[:_MOST_SHOWN]:
        advice = event.data
        when = date(event.time, zone) if event.time else span(advice.age, advice.time_unit)
        rows.append([event.subject, when, _RAISED[event.type], advice.reason])
    print_table(["asset", "when", "event", "reason"], rows)
    if len(raised) > _MOST_SHOWN:
        say("`wearwatch replay` lists them all.")
