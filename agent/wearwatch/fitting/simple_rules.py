"""Maintenance rules that need no model, and what they would have done to recorded lives."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.fitting.limits import sustained
from wearwatch.formatting import readable
from wearwatch.history.closed_loop.costs import Cycles, cost_rate, cycles_until
from wearwatch.history.closed_loop.parts import just_after
from wearwatch.models.fitting import History
from wearwatch.models.signal_selection import readings_of
from wearwatch.policies.base import Economics
from wearwatch.tolerance import RELATIVE_TOLERANCE


@dataclass(frozen=True)
class AgeRule:
    """Replace at a fixed age. Lead time does not matter, since the order can be placed early."""

    age: float

    def apply(self, lives: Sequence[History], terms: Economics) -> Cycles:
        return cycles_until(lives, np.full(len(lives), self.age))

    def describe(self, terms: Economics) -> str:
        return "never replace" if math.isinf(self.age) else f"replace at {terms.span(self.age)}"


@dataclass(frozen=True)
class AlarmRule:
    """Order a replacement at the first reading at or beyond a level."""

    signal: str
    column: int
    direction: float
    """1 for a signal that rises, −1 for one that falls."""
    level: float = math.inf
    """The alarm level, multiplied by `direction` so that higher is always worse."""
    interval: float | None = None
    """The time between inspections, in units of age. None means that every reading is used."""
    first: float | None = None
    """The age of the first inspection. Default: the interval."""
    learn_for: float | None = None
    """If set, `level` is relative to the part's median over a learning period this long."""
    ratio: bool = False
    """With `learn_for`, whether `level` is a multiple of the learned median, or a rise above it."""
    in_a_row: int = 1
    replace_at: float = math.inf
    """The age at which a part is replaced if the alarm has not come."""

    @property
    def reference_readings(self) -> int:
        """1 if the rule pays for an extra early reading to compare later ones with, else 0."""
        return int(self.learn_for is not None and self.interval is not None)

    def apply(self, lives: Sequence[History], terms: Economics) -> Cycles:
        stops, inspections = self.alarms(lives, np.array([self.level]))
        stops = np.minimum(stops[0] + terms.lead_time, self.replace_at)
        return cycles_until(lives, stops, inspections[0])

    def alarms(self, lives: Sequence[History], levels: Floats) -> tuple[Floats, Floats]:
        """The alarm age and the number of inspections up to it, indexed by level and life."""
        ages, counts = np.empty((2, len(lives), len(levels)))
        for row, life in enumerate(lives):
            when, worst = self.worst_so_far(life)
            first = np.searchsorted(worst, levels)
            ages[row] = np.append(when, math.inf)[first]
            counts[row] = np.minimum(first + 1, len(when))
        return ages.T, counts.T + self.reference_readings

    def worst_so_far(self, life: History) -> tuple[Floats, Floats]:
        """The ages of the inspections, and the running maximum of what they found."""
        if self.interval is None:
            when, found = self._scores(life)
        else:
            first = self.first or self.interval
            when = first + self.interval * np.arange((life.end_age - first) // self.interval + 1)
            found = self.found_at(life, when)
        alive = just_after(when) < life.end_age
        return when[alive], np.maximum.accumulate(found[alive])

    def found_at(self, life: History, when: Floats) -> Floats:
        """The latest reading at each of these ages, on the same scale as `level`."""
        ages, scores = self._scores(life)
        return np.append(-math.inf, scores)[np.searchsorted(ages, just_after(when), side="right")]

    def reading_ages(self, sensor_gap: float) -> Iterator[float]:
        """The ages at which this rule reads a simulated part."""
        interval = self.interval or sensor_gap
        first = self.first or interval
        if self.reference_readings and sensor_gap < first:
            yield sensor_gap
        yield from (first + interval * number for number in count())

    def _scores(self, life: History) -> tuple[Floats, Floats]:
        if not len(life.ages):
            return life.ages, life.ages
        ages, values = readings_of(life, self.column)
        learning = np.zeros(len(ages), dtype=bool)
        if self.learn_for is not None and len(ages):
            learning = ages <= just_after(ages[0] + self.learn_for)
            median = float(np.median(values[learning]))
            if self.ratio and median <= 0:
                return ages, np.full(len(ages), -math.inf)
            values = values / median if self.ratio else values - median
        scores = np.where(learning, -math.inf, self.direction * values)
        return ages, sustained(scores, self.in_a_row) if self.in_a_row > 1 else scores

    def describe(self, terms: Economics) -> str:
        when = "at each reading" if self.interval is None else f"every {terms.span(self.interval)}"
        if self.first is not None:
            when = f"at {terms.span(self.first)} and then {when}"
        if math.isinf(self.level):
            return f"no alarm pays; inspect {when}"
        if self.in_a_row > 1:
            when = f"{self.in_a_row} readings in a row"
        value = self.direction * self.level
        level = readable(value) if abs(value) < 10 else f"{value:,.5g}"
        if self.learn_for is not None:
            own = "its first reading"
            if self.learn_for:
                own = f"its median over the first {terms.span(self.learn_for)}"
            offset = f"{'−' if value < 0 else '+'} {level.removeprefix('-')}"
            level = f"{level} × {own}" if self.ratio else f"{own} {offset}"
        return f"{self.signal} {'≥' if self.direction > 0 else '≤'} {level}, {when}"


Rule = AgeRule | AlarmRule


def foresight(lives: Sequence[History], terms: Economics) -> Cycles:
    """The ideal outcome: no inspections, and each part is replaced just before it would fail."""
    costs = terms.costs
    cycles = AgeRule(math.inf).apply(lives, terms)
    if not terms.repairable:
        if costs.failure <= costs.preventive:
            return cycles
        return replace(cycles, replaced=cycles.failed, failed=np.zeros_like(cycles.failed))
    # Each repairable asset is best replaced just before one of its failures. Which one depends on
    # the cost rate, which in turn depends on that choice. So iterate (Dinkelbach's method).
    for _ in range(8):
        rate, stops = float(cost_rate(cycles, terms)), []
        for life in lives:
            ages = np.append(life.breakdown_ages, life.end_age)
            best = int(np.argmin(costs.failure * np.arange(len(ages)) - rate * ages))
            stops.append(ages[best] if best < len(ages) - 1 else math.inf)
        better = cycles_until(lives, np.array(stops) * (1 - 2 * RELATIVE_TOLERANCE))
        if not cost_rate(better, terms) < rate:
            break
        cycles = better
    return cycles
