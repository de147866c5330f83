"""The hazard at which replacing gives the least cost in the long run.

A cycle runs from new to a replacement. With N its expected failures and I its inspections,

    cost rate = (preventive + excess·N + inspection·I) / expected length

Here `excess` is the extra cost of a failure: its whole cost if the asset is repaired, and otherwise
its cost minus that of a planned replacement. If the hazard only rises and is monitored
continuously, the best limit is cost rate / excess (Makis and Jardine). Otherwise we search for it.
"""

import math
from typing import NamedTuple

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.models.proportional.protocols import HazardPaths, TracksHazard
from wearwatch.policies.base import Economics

_SEED = 1
_MEDIANS = 8
_MOST_DOUBLINGS = 12
_STILL_RISING = 1.01
_FEWEST_STEPS_IN_A_CYCLE = 24
_WORTH_SAVING = 1e-4
_STEPS_BETWEEN_INSPECTIONS = (1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 48, 64, 90)
# The candidate hazard limits are 1% apart.
_LIMIT_STEP = 0.01
# This many candidate hazard limits lie on each side of 1 / (the simulated time span).
_LIMITS_EACH_SIDE = 2000
# This offset keeps a constant hazard away from a bin's edge, where rounding could change its bin.
_BIN_OFFSET = 0.4321


class ControlLimit(NamedTuple):
    hazard: float
    """The hazard at which to replace. Infinite if planned replacement does not pay."""
    cost_rate: float
    cycle: float = math.inf
    """The mean time between replacements."""
    interval: float | None = None
    """The time between inspections; None if they give no information, or do not pay."""
    age: float = math.inf
    """The age at which to replace in any case, if the covariates change but are not inspected."""


def excess_cost(terms: Economics) -> float:
    return terms.costs.failure - (0.0 if terms.repairable else terms.costs.preventive)


def best_limit(
    model: TracksHazard, site_risk: float, terms: Economics, interval: float | None = None
) -> ControlLimit:
    """The cheapest hazard limit. If `interval` is None, the inspection interval is chosen too."""
    life = model.new_life(site_risk)
    run_to_failure = terms.costs.failure / life.mean()
    if excess_cost(terms) <= 0:
        return ControlLimit(math.inf, run_to_failure)

    def cycles(horizon: float) -> _Cycles:
        rng = np.random.default_rng(_SEED)
        paths = model.hazard_paths(site_risk, horizon, terms.lead_time, terms.repairable, rng)
        return _Cycles(paths, terms)

    horizon = _MEDIANS * life.quantile(0.5)
    if not terms.repairable:
        horizon = min(horizon, life.quantile(0.9999))
    horizon += 2 * terms.lead_time
    for _ in range(_MOST_DOUBLINGS):
        trial = cycles(horizon)
        best, rising = trial.best(interval), False
        if terms.repairable:
            earlier, later = trial.late_failure_rates()
            run_to_failure, rising = terms.costs.failure * later, later > _STILL_RISING * earlier
        if best.cost_rate < run_to_failure * (1 - _WORTH_SAVING):
            break
        if not rising:
            return ControlLimit(math.inf, run_to_failure)
        horizon *= 2
    else:
        return ControlLimit(math.inf, run_to_failure)

    # A very costly failure makes for short cycles, which need finer steps.
    while _MEDIANS * best.cycle + 2 * terms.lead_time < horizon / 2:
        if best.cycle > _FEWEST_STEPS_IN_A_CYCLE * horizon / 256:
            break
        horizon = _MEDIANS * best.cycle + 2 * terms.lead_time
        best = cycles(horizon).best(interval)
    return best


