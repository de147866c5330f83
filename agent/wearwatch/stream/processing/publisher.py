"""Keeping the schedules and trends topics up to date, in a bounded share of a worker's time.

Events go out at once, with their advice. Other advice is planned when there is time, so a backlog
costs a part one plan and not one for each reading. No event depends on when that happens.
"""

import logging
import time

from wearwatch.messages import part_key
from wearwatch.monitor import AssetState, Monitor, Outcome, PackedStates
from wearwatch.stream.processing.outbox import Outbox

log = logging.getLogger(__name__)

_LONGEST_TURN = 0.05
# The stories that only a new reading has changed get this share of the time for publishing.
_STORY_SHARE = 0.5


class _Queue(dict[str, None]):
    """Part keys in the order of their arrival, each once."""

    def __init__(self) -> None:
        self._next: list[str] = []

    def take(self) -> str | None:
        # Taking a dictionary's first key again and again would take quadratic time.
        self._next = self._next or list(reversed(self))
        if not self._next:
            return None
        del self[key := self._next.pop()]
        return key


class Publisher:
    monitor: Monitor
    """Set by the task, to that of the partition's version of the plant file."""

    def __init__(self, states: PackedStates, outbox: Outbox) -> None:
        self._states, self._outbox = states, outbox
        self._unsettled, self._logged, self._grown = _Queue(), _Queue(), _Queue()
        self._credit, self._credited_at = 0.0, time.monotonic()

    @property
    def has_unsettled(self) -> bool:
        return bool(self._unsettled)

    def resume(self, key: str, state: AssetState) -> None:
        """Take on a stored state. Whether its story was published is not known."""
        self._grown[key] = None
        if not state.is_settled:
            self._unsettled[key] = None

    def note(self, outcome: Outcome) -> None:
        self._unsettled.update((key, None) for key, s in outcome.states.items() if not s.is_settled)
        self._grown.update(dict.fromkeys(outcome.schedules))
        self._logged.update(dict.fromkeys(outcome.logged))
        for event in outcome.events:
            if event.type != "wearwatch.inspection.scheduled":
                self._logged[part_key(event.data.asset_id, event.data.component)] = None

    def publish(self, share: float) -> int:
        """Work for this share of the time since the last call. Returns how many states changed."""
        start = time.monotonic()
        self._credit = min(self._credit + share * (start - self._credited_at), _LONGEST_TURN)
        self._credited_at, settled = start, 0
        if self._credit > 0:
            self._tell(self._logged, start + self._credit / 2)
            settled = self.settle(start + self._credit * (1 - _STORY_SHARE * bool(self._grown)))
            self._tell(self._grown, start + self._credit)
            self._credit -= time.monotonic() - start
        return settled

    def settle(self, deadline: float) -> int:
        """Bring advice up to date until the deadline. Returns how many states changed."""
        count = 0
        while (key := self._unsettled.take()) is not None:
            outcome = self.monitor.settle({key: self._states[key]})
            self._states.update(outcome.states)
            self._outbox.publish(outcome.events, outcome.schedules)
            self._grown.update(dict.fromkeys(outcome.schedules))
            count += len(outcome.states)
            if time.monotonic() > deadline:
                break
        return count

    def _tell(self, queue: _Queue, deadline: float) -> None:
        while time.monotonic() < deadline and (key := queue.take()) is not None:
            state = self._states[key]
            if state.only_points or self.monitor.plant.type_of(key) is None:
                continue
            try:
                self._outbox.tell(self.monitor.story(key, state))
            except Exception:
                log.exception("The story of %r could not be made", key)
