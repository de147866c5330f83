"""Fitting both proportional models, and deciding which covariates and repairs matter."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.models.fitting import FitError, FitHints, Fitted, History
from wearwatch.models.proportional.markov_chain import LARGEST_RISK
from wearwatch.models.proportional.markov_chain_fit import fit_chain
from wearwatch.models.proportional.model import SHAPES, Behaviour, ProportionalModel
from wearwatch.models.proportional.regression import (
    Regression,
    likelihood_ratio,
    regress,
    regress_with_efficiency,
)
from wearwatch.models.proportional.risk_intervals import (
    RiskIntervals,
    describe_covariates,
    failure_ages,
)

Kind = TypeVar("Kind", bound=ProportionalModel)

SIGNIFICANCE = 0.05
_FEWEST_FAILURES = 3
_FEW_FAILURES = 10
_FAILURES_FOR_A_COVARIATE = 5
_FEWEST_REPAIRS = 5
# Errors in repair efficiency compound, so we use 0 or 1 unless a test rejects both at this p-value.
_REPAIR_SIGNIFICANCE = 0.01


class CovariateTest(NamedTuple):
    """A likelihood-ratio test of one covariate, given the other covariates in the model."""

    signal: str
    kept: bool
    coefficient: float
    standard_error: float
    statistic: float
    p_value: float


class RepairTest(NamedTuple):
    """The estimated repair efficiency, with likelihood-ratio tests against 0 and against 1."""

    efficiency: float
    standard_error: float
    p_bad_as_old: float
    p_good_as_new: float


class Analysis(NamedTuple):
    regression: Regression
    kept: list[int]
    reference: Floats
    behaviour: tuple[Behaviour, ...]
    covariates: list[CovariateTest]
    repair: RepairTest | None
    warnings: list[str]


def analyse(
    histories: Sequence[History], signals: Sequence[str], efficiency: float | None
) -> Analysis:
    """Fit the regression and test each covariate. If `efficiency` is None, try to estimate it."""
    warnings = check_failures(histories)
    reference, behaviour = describe_covariates(histories, len(signals))
    intervals = RiskIntervals.of(histories, reference, np.array(behaviour, dtype=str) == "fixed")
    usable = _usable(intervals, signals, warnings)

    estimated = efficiency is None and intervals.usual_repairs_followed() >= _FEWEST_REPAIRS
    if efficiency is None and not estimated:
        if intervals.usual_repairs_followed():
            warnings.append("too few repairs to tell how good they are: taken as bad as old")
        efficiency = 0.0
    if efficiency is None:
        efficiency = regress_with_efficiency(intervals.with_only(usable[:1])).efficiency
    candidates = _shortlist(intervals, usable, efficiency, warnings)
    kept = _select(intervals, candidates, efficiency)
    if kept and regress(intervals.with_only(kept), efficiency).shape < SHAPES[0]:
        warnings.append("beside the covariates age adds no risk, so the shape is held at 1")
        intervals = replace(intervals, ageless=True)
        kept = _select(intervals, candidates, efficiency)

    repair = None
    if estimated:
        best, repair = _choose_efficiency(intervals.with_only(kept))
    else:
        best = regress(intervals.with_only(kept), efficiency)
    _check(best, intervals.with_only(kept), warnings)
    tests = [_test(intervals, best, kept, signal, signals[signal]) for signal in usable]
    return Analysis(best, kept, reference, behaviour, tests, repair, warnings)


def fit_hazards(kind: type[Kind], histories: Sequence[History], hints: FitHints) -> Fitted[Kind]:
    return _fit(kind, histories, hints, efficiency=1.0)


def fit_intensity(kind: type[Kind], histories: Sequence[History], hints: FitHints) -> Fitted[Kind]:
    return _fit(kind, histories, hints, efficiency=None)


def _fit(
    kind: type[Kind], histories: Sequence[History], hints: FitHints, efficiency: float | None
) -> Fitted[Kind]:
    best, kept, reference, behaviour, tests, repair, warnings = analyse(
        histories, hints.signals, efficiency
    )
    table: dict[str, Any] = {"shape": best.shape, "scale": best.scale}
    names = ["shape", "scale", *(f"coefficients.{hints.signals[signal]}" for signal in kept)]
    if kept:
        table["coefficients"] = best.coefficients.tolist()
        table["reference"] = reference[kept].tolist()
        table["behaviour"] = [behaviour[signal] for signal in kept]
    if moving := [signal for signal in kept if behaviour[signal] != "fixed"]:
        coefficients = best.coefficients[[kept.index(signal) for signal in moving]]
        if chain := fit_chain(histories, moving, coefficients, reference[moving]):
            table["chain"] = chain
    if efficiency is None:
        table["repair_efficiency"] = best.efficiency
        names.append("repair_efficiency")

    notes = [
        f"{test.signal}: coefficient {test.coefficient:.4g} ± {test.standard_error:.2g}, "
        f"p = {test.p_value:.2g}{'' if test.kept else ', left out'}"
        for test in tests
    ]
    if tests:
        notes.append("a signal's importance is its likelihood-ratio statistic, given those kept")
    if repair:
        notes.append(
            f"the likeliest efficiency of repairs is {repair.efficiency:.2f} "
            f"(p = {repair.p_bad_as_old:.2g} "
            f"for as bad as old, {repair.p_good_as_new:.2g} for as good as new), so they count "
            f"{_repair_words(best.efficiency)}"
        )
    errors = zip(names, best.errors.tolist(), strict=False)
    return Fitted(
        kind.model_validate(table),
        tuple(hints.signals[signal] for signal in kept),
        best.log_likelihood,
        {name: error for name, error in errors if 0 < error < math.inf},
        {test.signal: test.statistic for test in tests},
        tuple(notes),
        tuple(warnings),
    )


def _repair_words(efficiency: float) -> str:
    if efficiency in (0, 1):
        return "as good as new" if efficiency else "as bad as old"
    return "as better than old, but not new" if efficiency > 0 else "as worse than old"


def check_failures(histories: Sequence[History]) -> list[str]:
    """Warnings about the failures, or `FitError` if there are too few."""
    ages = [age for history in histories for age in failure_ages(history)]
    if len(ages) < _FEWEST_FAILURES:
        raise FitError(
            f"the history has {len(ages) or 'no'} failure(s), and at least {_FEWEST_FAILURES} "
            "are needed"
        )
    if max(ages) - min(ages) <= 1e-9 * max(ages):
        raise FitError(
            f"every failure is at the age {ages[0]:g}; check whether planned replacements are "
            "recorded as failures"
        )
    if all(history.end_age <= history.entry_age for history in histories):
        raise FitError("no part was seen running: each one's entry is also its end")
    warnings = []
    if len(ages) < _FEW_FAILURES:
        warnings.append(f"only {len(ages)} failures: the estimates are rough")
    if dead := sum(history.failed and history.end_age <= 0 for history in histories):
        warnings.append(f"{dead} part(s) that failed at age 0 were left out")
    return warnings


def _usable(intervals: RiskIntervals, signals: Sequence[str], warnings: list[str]) -> list[int]:
    """The covariates that are not constant, and not a linear combination of earlier ones."""
    usable: list[int] = []
    useless = []
    basis = np.full((len(intervals.ends), 1), len(intervals.ends) ** -0.5)
    for signal, column in enumerate(intervals.covariates.T):
        rest = column - basis @ (column @ basis)
        if np.linalg.norm(rest) > 1e-6 * np.linalg.norm(column):
            usable.append(signal)
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
        else:
            useless.append(signals[signal])
    if useless:
        warnings.append(f"left out as constant, or as repeating others: {', '.join(useless)}")
    return usable


def _shortlist(
    intervals: RiskIntervals, usable: list[int], efficiency: float, warnings: list[str]
) -> list[int]:
    """The covariates that fit best on their own. At most one is kept for every five failures."""
    most = max(int(intervals.failures.sum()) // _FAILURES_FOR_A_COVARIATE, 1)
    if len(usable) <= most:
        return usable
    warnings.append(f"the failures are too few to weigh more than {most} covariate(s) at once")
    alone = {s: regress(intervals.with_only([s]), efficiency).log_likelihood for s in usable}
    return sorted(sorted(usable, key=lambda signal: -alone[signal])[:most])


def _select(intervals: RiskIntervals, kept: list[int], efficiency: float) -> list[int]:
    """Select the significant covariates by backward elimination."""
    current = regress(intervals.with_only(kept), efficiency)
    while kept:
        # Wald's statistic is too low for a near-perfect predictor, so it only orders the tests.
        wald = np.nan_to_num(np.abs(current.coefficients) / current.errors[2:])
        for place in np.argsort(wald, kind="stable"):
            rest = kept[:place] + kept[place + 1 :]
            smaller = _with_signals(intervals, current, kept, rest)
            if likelihood_ratio(current, smaller)[1] > SIGNIFICANCE:
                kept, current = rest, smaller
                break
        else:
            break
    return kept


def _with_signals(
    intervals: RiskIntervals, known: Regression, signals: list[int], others: list[int]
) -> Regression:
    """Fit the covariates `others`, starting from `known`, a fit of the covariates `signals`."""
    coefficients = dict(zip(signals, known.coefficients, strict=True))
    near = known._replace(coefficients=np.array([coefficients.get(each, 0.0) for each in others]))
    return regress(intervals.with_only(others), known.efficiency, near)


def _choose_efficiency(intervals: RiskIntervals) -> tuple[Regression, RepairTest]:
    free = regress_with_efficiency(intervals)
    old, new = regress(intervals, 0.0), regress(intervals, 1.0)
    p_old, p_new = likelihood_ratio(free, old)[1], likelihood_ratio(free, new)[1]
    test = RepairTest(free.efficiency, float(free.errors[-1]), p_old, p_new)
    if max(p_old, p_new) < _REPAIR_SIGNIFICANCE:
        return free, test
    return old if p_old >= p_new else new, test


def _check(best: Regression, intervals: RiskIntervals, warnings: list[str]) -> None:
    if not SHAPES[0] <= best.shape <= SHAPES[1]:
        raise FitError(
            f"the failures give a Weibull shape of {best.shape:.3g}, which no real wear has; "
            "check their ages, and whether planned replacements are recorded as failures"
        )
    at_failures = intervals.covariates[intervals.failures > 0] @ best.coefficients
    if np.median(np.abs(at_failures)) > LARGEST_RISK * min(best.shape, 1):
        raise FitError(
            "the signals tell the moment of failure almost exactly, which suits a model with a "
            "failure level better than a hazard"
        )
    if best.efficiency < 0:
        warnings.append(
            "repairs seem to do harm, but assets that simply differ look the same; a covariate "
            "that tells them apart would settle it"
        )
    errors = best.errors[: 2 + len(best.coefficients)]
    if not np.isfinite(errors).all() or errors[0] > best.shape:
        warnings.append("the data hardly determine the parameters; do not rely on them")


def _test(
    intervals: RiskIntervals, best: Regression, kept: list[int], signal: int, name: str
) -> CovariateTest:
    other = _with_signals(intervals, best, kept, sorted({*kept} ^ {signal}))
    larger, smaller = (best, other) if signal in kept else (other, best)
    place = sorted({*kept, signal}).index(signal)
    coefficient, error = float(larger.coefficients[place]), float(larger.errors[2 + place])
    return CovariateTest(
        name, signal in kept, coefficient, error, *likelihood_ratio(larger, smaller)
    )
