"""Replaying recorded lives through the monitor, to see what its advice would have cost."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from wearwatch.errors import InputError
from wearwatch.evaluation.bootstrap import interval_90, resampled_rates
from wearwatch.evaluation.folds import Fold, failure_level, run_folds, scored, tuned_rules
from wearwatch.evaluation.results import (
    Comparison,
    FoldKind,
    LifeResult,
    Strategy,
    run_warnings,
    settings_of,
)
from wearwatch.fitting import simple_rules
from wearwatch.history.build import Histories, histories_by_type
from wearwatch.history.closed_loop.costs import Cycles, cost_rate, coverage, mean_cycle
from wearwatch.history.folds import as_own_assets, asset_of, failure_count, split
from wearwatch.ingest import Inputs
from wearwatch.messages import Input
from wearwatch.plant import AssetType, Plant
from wearwatch.policies.base import Economics
from wearwatch.progress import Progress, step_of, unshown

_FEW_FAILURES = 5
_LEAST_SETTLED_SHARE = 0.7
_METHODS: dict[FoldKind, str] = {
    "none": "with the plant file as it stands and the simple rules tuned on these same lives",
    "rules": "with the plant file as it stands and the simple rules tuned in each of {} folds",
    "parameters": "with the model's parameters and the simple rules refitted in each of {} folds",
    "nested": (
        "in {} nested folds: every choice of `fit` and every simple rule was made again without "
        "the assets under test"
    ),
}


def backtest_plant(
    plant: Plant,
    inputs: Iterable[Input],
    folds: int | None = None,
    progress: Progress = unshown,
    jobs: int = 1,
) -> list[Comparison]:
    inputs = Inputs.of(inputs)
    every_signal = any(kind.fitted for kind in plant.types.values())
    by_type = histories_by_type(plant, inputs, every_signal)
    by_type = {name: found for name, found in by_type.items() if found.histories}
    comparisons = []
    for number, (name, histories) in enumerate(by_type.items()):
        shown = step_of(progress, number, len(by_type))
        try:
            comparisons.append(
                backtest_lives(plant.types[name], histories, name, folds, shown, jobs)
            )
        except InputError as error:
            raise InputError(f"type {name!r}: {error}") from None
    uncovered = sorted(a for a in inputs.assets if not plant.types_of(a))
    left_out = (
        f"no type in the plant file covers {len(uncovered)} asset(s), such as {uncovered[0]!r}"
        if uncovered
        else ""
    )
    if not comparisons:
        cause = left_out or "they hold neither work orders nor the plant file's signals"
        raise InputError(f"the files hold no life to replay: {cause}")
    if left_out:
        comparisons[0] = replace(comparisons[0], warnings=(left_out, *comparisons[0].warnings))
    return comparisons


def backtest_lives(
    asset_type: AssetType,
    histories: Histories,
    name: str = "part",
    folds: int | None = None,
    progress: Progress = unshown,
    jobs: int = 1,
) -> Comparison:
    """Compare the strategies. With `folds`, each is tested on assets it was not tuned on."""
    lives, terms = histories.histories, asset_type.terms
    kind = _fold_kind(asset_type, folds, len(lives))
    warnings = [*histories.warnings, *_history_warnings(asset_type, histories, kind)]
    assets = len(set(map(asset_of, lives)))
    if assets == 1 < len(lives):
        histories = replace(histories, histories=tuple(as_own_assets(lives)))
        warnings.append("the files hold one asset, so its lives are taken as independent")
    asset_type = asset_type.changed(repair=None) if asset_type.repair else asset_type
    done = run_folds(_folds(asset_type, histories, 0 if kind == "none" else folds), jobs, progress)

    results = [result for fold in done for result in fold.lives]
    tested, runs = [each.history for each in results], [each.run for each in results]
    cycles = {"wearwatch": _cycles_of(results)}
    for key in done[0].rules:
        if all(key in fold.cycles for fold in done):
            cycles[key] = Cycles.joined([fold.cycles[key] for fold in done])
    cycles["foresight"] = simple_rules.foresight(tested, terms)
    rules = done[0].rules if kind == "none" else tuned_rules(asset_type, histories)
    settings = settings_of([fold.lives[0].asset_type for fold in done], rules, terms)
    strategies = _strategies(cycles, settings, terms, [asset_of(life) for life in tested])
    forecasts = [forecast for run in runs for forecast in run.forecasts]
    strategies[0] = replace(
        strategies[0],
        coverage_90=coverage(forecasts),
        mismatches=sum(run.mismatched for run in runs),
    )
    settled = sum(forecast.observed for forecast in forecasts)
    if 0 < settled < _LEAST_SETTLED_SHARE * len(forecasts):
        warnings.append(
            f"only {settled} of {len(forecasts)} forecasts were settled by a failure, so the "
            "coverage is largely the model's own estimate"
        )
    method = (
        f"{len(lives):,} recorded lives of {assets:,} assets, {_METHODS[kind].format(len(done))}."
    )
    return Comparison(
        name,
        asset_type,
        len(lives),
        tuple(strategies),
        method if asset_type.costs else f"{method} The costs are placeholders.",
        (*warnings, *run_warnings(runs)),
        tuple(sorted(results, key=lambda each: each.history.asset_id)),
        kind,
    )


def saving(one: Comparison, other: Comparison) -> tuple[float, tuple[float, float] | None]:
    """The fraction of the cost of `other` that `one` saves, and its 90% interval.

    Both must be backtests of the same lives. Both are priced with the costs of `one`.
    """
    terms, assets = one.asset_type.terms, [asset_of(each.history) for each in one.lives]
    if assets != [asset_of(each.history) for each in other.lives]:
        raise ValueError("the two backtests are not of the same lives")
    cycles = {"one": _cycles_of(one.lives), "other": _cycles_of(other.lives)}
    share = 1 - float(cost_rate(cycles["one"], terms) / cost_rate(cycles["other"], terms))
    draws = resampled_rates(cycles, terms, assets)
    return share, interval_90(1 - draws["one"] / draws["other"]) if draws else None


def _fold_kind(asset_type: AssetType, folds: int | None, lives: int) -> FoldKind:
    if folds is not None and folds < 0:
        raise InputError(f"--folds must not be negative, but is {folds}")
    if folds is None or folds < 2:
        return "none"
    if lives < 2:
        raise InputError("--folds needs lives to hold out, and the files hold only one")
    return "nested" if asset_type.fitted else "parameters" if asset_type.has_model else "rules"


def _folds(asset_type: AssetType, histories: Histories, count: int | None) -> list[Fold]:
    if not count:
        return [Fold(asset_type, histories, histories)]
    pairs = split(histories.histories, count)
    return [
        Fold(
            asset_type,
            Histories(tuple(training), histories.signals),
            Histories(tuple(held_out), histories.signals),
            f"{number} of {len(pairs)}",
        )
        for number, (training, held_out) in enumerate(pairs, start=1)
    ]


def _cycles_of(results: Sequence[LifeResult]) -> Cycles:
    return Cycles.of_runs([r.run for r in results], [r.history.entry_age for r in results])


def _history_warnings(asset_type: AssetType, histories: Histories, kind: FoldKind) -> list[str]:
    lives, scored_lives = histories.histories, scored(asset_type, histories).histories
    failures = sum(map(failure_count, scored_lives))
    warnings = []
    if asset_type.costs is None:
        costs = asset_type.terms.costs
        warnings.append(
            f"the type has no `costs`, so placeholders are used: readings are free, a planned "
            f"replacement costs {costs.preventive:g} and a failure {costs.failure:g}"
        )
    if kind == "none":
        warnings.append(
            "nothing was refitted: the simple rules are tuned on the lives that judge them, and if "
            "the plant file was fitted on them too, every figure is optimistic; add --folds 5"
        )
    elif kind == "parameters":
        warnings.append(
            "only the model's parameters are refitted, as `fit` did not write this type; if its "
            "model, signals or policy were chosen on these lives, the result is optimistic"
        )
    if passed := failures - sum(map(failure_count, lives)):
        warnings.append(
            f"{passed} life(s) with no recorded failure passed the failure level "
            f"{failure_level(asset_type):g}, and count as failing there"
        )
    if not failures:
        warnings.append(
            "the history holds no failure, so it cannot rank the strategies: those that would "
            "wait are charged a replacement at the oldest age seen"
        )
    elif failures < _FEW_FAILURES:
        warnings.append(
            f"the history holds {failures} failure(s), so it can show what the advice "
            "costs but hardly what it prevents"
        )
    if not asset_type.repairable and (cut := sum(not life.failed for life in scored_lives)):
        warnings.append(
            f"{cut} of {len(lives)} lives end with no failure; they count as going on like those "
            "that were seen for longer, which favours waiting if they were removed for cause"
        )
    unread = [
        signal
        for column, signal in enumerate(histories.signals)
        if signal in asset_type.wanted_signals
        and all(np.isnan(life.values[:, column]).all() for life in lives)
    ]
    if unread:
        warnings.append(f"the files hold no reading of {', '.join(unread)}")
    if asset_type.repair:
        warnings.append("`repair` is ignored: a history cannot show what one would have done")
    return warnings


def _strategies(
    cycles: dict[str, Cycles], settings: dict[str, str], terms: Economics, assets: Sequence[str]
) -> list[Strategy]:
    rates = {key: float(cost_rate(found, terms)) for key, found in cycles.items()}
    resampled = resampled_rates(cycles, terms, assets)
    full_life = float(mean_cycle(cycles["run-to-failure"], terms)[1])
    strategies = []
    for key, found in cycles.items():
        draws = resampled.get(key)
        strategies.append(
            Strategy(
                name=key,
                setting=settings[key],
                cost_rate=rates[key],
                interval=None if draws is None else interval_90(draws),
                standard_error=None if draws is None else float(draws.std(ddof=1)),
                saving=1 - rates["wearwatch"] / rates[key],
                saving_interval=(
                    None if draws is None else interval_90(1 - resampled["wearwatch"] / draws)
                ),
                failures=found.failure_count,
                replacements=int(found.replaced.sum()),
                inspections=round(found.inspections.sum()),
                repairs=0,
                life_used=float(mean_cycle(found, terms)[1]) / full_life,
            )
        )
    return strategies
