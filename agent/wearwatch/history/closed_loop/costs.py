"""What a strategy costs in the long run: the mean cost of a cycle over its mean length."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from wearwatch.distributions import Floats
from wearwatch.history.closed_loop.parts import just_after
from wearwatch.history.closed_loop.runner import CheckedForecast, LifeRun
from wearwatch.history.lifetimes import interval_coverage
from wearwatch.models.fitting import History
from wearwatch.policies.base import Economics

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Cycles:
    """How each life ended under a maintenance strategy. A cycle runs to replacement or failure.

    The arrays' last axis runs over the lives. Any other axis runs over the settings being compared.
    """

    entry: Floats
    end: Floats
    replaced: Flags
    failed: Flags
    """Whether each cycle ended in failure. One that was neither replaced nor failed is censored."""
    inspections: Floats
    repairs: Floats
    breakdown_ages: Floats
    """The ages of repaired failures, one row per life, padded with infinity. Ages after the
    cycle's end are failures that the replacement prevented."""

    @classmethod
    def of_runs(cls, runs: Sequence[LifeRun], entry: Sequence[float]) -> Self:
        return cls(
            np.array(entry, dtype=np.float64),
            np.array([run.end_age for run in runs]),
            np.array([run.ending == "replaced" for run in runs]),
            np.array([run.ending == "failed" for run in runs]),
            np.array([float(run.readings) for run in runs]),
            np.array([float(run.repairs) for run in runs]),
            padded([run.breakdown_ages for run in runs]),
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        columns: dict[str, Any] = {
            column.name: np.concatenate([getattr(part, column.name) for part in parts])
            for column in fields(cls)[:-1]
        }
        rows = [row for part in parts for row in part.breakdown_ages.tolist()]
        return cls(**columns, breakdown_ages=padded(rows))

    @property
    def suffered(self) -> Flags:
        """Which breakdowns happened before their cycle ended, and so were not prevented."""
        return self.breakdown_ages <= just_after(self.end[..., None])

    @property
    def failure_count(self) -> int:
        return int(self.failed.sum() + self.suffered.sum())

    def running_cost(self, terms: Economics) -> Floats:
        repair_cost = terms.repair.cost if terms.repair else 0.0
        return terms.costs.inspection * self.inspections + repair_cost * self.repairs

    def cost(self, terms: Economics) -> Floats:
        breakdowns = terms.costs.failure * self.suffered.sum(axis=-1)
        return np.asarray(self.running_cost(terms) + breakdowns + self.closing_cost(terms))

    def closing_cost(self, terms: Economics) -> Floats:
        """The cost of ending each cycle. A censored cycle is charged a planned replacement."""
        return np.where(self.failed, terms.costs.failure, terms.costs.preventive)


def cycles_until(
    lives: Sequence[History], stops: Floats, inspections: Floats | None = None
) -> Cycles:
    """The outcome if each part is replaced at its age in `stops`, unless it has failed by then."""
    ends = np.array([life.end_age for life in lives])
    replaced = just_after(stops) < ends
    return Cycles(
        np.array([life.entry_age for life in lives]),
        np.where(replaced, stops, ends),
        replaced,
        ~replaced & np.array([life.failed for life in lives]),
        np.zeros_like(stops) if inspections is None else inspections,
        np.zeros_like(stops),
        padded([life.breakdown_ages for life in lives]),
    )


def padded(rows: Sequence[Sequence[float]]) -> Floats:
    table = np.full((len(rows), max(map(len, rows))), np.inf)
    for place, row in enumerate(rows if table.size else ()):
        table[place, : len(row)] = row
    return table


def cost_rate(cycles: Cycles, terms: Economics, weights: Floats | None = None) -> Floats:
    cost, length = mean_cycle(cycles, terms, weights)
    return np.divide(cost, length, out=np.full_like(cost, np.inf), where=length > 0)


def mean_cycle(
    cycles: Cycles, terms: Economics, weights: Floats | None = None
) -> tuple[Floats, Floats]:
    """The mean cost and length of a cycle, where each life counts `weights` times.

    Censored cycles and late entry are handled by the Kaplan–Meier estimator. Parts that outlast
    all records are charged a replacement at the oldest age seen.
    """
    entry, end = cycles.entry, cycles.end
    weight = np.ones(len(entry)) if weights is None else weights
    complete = cycles.replaced | cycles.failed
    if complete.all() and not entry.any():
        share = weight / weight.sum(axis=-1, keepdims=True)
        return np.asarray((share * cycles.cost(terms)).sum(-1)), np.asarray((share * end).sum(-1))

    # Leave out parts that the strategy would have replaced before they were first observed.
    weight = np.where(end > entry, weight, 0.0)
    running_rate = weight * cycles.running_cost(terms) / np.where(end > entry, end - entry, 1.0)
    life, nth = np.nonzero(np.isfinite(cycles.breakdown_ages))
    breakdown_ages = np.minimum(cycles.breakdown_ages[life, nth], end[..., life])
    breakdowns = weight[..., life] * cycles.suffered[..., life, nth]
    late = entry > 0

    def events(shape: tuple[int, ...], at_breakdown: Any, at_end: Any, at_entry: Any) -> Floats:
        """Lay out one column per event, in this order: breakdowns, ends of lives, late entries."""
        table = np.empty((*shape[:-1], len(life) + len(entry) + late.sum()))
        for part, values in zip(
            np.split(table, [len(life), len(life) + len(entry)], axis=-1),
            (at_breakdown, at_end, at_entry),
            strict=True,
        ):
            part[...] = values
        return table

    ages = events(end.shape, breakdown_ages, end, entry[late])
    order = np.lexsort((events(end.shape, 0.0, 2.0 - complete, 3.0), ages))
    rows = np.arange(weight[..., 0].size).reshape(*weight.shape[:-1], 1)
    cells = order + ages.shape[-1] * rows

    def in_order(at_breakdown: Any, at_end: Any, at_entry: Any) -> Floats:
        return np.asarray(events(weight.shape, at_breakdown, at_end, at_entry).take(cells))

    def total_in_view(values: Floats) -> Floats:
        """For each event, sum `values` over the lives that are at risk just before it."""
        steps = in_order(0.0, -values, values[..., late])
        return np.asarray(steps.cumsum(-1) - steps + values[..., ~late].sum(-1, keepdims=True))

    at_risk = np.maximum(total_in_view(weight), 1.0)
    ending = in_order(0.0, weight * complete, 0.0)
    if late.any():
        # If every part at risk fails, the Kaplan–Meier survival falls to zero for good. Prevent
        # that while other parts have yet to enter observation.
        entered = in_order(0.0, 0.0, weight[..., late]).cumsum(-1)
        hazard = ending / (at_risk + ((entered < entered[..., -1:]) & (ending == at_risk)))
    else:
        hazard = ending / at_risk
    after = np.cumprod(1 - hazard, axis=-1)
    surviving = np.concatenate([np.ones_like(after[..., :1]), after[..., :-1]], axis=-1)
    oldest = np.where(weight > 0, end, 0.0).max(axis=-1, keepdims=True)
    spans = np.diff(np.minimum(np.take_along_axis(ages, order, -1), oldest), axis=-1, prepend=0.0)
    running = spans * total_in_view(running_rate) if running_rate.any() else np.zeros_like(spans)
    if len(life):
        running += terms.costs.failure * in_order(breakdowns, 0.0, 0.0)
    cost = surviving * (running / at_risk + hazard * in_order(0.0, cycles.closing_cost(terms), 0.0))
    total = cost.sum(axis=-1) + after[..., -1] * terms.costs.preventive
    return np.asarray(total), np.asarray((surviving * spans).sum(axis=-1))


def coverage(forecasts: Sequence[CheckedForecast]) -> float | None:
    """The share of 90% intervals that contained the true life; None if no failure was observed.

    A censored forecast counts as the probability that its interval was right, given that the
    part survived to the end of its records.
    """
    if not any(forecast.observed for forecast in forecasts):
        return None
    return sum(map(_held, forecasts)) / len(forecasts)


def _held(forecast: CheckedForecast) -> float:
    _, p05, p50, p95, actual, observed = forecast
    if observed or actual >= p95:
        return float(observed and p05 <= actual <= p95)
    quantiles = np.minimum([0.0, p05, p50, p95], 1e300)
    return interval_coverage(float(np.interp(actual, quantiles, [1.0, 0.95, 0.5, 0.05])), False)
