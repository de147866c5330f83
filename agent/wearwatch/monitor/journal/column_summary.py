"""Adding a table of readings to a summary by whole columns, if none needs a closer look."""

import math
from bisect import bisect_left, bisect_right

import numpy as np
from msgspec.structs import replace

from wearwatch.messages.fault_codes import FAULT_CODES
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.journal.entries import Cell, Interval, Summary
from wearwatch.monitor.journal.summary import is_wide, may_breach, outlier_rank
from wearwatch.monitor.sample import AGE, FIRST_SIGNAL, TIME, Table

_CODES = sorted(FAULT_CODES)


def summarise_table(interval: Interval, table: Table, rules: CompiledType) -> Summary | None:
    """The interval's summary with these readings too, as `summarise` would give it.

    It is None if a value is implausible, an outlier or at a limit. Each signal's times must rise.
    """
    cells = _cells(interval.summary.cells if interval.summary else {}, table, rules)
    if cells is None or _has_reading_at_a_limit(interval, rules):
        return None
    summary = replace(interval.summary or Summary(math.inf, -math.inf, None, None, {}))
    summary.cells, summary.checksums = summary.cells | cells, ()
    times, is_present = table[:, TIME], ~np.isnan(table[:, FIRST_SIGNAL:])
    summary.first = min(summary.first, float(times.min()))
    if (last := float(times.max())) >= summary.last:
        summary.last = summary.time = last
    metered = np.flatnonzero(~np.isnan(table[:, AGE]))
    if len(metered) and (summary.meter is None or last == summary.last):
        summary.meter = float(table[metered[-1], AGE])

    summary.latest = dict(summary.latest)
    last_rows = (len(table) - 1 - is_present[::-1].argmax(axis=0)).tolist()
    is_whole = np.all(is_present, axis=1).tolist()
    for column, (name, row) in enumerate(zip(rules.signals, last_rows, strict=True), FIRST_SIGNAL):
        if name not in cells or not is_wide(cells[name]):
            continue
        if is_whole[row]:
            summary.latest.pop(name, None)
        else:
            summary.latest[name] = float(times[row]), float(np.float32(table[row, column]))
    if rules.running is not None and rules.running.signal in cells:
        _add_run_state(summary, table, rules, rules.running.signal)
    return summary


def _cells(earlier: dict[str, Cell], table: Table, rules: CompiledType) -> dict[str, Cell] | None:
    # Sorting puts each signal's missing values last.
    ordered = np.sort(table[:, FIRST_SIGNAL:].T, axis=1)
    is_present = ~np.isnan(ordered)
    counts = is_present.sum(axis=1)
    rounded = ordered.astype(np.float32)
    totals = rounded.sum(axis=1, dtype=np.float64, where=is_present).tolist()
    # The two least and the two greatest values of each signal.
    signals, ends = np.arange(len(counts))[:, None], counts[:, None] * (0, 0, 1, 1) + (0, 1, -2, -1)
    extremes, rounded_extremes = ordered[signals, ends].tolist(), rounded[signals, ends].tolist()

    cells = {}
    for index, (name, count) in enumerate(zip(rules.signals, counts.tolist(), strict=True)):
        if not count:
            continue
        least, second, last_but_one, most = extremes[index]
        low, high = rules.valid_range(name)
        codes = _CODES[bisect_left(_CODES, least) : bisect_right(_CODES, most)]
        if (
            least < low
            or most > high
            or (codes and not FAULT_CODES.isdisjoint(ordered[index].tolist()))
        ):
            return None
        if count > 2 and (
            outlier_rank(most, last_but_one, least) < 1 or outlier_rank(least, second, most) < 1
        ):
            return None
        before, (least, _, _, most) = earlier.get(name) or Cell(), rounded_extremes[index]
        cells[name] = cell = replace(before)
        cell.count, cell.total = before.count + count, before.total + totals[index]
        cell.least, cell.most = min(before.least, least), max(before.most, most)
        if name in rules.limits and may_breach(cell, rules.limits[name]):
            return None
    return cells


def _has_reading_at_a_limit(interval: Interval, rules: CompiledType) -> bool:
    return any(
        name in reading.values and limit.level_of(reading.values[name])
        for reading in interval.readings
        for name, limit in rules.limits.items()
    )


def _add_run_state(summary: Summary, table: Table, rules: CompiledType, signal: str) -> None:
    """A start or a stop is not quiet, so all these readings tell of the same run state."""
    column = FIRST_SIGNAL + rules.signals.index(signal)
    rows = table[~np.isnan(table[:, column])]
    stopped = bool(rules.says_stopped({signal: float(rows[-1, column])}))
    if stopped:
        summary.stops += len(rows)
        summary.first_stop = min(summary.first_stop, float(rows[0, TIME]))
    summary.stops_removed |= bool(np.count_nonzero(~np.isnan(rows[:, FIRST_SIGNAL:])) > len(rows))
    state = float(rows[-1, TIME]), stopped
    summary.run_state = max(summary.run_state or state, state)
