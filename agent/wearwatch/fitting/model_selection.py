"""Choosing among the models by cross-validation over assets."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from time import monotonic
from typing import Any

import numpy as np

from wearwatch.fitting.scoring import Score, Scorer
from wearwatch.history.folds import failure_count, split
from wearwatch.history.lifetimes import (
    longest_stride,
    thinned,
    with_columns,
)
from wearwatch.models import MODELS
from wearwatch.models.base import Model
from wearwatch.models.fitting import FitError, FitHints, Fitted, History
from wearwatch.models.signal_use import require_use_of_signals
from wearwatch.parallel import run_all
from wearwatch.progress import Progress, part_of

# If two models forecast equally well, the one listed first is chosen.
_PREFERENCE = ("two-phase", "signature", "delay-time", "degradation", "proportional-hazards")
# These models use speed, load and the like directly, as operating regimes or as covariates.
_USE_CONTEXT = ("signature", "proportional-hazards", "proportional-intensity")
MIN_FAILURES_TO_SCORE = 3
LEAST_COVERAGE = 0.8
# Drop a model that trails the leader by 3 standard errors, once 10 failures have been scored.
_ERRORS_TO_DROP, _FAILURES_TO_DROP = 3.0, 10
# Drop a model whose loss is 25% above that of age alone, once 5 failures have been scored.
_HOPELESS_EXCESS, _FAILURES_IF_HOPELESS = 0.25, 5
# Stop cross-validating after scoring 20 failures if one model is left, and after 800 regardless.
_FAILURES_TO_STOP, _FAILURES_TO_SETTLE = 20, 800
# Starting more processes pays only if a fold takes this long.
_SLOW_FOLD_SECONDS = 2.0
# For the progress bar: about this many candidates are usually left after the first fold.
_USUALLY_LEFT = 3


@dataclass(eq=False)
class Candidate:
    kind: str
    signals: tuple[str, ...]
    """The signals offered to the model, which may use only some."""
    corrected: bool = False
    """Whether the model reads signals that were corrected for operating conditions."""
    score: Score | None = field(default_factory=Score)
    """The cross-validation score; None if the model could not be cross-validated."""
    skill: float | None = None
    """How much lower the model's loss is than that of forecasting by age alone, as a fraction."""
    skill_error: float = math.inf
    assets_scored: int = 0
    verdict: str = ""

    @property
    def label(self) -> str:
        name = f"{self.kind} (corrected)" if self.corrected else self.kind
        return name if self.signals else f"{self.kind} (age alone)"

    @property
    def coverage_90(self) -> float | None:
        return self.score.coverage_90 if self.score else None

    @property
    def beats_age_alone(self) -> bool:
        """Whether the gain over age alone exceeds two standard errors, or no signal is used."""
        return not self.signals or (self.skill or 0.0) > 2 * self.skill_error

    def columns(self, signals: Sequence[str], hints: FitHints) -> list[int]:
        """Each signal's column in a life's values. Corrected columns follow all the raw ones."""
        first = len(hints.signals) if self.corrected else 0
        return [first + hints.signals.index(name) for name in signals]

    def fit(self, lives: Sequence[History], hints: FitHints) -> Fitted[Model[Any]]:
        columns = self.columns(self.signals, hints)
        # Select columns only if necessary, since it copies every life, for every model and fold.
        if not lives or columns != list(range(lives[0].values.shape[1])):
            lives = with_columns(lives, columns)
        try:
            return MODELS[self.kind].fit(lives, replace(hints, signals=self.signals))
        except FitError:
            raise
        except Exception as error:
            # Data that breaks one model must not keep the others from being tried.
            cause = f"{type(error).__name__}: {error}".splitlines()[0]
            raise FitError(f"its estimation broke down ({cause})") from error

    # A model that suits the data badly may overflow. The scorer then rejects its NaN forecasts.
    @np.errstate(all="ignore")
    def fold_score(
        self, training: Sequence[History], hints: FitHints, scorer: Scorer, assets: Collection[str]
    ) -> Score | str:
        try:
            fitted = self.fit(training, hints)
            return scorer.score(fitted.model, self.columns(fitted.signals, hints), assets)
        except Exception as error:
            return str(error)

    def add(self, fold: Score | str, assets: int) -> None:
        if isinstance(fold, str):
            # `fold` is an error message. Say that any count of failures in it is for one fold only.
            remark = " (in a trial fit to some of the assets)" if "failure" in fold else ""
            self.score, self.verdict = None, fold + remark
        elif self.score is not None:
            self.score.add(fold)
            self.assets_scored += assets


