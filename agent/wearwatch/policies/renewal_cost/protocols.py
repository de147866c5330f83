"""What the `renewal-cost` policy needs from a model."""

from typing import Protocol, runtime_checkable

from wearwatch.distributions import Floats, LifeDistribution


@runtime_checkable
class HasDelayTime(Protocol):
    """A model with a normal phase, then a defective one whose readings indicate the time left."""

    def phase_lives(self) -> tuple[LifeDistribution, LifeDistribution]:
        """The times from new to the onset of a defect, and from there to failure."""

    def grade_chances(self, remaining: Floats) -> Floats:
        """For each `remaining` life, the chance that a reading falls in each of a few ranges."""

    def reading_weight(self, interval: float) -> float:
        """The weight of a reading taken `interval` after the last; 1 for independent readings."""
