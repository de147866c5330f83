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
    """Whether it is a policy's decision on readings that can be trusted."""
    overdue_by: float = 0.0
    """The age gained since the inspection that it asks for fell due."""


class Detector(Protocol):
    """Keeps its state in one field of the condition. If the type does not use it, it is idle."""

    field: str

    def adopt(self, condition: Condition, rules: CompiledType) -> bool:
        """Make its state suit the type: start one, convert it, or set it aside.

        Returns whether the state has yet to see the readings in the journal.
        """

    def rescale(self, condition: Condition, factor: float) -> None:
        """Convert to a unit in which every age is `factor` times as large."""

    def update(self, condition: Condition, rules: CompiledType, seen: Observation) -> None:
        """Take an observation. The clock and the sensor checks have seen it already."""

    def on_maintenance(self, condition: Condition, rules: CompiledType, record: Record) -> None:
        """Take a repair, a failure that was repaired, or "no fault found"."""

    def level(self, condition: Condition, rules: CompiledType) -> int:
        """The level of the defect that the readings show. It is called often, so it is cheap."""

    def excess(self, condition: Condition, rules: CompiledType) -> float:
        """How far the defect has gone, on a scale where one more is clearly worse."""

    def assess(self, condition: Condition, rules: CompiledType) -> Finding | None:
        """What it asks for, if it has anything to say."""
