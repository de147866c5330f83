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
    """Each `Event`, in the order in which it was raised."""
    states: dict[str, AssetState] = field(compare=False)
    """The state of each part. Pass it to `replay` as `state` to continue."""

    def to_dicts(self) -> list[dict[str, Any]]:
        return [_EVENT.dump_python(event) for event in self.events]

    def _rows(self) -> list[dict[str, Any]]:
        """Flatten each event to its type, id, time and advice, without the CloudEvents envelope."""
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
    """List the events that the agent would have raised on the data, as `wearwatch replay` does.

    Args:
        plant: The path of a plant file, or a plant from `load_plant` or `fit`.
        data: The readings and maintenance records: a path, a pandas or polars frame, or a list of
            them.
        state: Where to continue from. Give the `states` of an earlier result, which are left
            unchanged, or the path of a state file, which is read if it exists and then saved. By
            default every asset starts afresh.
        now: A date or time, as an object or as text. After the last input, the inspections that are
            overdue and the sensors that are silent by then are reported too.
        reporter: Receives the warnings and the progress. By default, each warning is raised as a
            `DataWarning` and no progress is shown.
        **keywords: How to read the data: `asset`, `column`, `event`, `good_quality`, `date_order`,
            `time_zone`, `decimal`, `encoding` and `max_rows`. `help(wearwatch.FileKeywords)`
            explains each.

    Returns:
        A `Replay`, with a row for each event.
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
    inputs = load(data, plant, reporter, has_state=bool(states), **keywords).as_sent()
    yield from advance(monitor, states, inputs, reporter, plan=True)
    monitor.settle(states)
    if end is not None:
        outcome = monitor.tick(states, end)
        states.update(outcome.states)
        yield from outcome.events


def starting_states(path: Path | None) -> dict[str, AssetState]:
    if path is not None and not path.parent.is_dir():
        raise InputError(f"{path}: there is no such folder to save the state in")
    return load_states(path) if path is not None and path.exists() else {}


def load_states(path: PathLike) -> dict[str, AssetState]:
    """Read the states of assets from a file.

    Args:
        path: A file that `save_states` or `wearwatch replay --state` wrote.
    """
    return codec.load_states(Path(path))


def save_states(path: PathLike, states: Mapping[str, AssetState]) -> None:
    """Write the states of assets to a file, so that a later run can continue from them.

    Args:
        path: The file to write. It is replaced in one step, so a crash leaves the old file whole.
        states: The `states` of a result of `replay` or `predict`, or those that you keep for a
            `Monitor`.
    """
    codec.save_states(Path(path), states)
