"""The archive of a part's history from before its journal: a trend of each life, and a log."""

import math
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

import numpy as np
from msgspec import Struct, msgpack
from numpy.typing import NDArray

from wearwatch.messages.fault_codes import are_fault_codes
from wearwatch.messages.story import LogEntry
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.journal.entries import Interval, Reading, Record
from wearwatch.monitor.journal.summary import summarise

TREND_BINS = 96
WEIGHT, AGE, TIME, RUNNING = range(4)
LEAST, MEAN, MOST = range(3)

_EARLIER_LIVES, _LIVES_WITH_TRENDS, _EARLIER_BINS = 12, 3, 12
_LOG_BYTES, _LOGGED_TEXT = 6000, 400


class Trend(Struct, array_like=True, frozen=True, gc=False):
    """A downsampled history of one life: bins of consecutive intervals, oldest first."""

    signals: tuple[str, ...] = ()
    packed_bins: bytes = b""
    packed_values: bytes = b""

    @classmethod
    def of(
        cls, signals: tuple[str, ...], bins: NDArray[np.float64], values: NDArray[np.float32]
    ) -> "Trend":
        return cls(signals, bins.tobytes(), values.astype(np.float32).tobytes())

    @property
    def bins(self) -> NDArray[np.float64]:
        """A row for each bin: its count of intervals, and its mean age, time and running share."""
        return np.frombuffer(self.packed_bins).reshape(-1, 4)

    def values(self, signals: Sequence[str]) -> NDArray[np.float32]:
        """An array of shape (bins, signals, 3): the minimum, mean and maximum. NaN if unknown."""
        count = len(self.bins)
        own = np.frombuffer(self.packed_values, np.float32).reshape(count, len(self.signals), 3)
        padded = np.concatenate([own, np.full((count, 1, 3), np.nan, np.float32)], axis=1)
        return padded[:, [self.signals.index(n) if n in self.signals else -1 for n in signals]]

    def __add__(self, later: "Trend") -> "Trend":
        """Join two trends. A signal removed from the plant file is kept while it has any values."""
        held = np.isfinite(self.values(self.signals)).any(axis=(0, 2))
        signals = (*later.signals, *np.array(self.signals)[held].tolist())
        signals = tuple(dict.fromkeys(signals))
        bins = np.concatenate([self.bins, later.bins])
        values = np.concatenate([self.values(signals), later.values(signals)])
        order = np.lexsort((bins[:, TIME], bins[:, AGE]))
        return Trend.of(signals, bins[order], values[order])

    def where(self, chosen: NDArray[np.bool_] | slice, age_shift: float = 0.0) -> "Trend":
        bins = self.bins[chosen].copy()
        bins[:, AGE] += age_shift
        return Trend.of(self.signals, bins, self.values(self.signals)[chosen])

    def rescaled(self, factor: float) -> "Trend":
        return Trend.of(self.signals, self.bins * [1, factor, 1, 1], self.values(self.signals))

    def merged(self, most: int) -> "Trend":
        """Downsample to at most `most` bins, by merging neighbours into bins of similar weight."""
        bins, values = self.bins, self.values(self.signals)
        if len(bins) <= most:
            return self
        weights = bins[:, WEIGHT]
        width = 2 ** math.ceil(math.log2(weights.sum() / most))
        starts = np.flatnonzero(np.diff((np.cumsum(weights) - weights) // width, prepend=-1))
        merged_bins = _weighted_means(bins, weights[:, None], starts)
        merged_bins[:, WEIGHT] = np.add.reduceat(weights, starts)
        merged = [
            np.fmin.reduceat(values[:, :, LEAST], starts),
            _weighted_means(values[:, :, MEAN], weights[:, None], starts),
            np.fmax.reduceat(values[:, :, MOST], starts),
        ]
        return Trend.of(self.signals, merged_bins, np.stack(merged, axis=2))


class EarlierLife(Struct, array_like=True, frozen=True, gc=False):
    record: Record
    age: float
    trend: Trend


class Archive(Struct, array_like=True, frozen=True, gc=False):
    trend: Trend = Trend()
    """The trend of the life that was in progress at the start of the journal."""
    earlier_lives: tuple[EarlierLife, ...] = ()
    before_renewal: bytes = b""
    """The condition just before the last archived renewal, in case that renewal is retracted."""

    def absorbing(self, intervals: Iterable[Interval], rules: CompiledType, most: int) -> "Archive":
        """A copy with these newer intervals added. The present life's trend gets `most` bins."""
        archive, life = self, list[Interval]()
        for interval in intervals:
            ending = interval.ending
            if ending is None or ending.after_readings:
                life.append(interval)
            if ending is not None:
                trend = archive.trend + trend_of(life, rules)
                archive = archive.ending(
                    EarlierLife(ending.record, ending.age, trend), ending.snapshot
                )
                life = [] if ending.after_readings else [interval]
        trend = archive.trend + trend_of(life, rules).merged(most)
        return Archive(trend, archive.earlier_lives, archive.before_renewal)

    def with_late(self, reading: Reading, rules: CompiledType, most: int) -> "Archive":
        """A copy whose trend includes a reading that arrived too late for the journal."""
        bins = self.trend.bins[np.isfinite(self.trend.bins[:, TIME])]
        age = np.interp(reading.position, bins[:, TIME], bins[:, AGE]) if len(bins) else 0.0
        # If a bin already covers this time, skip the reading: it would weigh as a whole interval.
        known = self.trend.values(tuple(reading.values))[:, :, MEAN]
        near = np.argsort(np.abs(self.trend.bins[:, TIME] - reading.position))[:1]
        if len(bins) and bins[0, TIME] < reading.position and np.isfinite(known[near]).all():
            return self
        late = trend_of([Interval(0, 0.0, 0.0, [reading], float(age))], rules)
        return Archive((self.trend + late).merged(most), self.earlier_lives, self.before_renewal)

    def ending(self, life: EarlierLife, snapshot: bytes) -> "Archive":
        lives = [
            *self.earlier_lives,
            EarlierLife(life.record, life.age, life.trend.merged(_EARLIER_BINS)),
        ]
        older = [
            EarlierLife(each.record, each.age, Trend()) for each in lives[:-_LIVES_WITH_TRENDS]
        ]
        kept = (*older, *lives[-_LIVES_WITH_TRENDS:])[-_EARLIER_LIVES:]
        return Archive(Trend(), kept, snapshot)


def trend_of(intervals: Iterable[Interval], rules: CompiledType) -> Trend:
    """Make one bin for each interval with readings. It has no values if the machine was stopped."""
    bins, rows, missing = [], [], [(math.nan,) * 3] * len(rules.signals)
    for interval in intervals:
        if interval.summary is None and len(interval.readings) == 1:
            (reading,) = interval.readings
            time = reading.time
            row = [(reading.values.get(name, math.nan),) * 3 for name in rules.signals]
        elif interval.summary or interval.readings:
            summary = summarise(interval.summary, interval.readings, rules.signals, rules)
            time, cells = summary.time, map(summary.cells.get, rules.signals)
            row = [
                (c.least, c.total / c.count, c.most) if c and c.count else missing[0] for c in cells
            ]
        else:
            continue
        bins.append((1.0, interval.age, math.nan if time is None else time, interval.running_share))
        rows.append(row if interval.running_share else missing)
    values = np.array(rows).reshape(len(rows), len(rules.signals), 3)
    low, high = np.array([*map(rules.valid_range, rules.signals)]).reshape(-1, 2).T[:, :, None]
    values[(values < low) | (values > high) | are_fault_codes(values)] = np.nan
    return Trend.of(rules.signals, np.array(bins).reshape(-1, 4), values.astype(np.float32))


def _weighted_means(
    table: NDArray[np.floating], weights: NDArray[np.float64], starts: NDArray[np.intp]
) -> NDArray[np.float64]:
    totals = np.add.reduceat(np.nan_to_num(table) * weights, starts)
    known = np.add.reduceat(np.isfinite(table) * weights, starts)
    return np.asarray(totals / np.where(known, known, np.nan))


def read_log(log: bytes) -> list[LogEntry]:
    return msgpack.decode(log, type=list[LogEntry]) if log else []


def write_log(entries: list[LogEntry]) -> bytes:
    """Encode the log. When it is full, old readings are dropped first, and records of work last."""
    for entry in entries[-1:]:
        entry.text = entry.text if "." not in entry.kind else entry.text[:_LOGGED_TEXT]
    while len(encoded := msgpack.encode(entries)) > _LOG_BYTES and len(entries) > 1:
        older = entries[: len(entries) // 2 + 1]
        entries.remove(min(older, key=lambda each: (each.kind != "reading", "." not in each.kind)))
    return encoded


def as_date(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)
