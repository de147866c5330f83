"""`wearwatch plan age`."""

import math
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
    from wearwatch.calculators.age import AgePlan, AgeReplacement

_LABELS = {"best": "The best age", "current": "As now", "run_to_failure": "Run to failure"}


class Objective(StrEnum):
    COST = "cost"
    AVAILABILITY = "availability"


def age(
    *,
    shape: Annotated[float | None, weibull_shape("The life's Weibull shape.")] = None,
    scale: Annotated[float | None, number("The life's Weibull scale.")] = None,
    mean: Annotated[float | None, number("The mean life, in place of shape and scale.")] = None,
    sd: Annotated[float | None, number("Its standard deviation.")] = None,
    distribution: Annotated[
        Distribution, typer.Option(help="The family of the life.")
    ] = Distribution.WEIBULL,
    preventive_cost: Annotated[float | None, number("The cost of a planned replacement.")] = None,
    failure_cost: Annotated[float | None, number("The total cost of a failure.")] = None,
    preventive_downtime: Annotated[float, number("Downtime when planned.", zero=True)] = 0.0,
    failure_downtime: Annotated[float, number("Downtime after a failure.", zero=True)] = 0.0,
    downtime_unit: Annotated[
        str | None,
        typer.Option(metavar="U", help="The unit of the downtimes. Default: --time-unit."),
    ] = None,
    objective: Annotated[Objective, typer.Option(help="What to optimise.")] = Objective.COST,
    current_interval: Annotated[float | None, number("An age to compare with.")] = None,
    time_unit: TimeUnitOption = None,
    plot: PlotOption = None,
    json: JsonOption = False,
) -> None:
    """Find the best age at which to replace a part before it fails, if there is one."""
    by_cost = objective is Objective.COST
    if (preventive_cost is None) != (failure_cost is None) or (by_cost and failure_cost is None):
        raise InputError("give both --preventive-cost and --failure-cost")
    if not by_cost and not (preventive_downtime and failure_downtime):
        raise InputError(
            "--objective availability needs --preventive-downtime and --failure-downtime, "
            "both above zero"
        )
    moments = weibull_or_moments(shape, scale, {"--mean": mean, "--sd": sd}, distribution)
    factor = _downtime_factor(downtime_unit, time_unit)

    from wearwatch.calculators.age import AgeReplacement
    from wearwatch.distributions import Weibull
    from wearwatch.distributions.moments import FROM_MOMENTS

    problem = AgeReplacement(
        Weibull(scale, shape) if scale and shape else FROM_MOMENTS[distribution.value](*moments),
        preventive_cost or math.nan,
        failure_cost or math.nan,
        factor * preventive_downtime,
        factor * failure_downtime,
    )
    plans = {"best": problem.cheapest() if by_cost else problem.most_available()}
    if current_interval is not None:
        plans["current"] = problem.at(current_interval)
    plans["run_to_failure"] = problem.at(math.inf)
    if plot:
        _save(plot, problem, plans["best"], by_cost, time_unit)
    if json:
        lines = {name: plan._asdict() for name, plan in plans.items()}
        print_json(lines.pop("best") | lines)
        return
    print(_verdict(problem, plans["best"], by_cost, time_unit))
    print_table(
        ["Strategy", "Replace at", "Cost rate", "Downtime (%)", "Parts that fail (%)"],
        [
            [_LABELS[name], or_never(at), rate, 100 * (1 - available), percent(failing)]
            for name, (at, rate, available, failing) in plans.items()
        ],
    )


def _downtime_factor(downtime_unit: str | None, time_unit: str | None) -> float:
    if downtime_unit is None or downtime_unit == time_unit:
        return 1.0
    from wearwatch.time_units import seconds_per

    given, wanted = seconds_per(downtime_unit), seconds_per(time_unit or "")
    if given is None or wanted is None:
        raise InputError(
            "to convert the downtimes, --downtime-unit and --time-unit must both be units of "
            "time, such as hours and days"
        )
    return given / wanted


def _verdict(problem: "AgeReplacement", best: "AgePlan", by_cost: bool, unit: str | None) -> str:
    from wearwatch.distributions import Weibull

    never = problem.at(math.inf)
    if math.isfinite(best.interval):
        gain = (
            f"That costs {cell_text(best.cost_rate)} {per(unit)}, "
            f"{1 - best.cost_rate / never.cost_rate:.1%} less than running to failure."
            if by_cost
            else f"That raises availability from {never.availability:.3%} "
            f"to {best.availability:.3%}."
        )
        return f"Replace at an age of {span(best.interval, unit)}. {gain}"
    if isinstance(problem.life, Weibull) and problem.life.shape <= 1:
        why = "the hazard does not rise with age, so a new part is no safer than an old one"
    elif by_cost and problem.failure_cost <= problem.preventive_cost:
        why = "a failure costs no more than a planned replacement"
    elif not by_cost and problem.failure_downtime <= problem.preventive_downtime:
        why = "a failure stops the machine no longer than a planned replacement"
    else:
        why = "at no age does the lower risk make up for the life thrown away"
    return f"Never replace before failure: {why}."


def _save(
    path: Path, problem: "AgeReplacement", best: "AgePlan", by_cost: bool, unit: str | None
) -> None:
    import numpy as np

    from wearwatch.cli.commands.plan.picture import Curve, Panel, save_picture

    def value(plan: "AgePlan") -> float:
        return plan.cost_rate if by_cost else 100 * (1 - plan.availability)

    pays = math.isfinite(best.interval)
    longest = problem.life.quantile(0.99)
    if pays:
        longest = min(max(longest, 1.5 * best.interval), 6 * best.interval)
    ages = longest * np.linspace(0, 1, 301)[1:]
    values = np.array([value(problem.at(float(at))) for at in ages])
    panel = Panel(
        f"Replace at {span(best.interval, unit)}" if pays else "Never replace before failure",
        with_unit("Replacement age", unit),
        f"Cost {per(unit)}" if by_cost else "Time out of service (%)",
        [Curve("age replacement", ages, values, (best.interval, value(best)) if pays else None)],
        ("run to failure", value(problem.at(math.inf))),
    )
    save_picture(path, panel)
