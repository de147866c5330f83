"""Finding the minimum of a cost function, starting from its values on a grid."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from wearwatch.distributions import Floats

_ZOOM = np.linspace(0, 1, 13)


def dips(costs: Floats) -> NDArray[np.intp]:
    """The indices of the local minima, not counting the first and last points."""
    return 1 + np.flatnonzero((costs[1:-1] < costs[:-2]) & (costs[1:-1] <= costs[2:]))


def refine_minimum(cost: Callable[[Floats], Floats], grid: Floats, index: int) -> float:
    """Refine the minimum near `grid[index]` by a finer grid and a parabola. Calls `cost` once."""
    low, high = grid[max(index - 1, 0)], grid[min(index + 1, len(grid) - 1)]
    points = low + (high - low) * _ZOOM
    costs = cost(points)
    best = int(np.argmin(costs))
    if best in (0, len(points) - 1):
        return float(points[best])
    left, middle, right = costs[best - 1 : best + 2]
    bend = left - 2 * middle + right
    shift = (left - right) / (2 * bend) if bend > 0 else 0.0
    return float(points[best] + shift * (points[1] - points[0]))


def exact_minimum(cost: Callable[[float], float], grid: Floats, index: int) -> float:
    """Refine the minimum near `grid[index]` by Brent's method, to a fixed relative precision."""
    # Imported here because scipy.optimize is slow to import, and most policies do not need it.
    from scipy.optimize import minimize_scalar

    found = minimize_scalar(
        lambda share: cost(share * grid[index]),
        bounds=grid[[max(index - 1, 0), min(index + 1, len(grid) - 1)]] / grid[index],
        options={"xatol": 1e-7},
    )
    return float(found.x * grid[index])
