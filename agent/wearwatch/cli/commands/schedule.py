"""`wearwatch schedule`"""

import sys
import time
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wearwatch.cli.file_options import CONSOLE, FileFlags, reads_files
from wearwatch.cli.output import FilesArgument, JsonOption, PlantArgument, option, print_table, warn
from wearwatch.errors import InputError
from wearwatch.formatting import money

if TYPE_CHECKING:
    from wearwatch.messages.visits import Visit
    from wearwatch.plant import Plant
    from wearwatch.scheduling.schedule import Schedule

ShutdownsOption = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        envvar="WEARWATCH_SHUTDOWNS",
        show_default=False,
        help="Planned shutdowns, as iCalendar or CSV, in place of the plant file's shutdown_file.",
    ),
]
_TITLES = {"unplaced": "Work that does not fit", "planned": "Visits", "later": "Beyond the horizon"}


@reads_files
def schedule(
    plant_file: PlantArgument,
    files: FilesArgument,
    start: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="DATE",
            show_default=False,
            help="Plan from this date, or from `now`. Default: the time of the latest input.",
        ),
    ] = None,
    shutdowns: ShutdownsOption = None,
    previous: Annotated[
        Path | None, option("FILE", "An earlier --json output. Its visits stay unless a move pays.")
    ] = None,
    as_json: JsonOption = False,
    *,
    flags: FileFlags,
) -> None:
    """Group the advised jobs into maintenance visits, so that each machine stops less often."""
    from wearwatch.api.predict import predict
    from wearwatch.plant import load_plant
    from wearwatch.scheduling.schedule import calendar_of, plan_visits

    plant = load_plant(plant_file)
    now = None if start is None else _moment(start, plant)
    last = [] if previous is None else _read_visits(previous)
    advice = predict(plant, files, reporter=CONSOLE, **flags.keywords()).advice
    if now is None:
        now = max((each.time.timestamp() for each in advice if each.time), default=time.time())
    calendar = calendar_of(plant, now, shutdown_file(plant, plant_file, shutdowns))
    for name in calendar.unmatched({each.asset_id for each in advice}):
        warn(f"the shutdown {name!r} names no asset that has advice")
    result = plan_visits(plant, advice, calendar, last)
    if as_json:
        sys.stdout.buffer.writelines(visit.to_json() + b"\n" for visit in result.visits)
    else:
        _print_schedule(result, plant.currency)


def shutdown_file(plant: "Plant", plant_file: Path, given: Path | None) -> Path | None:
    configured = plant.schedule.shutdown_file
    return given or (configured and plant_file.parent / configured)


def _moment(text: str, plant: "Plant") -> float:
    from zoneinfo import ZoneInfo

    if text == "now":
        return time.time()
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = datetime.min
    if not 1900 <= moment.year <= 9000:
        raise InputError(f"--from must be `now` or a date such as 2027-03-01, not {text!r}")
    return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(plant.time_zone)).timestamp()


def _read_visits(path: Path) -> list["Visit"]:
    from wearwatch.messages.visits import VISIT

    try:
        return [
            VISIT.validate_json(line) for line in path.read_bytes().splitlines() if line.strip()
        ]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{path}: not the output of `wearwatch schedule --json`") from None


def _print_schedule(result: "Schedule", currency: str | None) -> None:
    counts = {}
    for status, title in _TITLES.items():
        visits = [visit for visit in result.visits if visit.status == status]
        counts[status] = len(visits), sum(len(visit.jobs) for visit in visits)
        rows = [
            [visit.day and f"{visit.day:%a %Y-%m-%d}", visit.asset_id, visit.summary, visit.reason]
            for visit in visits
        ]
        if rows:
            print_table(
                ["Day" if status == "planned" else "Due", "Asset", "Work", "Why"], rows, title
            )
    planned, jobs = counts["planned"]
    print(f"From {result.calendar.dates[0]}: {jobs:,} job(s) in {planned:,} visit(s).")
    if result.saving:
        amount = money(abs(result.saving), currency)
        effect = f"{'saves' if result.saving > 0 else 'costs'} {amount}"
        print(f"Against doing each job alone on its advised day, this {effect}.")
    if late := sum(visit.late for visit in result.visits):
        print(f"{late:,} visit(s) are late.")
    if counts["unplaced"][1]:
        print(f"{counts['unplaced'][1]:,} job(s) do not fit, and need a decision.")
    elif result.gap > 1e-4:
        print(f"The best possible schedule costs at most {result.gap:.2%} less.")
