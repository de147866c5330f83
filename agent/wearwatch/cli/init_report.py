"""What `init` prints: how it read each signal, and the alarms that the sample would have raised."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

from wearwatch.api.fit_result import FitResult
from wearwatch.api.predict import advance
from wearwatch.cli.file_options import CONSOLE, ConsoleReporter
from wearwatch.cli.output import print_json, print_table, say, warn
from wearwatch.fitting import Proposal
from wearwatch.fitting.preview import preview_of
from wearwatch.formatting import date, span, visible
from wearwatch.ingest import Inputs
from wearwatch.ingest.files.report import listed
from wearwatch.messages import Event
from wearwatch.monitor import Monitor
from wearwatch.plant import AssetType, Plant
from wearwatch.plant.signal_units import expected_unit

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
    inputs: Inputs,
    out: Path,
    as_json: bool,
    next_step: Sequence[object],
) -> None:
    """Save the plant file and preview its alarms. `next_step` is the command to suggest next."""
    result.save(out, CONSOLE)
    plant = result.plant
    replayed = preview_of(inputs, plant)
    covered = sum(len(own) for asset, own in inputs.readings.items() if plant.types_of(asset))
    count = sum(map(len, replayed.readings.values()))
    events = advance(Monitor(plant), {}, replayed, _ProgressOnly(), plan=True)
    raised = [event for event in events if event.type in _RAISED]
    if as_json:
        for line in result.to_dicts():
            would_raise = [_summary(e) for e in raised if e.data.asset_type == line["type"]]
            roles = result.proposals[line["type"]].roles
            print_json(line | {"roles": roles, "would_raise": would_raise, "out": str(out)})
    else:
        for name, proposal in result.proposals.items():
            _print_type(name, proposal, plant.types[name])
        say(f"Wrote {out}.")
        _print_replay(raised, plant, "the sample" if count == covered else "part of the sample")
        if any(inputs.store.holds_messages) and not plant.kafka.model_fields_set:
            say(
                f"With this file, `run` reads the topic {plant.kafka.topics.readings}. If these "
                "messages come on another, run `init` with --broker and --topic instead."
            )
        print(visible(f"Next: wearwatch {shlex.join(map(str, next_step))}"), flush=True)
    if count < covered:
        warn(
            f"the sample is large, so only {count:,} of its {covered:,} readings were replayed, of "
            f"{listed(list(replayed.readings))}; `wearwatch replay` gives the events of them all"
        )
    for warning in result.warnings:
        warn(f"warning: {warning}")
    if others := [asset for asset in inputs.readings if not plant.types_of(asset)]:
        warn(
            f"warning: {len(others):,} asset(s) got no type, as no signal of theirs seems to show "
            f"a machine's condition: {', '.join(others[:_MOST_SHOWN])}; see --signal"
        )


class _ProgressOnly(ConsoleReporter):
    """Shows progress but hides warnings. The user can see those with `wearwatch replay`."""

    def warn(self, message: str) -> None:
        pass


def _summary(event: Event) -> dict[str, str | None]:
    time = event.time.isoformat().replace("+00:00", "Z") if event.time else None
    return {
        "type": event.type,
        "asset_id": event.subject,
        "time": time,
        "reason": event.data.reason,
    }


def _print_type(name: str, proposal: Proposal, kind: AssetType) -> None:
    more = len(kind.assets) - _MOST_SHOWN
    assets = ", ".join(kind.assets[:_MOST_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
    say(f"Type {name}, for {assets}. {proposal.evidence}")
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


def _print_replay(raised: Sequence[Event], plant: Plant, what: str) -> None:
    if not raised:
        say(f"Replayed with this file, {what} raises nothing.")
        return
    count = f"{len(raised):,} event(s) on {len({event.subject for event in raised}):,} asset(s)"
    say(f"Replayed with this file, {what} raises {count}:")
    zone, rows = ZoneInfo(plant.time_zone), []
    for event in raised[:_MOST_SHOWN]:
        advice = event.data
        when = date(event.time, zone) if event.time else span(advice.age, advice.time_unit)
        rows.append([event.subject, when, _RAISED[event.type], advice.reason])
    print_table(["asset", "when", "event", "reason"], rows)
    if len(raised) > _MOST_SHOWN:
        say("`wearwatch replay` lists them all.")
