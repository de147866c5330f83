"""`wearwatch fit`"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wearwatch.cli import fit_options as shared
from wearwatch.cli.file_options import CONSOLE, FileFlags, reads_files
from wearwatch.cli.kafka_options import plant_at
from wearwatch.cli.output import JsonOption, option
from wearwatch.errors import InputError

if TYPE_CHECKING:
    from wearwatch.messages import Input
    from wearwatch.plant import Plant


@reads_files
def fit(
    out: Annotated[Path, typer.Option(metavar="PLANT", help="The plant file to write.")],
    files: shared.Files = None,
    model: Annotated[
        str | None, option("KIND", "A model, or baseline for none. Default: auto, which chooses.")
    ] = None,
    signal: shared.Signals = None,
    failure_level: Annotated[
        float | None, option("X", "The reading at which a part has failed, if there is one.")
    ] = None,
    typical_life: Annotated[
        float | None, option("T", "The median life that you expect. It helps with few failures.")
    ] = None,
    repairable: Annotated[
        bool, typer.Option("--repairable", help="A failure is repaired, and the asset goes on.")
    ] = False,
    time_unit: shared.TimeUnit = None,
    inspection_cost: Annotated[
        float | None, option("C", "The cost of one reading; 0 for a permanent sensor.")
    ] = None,
    preventive_cost: Annotated[float | None, option("C", "A planned replacement's cost.")] = None,
    failure_cost: Annotated[float | None, option("C", "The total cost of a failure.")] = None,
    lead_time: shared.LeadTime = None,
    learn_for: shared.LearnFor = None,
    context: shared.Context = None,
    preset: shared.Preset = None,
    folds: Annotated[
        int | None,
        typer.Option(
            metavar="K",
            min=0,
            help="Cross-validation folds; 0 for none. Default: 5, or 10 on few failures.",
        ),
    ] = None,
    jobs: Annotated[
        int | None, option("N", "Processes to use. Default: $WEARWATCH_JOBS, or one per core.")
    ] = None,
    broker: Annotated[
        str | None, option("HOST:PORT", "Read the history from Kafka, as well as from any files.")
    ] = None,
    against: Annotated[
        Path | None,
        option("PLANT", "The running plant file: refit it, and say whether to adopt the result."),
    ] = None,
    as_json: JsonOption = False,
    *,
    flags: FileFlags,
) -> None:
    """Learn a plant file from a history of readings and work orders."""
    from wearwatch.api.fit import fit_history
    from wearwatch.cli.fit_report import save_and_report
    from wearwatch.fitting.options import given_options
    from wearwatch.plant import load_plant

    given = given_options(locals())
    files = files or []
    shared.check_destination(out, [*files, *filter(None, [against])])
    running = None if against is None else load_plant(against)
    broker = broker if files else broker or os.environ.get("WEARWATCH_BROKER")
    if not (files or broker or running):
        raise InputError("give the files of a history, or --broker to read it from Kafka")
    streamed: Sequence[Input] = ()
    plant_keys = {}
    if broker or not files:
        source = plant_at(running or shared.any_asset_plant(), broker)
        streamed = _read_topics(source)
        plant_keys = {} if running else {"kafka": source.kafka}
    keywords = flags.keywords()
    result = fit_history(files or None, streamed, given, running, plant_keys, CONSOLE, **keywords)
    testable = not streamed and any(p.counts["failures"] for p in result.proposals.values())
    backtest = ["backtest", out, *files, *_as_typed(flags), "--folds", 5]
    save_and_report(result, out, as_json, backtest if testable else ())


def _read_topics(plant: "Plant") -> "Sequence[Input]":
    from wearwatch.stream.kafka.reader import read_history

    with CONSOLE.progress("Reading") as show:
        history = read_history(plant, show, every_signal=True)
    shared.warn_of_problems(history.problems)
    if not history.inputs:
        raise InputError(f"the input topics hold no usable record, of {history.records:,} in all")
    return history.inputs


def _as_typed(flags: FileFlags) -> list[str]:
    return [
        f"--{name.replace('_', '-')}={value}"
        for name, given in flags._asdict().items()
        for value in (given if isinstance(given, list) else [given])
        if value is not None
    ]
