"""The grouping problem as a mixed-integer programme, solved exactly by HiGHS."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from wearwatch.distributions import Floats
from wearwatch.scheduling.grouping import UNPLACED, Ints, Machine

# Limit the search by nodes and not by time, so that every run gives the same answer.
NODE_LIMIT = 200


def size_of(machine: Machine) -> int:
    """The number of binary variables that the machine's job-day choices add."""
    return int(np.isfinite(machine.cost).sum())


def solve_exactly(machines: Sequence[Machine], capacity: Floats) -> tuple[Ints, float] | None:
    """Find the cheapest plan, and a lower bound on its cost.

    The plan's cost equals the bound unless the search stops at `NODE_LIMIT`. Each choice of a job
    and a day is a binary variable. Each visit has one more variable, for its set-up cost.
    """
    pieces, jobs, visits = [], 0, 0
    for first, costs, setup_cost, job_hours, _ in machines:
        row, column = np.nonzero(np.isfinite(costs))
        places = (jobs + row, first + column, visits + column)
        pieces.append((*places, costs[row, column], setup_cost[row, column], job_hours[row]))
        jobs, visits = jobs + costs.shape[0], visits + costs.shape[1]
    job, day, visit, cost, setup, hours = map(np.concatenate, zip(*pieces, strict=True))
    choices = np.arange(len(job))

    def by(rows: Ints, values: Floats, height: int) -> sparse.coo_array:
        return sparse.coo_array((values, (rows, choices)), (height, len(choices)))

    ones = np.ones(len(choices))
    matrix = sparse.block_array(
        [
            [by(job, ones, jobs), sparse.eye_array(jobs), None],
            [by(day, hours, len(capacity)), None, None],
            [sparse.diags_array(setup), None, -by(visit, ones, visits).T],
        ]
    )
    upper = np.concatenate([np.ones(jobs), capacity, np.zeros(len(choices))])
    lower = np.where(np.arange(len(upper)) < jobs, 1.0, -np.inf)
    result = milp(
        np.concatenate([cost, *(machine.unplaced_cost for machine in machines), np.ones(visits)]),
        constraints=LinearConstraint(matrix, lower, upper),
        integrality=np.arange(matrix.shape[1]) < len(choices) + jobs,
        bounds=Bounds(0, np.inf),
        options={"node_limit": NODE_LIMIT, "mip_rel_gap": 1e-7},
    )
    if result.x is None:
        return None
    chosen = result.x[: len(choices)] > 0.5
    plan = np.full(jobs, UNPLACED)
    plan[job[chosen]] = day[chosen]
    return plan, float(result.mip_dual_bound)
