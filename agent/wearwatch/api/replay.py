"""`wearwatch.replay`, and saving the states that it ends with."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any, Unpack

from pydantic import TypeAdapter

from wearwatch.api.data import Data, FileKeywords, PlantLike, as_plant, load, read_options
from wearwatch.api.predict import advance
from wearwatch.api.reporter import WARNINGS, Reporter
from wearwatch.api.result import Result
from wearwatch.errors import InputError
from wearwatch.ingest.files.options import calendar_of
from wearwatch.messages import Event
from wearwatch.monitor import AssetState, Monitor
from wearwatch.monitor.state import codec
from wearwatch.plant import Plant

PathLike = str | os.PathLike[str]

_EVENT = TypeAdapter(Event)


@dataclass(frozen=True, repr=False)
class Replay(Result):
    """The result of `replay`: the events, one per row, and the states after the last input."""

    events: list[Event]
    states: dict[str, AssetState] = field(compare=False)

    def to_dicts(self) -> list[dict[str, Any]]:
        return [_EVENT.dump_python(event) for event in self.events]

    def _rows(self) -> list[dict[str, Any]]:
        """The event's type and id beside its advice, without the CloudEvents envelope."""
        return [
            {"type": line["type"], **line["data"], "time": line.get("time"), "id": line["id"]}
            for line in self.to_dicts()
        ]

    def _shown_columns(self) -> tuple[str, ...]:
        return ("time", "asset_id", "component", "age", "type", "reason")


def replay(
    plant: PlantLike,
    data: Data,
    *,
    state: PathLike | Mapping[str, AssetState] | None = None,
    now: str | date | None = None,
    reporter: Reporter = WARNINGS,
    **keywords: Unpack[FileKeywords],
) -> Replay:
    """The events that the agent would have raised on the data, as `wearwatch replay` gives them.

    `state` is what to continue from: the `states` of an earlier result, which are not changed, or
    a state file, which is updated. With `now`, what is overdue or silent by then is reported too.
    """
    path = Path(state) if isinstance(state, str | os.PathLike) else None
    given = state if isinstance(state, Mapping) else starting_states(path)
    states = {key: each.copy() for key, each in given.items()}
    events = list(replay_events(as_plant(plant), data, states, now, reporter, **keywords))
    if path is not None:
        save_states(path, states)
    return Replay(events, states)


def replay_events(
    plant: Plant,
    data: Data,
    states: dict[str, AssetState],
    now: str | date | None,
    reporter: Reporter,
    **keywords: Unpack[FileKeywords],
) -> Iterator[Event]:
    """The events one at a time, so that they need not fit in memory. Updates `states`."""
    try:
        text = now.isoformat() if isinstance(now, date) else now
        calendar = calendar_of(plant, read_options(**keywords))
        end = None if text is None else datetime.fromtimestamp(calendar.instant(text), UTC)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"--now: {error}") from None
    monitor = Monitor(plant)
    yield from advance(
        monitor, states, load(data, plant, reporter, **keywords), reporter, plan=True
    )
    monitor.settle(states)
    if end is not None:
        outcome = monitor.tick(states, end)
        states.update(outcome.states)
        yield from outcome.events


def starting_states(path: Path | None) -> dict[str, AssetState]:
    """Load the states from a file; none if the file does not exist yet."""
    if path is not None and not path.parent.is_dir():
        raise InputError(f"{path}: there is no such folder to save the state in")
    return load_states(path) if path is not None and path.exists() else {}


def load_states(path: PathLike) -> dict[str, AssetState]:
    """The states in a file that `save_states` or `replay --state` wrote."""
    return codec.load_states(Path(path))


def save_states(path: PathLike, states: Mapping[str, AssetState]) -> None:
    """Write the states to a file. It is replaced in one step, so a crash leaves the old one."""
    codec.save_states(Path(path), states)
