"""Splits histories into risk intervals, in which no covariate changes and no repair is made."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from wearwatch.distributions import Floats
from wearwatch.models.fitting import History
from wearwatch.models.proportional.markov_chain import Indices
from wearwatch.models.proportional.model import Behaviour

_MOST_READINGS = 200_000


class Exposure(NamedTuple):
    """One row for each risk interval."""

    start: Floats
    """The virtual age at the start of the interval."""
    end: Floats
    duration: Floats
    """The interval's length, stored because `end - start` loses precision at large virtual ages."""
    failures: Floats
    """The number of failures at the end of the interval."""
    covariates: Floats
    """The covariates minus their reference values."""

    def log_likelihood(self, log_hazard: Floats, cumulative_hazard: Floats) -> float:
        """The log likelihood, from ln h at each interval's end and ∫h within it."""
        failed = self.failures > 0
        return float(self.failures[failed] @ log_hazard[failed] - cumulative_hazard.sum())


class _Repairs(NamedTuple):
    """The repairs of all histories in order. A history starts with a perfect repair at age 0."""

    ages: Floats
    efficiencies: Floats
    """Each repair's efficiency, or NaN if it was not recorded and the usual one applies."""
    by_rank: list[Indices]
    """The indices of every history's second repair, then of every third repair, and so on."""


@dataclass(frozen=True)
class RiskIntervals:
    starts: Floats
    ends: Floats
    failures: Floats
    covariates: Floats
    fixed: NDArray[np.bool_]
    last_repair: Indices
    repair_before_reading: Indices
    repairs: _Repairs
    ageless: bool = False
    """Whether to hold the Weibull shape at 1, so that the covariates alone set the hazard."""

    @classmethod
    def of(cls, histories: Sequence[History], reference: Floats, fixed: NDArray[np.bool_]) -> Self:
        total = sum(len(history.ages) for history in histories)
        stride = math.ceil(total / max(_MOST_READINGS, 10 * len(histories))) or 1
        columns, repairs = [], [_repairs_of(history) for history in histories]
        offsets = np.cumsum([0, *map(len, repairs)])
        for history, done, offset in zip(histories, repairs, offsets, strict=False):
            columns.append(_cut(history, stride, np.array(list(done)), offset, reference, fixed))
        starts, ends, failures, covariates, last, before = map(
            np.concatenate, zip(*columns, strict=True)
        )
        counts = np.diff(offsets)
        table = _Repairs(
            np.array([age for done in repairs for age in done]),
            np.array([efficiency for done in repairs for efficiency in done.values()]),
            [offsets[:-1][counts > rank] + rank for rank in range(1, counts.max())],
        )
        return cls(starts, ends, failures, covariates, fixed, last, before, table)

    def with_only(self, signals: Sequence[int]) -> Self:
        chosen = list(signals)
        return replace(self, covariates=self.covariates[:, chosen], fixed=self.fixed[chosen])

    def usual_repairs_followed(self) -> int:
        """The number of repairs of unrecorded efficiency after which the asset was seen running."""
        followed = np.unique(self.last_repair[self.ends > self.starts])
        return int(np.isnan(self.repairs.efficiencies[followed]).sum())

    def exposure(self, efficiency: float) -> Exposure:
        """The intervals in virtual age. `efficiency` applies to repairs that recorded none."""
        ages, efficiencies, by_rank = self.repairs
        kept = 1 - np.where(np.isnan(efficiencies), efficiency, efficiencies)
        virtual, log_faded = np.zeros((2, len(ages)))
        fading = np.log(np.clip(kept, 1e-300, 1))
        for these in by_rank:
            virtual[these] = kept[these] * (virtual[these - 1] + ages[these] - ages[these - 1])
            log_faded[these] = log_faded[these - 1] + fading[these]
        last, covariates = self.last_repair, self.covariates
        if by_rank:
            faded = np.exp(log_faded[last] - log_faded[self.repair_before_reading])
            covariates = covariates * np.where(self.fixed, 1.0, faded[:, None])
        start, end = (virtual[last] + (edge - ages[last]) for edge in (self.starts, self.ends))
        return Exposure(start, end, self.ends - self.starts, self.failures, covariates)


