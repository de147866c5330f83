"""Events, as CloudEvents 1.0 in structured JSON."""

from datetime import datetime
from typing import Literal, Self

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
    """A material change in one asset's advice."""

    specversion: Literal["1.0"] = "1.0"
    id: str
    """A hash of what caused the event. A repeat of the event, on any machine, has the same id."""
    source: str = "/wearwatch"
    type: EventType
    subject: str
    """The asset."""
    time: datetime | None = Field(default=None, exclude_if=lambda time: time is None)
    """When its cause was measured, if that had a time; or when it became overdue or silent."""
    sequence: str
    """Orders a part's events. An overdue or silence event reuses the previous event's number."""
    datacontenttype: Literal["application/json"] = "application/json"
    data: Advice

    @classmethod
    def of(cls, event_type: EventType, advice: Advice, sequence: int, cause: object = None) -> Self:
        return cls(
            id=event_id(event_type, advice, sequence, cause),
            type=event_type,
            subject=advice.asset_id,
            time=advice.time,
            sequence=f"{sequence:012d}",
            data=advice,
        )

    def to_json(self) -> bytes:
        return _EVENT.dump_json(self)


_EVENT = TypeAdapter(Event)
