"""Quiet readings: those that can raise no event, and need only be added to the journal's buffer.

A reading is quiet if it falls in the current interval and all its signals are being averaged. It
must not reach a new warning or alarm limit, start or stop the machine, or be the usage meter's
first value. Nearly all dense telemetry is quiet.
"""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np
from numpy.typing import NDArray

from wearwatch.messages.fault_codes import FAULT_CODES, HUGE
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.journal import buffer
from wearwatch.monitor.journal.entries import Reading
from wearwatch.monitor.part import Part
from wearwatch.monitor.sample import FIRST_SIGNAL, TIME, SampleTable, Table
from wearwatch.monitor.state.schema import AssetState

FEWEST_ROWS = 3
"""Fewer readings than this are quicker to process singly than as a table."""
# Check at most this many rows at once: any work after a row that may raise an event is wasted.
_MOST_ROWS = 256
_in_all = np.logical_and.reduce
_NO_VALUE = (math.inf, -math.inf)
# No fault code lies between these two values, so a running signal between them is a real value.
_STANDSTILL = max(c for c in FAULT_CODES if c < 0), min(c for c in FAULT_CODES if c > 0)


_Range = tuple[float, float]
"""The (low, high) bounds of a signal. A value strictly between them can raise no event."""


class _Ranges:
    def __init__(self, by_signal: dict[str, _Range]) -> None:
        self.by_signal = by_signal
        self.by_column = lru_cache(16)(self._by_column)

    def _by_column(self, start: float, end: float, allows_age: bool) -> tuple[Table, Table]:
        """For each column of a `SampleTable`, the bounds within which a value raises no event."""
        times = math.nextafter(start, -math.inf), end
        ages = (-math.inf, math.inf) if allows_age else _NO_VALUE
        lows, highs = np.array([times, ages, *self.by_signal.values()]).T.copy()
        return lows, highs


def buffer_reading(part: Part, reading: Reading) -> int | None:
    """Buffer a reading and return the number of duplicates; None if it may raise an event."""
    state, values = part.state, reading.values
    if not (state.condition.averaged or state.condition.dense):
        return None
    if reading.time is None or reading.by_hand or reading.bounds or not values:
        return None
    if reading.meter is not None and state.condition.clock.trusted_meter is None:
        return None
    start, end = _quiet_span(state, part.rules)
    if not start <= reading.time < end:
        return None
    ranges = _ranges_of(part).by_signal
    for name, value in values.items():
        low, high = ranges[name]
        if not low < value < high:
            return None
    rules, meter = part.rules, math.nan if reading.meter is None else reading.meter
    row = rules.row.pack(reading.time, meter, *map(values.get, rules.signals, rules.all_missing))
    if state.silent_signals:
        state.silent_signals = tuple(name for name in state.silent_signals if name not in values)
    return _append(part, row, 1, reading.time)


def buffer_table(parts: Sequence[Part], readings: SampleTable) -> int:
    """Move the table's first rows to the parts' buffers, stopping at one that could raise an event
    for any part. Returns the number of duplicates found."""
    window = readings.table[:_MOST_ROWS]
    if len(window) < FEWEST_ROWS or not all(part.rules.watched_count for part in parts):
        return 0
    spans, first = [_quiet_span(part.state, part.rules) for part in parts], window.item(0, TIME)
    if not any(start <= first < end for start, end in spans):
        return 0
    count, shares = len(window), []
    for part, span in zip(parts, spans, strict=True):
        table = _in_columns_of(part, window, readings.signals)
        has_meter = part.state.condition.clock.trusted_meter is not None
        lows, highs = _ranges_of(part).by_column(*span, has_meter)
        is_outside = (table <= lows) | (table >= highs)
        # A part ignores a reading that has none of its signals.
        is_foreign = _in_all(np.isnan(table[:, FIRST_SIGNAL:]), axis=1)
        if np.count_nonzero(is_outside):
            count = _first_true(is_outside.any(axis=1) & ~is_foreign, count)
        shares.append((part, table, is_foreign))
    count = _first_true(reduce(np.logical_and, [is_foreign for *_, is_foreign in shares]), count)
    readings.table, repeats = readings.table[count:], 0
    for part, table, is_foreign in shares:
        own = table[:count] if len(parts) == 1 else table[:count][~is_foreign[:count]]
        if len(own):
            _end_silences(part, own)
            newest = own.item(own[:, TIME].argmax(), TIME)
            # Adding zero turns -0.0 into 0.0, as is done for a single reading.
            repeats += _append(part, (own + 0.0).tobytes(), len(own), newest)
    return repeats


