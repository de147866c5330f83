"""The proportional-intensity model that Vlok (2006) calls for, with Kijima's second virtual age.

An efficiency of 1 gives proportional hazards. One of 0, with no covariates, gives the power-law
Poisson process.
"""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field

from wearwatch.models.fitting import FitHints, Fitted, History
from wearwatch.models.proportional.model import ProportionalModel


class ProportionalIntensity(ProportionalModel):
    """For an asset that is repaired after a failure, more or less well."""

    kind: Literal["proportional-intensity"] = "proportional-intensity"
    repair_efficiency: Annotated[float, Field(le=1)] = 0.0
    """The share of the virtual age that the repair after a failure removes, unless its record
    says otherwise: 1 is as good as new, 0 as bad as old, below 0 worse than old."""

    @property
    def usual_efficiency(self) -> float:
        return self.repair_efficiency

    @classmethod
    def fit(cls, histories: Sequence[History], hints: FitHints) -> Fitted[Self]:
        from wearwatch.models.proportional.fit import fit

        return fit(cls, histories, hints, efficiency=None)
