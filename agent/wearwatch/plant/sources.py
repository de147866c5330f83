"""One `[sources.TOPIC]` table."""

from typing import Self

from pydantic import model_validator

from wearwatch.messages.inputs import Name
from wearwatch.settings import Settings


class Source(Settings):
    """A topic to read. Keys other than `asset_id` are paths into its JSON, such as `meta.id`.

    If none of `values`, `value` and `event` is given, each message's format is detected.
    """

    records: Name | None = None
    """The path to an array of records. The other paths are tried in each record first, and then in
    the whole message."""
    asset: Name | None = None
    """The path to the asset's id. For Telegraf it might be `tags.machine`."""
    asset_id: Name | None = None
    """The asset of messages that do not name one. This is the id itself, and not a path."""
    component: Name | None = None
    """The component or measuring point."""
    time: Name | None = None
    """The time of the measurement. If neither `time` nor `age` is given, the Kafka record's
    timestamp is used."""
    age: Name | None = None
    """The usage meter."""
    values: Name | dict[Name, Name] | None = None
    """The path to an object that holds values by tag or signal. It may also be a table with a path
    for each signal."""
    tag: Name | None = None
    """The tag or signal that `value` belongs to."""
    value: Name | None = None
    """One value, or an array of raw samples."""
    quality: Name | None = None
    """A quality flag for the record's values."""
    event: Name | None = None
    """The maintenance event, such as `replacement`. It makes the record a maintenance record."""
    efficiency: Name | None = None
    """How much of the wear a repair undid: 1 for all of it, and 0 for none."""
    entered_by: Name | None = None
    """Who entered the record by hand."""
    retracts: Name | None = None
    """The kind of entry that a `retract` cancels."""
    until: Name | None = None
    """When a `shelve` or an `acknowledge` ends."""
    note: Name | None = None
    """A maintenance record's free text."""
    work_order: Name | None = None
    """The number of a maintenance record's work order."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.tag is None) != (self.value is None):
            raise ValueError("`tag` and `value` go together")
        needs_mapping = self.time or self.age or self.quality or self.efficiency or self.entered_by
        if needs_mapping and not self.is_mapping:
            raise ValueError("a field mapping needs `values`, or `tag` and `value`, or `event`")
        if (self.retracts or self.until or self.note or self.work_order) and not self.event:
            raise ValueError("`retracts`, `until`, `note` and `work_order` need `event`")
        return self

    @property
    def paths(self) -> list[str]:
        values = self.values.values() if isinstance(self.values, dict) else ()
        own = (path for key, path in self if isinstance(path, str) and key != "asset_id")
        return [*own, *values]

    @property
    def is_mapping(self) -> bool:
        return bool(self.values or self.value or self.event)
