"""Inspection at a fixed interval."""

from wearwatch.policies.periodic.policy import Periodic

__all__ = ["Periodic"]
