"""Sorting the rows of several files, so that each asset's rows are in the order they happened."""

from collections import defaultdict
from datetime import date, tzinfo
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from wearwatch.ingest.files.column_store import (
    EVENTS,
    KINDS,
    READING,
    WHOLE_ASSET,
    ColumnStore,
    Floats,
    Integers,
)
from wearwatch.ingest.files.meter_resets import AgeListing, lives_ending_at, split_lives
from wearwatch.ingest.files.report import ReadReport, listed
from wearwatch.ingest.parsing.timestamps import seconds_of
from wearwatch.ingest.tag_mapping import Resolver
from wearwatch.messages.inputs import TIE_ORDER, RemarkEvent
from wearwatch.plant import AssetType
from wearwatch.time_units import seconds_per

_REPLACEMENT, _FAILURE, _RETRACT = KINDS["replacement"], KINDS["failure"], KINDS["retract"]
_IS_ASIDE = np.array([name in ("retract", *get_args(RemarkEvent)) for name in KINDS])
_RANK = np.array([0, *(1 + TIE_ORDER.index(event) for event in EVENTS)])
_UNPLACED = (
    "some rows have only a time and others only an age, with nothing to relate the two; "
    "maintenance records were put after the readings"
)
_BY_CALENDAR = (
    "rows with only an age were placed among those with only a time as if it ran without a "
    "stop, and its meter without a reset"
)


def merged_order(
    store: ColumnStore, resolver: Resolver, zone: tzinfo, report: ReadReport
) -> Integers:
    """Sort the row indices. Assets whose rows all have times come first, merged by time."""
    sorter = _Sorter(store, resolver, zone)
    rows = sorter.rows
    by_asset: Integers = np.argsort(rows.asset, kind="stable").astype(np.int32)
    ends = np.cumsum(np.bincount(rows.asset, minlength=len(store.assets)))
    timed, others = [by_asset[:0]], [by_asset[:0]]
    for asset, code in sorted(store.assets.items()):
        own = by_asset[ends[code - 1] if code else 0 : ends[code]]
        if len(own):
            own[:] = sorter.sort(asset, own)
            (others if np.isnan(rows.time[own]).any() else timed).append(own)
    for warning, assets in sorter.warnings.items():
        report.warn(f"asset {listed(assets)}: {warning}")
    together = np.concatenate(timed)
    return np.concatenate([together[np.argsort(rows.time[together], kind="stable")], *others])


def _ranks(names: list[str]) -> Integers:
    """Each name's alphabetical rank, so that sorting does not depend on the order of the files."""
    return np.argsort(sorted(range(len(names)), key=names.__getitem__))


