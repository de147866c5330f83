"""The `proportional-intensity` model."""

from typing import Annotated, Literal

from pydantic import Field

from wearwatch.models.proportional.model import ProportionalModel


class ProportionalIntensity(ProportionalModel):
    """For an asset that is repaired after each failure, where the repair may be imperfect.

    The model proposed by Vlok (2006), with Kijima's type II virtual age. With an efficiency of 1 it
    is proportional hazards. With 0 and no covariates it is the power-law Poisson process.

    >>> model = ProportionalIntensity(shape=2, scale=100, repair_efficiency=0.75)
    >>> model.virtual_age(model.after_failure(model.initial_state(), 80.0), 80.0)
    20.0
    """

    kind: Literal["proportional-intensity"] = "proportional-intensity"
    repair_efficiency: Annotated[float, Field(le=1)] = 0.0
    """The fraction of the asset's effective (virtual) age that a repair after a failure removes. 1
    is as good as new, 0 as bad as old, and below 0 worse. A record's `efficiency` overrides it."""

    @property
    def usual_efficiency(self) -> float:
        return self.repair_efficiency
