"""Noticing that a worker gets nowhere."""

import time
from collections.abc import Mapping

from wearwatch.stream.cluster import Partition


class Health:
    """Troubles, each of which becomes a problem once it has lasted."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._troubles: dict[object, tuple[float, str]] = {}
        self._positions: dict[Partition, int] = {}

    def begin(self, key: object, trouble: str, grace: float = 0.0) -> None:
        """Start the clock on this trouble, unless it is running."""
        since, _ = self._troubles.get(key, (time.monotonic() + grace, ""))
        self._troubles[key] = (since, trouble)

    def end(self, key: object) -> None:
        self._troubles.pop(key, None)

    def watch(self, positions: Mapping[Partition, int], lag: Mapping[Partition, int]) -> None:
        """A partition is stalled while it has records to read and none is read."""
        for partition in self._positions.keys() | positions.keys():
            if not lag.get(partition) or positions.get(partition) != self._positions.get(partition):
                self.end(partition)
            else:
                self.begin(
                    partition, "{}[{}] has records that are not being read".format(*partition)
                )
        self._positions = dict(positions)

    def problems(self) -> list[str]:
        now = time.monotonic()
        return [text for since, text in self._troubles.values() if now - since > self._patience]
