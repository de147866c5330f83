"""Joining an asset's rows that have the same time and age (a "moment") into one reading."""

from typing import NamedTuple

import numpy as np

from wearwatch.ingest.files.column_store import (
    READING,
    VALUES_A_BATCH,
    Integers,
    Mask,
    StoredRows,
    ranges,
)
from wearwatch.ingest.pivot import reading_members
from wearwatch.messages.inputs import MAX_SIGNALS


class Joined(NamedTuple):
    """Which stored rows make up each input: input n has `rows[bounds[n]:bounds[n + 1]]`."""

    rows: Integers
    bounds: Integers
    first_of_moment: Integers
    """For each input, the first stored row with the same asset and time, which gives its age."""


def moment_numbers(rows: StoredRows, order: Integers) -> Integers:
    """Number the sorted rows. Adjacent readings with one asset, time and age share a number."""
    time, age = (np.nan_to_num(column[order], nan=-np.inf) for column in (rows.time, rows.age))
    is_reading = rows.kind[order] == READING
    is_tied = (np.diff(rows.asset[order]) == 0) & is_reading[1:] & is_reading[:-1]
    is_tied &= (time[1:] == time[:-1]) & ((age[1:] == age[:-1]) | np.isinf(age[1:]))
    numbers = np.zeros(len(order), np.int64)
    numbers[1:] = np.cumsum(~is_tied)
    return numbers


def joined(stored: StoredRows, order: Integers, is_apart: Mask | None = None) -> Joined:
    """Join rows with the same asset, time and component. A repeated signal starts a new reading.

    `is_apart` marks the places in `order` whose rows are joined with no other.
    """
    is_first = np.diff(moment_numbers(stored, order), prepend=-1) > 0
    if is_apart is not None:
        is_first |= is_apart | np.roll(is_apart, 1)
    moments = np.cumsum(is_first) - 1
    if is_first.all():
        return Joined(order, np.arange(len(order) + 1), order)
    first_of_moment, rows = order[is_first], order.copy()
    if np.any((np.diff(stored.component[order]) != 0) & ~is_first[1:]):
        keys = moments * (int(stored.component.max()) + 1) + stored.component[order]
        _, firsts, own = np.unique(keys, return_index=True, return_inverse=True)
        rows = order[np.argsort(firsts[own], kind="stable")]
        is_first[1:] |= np.diff(stored.component[rows]) != 0
    bounds = np.r_[np.flatnonzero(is_first), len(rows)]
    for group in _clashing_groups(stored, rows, bounds):
        start, end = bounds[group : group + 2]
        readings = _split(stored, rows[start:end])
        rows[start:end] = np.concatenate(readings)
        is_first[start + np.cumsum([len(own) for own in readings[:-1]], dtype=int)] = True
    starts = np.flatnonzero(is_first)
    return Joined(rows, np.r_[starts, len(rows)], first_of_moment[moments[starts]])


def _clashing_groups(stored: StoredRows, rows: Integers, bounds: Integers) -> list[int]:
    """The groups of rows that cannot be one reading: a signal repeats, or there are too many."""
    found, sizes, width = set(), np.diff(bounds), int(stored.signal.max(initial=0)) + 1
    several = np.flatnonzero(sizes > 1)
    for groups in np.array_split(several, 1 + len(stored.signal) // VALUES_A_BATCH):
        own = rows[ranges(bounds[groups], sizes[groups])]
        cells, counts = stored.cells(own)
        of_cells = np.repeat(np.repeat(groups, sizes[groups]), counts)
        keys = np.sort(of_cells * width + stored.signal[cells], kind="stable")
        found.update((keys[1:][np.diff(keys) == 0] // width).tolist())
        found.update(of_cells[MAX_SIGNALS:][of_cells[MAX_SIGNALS:] == of_cells[:-MAX_SIGNALS]])
    return sorted(found)


def _split(stored: StoredRows, rows: Integers) -> list[list[int]]:
    """Group rows that have the same asset and time into readings, with no signal twice in one."""
    spans = zip(stored.bounds[rows].tolist(), stored.bounds[rows + 1].tolist(), strict=True)
    signals = (stored.signal[start:end].tolist() for start, end in spans)
    return [rows[members].tolist() for members in reading_members(signals)]
