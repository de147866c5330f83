"""Models fold an asset's readings into a small state, and that state into a remaining life."""

from typing import Any

from wearwatch.catalog import Catalog
from wearwatch.models.base import Model

MODELS: Catalog[Model[Any]] = Catalog(
    __name__,
    {
        "power-wear": "power_wear:PowerWear",
        "hazard-kalman": "hazard_kalman:HazardKalman",
        "delay-time": "delay_time:DelayTime",
        "two-phase": "two_phase:TwoPhase",
        "proportional-hazards": "proportional_hazards:ProportionalHazards",
        "proportional-intensity": "proportional_intensity:ProportionalIntensity",
        "degradation": "degradation:Degradation",
        "signature": "signature:Signature",
    },
)