@dataclass(frozen=True)
class Choice:
    fitted: Fitted[Model[Any]]
    winner: Candidate
    candidates: tuple[Candidate, ...]
    explanation: str
    runner_up: Callable[[], "Choice | None"] = lambda: None
    """Fits the second-best model. Gives None unless it forecast about as well as the winner."""


def has_failure_level(kind: str) -> bool:
    return "failure_level" in MODELS[kind].model_fields


def age_alone(hints: FitHints) -> Candidate:
    return Candidate("proportional-intensity" if hints.repairable else "proportional-hazards", ())


def variants(
    kind: str, hints: FitHints, context: Collection[str], correct: bool
) -> list[Candidate]:
    """The ways to fit one kind of model: to raw signals, to corrected ones, or both."""
    condition = tuple(name for name in hints.signals if name not in context)
    if kind not in _USE_CONTEXT:
        return [Candidate(kind, condition, correct)]
    as_read = Candidate(kind, hints.signals)
    return [as_read, Candidate(kind, condition, True)] if correct else [as_read]


def candidates_for(
    lives: Sequence[History], hints: FitHints, context: Collection[str], correct: bool
) -> list[Candidate]:
    """Every model that might suit, in order of preference."""
    if not hints.signals:
        return [age_alone(hints)]
    kinds = [*_PREFERENCE, *(kind for kind in MODELS.working() if kind not in _PREFERENCE)]
    # With no repairs, proportional intensity is the same model as proportional hazards.
    if not hints.repairable and not any(life.repairs for life in lives):
        kinds.remove("proportional-intensity")
    return [
        *(c for kind in kinds for c in variants(kind, hints, context, correct)),
        age_alone(hints),
    ]


