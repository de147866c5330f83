"""`wearwatch replay`"""

import sys
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from wearwatch.cli.file_options import CONSOLE, FileFlags, reads_files
from wearwatch.cli.output import FilesArgument, JsonOption, PlantArgument, print_table
from wearwatch.formatting import cell_text, visible

if TYPE_CHECKING:
    from collections.abc import Iterable

    from wearwatch.messages import Event

# More events than this are printed line by line as they come, so they need not fit in memory.
_LONGEST_TABLE = 1000


@reads_files
def replay(
    plant_file: PlantArgument,
    files: FilesArgument,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Continue from the state in this file, and save it there."
        ),
    ] = None,
    now: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="At the end, report what is overdue or silent by then."),
    ] = None,
    as_json: JsonOption = False,
    *,
    flags: FileFlags,
) -> None:
    """Print the events that the agent would have raised on these files."""
    from wearwatch.api.replay import replay_events, save_states, starting_states
    from wearwatch.plant import load_plant

    plant = load_plant(plant_file)
    states = starting_states(state)
    events = replay_events(plant, files, states, now, CONSOLE, **flags.keywords())
    if as_json:
        sys.stdout.buffer.writelines(event.to_json() + b"\n" for event in events)
    else:
        _print_events(events, flags.time_zone or plant.time_zone)
    # Flush the events before saving the state. A crash between the two then repeats events, but
    # loses none.
    sys.stdout.flush()
    if state:
        save_states(state, states)


def _print_events(events: "Iterable[Event]", zone: str) -> None:
    from wearwatch.messages.keys import part_key, part_name

    rows = (
        (
            event.time and f"{event.time.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M:%S}",
            part_name(part_key(event.subject, event.data.component)),
            event.data.age,
            event.type.removeprefix("wearwatch."),
            event.data.reason,
        )
        for event in events
    )
    head = list(islice(rows, _LONGEST_TABLE + 1))
    if not head:
        print("No events.")
    elif len(head) <= _LONGEST_TABLE:
        skip = 0 if any(row[0] for row in head) else 1
        headers = (f"Time ({zone})", "Asset", "Age", "Event", "Reason")
        print_table(headers[skip:], [row[skip:] for row in head])
    else:
        width = max(len(row[1]) for row in head)
        for time, asset, age, kind, reason in chain(head, rows):
            when = f"{time}  " if time else ""
            print(visible(f"{when}{asset:{width}}  {cell_text(age):>10}  {kind:23}  {reason}"))
