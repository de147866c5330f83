"""The keys of a plant file that say how outside data is to be read."""

from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, StringConstraints, field_validator, model_validator

from wearwatch.messages.inputs import MaintenanceEvent, Name
from wearwatch.plant.derived import Derived
from wearwatch.plant.sources import Source
from wearwatch.plant.tags import TagRule
from wearwatch.settings import Settings, nearest

DateOrder = Literal["dmy", "mdy", "ymd"]
Topic = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9._-]{1,249}$")]

MAX_ASSETS = 2_000_000


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = sorted(available_timezones())
        close = [zone for zone in known if f"/{zone}".lower().endswith(f"/{name.lower()}")]
        raise ValueError(
            f"unknown time zone {name!r}; the nearest is {nearest(name, close or known)!r}"
        ) from None


class PlantIntake(Settings):
    """The top-level keys that say how input is read."""

    time_zone: str = "UTC"
    """The time zone of times that do not name one, as an IANA name such as `Europe/Berlin`."""
    date_order: DateOrder | None = None
    """How to read an ambiguous date such as 01/02/03, if the other dates do not show the order."""
    good_quality: tuple[int | Name, ...] | None = None
    """The quality flags that mean good; all others are then bad. Default: OPC's rules."""
    event_names: dict[Name, MaintenanceEvent | Literal["ignore"]] = Field(default_factory=dict)
    """What your work-order codes mean, such as `PM02 = "replacement"`."""
    max_assets: Annotated[int, Field(ge=1)] = MAX_ASSETS
    """The most assets allowed in one file or partition. This guards against a source that keeps
    inventing ids."""
    tags: tuple[TagRule, ...] = ()
    """Tag patterns, for messages and files alike."""
    sources: dict[Topic, Source] = Field(default_factory=dict)
    """Further topics to read, each with its field mapping if it needs one."""

    @field_validator("time_zone")
    @classmethod
    def _zone_exists(cls, name: str) -> str:
        zone_named(name)
        return name


class TypeIntake(Settings):
    """The keys of an asset type that say how its input is read."""

    derived: dict[Name, Derived] = Field(default_factory=dict)
    """Signals that are computed from raw samples, by name."""
    units: dict[Name, Name] = Field(default_factory=dict)
    """Each signal's unit, if its name does not give it. Values in files, and the baseline's preset
    thresholds, are converted to this unit."""

    @property
    def wanted_signals(self) -> tuple[str, ...]:
        raise NotImplementedError

    @model_validator(mode="after")
    def _derived_signals_are_used(self) -> Self:
        for signal in self.derived:
            if signal not in self.wanted_signals:
                raise ValueError(f"`derived` names {signal!r}, which is not in `signals`")
        return self
