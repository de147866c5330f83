"""Models turn an asset's readings into a small state, and that state into a remaining life."""

from typing import Any

from wearwatch.models.base import Model
from wearwatch.registry import Registry

MODELS: Registry[Model[Any]] = Registry(
    __name__,
    Model,
    {
        "power-wear": "power_wear:PowerWear",
        "hazard-kalman": "hazard_kalman:HazardKalman",
        "delay-time": "delay_time:DelayTime",
        "two-phase": "two_phase:TwoPhase",
        "proportional-hazards": "proportional.hazards:ProportionalHazards",
        "proportional-intensity": "proportional.intensity:ProportionalIntensity",
        "degradation": "degradation:Degradation",
        "signature": "signature:Signature",
    },
)
