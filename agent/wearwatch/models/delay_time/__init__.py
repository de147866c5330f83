"""The delay-time model of Wang (2003), and its extension to real vibration."""

from wearwatch.models.delay_time.model import DelayTime

__all__ = ["DelayTime"]
