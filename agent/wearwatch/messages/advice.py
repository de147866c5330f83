"""What to do with one asset, and why."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, TypeAdapter
from pydantic.dataclasses import dataclass

from wearwatch.messages.timing import Timing

Action = Literal["inspect", "repair", "replace", "none"]
Status = Literal[
    "unobserved", "normal", "defective", "suspect", "stopped", "suspended", "quarantined"
]

_CONFIG = ConfigDict(allow_inf_nan=False, use_attribute_docstrings=True)
# Leaves a field out of the JSON when it is None or False. It goes in `Annotated` because msgspec,
# which decodes stored states, needs the field's default to be a plain value.
_ONLY_IF_SET = Field(exclude_if=lambda value: value is None or value is False)


@dataclass(frozen=True, slots=True, kw_only=True, config=_CONFIG)
class RemainingLife:
    """The time to failure, counted from the advice's `age`, in `time_unit`. Null if infinite."""

    mean: float | None
    p05: float | None
    p50: float | None
    p95: float | None
    restricted_mean: Annotated[float | None, _ONLY_IF_SET] = None
    """The mean life, with longer lives capped at a horizon. Present only if a horizon was given."""


@dataclass(frozen=True, slots=True, kw_only=True, config=_CONFIG)
class Alarm:
    """A condition that needs someone's attention, and how people have responded to it."""

    level: Literal["warning", "alarm"]
    """`warning` asks for an inspection of a defect, and `alarm` for a repair or a replacement."""
    since: datetime | None
    """When a signal first showed the problem. Null if it is only forecast, or has no date."""
    state: Literal["unacknowledged", "acknowledged", "shelved"] = "unacknowledged"
    """How people have responded. If the level rises, this returns to `unacknowledged`."""
    by: Annotated[str | None, _ONLY_IF_SET] = None
    """Who acknowledged or shelved it."""
    until: Annotated[datetime | None, _ONLY_IF_SET] = None
    """When the shelving or acknowledgement runs out."""
    note: Annotated[str | None, _ONLY_IF_SET] = None
    work_order: Annotated[str | None, _ONLY_IF_SET] = None


@dataclass(frozen=True, slots=True, kw_only=True, config=_CONFIG)
class Advice:
    """The decision for one asset. Durations count from `age`, in `time_unit`."""

    asset_id: str
    """The asset that the advice is for."""
    component: Annotated[str | None, _ONLY_IF_SET] = None
    """The component that the advice is for. It is absent if the asset has no components."""
    asset_type: str
    """The name of the asset's type in the plant file."""
    time: datetime | None
    """The time of the latest input that the advice rests on. Null if inputs have no times."""
    age: float
    """The part's usage since it was last renewed."""
    time_unit: str
    """The unit of `age` and of every duration here."""
    status: Status
    """What is known of the part's condition, such as `normal` or `defective`."""
    action: Action
    """What to do next: `inspect`, `repair`, `replace` or `none`."""
    next_inspection_in: float | None
    """The usage left until the next inspection. Null if none is due."""
    next_inspection_at: datetime | None
    """The date of the next inspection. Null if none is due, or inputs have no times."""
    replace_in: float | None
    """The usage left until replacement, where 0 means at once. Unless `action` is `replace`, this
    is only a forecast."""
    replace_at: datetime | None
    """The date that corresponds to `replace_in`. Null if it is unknown."""
    remaining_life: RemainingLife
    """The forecast time to failure: its `mean`, and the percentiles `p05`, `p50` and `p95`."""
    reason: str
    """What to do and why, for people to read. The wording may change."""
    model_mismatch: Annotated[bool, _ONLY_IF_SET] = False
    """Present, and true, if the part's readings no longer agree with its model."""
    timing: Annotated[Timing | None, _ONLY_IF_SET] = None
    """What it would cost to do the next job earlier or later. The scheduler uses this."""
    alarm: Annotated[Alarm | None, _ONLY_IF_SET] = None
    """Present while the part has a defect, or a repair or replacement is advised."""

    def to_json(self) -> bytes:
        """Return the advice as it is published on the schedules topic."""
        return _ADVICE.dump_json(self)


_ADVICE = TypeAdapter(Advice)
