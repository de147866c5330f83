"""Simulated machines' readings from columns of values, and the file that `init` writes for them."""

from datetime import UTC, datetime, timedelta

import numpy as np

from benchmarks.plant.study import starter_plant
from wearwatch.messages import Reading

START = datetime(2026, 3, 2, tzinfo=UTC)


def days_of(days, minutes=60):
    return np.arange(0, days * 1440, minutes) / 1440


def readings(asset, days, **columns):
    """A reading for each of `days`, with a little noise. NaN is left out."""
    rng = np.random.default_rng(list(asset.encode()))
    table = np.column_stack([np.broadcast_to(each, days.shape) for each in columns.values()])
    if table.dtype.kind == "f":
        is_flag = np.isin(table, (0, 1))
        table = np.where(is_flag, table, table * rng.normal(1, 0.004, table.shape))
    rows = (dict(zip(columns, row, strict=True)) for row in table.tolist())
    return [
        Reading(asset_id=asset, time=START + timedelta(days=day), values=values)
        for day, row in zip(days.tolist(), rows, strict=True)
        if (values := {name: value for name, value in row.items() if not np.isnan(value)})
    ]


def in_order(*machines):
    return sorted((item for each in machines for item in each), key=lambda item: item.time)


def first_plant(inputs, days=2):
    return starter_plant([item for item in inputs if item.time < START + timedelta(days=days)])


def raised(events, kind="defect.detected"):
    """The asset and the day of each event of this kind."""
    return [
        (event.subject, (event.time - START) / timedelta(days=1))
        for event in events
        if event.type == f"wearwatch.{kind}"
    ]