def _first_true(flags: NDArray[np.bool_], at_most: int) -> int:
    at = int(flags.argmax())
    return min(at, at_most) if flags[at] else at_most


def _append(part: Part, rows: bytes, count: int, newest: float) -> int:
    state, journal = part.state, part.state.journal
    state.intake.readings_seen += count
    state.is_settled = False
    journal.edited, journal.newest = journal.last_folded, max(journal.newest, newest)
    return buffer.append(part.key, state, part.rules, rows)


def _quiet_span(state: AssetState, rules: CompiledType) -> tuple[float, float]:
    """The range of times that may be buffered now. Empty if the state needs updating first."""
    condition, intake, journal = state.condition, state.intake, state.journal
    intervals, jump = journal.blocks[-1].unpacked, intake.clock_jump
    if not (intervals and (condition.averaged or condition.dense) and rules.watched_count):
        return _NO_VALUE
    interval, last = intervals[-1], (len(journal.blocks) - 1, len(intervals) - 1)
    is_open = journal.timed and interval.era == journal.era and interval.start <= journal.newest
    is_folded = journal.last_folded == last and journal.edited in (None, last)
    is_in_doubt = (
        intake.late_run
        or intake.refused
        or intake.awaits_new_clock
        or intake.stop_check.is_false
        or intake.held_since is not None
        or (jump is not None and (jump.set_aside is not None or jump.resumed_at is not None))
        or (intake.stopped_since is not None) != condition.stopped
        or condition.clock.rate(rules) is None
    )
    if not (is_open and is_folded) or is_in_doubt or state.quarantine or condition.retired:
        return _NO_VALUE
    return max(interval.start, intake.after_retracted), interval.end


def _ranges_of(part: Part) -> _Ranges:
    condition = part.state.condition
    levels = tuple([condition.limits[name].level for name in part.rules.limits])
    return _ranges(part.rules, condition.averaged, condition.dense, condition.stopped, levels)


@lru_cache(1024)
def _ranges(
    rules: CompiledType,
    averaged: tuple[str, ...],
    dense: tuple[str, ...],
    is_stopped: bool,
    levels: tuple[int, ...],
) -> _Ranges:
    ranges = dict.fromkeys(rules.signals, _NO_VALUE)
    ranges |= dict.fromkeys(rules.signal_set.intersection(averaged + dense), (-HUGE, HUGE))

    def narrow(name: str, low: float, high: float) -> None:
        ranges[name] = max(ranges[name][0], low), min(ranges[name][1], high)

    for (name, limit), level in zip(rules.limits.items(), levels, strict=True):
        further = min((limit.warning, limit.alarm)[level:], default=math.inf)
        narrow(name, *((-HUGE, further) if limit.sign > 0 else (-further, HUGE)))
    if rules.running is not None:
        narrow(rules.running.signal, *_run_state_range(rules, is_stopped))
    return _Ranges(ranges)


def _run_state_range(rules: CompiledType, is_stopped: bool) -> tuple[float, float]:
    """The running signal's values that would show neither a start nor a stop."""
    (low, high), (above, below) = _STANDSTILL, rules.running_range
    if not is_stopped:
        return above, below
    if below < math.inf:
        return max(low, math.nextafter(below, -math.inf)), high
    return low, min(high, math.nextafter(above, math.inf))


def _in_columns_of(part: Part, table: Table, signals: tuple[str, ...]) -> Table:
    """Select the part's columns. Rows that show a stopped machine keep only the running signal."""
    rules = part.rules
    if signals != rules.signals:
        padded = np.column_stack([table, np.full(len(table), math.nan)])
        table = padded.take(_columns(signals, rules.signals), axis=1)
    if rules.running is not None and part.state.condition.stopped:
        column = FIRST_SIGNAL + rules.signals.index(rules.running.signal)
        table, level, (low, high) = table.copy(), table[:, column], _run_state_range(rules, True)
        table[(low < level) & (level < high), FIRST_SIGNAL:] = math.nan
        table[:, column] = level
    return table


@lru_cache(1024)
def _columns(given: tuple[str, ...], wanted: tuple[str, ...]) -> list[int]:
    """Where each wanted column is in the given table; -1 for one that it lacks."""
    places = {name: column for column, name in enumerate(given, FIRST_SIGNAL)}
    return [*range(FIRST_SIGNAL), *(places.get(name, -1) for name in wanted)]


def _end_silences(part: Part, table: Table) -> None:
    if silent := part.state.silent_signals:
        has_value = ~np.all(np.isnan(table[:, FIRST_SIGNAL:]), axis=0)
        received = {name for name, came in zip(part.rules.signals, has_value, strict=True) if came}
        part.state.silent_signals = tuple(name for name in silent if name not in received)
