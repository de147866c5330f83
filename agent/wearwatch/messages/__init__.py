"""What goes in and out of wearwatch."""

from wearwatch.messages.advice import Action, Advice, RemainingLife, Status
from wearwatch.messages.events import Event, EventType
from wearwatch.messages.inputs import Input, MaintenanceEvent, MaintenanceRecord, Reading

__all__ = [
    "Action",
    "Advice",
    "Event",
    "EventType",
    "Input",
    "MaintenanceEvent",
    "MaintenanceRecord",
    "Reading",
    "RemainingLife",
    "Status",
]
