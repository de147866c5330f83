"""What every policy provides, and what it is given."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, Protocol, Self

from pydantic import Field, model_validator

from wearwatch.distributions import Floats, LifeDistribution
from wearwatch.formatting import span
from wearwatch.messages import Action
from wearwatch.models.base import Model, ModelState
from wearwatch.settings import NonNegative, Positive, Settings


class Costs(Settings):
    """What inspections, replacements and failures cost. Use one currency for all three."""

    inspection: NonNegative
    """The cost of one reading; 0 for a permanent sensor."""
    preventive: Positive
    """The cost of a planned replacement."""
    failure: Positive
    """The whole cost of a failure: the work and its consequences."""

    @model_validator(mode="after")
    def _failure_costs_more_than_inspection(self) -> Self:
        if self.failure < self.inspection:
            raise ValueError(
                f"a failure ({self.failure:g}) cannot cost less than an inspection "
                f"({self.inspection:g})"
            )
        return self


class RepairOption(Settings):
    """An imperfect repair that can be ordered in place of a replacement."""

    efficiency: Annotated[float, Field(gt=0, le=1)]
    """The fraction of the part's damage that one repair removes. 1 makes it as good as new."""
    cost: NonNegative
    """The cost of one repair, in the currency of `costs`."""


@dataclass(frozen=True)
class Economics:
    """An asset type's costs, lead time and repair options."""

    costs: Costs
    """The costs of an `inspection`, a `preventive` replacement and a `failure`."""
    lead_time: float = 0.0
    """The time from ordering a replacement to completing it."""
    repair: RepairOption | None = None
    """The `efficiency` and `cost` of a repair, if one can be ordered in place of a replacement."""
    repairable: bool = False
    """Whether a failed asset is repaired and carries on."""
    time_unit: str = "hours"
    """The unit of all ages and durations."""

    def span(self, duration: float) -> str:
        """Format a duration with its unit, for the text of a reason.

        Args:
            duration: A length of time in `time_unit`.
        """
        return span(duration, self.time_unit)


class DecisionContext(NamedTuple):
    """What a policy is told about one part when it must decide."""

    state: ModelState
    """The model's state for this part."""
    age: float
    """The part's usage since its last renewal."""
    life: LifeDistribution
    """The model's forecast of the remaining life, counted from `age`."""
    inspections: int = 0
    """The number of inspections since the last renewal. A burst of readings counts as one."""
    since_reading: float = 0.0
    """The age gained since the last accepted reading, repair or renewal."""
    reading_gap: float = 0.0
    """The recent gap between readings, in units of age. It is 0 until there are three readings."""


class CostCurve(NamedTuple):
    """The cost of doing the job at each time that the policy considered. It is used for charts."""

    ahead: Floats
    cost: Floats
    label: str
    """What `cost` is, such as "cost rate until the next inspection"."""


class Decision(NamedTuple):
    """A policy's decision for one asset. Durations are finite and count from now.

    With the action `inspect`, give `next_inspection_in`, and optionally `replace_in` as a forecast.
    With `repair`, the repair is due now, and `next_inspection_in` is the inspection after it. With
    `replace`, give `replace_in` and no inspection before it. The part is then changed after
    `replace_in` or the lead time, whichever is longer.
    """

    action: Action
    """What to do: `inspect`, `repair`, `replace` or `none`."""
    reason: str
    """Why, as a lower-case clause. The monitor puts the instruction and its date in front.

    The clause must not give a time counted from now, which would go stale."""
    next_inspection_in: float | None = None
    """The time until the next inspection."""
    replace_in: float | None = None
    """The time until the replacement."""
    curve: CostCurve | None = None
    """The cost of each time that was considered, if the page is to chart it."""


class Planner(Protocol):
    """Makes the decisions of one policy for one asset type."""

    def decide(self, situation: DecisionContext) -> Decision:
        """Return a `Decision`. It must not depend on a clock, unseeded randomness or earlier calls.

        Args:
            situation: The part's state, age and remaining life.
        """


class Policy(Settings, ABC):
    """The base class of policies. A policy turns a forecast and the costs into a decision.

    The fields of a subclass are the policy's keys in the plant file.
    """

    kind: str
    """The name that selects this policy in a plant file."""

    @property
    def risk_ceiling(self) -> float:
        """The highest chance of failure that the scheduler may accept when it delays a job."""
        return 1.0

    @abstractmethod
    def planner(self, model: Model[Any], terms: Economics) -> Planner:
        """Build a planner for the model, or raise `ValueError` saying what the model lacks.

        This runs when a plant file loads, so defer expensive set-up to the first `decide()`.

        Args:
            model: The asset type's model.
            terms: The asset type's costs, lead time and repair option.
        """
