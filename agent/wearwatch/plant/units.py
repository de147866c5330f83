"""Units of age."""

from wearwatch.time_units import seconds_per

__all__ = ["seconds_per"]
