"""Fitting an asset type to recorded lives: a model, a baseline, limits, or some of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from wearwatch.fitting import baseline_fit, cautions, diagnostics, limits
from wearwatch.fitting.assemble import hints_for, policy_table, with_keys
from wearwatch.fitting.competition import MIN_FAILURES_FOR_AGE, Competition, Modelled
from wearwatch.fitting.context import fit_corrections
from wearwatch.fitting.model_fit import FEW_FAILURES, choose_model, prior_choice, with_policy
from wearwatch.fitting.model_selection import MIN_FAILURES_TO_SCORE, Choice, age_alone
from wearwatch.fitting.options import NO_MODEL, FitOptions, costs_of
from wearwatch.fitting.sensor_limits import sensors_for
from wearwatch.fitting.strategies import Strategy, explain
from wearwatch.fitting.toml_tables import as_written
from wearwatch.fitting.training import MIN_FAILURES_TO_TUNE, TrainingSet, training_set
from wearwatch.history.build import UNKNOWN_START, Histories
from wearwatch.history.lifetimes import typical_life, usual_gap
from wearwatch.models.fitting import FitError, FitHints
from wearwatch.plant import AssetType
from wearwatch.plant.context import Correction
from wearwatch.plant.limits import Limit
from wearwatch.policies.base import Economics
from wearwatch.progress import Progress, part_of, unshown

# The progress bar's position when model comparison starts, when it ends, and when the comparison of
# the strategies' costs starts.
_SHARE_TO_PREPARE, _SHARE_TO_CHOOSE, _SHARE_TO_PLAN = 0.05, 0.65, 0.7


@dataclass(frozen=True)
class Proposal:
    asset_type: AssetType
    options: FitOptions
    evidence: str
    """A sentence that says how much data was used."""
    counts: dict[str, int]
    explanation: str
    choice: Choice | None = None
    """The comparison of the models, if any. A baseline alone may still have been chosen instead."""
    importance: dict[str, float] = field(default_factory=dict)
    placeholders: tuple[str, ...] = ()
    """The names of the costs that were not given, and so hold placeholder values."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    more_data: tuple[str, ...] = ()
    edited: tuple[str, ...] = ()
    """In a refit, the tables that were kept because the user had edited them."""
    strategies: tuple[Strategy, ...] = ()
    """The strategies whose cost was estimated on the recorded lives, the chosen one first."""
    roles: Mapping[str, str] = field(default_factory=dict)
    """What each signal was taken to measure, such as vibration. Only `init` sets it."""

    @property
    def standard_errors(self) -> Mapping[str, float]:
        modelled = self.asset_type.has_model
        return self.choice.fitted.standard_errors if self.choice and modelled else {}


def propose(fleet: Histories, options: FitOptions, progress: Progress = unshown) -> Proposal:
    """Fit one type. Raises `FitError` if there are no lives, or the requested model fails."""
    return _Fit(training_set(fleet, options), options, progress).proposal()


