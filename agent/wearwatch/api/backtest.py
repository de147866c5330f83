"""`wearwatch.backtest`: the cost of following the advice on a recorded history."""

import os
import re
from pathlib import Path
from typing import Unpack

from wearwatch.api.comparisons import Comparisons
from wearwatch.api.data import (
    Data,
    FileKeywords,
    PlantLike,
    as_plant,
    load,
    source_names,
)
from wearwatch.api.lifetime_tables import lifetime_histories
from wearwatch.api.reporter import WARNINGS, Reporter
from wearwatch.errors import InputError
from wearwatch.evaluation.backtest import backtest_lives, backtest_plant
from wearwatch.evaluation.folds import failure_level
from wearwatch.parallel import job_count
from wearwatch.plant import Plant
from wearwatch.plant.fit_record import FitRecord


def backtest(
    plant: PlantLike,
    data: Data,
    *,
    folds: int | None = None,
    jobs: int | None = None,
    report: str | os.PathLike[str] | None = None,
    reporter: Reporter = WARNINGS,
    **keywords: Unpack[FileKeywords],
) -> Comparisons:
    """Replay a history, and compare the cost of following the advice with that of simple rules.

    Args:
        plant: The path of a plant file, or a plant from `load_plant` or `fit`.
        data: The readings and maintenance records: a path, a pandas or polars frame, or a list of
            them.
        folds: Split the assets into this many groups, and judge each group by a fit that has not
            seen it. If `fit` made the plant, all its choices are made again in each fold. By
            default the plant is tested as it stands, which flatters a plant fitted to the same
            data.
        jobs: How many processes to use. The default is $WEARWATCH_JOBS, or else one for each core.
            The result is the same for any number.
        report: The path of an HTML report, with charts, to write as well.
        reporter: Receives the warnings and the progress. By default, each warning is raised as a
            `DataWarning` and no progress is shown.
        **keywords: How to read the data: `asset`, `column`, `event`, `good_quality`, `date_order`,
            `time_zone`, `decimal`, `encoding` and `max_rows`. `help(wearwatch.FileKeywords)`
            explains each.

    Returns:
        `Comparisons`, with a row for each asset type and strategy.
    """
    if report is not None:
        _check_report_path(Path(report))
    jobs, loaded, names = job_count(jobs), as_plant(plant), source_names(data)
    if not isinstance(plant, Plant):
        loaded = _with_fit_record(loaded, Path(plant), reporter)
        names.insert(0, Path(plant).name)

    name, first = next(iter(loaded.types.items()))
    signals = None if first.fitted else first.wanted_signals
    table = lifetime_histories(
        data, signals, first.repairable, reporter, first.time_unit, **keywords
    )
    if table is not None and len(loaded.types) > 1:
        raise InputError("a lifetime table needs a plant file of one type")
    fitted = any(kind.fitted for kind in loaded.types.values())
    inputs = load(data, loaded, reporter, every_signal=fitted, **keywords) if table is None else ()
    with reporter.progress("Replaying") as show:
        if table is None:
            comparisons = backtest_plant(loaded, inputs, folds, show, jobs)
        else:
            comparisons = [backtest_lives(first, table, name, folds, show, jobs)]
    for comparison in comparisons:
        for warning in comparison.warnings:
            reporter.warn(f"{comparison.type_name}: {warning}")
    if report is not None:
        from wearwatch.web.report import write_report

        write_report(Path(report), comparisons, names, loaded.currency)
    return Comparisons(tuple(comparisons))


def _check_report_path(report: Path) -> None:
    """Refuse a bad path before the replay, which can take minutes."""
    if not report.parent.is_dir():
        raise InputError(f"--report {report}: there is no folder {report.parent}")
    # Without this check, `--report *.csv` would overwrite the first file that the shell matched.
    if report.exists() and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report {report}: it exists and is no HTML file, so it is left alone")


def _with_fit_record(plant: Plant, path: Path, reporter: Reporter) -> Plant:
    """For a fitted plant file with no `fitted` table, recover the options from its comments."""
    (name, kind), *others = plant.types.items()
    if others or kind.fitted or not path.is_file():
        return plant
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    comments = " ".join(re.findall(r"^# ?(.*)", text, re.MULTILINE))
    if not comments.startswith("Written by `wearwatch fit`.") or not kind.has_model:
        return plant
    chosen = "was chosen by" in comments or "is the first choice" in comments
    estimated = re.search(r"^failure_level *=.*# standard error", text, re.MULTILINE)
    record = FitRecord(
        model="auto" if chosen else kind.model.kind,
        failure_level=None if estimated else failure_level(kind),
    )
    level = "" if record.failure_level is None else f" --failure-level {record.failure_level:g}"
    reporter.warn(
        f"{path.name} was written by `fit` but has no `fitted` table, so it is taken to come from "
        f"--model {record.model}{level} on every signal; if it has been edited since, delete its "
        "first comment to test it as a hand-written file"
    )
    return plant.model_copy(update={"types": {name: kind.changed(fitted=record)}})
