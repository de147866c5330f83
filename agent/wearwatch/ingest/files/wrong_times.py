"""Finding readings whose clock was wrong, in a file that is otherwise in order of time.

Sorting would hide them: one row dated ten years back would make its part ten years old.
"""

from itertools import pairwise

import numpy as np

from wearwatch.ingest.files.column_store import READING, ColumnStore, Floats, Integers, Mask
from wearwatch.ingest.files.report import ReadReport
from wearwatch.ingest.parsing.timestamps import DAY
from wearwatch.ingest.pivot import datetime_of

# Two times are "far" apart if the gap is at least 20 days, and at least 5 times the median gap.
_FAR, _USUAL_GAPS = 20 * DAY, 5
# Rows can also be out of order because exports were joined in the wrong order. So we blame the
# clock only in these cases:
# - A few rows in the middle of the file are far from the others.
# - Any number of rows in the middle, or a few at either end, are very far from the others.
_FEW, _VERY_FAR = 5, 300 * DAY
_FEWEST_NEIGHBOURS = 4
_SHARE_IN_ORDER = 0.95


def drop_wrong_times(store: ColumnStore, report: ReadReport) -> None:
    """Leave out the readings that are both out of order and far in time from all the others."""
    rows = store.columns()
    is_kept = np.ones(len(store), bool)
    for listing in _listings_with_jumps(store):
        for row in listing[_have_wrong_clock(rows.time[listing], rows.age[listing])].tolist():
            is_kept[row] = False
            report.leave_out(
                *store.origin(row),
                f"row left out: its date, {datetime_of(rows.time[row]):%Y-%m-%d}, is far out of "
                "line with the rows around it; if the date is right, move the row to its place",
            )
    if not is_kept.all():
        store.keep_rows(is_kept)


def _listings_with_jumps(store: ColumnStore) -> list[Integers]:
    """Find the series, in each file, whose times are out of order and include a long jump."""
    rows = store.columns()
    found: list[Integers] = []
    for start, end in pairwise([*store.file_starts, len(store)]):
        is_timed = (rows.kind[start:end] == READING) & ~np.isnan(rows.time[start:end])
        own = start + np.flatnonzero(is_timed)
        if not len(own) or np.ptp(rows.time[own]) < _FAR:
            continue
        # If each row has one value, the file may be sorted by signal, so check each signal alone.
        is_long = np.all(np.diff(rows.bounds[start : end + 1]) <= 1)
        series = rows.first_series(own) + 1 if is_long else rows.component[own]
        keys = rows.asset[own].astype(np.int64) * (series.max() + 1) + series
        by_key = np.argsort(keys, kind="stable")
        own, keys = own[by_key], keys[by_key]
        steps = np.where(np.diff(keys) == 0, np.diff(rows.time[own]), 0)
        signs = (steps > 0, steps < 0, np.abs(steps) >= _FAR)
        rises, falls, jumps = (np.unique(keys[1:][sign]) for sign in signs)
        for key in np.intersect1d(np.intersect1d(rises, falls), jumps).tolist():
            found.append(own[np.searchsorted(keys, key) : np.searchsorted(keys, key, "right")])
    return found


def _have_wrong_clock(times: Floats, ages: Floats) -> Mask:
    """Mark the rows whose clock was wrong. The arrays hold one series, in file order."""
    distinct = np.unique(times)
    gaps = np.diff(distinct)
    starts = distinct[1:][gaps >= max(_FAR, _USUAL_GAPS * np.median(gaps))]
    clusters = np.searchsorted(starts, times, side="right")
    is_suspect = np.bincount(clusters)[clusters] <= len(times) / 3
    trusted, is_wrong = np.flatnonzero(~is_suspect), np.zeros(len(times), bool)
    signs = np.sign(np.diff(times[trusted]))
    rising, falling = np.sum(signs > 0), np.sum(signs < 0)
    is_in_order = max(rising, falling) >= _SHARE_IN_ORDER * (rising + falling)
    if len(trusted) < _FEWEST_NEIGHBOURS or not is_in_order:
        return is_wrong
    # If the file lists the newest first, negate its times and ages, so that they rise.
    direction = 1 if rising >= falling else -1
    times, ages = direction * times, direction * ages
    bounds = np.r_[-np.inf, times[trusted], np.inf]
    for cluster in np.unique(clusters[is_suspect]).tolist():
        own = np.flatnonzero(clusters == cluster)
        after = np.searchsorted(trusted, own)
        is_early, is_late = times[own] < bounds[after], times[own] > bounds[after + 1]
        # If the usage meter agrees that the row is this early or late, the clock was right. The row
        # was just added out of order.
        is_early &= ~(ages[own] < np.fmin.reduce(ages[trusted]))
        is_late &= ~(ages[own] > np.fmax.reduce(ages[trusted]))
        is_few, is_inside = len(own) <= _FEW, (after > 0) & (after < len(trusted))
        is_very_far = np.abs(times[trusted] - times[own[0]]).min() >= _VERY_FAR
        is_blamed = (is_inside | is_few) if is_very_far else (is_inside & is_few)
        is_wrong[own] = (is_early | is_late) & is_blamed
    return is_wrong