class _Cycles:
    """Simulated lives, with the failure cost and the running time that each time step adds."""

    def __init__(self, paths: HazardPaths, terms: Economics) -> None:
        self._paths, self._terms = paths, terms
        exposure = paths.exposure
        if terms.repairable:
            self._alive, failures = np.ones_like(exposure), exposure
            uptime = np.full_like(exposure, paths.step)
        else:
            self._alive = np.exp(-np.cumsum(exposure, axis=1))
            at_start = np.column_stack([np.ones(len(exposure)), self._alive[:, :-1]])
            failures = at_start * -np.expm1(-exposure)
            share = np.divide(failures, exposure, out=at_start, where=exposure > 0)
            uptime = paths.step * share
        first_cost, self._costs = self._delayed(excess_cost(terms) * failures)
        self._first_cost = terms.costs.preventive + first_cost
        self._first_uptime, self._uptimes = self._delayed(uptime)

    def late_failure_rates(self) -> tuple[float, float]:
        """The failure rates in the third and fourth quarters of the simulated time span."""
        quarters = self._paths.exposure.mean(axis=0).reshape(4, -1).mean(axis=1) / self._paths.step
        return float(quarters[2]), float(quarters[3])

    def best(self, interval: float | None) -> ControlLimit:
        paths = self._paths
        if not paths.drifting:
            return self._by_age() if len(paths.exposure) == 1 else self._by_hazard(None)
        if interval is not None:
            return self._by_hazard(interval)
        if self._terms.costs.inspection == 0:
            return self._by_hazard(paths.step)
        options = [self._by_hazard(steps * paths.step) for steps in _STEPS_BETWEEN_INSPECTIONS]
        return min(self._by_age(), *options, key=lambda option: option.cost_rate)

    def _by_age(self) -> ControlLimit:
        lengths = self._first_uptime + np.cumsum(self._uptimes.mean(axis=0))
        rates = (self._first_cost + np.cumsum(self._costs.mean(axis=0))) / lengths
        best = int(np.argmin(rates))
        rate, length = float(rates[best]), float(lengths[best])
        age = (best + 1) * self._paths.step + self._terms.lead_time
        limit = rate / excess_cost(self._terms)
        return ControlLimit(limit, rate, length, age=age if self._paths.drifting else math.inf)

    def _by_hazard(self, interval: float | None) -> ControlLimit:
        """Find the cheapest hazard limit, trying all candidate limits in one pass.

        A part runs a time step only if the limit is above its highest hazard so far. So bin the
        steps by that hazard. Cumulative sums over the bins give each limit's cost and cycle length.
        """
        paths, costs = self._paths, self._costs
        count, steps = costs.shape
        seen = paths.log_ageing[:, :steps]
        if interval is not None:
            inspections = np.floor((np.arange(steps + 1) + 0.5) * paths.step / interval)
            inspected = np.diff(inspections)
            if interval < paths.step:
                inspected[:] = paths.step / interval
            costs = costs + self._terms.costs.inspection * inspected * self._alive[:, :steps]
            known = paths.repaired[:, :steps] | np.append(True, inspected[:-1] > 0)
            last_known = np.maximum.accumulate(known * np.arange(steps), axis=1)
            seen = seen + np.take_along_axis(paths.log_risk, last_known, axis=1)

        centre = -math.log(steps * paths.step)
        worst = (np.maximum.accumulate(seen, axis=1) - centre) / _LIMIT_STEP + _LIMITS_EACH_SIDE
        bins = np.clip(worst + _BIN_OFFSET, 0, 2 * _LIMITS_EACH_SIDE).astype(np.intp).ravel()
        cost, length = (
            first + np.cumsum(np.bincount(bins, each.ravel(), 2 * _LIMITS_EACH_SIDE + 1)) / count
            for first, each in ((self._first_cost, costs), (self._first_uptime, self._uptimes))
        )
        with np.errstate(divide="ignore", over="ignore"):
            rates = cost / length
        # If several limits tie, take the middle one, which is the least sensitive to error.
        ties = np.flatnonzero(rates <= rates.min() * (1 + 1e-12))
        best = int(ties[len(ties) // 2])
        hazard = math.exp(centre + (best + 1 - _BIN_OFFSET - _LIMITS_EACH_SIDE) * _LIMIT_STEP)
        return ControlLimit(hazard, float(rates[best]), float(length[best]), interval)

    def _delayed(self, amounts: Floats) -> tuple[float, Floats]:
        """From per-step `amounts`, the mean total over the lead time, and the steps after it."""
        shift = self._terms.lead_time / self._paths.step
        whole, part = int(shift), shift % 1
        first = amounts[:, :whole].sum(axis=1) + part * amounts[:, whole]
        later = (1 - part) * amounts[:, whole:-1] + part * amounts[:, whole + 1 :]
        return float(first.mean()), np.ascontiguousarray(later)
