"""Optional methods of a model. A policy checks for these protocols, never for a model's class."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from wearwatch.distributions import Floats, LifeDistribution


@runtime_checkable
class RevealsDefects(Protocol):
    def time_to_defect(self, state: Any, age: float) -> LifeDistribution:
        """The time until an inspection would find the part defective, or it has failed."""


@runtime_checkable
class ForecastsHazard(Protocol):
    def chance_limit_falls_within(
        self, state: Any, age: float, ahead: Floats, target: float, lead_time: float
    ) -> Floats:
        """For each time in `ahead`, the chance that a reading then would call for a replacement.

        That happens if the reading puts the chance of surviving `lead_time` below `target`.
        """


class Futures(NamedTuple):
    """Joint samples of a part's remaining life and future readings."""

    remaining: Floats
    """The time to failure; shape (draws,)."""
    readings: Floats
    """Shape (draws, times, signals). Readings after a draw's failure are finite but meaningless."""


@runtime_checkable
class SamplesFutures(Protocol):
    def sample_futures(
        self, state: Any, age: float, ahead: Floats, draws: int, rng: np.random.Generator
    ) -> Futures:
        """Sample futures from the state, given survival to `age`. `ahead` is increasing."""


@runtime_checkable
class RepairableUnit(Protocol):
    """A simulated unit on which repairs can be carried out."""

    def repair(self, age: float, efficiency: float | None) -> None:
        """Update `failure_age` and later readings. `efficiency` is None after a failure."""
