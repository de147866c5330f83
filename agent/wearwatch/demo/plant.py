"""A simulated plant: parts that wear out, and a crew that follows the advice."""

import math
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from importlib.resources import files

import numpy as np

from wearwatch.demo.pump import SimulatedPump
from wearwatch.demo.savings import Ledger
from wearwatch.messages import Advice, Input, MaintenanceEvent, MaintenanceRecord, Reading
from wearwatch.models.base import SimulatedUnit
from wearwatch.plant import AssetType, Plant

PLANT_TOML = files(__package__).joinpath("plant.toml").read_text(encoding="utf-8")

_MILLS = 2
# The hours between inspections, until the advice asks for another interval.
_DEFAULT_INTERVAL = 12
# The first pump's defect starts at this age, so that a short run shows it.
_FIRST_DEFECT = 170.0


@dataclass(slots=True)
class _Part:
    type_name: str
    unit: SimulatedUnit
    fitted_at: datetime
    age: float = 0.0
    readings: int = 0
    inspect_at: float = 0.0
    replace_at: float = math.inf


class SimulatedPlant:
    """Simulates the parts of a plant hour by hour. Every type's time unit must be hours.

    A part with a model is read when an inspection is due, and the pump is read every hour. With
    `real_time`, each input has the real time of day, and only the usage meters run fast. No input
    is then dated in the future.
    """

    def __init__(self, plant: Plant, seed: int, real_time: bool) -> None:
        self.start = self.now = datetime.now(UTC)
        self.hours = 0
        self.done = Counter[str]()
        """Counts of the readings, replacements and failures so far."""
        self.last_work: dict[tuple[str, str | None], tuple[MaintenanceEvent, float]] = {}
        """By asset and component: how the last part ended, and how much life it had left."""
        self._types, self._real_time = plant.types, real_time
        self._rng = np.random.default_rng(seed)
        self.ledger = Ledger(
            {name: kind.terms.costs for name, kind in plant.types.items()},
            lambda name: self._draw(plant.types[name]).failure_age,
        )
        self._parts = {
            (kind.assets[0].replace("*", str(number)), kind.component): self._new_part(name)
            for name, kind in plant.types.items()
            for number in range(1, 1 + (_MILLS if kind.has_model else 1))
        }

    def install(self) -> list[Input]:
        """Replacement records for all parts, to reset any state left by an earlier run."""
        return [
            MaintenanceRecord(asset_id=asset, component=part, time=self.now, event="replacement")
            for asset, part in self._parts
        ]

    def follow(self, advice: Advice) -> None:
        """Plan the part's next inspection or replacement as the advice says."""
        part = self._parts.get((advice.asset_id, advice.component))
        if part is None or advice.time is None or not part.fitted_at <= advice.time <= self.now:
            return
        if advice.next_inspection_in is not None:
            part.inspect_at = advice.age + advice.next_inspection_in
        lead_time = self._types[part.type_name].lead_time
        if part.replace_at - lead_time > advice.age:
            wait = max(advice.replace_in or 0.0, lead_time)
            part.replace_at = advice.age + wait if advice.action == "replace" else math.inf

    def pass_an_hour(self) -> list[Input]:
        self.hours += 1
        self.now = datetime.now(UTC) if self._real_time else self.now + timedelta(hours=1)
        inputs: list[Input] = []
        for key, part in self._parts.items():
            part.age += 1
            if part.age >= min(part.unit.failure_age, part.replace_at):
                inputs.append(self._renew(key, part))
            elif part.age >= part.inspect_at or not self._types[part.type_name].has_model:
                inputs.append(self._read(key, part))
        return inputs

    def _read(self, key: tuple[str, str | None], part: _Part) -> Reading:
        signals = self._types[part.type_name].wanted_signals
        values = dict(zip(signals, part.unit.read(part.age), strict=True))
        part.inspect_at = part.age + _DEFAULT_INTERVAL
        part.readings += 1
        self.done["reading"] += 1
        return Reading(
            asset_id=key[0], component=key[1], time=self.now, age=part.age, values=values
        )

    def _renew(self, key: tuple[str, str | None], part: _Part) -> MaintenanceRecord:
        life = part.unit.failure_age
        event: MaintenanceEvent = "failure" if part.age >= life else "replacement"
        self.ledger.add(part.type_name, min(part.age, life), life, part.readings)
        self.done[event] += 1
        self.last_work[key] = event, life - part.age
        self._parts[key] = self._new_part(part.type_name)
        return MaintenanceRecord(
            asset_id=key[0], component=key[1], time=self.now, age=part.age, event=event
        )

    def _new_part(self, type_name: str) -> _Part:
        kind = self._types[type_name]
        if kind.has_model or self.hours:
            return _Part(type_name, self._draw(kind), self.now)
        return _Part(type_name, SimulatedPump(self._rng, _FIRST_DEFECT), self.now)

    def _draw(self, kind: AssetType) -> SimulatedUnit:
        return kind.model.simulate(self._rng) if kind.has_model else SimulatedPump(self._rng)