def describe_covariates(
    histories: Sequence[History], count: int
) -> tuple[Floats, tuple[Behaviour, ...]]:
    """Each covariate's mean first reading, and whether it is fixed, stepped or measured."""
    reference: list[float] = []
    behaviours: list[Behaviour] = []
    for signal in range(count):
        series = [history.values[:, signal] for history in histories if len(history.ages)]
        series = [read for values in series if len(read := values[np.isfinite(values)])]
        steps = sum(len(values) - 1 for values in series)
        changes = sum(np.count_nonzero(np.diff(values)) for values in series if len(values) > 1)
        behaviours.append(
            "fixed" if not changes else "stepped" if 2 * changes < steps else "measured"
        )
        reference.append(float(np.mean([values[0] for values in series])) if series else 0.0)
    return np.array(reference), tuple(behaviours)


def carried_forward(values: Floats, before_any: Floats) -> Floats:
    """Prepend the row `before_any`, and fill each missing value with the last one above it."""
    values = np.vstack([before_any, values])
    read = np.isfinite(values)
    if read.all():
        return values
    rows = np.maximum.accumulate(read * np.arange(len(values))[:, None], axis=0)
    return np.take_along_axis(values, rows, axis=0)


def failure_ages(history: History) -> list[float]:
    """The ages of the failures within the observed period, leaving out any at age 0."""
    ages = history.breakdown_ages + ([history.end_age] if history.failed else [])
    return [age for age in ages if age > 0 and history.entry_age <= age <= history.end_age]


def _repairs_of(history: History) -> dict[float, float]:
    """Repair efficiencies by age. Failures at one age share one repair, as in the monitor."""
    done = {0.0: 1.0}
    for age, efficiency, after_failure in sorted(history.repairs, key=lambda repair: repair.age):
        if age > 0 and efficiency is not None:
            done[age] = efficiency
        elif age > 0 and after_failure:
            done.setdefault(age, math.nan)
    return done


def _cut(
    history: History,
    stride: int,
    repaired_at: Floats,
    offset: int,
    reference: Floats,
    fixed: NDArray[np.bool_],
) -> tuple[Floats, Floats, Floats, Floats, Indices, Indices]:
    ages, values = history.ages, history.values
    if not len(reference) or not len(ages):
        ages, values = ages[:0], np.empty((0, len(reference)))
    elif fixed.any():
        # A fixed covariate's first reading applies from age 0.
        first = values[np.isfinite(values).argmax(axis=0), np.arange(len(reference))]
        values = np.vstack([np.where(fixed, first, math.nan), values])
        ages = np.append(0.0, ages)
    values = carried_forward(values, reference) - reference
    ages = np.append(0.0, ages)
    if stride > 1:
        kept = np.unique([0, min(1, len(ages) - 1), *range(len(ages) - 1, 0, -stride)])
        ages, values = ages[kept], values[kept]

    failed_at = failure_ages(history)
    entry, end = history.entry_age, history.end_age
    marks = np.concatenate([ages, repaired_at, failed_at, [end]])
    ends = np.unique(marks[(marks > entry) & (marks <= end)])
    if entry in failed_at:
        ends = np.append(entry, ends)
    starts = np.append(entry, ends)[:-1]
    failures = np.bincount(np.searchsorted(ends, failed_at), minlength=len(ends)).astype(float)
    # A reading taken at a failure applies only to later intervals.
    reading = np.searchsorted(ages, ends) - 1
    last = np.searchsorted(repaired_at, ends) - 1
    before = np.maximum(np.searchsorted(repaired_at, ages[reading]) - 1, 0)
    return starts, ends, failures, values[reading], last + offset, before + offset
