"""Pass/fail inspections of a part that is sound, then defective, then failed."""

from wearwatch.models.two_phase.model import TwoPhase

__all__ = ["TwoPhase"]
