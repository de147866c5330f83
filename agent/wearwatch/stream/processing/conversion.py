"""Converting a partition's states to a new version of the plant file, a few at a time."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator

from wearwatch.messages import split_key
from wearwatch.monitor import AssetState, Monitor, Outcome
from wearwatch.stream.processing.partition_state import PartitionState

log = logging.getLogger(__name__)


class Conversion:
    def __init__(self, state: PartitionState, former: Monitor | None, monitor: Monitor) -> None:
        """Call before `state.plant` changes. `former` is the old monitor; None after a restore."""
        self._state, self._former, self._monitor = state, former, monitor
        self._keys, self._from = deque(state.states), state.plant
        self._changed = self._rebuilt = 0

    @property
    def is_done(self) -> bool:
        return not self._keys

    def outcomes(
        self, deadline: float, visit: Callable[[str, AssetState], None]
    ) -> Iterator[Outcome]:
        """Convert states until the deadline. Store each outcome before asking for the next one."""
        states = self._state.states
        while self._keys:
            key = self._keys.popleft()
            visit(key, state := states[key])
            # An interrupted checkpoint may have saved some states already converted, so skip them.
            if self._state.restored_plant(split_key(key)[0]) <= self._from:
                if self._former and not state.is_settled:
                    # Update the advice first, as the new plant file may stop monitoring this part.
                    yield self._former.settle({key: state})
                if (outcome := self._monitor.refresh({key: state})).states:
                    self._changed += 1
                    self._rebuilt += outcome.rebuilt
                    yield outcome
            if time.monotonic() > deadline:
                return

    def report(self, partition: int) -> None:
        if self._changed:
            log.warning(
                "The plant file has changed for %d assets of partition %d: %d kept their state, "
                "and %d had it rebuilt from their readings because their model changed",
                *(self._changed, partition, self._changed - self._rebuilt, self._rebuilt),
            )
