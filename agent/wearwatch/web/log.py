"""The log of a machine's work and alarms, as the page lists it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import NamedTuple, get_args

from wearwatch.messages.inputs import Retractable
from wearwatch.messages.story import LogEntry, Story
from wearwatch.plant import AssetType, Plant
from wearwatch.web import wording
from wearwatch.web.charts.svg import Tone

_ADVISED = "wearwatch.replacement.recommended"
_RENEWALS = ("replacement", "failure")
ENDS = ("replacement", "failure", "repair", "no_fault_found", "retire", "wearwatch.alarm.ended")


class Look(NamedTuple):
    """How one kind of log entry is shown."""

    title: str
    tone: Tone
    mark: str = ""
    """The letter that marks the entry on a chart. An entry with no letter is not drawn."""


LOOKS = {
    "reading": Look("Reading", "quiet"),
    "replacement": Look("Replacement", "good", "N"),
    "failure": Look("Failure", "bad", "F"),
    "repair": Look("Repair", "good", "R"),
    "no_fault_found": Look("No fault found", "good", "✓"),
    "suspension": Look("Suspended", "quiet", "S"),
    "retire": Look("Retired", "quiet"),
    "acknowledge": Look("Acknowledged", "main"),
    "shelve": Look("Shelved", "main"),
    "note": Look("Note", "main"),
    "wearwatch.defect.detected": Look("Defect detected", "warning", "!"),
    "wearwatch.repair.recommended": Look("Repair advised", "bad", "!"),
    "wearwatch.replacement.recommended": Look("Replacement advised", "bad", "!"),
    "wearwatch.inspection.overdue": Look("Inspection overdue", "overdue"),
    "wearwatch.sensor.suspect": Look("Sensor suspect", "sensor"),
    "wearwatch.model.mismatch": Look("Model mismatch", "warning"),
    "wearwatch.alarm.ended": Look("Alarm ended", "good"),
    "wearwatch.alarm.unshelved": Look("Shelving ended", "warning"),
}
"""How each kind of entry is shown. Other events are routine or redundant, and are not listed."""
_PLAN = Look("Replacement planned", "main")


def look_of(entry: LogEntry) -> Look | None:
    return _PLAN if entry.planned else LOOKS.get(entry.kind)


def raises_alarm(entry: LogEntry) -> bool:
    """Whether the entry starts an alarm. A replacement that is planned for later does not."""
    kinds = ("wearwatch.defect.detected", "wearwatch.repair.recommended", _ADVISED)
    return entry.kind in kinds and not entry.planned


@dataclass
class Line:
    """One line of the log on the page. It may stand for the same entry in several components."""

    entry: LogEntry
    look: Look
    text: str
    components: list[str | None] = field(default_factory=list)
    can_undo: bool = False

    @property
    def component(self) -> str | None:
        """The component that the entry was for, or None if it was for the whole machine."""
        return self.components[0] if len(self.components) == 1 else None

    @property
    def id(self) -> str:
        """An id for links to the entry. It stays the same when the entry is undone."""
        entry = self.entry
        content = (entry.kind, entry.time, entry.meter, entry.text, entry.entered_by)
        return blake2b(ascii(content).encode(), digest_size=8).hexdigest()

    @property
    def is_entry(self) -> bool:
        """Whether a user can undo this kind of line: a reading or a record, and not an event."""
        return self.entry.kind in get_args(Retractable)


def lines_of(stories: Iterable[Story], plant: Plant) -> list[Line]:
    """List the entries, newest first. A record for several components is listed only once."""
    lines: dict[str, Line] = {}
    for story in stories:
        kind = plant.types.get(story.asset_type)
        began = max(
            (n for n, x in enumerate(story.log) if x.kind in _RENEWALS and not x.retracted),
            default=0,
        )
        for place, entry in enumerate(story.log):
            if (look := look_of(entry)) is None:
                continue
            line = lines.setdefault(repr(entry), Line(entry, look, _text(entry, kind)))
            # Entries from before the part was last replaced are final, and cannot be undone.
            line.can_undo |= line.is_entry and not entry.retracted and place >= began
            if story.component not in line.components:
                line.components.append(story.component)

    def moment(line: Line) -> float:
        return line.entry.time.timestamp() if line.entry.time else -math.inf

    return sorted(lines.values(), key=moment)[::-1]


def without_undone(log: Iterable[LogEntry]) -> Iterator[LogEntry]:
    """Yield the log's entries, leaving out each undone entry and the events that it caused."""
    undone: LogEntry | None = None
    for entry in log:
        is_event = entry.kind.startswith("wearwatch.")
        if entry.retracted:
            undone = entry
        elif not (is_event and undone and entry.time == undone.time):
            undone = None
            yield entry


def _text(entry: LogEntry, kind: AssetType | None) -> str:
    """A log entry's text. For an event, keep the reasons and drop the outdated instruction."""
    if kind is not None and entry.kind == "reading":
        return wording.labelled(entry.text, kind)
    if kind is not None and entry.kind.startswith("wearwatch."):
        return " ".join(wording.grounds(entry.text, kind)) or entry.text
    return entry.text
