"""The base class of the targets that events are forwarded to, and the helpers that they share."""

import logging
import time
from abc import ABC, abstractmethod
from typing import Literal

from pydantic import TypeAdapter, ValidationError

from wearwatch.errors import InputError
from wearwatch.messages import Advice, Event, part_key
from wearwatch.plant import Plant
from wearwatch.plant.notify import Destination
from wearwatch.plant.plant import asset_pattern
from wearwatch.settings import nearest
from wearwatch.stream.kafka.secrets import read_secret
from wearwatch.stream.sinks.ledger import Ledger
from wearwatch.stream.sinks.plant_status import PlantStatus

log = logging.getLogger(__name__)

_EVENT = TypeAdapter(Event)


class Sink(ABC):
    """A destination for events. Anything that must survive a restart goes in `self.ledger`."""

    follows: tuple[Literal["schedules", "trends"], ...] = ()
    """The compacted topics that the sink needs. The forwarder reads them into `status`."""
    reads_history = True
    """Whether, on its first start, the sink is also given the events already in the topic."""

    def __init__(self) -> None:
        self.ledger, self.status = Ledger(), PlantStatus()
        self.delivered = self.failures = 0

    @abstractmethod
    def receive(self, event_id: str, raw: bytes) -> None:
        """Queue whatever the event calls for. Nothing is sent until `send_due`."""

    @abstractmethod
    def send_due(self, caught_up: bool) -> None:
        """Send what is due, and return quickly.

        `caught_up` is true if all events have been read.
        """

    @abstractmethod
    def problems(self) -> list[str]:
        """Why deliveries are failing. Another thread may call this."""

    def use_plant(self, plant: Plant) -> None:  # noqa: B027  (not every target needs it)
        """Switch to the version of the plant file that the workers now use."""

    @property
    def is_full(self) -> bool:
        return False


class Backoff:
    """Tracks when to retry. The wait doubles after each failure, from `first` up to `longest`."""

    problem: str | None
    failed_at: float
    _wait: float
    _retry_at: float

    def __init__(self, first: float, longest: float) -> None:
        self._first, self._longest = first, longest
        self.succeed()

    @property
    def is_over(self) -> bool:
        return time.monotonic() >= self._retry_at

    def fail(self, problem: str, at_least: float = 0.0) -> None:
        self._wait = min(max(2 * self._wait, self._first), self._longest)
        wait = max(self._wait, at_least)
        self.problem, self.failed_at = problem, time.monotonic()
        self._retry_at = self.failed_at + wait
        log.warning("%s; trying again in %g s", problem, round(wait, 2))

    def succeed(self) -> None:
        self.problem = None
        self._wait = self._retry_at = self.failed_at = 0.0


class Scope:
    """The parts that a notification rule or a webhook applies to, by asset type and id."""

    def __init__(self, table: str, settings: Destination, plant: Plant) -> None:
        for name in settings.types or ():
            if name not in plant.types:
                closest = nearest(name, list(plant.types))
                raise InputError(
                    f"[{table}]: there is no type {name!r}; the nearest is {closest!r}"
                )
        self._types, self._plant = settings.types, plant
        self._patterns = [asset_pattern(pattern) for pattern in settings.assets]
        self.is_whole_plant = settings.types is None and "*" in settings.assets

    def covers(self, advice: Advice) -> bool:
        kind: str | None = advice.asset_type
        if kind not in self._plant.types:
            # `wearwatch apply` has renamed or split the asset type since this process started. This
            # scope uses the old names, so look up the part's type in the old plant file.
            kind = self._plant.type_of(part_key(advice.asset_id, advice.component))
        if self._types is not None and kind not in self._types:
            return False
        return any(pattern.fullmatch(advice.asset_id) for pattern in self._patterns)


def next_review(started: float) -> float:
    """When to check all the alarms again: in a second, or later if the last check was slow."""
    now = time.monotonic()
    return now + max(1.0, 10 * (now - started))


def secret_url(table: str, settings: Destination) -> str:
    url = (read_secret(settings.url_file, settings.url_env or "") or "").strip()
    if not url:
        place = settings.url_file or f"${settings.url_env}"
        raise InputError(f"[{table}] needs a URL, and {place} holds none")
    return url


def parse_event(raw: bytes) -> Event | None:
    try:
        return _EVENT.validate_json(raw)
    except ValidationError:
        log.warning("Skipped an event that this version cannot read; upgrade `forward`")
        return None
