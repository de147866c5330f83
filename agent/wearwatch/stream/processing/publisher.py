"""Keeps the schedules and trends topics up to date, using a bounded share of a worker's time.

Events are sent at once, with their advice. Other advice is computed when there is time, so in a
backlog it is computed once for each part and not for each reading. This delay changes no event.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from wearwatch.messages import part_key
from wearwatch.monitor import AssetState, Monitor, Outcome, PackedStates
from wearwatch.stream.processing.outbox import Outbox

log = logging.getLogger(__name__)

# Unused publishing time builds up for at most this many seconds, which keeps each burst short.
_LONGEST_SAVING = 0.3
# The share of publishing time that is reserved for routine updates of the trends topic.
_STORY_SHARE = 0.5
# Advice must be recomputed even after uneventful readings. That work has a time budget of its own,
# which is this fraction of the main one.
_QUIET_SHARE = 0.1


class _Queue(dict[str, None]):
    """A first-in, first-out queue of part keys, without duplicates."""

    def __init__(self) -> None:
        self._next: list[str] = []

    def pop_oldest(self) -> str | None:
        # Taking a dictionary's first key again and again would take quadratic time.
        self._next = self._next or list(reversed(self))
        if not self._next:
            return None
        del self[key := self._next.pop()]
        return key


class _Budget:
    """A time budget that grows by a fixed share of the time that passes."""

    def __init__(self) -> None:
        self._seconds, self._earned_at = 0.0, time.monotonic()

    @contextmanager
    def spending(self, share: float) -> Iterator[float]:
        """Yield the seconds left (negative after an overrun), and deduct the time then used."""
        start = time.monotonic()
        self._seconds = min(
            self._seconds + share * (start - self._earned_at), _LONGEST_SAVING * share
        )
        self._earned_at = start
        yield self._seconds
        self._seconds -= time.monotonic() - start


class Publisher:
    monitor: Monitor
    """The monitor for the partition's current version of the plant file. The task sets it."""

    def __init__(self, states: PackedStates, outbox: Outbox) -> None:
        self._states, self._outbox = states, outbox
        self._unsettled, self._logged, self._grown = _Queue(), _Queue(), _Queue()
        self._quiet = _Queue()
        self._budget, self._quiet_budget = _Budget(), _Budget()

    @property
    def has_unsettled(self) -> bool:
        return bool(self._unsettled or self._quiet)

    def resume(self, key: str, state: AssetState) -> None:
        """Queue a restored part for publishing, as its last owner may not have published it."""
        self._grown[key] = None
        if not state.is_settled:
            self._unsettled[key] = None

    def note(self, outcome: Outcome) -> None:
        for key, state in outcome.states.items():
            if not state.is_settled:
                (self._quiet if key in outcome.only_quiet else self._unsettled)[key] = None
        self._grown.update(dict.fromkeys(outcome.schedules))
        self._logged.update(dict.fromkeys(outcome.logged))
        for event in outcome.events:
            if event.type != "wearwatch.inspection.scheduled":
                self._logged[part_key(event.data.asset_id, event.data.component)] = None

    def publish(self, share: float) -> int:
        """Publish for `share` of the time since the last call. Returns how many states changed."""
        start, settled = time.monotonic(), 0
        with self._budget.spending(share) as seconds:
            if seconds > 0:
                self._tell(self._logged, start + seconds / 2)
                for_stories = _STORY_SHARE * seconds if self._grown else 0.0
                settled = self._settle(self._unsettled, start + seconds - for_stories)
                self._tell(self._grown, start + seconds)
        with self._quiet_budget.spending(_QUIET_SHARE * share) as seconds:
            if seconds > 0:
                settled += self._settle(self._quiet, time.monotonic() + seconds)
        return settled

    def settle(self, deadline: float) -> int:
        """Bring advice up to date until the deadline. Returns how many states changed."""
        return self._settle(self._unsettled or self._quiet, deadline)

    def _settle(self, queue: _Queue, deadline: float) -> int:
        count = 0
        while (key := queue.pop_oldest()) is not None:
            outcome = self.monitor.settle({key: self._states[key]})
            self._states.update(outcome.states)
            self._outbox.publish(outcome.events, outcome.schedules)
            self._grown.update(dict.fromkeys(outcome.schedules))
            count += len(outcome.states)
            if time.monotonic() > deadline:
                break
        return count

    def _tell(self, queue: _Queue, deadline: float) -> None:
        while time.monotonic() < deadline and (key := queue.pop_oldest()) is not None:
            state = self._states[key]
            if state.only_points or self.monitor.plant.type_of(key) is None:
                continue
            try:
                self._outbox.tell(self.monitor.story(key, state))
            except Exception:
                log.exception("The story of %r could not be made", key)
