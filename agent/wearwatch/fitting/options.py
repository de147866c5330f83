"""The options of a fit, and placeholders for the costs that are not given."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, get_args

import numpy as np
from pydantic import ValidationError

from wearwatch.baseline.presets import PresetName
from wearwatch.errors import InputError
from wearwatch.fitting.assemble import cause_of
from wearwatch.models import MODELS
from wearwatch.models.fitting import History
from wearwatch.policies.base import Costs
from wearwatch.settings import nearest

NO_MODEL = "baseline"
COSTS = ("inspection_cost", "preventive_cost", "failure_cost")

# Placeholder costs. Those of a failure and an inspection are multiples of the preventive cost.
_USUAL_PREVENTIVE, _USUAL_FAILURE, _USUAL_INSPECTION = 100.0, 5.0, 0.02
_READINGS_OF_A_SENSOR = 100


@dataclass(frozen=True)
class FitOptions:
    """The options of a fit, named after its flags. None means that the flag was not given."""

    model: str = "auto"
    time_unit: str = "hours"
    failure_level: float | None = None
    repairable: bool = False
    inspection_cost: float | None = None
    preventive_cost: float | None = None
    failure_cost: float | None = None
    lead_time: float = 0.0
    typical_life: float | None = None
    learn_for: float | None = None
    context: tuple[str, ...] | None = None
    preset: str | None = None
    signals: tuple[str, ...] | None = None
    folds: int | None = None
    component: str | None = None
    shared: tuple[str, ...] = ()
    """When fitting one component, the signals that were measured on the machine as a whole."""
    kept: tuple[str, ...] = ()
    """In a refit, the plant file's tables that the user edited, and that must not change."""
    jobs: int = 1
    """The most processes to use. The result is the same for any number."""

    def __post_init__(self) -> None:
        kinds = ["auto", NO_MODEL, *MODELS]
        if self.model not in kinds:
            raise InputError(
                f"unknown model {self.model!r}; the nearest valid kind is "
                f"{nearest(self.model, kinds)!r}, of {', '.join(kinds)}"
            )
        if not self.time_unit.strip():
            raise InputError("--time-unit is empty")
        if self.failure_level is not None and not math.isfinite(self.failure_level):
            raise InputError("--failure-level must be a finite number")
        if self.preset not in (None, *get_args(PresetName)):
            raise InputError(f"--preset must be one of {', '.join(get_args(PresetName))}")
        if self.folds is not None and self.folds < 0:
            raise InputError(f"--folds must be zero or more, not {self.folds}")
        for name in (*COSTS, "lead_time", "typical_life", "learn_for"):
            value, may_be_zero = getattr(self, name), name in ("inspection_cost", "lead_time")
            if value is not None and not (0 < value < math.inf or (may_be_zero and value == 0)):
                needed = "zero or more" if may_be_zero else "positive"
                raise InputError(f"--{name.replace('_', '-')} must be {needed}, not {value:g}")

    @property
    def has_costs(self) -> bool:
        return any(getattr(self, name) is not None for name in COSTS)


def given_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Validate the arguments of `fit` or `init`, and return those that set a `FitOptions` field.

    A context of "" means that there is none.
    """
    names = {**arguments, "signals": arguments["signal"]}
    names["repairable"] = names.get("repairable") or None
    given = {f.name: names[f.name] for f in fields(FitOptions) if names.get(f.name) is not None}
    for key in given.keys() & {"signals", "context"}:
        given[key] = tuple(
            filter(None, [given[key]] if isinstance(given[key], str) else given[key])
        )
    FitOptions(**given)
    return given


def costs_of(options: FitOptions, lives: Sequence[History]) -> tuple[Costs, tuple[str, ...]]:
    given = {
        "inspection": options.inspection_cost,
        "preventive": options.preventive_cost,
        "failure": options.failure_cost,
    }
    preventive = options.preventive_cost or (
        options.failure_cost / _USUAL_FAILURE
        if options.failure_cost
        else max(_USUAL_PREVENTIVE, (options.inspection_cost or 0.0) / _USUAL_INSPECTION)
    )
    failure = options.failure_cost or _USUAL_FAILURE * max(
        preventive, options.inspection_cost or 0.0
    )
    inspection = options.inspection_cost
    if inspection is None:
        sensor = np.median([len(life.ages) for life in lives]) >= _READINGS_OF_A_SENSOR
        inspection = 0.0 if sensor else _USUAL_INSPECTION * min(preventive, failure)
    try:
        costs = Costs(inspection=inspection, preventive=preventive, failure=failure)
    except ValidationError as error:
        raise InputError(cause_of(error)) from None
    return costs, tuple(name for name, cost in given.items() if cost is None)
