"""Finds the best interval for pass/fail inspections, and what a wrong input would cost."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from wearwatch.distributions.moments import FROM_MOMENTS, Family
from wearwatch.distributions.two_phase import Phases
from wearwatch.errors import InputError
from wearwatch.policies.periodic.cost_rate import InspectionCycle, Rates

_FACTORS = (0.5, 2.0)
_SCALED = (
    "mean_time_to_defect",
    "delay_mean",
    "delay_sd",
    "mean_time_to_other_failure",
    "inspection_cost",
    "preventive_cost",
    "failure_cost",
    "lead_time",
)


class InspectionPlan(NamedTuple):
    interval: float
    """The inspection interval. It is infinite if inspecting never pays."""
    rates: Rates


class Sensitivity(NamedTuple):
    """What it would really cost to follow a plan that was made with one wrong input."""

    input: str
    assumed: float | str
    interval: float
    cost_rate: float
    loss: float
    """The fraction by which `cost_rate` exceeds that of the plan made with the right inputs."""


@dataclass(frozen=True, kw_only=True)
class TwoPhaseProblem:
    mean_time_to_defect: float
    delay_mean: float
    delay_sd: float
    delay_distribution: Family = "weibull"
    mean_time_to_other_failure: float = math.inf
    inspection_cost: float
    preventive_cost: float
    failure_cost: float
    other_failure_cost: float
    lead_time: float = 0.0

    @cached_property
    def cycle(self) -> InspectionCycle:
        delay = FROM_MOMENTS[self.delay_distribution](self.delay_mean, self.delay_sd)
        return InspectionCycle(
            Phases(1 / self.mean_time_to_defect, delay, 1 / self.mean_time_to_other_failure),
            self.inspection_cost,
            self.preventive_cost,
            self.failure_cost,
            self.other_failure_cost,
            self.lead_time,
        )

    def inspecting_every(self, interval: float) -> InspectionPlan:
        return InspectionPlan(interval, self.cycle.rates(interval))

    def best(self) -> InspectionPlan:
        return self.inspecting_every(self.cycle.best_interval)

    @cached_property
    def age_cycle(self) -> InspectionCycle:
        """Age replacement, modelled as a cycle in which every inspection replaces the part."""
        return replace(self.cycle, inspection_cost=self.preventive_cost, lead_time=0.0)

    def age_replacement(self) -> InspectionPlan:
        cycle = self.age_cycle
        rates = cycle.rates(cycle.best_interval)
        planned = rates.inspections + rates.preventive
        return InspectionPlan(
            cycle.best_interval, rates._replace(inspections=0.0, preventive=planned)
        )

    def planned_as(self, believed: "TwoPhaseProblem") -> InspectionPlan:
        """Choose the interval from the `believed` inputs, and cost it with the true ones."""
        return self.inspecting_every(believed.cycle.best_interval)

    def sensitivity(self) -> list[Sensitivity]:
        least, rows = self.best().rates.total, []
        for name, assumed in self._wrong_inputs():
            # Skip a case whose mean and standard deviation no truncated normal can have.
            with suppress(InputError):
                interval, rates = self.planned_as(replace(self, **{name: assumed}))  # type: ignore[arg-type]
                loss = max(rates.total / least - 1, 0.0)
                rows.append(Sensitivity(name, assumed, interval, rates.total, loss))
        return rows

    def _wrong_inputs(self) -> Iterator[tuple[str, float | str]]:
        for name in _SCALED:
            if 0 < (given := getattr(self, name)) < math.inf:
                yield from ((name, factor * given) for factor in _FACTORS)
        for family in FROM_MOMENTS:
            if family != self.delay_distribution:
                yield "delay_distribution", family
