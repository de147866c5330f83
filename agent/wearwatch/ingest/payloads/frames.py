"""Packing an asset's readings as rows of doubles, which are much cheaper than dictionaries."""

import math
import struct
from collections.abc import Collection, Mapping

from wearwatch.monitor.sample import FIRST_SIGNAL

# A reading that fills less than this share of its row would take too much room.
_LEAST_SHARE = 1 / 40


class Frame:
    """The columns for the assets of a type: the time, the age, then each signal, or NaN."""

    def __init__(self, signals: tuple[str, ...]) -> None:
        self.signals = signals
        self.row = struct.Struct(f"<{FIRST_SIGNAL + len(signals)}d")
        self._names, self._missing = frozenset(signals), (math.nan,) * len(signals)

    def suits(self, names: Collection[str]) -> bool:
        return len(names) > _LEAST_SHARE * len(self.signals) and self._names.issuperset(names)

    def pack(self, time: float, age: float | None, values: Mapping[str, float]) -> bytes:
        in_order = map(values.get, self.signals, self._missing)
        return self.row.pack(time, math.nan if age is None else age, *in_order)
