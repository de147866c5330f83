"""The input and output messages of wearwatch."""

from wearwatch.messages.advice import Action, Advice, Alarm, RemainingLife, Status
from wearwatch.messages.events import Event, EventType
from wearwatch.messages.inputs import Input, MaintenanceEvent, MaintenanceRecord, Reading
from wearwatch.messages.keys import part_key, part_name, split_key

__all__ = [
    "Action",
    "Advice",
    "Alarm",
    "Event",
    "EventType",
    "Input",
    "MaintenanceEvent",
    "MaintenanceRecord",
    "Reading",
    "RemainingLife",
    "Status",
    "part_key",
    "part_name",
    "split_key",
]
