"""Packing an asset's readings as doubles, which are much cheaper to move than dictionaries.

A frame has columns for a reading's position in Kafka, time, age and signals. A packed reading is a
mask with one bit for each column, and a double for each bit that is set. So a message with one
value takes little room, however many signals its asset has.
"""

import math
from collections.abc import Collection

import numpy as np

from wearwatch.monitor.sample import AGE, FIRST_SIGNAL, Table

# A reading with less than this share of its asset's signals is not packed. Unpacking would give it
# a mostly empty column for every signal, which wastes too much memory.
_LEAST_SHARE = 1 / 40

ORIGIN_COLUMNS = 4
"""The columns that locate a reading in Kafka: timestamp, source, offset and index in the record."""

Column = str | None
"""The name of a signal, or None for the age."""


class Frame:
    """The column layout of one asset type's readings: position in Kafka, time, age and signals."""

    def __init__(self, signals: tuple[str, ...]) -> None:
        self.signals = signals
        self.optional: tuple[Column, ...] = (None, *signals)
        """The columns that a reading may lack: its age (None), and then each signal."""
        self._names = frozenset(signals)

    def suits(self, names: Collection[str]) -> bool:
        return len(names) > _LEAST_SHARE * len(self.signals) and self._names.issuperset(names)

    def mask_of(self, present: Collection[Column]) -> bytes:
        always = [True] * (ORIGIN_COLUMNS + AGE)
        return np.packbits([*always, *(column in present for column in self.optional)]).tobytes()


def mask_size(signals: Collection[str]) -> int:
    return math.ceil((ORIGIN_COLUMNS + FIRST_SIGNAL + len(signals)) / 8)


def pack(table: Table) -> tuple[bytes, bytes]:
    """Pack a table of readings into bit masks of the cells present, and those cells as doubles."""
    is_present = ~np.isnan(table)
    return np.packbits(is_present, axis=1).tobytes(), table[is_present].astype("<f8").tobytes()


def unpack(masks: bytes, doubles: bytes, signals: Collection[str]) -> Table:
    rows = np.frombuffer(masks, np.uint8).reshape(-1, mask_size(signals))
    width = ORIGIN_COLUMNS + FIRST_SIGNAL + len(signals)
    is_present = np.unpackbits(rows, axis=1, count=width).view(bool)
    table = np.full(is_present.shape, math.nan)
    table[is_present] = np.frombuffer(doubles, "<f8")
    return table
