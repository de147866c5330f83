"""The `proportional-hazards` model."""

from typing import Literal

from wearwatch.models.proportional.model import ProportionalModel


class ProportionalHazards(ProportionalModel):
    """For a part that is replaced when it fails, and whose risk depends on its age and on signals
    (covariates).

    Cox's model with a Weibull baseline, as in Vlok (2006), eq. 1.10. Each covariate multiplies
    the hazard by exp(coefficient · value).

    >>> model = ProportionalHazards(shape=1, scale=100, coefficients=(0.693,))
    >>> state = model.update(model.initial_state(), 10, [1.0])  # doubles the hazard
    >>> round(model.life(state, 10).mean())
    50
    """

    kind: Literal["proportional-hazards"] = "proportional-hazards"

    @property
    def usual_efficiency(self) -> float:
        return 1.0
