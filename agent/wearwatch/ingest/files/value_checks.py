"""Reporting placeholder values, values flagged as bad, and notes that were truncated."""

import numpy as np

from wearwatch.ingest.files.column_store import ColumnStore, Floats, Integers, Mask, in_batches
from wearwatch.ingest.files.report import ReadReport
from wearwatch.ingest.parsing.numbers import BAD
from wearwatch.messages.fault_codes import HUGE, are_fault_codes
from wearwatch.messages.inputs import MAX_NOTE_LENGTH

# A code such as 9999 is a placeholder only if it is over this many times the signal's other values.
_FAR = 5


def flag_placeholders(store: ColumnStore, start: int, report: ReadReport) -> None:
    """From row `start` on, mark placeholders such as -9999 as bad, unless real values are near."""
    rows = store.columns()
    first = int(rows.bounds[start])
    values, signals = rows.value[first:], rows.signal[first:]
    columns = (in_batches(column) for column in (values, signals, rows.side[first:]))
    is_suspect = np.concatenate([*map(_may_be_placeholders, *columns)])
    for signal in np.unique(signals[is_suspect]).tolist():
        is_own = signals == signal
        others = values[is_own & ~is_suspect & np.isfinite(values)]
        lowest = _FAR * min(others.min(initial=0), 0)
        highest = _FAR * np.abs(others).max() if len(others) else HUGE / 2
        cells = np.flatnonzero(is_own & is_suspect & ((values < lowest) | (values > highest)))
        if len(cells):
            name = list(store.signals)[signal]
            cause = f"{name!r}: {values[cells[0]]:g} is a placeholder for a missing value"
            report.leave_out(*store.origin_of_value(first + int(cells[0])), cause, len(cells))
            values[cells] = BAD


def _may_be_placeholders(values: Floats, signals: Integers, sides: Integers) -> Mask:
    is_code = are_fault_codes(values) | (np.abs(values) >= HUGE)
    return np.asarray(is_code & np.isfinite(values) & (signals >= 0) & (sides == 0))


def report_cut_notes(store: ColumnStore, report: ReadReport) -> None:
    for row, details in store.details.items():
        if len(note := details.get("note", "")) == MAX_NOTE_LENGTH and note.endswith("…"):
            cause = f"the end of a note was left out, after {MAX_NOTE_LENGTH:,} characters"
            report.leave_out(*store.origin(row), cause)


def report_flagged(store: ColumnStore, start: int, report: ReadReport) -> None:
    rows, names = store.columns(), list(store.signals)
    cells = rows.bounds[start] + np.flatnonzero(rows.value[rows.bounds[start] :] == BAD)
    signals, firsts, counts = np.unique(rows.signal[cells], return_index=True, return_counts=True)
    for signal, first, count in zip(signals, cells[firsts], counts.tolist(), strict=True):
        cause = f"{names[signal]!r}: flagged as bad by its source"
        report.leave_out(*store.origin_of_value(int(first)), cause, count)
