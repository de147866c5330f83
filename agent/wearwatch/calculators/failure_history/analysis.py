"""Fits a process to a history of failures, and forecasts the next ones.

In a renewal process, each failure leaves the asset as good as new. In a non-homogeneous Poisson
process ("nhpp"), it leaves the asset as old as it was.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from wearwatch.calculators.failure_history.forecast import NthFailure, PredictedFailure
from wearwatch.calculators.failure_history.hazard_models import (
    LIVES,
    PROCESSES,
    Hazard,
    HazardFit,
    PowerLaw,
    fit_hazard,
)
from wearwatch.calculators.failure_history.trend_tests import Check, laplace, serial_correlation
from wearwatch.distributions import LifeDistribution
from wearwatch.errors import InputError
from wearwatch.models.fitting import FitError, History, Repair
from wearwatch.models.proportional.fit import SIGNIFICANCE, Analysis, analyse, check_failures
from wearwatch.models.proportional.risk_intervals import Exposure, RiskIntervals, failure_ages

Process = Literal["renewal", "nhpp"]


class FailureForecast(NamedTuple):
    age: float
    mean: float
    p05: float
    p50: float
    p95: float

    @classmethod
    def of(cls, age: float, life: LifeDistribution, mean: float | None = None) -> "FailureForecast":
        bounds = (float(life.quantile(chance)) for chance in (0.05, 0.5, 0.95))
        return cls(age, float(life.mean() if mean is None else mean), *bounds)


@dataclass(frozen=True)
class FailureAnalysis:
    sequences: Sequence[History]
    trend: Check | None
    correlation: Check | None
    process: Process
    reason: str
    fits: list[HazardFit]
    """The fitted hazard models, best first by AIC."""
    regression: Analysis | None
    """The regression on covariates and repair efficiency; None if neither can be estimated."""
    warnings: list[str]

    @property
    def failures(self) -> int:
        return sum(len(failure_ages(sequence)) for sequence in self.sequences)

    @property
    def recurrent(self) -> bool:
        return _recurrent(self.sequences)

    @property
    def is_predictive(self) -> bool:
        """Whether `next_failure` allows for the uncertainty of the fitted parameters.

        It can do so only for a single asset with a power-law failure rate.
        """
        alone = len(self.sequences) == 1 and self.sequences[0].entry_age == 0
        return alone and isinstance(self.fits[0].hazard, PowerLaw)

    def typical_ages(self) -> list[float]:
        """Five rounded ages, evenly spaced from zero to the greatest age observed."""
        oldest = float(_exposure(self.sequences, self.process).end.max())
        return [float(f"{share * oldest:.2g}") for share in (0, 0.25, 0.5, 0.75, 1)]

    def residual_life(self, age: float, nth: int = 1) -> FailureForecast:
        """Forecast the time from `age` to the `nth` failure after it.

        For a renewal process, `age` counts from the last failure. Otherwise it counts from new.
        """
        if nth > 1 and self.process == "renewal":
            raise InputError(
                "a failure beyond the next is forecast only for a Poisson process, and this "
                "history is taken as a renewal process"
            )
        hazard = self.fits[0].hazard
        try:
            with np.errstate(over="raise"):
                life = hazard.life(age) if nth == 1 else None
                if life is None:
                    assert isinstance(hazard, PROCESSES)
                    life = NthFailure(hazard, age, nth)
                return FailureForecast.of(age, life)
        except (OverflowError, FloatingPointError):
            raise InputError(f"the age {age:g} is far beyond any that the fit allows") from None

    def next_failure(self, sequence: History, nth: int = 1) -> FailureForecast:
        """Forecast the time from the end of an asset's records to its `nth` failure after that."""
        age, hazard = sequence.end_age, self.fits[0].hazard
        if self.process == "renewal":
            age -= max(failure_ages(sequence), default=0.0)
        known = self.residual_life(age, nth)
        if self.is_predictive and isinstance(hazard, PowerLaw):
            return FailureForecast.of(
                age, PredictedFailure(self.failures, hazard.shape, age, nth), known.mean
            )
        return known


def analyse_failures(
    sequences: Sequence[History], signals: Sequence[str] = (), process: Process | None = None
) -> FailureAnalysis:
    warnings = check_failures(sequences)
    trend, correlation = laplace(sequences), serial_correlation(sequences)
    lives = _fits(LIVES, _exposure(sequences, "renewal"))
    trending = trend is not None and trend.p_value < SIGNIFICANCE
    wanted = process == "nhpp" or (process is None and trending)
    processes = _fits(PROCESSES, _exposure(sequences, "nhpp")) if wanted else []

    if process is not None:
        reason = "that is what was asked for"
    elif trend is None:
        process = "renewal"
        reason = "too few assets ran on after a failure to test for a trend"
    elif not trending:
        process, reason = "renewal", "the times between failures show no trend"
    elif lives[0].aic < processes[0].aic:
        # Laplace's test assumes a constant failure rate, so it also finds a trend in parts that
        # simply wear out.
        process = "renewal"
        reason = "the failure rate changes, but renewal at each failure explains that better (AIC)"
    else:
        process = "nhpp"
        reason = f"failures come {'more' if trend.statistic > 0 else 'less'} often with age"
    if process == "renewal" and correlation is not None and correlation.p_value < SIGNIFICANCE:
        warnings.append(
            "each time between failures depends on the one before, as when one failure causes "
            "the next or assets differ; a renewal process is only a rough description"
        )

    regression = None
    if signals or _recurrent(sequences):
        try:
            regression = analyse(sequences, signals, None if _recurrent(sequences) else 1.0)
            warnings += [warning for warning in regression.warnings if warning not in warnings]
        except FitError as refusal:
            warnings.append(f"covariates and repairs were not assessed: {refusal}")
    fits = lives if process == "renewal" else processes
    if not np.isfinite(list(fits[0].standard_errors.values())).all():
        warnings.append("the data hardly determine the best fit; do not rely on it")
    return FailureAnalysis(
        sequences, trend, correlation, process, reason, fits, regression, warnings
    )


def _recurrent(sequences: Sequence[History]) -> bool:
    """Whether any asset ran on after a failure."""
    return any(age < sequence.end_age for sequence in sequences for age in failure_ages(sequence))


def _exposure(sequences: Sequence[History], process: Process) -> Exposure:
    """The ranges of age in which the assets could have failed.

    For a renewal `process`, age restarts at each failure. All other repairs are ignored.
    """
    plain = []
    for sequence in sequences:
        failures = (Repair(age, None, True) for age in sequence.breakdown_ages)
        plain.append(replace(sequence, repairs=tuple(failures)))
    intervals = RiskIntervals.of(plain, np.empty(0), np.empty(0, dtype=bool))
    return intervals.exposure(1.0 if process == "renewal" else 0.0)


def _fits(kinds: Sequence[type[Hazard]], exposure: Exposure) -> list[HazardFit]:
    return sorted((fit_hazard(kind, exposure) for kind in kinds), key=lambda fit: fit.aic)
