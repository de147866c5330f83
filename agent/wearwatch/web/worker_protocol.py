"""The interfaces through which the web server reads a worker, or `serve`."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from wearwatch.monitor import AssetState, Monitor


@dataclass(slots=True)
class Stats:
    """Counts since the worker started."""

    records: Counter[str] = field(default_factory=Counter)
    """Kafka records read, by input topic."""
    inputs: int = 0
    """Readings and maintenance records given to the monitor."""
    events: Counter[str] = field(default_factory=Counter)
    """Events sent, by event type."""
    rejected: Counter[str] = field(default_factory=Counter)
    """Inputs rejected, by cause."""
    ignored: int = 0
    """Tags and readings that no asset type uses."""
    resent: int = 0
    reordered: int = 0
    redelivered: int = 0
    """Inputs that came again after a fault, and were skipped."""
    expired: Counter[str] = field(default_factory=Counter)
    """The number of offsets that Kafka deleted before they were read, by topic."""
    rebalances: int = 0
    checkpoints: int = 0
    lag: dict[tuple[str, int], int] = field(default_factory=dict)
    """Records yet to be read, by (topic, partition), for the worker's current partitions."""


class Freshness(NamedTuple):
    behind: float | None
    """How many seconds the advice may lag behind the input. None if that is unknown."""
    stale: str | None = None
    """Why the advice may be out of date, or None if it is current."""


class HasHealth(Protocol):
    @property
    def ready(self) -> bool:
        """Whether the service has loaded all its assets, and is processing input."""

    @property
    def complete(self) -> bool:
        """Whether the service has also processed the backlog that it found at start-up."""

    def problems(self) -> list[str]:
        """The reasons why the service is unhealthy; empty if it is healthy."""


class Agent(HasHealth, Protocol):
    """A running worker. Use it from its event loop only."""

    @property
    def monitor(self) -> Monitor: ...

    @property
    def stats(self) -> Stats: ...

    def states(self) -> Mapping[str, AssetState]:
        """All states by part key. Another thread may read the result, but it is not a snapshot."""