class _Fit:
    def __init__(self, data: TrainingSet, options: FitOptions, progress: Progress) -> None:
        self._data, self._options, self._progress = data, options, progress
        self._costs, self._placeholders = costs_of(options, data.lives)
        self._hints: FitHints = hints_for(
            data.signals, options.failure_level, options.repairable, self._costs, options.lead_time
        )
        self._table: dict[str, Any] = {
            "assets": ("*",),
            "component": options.component,
            "time_unit": options.time_unit,
            "lead_time": options.lead_time,
            "repairable": options.repairable,
            "costs": self._costs,
        }
        self._context = baseline_fit.context_of(data, options)
        self._corrections: dict[str, Correction] = {}
        self._choice: Choice | None = None
        self._explanation: list[str] = []
        self._strategies: list[Strategy] = []

    def proposal(self) -> Proposal:
        data, options = self._data, self._options
        asset_type = self._asset_type()
        asset_type = with_keys(
            asset_type, sensors=sensors_for(asset_type, data.lives, data.signals)
        )
        placeholders = self._placeholders if asset_type.costs else ()
        used = self._choice if asset_type.has_model else None
        warnings = (
            # Warnings about unknown starting ages matter only if there is a model.
            *(each for each in data.warnings if used or UNKNOWN_START not in each),
            *diagnostics.mislabelled(data.lives, data.signals, data.gauge, options.failure_level),
            *(cautions.model_warnings(used, data) if used else ()),
            *cautions.economic_warnings(asset_type, placeholders, data),
        )
        return Proposal(
            asset_type,
            options,
            data.summary,
            data.counts,
            " ".join(filter(None, self._explanation)),
            self._choice,
            self._importance(used),
            placeholders,
            (*data.notes, *map(_sentence, used.fitted.notes if used else ())),
            warnings,
            tuple(cautions.more_data(asset_type, options, data)),
            strategies=tuple(self._strategies),
        )

    def _asset_type(self) -> AssetType:
        data, options = self._data, self._options
        baseline = None
        if data.gauge is None or options.model == NO_MODEL:
            baseline = baseline_fit.default_baseline(data, options, self._context)
        if options.model == NO_MODEL and baseline is None:
            raise FitError("a baseline needs a signal that was read at several ages of one part")
        preset = baseline and AssetType.model_validate(
            self._table | {"baseline": baseline.baseline}
        )
        terms = Economics(
            self._costs, options.lead_time, None, options.repairable, options.time_unit
        )
        pricing = part_of(self._progress, _SHARE_TO_PLAN, 1.0)
        competition = Competition(preset, data, terms, options, pricing)
        models = [self._modelled(each) for each in self._choices(competition, preset is not None)]
        # A model that the user asked for is never replaced by a simple rule, unless it uses age
        # alone.
        by_age = preset is None and not any(each.asset_type.signals for each in models)
        may_lose = options.model == "auto" or by_age
        verdict = competition.decide(models, may_lose, self._context, self._modelled)
        models += verdict.also_priced
        asset_type, self._strategies = verdict.asset_type, verdict.strategies

        self._choice = models[0].choice if models else None
        for each in models:
            written = each.asset_type.model is asset_type.model
            if written or each is models[0]:
                self._explanation.append(each.choice.explanation)
            if written:
                each.choice.winner.verdict = "chosen"
                self._choice = replace(each.choice, candidates=models[0].choice.candidates)
                data.notes += each.notes if each.asset_type.policy == asset_type.policy else ()
            elif each is models[0]:
                each.choice.winner.verdict = "chosen of the models, but its advice costs more"
        if self._strategies:
            self._explanation.append(explain(self._strategies, terms, typical_life(data.judged)))
        self._explanation.append(verdict.remark)
        if baseline is not None and asset_type.baseline is not None:
            data.notes += baseline_fit.baseline_notes(baseline, asset_type.baseline)
        if not asset_type.has_model:
            asset_type = self._baseline_alone(asset_type)
            return with_keys(asset_type, limits=self._limits(asset_type))
        if options.typical_life and asset_type.signals:
            data.notes.append("--typical-life is not used, as the history supports a model.")
        return asset_type

    def _choices(self, competition: Competition, has_baseline: bool) -> list[Choice]:
        """Return the best model, then a model of age alone unless the best is clearly better.

        The list is empty if only a baseline is wanted.
        """
        data, options = self._data, self._options
        if options.model == NO_MODEL:
            return []
        few, named = data.failures < MIN_FAILURES_TO_TUNE, options.model != "auto"
        choice = None
        if named or data.gauge is not None or self._models_are_worth_trying(competition):
            self._corrections = fit_corrections(data.lives, data.signals, self._context)
            progress = part_of(self._progress, _SHARE_TO_PREPARE, _SHARE_TO_CHOOSE)
            progress(0.0)
            try:
                choice = choose_model(
                    data, options, self._hints, self._context, self._corrections, progress
                )
            except FitError as error:
                if named and not (few and options.model == age_alone(self._hints).kind):
                    raise FitError(f"{error}\nWithout --model, any history gives a file.") from None
                if data.gauge is not None or not few:
                    data.warnings.append(" ".join(str(error).split()))
            progress(1.0)
        age_may_pay = data.failures >= MIN_FAILURES_FOR_AGE and not options.repairable
        if choice is None:
            alone = has_baseline and not named and (not age_may_pay or competition.preset_works())
            return [] if alone else [prior_choice(data, options, self._hints)]
        if choice.fitted.signals or options.repairable:
            if named or not age_may_pay or self._is_proven(choice):
                return [choice]
            return [choice, prior_choice(data, options, self._hints)]
        if options.typical_life or (data.failures < FEW_FAILURES and not named):
            # The user gave a typical life, or there are too few failures to fix the parameters. So
            # refit with a prior, and average over the posterior.
            averaged = prior_choice(data, options, self._hints)
            choice.winner.verdict = "best of the models, and fitted again with a prior"
            return [replace(averaged, candidates=choice.candidates)]
        return [choice]

    def _is_proven(self, choice: Choice) -> bool:
        data = self._data
        if choice.winner.beats_age_alone or data.gauge is not None:
            return True
        return choice.fitted.signals == (data.steady_signal,)

    def _modelled(self, choice: Choice) -> Modelled:
        signals = choice.fitted.signals
        corrections = self._corrections if choice.winner.corrected else {}
        table = self._table | {
            "signals": signals,
            # Round the parameters as the plant file will. The solved policy is cached by their
            # values, so commands that load the plant file can then reuse it.
            "model": as_written(choice.fitted.model, choice.fitted.standard_errors),
            "corrections": {name: corrections[name] for name in signals if name in corrections},
        }
        asset_type, notes = with_policy(table, self._data.with_signals(signals))
        asset_type = with_keys(asset_type, limits=self._limits(asset_type))
        return Modelled(asset_type, choice, self._is_proven(choice), notes)

    def _models_are_worth_trying(self, competition: Competition) -> bool:
        data = self._data
        if data.failures >= MIN_FAILURES_TO_TUNE or (data.failures and data.steady_signal):
            return True
        if data.failures < MIN_FAILURES_TO_SCORE or not data.signals:
            return False
        return not competition.preset_works()

    def _baseline_alone(self, asset_type: AssetType) -> AssetType:
        options = self._options
        if not options.typical_life or options.model == NO_MODEL:
            return asset_type if options.has_costs else with_keys(asset_type, costs=None)
        self._choice = prior_choice(self._data, options, self._hints)
        self._explanation.append(
            "A model of age is added to forecast the life. It orders a replacement only when the "
            "risk of failure within the lead time passes 5%."
        )
        model = self._choice.fitted.model
        return with_keys(asset_type, model=model, policy=policy_table("reliability"))

    def _limits(self, asset_type: AssetType) -> dict[str, Limit]:
        data, level = self._data, self._options.failure_level
        if data.gauge is None or level is None:
            signals = asset_type.signals
            limit = limits.extreme_limit(data.with_signals(signals)) if len(signals) == 1 else None
            return {signals[0]: limit} if limit else {}
        gauge = data.signals[data.gauge]
        lives = data.with_signals([gauge])
        if gauge in asset_type.corrections:
            return {}
        if getattr(asset_type.model, "failure_level", None) is None:
            return {gauge: limits.at_level(level, lives)}
        gap = usual_gap(lives) if self._costs.inspection == 0 else None
        lead_time = asset_type.lead_time
        return {gauge: limits.gauge_limit(asset_type.model, lives, level, lead_time, gap or 0.0)}

    def _importance(self, choice: Choice | None) -> dict[str, float]:
        data = self._data
        importance = dict(choice.fitted.signal_importance) if choice else {}
        failed = any(life.failed for life in data.judged)
        if not importance and data.gauge is None and len(data.signals) > 1 and failed:
            importance = {
                name: abs(diagnostics.separation(data.judged, column))
                for column, name in enumerate(data.signals)
            }
            data.notes.append("Importance is how well a signal tells a life's end from its start.")
        return dict(sorted(importance.items(), key=lambda pair: -pair[1]))


def _sentence(note: str) -> str:
    first = note.partition(" ")[0]
    plain = first in ("the", "a", "an", "no", "only", "each", "every")
    return (note[0].upper() + note[1:] if plain else note).removesuffix(".") + "."
