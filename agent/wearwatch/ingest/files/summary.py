"""A summary of a set of files: each signal, each kind of record, and what could not be read."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from wearwatch.errors import InputError
from wearwatch.ingest.files.column_store import (
    EVENTS,
    NO_SIGNAL,
    READING,
    ColumnStore,
    Mask,
    StoredRows,
)
from wearwatch.ingest.files.dataset import Inputs
from wearwatch.ingest.files.lifetime_table import is_lifetime_table, read_lifetimes
from wearwatch.ingest.files.options import ReadOptions
from wearwatch.ingest.files.reader import load_inputs
from wearwatch.ingest.files.report import listed
from wearwatch.ingest.parsing.numbers import BAD
from wearwatch.ingest.pivot import datetime_of
from wearwatch.plant import Plant
from wearwatch.progress import Progress, unshown

Mark = datetime | float | None
"""A reading's time, or its age if it has no time."""


@dataclass(slots=True)
class SignalSummary:
    asset_id: str
    component: str | None
    signal: str
    count: int = 0
    rejected: int = 0
    """The number of values that were unreadable, flagged as bad, or outside the valid range."""
    first: Mark = None
    last: Mark = None
    min: float | None = None
    max: float | None = None


@dataclass(slots=True)
class Summary:
    signals: list[SignalSummary] = field(default_factory=list)
    records: Counter[tuple[str, str, str]] = field(default_factory=Counter)
    """The number of records, by asset, component (empty for the whole asset) and event."""
    understood: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)


def summarise_files(
    paths: Sequence[Path], plant: Plant | None, options: ReadOptions, progress: Progress = unshown
) -> Summary:
    """Summarise the files. One that is refused does not stop the others from being read."""
    options.check()
    summary = Summary()
    tables = [path for path in paths if is_lifetime_table(path, options, among_others=True)]
    if others := [path for path in paths if path not in tables]:
        inputs = load_inputs(others, plant, options, progress, summary.refusals)
        _count(inputs, plant, summary)
        summary.understood += inputs.report.understood
        summary.remarks += inputs.report.remarks()
    for path in tables:
        try:
            lifetimes = read_lifetimes([path], options)
        except InputError as error:
            summary.refusals.append(str(error))
            continue
        lives, covariates = lifetimes.histories, list(lifetimes.covariates)
        summary.understood.append(
            f"{path}: a lifetime table of {len(lives):,} parts, of which "
            f"{sum(life.failed for life in lives):,} failed"
            + (f"; covariates {listed(covariates, 50)}" if covariates else "")
        )
        summary.remarks += lifetimes.notes
    return summary


def _count(inputs: Inputs, plant: Plant | None, total: Summary) -> None:
    """Add the inputs' counts to `total`. Note in `inputs.report` what the monitor would reject."""
    store, rows, report = inputs.store, inputs.store.columns(), inputs.report
    assets, components = store.assets.names, store.components.names
    is_unknown = np.array([plant is not None and not plant.types_of(name) for name in assets], bool)
    if len(unknown := inputs.order[is_unknown[rows.asset[inputs.order]]]):
        cause = f"no type in the plant file covers the asset {assets[rows.asset[unknown[0]]]!r}"
        report.leave_out(*store.origin(int(unknown[0])), cause, len(unknown))
    for row in np.flatnonzero(rows.kind != READING).tolist():
        event = EVENTS[rows.kind[row] - 1]
        total.records[assets[rows.asset[row]], components[rows.component[row]], event] += 1

    def mark_at(place: int | None) -> Mark:
        if place is None:
            return None
        time, age = (float(column[inputs.order[place]]) for column in (rows.time, rows.age))
        return age if math.isnan(time) else datetime_of(time)

    found = {key: SignalSummary(key[0], key[1] or None, key[2]) for key in report.rejected}
    for own in _statistics(inputs, plant):
        codes = np.unravel_index(own["series"], _series_shape(store))
        asset, component = assets[codes[0]], components[codes[1]]
        signal = store.signals.names[codes[2]]
        found[asset, component, signal] = SignalSummary(
            asset,
            component or None,
            signal,
            count=own["value_count_sum"],
            rejected=own["count_all_sum"] - own["value_count_sum"],
            first=mark_at(own["place_min_min"]),
            last=mark_at(own["place_max_max"]),
            min=own["value_min_min"],
            max=own["value_max_max"],
        )
    for key, count in report.rejected.items():
        found[key].rejected += count
    total.signals = [found[key] for key in sorted(found)]


