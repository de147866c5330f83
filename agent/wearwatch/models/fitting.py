"""The inputs and the result of a model's `fit`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from wearwatch.distributions import Floats
from wearwatch.errors import InputError

FittedModel = TypeVar("FittedModel", covariant=True)


class FitError(InputError):
    """The data cannot support this model. The message says what is missing."""


class Repair(NamedTuple):
    age: float
    efficiency: float | None
    """The repair's efficiency, or None if the record gave none."""
    after_failure: bool


@dataclass(frozen=True)
class History:
    """One part, from new to its failure or to the end of observation."""

    asset_id: str
    """The asset that the part was in. Several lives may share one."""
    ages: Floats
    """The ages at the readings, never decreasing."""
    values: Floats
    """A row for each reading and a column for each signal. A missing value is NaN."""
    end_age: float
    """The age at failure, or at the end of observation."""
    failed: bool
    """Whether the life ended in failure. False for a planned replacement or a running part."""
    entry_age: float = 0.0
    """The age at which observation began. Parts that failed before it are missing from the data."""
    repairs: tuple[Repair, ...] = ()
    """The repairs, including those after a failure. For a repairable asset, `failed` is False."""

    @property
    def breakdown_ages(self) -> list[float]:
        """The ages of the failures that were repaired."""
        return [repair.age for repair in self.repairs if repair.after_failure]


@dataclass(frozen=True)
class FitHints:
    """What the user knows beyond the data."""

    signals: tuple[str, ...]
    """The names of the columns of `History.values`."""
    failure_level: float | None = None
    """The reading at which a part counts as failed, if the user gave one."""
    repairable: bool = False
    """Whether a failed asset is repaired and carries on."""
    lead_time: float = 0.0
    """The time from ordering a replacement to completing it."""
    failure_cost_ratio: float | None = None
    """The cost of a failure divided by the cost of a planned replacement."""


@dataclass(frozen=True)
class Fitted(Generic[FittedModel]):
    """What a model's `fit` returns."""

    model: FittedModel
    """The model, with its estimated parameters."""
    signals: tuple[str, ...]
    """The signals from `FitHints.signals` that the model reads, in the model's order."""
    log_likelihood: float
    """The log-likelihood of the histories at the estimate."""
    standard_errors: Mapping[str, float] = field(default_factory=dict)
    """Standard errors by parameter name. A nested parameter is named `table.key`."""
    signal_importance: Mapping[str, float] = field(default_factory=dict)
    """A score per signal, larger if it matters more. `notes` says how the score is defined."""
    notes: tuple[str, ...] = ()
    """Remarks on the fit, which become comments in the plant file."""
    warnings: tuple[str, ...] = ()
    """Reasons to doubt the fit, which are shown to the user."""
