"""Removing retracted entries and repeated readings, as the monitor would."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from wearwatch.ingest.files.column_store import (
    KINDS,
    WHOLE_ASSET,
    ColumnStore,
    Integers,
    StoredRows,
)
from wearwatch.ingest.files.moments import moment_numbers
from wearwatch.ingest.files.report import ReadReport
from wearwatch.messages import MaintenanceRecord

_RETRACT = KINDS["retract"]
_ODD_MULTIPLIER = 0x9E37_79B9_7F4A_7C15
_RENEWALS = (KINDS["replacement"], KINDS["failure"])


def apply_retractions(
    store: ColumnStore, sort: Callable[[], Integers], report: ReadReport, has_state: bool
) -> list[MaintenanceRecord]:
    """Remove each retracted entry along with its retraction, and return those retractions.

    A retraction that matches nothing is kept, because its entry may be in a state saved by an
    earlier run. `sort` returns the sorted row indices.
    """
    rows = store.columns()
    retractions = np.flatnonzero(rows.kind == _RETRACT)
    if not len(retractions):
        return []
    matches = _matches(store, retractions)
    if by_age := [row for row in matches if np.isnan(rows.time[row])]:
        lives = _life_numbers(rows, sort())
    files = store.file_numbers(np.arange(len(store)))

    def is_below(entry: int, retraction: int) -> bool:
        is_later = (rows.line[entry], entry) > (rows.line[retraction], retraction)
        return bool(files[entry] == files[retraction] and is_later)

    # A matching entry below a retraction in the same file is the corrected entry. Only a later
    # retraction can remove it.
    corrections = {entry for row, own in matches.items() for entry in own if is_below(entry, row)}
    is_kept, unmatched = np.ones(len(store), bool), []
    for row, own in matches.items():
        voided = [e for e in own if not (is_below(e, row) or (e > row and e in corrections))]
        # If the retraction matches an entry in its own or an earlier file, any match in a later
        # file is the corrected entry, and is kept.
        voided = [e for e in voided if files[e] <= files[row]] or voided
        if voided and row in by_age:
            # If the meter resets, the same age occurs in several lives. Retract only the entry of
            # the latest life.
            latest = lives[voided].max()
            voided = [entry for entry in voided if lives[entry] == latest]
        if voided:
            is_kept[[row, *voided]] = False
        else:
            unmatched.append(row)
    if count := np.sum(~is_kept & (rows.kind != _RETRACT)):
        report.understood.append(f"{count:,} row(s) were retracted, and are left out")
    # With a saved state, an unmatched retraction may refer to an entry from an earlier run. The
    # monitor can tell, so leave the warning to it.
    if unmatched and not has_state:
        name, line = store.origin(unmatched[0])
        report.warn(
            f"{name}:{line}: {len(unmatched):,} retraction(s) match no entry in the rows above or "
            "in another file, so they can only void one in a stored state; a retraction needs its "
            "entry's asset, and its exact time or age"
        )
    settled = [store.record(row) for row in matches if not is_kept[row]]
    store.keep_rows(is_kept)
    return settled


def _matches(store: ColumnStore, retractions: Integers) -> dict[int, list[int]]:
    """For each retraction, find the rows with its asset, kind, component and time or age."""
    rows = store.columns()
    has_time = ~np.isnan(rows.time[retractions])
    found = {}
    for column, own in ((rows.time, retractions[has_time]), (rows.age, retractions[~has_time])):
        marks = np.round(column * 1e6)
        entries = defaultdict(list)
        for row in np.flatnonzero(np.isin(marks, marks[own])).tolist():
            entries[rows.asset[row], rows.kind[row], marks[row]].append(row)
        for row in own.tolist():
            kind, part = KINDS[store.details[row]["retracts"]], rows.component[row]
            alike = entries[rows.asset[row], kind, marks[row]]
            found[row] = [entry for entry in alike if part in (WHOLE_ASSET, rows.component[entry])]
    return dict(sorted(found.items()))


def _life_numbers(rows: StoredRows, order: Integers) -> Integers:
    """Number each row's life. A new life starts after a renewal or when the age drops."""
    order = order[rows.kind[order] != _RETRACT]
    order = order[np.argsort(rows.asset[order], kind="stable")]
    steps = np.diff(rows.age[order])
    is_new = (steps < 0) | (np.isin(rows.kind[order[:-1]], _RENEWALS) & (steps != 0))
    lives = np.zeros(len(rows.kind), int)
    lives[order[1:]] = np.cumsum(is_new)
    return lives


def drop_repeats(store: ColumnStore, order: Integers, report: ReadReport) -> Integers:
    """Remove duplicate readings from `order`, and warn of conflicting values at one time."""
    rows = store.columns()
    moments = moment_numbers(rows, order)
    has_values = rows.bounds[order + 1] > rows.bounds[order]
    places = np.flatnonzero((np.bincount(moments)[moments] > 1) & has_values)
    if not len(places):
        return order
    # Only rows with the same component and the same first signal can repeat or contradict each
    # other.
    lowest = np.minimum.reduceat(np.r_[rows.signal, len(store.signals)], rows.bounds[:-1])
    series = rows.component[order[places]].astype(np.int64) * len(store.signals)
    keys = moments[places] * (series.max() + len(store.signals)) + series + lowest[order[places]]
    by_key = np.argsort(keys, kind="stable")
    is_shared = np.diff(keys[by_key]) == 0
    shared = by_key[np.r_[is_shared, False] | np.r_[False, is_shared]]
    if not len(shared):
        return order
    places, keys = places[shared], keys[shared]
    contents = np.column_stack([keys, _fingerprints(rows, order[places])])
    distinct = np.sort(np.unique(contents, axis=0, return_index=True)[1])
    if len(conflicts := order[places[distinct[1:][np.diff(keys[distinct]) == 0]]]):
        name, line = min(store.origin(int(row)) for row in conflicts[:1000])
        report.warn(
            f"{name}:{line}: {len(conflicts):,} row(s) have the asset and time of another row, but "
            "other values; all were used, in the order of the file"
        )
    return np.delete(order, np.delete(places, distinct))


def _fingerprints(rows: StoredRows, own: Integers) -> Integers:
    """A 64-bit hash of each row's signals and values, whatever their order."""
    cells, counts = rows.cells(own)
    hashes = (rows.value[cells] + 0.0).view(np.uint64)
    for salt in (0, rows.signal[cells].astype(np.uint64), 0):
        hashes = (hashes ^ (hashes >> 31) ^ salt) * _ODD_MULTIPLIER
    return np.add.reduceat(hashes, np.cumsum(counts) - counts).view(np.int64)