class ModelSelector:
    """Cross-validates models. `judged` is `lives`, each ended where it passed the failure level."""

    def __init__(
        self,
        lives: Sequence[History],
        judged: Sequence[History],
        hints: FitHints,
        folds: int,
        jobs: int,
        progress: Progress,
    ) -> None:
        self._all_readings, self._hints = lives, hints
        stride = longest_stride(lives, judged)
        if stride > 1 and hints.failure_level is None:
            lives = judged = [thinned(life, stride) for life in lives]
        self._lives, self._judged = lives, judged
        self._jobs, self._progress = jobs, progress
        self._failures_scored = 0
        assets = len({life.asset_id for life in lives})
        enough = sum(map(failure_count, judged)) >= MIN_FAILURES_TO_SCORE
        self._folds = min(folds, assets) if enough and folds > 1 and assets > 1 else 0

    def choose(self, candidates: Sequence[Candidate]) -> Choice:
        reference = next((each for each in candidates if not each.signals), age_alone(self._hints))
        self._cross_validate(candidates, reference)
        for candidate in candidates:
            if candidate.score is not None and reference.score is not None:
                excess, candidate.skill_error = _excess(candidate, reference)
                candidate.skill = 0.0 - excess

        remaining = list(candidates)
        while remaining:
            winner = _best(remaining)
            remaining.remove(winner)
            if (fitted := self._fit(winner)) is None:
                continue
            winner.verdict = "chosen"
            for other in remaining:
                other.verdict = _verdict(other, winner)
            explanation = self._explain(winner, candidates)
            runner_up = partial(self._runner_up, winner, remaining)
            return Choice(fitted, winner, tuple(candidates), explanation, runner_up)
        raise FitError(
            "\n".join(f"  {each.label}: {each.verdict}" for each in candidates)
            if len(candidates) > 1
            else candidates[0].verdict
        )

    def _fit(self, candidate: Candidate) -> Fitted[Model[Any]] | None:
        try:
            fitted = candidate.fit(self._all_readings, self._hints)
            columns = candidate.columns(fitted.signals, self._hints)
            require_use_of_signals(fitted.model, with_columns(self._all_readings, columns))
        except FitError as error:
            candidate.score, candidate.skill, candidate.verdict = None, None, str(error)
            return None
        return fitted

    def _runner_up(self, winner: Candidate, others: Sequence[Candidate]) -> Choice | None:
        scored = _fully_scored([winner, *others]) if winner.score else []
        for each in scored[1:]:
            is_as_good = (
                not _trails(each, winner, 1.0) and (each.coverage_90 or 0) >= LEAST_COVERAGE
            )
            if each.signals and is_as_good and (fitted := self._fit(each)):
                explanation = (
                    f"{each.label} forecast about as well, so its advice was priced too. "
                    f"Its 90% intervals held {each.coverage_90:.0%} of the time."
                )
                return Choice(fitted, each, (each,), explanation)
        return None

    def _cross_validate(self, candidates: Sequence[Candidate], reference: Candidate) -> None:
        running = [*candidates, *([] if reference in candidates else [reference])]
        self._failures_scored = 0
        if not self._folds:
            for candidate in running:
                candidate.score = None
            return
        scorer, jobs, done = Scorer(self._judged), 1, 0
        folds = [held_out for _, held_out in split(self._judged, self._folds)]
        # Estimate each step's work for the progress bar. The first fold takes longest, because no
        # candidate has been dropped yet.
        work = np.cumsum([0, max(len(running) / _USUALLY_LEFT, 1), *[1] * len(folds)])
        shares_done = (work / work[-1]).tolist()
        while running and done < len(folds):
            batch, tried, began = folds[done : done + jobs], running, monotonic()
            tasks = [self._task(each, scorer, held_out) for held_out in batch for each in tried]
            progress = part_of(self._progress, shares_done[done], shares_done[done + len(batch)])
            results = run_all(tasks, jobs, progress)
            # Add the results fold by fold, so that the choice does not depend on the batch size.
            for number, held_out in enumerate(batch):
                for candidate, result in zip(tried, results[number * len(tried) :], strict=False):
                    if candidate in running:
                        candidate.add(result, len({life.asset_id for life in held_out}))
                self._failures_scored += sum(map(failure_count, held_out))
                running = self._still_running(running, reference, len(candidates) > 1)
                if not running:
                    break
            done += len(batch)
            if monotonic() - began > _SLOW_FOLD_SECONDS:
                jobs = self._jobs

    def _task(
        self, candidate: Candidate, scorer: Scorer, held_out: Sequence[History]
    ) -> Callable[[], Score | str]:
        assets = dict.fromkeys(life.asset_id for life in held_out)
        # A model of wear can learn from readings beyond the failure level. A model of age alone
        # needs the lives cut off there.
        lives = self._lives if candidate.signals else self._judged
        training = [life for life in lives if life.asset_id not in assets]
        return partial(candidate.fold_score, training, self._hints, scorer, assets)

    def _still_running(
        self, running: Sequence[Candidate], reference: Candidate, may_drop: bool
    ) -> list[Candidate]:
        """The candidates to score on the next fold; none once the choice is settled."""
        running = [each for each in running if each.score is not None]
        rivals, failures = running, self._failures_scored
        if reference in running and failures >= _FAILURES_IF_HOPELESS:
            rivals = [each for each in running if _excess(each, reference)[0] < _HOPELESS_EXCESS]
            rivals = rivals if any(each.signals for each in rivals) else running
        if rivals and failures >= _FAILURES_TO_DROP:
            leader = _leader(rivals)
            rivals = [each for each in rivals if not _trails(each, leader, _ERRORS_TO_DROP)]
        if failures >= (_FAILURES_TO_STOP if len(rivals) == 1 else _FAILURES_TO_SETTLE):
            return []
        return [each for each in running if each in rivals or each is reference or not may_drop]

    def _explain(self, winner: Candidate, candidates: Sequence[Candidate]) -> str:
        if winner.score is None:
            cause = (
                "it cannot be fitted once some of the assets are set aside to test it"
                if self._folds
                else f"that takes {MIN_FAILURES_TO_SCORE} failures, 2 assets and --folds ≥ 2"
            )
            how = " is the first choice for such data, but" if len(candidates) > 1 else ""
            return f"{winner.label}{how} was not cross-validated: {cause}."
        sentences = [self._how_tested(winner, candidates)]
        if winner.skill is not None and winner.signals:
            sentences.append(
                f"Its forecast error is {1 - winner.skill:.2f} times that of age alone."
            )
        sentences.append(f"Its 90% intervals held {winner.score.coverage_90 or 0:.0%} of the time.")
        if rivals := _rivals_of(winner, candidates):
            second = min(rivals, key=lambda each: (-(each.skill or 0), _excess(each, winner)))
            sentences.append(f"Next came {second.label}: {second.verdict}.")
        return " ".join(sentences)

    def _how_tested(self, winner: Candidate, candidates: Sequence[Candidate]) -> str:
        verb = "was chosen by" if _rivals_of(winner, candidates) else "was tested by"
        tested, total = winner.assets_scored, len({life.asset_id for life in self._judged})
        which = f"all {total:,}" if tested == total else f"{tested:,} of the {total:,}"
        return (
            f"{winner.label} {verb} its forecasts of remaining life for {which} assets "
            f"({self._failures_scored:,} failures). Each asset was forecast by a fit to other "
            "assets, and the final fit uses them all."
        )


