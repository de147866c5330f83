"""Copies each machine's temperatures to its peers. With no ambient sensor, they show the weather.

A part's events must depend on its own inputs alone, so its peers' values are sent to it as inputs.
About one value an hour of each signal is copied to the machine's neighbours in the list `peers`.
The feed's only state is for skipping duplicates, so restarting it changes no result.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wearwatch.messages.fault_codes import FAULT_CODES, are_fault_codes
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition.vibration_levels import MOVING
from wearwatch.monitor.peer_table import HOUR, Mark, PeerValue
from wearwatch.monitor.routing import TypeIndex
from wearwatch.monitor.sample import FIRST_SIGNAL, TIME, Sample, SampleTable

_NEIGHBOURS = 4


class Source(NamedTuple):
    """For a machine that sends its values to peers: its asset type, and those peers' ids."""

    rules: CompiledType
    neighbours: tuple[str, ...]


def sources_of(types: TypeIndex) -> dict[str, list[Source]]:
    """Map each asset that has peers to the assets that receive its values. Those are only the next
    few in its `peers` list, so a longer list costs no more for each reading."""
    sources: dict[str, list[Source]] = {}
    for rules in types.all():
        listed = rules.type.baseline.peers if rules.type.baseline and rules.shared_signals else ()
        ring = [asset for asset in listed if rules in types.of_asset(asset).values()]
        count = min(_NEIGHBOURS, len(ring) - 1)
        for place, asset in enumerate(ring):
            neighbours = tuple(ring[(place + 1 + step) % len(ring)] for step in range(count))
            sources.setdefault(asset, []).append(Source(rules, neighbours))
    return sources


class PeerFeed:
    """Copies values to peers. Give it every reading in order. Replace it if a copy is lost."""

    def __init__(self, sources: Mapping[str, Sequence[Source]]) -> None:
        self.sources = sources
        self._marks: dict[tuple[str, str, str], Mark] = {}

    def of_reading(self, reading: Sample) -> list[Sample]:
        asset_id, time, values = reading.asset_id, reading.time, reading.values
        if time is None or reading.entered_by is not None or asset_id not in self.sources:
            return []
        inputs: list[Sample] = []
        for rules, neighbours in self.sources[asset_id]:
            own = rules.type.component
            for signal in rules.shared_signals if reading.component in (None, own) else ():
                value = _value_of(asset_id, time, signal, values, rules)
                if value is None or signal in reading.bad:
                    continue
                if self._marks.get(key := (asset_id, rules.name, signal)) != value.mark:
                    self._marks[key] = value.mark
                    inputs += [
                        Sample(neighbour, time, None, {}, (), component=own, peer=value)
                        for neighbour in neighbours
                    ]
        return inputs

    def of_table(self, readings: SampleTable) -> list[tuple[int, Sample]]:
        """What `of_reading` would give for each row, with the row's number."""
        rows: set[int] = set()
        for rules, _ in self.sources.get(readings.asset_id, ()) if len(readings) else ():
            for signal in set(rules.shared_signals).intersection(readings.signals):
                rows.update(_rows_with_a_new_mark(readings, signal, rules))
        return [
            (row, news)
            for row in sorted(rows)
            for news in self.of_reading(replace(readings, table=readings.table[row:]).pop())
        ]


def _rows_with_a_new_mark(readings: SampleTable, signal: str, rules: CompiledType) -> list[int]:
    values = readings.table[:, FIRST_SIGNAL + readings.signals.index(signal)]
    low, high = rules.valid_range(signal)
    rows = np.flatnonzero((low <= values) & (values <= high) & ~are_fault_codes(values))
    hours, is_new = readings.table[rows, TIME] // HOUR, np.ones(len(rows), bool)
    is_new[1:] = hours[1:] != hours[:-1]
    if signal == rules.run_signal:
        low, high = _running_range(rules)
        runs = (low < values[rows]) & (values[rows] < high)
        is_new[1:] |= runs[1:] != runs[:-1]
    return [int(row) for row in rows[is_new]]


def _value_of(
    asset_id: str, time: float, signal: str, values: Mapping[str, float], rules: CompiledType
) -> PeerValue | None:
    value, (low, high) = values.get(signal), rules.valid_range(signal)
    if value is None or not low <= value <= high or value in FAULT_CODES:
        return None
    if signal != rules.run_signal:
        return PeerValue(asset_id, time, signal, value, None)
    low, high = _running_range(rules)
    return PeerValue(asset_id, time, signal, value, low < value < high)


def _running_range(rules: CompiledType) -> tuple[float, float]:
    if rules.running is not None:
        return rules.running_range
    return MOVING * rules.velocities[rules.run_signal], np.inf
