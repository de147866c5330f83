"""`wearwatch backtest`"""

from pathlib import Path
from typing import Annotated

import typer

from wearwatch.cli.comparison_table import print_comparisons
from wearwatch.cli.file_options import CONSOLE, FileFlags, reads_files
from wearwatch.cli.output import FilesArgument, JsonOption, PlantArgument, option
from wearwatch.formatting import visible


@reads_files
def backtest(
    plant_file: PlantArgument,
    files: FilesArgument,
    folds: Annotated[
        int | None,
        typer.Option(
            metavar="K",
            help="Refit K times, each without the assets under test. For a file that `fit` wrote, "
            "all its choices are repeated. Default: test the plant file as it stands.",
        ),
    ] = None,
    jobs: Annotated[
        int | None, option("N", "Folds to run at once. Default: $WEARWATCH_JOBS, or one per core.")
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Also write the results, with charts, as one file."),
    ] = None,
    as_json: JsonOption = False,
    *,
    flags: FileFlags,
) -> None:
    """Replay a history, and show what following the advice would have cost."""
    from wearwatch.api.backtest import backtest

    result = backtest(
        plant_file,
        files,
        folds=folds,
        jobs=jobs,
        report=report,
        reporter=CONSOLE,
        **flags.keywords(),
    )
    print_comparisons(result, as_json)
    if report is not None and not as_json:
        print(visible(f"Wrote {report}."))