def _series_shape(store: ColumnStore) -> tuple[int, int, int]:
    """The shape that `np.unravel_index` needs to split a series id: asset, component, signal."""
    return len(store.assets), len(store.components), len(store.signals)


def _statistics(inputs: Inputs, plant: Plant | None) -> list[dict[str, Any]]:
    """For each series, the count, range, and first and last position of its usable values.

    Arrow appends the aggregate's name to each result, as in `value_min`. Here it does so twice:
    once for each batch, and again when the batches are combined.
    """
    rows, keys = inputs.store.columns(), ["series"]
    _, component_count, signal_count = _series_shape(inputs.store)
    places = np.full(len(rows.asset), -1)
    places[inputs.order] = np.arange(len(inputs.order))
    places[rows.kind != READING] = -1
    extremes = [(column, end) for column in ("value", "place") for end in ("min", "max")]
    results = []
    for span, batch in rows.batches():
        place = batch.of_values(places[span])
        is_rejected = batch.value == BAD
        if plant and any(kind.sensors for kind in plant.types.values()):
            is_rejected |= _outside_range(inputs, plant, span, batch, (place >= 0) & ~is_rejected)
        parts = batch.asset.astype(np.int64) * component_count + batch.component
        table = pa.table(
            {
                "series": batch.of_values(parts * signal_count) + batch.signal,
                "value": pa.array(batch.value, mask=is_rejected),
                "place": pa.array(place, mask=is_rejected),
            }
        )
        groups = (table if place.min(initial=0) >= 0 else table.filter(place >= 0)).group_by(
            keys, use_threads=False
        )
        results.append(groups.aggregate([*extremes, ("value", "count"), ([], "count_all")]))
    if not results:
        return []
    totals = [(f"{column}_{end}", end) for column, end in extremes]
    totals += [("value_count", "sum"), ("count_all", "sum")]
    return list(
        pa.concat_tables(results).group_by(keys, use_threads=False).aggregate(totals).to_pylist()
    )


def _outside_range(
    inputs: Inputs, plant: Plant, span: slice, batch: StoredRows, is_used: Mask
) -> Mask:
    """Mark and report the values that are outside the range set in the plant's `sensors`."""
    store, is_outside = inputs.store, np.zeros(len(batch.value), bool)
    assets, of_rows = np.unique(batch.asset, return_inverse=True)
    types = [plant.types_of(store.assets.names[asset]) for asset in assets.tolist()]
    for own in dict.fromkeys(types):
        sensors = {k: v for name in own[::-1] for k, v in plant.types[name].sensors.items()}
        is_own = batch.of_values(np.array([each == own for each in types])[of_rows]) & is_used
        for signal, limits in sensors.items():
            low = -math.inf if limits.min is None else limits.min
            high = math.inf if limits.max is None else limits.max
            is_signal = is_own & (batch.signal == store.signals.get(signal, NO_SIGNAL))
            found = np.flatnonzero(is_signal & ((batch.value < low) | (batch.value > high)))
            if len(found):
                is_outside[found] = True
                row = span.start + int(np.searchsorted(batch.bounds, found[0], side="right")) - 1
                cause = f"{signal!r}: {batch.value[found[0]]:g} is outside its valid range"
                inputs.report.leave_out(*store.origin(row), cause, len(found))
    return is_outside
