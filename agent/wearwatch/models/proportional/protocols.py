"""What a model must tell a policy that acts on the hazard."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from wearwatch.distributions import Floats, LifeDistribution


class HazardPaths(NamedTuple):
    """The hazards of simulated assets that are never replaced. Arrays are (paths, steps).

    If the hazard is deterministic, there is only one path.
    """

    step: float
    exposure: Floats
    """The hazard's integral over the step."""
    log_ageing: Floats
    """ln(hazard) from age alone, when a replacement ordered in mid-step would be completed."""
    log_risk: Floats
    """The covariates' term in ln(hazard), as a reading at the start of the step would show it."""
    repaired: NDArray[np.bool_]
    """Whether the asset was repaired in the previous step."""
    drifting: bool
    """Whether the covariates change over time, so that readings are informative."""


@runtime_checkable
class TracksHazard(Protocol):
    """A model that gives its hazard. "Site risk" is the fixed covariates' term in ln(hazard)."""

    def hazard(self, state: Any, age: float) -> float:
        """The hazard, with the covariates as last read. Infant mortality is left out."""

    def time_to_hazard(self, state: Any, age: float, limit: float) -> float:
        """The time until `hazard` reaches the limit by ageing alone; infinite if it never does."""

    def wants_readings(self, state: Any) -> bool:
        """Whether a reading could change the hazard."""

    def site_risk(self, state: Any) -> float: ...

    def new_life(self, site_risk: float) -> LifeDistribution: ...

    def hazard_paths(
        self,
        site_risk: float,
        horizon: float,
        lead_time: float,
        repairable: bool,
        rng: np.random.Generator,
    ) -> HazardPaths:
        """Simulate hazard paths from new. Failures and repairs are drawn only if `repairable`."""