def _rivals_of(winner: Candidate, candidates: Sequence[Candidate]) -> list[Candidate]:
    return [each for each in candidates if each is not winner and each.score is not None]


def _excess(candidate: Candidate, other: Candidate) -> tuple[float, float]:
    assert candidate.score is not None and other.score is not None
    return candidate.score.excess_over(other.score)


def _trails(candidate: Candidate, leader: Candidate, errors: float) -> bool:
    excess, error = _excess(candidate, leader)
    return excess > errors * error + 1e-9


def _fully_scored(candidates: Sequence[Candidate]) -> list[Candidate]:
    counts = [each.assets_scored if each.score else -1 for each in candidates]
    return [each for each, n in zip(candidates, counts, strict=True) if n == max(counts) >= 0]


def _leader(candidates: Sequence[Candidate]) -> Candidate:
    return min(candidates, key=lambda each: _excess(each, candidates[0])[0])


def _best(candidates: Sequence[Candidate]) -> Candidate:
    """Of the candidates within one standard error of the lowest loss, pick the first listed.

    A candidate whose forecast intervals were reliable is preferred to one whose intervals were not.
    """
    scored = _fully_scored(candidates)
    if not scored:
        return candidates[0]
    leader = _leader(scored)
    close = [each for each in scored if not _trails(each, leader, 1.0)]
    if any(not each.signals for each in close):
        # A model that uses signals is chosen over age alone only if it forecast better.
        close = [each for each in close if not each.signals or (each.skill or 0.0) > 0]
    return next((each for each in close if (each.coverage_90 or 0) >= LEAST_COVERAGE), close[0])


def _verdict(other: Candidate, winner: Candidate) -> str:
    if other.score is None or winner.score is None:
        return other.verdict or "not tried"
    excess, error = _excess(other, winner)
    verdict = f"forecast error {1 + excess:.2f} (± {error:.2f}) times that of {winner.label}"
    if other.assets_scored < winner.assets_scored:
        verdict += f" on the first {other.assets_scored:,} assets"
    return verdict if abs(excess) > 2 * error else f"{verdict}, which may be chance"
