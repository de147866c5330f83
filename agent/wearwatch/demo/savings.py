"""Compares the cost of following the advice with that of two simple rules, on the same parts."""

from collections.abc import Callable, Mapping

import numpy as np

from wearwatch.policies.base import Costs

_TRIAL_LIVES = 200


class Ledger:
    """Adds up the cost of the removed parts under the advice, run-to-failure and fixed-age rules.

    Each rule would have kept a part for a different time, so the rule's cost is scaled to the hours
    that the part really ran.
    """

    def __init__(self, costs: Mapping[str, Costs], draw_life: Callable[[str], float]) -> None:
        self.advised = self.run_to_failure = self.fixed_age = 0.0
        self._costs = costs
        self._best_ages = {
            name: best_age([draw_life(name) for _ in range(_TRIAL_LIVES)], own)
            for name, own in costs.items()
        }

    def add(self, type_name: str, used: float, life: float, readings: int) -> None:
        costs, age = self._costs[type_name], self._best_ages[type_name]
        self.advised += readings * costs.inspection
        self.advised += costs.preventive if used < life else costs.failure
        self.run_to_failure += costs.failure * used / life
        self.fixed_age += (
            (costs.preventive if age < life else costs.failure) * used / min(age, life)
        )


def best_age(lives: list[float], costs: Costs) -> float:
    """The replacement age with the lowest cost rate on these lives."""
    ages = np.array(lives)[:, None]
    cost = np.where(ages <= lives, costs.preventive, costs.failure).sum(axis=1)
    return lives[int(np.argmin(cost / np.minimum(ages, lives).sum(axis=1)))]
