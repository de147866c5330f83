"""A Kalman filter that estimates the hazard rate from a signal that is proportional to it."""

from wearwatch.models.hazard_kalman.model import HazardKalman

__all__ = ["HazardKalman"]
