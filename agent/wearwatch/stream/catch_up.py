"""Whether a worker has caught up with its partitions."""

from collections.abc import Mapping
from dataclasses import dataclass

from wearwatch.stream.kafka.admin import Partition

Offsets = Mapping[Partition, int]


@dataclass(slots=True)
class CatchUp:
    """Tracks whether a worker has read up to recent end offsets, since its last rebalance."""

    is_current: bool = False
    """Whether, at the latest check, the worker had reached the previous check's end offsets."""
    _ends: Offsets | None = None
    _backlog: Offsets | None = None
    _backlogs_done: int = 0

    @property
    def is_complete(self) -> bool:
        """Whether all input that waited at the start has been processed."""
        # Input passes through an input topic and then the routed topic, so two backlogs must clear.
        return self._backlogs_done >= 2

    def note_positions(self, positions: Offsets) -> None:
        self.is_current = has_reached(positions, self._ends) if self._ends else False
        if self._backlog is not None and has_reached(positions, self._backlog):
            self._backlog, self._backlogs_done = None, self._backlogs_done + 1

    def note_ends(self, ends: Offsets) -> None:
        self._ends = ends
        if self._backlog is None:
            self._backlog = ends


def has_reached(positions: Offsets, ends: Offsets) -> bool:
    return all(positions.get(partition, 0) >= end for partition, end in ends.items())
