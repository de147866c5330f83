"""The journal's buffer: a table of the newest readings that can raise no event, to be averaged.

Its columns are those of a `SampleTable` with the part's signals. It is emptied when it is full and
before any other input, so the result never depends on how the input was batched.
"""

import math
from bisect import bisect_right
from operator import attrgetter
from zlib import crc32

import numpy as np

from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.journal.arrivals import Arrivals, arrivals_after, longest_gap, note_arrival
from wearwatch.monitor.journal.column_summary import summarise_columns
from wearwatch.monitor.journal.columns import Columns
from wearwatch.monitor.journal.entries import Reading
from wearwatch.monitor.journal.summary import compact, is_resent
from wearwatch.monitor.sample import FIRST_SIGNAL, TIME, Table, named_values
from wearwatch.monitor.state.schema import AssetState

# Capacities vary by part, so that a fleet's buffers do not all fill in the same second.
_CAPACITIES = range(128, 224)
# When the buffer is full, keep this many of the newest readings, so that repeats of them are
# recognised.
_KEPT = 12
# With this many readings or fewer, entering them one by one is quicker than using numpy.
_FEW = 16

_position = attrgetter("position")


def append(key: str, state: AssetState, rules: CompiledType, rows: bytes) -> int:
    """Buffer readings that are packed as rows of doubles. Returns the number of duplicates."""
    journal, repeats = state.journal, 0
    journal.buffer += rows
    capacity = _CAPACITIES[crc32(key.encode()) % len(_CAPACITIES)]
    while len(journal.buffer) >= capacity * rules.row.size:
        older = _table(state)[: capacity - _KEPT]
        journal.buffer = journal.buffer[older.nbytes :]
        repeats += _move(older, state, rules)
    return repeats


def empty(state: AssetState, rules: CompiledType | None) -> int:
    """Move the buffered readings into the journal's open interval, and count the duplicates.

    If `rules` is None they are not averaged, so that each can still be retracted or converted.
    """
    if not state.journal.buffer:
        return 0
    table, state.journal.buffer = _table(state), bytearray()
    return _move(table, state, rules)


def current_arrivals(state: AssetState) -> dict[str, Arrivals]:
    """Each signal's `Arrivals`, including the buffered readings. The state is not changed."""
    arrivals = state.intake.arrivals
    if not state.journal.buffer:
        return arrivals
    return arrivals | arrivals_after(arrivals, state.condition.signals, Columns(_table(state)))[0]


def _table(state: AssetState) -> Table:
    width = FIRST_SIGNAL + len(state.condition.signals)
    return np.frombuffer(state.journal.buffer).reshape(-1, width)


def _move(table: Table, state: AssetState, rules: CompiledType | None) -> int:
    intake, interval = state.intake, state.journal.last_interval
    if len(table) > 1:
        gaps = table[1:, TIME] - table[:-1, TIME]
        intake.usual_gap = longest_gap(intake.usual_gap, float(gaps.max()), len(gaps))
    if rules is None or len(table) <= _FEW:
        return _enter_singly(table, state)
    columns = Columns(table)
    arrivals, is_in_order = arrivals_after(intake.arrivals, rules.signals, columns)
    if interval.readings:
        compact(interval, rules)
    if is_in_order and (summary := summarise_columns(interval, columns, rules)):
        interval.summary = summary
        intake.arrivals |= arrivals
        return 0
    repeats = _enter_singly(table, state)
    compact(interval, rules)
    return repeats


def _enter_singly(table: Table, state: AssetState) -> int:
    interval, intake, repeats = state.journal.last_interval, state.intake, 0
    for time, age, *values in table.tolist():
        named = named_values(state.condition.signals, values)
        reading = Reading(time, time, None if math.isnan(age) else age, named)
        at = bisect_right(interval.readings, time, key=_position)
        if is_resent(reading, interval, at):
            repeats += 1
        else:
            interval.readings.insert(at, reading)
            note_arrival(intake.arrivals, named, time)
    intake.readings_seen -= repeats
    return repeats
