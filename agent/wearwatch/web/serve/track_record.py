"""The track record: how each alarm ended, and whether each failure had a warning."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from heapq import nlargest
from statistics import median
from typing import Literal, NamedTuple

from wearwatch.messages.story import LogEntry
from wearwatch.web.log import raises_alarm, without_undone

# How a case ended. "work" is a repair or replacement after an alarm. A failure is "warned" if an
# alarm came first, "planned" if only a later replacement was planned, and otherwise "unwarned".
# "false" means that no fault was found, and "cleared" that the alarm ended with no work.
Ending = Literal["work", "warned", "planned", "unwarned", "false", "cleared", "open"]

_ENDINGS: dict[str, Ending] = {
    "replacement": "work",
    "repair": "work",
    "failure": "warned",
    "no_fault_found": "false",
    "wearwatch.alarm.ended": "cleared",
    "retire": "cleared",
}
_FAILURES = ("warned", "planned", "unwarned")
_MOST_LISTED = 10


class Case(NamedTuple):
    """An alarm from its first event to its end, or a failure with no alarm before it."""

    ending: Ending
    raised_at: datetime | None
    ended_at: datetime | None

    @property
    def seconds(self) -> float | None:
        if self.raised_at is None or self.ended_at is None:
            return None
        return (self.ended_at - self.raised_at).total_seconds()


def cases_of(log: Iterable[LogEntry]) -> Iterator[Case]:
    raised: LogEntry | None = None
    planned = False
    for entry in without_undone(log):
        planned |= entry.planned
        if raises_alarm(entry):
            raised = raised or entry
        elif entry.kind in _ENDINGS:
            if raised:
                yield Case(_ENDINGS[entry.kind], raised.time, entry.time)
            elif entry.kind == "failure":
                yield Case("planned" if planned else "unwarned", None, entry.time)
            raised, planned = None, False
    if raised:
        yield Case("open", raised.time, None)


class TrackRecord:
    def __init__(self, cases: Mapping[str, tuple[Case, ...]]) -> None:
        """Summarise the cases, which are given by part key."""
        every = [(key, case) for key, own in cases.items() for case in own]
        self.counts = Counter(case.ending for _, case in every)
        self.alarms = len(every) - self.counts["unwarned"] - self.counts["planned"]
        failures = [(key, case) for key, case in every if case.ending in _FAILURES]
        times = [case.seconds for _, case in failures if case.seconds is not None]
        self.warning_seconds = median(times) if times else None
        self.shortest_warning = min(times, default=None)
        self.failures = nlargest(_MOST_LISTED, failures, key=_ended)
        noise = Counter(key for key, case in every if case.ending in ("false", "cleared"))
        self.noisiest = [
            (key, Counter(case.ending for case in cases[key]))
            for key, _ in noise.most_common(_MOST_LISTED)
        ]


def _ended(failure: tuple[str, Case]) -> float:
    time = failure[1].ended_at
    return time.timestamp() if time else 0.0
