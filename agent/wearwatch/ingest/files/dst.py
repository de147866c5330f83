"""Resolving local times in the hour that repeats when daylight saving time ends."""

from collections.abc import Mapping

import numpy as np

from wearwatch.ingest.files.column_store import Floats, Integers, StoredRows
from wearwatch.ingest.parsing.timestamps import DAY


def settle(rows: StoredRows, start: int, repeated: Mapping[float, float]) -> Integers:
    """When the clocks go back, an hour occurs twice. Correct the times of rows in the second one.

    The order of the rows shows which hour each is in. Returns the rows that remain ambiguous.
    """
    ambiguous = start + np.flatnonzero(np.isin(rows.time[start:], list(repeated)))
    if not len(ambiguous):
        return ambiguous
    night = np.round((rows.time[ambiguous] - rows.time[ambiguous].min()) / (30 * DAY))
    keys = np.column_stack(
        [rows.asset[ambiguous], rows.kind[ambiguous], rows.component[ambiguous], night]
    )
    # Group by signal only if each row has one value. With several values per row, a blank cell
    # would move the row to another group.
    is_long = np.all(np.diff(rows.bounds[start:]) <= 1)
    series = np.column_stack([keys, np.where(is_long, rows.first_series(ambiguous), 0)])
    _, group = np.unique(series, axis=0, return_inverse=True)
    ordered = np.argsort(group, kind="stable")
    newest_first = _is_newest_first(rows.asset[start:], rows.time[start:])
    unsure = []
    for members in np.split(ambiguous[ordered], np.flatnonzero(np.diff(group[ordered])) + 1):
        members = members[::-1] if newest_first else members
        shift = repeated[float(rows.time[members[0]])]
        second = _second_pass(rows.time[members])
        if second is None:
            unsure.append(members)
        else:
            rows.time[members[second]] += shift
    return np.concatenate(unsure) if unsure else ambiguous[:0]


def _is_newest_first(assets: Integers, times: Floats) -> bool:
    by_asset = np.argsort(assets, kind="stable")
    steps = np.diff(times[by_asset])[np.diff(assets[by_asset]) == 0]
    return bool(np.sum(steps < 0) > np.sum(steps > 0))


def _second_pass(times: Floats) -> slice | None:
    steps = np.diff(times)
    if np.sum(steps < 0) == 1:
        return slice(int(steps.argmin()) + 1, None)
    # If readings are hourly, or the file was sorted by local time, each time appears twice in a
    # row. Every second row then belongs to the second pass.
    if len(times) % 2 == 0 and np.all(steps[::2] == 0) and np.all(steps[1::2] > 0):
        return slice(1, None, 2)
    return None
