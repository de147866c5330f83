"""Averages one part's frequently sampled signals over the same intervals as the monitor does.

That way a model is fitted to what the monitor will later give it: one mean per interval for a
frequent ("dense") signal, and every value of an infrequent one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wearwatch.ingest import Inputs
from wearwatch.ingest.files.column_store import Floats, Integers, Mask, rounded
from wearwatch.messages.fault_codes import HUGE, are_fault_codes, spans_a_code
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.journal.summary import MOST_SINGLES

# Round each mean to remove floating-point error, so that a constant signal stays constant.
_DIGITS_OF_A_MEAN = 10


class Observations(NamedTuple):
    """A part's readings after averaging: the means, the values not averaged, stops and starts."""

    numbers: Integers
    """Each observation's index in `Inputs`."""
    time: Floats
    meter: Floats
    is_stopped: Mask
    values: Floats
    values_per_mean: dict[str, float]
    """For each signal that was mostly averaged, how many values usually made a mean."""


def observations_of(
    inputs: Inputs,
    readings: Integers,
    records: Sequence[int],
    signals: Sequence[str],
    rules: CompiledType,
    seconds: float | None,
) -> Observations:
    """Average the readings over intervals of `seconds`, or not at all if that is None.

    `readings` and `records` are indices into `inputs`. A maintenance record ends an interval, so
    that no mean mixes two lives. Values read at a standstill are left out of the means.
    """
    heads, is_stopped = inputs.heads(readings), _standstills(inputs, readings, rules)
    slots = _interval_numbers(heads.time, heads.age, rules, seconds if signals else None)
    is_first = np.diff(slots, prepend=np.nan) != 0
    is_first |= np.diff(np.searchsorted(records, readings), prepend=0) > 0
    if is_first.all():
        values = _within_range(inputs.table(readings, signals), signals, rules)
        return Observations(readings, heads.time, heads.age, is_stopped, values, {})

    groups, firsts = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
    running = np.flatnonzero(~is_stopped)
    counts, means = _means(inputs, readings[running], groups[running], len(firsts), signals, rules)
    is_averaged = _are_averaged(counts, slots[firsts])
    has_singles = np.count_nonzero((counts > 0) & ~is_averaged, axis=1) > 0
    candidates = running[has_singles[groups[running]]]
    singles = _with_singles(inputs, readings, candidates, groups, is_averaged, signals)
    # Put an interval's means on the row of its last reading that is not averaged, if it has one. An
    # oil sample, say, is then paired with the mean load at the time it was taken.
    carriers = np.full(len(firsts), -1)
    for rows in (running, singles):
        lasts = rows[np.diff(groups[rows], append=-1) != 0]
        carriers[groups[lasts]] = lasts
    has_means = is_averaged.any(axis=1)

    is_kept = np.r_[is_first[1:], True] | (np.diff(is_stopped, prepend=False) != 0)
    is_kept[singles] = is_kept[carriers[has_means]] = True
    kept = np.flatnonzero(is_kept)
    values = _within_range(inputs.table(readings[kept], signals), signals, rules)
    values[is_averaged[groups[kept]]] = np.nan
    at = np.searchsorted(kept, carriers[has_means])
    values[at] = np.where(is_averaged[has_means], means[has_means], values[at])
    # Use the last meter value that was read in each interval.
    metered = _latest(~np.isnan(heads.age) | is_first)[kept]
    sizes = {
        name: float(np.median(own[averaged]))
        for name, own, averaged in zip(signals, counts.T, is_averaged.T, strict=True)
        if 2 * own[averaged].sum() > own.sum()
    }
    return Observations(
        readings[kept], heads.time[kept], heads.age[metered], is_stopped[kept], values, sizes
    )


def _standstills(inputs: Inputs, readings: Integers, rules: CompiledType) -> Mask:
    """Whether the machine was stopped at each reading, by the last valid speed, status or such."""
    if rules.running is None or not len(readings):
        return np.zeros(len(readings), bool)
    levels = inputs.column(readings, rules.running.signal)
    is_known = (np.abs(levels) < HUGE) & ~are_fault_codes(levels)
    low, high = rules.running_range
    return np.asarray((is_known & ((levels <= low) | (levels >= high)))[_latest(is_known)])


