"""A noisy gauge that drifts to a failure level, at a rate of each part's own."""

from wearwatch.models.degradation.model import Degradation

__all__ = ["Degradation"]
