"""The protocol that the model, the limits and the baseline share."""

from typing import NamedTuple, Protocol

from wearwatch.distributions import LifeDistribution
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition.schema import Condition, Observation
from wearwatch.monitor.journal.entries import Record
from wearwatch.policies.base import Decision


class Finding(NamedTuple):
    decision: Decision
    life: LifeDistribution | None = None
    routine: bool = False
    """Whether this is the policy's ordinary decision, made on readings that can be trusted."""
    overdue_by: float = 0.0
    """If the inspection that it asks for is overdue, by how much age."""


class Detector(Protocol):
    """Watches a part in one way, and keeps its state in one field of the condition. It is idle if
    the type does not use it."""

    field: str

    def adopt(self, condition: Condition, rules: CompiledType) -> bool:
        """Prepare this detector's state for the type, by starting it, converting it or setting it
        aside.

        Returns True if the state is new, and so still has to be given the journal's readings.
        """

    def rescale(self, condition: Condition, factor: float) -> None:
        """Convert to a unit in which every age is `factor` times as large."""

    def update(self, condition: Condition, rules: CompiledType, seen: Observation) -> None:
        """Update the state with an observation. The clock and the sensor checks have already seen
        it."""

    def on_maintenance(self, condition: Condition, rules: CompiledType, record: Record) -> None:
        """Update the state after a repair, a repaired failure, or a record of "no fault found"."""

    def level(self, condition: Condition, rules: CompiledType) -> int:
        """The level of the defect that the readings show. It is called often, so it is cheap."""

    def excess(self, condition: Condition, rules: CompiledType) -> float:
        """How bad the defect is, on a scale on which an increase of 1 means clearly worse."""

    def assess(self, condition: Condition, rules: CompiledType) -> Finding | None:
        """The work that this detector asks for, or None if it has nothing to report."""
