"""A Kalman filter on the hazard rate, seen through a signal that is proportional to it."""

from wearwatch.models.hazard_kalman.model import HazardKalman

__all__ = ["HazardKalman"]
