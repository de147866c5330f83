"""Packing an asset's readings as rows of doubles, which are much cheaper than dictionaries."""

import math
import struct
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from operator import itemgetter
from typing import Any

from wearwatch.monitor.sample import FIRST_SIGNAL

# A reading that fills less than this share of its row would take too much room.
_LEAST_SHARE = 1 / 40
_NAN = struct.pack("<d", math.nan)

ORIGIN = struct.Struct("<4d")
"""A row begins with its Kafka timestamp, source, offset and index within the record."""
ORIGIN_COLUMNS = ORIGIN.size // 8

Packer = Callable[[int, int, int, float, dict[Any, Any]], bytes]
"""A Kafka timestamp, a source, an offset, a time and a message's fields → a row."""


class Frame:
    """The columns for the assets of a type: the origin, then those of a `SampleTable`."""

    def __init__(self, signals: tuple[str, ...]) -> None:
        self.signals = signals
        self.row = struct.Struct(f"<{ORIGIN_COLUMNS + FIRST_SIGNAL + len(signals)}d")
        self.packer = lru_cache(1024)(self._packer)
        self._names, self._missing = frozenset(signals), (math.nan,) * len(signals)

    def suits(self, names: Collection[str]) -> bool:
        return len(names) > _LEAST_SHARE * len(self.signals) and self._names.issuperset(names)

    def pack(
        self, origin: tuple[int, ...], time: float, age: float | None, values: Mapping[str, float]
    ) -> bytes:
        in_order = map(values.get, self.signals, self._missing)
        return self.row.pack(*origin, time, math.nan if age is None else age, *in_order)

    def _packer(self, fields: tuple[tuple[str | None, str], ...]) -> Packer:
        """`fields` has each signal, or None for the age, with the name of its field."""
        names = [*map(dict(fields).get, (None, *self.signals))]
        pick, pack = itemgetter(*names), self.row.pack

        def pack_several(
            stamp: int, source: int, offset: int, time: float, given: dict[Any, Any]
        ) -> bytes:
            given[None] = math.nan
            return pack(stamp, source, offset, 0, time, *pick(given))

        if len(fields) > 1:
            return pack_several
        # For a message with one value, as OPC UA sends, the rest of the row is ready-made.
        at = names.index(name := fields[0][1])
        before, after = _NAN * at, _NAN * (len(names) - at - 1)
        pack_padded = struct.Struct(f"{ORIGIN.format}d{len(before)}sd{len(after)}s").pack
        return lambda stamp, source, offset, time, given: pack_padded(
            stamp, source, offset, 0, time, before, given[name], after
        )
