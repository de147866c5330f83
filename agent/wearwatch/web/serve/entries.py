"""Validates the readings and records that people enter, and sends each to Kafka only once."""

import time
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from hashlib import blake2b
from typing import Annotated, Any, Literal, get_args

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from wearwatch.messages import Input, MaintenanceRecord, Reading
from wearwatch.messages.inputs import MAX_SIGNALS, Age, Name, Note, Number, RemarkEvent, Retractable
from wearwatch.models.base import Model
from wearwatch.plant import AssetType, Plant
from wearwatch.time_units import seconds_per
from wearwatch.web.asset import Asset
from wearwatch.web.serve.store import Activity, Backend, NotConfirmed, Store, Waiting

Errors = dict[str, str]
"""An error message for each wrong field. The key for a signal is `values.SIGNAL`."""

REMARKS: tuple[str, ...] = get_args(RemarkEvent)

_CLOCK_SKEW_SECONDS = 300
_REMEMBERED_ATTEMPTS, _MOST_WAITING = 10_000, 10


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    asset_id: Name
    component: Name | None = None
    """The component. If omitted, the entry is for the whole machine."""
    time: AwareDatetime | None = None
    """When the reading was taken or the work was done. Default: now."""
    age: Age | None = None
    """The value of the usage meter, in the asset type's time unit."""
    entered_by: Name | None = None
    """Who made the entry. Required with token access; a proxy's user header overrides it."""


class ReadingEntry(_Entry):
    values: Annotated[dict[Name, Number], Field(max_length=MAX_SIGNALS)]
    above: tuple[Name, ...] = ()
    """Signals known only to be above the value given."""
    below: tuple[Name, ...] = ()


class RecordEntry(_Entry):
    event: Literal[
        "replacement", "repair", "failure", "no_fault_found", "retire", RemarkEvent, "retract"
    ]
    efficiency: Annotated[Number, Field(le=1)] | None = None
    """A repair's efficiency: 1 is as good as new, 0 as bad as old."""
    retracts: Retractable | None = None
    """With `retract`: the kind of entry to cancel. Give that entry's `time` or `age`."""
    until: AwareDatetime | None = None
    """When a `shelve` or an `acknowledge` runs out. A `shelve` must have it."""
    note: Note | None = None
    work_order: Name | None = None


Entry = ReadingEntry | RecordEntry


def types_of(plant: Plant, asset_id: str, component: str | None) -> list[AssetType]:
    """The asset types that would receive an entry for this asset or component."""
    names = plant.components_of(asset_id)
    if component is not None:
        names = {component: name} if (name := names.get(component) or names.get(None)) else {}
    return [plant.types[name] for name in names.values()]


def signals_of(
    kinds: Sequence[AssetType], parts: Sequence[Asset], component: str | None
) -> list[str]:
    """The signals to offer on the entry form.

    If a machine is measured at several locations, the user must choose one before any are offered.
    """
    by_point = component is None and parts and all(part.advice.component for part in parts)
    usable = [kind for kind in kinds if kind.component or not by_point]
    return list(dict.fromkeys(signal for kind in usable for signal in kind.wanted_signals))


def needs_meter(kinds: Sequence[AssetType], parts: Sequence[Asset]) -> bool:
    """Whether an entry must give the usage meter's value, as its time would not give the age."""
    if parts:
        return any(part.rate is None or part.last_input_at is None for part in parts)
    return any(seconds_per(kind.time_unit) is None for kind in kinds)


def refusal_of(
    event: str, kinds: Sequence[AssetType], parts: Sequence[Asset], component: str | None
) -> str | None:
    """Say why this record would be rejected or have no effect, or return None if it is fine."""
    if event == "failure" and component is None and any(kind.component for kind in kinds):
        return "Choose the component that failed."
    if event == "no_fault_found" and not any(map(_learns_from_false_alarms, kinds)):
        return "This only teaches a baseline, and the asset has none. Enter a reading or a note."
    if event in ("acknowledge", "shelve") and not any(part.advice.alarm for part in parts):
        return "There is no alarm at present."
    return None


def _learns_from_false_alarms(kind: AssetType) -> bool:
    own_rule = type(kind.model).after_no_fault_found is not Model.after_no_fault_found
    return own_rule or kind.baseline is not None


