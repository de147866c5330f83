"""The simulated plant through `init` and the monitor, beside the simple rule.

    python -m benchmarks.plant.study SEED...    every alarm and fault of these seeds

`init` sees the first week, and its file is used unedited. Seeds below 300 were used in
development. The reported ones were not.
"""

import heapq
import math
import sys
import tomllib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import takewhile

import numpy as np

from benchmarks.plant import simple_rule
from benchmarks.plant.machines import HOURS, Machine, plant, sent_on_change
from wearwatch.fitting.options import FitOptions
from wearwatch.fitting.starter import starter_types
from wearwatch.fitting.toml_writer import plant_text
from wearwatch.messages import Input, MaintenanceRecord, Reading
from wearwatch.monitor import Monitor
from wearwatch.plant import Plant

SEEDS = (301, 302, 303, 304, 305)
_START = datetime(2026, 1, 5, tzinfo=UTC)
_TIMES = [_START + timedelta(hours=hour) for hour in HOURS.tolist()]
_SAMPLE_END = _START + timedelta(days=7)
_DEFECT, _REPLACE = "wearwatch.defect.detected", "wearwatch.replacement.recommended"
_SUSPECT = "wearwatch.sensor.suspect"


@dataclass
class Score:
    counts: Counter[str] = field(default_factory=Counter)
    delays: list[tuple[float, float]] = field(default_factory=list)
    """For each fault that both caught: the hours to our alarm, and to the rule's."""
    log: list[str] = field(default_factory=list)


def inputs_of(machine: Machine, one_value_each: bool) -> Iterator[Input]:
    records = {int(np.searchsorted(HOURS, fault.end)): fault.record for fault in machine.faults}
    rows = np.column_stack(list(machine.signals.values())).tolist()
    for index, (time, row) in enumerate(zip(_TIMES, rows, strict=True)):
        if event := records.get(index):
            yield MaintenanceRecord(
                asset_id=machine.name, time=time - timedelta(minutes=5), event=event
            )
        values = {n: x for n, x in zip(machine.signals, row, strict=True) if not math.isnan(x)}
        if not one_value_each and values:
            yield Reading(asset_id=machine.name, time=time, values=values)
        for second, (name, value) in enumerate(values.items() if one_value_each else ()):
            yield Reading(
                asset_id=machine.name, time=time + timedelta(seconds=second), values={name: value}
            )


def _in_order(machines: list[Machine], one_value_each: bool) -> Iterator[Input]:
    inputs = (inputs_of(machine, one_value_each) for machine in machines)
    return heapq.merge(*inputs, key=lambda item: item.time)


def starter_plant(sample: list[Input]) -> Plant:
    """The plant file that `init` writes."""
    return Plant.model_validate(tomllib.loads(plant_text(starter_types(sample, FitOptions()))))


def score_plant(seed: int, on_change: bool, score: Score) -> None:
    machines = [sent_on_change(each) if on_change else each for each in plant(seed)]
    sample = takewhile(lambda item: item.time < _SAMPLE_END, _in_order(machines, on_change))
    monitor = Monitor(starter_plant(list(sample)))
    all_events = monitor.step({}, _in_order(machines, on_change)).events
    for machine in machines:
        events = [event for event in all_events if event.subject == machine.name]
        score.counts.update(machines=1, events=len(events))
        raised = []
        for event in events:
            hour = (event.time - _START) / timedelta(hours=1)
            is_true = _in_fault(machine, hour)
            if event.type == _DEFECT:
                raised.append(hour)
                score.counts["false"] += not is_true
            score.counts["false replace"] += event.type == _REPLACE and not is_true
            if not is_true and event.type in (_DEFECT, _REPLACE, _SUSPECT):
                reason = f"{event.type} {event.data.reason}"
                score.log.append(f"{seed} {machine.name} day {hour / 24:.1f}: {reason}")
        rivals = [start for start, _ in simple_rule.alarms(machine)]
        false = sum(not _in_fault(machine, hour) for hour in rivals)
        score.counts["rule false"] += false
        score.counts["rule false, with ambient"] += (
            false if "ambient_temp" in machine.signals else 0
        )
        for fault in machine.faults:
            ours, theirs = (
                min((h - fault.start for h in hours if _in_fault(machine, h)), default=math.inf)
                for hours in (raised, rivals)
            )
            score.counts.update(faults=1, caught=int(ours < math.inf))
            score.counts["rule caught"] += theirs < math.inf
            if max(ours, theirs) < math.inf:
                score.delays.append((ours, theirs))
            score.log.append(
                f"{seed} {machine.name} {fault}: {ours:.0f} h, the rule {theirs:.0f} h"
            )


def _in_fault(machine: Machine, hour: float) -> bool:
    return any(fault.start <= hour <= fault.end for fault in machine.faults)


def cells(score: Score) -> tuple[str, str]:
    counts, (ours, theirs) = score.counts, np.mean(score.delays, axis=0)
    return (
        f"{counts['caught']} of {counts['faults']} faults, after {ours:.0f} hours; "
        f"{counts['false']} false alarms in {12 * counts['machines']} machine-months, "
        f"{counts['false replace']} to replace; "
        f"{counts['events'] / counts['machines'] / 52:.2f} events a machine-week",
        f"Simple rule: {counts['rule caught']} faults, after {theirs:.0f} hours; "
        f"{counts['rule false']} false alarms, {counts['rule false, with ambient']} of them "
        "on machines with an ambient signal",
    )


def rows(seeds: tuple[int, ...] = SEEDS, verbose: bool = False) -> dict[str, tuple[str, str]]:
    found = {}
    for label, on_change in (("sampled", False), ("sent on change", True)):
        score = Score()
        for seed in seeds:
            score_plant(seed, on_change, score)
        found[f"Plant, {label}"] = cells(score)
        if verbose:
            print(*score.log, *cells(score), sep="\n", flush=True)
    return found


if __name__ == "__main__":
    rows(tuple(map(int, sys.argv[1:])) or SEEDS, verbose=True)
