"""One fold of a backtest, and running several of them on separate cores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wearwatch.baseline.context import held
from wearwatch.errors import InputError
from wearwatch.evaluation.results import LifeResult
from wearwatch.fitting import refit, rule_search
from wearwatch.fitting.refitting import failure_level_of
from wearwatch.fitting.simple_rules import Rule
from wearwatch.history.build import Histories
from wearwatch.history.closed_loop.costs import Cycles
from wearwatch.history.closed_loop.parts import RecordedPart
from wearwatch.history.closed_loop.runner import ClosedLoopRunner
from wearwatch.history.lifetimes import failed_at_level, typical_life
from wearwatch.models.fitting import FitError, History
from wearwatch.parallel import run_all
from wearwatch.plant import AssetType
from wearwatch.progress import Progress, step_of, unshown

_FORECASTS_A_LIFE = 40


@dataclass(frozen=True)
class FoldResult:
    lives: list[LifeResult]
    rules: dict[str, Rule]
    cycles: dict[str, Cycles]


@dataclass(frozen=True)
class Fold:
    asset_type: AssetType
    training: Histories
    held_out: Histories
    label: str = ""
    """The fold's name, such as "2 of 5". Empty if nothing is held out or refitted."""

    def run(self, progress: Progress = unshown) -> FoldResult:
        given, terms = self.asset_type, self.asset_type.terms
        try:
            in_force = refit(given, self.training) if self.label else given
        except FitError as error:
            raise InputError(
                f"the model cannot be refitted without the assets of fold {self.label}: {error}. "
                "Use more folds, or none to test the file as it stands"
            ) from None
        training, held_out = (scored(given, each) for each in (self.training, self.held_out))
        scale = typical_life(training.histories)
        runner = ClosedLoopRunner(in_force, scale, scale / _FORECASTS_A_LIFE)
        lives = []
        for life in held_out.narrowed(runner.signals).histories:
            life = _with_context_held(life, runner.signals, in_force.watched_signals)
            lives.append(LifeResult(life, runner.drive(RecordedPart(life)), runner.type))
            progress(len(lives) / len(held_out.histories))
        rules = tuned_rules(given, self.training)
        tested = _offered(given, held_out).histories
        return FoldResult(lives, rules, {key: r.apply(tested, terms) for key, r in rules.items()})


def run_folds(folds: Sequence[Fold], jobs: int, progress: Progress) -> list[FoldResult]:
    if min(jobs, len(folds)) == 1:
        return [fold.run(step_of(progress, n, len(folds))) for n, fold in enumerate(folds)]
    progress(0.0)
    return run_all([fold.run for fold in folds], min(jobs, len(folds)), progress)


def tuned_rules(asset_type: AssetType, histories: Histories) -> dict[str, Rule]:
    training = _offered(asset_type, scored(asset_type, histories))
    return rule_search.tune(training.histories, training.signals, asset_type.terms)


def _offered(asset_type: AssetType, histories: Histories) -> Histories:
    """Keep the signals that simple rules may use: the type's own, and those offered to `fit`."""
    names = {*asset_type.signals, *asset_type.watched_signals, *asset_type.context_signals}
    if record := asset_type.fitted:
        names.update(histories.signals if record.signals is None else record.signals)
    return histories.narrowed([name for name in histories.signals if name in names])


def failure_level(asset_type: AssetType) -> float | None:
    """The reading that defines a failure; None unless the user gave one."""
    has_gauge = hasattr(asset_type.model, "failure_level") and not asset_type.repairable
    return failure_level_of(asset_type) if has_gauge else None


def scored(asset_type: AssetType, histories: Histories) -> Histories:
    """The lives to score. A life ends in failure where its signal passed the failure level."""
    if (level := failure_level(asset_type)) is None:
        return histories
    column = histories.signals.index(asset_type.signals[0])
    return replace(histories, histories=tuple(failed_at_level(histories.histories, level, column)))


def _with_context_held(life: History, signals: Sequence[str], watched: Sequence[str]) -> History:
    """Forward-fill speed, load and the like, then drop the readings with no `watched` signal."""
    is_watched = np.isin(signals, watched)
    if is_watched.all():
        return life
    values = np.where(is_watched, life.values, held(life.values))
    read = ~np.isnan(values[:, is_watched]).all(axis=1)
    return replace(life, ages=life.ages[read], values=values[read])
