"""`wearwatch check`"""

import os
import sys
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from wearwatch.cli.file_options import FileFlags, progress_bar, reads_files
from wearwatch.cli.output import FilesArgument, JsonOption, print_json, print_table, warn
from wearwatch.errors import InputError
from wearwatch.formatting import visible

if TYPE_CHECKING:
    from wearwatch.ingest.files.summary import SignalSummary, Summary


@reads_files
def check(
    files: FilesArgument,
    plant_file: Annotated[
        Path | None,
        typer.Option("--plant", metavar="PLANT", help="Read the files as this plant file would."),
    ] = None,
    as_json: JsonOption = False,
    *,
    flags: FileFlags,
) -> None:
    """Show how these files are read, what is left out, and why."""
    from wearwatch.api.data import read_options
    from wearwatch.ingest.files.summary import summarise_files
    from wearwatch.plant import load_plant

    plant = load_plant(plant_file) if plant_file else None
    with progress_bar("Reading") as show:
        summary = summarise_files(files, plant, read_options(**flags.keywords()), show)
    if as_json:
        for signal in summary.signals:
            print_json(_line(signal))
    else:
        _print_summary(summary)
    # The summary already shows the warnings. Repeat them on stderr only if it goes elsewhere.
    is_shown = not as_json and _is_same_file(sys.stdout, sys.stderr)
    for message in (*(() if is_shown else summary.remarks), *summary.refusals[:-1]):
        warn(message)
    if summary.refusals:
        raise InputError(summary.refusals[-1])


def _is_same_file(one: TextIO, other: TextIO) -> bool:
    try:
        return os.path.sameopenfile(one.fileno(), other.fileno())
    except OSError:
        return False


def _line(signal: "SignalSummary") -> dict[str, Any]:
    return {
        key: cell.isoformat().replace("+00:00", "Z") if isinstance(cell, datetime) else cell
        for key, cell in asdict(signal).items()
        if key != "component" or cell is not None
    }


def _print_summary(summary: "Summary") -> None:
    for understood in summary.understood:
        print(visible(understood))
    if lines := [_line(signal) for signal in summary.signals]:
        keys = [key for key in asdict(summary.signals[0]) if any(key in line for line in lines)]
        headers = [key.removesuffix("_id").capitalize() for key in keys]
        print_table(headers, ([line.get(key) for key in keys] for line in lines))
    if records := summary.records:
        events = sorted({event for *_, event in records})
        parts = sorted({(asset, component) for asset, component, _ in records})
        shown = 2 if any(component for _, component in parts) else 1
        print_table(
            [*("Asset", "Component")[:shown], *(e.replace("_", " ").capitalize() for e in events)],
            ([*part[:shown], *(records[*part, event] for event in events)] for part in parts),
        )
    if summary.remarks or not summary.refusals:
        print("\n".join(map(visible, summary.remarks)) or "Nothing was left out.", flush=True)
