"""`wearwatch plan history`."""

import math
from collections.abc import Iterator, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from wearwatch.cli.file_options import CONSOLE, FileFlags, reads_files
from wearwatch.cli.output import JsonOption, print_json, print_table, warn
from wearwatch.errors import InputError
from wearwatch.formatting import cell_text

if TYPE_CHECKING:
    from wearwatch.calculators.failure_history.analysis import FailureAnalysis, Process
    from wearwatch.history.build import Histories

Line = dict[str, Any]

_MOST_ASSETS_SHOWN = 20
_PROCESS_NAMES = {"renewal": "a renewal process", "nhpp": "a non-homogeneous Poisson process"}
_FORECAST = ("age", "mean", "p05", "p50", "p95")


class ProcessName(StrEnum):
    auto = "auto"
    renewal = "renewal"
    nhpp = "nhpp"


@reads_files
def history(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="Maintenance records, or lifetime tables (time, event as 0 or 1, entry).",
        ),
    ],
    age: Annotated[
        list[float] | None,
        typer.Option(metavar="T", help="An age at which to give the residual life. May repeat."),
    ] = None,
    process: Annotated[
        ProcessName, typer.Option(help="Overrule the tests: as good as new, or as bad as old.")
    ] = ProcessName.auto,
    nth: Annotated[
        int, typer.Option(min=1, max=10_000, metavar="M", help="Forecast the M-th failure to come.")
    ] = 1,
    time_unit: Annotated[
        str | None,
        typer.Option(metavar="U", help="The unit of ages. Default: as the files say, or hours."),
    ] = None,
    json: JsonOption = False,
    *,
    flags: FileFlags,
) -> None:
    """Test a failure history for a trend, fit it, and forecast the next failures."""
    from wearwatch.calculators.failure_history.analysis import analyse_failures

    if not all(0 <= value < math.inf for value in age or ()):
        raise InputError("--age must be a finite number, 0 or more")
    fleet, gone, unit = _read(files, time_unit, flags)
    for warning in fleet.warnings:
        warn(warning)
    chosen = None if process is ProcessName.auto else cast("Process", process.value)
    found = analyse_failures(fleet.histories, fleet.signals, chosen)
    for warning in found.warnings:
        warn(warning)
    lines = [*_findings(found, fleet.signals), *_forecasts(found, age, nth, gone)]
    if json:
        for line in lines:
            print_json(line)
    else:
        _show(lines, found, nth, unit)


def _read(
    files: list[Path], time_unit: str | None, flags: FileFlags
) -> tuple["Histories", set[str], str | None]:
    """Return the failure histories, the retired assets, and the unit if ages came from dates."""
    from wearwatch.api.data import load, load_lifetimes
    from wearwatch.calculators.failure_history.sequences import joined, retired_in, sequences_in
    from wearwatch.history.build import Histories

    if table := load_lifetimes(files, CONSOLE, time_unit=time_unit, **flags.keywords()):
        return Histories(tuple(joined(table.histories)), table.covariates, ()), set(), None
    found = load(files, None, CONSOLE, time_unit=time_unit, **flags.keywords())
    inputs, unit = list(found), time_unit or found.time_unit or "hours"
    dated = any(item.age is None for item in inputs)
    return sequences_in(inputs, unit), retired_in(inputs), unit if dated else None


def _findings(found: "FailureAnalysis", signals: Sequence[str]) -> Iterator[Line]:
    yield {
        "result": "process",
        "process": found.process,
        "reason": found.reason,
        "assets": len({sequence.asset_id for sequence in found.sequences}),
        "failures": found.failures,
    }
    for name, check in (("laplace", found.trend), ("serial-correlation", found.correlation)):
        if check is not None:
            yield {"result": "test", "test": name} | check._asdict()
    for fit in found.fits:
        yield {
            "result": "fit",
            "model": fit.hazard.name,
            "best": fit is found.fits[0],
            "parameters": fit.parameters,
            "standard_errors": fit.standard_errors,
            "log_likelihood": fit.log_likelihood,
            "aic": fit.aic,
        }
    if (regression := found.regression) is None:
        return
    if regression.covariates:
        best = regression.regression
        yield {
            "result": "regression",
            "shape": best.shape,
            "scale": best.scale,
            "reference": {signals[kept]: regression.reference[kept] for kept in regression.kept},
            "log_likelihood": best.log_likelihood,
        }
        yield from ({"result": "covariate"} | test._asdict() for test in regression.covariates)
    if regression.repair is not None:
        yield {"result": "repair"} | regression.repair._asdict()


