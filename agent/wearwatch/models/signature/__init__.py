"""Many signals that drift together as failure nears, learnt from a fleet's history."""

from wearwatch.models.signature.model import Signature

__all__ = ["Signature"]
