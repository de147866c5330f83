"""Minimising a cost that is cheap on arrays and dear per call."""

from collections.abc import Callable

import numpy as np

from wearwatch.life import Floats

_ZOOM = np.linspace(0, 1, 13)


def refine_minimum(cost: Callable[[Floats], Floats], grid: Floats, index: int) -> float:
    """The minimum next to `grid[index]`, by one finer grid and a parabola."""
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
