"""A model of directly measured wear that grows as a power of age."""

from wearwatch.models.power_wear.model import PowerWear

__all__ = ["PowerWear"]
