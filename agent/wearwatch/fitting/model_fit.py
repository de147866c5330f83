"""Choosing and fitting a model, and pairing it with a policy."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from wearwatch.errors import InputError
from wearwatch.fitting.assemble import cause_of, policy_table
from wearwatch.fitting.context import with_corrected
from wearwatch.fitting.model_selection import (
    MIN_FAILURES_TO_SCORE,
    Candidate,
    Choice,
    ModelSelector,
    age_alone,
    candidates_for,
    has_failure_level,
    variants,
)
from wearwatch.fitting.options import FitOptions
from wearwatch.fitting.toml_tables import rounded
from wearwatch.fitting.training import TrainingSet
from wearwatch.fitting.weibull_prior import fit_with_prior
from wearwatch.history.folds import failure_count
from wearwatch.history.lifetimes import usual_gap
from wearwatch.messages import MaintenanceRecord
from wearwatch.models.fitting import FitError, FitHints, History
from wearwatch.monitor import Monitor
from wearwatch.plant import AssetType, Plant
from wearwatch.plant.context import Correction
from wearwatch.progress import Progress

FEW_FAILURES = 10
_FOLDS, _FOLDS_IF_FEW, _MANY_READINGS = 5, 10, 3000
_POLICIES = (
    "lookahead",
    "risk-limit",
    "renewal-cost",
    "periodic",
    "inspection-cost",
    "reliability",
)


def choose_model(
    data: TrainingSet,
    options: FitOptions,
    hints: FitHints,
    context: Sequence[str],
    corrections: Mapping[str, Correction],
    progress: Progress,
) -> Choice:
    folds, kind = options.folds, options.model
    if folds is None:
        few = data.failures < FEW_FAILURES and data.counts["readings"] < _MANY_READINGS
        folds = _FOLDS_IF_FEW if few else _FOLDS
    lives = with_corrected(data.lives, data.signals, corrections)
    same = data.gauge is None or options.repairable
    judged = lives if same else with_corrected(data.judged, data.signals, corrections)
    selector = ModelSelector(lives, judged, hints, folds, options.jobs, progress)
    if kind == "auto":
        candidates = candidates_for(data.lives, hints, context, bool(corrections))
    else:
        candidates = variants(kind, hints, context, bool(corrections))
    try:
        if data.gauge is not None:
            signals = (hints.signals[data.gauge],)
            gauged = [replace(c, signals=signals) for c in candidates if has_failure_level(c.kind)]
            candidates = [each for each in candidates if not has_failure_level(each.kind)]
            cause = f"model {kind!r} has none"
            if gauged:
                try:
                    return selector.choose(gauged)
                except FitError:
                    recorded = sum(map(failure_count, data.lives))
                    if not candidates or recorded < MIN_FAILURES_TO_SCORE:
                        raise
                    cause = "; ".join(f"{each.kind}: {each.verdict}" for each in gauged)
            data.warnings.append(f"the failure level is not used by the model ({cause})")
        return selector.choose(candidates)
    except FitError as error:
        subject = "no model can" if kind == "auto" else f"model {kind!r} cannot"
        gap = "\n" if "\n" in str(error) else " "
        raise FitError(f"{subject} be fitted to these files:{gap}{error}") from None


def prior_choice(data: TrainingSet, options: FitOptions, hints: FitHints) -> Choice:
    """Fit a Bayesian model of age alone. Its prior makes up for a history with few failures."""
    winner: Candidate = replace(age_alone(hints), score=None, verdict="chosen")
    fitted = fit_with_prior(data.judged, winner.kind, options.typical_life, options.time_unit)
    explanation = f"{winner.label} was fitted with a prior, and was not cross-validated."
    return Choice(fitted, winner, (winner,), explanation)


def with_policy(table: dict[str, Any], lives: Sequence[History]) -> tuple[AssetType, list[str]]:
    """Build the type with the first policy that suits its model and can advise on a new part."""
    refusals, gap = [], usual_gap(lives)
    # Skip the `lookahead` policy if no life has a second reading, as in a lifetime table. That
    # policy plans for further readings.
    read_again = any(len(life.ages) > 1 for life in lives)
    for kind in _POLICIES[0 if read_again else 1 :]:
        policy = policy_table(kind)
        if kind == "lookahead" and table["costs"].inspection == 0 and gap:
            policy["min_interval"] = rounded(gap)
        try:
            asset_type = AssetType.model_validate(table | {"policy": policy})
            _check_new_part_gets_advice(asset_type)
        except ValidationError as error:
            refusals.append(cause_of(error))
        except InputError as error:
            refusals.append(f"with {kind!r}, {error}")
        else:
            return asset_type, [f"The policy is {kind}, since {why}." for why in refusals[:1]]
    raise FitError(f"no policy can work with the fitted model: {refusals[-1]}")


def _check_new_part_gets_advice(asset_type: AssetType) -> None:
    monitor = Monitor(Plant(types={"part": asset_type.changed(assets=("part",), component=None)}))
    installed = MaintenanceRecord(asset_id="part", age=0.0, event="replacement")
    if error := monitor.step({}, [installed]).states["part"].quarantine:
        raise InputError(f"no advice can be given for a new part: {error}")