class _Sorter:
    def __init__(self, store: ColumnStore, resolver: Resolver, zone: tzinfo) -> None:
        self.rows = store.columns()
        self.warnings: dict[str, list[str]] = defaultdict(list)
        self._details = store.details
        self._file_starts = np.array(store.file_starts)
        self._file_ranks = np.r_[0, _ranks(store.file_names)]
        self._components = list(store.components)
        self._component_ranks = _ranks(self._components)
        self._resolver, self._zone = resolver, zone

    def sort(self, asset: str, own: Integers) -> Integers:
        """Sort one asset's rows. Notes and retractions are inserted after the rest are sorted."""
        rows, is_aside = self.rows, _IS_ASIDE[self.rows.kind[own]]
        if not is_aside.any():
            return self._sort_history(asset, own)
        history, asides = own[~is_aside], own[is_aside]
        history = self._sort_history(asset, history) if len(history) else history
        asides = asides[np.lexsort((rows.kind[asides] != _RETRACT, rows.time[asides]))]
        return np.insert(history, [self._place(row, history) for row in asides.tolist()], asides)

    def _place(self, row: int, history: Integers) -> int:
        """The index for `row`: a note follows readings at its time, a retraction precedes them."""
        rows = self.rows
        by_time = not np.isnan(rows.time[row] + rows.time[history]).all()
        column = rows.time if by_time else rows.age
        is_tied, kinds = column[history] == column[row], rows.kind[history]
        if rows.kind[row] != _RETRACT:
            is_tied &= kinds != READING
        elif rows.component[row] != WHOLE_ASSET:
            # This row retracts a record of the whole asset, but for one component only. Put it
            # after that record, and let the monitor apply it.
            is_whole = is_tied & (rows.component[history] == WHOLE_ASSET)
            is_voided = is_whole & (kinds == KINDS[self._details[row]["retracts"]])
            if is_voided.any():
                return int(np.flatnonzero(is_voided)[-1]) + 1
        return int(np.r_[is_tied | (column[history] > column[row]), True].argmax())

    def _sort_history(self, asset: str, own: Integers) -> Integers:
        times, ages = self.rows.time[own], self.rows.age[own]
        if not self.rows.kind[own].any() and np.all(np.diff(times) > 0) and times[0] == times[0]:
            return own
        kind = self._resolver.type_of(asset)
        if not np.isnan(times).any():
            return self._by_time(own)
        components = self.rows.component[own]
        if components.min() != WHOLE_ASSET and components.min() < components.max():
            # Sort each component separately, as each has its own lives and possibly its own ages.
            codes = sorted(np.unique(components).tolist(), key=self._components.__getitem__)
            return np.concatenate([self._sort_history(asset, own[components == c]) for c in codes])
        if not np.isnan(ages).any():
            return self._by_age(asset, kind, own)
        return self._by_both(asset, kind, own)

    def _by_time(self, own: Integers) -> Integers:
        times, kinds = self.rows.time[own], self.rows.kind[own]
        components = self._component_ranks[self.rows.component[own]]
        keys = (self._ties(own, times), components, self.rows.age[own], _RANK[kinds], times)
        own = own[np.lexsort(keys)]
        times, ages, kinds = self.rows.time[own], self.rows.age[own], self.rows.kind[own]
        # If times are only dates, a new part's first reading has the same time as the replacement.
        # Recognise such a reading by its low age, and move it after the replacement.
        for record in np.flatnonzero((kinds == _REPLACEMENT) | (kinds == _FAILURE)):
            first = int(np.searchsorted(times, times[record]))
            before = np.fmax(ages[record], ages[first - 1] if first else np.nan)
            tied = own[first : record + 1]
            is_new = (self.rows.age[tied] < before / 2) & (self.rows.kind[tied] == READING)
            tied[:] = tied[np.argsort(is_new, kind="stable")]
        return own

    def _by_age(self, asset: str, kind: AssetType | None, own: Integers) -> Integers:
        is_record = self.rows.kind[own] > 0
        (readings, of_readings), (records, of_records) = map(
            self._listing, (own[~is_record], own[is_record])
        )
        events = self.rows.kind[records]
        repairable = kind is not None and kind.repairable
        renews = (events == _REPLACEMENT) | ((events == _FAILURE) & (not repairable))
        # A failure and a replacement at the same age end a single life, unless the readings show
        # two lives that ended at that age.
        twins = self._twin_failures(records, renews)
        for place in np.flatnonzero(twins >= 0).tolist():
            if lives_ending_at(of_readings, of_records.age[place]) > 1:
                twins[place] = -1
        renews &= twins < 0
        in_one_block = bool(np.all(np.diff(records) == 1))
        meter = kind.meter if kind else "auto"
        lives = split_lives(of_readings, of_records, renews, meter, in_one_block)
        if lives.warning:
            self.warnings[lives.warning].append(asset)
        lives.of_records[twins >= 0] = lives.of_records[twins[twins >= 0]]
        own = np.concatenate([readings, records])
        life = np.concatenate([lives.of_readings, lives.of_records])
        ages = self.rows.age[own]
        ties = np.r_[self._ties(readings, of_readings.age), self._ties(records, of_records.age)]
        if of_readings.is_by_time:
            # If the usage meter goes back slightly, still keep the readings in time order.
            ties[: len(readings)] = np.arange(len(readings))
            for number in np.unique(lives.of_readings):
                members = np.flatnonzero(lives.of_readings == number)
                ages[members] = np.minimum.accumulate(ages[members][::-1])[::-1]
        components = self._component_ranks[self.rows.component[own]]
        if of_readings.is_by_time:
            components = np.zeros_like(components)
        return own[np.lexsort((ties, components, _RANK[self.rows.kind[own]], ages, life))]

    def _twin_failures(self, records: Integers, renews: NDArray[np.bool_]) -> Integers:
        """For each replacement, the index of a failure at the same age; otherwise -1."""
        rows = self.rows
        keys = list(zip(rows.age[records].tolist(), rows.component[records].tolist(), strict=True))
        is_failure = renews & (rows.kind[records] == _FAILURE)
        failures = {keys[place]: place for place in np.flatnonzero(is_failure).tolist()}
        twins = np.full(len(records), -1)
        for place in np.flatnonzero(rows.kind[records] == _REPLACEMENT).tolist():
            twins[place] = failures.pop(keys[place], -1)
        return twins

    def _by_both(self, asset: str, kind: AssetType | None, own: Integers) -> Integers:
        """Sort one asset's rows when only some have a time, by estimating the missing times."""
        has_time = ~np.isnan(self.rows.time[own])
        timed, untimed = self._by_time(own[has_time]), own[~has_time]
        anchors = timed[~np.isnan(self.rows.age[timed])]
        ages = self.rows.age[untimed]
        unit = seconds_per(kind.time_unit) if kind else None
        start = self._installed(kind, asset)
        if start is None and self.rows.kind[timed[0]] == READING:
            start = float(self.rows.time[timed[0]])
        if np.any(self.rows.kind[anchors] == READING):
            mixed = self._by_age(asset, kind, np.sort(np.concatenate([anchors, untimed])))
            latest = np.fmax.accumulate(self.rows.time[mixed])
            lacks = np.isnan(self.rows.time[mixed])
            untimed, estimates = mixed[lacks], np.nan_to_num(latest[lacks], nan=-np.inf)
        elif unit and start is not None:
            self.warnings[_BY_CALENDAR].append(asset)
            estimates = start + ages * unit
        else:
            self.warnings[_UNPLACED].append(asset)
            untimed = self._by_age(asset, kind, untimed)
            is_last = np.any(self.rows.kind[timed] == READING)
            estimates = np.full(len(untimed), np.inf if is_last else -np.inf)
        own = np.concatenate([timed, untimed])
        return own[np.argsort(np.r_[self.rows.time[timed], estimates], kind="stable")]

    def _listing(self, own: Integers) -> tuple[Integers, AgeListing]:
        rows = self.rows
        is_by_time = len(own) > 0 and not np.isnan(rows.time[own]).any()
        own = self._by_time(own) if is_by_time else own
        series = rows.first_series(own)
        values = np.zeros(len(own))
        values[series >= 0] = rows.value[rows.bounds[own][series >= 0]]
        files = np.searchsorted(self._file_starts, own, side="right")
        return own, AgeListing(rows.age[own], files, series, values, is_by_time)

    def _ties(self, own: Integers, marks: Floats) -> Integers:
        """Sort keys that break ties by file order, reversed for a file that lists newest first."""
        files = np.searchsorted(self._file_starts, own, side="right")
        steps = np.sign(np.diff(marks)) * (files[1:] == files[:-1])
        backwards = np.bincount(files[1:], steps, len(self._file_starts) + 1) < 0
        return np.asarray(self._file_ranks[files] * 2**40 + np.where(backwards[files], -own, own))

    def _installed(self, kind: AssetType | None, asset: str) -> float | None:
        configured = kind.installed if kind else None
        when: date | None = configured.get(asset) if isinstance(configured, dict) else configured
        return None if when is None else seconds_of(when, self._zone)
