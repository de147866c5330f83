"""Cleaning up work orders: dropping duplicates, and censoring the parts still running."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.history.parts import PartInputs
from wearwatch.ingest.pivot import datetime_of
from wearwatch.messages import MaintenanceRecord
from wearwatch.models.fitting import History

# A second work order for the same failure makes a very short life. We find such lives by a gap in
# the sorted lengths: the life below the gap is shorter than `_REPEAT_GAP` times the life above it,
# and shorter than `_REPEAT_SHARE` times the upper quartile.
_REPEAT_SHARE, _REPEAT_GAP = 0.02, 0.1
_MIN_OVERDUE = 3


def ends_of_records(
    assets: Mapping[str, PartInputs], times: Floats
) -> dict[str, MaintenanceRecord]:
    """For each asset with work orders but no readings, a record that censors its last life.

    It is placed at the latest time in the files or, without times, at the asset's last age.
    """
    ends, seconds = {}, _latest_time(assets.values(), times)
    latest = None if math.isnan(seconds) else datetime_of(seconds)
    for asset_id, own in assets.items():
        if len(own.readings):
            continue
        records = own.records.values()
        ages = [record.age for record in records if record.age is not None]
        if all(record.time for record in records):
            ends[asset_id] = MaintenanceRecord(asset_id=asset_id, time=latest, event="suspension")
        elif len(ages) == len(records) and ages == sorted(ages):
            ends[asset_id] = MaintenanceRecord(asset_id=asset_id, age=ages[-1], event="suspension")
    return ends


def ids_are_serial_numbers(parts: Collection[PartInputs], times: Floats) -> bool:
    """Whether the ids look like serial numbers, so that no new part follows a failure.

    True if no id has a record after its failure, though several had time to fail again. `times` has
    the time of each input.
    """
    latest = _latest_time(parts, times)
    lives, since = [], []
    for part in parts:
        failures = [number for number, record in part.records.items() if record.event == "failure"]
        if not failures:
            continue
        numbers = [*part.records, *part.readings[:1], *part.readings[-1:]]
        began, failed, ended = times[[min(numbers), failures[0], max(numbers)]].tolist()
        if ended > failed:
            return False
        if not math.isnan(began + failed + ended):
            lives.append(failed - began)
            since.append(latest - failed)
    longest = max(lives, default=0.0)
    return sum(wait > longest for wait in since) >= _MIN_OVERDUE


def _latest_time(parts: Collection[PartInputs], times: Floats) -> float:
    records = np.array([number for part in parts for number in part.records], int)
    numbers = np.concatenate([records, *(part.readings for part in parts)])
    return float(np.fmax.reduce(times[numbers], initial=np.nan))


def without_repeats(lives: Sequence[History]) -> tuple[list[History], list[History]]:
    """Split into real lives, and very short ones caused by a second work order for one failure.

    Real early failures blend into the other life lengths; repeated orders are far shorter.
    """
    lengths = np.sort([life.end_age for life in lives if life.failed])
    if len(lengths) < 2:
        return list(lives), []
    apart = (lengths[:-1] < _REPEAT_GAP * lengths[1:]) & (
        lengths[:-1] < _REPEAT_SHARE * np.quantile(lengths, 0.75)
    )
    longest = lengths[:-1][apart].max(initial=0.0)
    kept, repeats = [lives[0]], []
    for before, life in pairwise(lives):
        if life.failed and life.end_age <= longest and life.asset_id == before.asset_id:
            # This short life comes from a second work order for one failure. The first may have
            # said "replacement", so mark the previous life as failed.
            kept[-1] = replace(kept[-1], failed=True)
            repeats += [life] * before.failed
        else:
            kept.append(life)
    return kept, repeats
