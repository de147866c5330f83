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
# Omits a field from JSON when it is None or False. It goes in `Annotated`, not in the default,
# because msgspec decodes stored states and needs a plain default.
_ONLY_IF_SET = Field(exclude_if=lambda value: value is None or value is False)


@dataclass(frozen=True, slots=True, kw_only=True, config=_CONFIG)
class RemainingLife:
    """Time to failure from the advice's age, in the type's unit. Null where infinite."""

    mean: float | None
    p05: float | None
    p50: float | None
    p95: float | None
    restricted_mean: Annotated[float | None, _ONLY_IF_SET] = None
    """E[min(life, horizon)], present only where a horizon was asked for."""


@dataclass(frozen=True, slots=True, kw_only=True, config=_CONFIG)
class Alarm:
    """A condition that needs someone's attention, and how people have responded to it."""

    level: Literal["warning", "alarm"]
    """`warning` asks for a look at a defect, and `alarm` for a repair or a replacement."""
    since: datetime | None
    """When a signal first showed it. Null if it rests on a forecast, or readings have no times."""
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
    """Present where the asset is a machine with components."""
    asset_type: str
    """The name of the asset's type in the plant file."""
    time: datetime | None
    """The time of the latest input that the advice rests on. Null if inputs have no times."""
    age: float
    """Usage since the last renewal."""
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
    """The usage left until replacement, where 0 means at once. It is a forecast unless the action
    is `replace`.
    """
    replace_at: datetime | None
    """The date that corresponds to `replace_in`. Null if it is unknown."""
    remaining_life: RemainingLife
    """The forecast time to failure: its `mean`, and the percentiles `p05`, `p50` and `p95`."""
    reason: str
    """The instruction and its grounds, for people to read. The wording may change."""
    model_mismatch: Annotated[bool, _ONLY_IF_SET] = False
    """Present, and true, where the part's readings have departed from its model."""
    timing: Annotated[Timing | None, _ONLY_IF_SET] = None
    """The cost of moving the next job, for scheduling."""
    alarm: Annotated[Alarm | None, _ONLY_IF_SET] = None
    """Present while a defect stands, or a repair or replacement is advised."""

    def to_json(self) -> bytes:
        """Return the advice as it is published on the schedules topic."""
        return _ADVICE.dump_json(self)


_ADVICE = TypeAdapter(Advice)
