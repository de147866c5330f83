"""Readings and maintenance records."""

from typing import Annotated, Literal

from pydantic import AwareDatetime, ConfigDict, Field
from pydantic.dataclasses import dataclass

MAX_NAME_LENGTH = 256
MAX_NOTE_LENGTH = 1000
MAX_SIGNALS = 2048

Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH)]
# Strict, so that `true` is not read as 1.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Age = Annotated[Number, Field(ge=0)]
Note = Annotated[str, Field(min_length=1, max_length=MAX_NOTE_LENGTH)]
WorkEvent = Literal["replacement", "failure", "repair", "suspension", "retire", "no_fault_found"]
"""Records of work on a part, or of the end of its monitoring."""
RemarkEvent = Literal["acknowledge", "shelve", "note"]
"""Records of what a person says about a part or its alarm. They do not affect the advice."""
MaintenanceEvent = Literal[WorkEvent, RemarkEvent, "retract"]
Retractable = Literal["reading", WorkEvent, RemarkEvent]
# Records that have the same time are applied in this order. The replacement comes after the records
# that concern the old part.
TIE_ORDER = (
    *("note", "acknowledge", "shelve"),
    *("no_fault_found", "repair", "failure", "suspension", "retire", "replacement"),
    "retract",
)

_CONFIG = ConfigDict(use_attribute_docstrings=True)


@dataclass(slots=True, kw_only=True, config=_CONFIG)
class Reading:
    """Values measured on one asset at one moment. One of `time` and `age` is enough."""

    asset_id: Name
    """The asset that was measured."""
    time: AwareDatetime | None = None
    """When the values were measured. It must have a time zone."""
    age: Age | None = None
    """The asset's usage meter, in its type's `time_unit`."""
    values: Annotated[dict[Name, Number], Field(max_length=MAX_SIGNALS)]
    """The measured value of each signal, by the signal's name."""
    bad: Annotated[tuple[Name, ...], Field(max_length=MAX_SIGNALS)] = ()
    """Signals that the source flagged as unusable."""
    above: Annotated[tuple[Name, ...], Field(max_length=MAX_SIGNALS)] = ()
    """Signals known only to be above the value given, as when a gauge is over its range."""
    below: Annotated[tuple[Name, ...], Field(max_length=MAX_SIGNALS)] = ()
    """Signals known only to be below the value given, such as a detection limit."""
    component: Name | None = None
    """The component or measuring point. If omitted, the reading goes to all components."""
    entered_by: Name | None = None
    """Who entered it by hand."""

    def __post_init__(self) -> None:
        if self.time is None and self.age is None:
            raise ValueError("a reading needs `time` or `age`")


@dataclass(slots=True, kw_only=True, config=_CONFIG)
class MaintenanceRecord:
    """Something that was done to an asset, or happened to it."""

    asset_id: Name
    """The asset that the record is about."""
    time: AwareDatetime | None = None
    """When it happened. It must have a time zone. One of `time` and `age` is enough."""
    age: Age | None = None
    """The asset's usage meter at the time of the work, before the meter is reset."""
    event: MaintenanceEvent
    """What happened, such as `replacement`, `failure` or `repair`."""
    efficiency: Annotated[Number, Field(le=1)] | None = None
    """The fraction of the damage that a repair removed. It is negative if the repair did harm."""
    component: Name | None = None
    """The component that was worked on. Without it, the record is of the whole asset."""
    entered_by: Name | None = None
    """Who entered it by hand."""
    retracts: Retractable | None = None
    """What a `retract` cancels: `reading`, or an event. Give that entry's `time` or `age` too."""
    until: AwareDatetime | None = None
    """When a `shelve` or an `acknowledge` runs out. A `shelve` must have it."""
    note: Note | None = None
    """Free text, for the log."""
    work_order: Name | None = None
    """The number of the work order, for the log."""

    def __post_init__(self) -> None:
        if self.time is None and self.age is None:
            raise ValueError("a maintenance record needs `time` or `age`")
        if self.event == "retract" and self.retracts is None:
            raise ValueError('a `retract` needs `retracts`: "reading", or the event that it voids')
        if self.event != "retract" and self.retracts is not None:
            raise ValueError(f'`retracts` goes with the event "retract", not with {self.event!r}')
        if self.event == "shelve" and self.until is None:
            raise ValueError("a `shelve` needs `until`, so that the alarm is not forgotten")
        if self.until is not None and self.event not in ("acknowledge", "shelve"):
            raise ValueError(f"`until` goes with `shelve` or `acknowledge`, not {self.event!r}")
        if self.until is not None and self.time is not None and self.until <= self.time:
            raise ValueError("`until` must be after `time`")


Input = Reading | MaintenanceRecord
