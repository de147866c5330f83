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
    """How far past due the inspection is, in units of age; 0 if it is not overdue."""


class Detector(Protocol):
    """One way of finding defects. It keeps its state in the attribute of `Condition` that `field`
    names, and does nothing if the asset type does not use it."""

    field: str

    def adopt(self, condition: Condition, rules: CompiledType) -> bool:
        """Create, convert or set aside this detector's state, to match the type's settings.

        Returns True if the state is new, so that the journal's readings must be replayed into it.
        """

    def rescale(self, condition: Condition, factor: float) -> None:
        """Convert to a unit in which every age is `factor` times as large."""

    def update(self, condition: Condition, rules: CompiledType, seen: Observation) -> None:
        """Update the state with an observation, after the age and the sensor checks are updated."""

    def on_maintenance(self, condition: Condition, rules: CompiledType, record: Record) -> None:
        """Update the state after a repair, a repaired failure, or a record of "no fault found"."""

    def level(self, condition: Condition, rules: CompiledType) -> int:
        """The alarm level: `NORMAL`, `WARNING` or `ALARM`. It is called often, so keep it cheap."""

    def excess(self, condition: Condition, rules: CompiledType) -> float:
        """How bad the defect is, on a scale on which an increase of 1 means clearly worse."""

    def assess(self, condition: Condition, rules: CompiledType) -> Finding | None:
        """The work that this detector asks for, or None if it has nothing to report."""
