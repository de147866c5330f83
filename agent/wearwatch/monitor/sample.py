"""Readings in the forms that the monitor works on: singly, and as a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from wearwatch.messages import Reading
from wearwatch.monitor.peer_table import PeerValue

Table = NDArray[np.float64]
"""A row for each reading: its time, its age, then each signal. NaN stands for no value."""
TIME, AGE, FIRST_SIGNAL = 0, 1, 2


class _OptionalFields(Struct, array_like=True, omit_defaults=True, kw_only=True, gc=False):
    """The optional fields of `Sample`. They are keyword-only, so msgspec encodes them last."""

    entered_by: str | None = None
    above: tuple[str, ...] = ()
    below: tuple[str, ...] = ()
    component: str | None = None
    peer: PeerValue | None = None
    """If set, this input is not a reading. It carries a value copied from a peer machine."""


class Sample(_OptionalFields):
    """A lighter form of `Reading`, for input that has already been validated."""

    asset_id: str
    time: float | None
    """Seconds since the epoch."""
    age: float | None
    values: dict[str, float]
    bad: tuple[str, ...]


def sample_of(reading: Reading) -> Sample:
    return Sample(
        reading.asset_id,
        None if reading.time is None else reading.time.timestamp(),
        reading.age,
        reading.values,
        reading.bad,
        entered_by=reading.entered_by,
        above=reading.above,
        below=reading.below,
        component=reading.component,
    )


@dataclass(slots=True)
class SampleTable:
    """Readings of one asset, in order. Each has a time, and only good values from a sensor.

    The monitor consumes the table's leading quiet readings, which are those that can raise no
    event. The caller then takes the next reading with `pop`, and gives the monitor that reading
    followed by the table again. The result is the same as giving every reading singly.
    """

    asset_id: str
    component: str | None
    signals: tuple[str, ...]
    table: Table

    def __len__(self) -> int:
        return len(self.table)

    def pop(self) -> Sample:
        time, age, *values = self.table[0].tolist()
        self.table = self.table[1:]
        named, meter = named_values(self.signals, values), None if isnan(age) else age
        return Sample(self.asset_id, time, meter, named, (), component=self.component)


def named_values(signals: Sequence[str], values: Sequence[float]) -> dict[str, float]:
    return {name: value for name, value in zip(signals, values, strict=True) if not isnan(value)}
