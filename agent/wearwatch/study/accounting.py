"""What a strategy costs in the long run: the mean cost of a cycle over its mean length."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

from wearwatch.life import Floats
from wearwatch.policies.base import Terms
from wearwatch.study.drive import Forecast, Run

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Cycles:
    """How each life went under a strategy. Lives are the last axis; others are settings tried."""

    entry: Floats
    end: Floats
    replaced: Flags
    failed: Flags
    """A cycle that is neither replaced nor failed was cut short by the end of the records."""
    breakdowns: Floats
    """Failures that were repaired, and so did not end the cycle."""
    inspections: Floats
    repairs: Floats

    @classmethod
    def of_runs(cls, runs: Sequence[Run], entry: Sequence[float]) -> Self:
        failed = np.array([run.ending == "failed" for run in runs])
        return cls(
            np.array(entry, dtype=np.float64),
            np.array([run.end_age for run in runs]),
            np.array([run.ending == "replaced" for run in runs]),
            failed,
            np.array([float(run.failures) for run in runs]) - failed,
            np.array([float(run.readings) for run in runs]),
            np.array([float(run.repairs) for run in runs]),
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        columns = ([getattr(part, column.name) for part in parts] for column in fields(cls))
        return cls(*map(np.concatenate, columns))

    def running_cost(self, terms: Terms) -> Floats:
        return (
            terms.costs.inspection * self.inspections
            + terms.costs.failure * self.breakdowns
            + (terms.repair.cost if terms.repair else 0.0) * self.repairs
        )

    def closing_cost(self, terms: Terms) -> Floats:
        """A cycle that was cut short still owes its replacement."""
        return np.where(self.failed, terms.costs.failure, terms.costs.preventive)


def cost_rate(cycles: Cycles, terms: Terms, weights: Floats | None = None) -> Floats:
    cost, length = mean_cycle(cycles, terms, weights)
    return np.divide(cost, length, out=np.full_like(cost, np.inf), where=length > 0)


def mean_cycle(
    cycles: Cycles, terms: Terms, weights: Floats | None = None
) -> tuple[Floats, Floats]:
    """The mean cost and length, where each life counts `weights` times.

    A cycle that is cut short hands its weight on to those that went further (Kaplan and Meier),
    so it gets neither a free ending nor a false one. What outlasts all records is replaced there.
    """
    entry, end, weight = np.broadcast_arrays(
        cycles.entry, cycles.end, np.ones(1) if weights is None else weights
    )
    running, closing = cycles.running_cost(terms), cycles.closing_cost(terms)
    complete = cycles.replaced | cycles.failed
    if complete.all() and not cycles.entry.any():
        share = weight / weight.sum(axis=-1, keepdims=True)
        return np.asarray((share * (running + closing)).sum(-1)), np.asarray((share * end).sum(-1))

    # A part that the strategy would have replaced before it was first seen tells nothing.
    weight = weight * (end > entry)
    pace = weight * running / np.where(end > entry, end - entry, 1.0)
    nothing = np.zeros_like(weight)
    # At one age: endings first, then the cycles cut short, then the entries.
    ages = np.concatenate([end, entry], axis=-1)
    order = np.lexsort((np.concatenate([nothing + ~complete, nothing + 2], axis=-1), ages))

    def in_order(at_end: Floats, at_entry: Floats) -> Floats:
        return np.take_along_axis(np.concatenate([at_end, at_entry], axis=-1), order, axis=-1)

    def before(steps: Floats) -> Floats:
        return np.cumsum(steps, axis=-1) - steps

    at_risk = np.maximum(before(in_order(-weight, weight)), 1.0)
    entering = in_order(nothing, weight)
    to_come = entering.sum(axis=-1, keepdims=True) > before(entering)
    ending = in_order(weight * complete, nothing)
    # The last part in view must not speak for all those that enter later.
    hazard = ending / (at_risk + (to_come & (ending == at_risk)))
    after = np.cumprod(1 - hazard, axis=-1)
    surviving = np.concatenate([np.ones_like(after[..., :1]), after[..., :-1]], axis=-1)
    oldest = np.where(weight > 0, end, 0.0).max(axis=-1, keepdims=True)
    uptime = surviving * np.diff(np.minimum(in_order(end, entry), oldest), axis=-1, prepend=0.0)
    cost = uptime * before(in_order(-pace, pace)) / at_risk
    cost += surviving * hazard * in_order(nothing + closing, nothing)
    total = cost.sum(axis=-1) + after[..., -1] * terms.costs.preventive
    return np.asarray(total), np.asarray(uptime.sum(axis=-1))


def coverage(forecasts: Sequence[Forecast]) -> float | None:
    """The share of 90% intervals that held the truth; None if no failure settled any.

    Where a part outlived the records, its interval counts by the chance that it was right,
    given that the part lasted so long.
    """
    if not any(forecast.observed for forecast in forecasts):
        return None
    return sum(map(_held, forecasts)) / len(forecasts)


def _held(forecast: Forecast) -> float:
    _, p05, p50, p95, actual, observed = forecast
    if observed or actual >= p95:
        return float(observed and p05 <= actual <= p95)
    quantiles = np.minimum([0.0, p05, p50, p95], 1e300)
    passed = float(np.interp(actual, quantiles, [0.0, 0.05, 0.5, 0.95]))
    return (0.95 - max(passed, 0.05)) / (1 - passed)
