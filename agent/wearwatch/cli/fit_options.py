"""Options and helpers shared by the `fit` and `init` commands."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wearwatch.cli.output import option, warn
from wearwatch.errors import InputError

if TYPE_CHECKING:
    from wearwatch.plant import Plant

Files = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[FILE...]", help="Readings and maintenance records.", show_default=False
    ),
]
Signals = Annotated[list[str] | None, option("NAME", "A signal to use. Repeatable. Default: all.")]
TimeUnit = Annotated[str | None, option("U", "The unit of age, such as cycles. Default: hours.")]
LeadTime = Annotated[
    float | None, option("T", "The time from ordering a replacement to completing it. Default: 0.")
]
LearnFor = Annotated[
    float | None, option("T", "The baseline's learning period. Default: from the data.")
]
Context = Annotated[
    list[str] | None,
    option("NAME", "A speed, load or ambient signal; repeat for several. Default: from the data."),
]
Preset = Annotated[
    str | None, option("KIND", "What the baseline's signals measure. Default: from their names.")
]

_MAX_PROBLEMS = 5


def any_asset_plant(time_unit: str | None = None) -> "Plant":
    from wearwatch.history.build import clock_type
    from wearwatch.plant import Plant

    return Plant(types={"part": clock_type(time_unit or "hours")})


def validated_plant(keys: dict[str, Any]) -> "Plant":
    from pydantic import ValidationError

    from wearwatch.fitting.assemble import cause_of
    from wearwatch.plant import Plant

    try:
        return Plant.model_validate(keys)
    except ValidationError as error:
        raise InputError(cause_of(error)) from None


def check_destination(out: Path, files: Sequence[Path]) -> None:
    if out.is_dir() or not out.parent.is_dir():
        cause = "is a folder" if out.is_dir() else "is in a folder that does not exist"
        raise InputError(f"--out {out} {cause}")
    if out.exists() and any(file.exists() and out.samefile(file) for file in files):
        raise InputError(f"--out {out} is one of the files to read")


def warn_of_problems(problems: Counter[str]) -> None:
    commonest = problems.most_common(_MAX_PROBLEMS)
    for problem, count in commonest:
        warn(f"left out of {count:,} message(s): {problem}")
    if rest := problems.total() - sum(count for _, count in commonest):
        warn(f"and {rest:,} other problem(s)")
