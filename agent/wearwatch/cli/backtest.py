"""`wearwatch backtest`"""

from typing import Annotated

import typer

from wearwatch.cli.files import FileFlags, load, progress_bar, reads_files
from wearwatch.cli.output import FilesArgument, JsonOption, PlantArgument
from wearwatch.cli.strategies import print_comparison


@reads_files
def backtest(
    plant_file: PlantArgument,
    files: FilesArgument,
    folds: Annotated[
        int | None,
        typer.Option(
            metavar="K",
            help="Refit K times, each without the assets under test; as many as there are assets "
            "leaves one out. Default: test the plant file as it stands.",
        ),
    ] = None,
    as_json: JsonOption = False,
    *,
    flags: FileFlags,
) -> None:
    """Replay a history, and show what following the advice would have cost."""
    from wearwatch.plant import load_plant
    from wearwatch.study import backtest as study

    plant = load_plant(plant_file)
    inputs = load(files, plant, flags)
    with progress_bar("Replaying") as show:
        comparisons = study.backtest(plant, inputs, folds=folds, progress=show)
    for comparison in comparisons:
        print_comparison(comparison, as_json)
