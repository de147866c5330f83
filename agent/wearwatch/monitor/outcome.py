"""The result of a call to the monitor."""

from dataclasses import dataclass, field
from typing import NamedTuple

from wearwatch.messages import Advice, Event
from wearwatch.monitor.refusal import Cause
from wearwatch.monitor.state.schema import AssetState


class Rejection(NamedTuple):
    position: int
    """The index of the rejected input among the step's inputs."""
    cause: Cause
    reason: str


@dataclass(slots=True)
class Outcome:
    """What one call to a `Monitor` changed and raised."""

    states: dict[str, AssetState] = field(default_factory=dict)
    """New states of the assets that were touched. The old ones are left as they were."""
    events: list[Event] = field(default_factory=list)
    """The events that were raised, in order."""
    schedules: dict[str, Advice | None] = field(default_factory=dict)
    """The current advice of each asset whose advice changed; None once it is retired."""
    rejections: list[Rejection] = field(default_factory=list)
    """The `position`, `cause` and `reason` of each input that could not be used."""
    logged: list[str] = field(default_factory=list)
    """The parts whose log has a new entry."""
    reordered: int = 0
    """The number of late inputs that were inserted in the right order."""
    resent: int = 0
    """The number of inputs that repeated an earlier one exactly, and so were skipped."""
    ignored: int = 0
    """The number of readings that held no signal of their asset's type."""
    rebuilt: int = 0
    """The number of assets whose state was rebuilt because their model changed."""
    only_quiet: set[str] = field(default_factory=set)
    """The parts whose new readings were only buffered for averaging, so their advice can wait."""
    from_peers: int = 0
    """The number of values that were copied to assets from the machines in their `peers` list."""
    only_told: set[str] = field(default_factory=set)
    """The parts that had no input of their own, and only received values from their `peers`."""