def _forecasts(
    found: "FailureAnalysis", ages: Sequence[float] | None, nth: int, gone: set[str]
) -> Iterator[Line]:
    for age in ages or found.typical_ages():
        yield {"result": "residual-life"} | found.residual_life(age, nth)._asdict()
    if found.recurrent:
        latest = {sequence.asset_id: sequence for sequence in found.sequences}
        for asset_id, sequence in latest.items():
            if asset_id not in gone:
                forecast = found.next_failure(sequence, nth)
                yield {"result": "next-failure", "asset_id": asset_id} | forecast._asdict()


def _show(lines: list[Line], found: "FailureAnalysis", nth: int, unit: str | None) -> None:
    def of(result: str) -> list[Line]:
        return [line for line in lines if line["result"] == result]

    def table(title: str, rows: list[Line], *keys: str) -> None:
        if rows:
            typer.echo(title)
            headers = [key.replace("_", " ") for key in keys]
            print_table(headers, ([row[key] for key in keys] for row in rows))

    typer.echo(f"{found.failures:,} failures on {lines[0]['assets']:,} asset(s).")
    if unit:
        typer.echo(f"Times are in {cell_text(unit)}.")
    typer.echo(f"Taken as {_PROCESS_NAMES[found.process]}: {found.reason}.\n")
    table("Tests", of("test"), "test", "statistic", "p_value", "sample")
    least = found.fits[0].aic
    fits = [
        line | {"parameters": _with_errors(line), "AIC_above_best": round(line["aic"] - least, 1)}
        for line in of("fit")
    ]
    table("Fits", fits, "model", "parameters", "log_likelihood", "AIC_above_best")
    for line in of("regression"):
        table(
            f"Covariates, on a Weibull hazard of shape {line['shape']:.5g}",
            [row | {"kept": "yes" if row["kept"] else "no"} for row in of("covariate")],
            *("signal", "coefficient", "standard_error", "p_value", "kept"),
        )
    for line in of("repair"):
        title = "Efficiency of repairs (1 is as good as new, 0 as bad as old)"
        if math.isnan(line["standard_error"]):
            title += "; the estimate is at the end of its range, so go by the p-values"
        table(title, [line], "efficiency", "standard_error", "p_bad_as_old", "p_good_as_new")

    what = "Residual life" if nth == 1 else f"Time to failure number {nth} from now"
    since = "the last failure" if found.process == "renewal" and found.recurrent else "new"
    ignoring = ", ignoring covariates" if of("covariate") else ""
    table(f"{what}, by age since {since}{ignoring}", of("residual-life"), *_FORECAST)
    assets = sorted(of("next-failure"), key=lambda line: line["p50"])
    title = f"{what} at the end of each asset's records{ignoring}"
    if found.is_predictive:
        title += "; the bounds allow for the error of the fit"
    if len(assets) > _MOST_ASSETS_SHOWN:
        title += f": the soonest {_MOST_ASSETS_SHOWN} of {len(assets):,} (--json has all)"
    table(title, assets[:_MOST_ASSETS_SHOWN], "asset_id", *_FORECAST)


def _with_errors(fit: Line) -> str:
    def digits(value: float, count: int) -> str:
        return cell_text(value) if not abs(value) < 1e4 else f"{float(f'{value:.{count}g}'):g}"

    return ", ".join(
        f"{name} {digits(value, 5)} ± {digits(fit['standard_errors'][name], 2)}"
        for name, value in fit["parameters"].items()
    )