def _latest(is_marked: Mask) -> Integers:
    """For each row, the index of the last marked row at or before it; 0 if there is none."""
    rows = np.arange(len(is_marked)).reshape(-1, *[1] * (is_marked.ndim - 1))
    return np.asarray(np.maximum.accumulate(np.where(is_marked, rows, 0), axis=0))


def _interval_numbers(
    times: Floats, meters: Floats, rules: CompiledType, seconds: float | None
) -> Floats:
    """The index of each reading's averaging interval, by time or else hour meter. NaN if none."""
    if seconds is None:
        return np.full(len(times), np.nan)
    if np.isnan(times).all() and rules.seconds_per_unit:
        return np.floor(meters / (seconds / rules.seconds_per_unit))
    return np.floor(times / seconds)


def _means(
    inputs: Inputs,
    readings: Integers,
    groups: Integers,
    group_count: int,
    signals: Sequence[str],
    rules: CompiledType,
) -> tuple[Integers, Floats]:
    """For each interval and signal, the number of values and the mean of the plausible ones."""
    counts, usable = np.zeros((2, group_count, len(signals)), np.int32)
    totals, done = np.zeros(counts.shape), 0
    for table in inputs.tables(readings, signals):
        own, done = groups[done : done + len(table)], done + len(table)
        starts = np.flatnonzero(np.diff(own, prepend=-1))
        at = own[starts]
        counts[at] += _count(~np.isnan(table), starts)
        is_missing = np.isnan(_without_fault_codes(_within_range(table, signals, rules)))
        table[is_missing] = 0.0
        usable[at] += _count(~is_missing, starts)
        totals[at] += np.add.reduceat(table, starts)
    # As in the monitor, an interval whose values are mostly implausible has no mean.
    means = np.where(2 * usable >= np.maximum(counts, 1), totals / np.maximum(usable, 1), np.nan)
    return counts, rounded(means, _DIGITS_OF_A_MEAN)


def _count(is_there: Mask, starts: Integers) -> Integers:
    if is_there.all():
        return np.asarray(np.diff(starts, append=len(is_there))[:, None])
    return np.add.reduceat(is_there, starts, dtype=np.int32)


def _within_range(table: Floats, signals: Sequence[str], rules: CompiledType) -> Floats:
    """Blank out, in place, the values that are flagged or outside their signal's valid range."""
    lows, highs = np.reshape([rules.valid_range(name) for name in signals], (-1, 2)).T
    table[(table < lows) | (table > highs)] = np.nan
    return table


def _without_fault_codes(table: Floats) -> Floats:
    lows, highs = np.fmin.reduce(table), np.fmax.reduce(table)
    for column, least, most in zip(table.T, lows, highs, strict=True):
        if spans_a_code(least, most):
            column[are_fault_codes(column)] = np.nan
    return table


def _are_averaged(counts: Integers, slots: Floats) -> Mask:
    """Mark which signals the monitor averages in each interval, given their counts of values.

    A signal is averaged while it is dense. It becomes dense after two intervals in a row with
    several values each, and stops after two in a row with at most one value each.
    """
    follows = np.isin(np.diff(slots, prepend=np.nan), (0, 1))[:, None]
    before = np.roll(counts, 1, axis=0)
    before[0] = 0
    gained, lost = follows & (counts > 1) & (before > 1), (counts == 1) & (before <= 1)
    was_dense = np.roll(np.take_along_axis(gained, _latest(gained | lost), axis=0), 1, axis=0)
    was_dense[0] = False
    is_established = was_dense | (follows & (before > MOST_SINGLES))
    return np.asarray((counts > MOST_SINGLES) | (is_established & (counts > 0)))


def _with_singles(
    inputs: Inputs,
    readings: Integers,
    rows: Integers,
    groups: Integers,
    is_averaged: Mask,
    signals: Sequence[str],
) -> Integers:
    """Select the rows that hold at least one value that is not averaged."""
    found, done = [rows[:0]], 0
    for table in inputs.tables(readings[rows], signals):
        own, done = rows[done : done + len(table)], done + len(table)
        found.append(own[(~np.isnan(table) & ~is_averaged[groups[own]]).any(axis=1)])
    return np.concatenate(found)
