"""Events, as CloudEvents 1.0 in structured JSON."""

from datetime import datetime
from typing import Literal, Self
from urllib.parse import quote

from pydantic import ConfigDict, Field, TypeAdapter
from pydantic.dataclasses import dataclass

from wearwatch.messages.advice import Advice
from wearwatch.messages.event_id import event_id

EventType = Literal[
    "wearwatch.inspection.scheduled",
    "wearwatch.inspection.overdue",
    "wearwatch.defect.detected",
    "wearwatch.repair.recommended",
    "wearwatch.replacement.recommended",
    "wearwatch.asset.renewed",
    "wearwatch.sensor.suspect",
    "wearwatch.model.mismatch",
    "wearwatch.alarm.ended",
    "wearwatch.alarm.acknowledged",
    "wearwatch.alarm.shelved",
    "wearwatch.alarm.unshelved",
]


@dataclass(frozen=True, slots=True, kw_only=True, config=ConfigDict(use_attribute_docstrings=True))
class Event:
    """A change in one asset's advice that is large enough to announce."""

    specversion: Literal["1.0"] = "1.0"
    """The version of CloudEvents."""
    id: str
    """A hash of what caused the event. A duplicate has the same id, whichever worker sent it."""
    source: str = "/wearwatch"
    """`/wearwatch/ASSET` or `/wearwatch/ASSET/COMPONENT`, with the names percent-encoded."""
    type: EventType
    """What happened, such as `wearwatch.defect.detected`."""
    subject: str
    """The id of the asset."""
    time: datetime | None = Field(default=None, exclude_if=lambda time: time is None)
    """The time of the input that caused it, or the time at which something became overdue."""
    sequence: str
    """Puts a part's events in order. An event for an overdue inspection or a silent sensor repeats
    the previous event's number."""
    datacontenttype: Literal["application/json"] = "application/json"
    """The format of `data`."""
    data: Advice
    """The part's advice just after the event."""

    @classmethod
    def of(cls, event_type: EventType, advice: Advice, sequence: int, cause: object = None) -> Self:
        """Make an event from the advice. Internal to wearwatch."""
        return cls(
            id=event_id(event_type, advice, sequence, cause),
            source=_source_of(advice),
            type=event_type,
            subject=advice.asset_id,
            time=advice.time,
            sequence=f"{sequence:012d}",
            data=advice,
        )

    def to_json(self) -> bytes:
        """Return the event as it is published on the events topic."""
        return _EVENT.dump_json(self)


def _source_of(advice: Advice) -> str:
    """Each part is its own source, as CloudEvents compares `sequence` only within a source."""
    names = [advice.asset_id] if advice.component is None else [advice.asset_id, advice.component]
    return "/wearwatch/" + "/".join(quote(name, safe="") for name in names)


_EVENT = TypeAdapter(Event)
