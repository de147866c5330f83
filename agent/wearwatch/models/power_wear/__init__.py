"""A directly measured wear that follows a power of age."""

from wearwatch.models.power_wear.model import PowerWear

__all__ = ["PowerWear"]
