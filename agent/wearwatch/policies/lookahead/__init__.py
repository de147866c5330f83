"""Inspections and the replacement, chosen together for the least long-run cost."""

from wearwatch.policies.lookahead.policy import Lookahead

__all__ = ["Lookahead"]
