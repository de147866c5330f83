"""`wearwatch plan two-phase`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wearwatch.cli.commands.plan.options import (
    Distribution,
    PlotOption,
    TimeUnitOption,
    number,
    or_never,
    per,
    percent,
    span,
    weibull_or_moments,
    weibull_shape,
    with_unit,
)
from wearwatch.cli.output import JsonOption, print_json, print_table
from wearwatch.errors import InputError
from wearwatch.formatting import cell_text

if TYPE_CHECKING:
    from wearwatch.calculators.two_phase import InspectionPlan, TwoPhaseProblem

_LABELS = {
    "best": "Inspection",
    "current": "As now",
    "age_replacement": "Fixed age",
    "no_inspection": "Run to failure",
}
_ROWS = (
    "Interval",
    "Cost rate",
    "  inspections passed",
    "  planned work",
    "  failures",
    "  other failures",
    "Defects caught (%)",
)


def two_phase(
    *,
    mean_time_to_defect: Annotated[float, number("How long a part stays sound, on average.")],
    delay_mean: Annotated[float | None, number("From a detectable defect to failure.")] = None,
    delay_sd: Annotated[float | None, number("The standard deviation of that delay.")] = None,
    delay_distribution: Annotated[
        Distribution, typer.Option(help="The family of the delay.")
    ] = Distribution.WEIBULL,
    shape: Annotated[float | None, weibull_shape("The delay's Weibull shape.")] = None,
    scale: Annotated[float | None, number("The delay's Weibull scale.")] = None,
    inspection_cost: Annotated[float, number("The cost of an inspection that finds nothing.")],
    preventive_cost: Annotated[float, number("The cost of finding and removing a defect.")],
    failure_cost: Annotated[float, number("The total cost of a failure.")],
    mean_time_to_other_failure: Annotated[
        float | None, number("For failures that no inspection foresees. Default: there are none.")
    ] = None,
    other_failure_cost: Annotated[
        float | None, number("The cost of such a failure. Default: --failure-cost.", zero=True)
    ] = None,
    lead_time: Annotated[float, number("From finding a defect to removing it.", zero=True)] = 0.0,
    current_interval: Annotated[float | None, number("An interval to compare with.")] = None,
    time_unit: TimeUnitOption = None,
    plot: PlotOption = None,
    json: JsonOption = False,
) -> None:
    """Find how often to inspect for a defect that precedes failure, and whether it pays."""
    if failure_cost < inspection_cost:
        raise InputError(
            f"a failure ({failure_cost:g}) cannot cost less than an inspection "
            f"({inspection_cost:g})"
        )
    if preventive_cost < inspection_cost:
        raise InputError(
            f"--preventive-cost ({preventive_cost:g}) includes the inspection that finds the "
            f"defect, so it cannot be less than --inspection-cost ({inspection_cost:g})"
        )
    if other_failure_cost is not None and mean_time_to_other_failure is None:
        raise InputError("--other-failure-cost needs --mean-time-to-other-failure")
    moments = {"--delay-mean": delay_mean, "--delay-sd": delay_sd}
    mean, sd = weibull_or_moments(shape, scale, moments, delay_distribution)

    from wearwatch.calculators.two_phase import TwoPhaseProblem
    from wearwatch.distributions.moments import check_spread

    check_spread(mean, sd)
    problem = TwoPhaseProblem(
        mean_time_to_defect=mean_time_to_defect,
        delay_mean=mean,
        delay_sd=sd,
        delay_distribution=delay_distribution.value,
        mean_time_to_other_failure=mean_time_to_other_failure or math.inf,
        inspection_cost=inspection_cost,
        preventive_cost=preventive_cost,
        failure_cost=failure_cost,
        other_failure_cost=failure_cost if other_failure_cost is None else other_failure_cost,
        lead_time=lead_time,
    )
    strategies = {"best": problem.best()}
    if current_interval is not None:
        strategies["current"] = problem.inspecting_every(current_interval)
    strategies["age_replacement"] = problem.age_replacement()
    strategies["no_inspection"] = problem.inspecting_every(math.inf)
    if plot:
        _save(plot, problem, strategies, time_unit)
    if json:
        lines = {name: _line(strategy) for name, strategy in strategies.items()}
        extras = {
            "break_even_failure_cost": problem.cycle.break_even_failure_cost(),
            "sensitivity": [row._asdict() for row in problem.sensitivity()],
        }
        print_json(lines.pop("best") | lines | extras)
    else:
        _print_verdict(problem, strategies, time_unit)
        _print_tables(problem, strategies)


def _line(strategy: "InspectionPlan") -> dict[str, Any]:
    parts = strategy.rates._asdict()
    return {
        "interval": strategy.interval,
        "cost_rate": strategy.rates.total,
        "defects_caught": parts.pop("caught"),
        "cost_rate_parts": parts,
    }


def _print_verdict(
    problem: "TwoPhaseProblem", strategies: dict[str, "InspectionPlan"], unit: str | None
) -> None:
    best, never = strategies["best"], strategies["no_inspection"].rates.total
    rate = f"{cell_text(best.rates.total)} {per(unit)}"
    if math.isinf(best.interval):
        print(f"Inspection does not pay. Running to failure costs {rate}.")
    else:
        print(
            f"Inspect every {span(best.interval, unit)}. That costs {rate}, "
            f"{1 - best.rates.total / never:.1%} less than running to failure."
        )
    break_even = problem.cycle.break_even_failure_cost()
    if math.isfinite(break_even):
        print(f"It pays where a failure costs more than {cell_text(break_even)}.")
    if strategies["age_replacement"].rates.total < best.rates.total * (1 - 1e-6):
        print("Replacing at a fixed age is cheaper still, as it needs no lead time.")


def _print_tables(problem: "TwoPhaseProblem", strategies: dict[str, "InspectionPlan"]) -> None:
    columns = [
        [or_never(interval), rates.total, *rates[:4], percent(rates.caught)]
        for interval, rates in strategies.values()
    ]
    print_table(["", *map(_LABELS.__getitem__, strategies)], zip(_ROWS, *columns, strict=True))
    print_table(
        ["Wrong input", "Taken as", "Interval", "Cost rate", "Loss (%)"],
        [
            [_input_label(name), assumed, or_never(interval), cost_rate, percent(loss)]
            for name, assumed, interval, cost_rate, loss in problem.sensitivity()
        ],
        title="The price of planning with one input wrong",
    )


def _input_label(name: str) -> str:
    return name.removeprefix("mean_").replace("_", " ")


def _save(
    path: Path,
    problem: "TwoPhaseProblem",
    strategies: dict[str, "InspectionPlan"],
    unit: str | None,
) -> None:
    import numpy as np

    from wearwatch.cli.commands.plan.picture import Curve, Panel, save_picture

    best, never = strategies["best"], strategies["no_inspection"].rates.total
    pays = math.isfinite(best.interval)
    longest = 6 * best.interval if pays else 3 * (problem.delay_mean + problem.mean_time_to_defect)
    intervals = longest * np.linspace(0, 1, 401)[1:]
    marked = (best.interval, best.rates.total) if pays else None
    curves = [Curve("inspection", intervals, problem.cycle.cost_rate(intervals), marked)]
    age, rates = strategies["age_replacement"]
    if math.isfinite(age):
        marked = (age, rates.total) if age <= longest else None
        curves.append(
            Curve("age replacement", intervals, problem.age_cycle.cost_rate(intervals), marked)
        )
    title = f"Inspect every {span(best.interval, unit)}" if pays else "Inspection does not pay"
    labels = with_unit("Interval", unit), f"Cost {per(unit)}"
    save_picture(path, Panel(title, *labels, curves, ("run to failure", never)))
