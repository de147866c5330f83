"""Fitting an asset type again on other lives, with the options that its plant file records."""

from collections.abc import Mapping
from dataclasses import replace
from hashlib import blake2b
from typing import Any

from wearwatch.errors import InputError
from wearwatch.fitting.assemble import hints_for, with_keys
from wearwatch.fitting.context import corrected
from wearwatch.fitting.options import COSTS, NO_MODEL, FitOptions
from wearwatch.fitting.proposal import Proposal, propose
from wearwatch.history.build import Histories
from wearwatch.history.lifetimes import with_columns
from wearwatch.plant import AssetType
from wearwatch.plant.fit_record import FitRecord
from wearwatch.progress import Progress, unshown

# The tables that `fit` chooses, and that a user may then edit.
_CHOSEN = ("model", "policy", "baseline", "limits", "sensors")
_ALSO_FITTED = ("signals", "corrections", "lead_time")
# The ISO vibration zone settings cannot be learned from a history, so a refit keeps them.
_ZONE_KEYS = ("machine_class", "velocity", "zone_readings")
_OPTIONS = tuple(name for name in FitRecord.model_fields if name != "checksums")
_EDITED = "edited"


def record_of(options: FitOptions, written: AssetType, edited: tuple[str, ...] = ()) -> FitRecord:
    """Build the `fitted` table: the options used, and checksums that reveal later edits."""
    checksums = {key: _EDITED if key in edited else _checksum(written, key) for key in _CHOSEN}
    return FitRecord(**{name: getattr(options, name) for name in _OPTIONS}, checksums=checksums)


def edited_tables(asset_type: AssetType) -> tuple[str, ...]:
    """The plant file's tables that the user edited after a fit, or wrote without a fit."""
    if asset_type.fitted is None:
        own = tuple(key for key in ("limits", "sensors") if getattr(asset_type, key))
        return ("policy", *own) if asset_type.has_model else own
    checksums = asset_type.fitted.checksums
    return tuple(k for k in _CHOSEN if k in checksums and checksums[k] != _checksum(asset_type, k))


def options_of(asset_type: AssetType) -> FitOptions:
    given: dict[str, Any]
    if asset_type.fitted is not None:
        given = {name: getattr(asset_type.fitted, name) for name in _OPTIONS}
    else:
        baseline, level = asset_type.baseline, failure_level_of(asset_type)
        given = {"failure_level": level, "signals": None if level is None else asset_type.signals}
        if baseline is not None:
            preset = baseline.preset if isinstance(baseline.preset, str) else None
            given |= {
                "learn_for": baseline.learn_for,
                "context": baseline.context,
                "preset": preset,
            }
    if "model" in edited_tables(asset_type):
        given["model"] = asset_type.model.kind if asset_type.has_model else NO_MODEL
    if asset_type.costs is not None:
        given |= {name: getattr(asset_type.costs, name.removesuffix("_cost")) for name in COSTS}
    kept = ("time_unit", "repairable", "lead_time", "component")
    return FitOptions(**given, **{name: getattr(asset_type, name) for name in kept})


def failure_level_of(asset_type: AssetType) -> float | None:
    """The reading that counts as a failure. None if each part fails at a different level."""
    if asset_type.fitted is not None and "model" not in edited_tables(asset_type):
        return asset_type.fitted.failure_level
    if getattr(asset_type.model, "failure_spread", 0):
        return None
    return getattr(asset_type.model, "failure_level", None)


def refit(asset_type: AssetType, histories: Histories) -> AssetType:
    """Fit the asset type again. The lives must hold every signal, not corrected for speed or load.

    For a type that `fit` wrote, every choice is made again, except in tables edited since. For
    any other, only the model's parameters are estimated again.
    """
    if asset_type.fitted is not None:
        return repropose(asset_type, histories, options_of(asset_type)).asset_type
    if not asset_type.has_model:
        return asset_type
    signals, terms, names = asset_type.signals, asset_type.terms, histories.signals
    lives = [
        replace(life, values=corrected(life, names, asset_type.corrections))
        for life in histories.histories
    ]
    level = failure_level_of(asset_type)
    hints = hints_for(signals, level, terms.repairable, terms.costs, terms.lead_time)
    fitted = type(asset_type.model).fit(with_columns(lives, list(map(names.index, signals))), hints)
    keys: dict[str, Any] = {"model": fitted.model, "signals": fitted.signals}
    keys["corrections"] = _only(asset_type.corrections, fitted.signals)
    if asset_type.baseline is not None:
        watched = asset_type.baseline.watched(signals)
        keys["baseline"] = asset_type.baseline.model_copy(update={"signals": watched})
    return _changed(asset_type, keys)


def repropose(
    asset_type: AssetType, histories: Histories, options: FitOptions, progress: Progress = unshown
) -> Proposal:
    """Fit again, keeping the tables edited by hand and the settings that `fit` does not choose."""
    edited = edited_tables(asset_type)
    proposal = propose(histories, replace(options, kept=edited), progress=progress)
    new = proposal.asset_type
    keys = {key: getattr(new, key) for key in (*_CHOSEN, *_ALSO_FITTED)}
    keys["costs"] = new.costs or asset_type.costs
    if new.baseline and asset_type.baseline:
        zones = {key: getattr(asset_type.baseline, key) for key in _ZONE_KEYS}
        keys["baseline"] = new.baseline.model_copy(update=zones)
    merged, kept = _changed(asset_type, keys), []
    for key in edited:
        value = getattr(asset_type, key)
        if key == "baseline" and value is not None:
            value = value.model_copy(update={"signals": value.watched(asset_type.signals)})
        try:
            merged = merged if key == "model" else _changed(merged, {key: value})
            kept.append(key)
        except InputError as error:
            warning = (
                f"the edited `{key}` table does not suit the new fit, and is replaced: {error}"
            )
            proposal = replace(proposal, warnings=(*proposal.warnings, warning))
    return replace(proposal, asset_type=merged, edited=tuple(kept))


def _changed(asset_type: AssetType, keys: dict[str, Any]) -> AssetType:
    """Set these keys, and drop `sensors` and `derived` entries for signals no longer read."""
    bare = with_keys(asset_type, **keys | {"sensors": {}, "derived": {}})
    return with_keys(
        bare,
        sensors=_only(keys.get("sensors", asset_type.sensors), bare.watched_signals),
        derived=_only(asset_type.derived, bare.wanted_signals),
    )


def _only(tables: Mapping[str, Any], signals: tuple[str, ...]) -> dict[str, Any]:
    return {name: table for name, table in tables.items() if name in signals}


def _checksum(asset_type: AssetType, key: str) -> str:
    value = getattr(asset_type, key)
    tables = value if isinstance(value, Mapping) else {getattr(value, "kind", ""): value}
    content = {
        name: table.model_dump_json(exclude_defaults=True)
        for name, table in tables.items()
        if table
    }
    return blake2b(repr(sorted(content.items())).encode(), digest_size=4).hexdigest()
