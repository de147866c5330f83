"""Recorded and simulated parts, behind one interface for replaying them under the advice."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.errors import InputError
from wearwatch.models.base import SimulatedUnit, Values
from wearwatch.models.fitting import History, Repair
from wearwatch.models.protocols import RepairableUnit
from wearwatch.tolerance import RELATIVE_TOLERANCE

MOST_FAILURES = 50

Age = TypeVar("Age", float, Floats)


def just_after(age: Age) -> Age:
    """Add a small tolerance to an age, so that comparisons do not depend on rounding."""
    return age * (1 + RELATIVE_TOLERANCE)


class Observation(NamedTuple):
    age: float
    values: Values


class Part(ABC):
    """A part that gives out its readings and repairs in order of age."""

    end_age: float
    """The age at which the record or the simulation of the part ends."""
    fails_at_end: bool

    @abstractmethod
    def look(self, age: float) -> Observation | None:
        """The latest reading up to this age. None if that reading was already returned."""

    @abstractmethod
    def next_reading(self, after: float) -> float:
        """The age of the sensor's next reading, or infinity if there is none."""

    def stream(self, age: float) -> Observation | None:
        """Return the reading at the age from `next_reading`. If several share it, one per call."""
        return self.look(age)

    @abstractmethod
    def next_work(self) -> float:
        """The age of the next repair that happens regardless of advice; infinite if none does."""

    @abstractmethod
    def do_work(self) -> Repair:
        """Carry out the repair that `next_work` announced, and return it."""

    @abstractmethod
    def next_failure(self) -> float:
        """The age of the next failure if no advice is followed; infinite if none was observed."""

    def repair(self, age: float, efficiency: float) -> None:
        raise InputError("a history cannot show what a repair would have done")


class RecordedPart(Part):
    def __init__(self, history: History) -> None:
        self.end_age, self.fails_at_end = history.end_age, history.failed
        self._ages: list[float] = history.ages.tolist()
        self._values = history.values
        self._delivered = 0
        self._work = list(reversed(history.repairs))

    def look(self, age: float) -> Observation | None:
        if not self._values.shape[1]:
            return Observation(age, ())
        count = bisect_right(self._ages, just_after(age))
        if count <= self._delivered:
            return None
        self._delivered = count
        return Observation(self._ages[count - 1], self._values[count - 1].tolist())

    def stream(self, age: float) -> Observation:
        self._delivered += 1
        return Observation(
            self._ages[self._delivered - 1], self._values[self._delivered - 1].tolist()
        )

    def next_reading(self, after: float) -> float:
        return self._ages[self._delivered] if self._delivered < len(self._ages) else math.inf

    def next_work(self) -> float:
        return self._work[-1].age if self._work else math.inf

    def do_work(self) -> Repair:
        work = self._work.pop()
        # Skip the readings from before the repair, since they no longer describe the part.
        self._delivered = max(self._delivered, bisect_right(self._ages, work.age))
        return work

    def next_failure(self) -> float:
        last = self.end_age if self.fails_at_end else math.inf
        return next((work.age for work in reversed(self._work) if work.after_failure), last)


class SimulatedPart(Part):
    """A simulated part. It runs until `horizon` or failure; if repairable, for `MOST_FAILURES`."""

    def __init__(self, unit: SimulatedUnit, repairable: bool, horizon: float, gap: float) -> None:
        self._unit = unit
        self._repairable = repairable
        self._horizon = horizon
        self._gap = gap
        self._failures = 0
        self._settle()

    def look(self, age: float) -> Observation:
        return Observation(age, self._unit.read(age))

    def next_reading(self, after: float) -> float:
        return self._gap * (math.floor(after / self._gap + 1e-6) + 1)

    def next_work(self) -> float:
        goes_on = self._repairable and self._failures < MOST_FAILURES
        return self._unit.failure_age if goes_on else math.inf

    def do_work(self) -> Repair:
        age = self._unit.failure_age
        self._failures += 1
        self._apply_repair(age, None)
        return Repair(age, None, after_failure=True)

    def next_failure(self) -> float:
        return self._unit.failure_age

    def repair(self, age: float, efficiency: float) -> None:
        self._apply_repair(age, efficiency)

    def unmaintained_history(self, name: str, reading_ages: Iterable[float]) -> History:
        """What the records would hold if the part were read at these ages and never replaced."""
        readings: list[Observation] = []
        repairs: list[Repair] = []
        for age in chain(reading_ages, [math.inf]):
            while (work := self.next_work()) <= age and work < self.end_age:
                repairs.append(self.do_work())
            if age >= self.end_age:
                break
            readings.append(self.look(age))
        ages = np.array([look.age for look in readings], dtype=np.float64)
        values = np.array([look.values for look in readings], dtype=np.float64)
        return History(name, ages, values, self.end_age, self.fails_at_end, 0.0, tuple(repairs))

    def _apply_repair(self, age: float, efficiency: float | None) -> None:
        if not isinstance(self._unit, RepairableUnit):
            raise InputError(
                "this model cannot simulate a repair; take `repair` and `repairable` out of the "
                "type to simulate it"
            )
        self._unit.repair(age, efficiency)
        self._settle()

    def _settle(self) -> None:
        fails = self._unit.failure_age
        goes_on = self._repairable and self._failures < MOST_FAILURES
        self.end_age = self._horizon if goes_on else min(fails, self._horizon)
        self.fails_at_end = not self._repairable and fails <= self._horizon
