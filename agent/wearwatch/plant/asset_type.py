"""One `[types.NAME]` table."""

from collections.abc import Mapping
from datetime import date, datetime
from functools import cached_property
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Field, SerializeAsAny, field_validator, model_validator

from wearwatch.baseline import BaselineSettings, Detector
from wearwatch.messages.inputs import MAX_SIGNALS, Name
from wearwatch.models import MODELS
from wearwatch.models.base import Model
from wearwatch.models.null import NullModel
from wearwatch.plant.context import Correction
from wearwatch.plant.fit_record import FitRecord
from wearwatch.plant.ingest import TypeIntake
from wearwatch.plant.limits import Limit
from wearwatch.plant.schedule import WorkSettings
from wearwatch.plant.sensors import Running, SensorLimits
from wearwatch.policies import POLICIES
from wearwatch.policies.base import Costs, Economics, Planner, Policy, RepairOption
from wearwatch.policies.null import NullPolicy
from wearwatch.settings import NonNegative, Positive, Settings, nearest

Kind = TypeVar("Kind", bound=Settings)

NOMINAL_COSTS = Costs(inspection=0, preventive=1, failure=5)


class AssetType(TypeIntake):
    """A group of assets that are monitored in the same way: by a model, by a learned baseline, by
    fixed limits, or by a combination."""

    assets: Annotated[tuple[Name, ...], Field(min_length=1)]
    """Asset ids, in which `*` stands for any text and `?` for one character."""
    component: Name | None = None
    """The component that this type describes. Give each component of a machine its own type."""
    time_unit: Name
    """The unit of every age and duration, such as `hours`, `days`, `cycles` or `km`."""
    signals: Annotated[tuple[Name, ...], Field(max_length=MAX_SIGNALS)] = ()
    """The signals that the model reads. The baseline uses them too, unless it lists its own."""
    costs: Costs | None = None
    """What an inspection, a planned replacement and a failure cost. A model needs them."""
    lead_time: NonNegative = 0.0
    """The time from ordering a replacement to completing it."""
    repair: RepairOption | None = None
    """An imperfect repair that the policy may order."""
    work: WorkSettings = WorkSettings()
    """The set-up cost, duration and risk limit of this type's jobs."""
    repairable: bool = False
    """Whether a failed asset is repaired and carries on. If false, a failure starts a new life."""
    installed: datetime | date | dict[Name, datetime | date] | None = None
    """When the assets were new: one date, or a table of dates by asset id. It gives a part's age
    when its readings have no `age`."""
    meter: Literal["auto", "resets", "continues"] = "auto"
    """Whether the usage meter is reset at a replacement. `auto` works it out from the readings."""
    sensors: dict[Name, SensorLimits] = Field(default_factory=dict)
    """Sensor fault checks, by signal."""
    baseline: BaselineSettings | None = None
    """Learns each part's normal behaviour, with or without a model."""
    corrections: dict[Name, Correction] = Field(default_factory=dict)
    """Corrections for speed or load, by the name of the model's signal that each applies to."""
    limits: dict[Name, Limit] = Field(default_factory=dict)
    """Warning and alarm levels, by signal."""
    running: Running | None = None
    """How to tell whether the machine is running. Default: it always is."""
    silent_after_seconds: Positive | None = None
    """A signal that sends nothing for this long is reported as silent. Default: ten times the
    longest recent gap between its readings."""
    interval_seconds: Positive | None = None
    """Frequent readings are averaged over this period before the model and the baseline see them.
    Default: 30 minutes, or less for short-lived parts."""
    window: Annotated[int, Field(ge=1, le=10_000)] = 32
    """Each part keeps at least this many recent readings and records, however old they are, so that
    late input can be put in order."""
    model: SerializeAsAny[Model[Any]] = Field(default_factory=NullModel)
    """Turns readings into a remaining life. Its `kind` decides its other keys."""
    policy: SerializeAsAny[Policy] = Field(default_factory=NullPolicy)
    """Turns the remaining life and the costs into advice. Its `kind` decides its other keys."""
    fitted: FitRecord | None = None
    """How `fit` was run, so that a backtest can fit again in the same way."""

    @field_validator("model", mode="plain")
    @classmethod
    def _model_by_kind(cls, table: object) -> Model[Any]:
        return table if isinstance(table, Model) else _by_kind(table, MODELS)

    @field_validator("policy", mode="plain")
    @classmethod
    def _policy_by_kind(cls, table: object) -> Policy:
        return table if isinstance(table, Policy) else _by_kind(table, POLICIES)

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        if len(set(self.signals)) < len(self.signals):
            raise ValueError("`signals` lists a signal twice")
        for signal in self.sensors:
            if signal not in (*self.signals, *self.watched_signals):
                raise ValueError(f"`sensors` names {signal!r}, which is not in `signals`")
        for signal in self.corrections:
            if signal not in self.signals or not self.has_model:
                raise ValueError(f"`corrections` names {signal!r}, which the model does not read")
        has_policy = not isinstance(self.policy, NullPolicy)
        if self.has_model or has_policy:
            given = {"model": self.has_model, "policy": has_policy, "costs": self.costs}
            for key, present in given.items():
                if not present:
                    raise ValueError(f"the key {key!r} is missing")
        elif not (self.limits or self.baseline):
            raise ValueError("needs a `model`, a `baseline` or `limits`")
        self.model.check_signals(self.signals)
        _ = self.planner, self.detector
        return self

    @property
    def has_model(self) -> bool:
        return not isinstance(self.model, NullModel)

    @cached_property
    def terms(self) -> Economics:
        """The costs and lead time. A type with no model and no costs gets `NOMINAL_COSTS`."""
        return Economics(
            self.costs or NOMINAL_COSTS,
            self.lead_time,
            self.repair,
            self.repairable,
            self.time_unit,
        )

    @cached_property
    def planner(self) -> Planner:
        return self.policy.planner(self.model, self.terms)

    @cached_property
    def effective_limits(self) -> dict[str, Limit]:
        """The type's `limits`, plus the ISO 20816-3 zone limits for signals that have none."""
        if self.baseline is None:
            return self.limits
        preset = {
            name: Limit(warning=low, alarm=high, readings=self.baseline.zone_readings)
            for name, (low, high) in self.baseline.zone_limits(self.signals, self.units).items()
        }
        return preset | self.limits

    @cached_property
    def detector(self) -> Detector | None:
        if self.baseline is None:
            return None
        alarms = {s: x.alarm for s, x in self.effective_limits.items() if x.alarm is not None}
        faults = {s: fault for s, x in self.derived.items() if (fault := x.likely_fault)}
        return self.baseline.detector(
            self.signals, self.time_unit, self.lead_time, alarms, faults, self.units
        )

    @cached_property
    def watched_signals(self) -> tuple[str, ...]:
        """The signals that are checked for wear, whether by the model, the baseline or a limit."""
        baseline = self.baseline.watched(self.signals) if self.baseline else ()
        own = self.signals if self.has_model or not self.baseline else ()
        return tuple(dict.fromkeys((*own, *baseline, *self.effective_limits)))

    @property
    def context_signals(self) -> tuple[str, ...]:
        """The signals that describe operating conditions, such as speed and load."""
        corrections = (name for each in self.corrections.values() for name in each.context)
        return tuple(
            dict.fromkeys((*(self.baseline.context if self.baseline else ()), *corrections))
        )

    @property
    def wanted_signals(self) -> tuple[str, ...]:
        """Every signal that the type reads: watched signals, context, and the running signal."""
        running = (self.running.signal,) if self.running else ()
        read = (*self.watched_signals, *self.context_signals, *self.signals, *running)
        return tuple(dict.fromkeys(read))

    def changed(self, **keys: Any) -> Self:
        """A validated copy with the given keys changed, and a new planner built from them."""
        return self.model_validate(
            {key: getattr(self, key) for key in self.model_fields_set} | keys
        )


def _by_kind(table: object, registry: Mapping[str, type[Kind]]) -> Kind:
    if not isinstance(table, dict) or "kind" not in table:
        raise ValueError(f"needs a table with a `kind`, one of {', '.join(registry)}")
    kind = table["kind"]
    if not isinstance(kind, str) or kind not in registry:
        closest = nearest(str(kind), list(registry))
        raise ValueError(f"unknown kind {kind!r}; the nearest valid kind is {closest!r}")
    return registry[kind].model_validate(table)
