"""`wearwatch plan minimal-repair`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from wearwatch.cli.commands.plan.options import (
    SIZES,
    PlotOption,
    TimeUnitOption,
    number,
    or_never,
    per,
    span,
    weibull_shape,
    with_unit,
)
from wearwatch.cli.output import JsonOption, print_json, print_table
from wearwatch.errors import InputError
from wearwatch.formatting import cell_text

if TYPE_CHECKING:
    from wearwatch.calculators.minimal_repair import MinimalRepair, RepairPlan


def minimal_repair(
    *,
    shape: Annotated[float, weibull_shape("(t/scale)^shape failures are expected by age t.")],
    scale: Annotated[float | None, number("The age by which one failure is expected.")] = None,
    coefficient: Annotated[
        float | None,
        number("In place of --scale: X * t^shape failures are expected.", limits=(1e-300, 1e300)),
    ] = None,
    failure_cost: Annotated[
        float, number("The cost of a failure and its repair.", "--failure-cost", "--repair-cost")
    ],
    preventive_cost: Annotated[
        float, number("The cost of a new system.", "--preventive-cost", "--replacement-cost")
    ],
    time_unit: TimeUnitOption = None,
    plot: PlotOption = None,
    json: JsonOption = False,
) -> None:
    """Find when to replace a system whose repairs leave it as bad as old."""
    if scale is None and coefficient is not None:
        log_scale = -math.log(coefficient) / shape
        if abs(log_scale) > math.log(SIZES[1]):
            raise InputError("--coefficient and --shape put the first failure at an absurd age")
        scale = math.exp(log_scale)
    elif scale is None or coefficient is not None:
        raise InputError("give either --scale or --coefficient")

    from wearwatch.calculators.minimal_repair import MinimalRepair

    problem = MinimalRepair(scale, shape, failure_cost, preventive_cost)
    by_age, by_count = problem.by_age(), problem.by_count()
    if plot:
        _save(plot, problem, time_unit)
    if json:
        count = {
            "replace_at_failure": by_count.failures,
            "mean_age": by_count.interval,
            "cost_rate": by_count.cost_rate,
        }
        print_json(by_age._asdict() | {"by_count": count})
        return
    print(_verdict(problem, time_unit))
    print_table(
        ["Replace", "Mean age then", "Failures by then", "Cost rate"],
        [
            [name, or_never(age), None if math.isinf(failures) else failures, cost_rate]
            for name, (age, cost_rate, failures) in (("By age", by_age), ("By count", by_count))
        ],
    )


def _verdict(problem: "MinimalRepair", unit: str | None) -> str:
    by_age, by_count = problem.by_age(), problem.by_count()
    if math.isinf(by_count.failures):
        return "Never replace: failures come no faster with age, so keep repairing."
    counted = (
        f"at failure number {by_count.failures:,}, in place of its repair, "
        f"for {cell_text(by_count.cost_rate)} {per(unit)}"
    )
    if math.isinf(by_age.interval):
        return f"Never replace by age. A replacement costs less than a repair: make it {counted}."
    return (
        f"Replace at an age of {span(by_age.interval, unit)}, for "
        f"{cell_text(by_age.cost_rate)} {per(unit)}.\nOr replace {counted}."
    )


def _save(path: Path, problem: "MinimalRepair", unit: str | None) -> None:
    import numpy as np

    from wearwatch.cli.commands.plan.picture import Curve, Panel, save_picture

    def panel(name: str, label: str, best: float, plan: "RepairPlan", counts: bool) -> Panel:
        pays = math.isfinite(best)
        if counts:
            points = np.unique(np.linspace(1, max(3.0 * best, 10) if pays else 50, 80).round())
            values = problem.cost_rate_by_count(points)
        else:
            points = (3 * best if pays else 50 * problem.scale) * np.linspace(0, 1, 301)[1:]
            values = problem.cost_rate_by_age(points)
        curve = Curve("cost rate", points, values, (best, plan.cost_rate) if pays else None)
        baseline = ("never replaced", problem.cost_rate_if_never_replaced())
        return Panel(name, label, f"Cost {per(unit)}", [curve], baseline, counts)

    by_age, by_count = problem.by_age(), problem.by_count()
    save_picture(
        path,
        panel("Replace by age", with_unit("Age", unit), by_age.interval, by_age, False),
        panel("Replace by count", "Failure number", by_count.failures, by_count, True),
    )
