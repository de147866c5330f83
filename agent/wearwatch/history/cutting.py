"""Cutting one part's readings and work orders into lives, aged by the monitor's own clock."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from wearwatch.messages import Input, MaintenanceRecord, Reading, split_key
from wearwatch.models.fitting import History, Repair
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition.clock import Clock, MeterFault

# A first reading later than this many usual gaps means that observation began in mid-life.
_GAPS_BEFORE_ENTRY = 3


class _AgedValues(NamedTuple):
    age: float
    values: list[float]


class LifeCutter:
    """Splits one part's inputs into lives. Appends (kind of problem, part key) to `remarks`."""

    def __init__(
        self,
        key: str,
        rules: CompiledType,
        signals: Sequence[str],
        remarks: list[tuple[str, str]],
    ) -> None:
        self._key = key
        self._rules = rules
        self._signals = signals
        self._remarks = remarks
        self._clock, self._stopped = Clock(), False
        self._rows: list[_AgedValues] = []
        self._repairs: list[Repair] = []
        self._lives: list[History] = []
        self._seen_from_new = self._retired = self._suspended = False
        self._last: Input | None = None

    def cut(self, items: Sequence[Input], end: MaintenanceRecord | None = None) -> list[History]:
        """Return the lives. `end` is a suspension that ends the last life if no record does."""
        for item, following in zip(items, [*items[1:], None], strict=True):
            is_record = isinstance(item, MaintenanceRecord)
            if self._retired and getattr(item, "event", None) != "replacement":
                self._remark("retired")
            elif item == self._last and not (is_record and self._may_repeat(item)):
                continue
            elif isinstance(item, Reading):
                self._read(item, following)
            else:
                self._record(item)
            self._last = item
        if end and not (self._retired or self._suspended):
            dated = end.age is None and self._clock.rate(self._rules) is not None
            if dated or (end.age is not None and not self._clock.meter_resets):
                self._record(end)
        if not self._retired:
            self._close(failed=False)
        return self._lives

    def _may_repeat(self, record: Input) -> bool:
        """Whether a duplicate record may be real: repairable assets can fail twice at one age."""
        return self._rules.type.repairable and record.time is None

    def _read(self, reading: Reading, following: Input | None) -> None:
        time = None if reading.time is None else reading.time.timestamp()
        clock, rules, meter = self._clock, self._rules, reading.age
        is_early = time is not None and clock.time is not None and time < clock.time
        if is_early or (
            meter is not None
            and time is None
            and clock.origin is None
            and clock.is_straggler(rules, meter)
        ):
            self._remark("stray")
            return
        before = replace(clock)
        self._advance(time, meter)
        if clock.fault == MeterFault.FELL:
            self._clock = before
            if not self._starts_anew(meter or 0.0, following):
                self._remark("stray")
                return
            if not self._suspended:
                self._remark("fell")
            self._close(failed=False)
            self._clock = Clock()
            self._advance(time, meter)
        elif clock.fault:
            self._remark("meter")
        self._suspended = False
        if (stopped := rules.says_stopped(reading.values)) is not None:
            self._stopped = stopped
        if not self._stopped:
            values = [reading.values.get(signal, math.nan) for signal in self._signals]
            for signal in set(reading.bad).intersection(self._signals):
                values[self._signals.index(signal)] = math.nan
            if any(signal in self._signals for signal in (*reading.above, *reading.below)):
                self._remark("bounded")
            self._rows.append(_AgedValues(self._clock.age, values))

    def _starts_anew(self, meter: float, following: Input | None) -> bool:
        """Whether a drop in the meter reading is a reset, rather than one stray reading."""
        before = self._clock.meter or 0.0
        if following is None or following.age is None:
            return self._suspended
        return meter < before / 2 and (self._suspended or following.age < before)

    def _record(self, record: MaintenanceRecord) -> None:
        time = None if record.time is None else record.time.timestamp()
        rules, event = self._rules, record.event
        if self._last is None:
            self._seen_from_new = True
        # If the record has the new part's meter, the old part is aged by the time alone.
        self._advance(time, record.age)
        self._suspended = event == "suspension"
        if event == "repair" or (event == "failure" and rules.type.repairable):
            self._repairs.append(Repair(self._clock.age, record.efficiency, event == "failure"))
        elif event not in ("suspension", "no_fault_found"):
            readings = len(self._rows)
            if not self._retired:
                self._close(failed=event == "failure")
            self._retired = event == "retire"
            self._clock = self._clock.renewed(rules, time, record.age, readings)

    def _advance(self, time: float | None, meter: float | None) -> None:
        self._clock.require_meter(self._rules, meter)
        asset_id, share = split_key(self._key)[0], 0.0 if self._stopped else 1.0
        self._clock.advance(self._rules, asset_id, time, meter, share)

    def _close(self, failed: bool) -> None:
        clock, rows, repairs = self._clock, self._rows, tuple(self._repairs)
        seen_from_new, self._seen_from_new = self._seen_from_new, True
        self._rows, self._repairs = [], []
        if clock.age <= 0:
            if failed:
                self._remark("undated" if clock.age_assumed or self._last is None else "repeat")
            return
        if clock.age_assumed:
            self._remark("assumed")
        ages = np.array([row.age for row in rows], dtype=np.float64)
        values = np.array([row.values for row in rows], dtype=np.float64)
        values = self._within_range(values.reshape(len(rows), len(self._signals)))
        kept = ~np.isnan(values).all(axis=1) if self._signals else np.ones(len(ages), dtype=bool)
        entry = 0.0
        if not seen_from_new and len(distinct := np.unique(ages)) > 1:
            late = distinct[0] > _GAPS_BEFORE_ENTRY * np.median(np.diff(distinct))
            entry = float(distinct[0]) if late else 0.0
        self._lives.append(
            History(self._key, ages[kept], values[kept], clock.age, failed, entry, repairs)
        )

    def _within_range(self, values: Any) -> Any:
        for column, signal in zip(values.T, self._signals, strict=True):
            low, high = self._rules.valid_range(signal)
            column[(column < low) | (column > high)] = np.nan
        return values

    def _remark(self, kind: str) -> None:
        self._remarks.append((kind, self._key))
