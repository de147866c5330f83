"""Estimates what a further reading is worth, by value iteration over typical beliefs.

A plan's loss is its expected cost above that of knowing the failure time. It is the sum of the
readings, the failures, and the unused life, which is priced at the long-run cost rate g.

    order after w:  penalty·risk(w) + g·unused(w)
    read after w:   penalty·risk(w) + inspection·working(w) + share·g·unused(w)

Only `share` has to be solved for. It is the loss of the best plan after the reading, divided by
g·unused(w). It is 1 if no reading could change the plan.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.policies.lookahead.belief_points import BAND_WEIGHTS, BeliefSampler
from wearwatch.policies.lookahead.risk_curves import TRIALS, PlanningProblem, RiskCurves, Waits

_NEIGHBOURS = 5
_RIDGE = 0.01
_LEAST_SHARE = 1e-4
_SWEEPS = 150
_CONVERGED = 1e-4
_DAMPING = 0.8


@dataclass(frozen=True)
class ValueFunction:
    cost_rate: float
    features: Floats
    log_shares: Floats
    """ln(`share`) (see the module's docstring), for each sampled model state and trial interval."""

    def shares(self, curves: RiskCurves) -> Floats:
        weights = _regression_weights(self.features, curves.features[None])
        return _shares(weights[0], self.log_shares)


def order_loss(problem: PlanningProblem, cost_rate: float, orders: Waits) -> Floats:
    return problem.penalty * orders.risk + cost_rate * orders.unused


def reading_loss(problem: PlanningProblem, trials: Waits, lost_later: Floats) -> Floats:
    price = problem.terms.costs.inspection
    return problem.penalty * trials.risk + price * trials.working + lost_later


def solve(
    beliefs: BeliefSampler, problem: PlanningProblem, cost_rate: float | None, new_mean: float
) -> ValueFunction:
    """Solve for `share` at each sampled model state, and for the cost rate unless it is given.

    `new_mean` is a new part's mean running time during the first lead time.
    """
    points = beliefs.points()
    all_curves = [points[0].curves]
    for seed, point in enumerate(points):
        all_curves += beliefs.successors(point, seed)
    features = np.array([point.curves.features for point in points])
    regression = _regression_weights(features, np.array([curves.features for curves in all_curves]))
    orders = _stack([curves.orders for curves in all_curves])
    trials = _stack([curves.trials for curves in all_curves])
    barred = np.array([0.0 if curves.may_inspect else np.inf for curves in all_curves])
    at_stake = _stack([point.curves.trials for point in points])
    shape = (len(points), TRIALS, len(BAND_WEIGHTS))
    weights = _share_weights(
        orders.unused[1:, 0].reshape(shape),
        at_stake.unused / np.maximum(at_stake.working, 1e-9),
        1e-9 * problem.typical_life,
    )

    costs, mean_life = problem.terms.costs, new_mean + orders.unused[0, 0]
    rate = cost_rate or costs.preventive / mean_life
    log_shares = np.zeros(shape[:2])
    for _ in range(_SWEEPS):
        lost_later = rate * trials.unused * _shares(regression, log_shares)
        loss = np.minimum(
            order_loss(problem, rate, orders).min(axis=1),
            reading_loss(problem, trials, lost_later).min(axis=1) + barred,
        )
        saved = orders.unused[:, 0] - loss / rate
        shares = 1 - np.sum(weights * saved[1:].reshape(shape), axis=2)
        step = np.log(np.clip(shares, _LEAST_SHARE, 1)) - log_shares
        log_shares += _DAMPING * step
        before = rate
        # The cost rate is the cost of one life (replacement plus loss) over the mean life.
        rate = cost_rate or float((costs.preventive + loss[0]) / mean_life)
        if max(np.abs(step).max(), abs(rate / before - 1)) < _CONVERGED:
            break
    return ValueFunction(rate, features, log_shares)


def _share_weights(sampled: Floats, exact: Floats, tiny: float) -> Floats:
    """Weights that turn the life saved after each sampled reading into a fraction of the mean life.

    Few readings are sampled, so the `exact` mean life is used as a control variate. If the
    `sampled` lives hardly differ, the weights just divide by their mean.
    """
    mean = (sampled @ BAND_WEIGHTS)[..., None] + tiny
    exact = np.clip(exact[..., None], mean / 2, 2 * mean)
    apart, ridge = sampled - mean, (0.05 * mean) ** 2
    slope = (apart + ridge / mean) / ((apart**2 @ BAND_WEIGHTS)[..., None] + ridge)
    return np.asarray(BAND_WEIGHTS * (1 + slope * (exact - mean)) / exact)


def _regression_weights(points: Floats, queries: Floats) -> Floats:
    """Local linear regression: the weight of each of `points` in the estimate at each query."""
    offsets = points - queries[:, None]
    squares = np.einsum("pld,pld->pl", offsets, offsets)
    rank = min(_NEIGHBOURS, len(points)) - 1
    width = np.partition(squares, rank, axis=1)[:, rank, None] + 1e-6
    kernel = np.exp(-2 * squares / width)
    kernel /= kernel.sum(axis=1, keepdims=True)
    centre = kernel[:, None] @ offsets
    offsets -= centre
    scatter = (offsets.transpose(0, 2, 1) * kernel[:, None]) @ offsets
    # Regularise more for a query far from all points, so that a local slope is not extrapolated.
    scatter += _RIDGE * width[..., None] * np.eye(points.shape[1])
    tilt = offsets @ np.linalg.solve(scatter, centre.transpose(0, 2, 1))
    return np.asarray(kernel * (1 - tilt[..., 0]))


def _shares(regression: Floats, log_shares: Floats) -> Floats:
    return np.exp(np.minimum(regression @ log_shares, 0.0))


def _stack(rows: Sequence[Waits]) -> Waits:
    return Waits(*np.array(rows).transpose(1, 0, 2).copy())
