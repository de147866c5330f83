"""The peers' job on dense readings: limits on raw values, and our filters on interval means."""

import math
from collections.abc import Callable, Sequence
from itertools import groupby
from operator import attrgetter

import msgspec

from benchmarks.stream.dense import ALARM, INTERVAL, LEVELS, LIMITED, READINGS_TO_CONFIRM
from wearwatch.baseline import BaselineState
from wearwatch.plant import AssetType

WORN, ALARM_PROGRESS = 1.55, 0.9


class State(msgspec.Struct, array_like=True, gc=False):
    belief: tuple[float, ...]
    baseline: BaselineState
    interval: int = 0
    intervals: int = 0
    cells: dict[str, list[float]] = {}
    """The count, the sum, the least and the most of each tag."""
    run: int = 0
    """The number of values in a row at the limit."""


class Tag(msgspec.Struct, gc=False):
    fields: dict[str, float | str]
    timestamp: int


Fields = msgspec.defstruct("Fields", [(name, float) for name in LEVELS], gc=False)
Machine = msgspec.defstruct("Machine", [("fields", Fields), ("timestamp", int)], gc=False)

Step = Callable[[State | None, Sequence[bytes]], tuple[State, bool]]
"""One asset's state and messages → its new state, and whether to raise an alarm."""


def dense_step(kind: AssetType, by_machine: bool) -> Step:
    detector, update = kind.detector, kind.model.update
    decode_tag, decode_machine = (
        msgspec.json.Decoder(Tag).decode,
        msgspec.json.Decoder(Machine).decode,
    )

    def new() -> State:
        return State(kind.model.initial_state(), detector.initial_state())

    def close(state: State, interval: int) -> bool:
        means = {name: total / count for name, (count, total, _, _) in state.cells.items()}
        state.interval, state.cells, state.intervals = interval, {}, state.intervals + 1
        if len(means) < len(LEVELS) or means["running"] < 1:
            return False
        age, before, departures = (
            state.intervals * INTERVAL / 3600,
            state.belief,
            state.baseline.departures,
        )
        state.belief = update(before, age, [means["clearance_mm"]])
        signals, context = (
            [*map(means.get, names)] for names in (detector.signals, detector.context)
        )
        detector.update(state.baseline, age, signals, context)
        return (
            before[1] < ALARM_PROGRESS <= state.belief[1] or state.baseline.departures > departures
        )

    def take_tags(state: State | None, messages: Sequence[bytes]) -> tuple[State, bool]:
        state, alarm = state or new(), False
        for tag in map(decode_tag, messages):
            if tag.timestamp // INTERVAL != state.interval:
                alarm |= close(state, tag.timestamp // INTERVAL)
            fields = tag.fields
            if "StatusGood" not in fields.pop("Quality"):
                continue
            name, value = fields.popitem()
            if (cell := state.cells.get(name)) is None:
                cell = state.cells[name] = [0, 0.0, value, value]
            cell[0] += 1
            cell[1] += value
            if value < cell[2]:
                cell[2] = value
            elif value > cell[3]:
                cell[3] = value
            if name == LIMITED:
                state.run = state.run + 1 if value >= ALARM else 0
                alarm |= state.run == READINGS_TO_CONFIRM
            elif name == "clearance_mm" and value >= WORN:
                alarm = True
        return state, alarm

    def take_machine(state: State | None, messages: Sequence[bytes]) -> tuple[State, bool]:
        try:
            metrics = [*map(decode_machine, messages)]
        except msgspec.ValidationError:
            return take_tags(state, messages)  # a marker
        state, alarm = state or new(), False
        for interval, some in groupby(metrics, lambda metric: metric.timestamp // INTERVAL):
            if interval != state.interval:
                alarm |= close(state, interval)
            rows = map(msgspec.structs.astuple, map(attrgetter("fields"), some))
            for name, values in zip(LEVELS, zip(*rows, strict=True), strict=True):
                count, total, least, most = state.cells.get(name) or (0, 0.0, math.inf, -math.inf)
                least, top = min(least, min(values)), max(values)
                state.cells[name] = [
                    count + len(values),
                    total + sum(values),
                    least,
                    max(most, top),
                ]
                if name == LIMITED and (top >= ALARM or state.run):
                    for value in values:
                        state.run = state.run + 1 if value >= ALARM else 0
                        alarm |= state.run == READINGS_TO_CONFIRM
                alarm |= name == "clearance_mm" and top >= WORN
        return state, alarm

    return take_machine if by_machine else take_tags
