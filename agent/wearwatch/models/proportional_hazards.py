"""The proportional-hazards model of Cox, with a Weibull baseline, as in Vlok (2006), eq. 1.10."""

from collections.abc import Sequence
from typing import Literal, Self

from wearwatch.models.fitting import FitHints, Fitted, History
from wearwatch.models.proportional.model import ProportionalModel


class ProportionalHazards(ProportionalModel):
    """For a part whose age and covariates set its risk, and which a failure renews."""

    kind: Literal["proportional-hazards"] = "proportional-hazards"

    @property
    def usual_efficiency(self) -> float:
        return 1.0

    @classmethod
    def fit(cls, histories: Sequence[History], hints: FitHints) -> Fitted[Self]:
        from wearwatch.models.proportional.fit import fit

        return fit(cls, histories, hints, efficiency=1.0)
