"""The fast way to add readings to an interval's summary: by columns, if no value is unusual."""

import math

import numpy as np
from msgspec.structs import replace

from wearwatch.messages.fault_codes import are_fault_codes, spans_a_code
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.journal.columns import Columns
from wearwatch.monitor.journal.entries import Cell, Interval, Summary
from wearwatch.monitor.journal.summary import is_wide, may_breach, outlier_rank

# `count * _IS_FROM_END + _STEPS` indexes the two lowest and two highest of `count` sorted values.
_IS_FROM_END, _STEPS = np.array([0, 0, 1, 1]), np.array([0, 1, -2, -1])


def summarise_columns(interval: Interval, columns: Columns, rules: CompiledType) -> Summary | None:
    """Return the interval's summary with these readings added, as `summarise` would compute it.

    Returns None if a value is implausible, an outlier or at a limit. Each signal's times must be
    strictly increasing.
    """
    cells = _cells(interval.summary.cells if interval.summary else {}, columns, rules)
    if cells is None or _has_reading_at_a_limit(interval, rules):
        return None
    summary = replace(interval.summary or Summary(math.inf, -math.inf, None, None, {}))
    summary.cells, summary.checksums = summary.cells | cells, ()
    summary.first = min(summary.first, float(columns.times.min()))
    if (last := float(columns.times.max())) >= summary.last:
        summary.last = summary.time = last
    meters = columns.ages[~np.isnan(columns.ages)]
    if len(meters) and (summary.meter is None or last == summary.last):
        summary.meter = float(meters[-1])
    summary.latest = dict(summary.latest)
    _note_latest(summary, columns, rules)
    if rules.running is not None and rules.running.signal in cells:
        _add_run_state(summary, columns, rules, rules.running.signal)
    return summary


def _cells(
    earlier: dict[str, Cell], columns: Columns, rules: CompiledType
) -> dict[str, Cell] | None:
    # Sorting puts each signal's missing values last.
    ordered, counts = np.sort(columns.values), columns.counts
    extremes = ordered[columns.numbers[:, None], counts[:, None] * _IS_FROM_END + _STEPS]
    totals = np.add.reduce(columns.values.astype(np.float32), 1, float, where=columns.is_present)
    lists = counts.tolist(), totals.tolist(), extremes.tolist(), extremes.astype("f").tolist()

    cells = {}
    for name, count, total, exact, single in zip(rules.signals, *lists, strict=True):
        if not count:
            continue
        (least, second, last_but_one, most), (low, high) = exact, rules.valid_range(name)
        if least < low or most > high:
            return None
        if spans_a_code(least, most) and are_fault_codes(ordered[rules.signals.index(name)]).any():
            return None
        may_stand_out = count > 2 and most - least > 2 * (last_but_one - second)
        if may_stand_out and (
            outlier_rank(most, last_but_one, least) < 1 or outlier_rank(least, second, most) < 1
        ):
            return None
        cells[name] = cell = replace(earlier[name]) if name in earlier else Cell()
        cell.count += count
        cell.total += total
        if single[0] < cell.least:
            cell.least = single[0]
        if single[-1] > cell.most:
            cell.most = single[-1]
        if name in rules.limits and may_breach(cell, rules.limits[name]):
            return None
    return cells


def _has_reading_at_a_limit(interval: Interval, rules: CompiledType) -> bool:
    return any(
        name in reading.values and limit.level_of(reading.values[name])
        for reading in interval.readings
        for name, limit in rules.limits.items()
    )


def _note_latest(summary: Summary, columns: Columns, rules: CompiledType) -> None:
    sizes, times = columns.sizes, columns.times
    for signal, (count, at) in enumerate(
        zip(columns.counts.tolist(), columns.last.tolist(), strict=True)
    ):
        name = rules.signals[signal]
        if not (count and is_wide(summary.cells[name])):
            continue
        if sizes[at] == len(rules.signals):
            summary.latest.pop(name, None)
        else:
            summary.latest[name] = float(times[at]), float(np.float32(columns.values[signal, at]))


def _add_run_state(summary: Summary, columns: Columns, rules: CompiledType, name: str) -> None:
    """Record whether the machine ran. Starts and stops are never buffered, so all rows agree."""
    signal = rules.signals.index(name)
    is_told, last = columns.is_present[signal], columns.last[signal]
    stopped = bool(rules.says_stopped({name: float(columns.values[signal, last])}))
    if stopped:
        summary.stops += int(columns.counts[signal])
        summary.first_stop = min(summary.first_stop, float(columns.times[is_told.argmax()]))
    summary.stops_removed = summary.stops_removed or bool(columns.sizes[is_told].max() > 1)
    state = float(columns.times[last]), stopped
    summary.run_state = max(summary.run_state or state, state)
