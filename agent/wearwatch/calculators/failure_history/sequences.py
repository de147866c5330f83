"""Puts each asset's failures in sequence, on an age scale that does not restart at a failure."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from wearwatch.history.build import Histories, build_fleet, signals_in
from wearwatch.messages import Input, MaintenanceRecord
from wearwatch.models.fitting import History, Repair


def sequences_in(inputs: Sequence[Input], time_unit: str) -> Histories:
    """Build failure sequences, each from new to a `replacement` or to the end of the records."""
    resets = _failures_reset_the_meter(inputs)
    meter = "resets" if resets else "auto"
    signals = signals_in(inputs)
    fleet = build_fleet(inputs, signals, time_unit=time_unit, repairable=not resets, meter=meter)
    return replace(fleet, histories=tuple(joined(fleet.histories)))


def joined(lives: Iterable[History]) -> list[History]:
    """Join each asset's lives into one sequence, wherever a failure was followed by a new part."""
    runs: list[list[History]] = []
    latest: dict[str, list[History]] = {}
    for life in lives:
        run = latest.get(life.asset_id)
        if run is None or not run[-1].failed or life.entry_age > 0:
            runs.append(run := [])
            latest[life.asset_id] = run
        run.append(life)
    return [run[0] if len(run) == 1 else _end_to_end(run) for run in runs]


def retired_in(inputs: Iterable[Input]) -> set[str]:
    last = {item.asset_id: item.event for item in inputs if isinstance(item, MaintenanceRecord)}
    return {asset_id for asset_id, event in last.items() if event == "retire"}


def _end_to_end(run: list[History]) -> History:
    start, ages, repairs = 0.0, [], list[Repair]()
    for life in run:
        # A new part's reading at age 0 falls at the same point as the old part's failure. Move the
        # reading just after the failure, so that it does not count as a reading of the old part.
        ages.append(np.maximum(start + life.ages, np.nextafter(start, np.inf) if start else 0))
        repairs += [repair._replace(age=start + repair.age) for repair in life.repairs]
        start += life.end_age
        if life.failed:
            repairs.append(Repair(start, None, after_failure=True))
    values = np.concatenate([life.values for life in run])
    first = run[0]
    return History(
        first.asset_id, np.concatenate(ages), values, start, False, first.entry_age, tuple(repairs)
    )


def _failures_reset_the_meter(inputs: Iterable[Input]) -> bool:
    failed_at: dict[str, float] = {}
    for item in inputs:
        event = item.event if isinstance(item, MaintenanceRecord) else None
        if item.age is None:
            continue
        if item.age < failed_at.pop(item.asset_id, 0.0) and event != "replacement":
            return True
        if event == "failure":
            failed_at[item.asset_id] = item.age
    return False
