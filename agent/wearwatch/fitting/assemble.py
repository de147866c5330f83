"""Helpers for building and changing an asset type."""

from typing import Any

from pydantic import ValidationError

from wearwatch.errors import InputError
from wearwatch.models.fitting import FitHints
from wearwatch.plant import AssetType
from wearwatch.policies.base import Costs

# Values for the policy settings that have no default.
_USUAL_SETTINGS: dict[str, dict[str, Any]] = {"reliability": {"target": 0.95}}


def policy_table(kind: str) -> dict[str, Any]:
    return {"kind": kind} | _USUAL_SETTINGS.get(kind, {})


def hints_for(
    signals: tuple[str, ...], level: float | None, repairable: bool, costs: Costs, lead_time: float
) -> FitHints:
    ratio = costs.failure / costs.preventive
    return FitHints(signals, level, repairable, lead_time=lead_time, failure_cost_ratio=ratio)


def with_keys(asset_type: AssetType, **keys: Any) -> AssetType:
    """A copy of the type with these keys changed. Raises `InputError` if the result is invalid."""
    try:
        return asset_type.changed(**keys)
    except ValidationError as error:
        raise InputError(cause_of(error)) from None


def cause_of(error: ValidationError) -> str:
    first = error.errors(include_input=False)[0]
    where = ".".join(map(str, first["loc"]))
    cause = first["msg"].removeprefix("Value error, ")
    if first["type"] == "missing":
        return f"`{where}` has no default, so it must be set in the plant file"
    return f"{where}: {cause}" if where else cause
