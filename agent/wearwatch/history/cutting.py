"""Splitting one part's readings and work orders into lives, counting age as the monitor does."""

import math
from collections.abc import Iterator, Mapping
from itertools import chain, groupby, pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from wearwatch.history.intervals import Observations
from wearwatch.messages import MaintenanceRecord, split_key
from wearwatch.messages.inputs import TIE_ORDER
from wearwatch.models.fitting import History, Repair
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition.clock import Clock, MeterFault

# If a part's age at its first reading exceeds this many gaps between readings, we assume that
# observation began in mid-life (left truncation).
_GAPS_BEFORE_ENTRY = 3


class _Seen(NamedTuple):
    row: int
    time: float | None
    age: float | None
    is_stopped: bool


class LifeCutter:
    """Splits one part's inputs into lives. Problems go to `remarks` as (kind, part key) pairs."""

    def __init__(
        self, key: str, rules: CompiledType, observed: Observations, remarks: list[tuple[str, str]]
    ) -> None:
        self._key, self._asset_id = key, split_key(key)[0]
        self._rules = rules
        self._observed = observed
        self._remarks = remarks
        self._clock, self._stopped = Clock(), False
        self._ages: dict[int, float] = {}
        """The part's age at each observation of the current life, by row."""
        self._repairs: list[Repair] = []
        self._lives: list[History] = []
        self._seen_from_new = self._retired = self._suspended = False
        self._last: _Seen | MaintenanceRecord | None = None

    def cut(
        self, records: Mapping[int, MaintenanceRecord], end: MaintenanceRecord | None = None
    ) -> list[History]:
        """Return the lives. `end` is a suspension record, used if the last life is still open."""
        for item, following in pairwise(chain(self._in_order(records), [None])):
            assert item is not None
            if self._retired and getattr(item, "event", None) != "replacement":
                self._remark("retired")
            elif isinstance(item, _Seen):
                self._read(item, following)
            elif item != self._last or self._may_repeat(item):
                self._record(item)
            self._last = item
        if end and not (self._retired or self._suspended):
            dated = end.age is None and self._clock.rate(self._rules) is not None
            if dated or (end.age is not None and not self._clock.meter_resets):
                self._record(end)
        if not self._retired:
            self._close(failed=False)
        return self._lives

    def _in_order(
        self, records: Mapping[int, MaintenanceRecord]
    ) -> Iterator[_Seen | MaintenanceRecord]:
        """The observations and the records. Of simultaneous records, a failure comes first."""
        observed, done = self._observed, 0
        times, meters = (
            [None if math.isnan(mark) else mark for mark in column.tolist()]
            for column in (observed.time, observed.meter)
        )
        seen = list(map(_Seen, range(len(times)), times, meters, observed.is_stopped.tolist()))
        places = np.searchsorted(observed.numbers, list(records)).tolist()
        pairs = zip(places, records.values(), strict=True)
        for (place, *_), tied in groupby(pairs, lambda p: (p[0], p[1].time or p[1].age)):
            yield from seen[done:place]
            yield from sorted((r for _, r in tied), key=lambda r: TIE_ORDER.index(r.event))
            done = place
        yield from seen[done:]

    def _may_repeat(self, record: MaintenanceRecord) -> bool:
        """Whether a duplicate record may be real: repairable assets can fail twice at one age."""
        return self._rules.type.repairable and record.time is None

    def _read(self, seen: _Seen, following: _Seen | MaintenanceRecord | None) -> None:
        clock, rules, time, meter = self._clock, self._rules, seen.time, seen.age
        is_early = time is not None and clock.time is not None and time < clock.time
        if is_early or (
            meter is not None
            and time is None
            and clock.origin is None
            and clock.is_straggler(rules, meter)
        ):
            self._remark("disordered")
            return
        before = clock if meter is None else replace(clock)
        self._advance(time, meter)
        if clock.fault == MeterFault.FELL:
            self._clock = before
            if not self._starts_anew(meter or 0.0, following):
                self._remark("disordered")
                return
            if not self._suspended:
                self._remark("fell")
            self._close(failed=False)
            self._clock = Clock()
            self._advance(time, meter)
        elif clock.fault:
            self._remark("meter")
        self._suspended, self._stopped = False, seen.is_stopped
        if not self._stopped:
            self._ages[seen.row] = self._clock.age

    def _starts_anew(self, meter: float, following: _Seen | MaintenanceRecord | None) -> bool:
        """Whether a drop in the usage meter is a reset, and not a single wrong reading."""
        before = self._clock.meter or 0.0
        if following is None or following.age is None:
            return self._suspended
        return meter < before / 2 and (self._suspended or following.age < before)

    def _record(self, record: MaintenanceRecord) -> None:
        time = None if record.time is None else record.time.timestamp()
        rules, event = self._rules, record.event
        if self._last is None:
            self._seen_from_new = True
        # A replacement's `age` may be the new part's meter reading. If so, `_clock` ignores the
        # drop, and adds the elapsed time to the old part's age.
        self._advance(time, record.age)
        self._suspended = event == "suspension"
        if event == "repair" or (event == "failure" and rules.type.repairable):
            self._repairs.append(Repair(self._clock.age, record.efficiency, event == "failure"))
        elif event not in ("suspension", "no_fault_found"):
            readings = len(self._ages)
            if not self._retired:
                self._close(failed=event == "failure")
            self._retired = event == "retire"
            self._clock = self._clock.renewed(rules, time, record.age, readings)

    def _advance(self, time: float | None, meter: float | None) -> None:
        self._clock.require_meter(self._rules, meter)
        self._clock.advance(self._rules, self._asset_id, time, meter, 0.0 if self._stopped else 1.0)

    def _close(self, failed: bool) -> None:
        clock, rows, repairs = self._clock, self._ages, tuple(self._repairs)
        seen_from_new, self._seen_from_new = self._seen_from_new, True
        self._ages, self._repairs = {}, []
        if clock.age <= 0:
            if failed:
                self._remark("undated" if clock.age_assumed or self._last is None else "repeat")
            return
        if clock.age_assumed:
            self._remark("assumed")
        ages, values = np.fromiter(rows.values(), float), self._observed.values[list(rows)]
        kept = ~np.isnan(values).all(axis=1) if values.shape[1] else np.ones(len(ages), dtype=bool)
        entry = 0.0
        if not seen_from_new and len(distinct := np.unique(ages)) > 1:
            late = distinct[0] > _GAPS_BEFORE_ENTRY * np.median(np.diff(distinct))
            entry = float(distinct[0]) if late else 0.0
        self._lives.append(
            History(self._key, ages[kept], values[kept], clock.age, failed, entry, repairs)
        )

    def _remark(self, kind: str) -> None:
        self._remarks.append((kind, self._key))