def check(entry: Entry, plant: Plant, parts: Sequence[Asset], now: float) -> Errors:
    """Validate an entry. `parts` are the parts that it applies to and that already have advice."""
    kinds = types_of(plant, entry.asset_id, entry.component)
    if not kinds:
        field = "component" if plant.components_of(entry.asset_id) else "asset_id"
        return {field: "No type in the plant file covers it."}
    errors: Errors = {}
    if not entry.entered_by:
        errors["entered_by"] = "Enter your name."
    event = entry.event if isinstance(entry, RecordEntry) else "reading"
    if event == "retract":
        if entry.time is None and entry.age is None:
            errors["time"] = "Give the `time` or `age` of the entry to undo."
        return errors
    if entry.time is not None and entry.time.timestamp() > now + _CLOCK_SKEW_SECONDS:
        errors["time"] = "This is in the future. Leave it empty to use the present time."
    if entry.time is not None and entry.time.year < 1971:
        errors["time"] = "Check the year."
    if entry.age is None and event not in (*REMARKS, "retire") and needs_meter(kinds, parts):
        errors["age"] = f"Enter the meter reading, in {kinds[0].time_unit}."
    if isinstance(entry, RecordEntry):
        if entry.efficiency is not None and event != "repair":
            errors["efficiency"] = "Only a repair has this."
        if event == "note" and not (entry.note or entry.work_order):
            errors["note"] = "Enter a note or a work order."
        if refusal := refusal_of(event, kinds, parts, entry.component):
            errors["event"] = refusal
        return errors

    signals = signals_of(kinds, parts, entry.component)
    if not entry.values or not {*entry.above, *entry.below} <= entry.values.keys():
        errors["values"] = "Enter at least one value."
    for signal, value in entry.values.items():
        limits = [kind.sensors[signal] for kind in kinds if signal in kind.sensors]
        low = max((each.min for each in limits if each.min is not None), default=value)
        high = min((each.max for each in limits if each.max is not None), default=value)
        if signal not in signals:
            errors[f"values.{signal}"] = "This asset has no such signal."
        elif value < low or value > high:
            side = f"below {low:g}" if value < low else f"above {high:g}"
            errors[f"values.{signal}"] = f"This gauge cannot read {side}. Check the value and unit."
    return errors


class EntryWriter:
    def __init__(self, store: Store, backend: Backend) -> None:
        self._store, self._backend = store, backend
        self._first_tried = OrderedDict[str, datetime]()

    def key_of(self, entry: Entry, request_id: str) -> str:
        """The entry's idempotency key. It covers the content, so changed values get a new key."""
        content = request_id.encode(errors="replace") + entry.model_dump_json().encode()
        return blake2b(content, digest_size=16).hexdigest()

    def input_of(self, entry: Entry, key: str, now: float) -> Input:
        """Build the message to publish.

        A retry reuses the time of the first attempt, so that the monitor recognises it as a repeat.
        """
        first_tried = self._first_tried.setdefault(key, datetime.fromtimestamp(now, UTC))
        if len(self._first_tried) > _REMEMBERED_ATTEMPTS:
            self._first_tried.popitem(last=False)
        fields: dict[str, Any] = dict(entry)
        if fields.get("event") != "retract":
            fields["time"] = entry.time or first_tried
        return Reading(**fields) if isinstance(entry, ReadingEntry) else MaintenanceRecord(**fields)

    async def write(self, key: str, item: Input, now: float) -> bool:
        text = f"{_describe(item)}, entered by {item.entered_by}."
        at = item.time or datetime.fromtimestamp(now, UTC)
        made = Activity(key, "wearwatch.entry.made", at, item.asset_id, item.component, text)
        # List the entry as waiting before it is sent, because a worker may answer before Kafka
        # confirms it.
        waiting, own = self._store.waiting, Waiting(made, time.monotonic())
        others = [each for each in waiting.get(item.asset_id, ()) if each.activity.id != key]
        waiting[item.asset_id] = (*others[-_MOST_WAITING:], own)
        try:
            first = await self._backend.write(key, item, made)
        except NotConfirmed:
            waiting[item.asset_id] = tuple(x for x in waiting.get(item.asset_id, ()) if x != own)
            raise
        self._store.note(made)
        return first


def _describe(item: Input) -> str:
    if isinstance(item, MaintenanceRecord):
        words = f"undoing of the {item.retracts}" if item.retracts else item.event
        return words.replace("_", " ").capitalize()
    signs: Mapping[str, str] = dict.fromkeys(item.above, "> ") | dict.fromkeys(item.below, "< ")
    values = ", ".join(f"{s} {signs.get(s, '')}{value:g}" for s, value in item.values.items())
    return f"Reading of {values[:300]}"
