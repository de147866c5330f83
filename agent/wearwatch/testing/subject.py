"""Helpers for the checks: the model under test, its inputs, and a monitor to run it on."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from wearwatch.errors import InputError
from wearwatch.messages import Advice, Event, Input, MaintenanceRecord, Reading
from wearwatch.models.base import Model, Values
from wearwatch.monitor import AssetState, Monitor, Rejection
from wearwatch.plant import Plant

Table = dict[str, Any]
Readings = Sequence[tuple[float, Values]]

ASSET = "a"
_READINGS = 40


@dataclass(frozen=True)
class Subject:
    """A model under test, with the asset type and the readings to test it on."""

    table: Table
    """The asset type's settings, as they would appear in a plant file."""
    readings: Readings
    rescaled: Callable[[float], Table] | None = None
    """Given a factor k, returns `table` for a time unit in which all ages are k times as large."""
    wears: bool = True
    """Whether the readings show real wear. False if they are arbitrary placeholders."""

    @classmethod
    def of(
        cls,
        model: Model[Any],
        readings: Readings | None,
        rescaled: Callable[[float], Model[Any]] | None,
        keys: Table,
    ) -> Self:
        """Build a subject, with defaults for whatever is not given."""
        readings = readings or _simulated(model)
        wears = readings is not None
        if readings is None:
            count = len(keys["signals"]) if "signals" in keys else model.signal_count or 1
            life = model.life(model.initial_state(), 0.0).quantile(0.5)
            shares = np.linspace(0, 0.9, _READINGS + 1)[1:].tolist()
            readings = [(share * life, [share] * count) for share in shares]
        table = {
            "signals": [f"signal_{place + 1}" for place in range(len(readings[0][1]))],
            "costs": {"inspection": 1, "preventive": 100, "failure": 1000},
            "policy": {"kind": "reliability", "target": 0.95},
            **keys,
            "model": model,
        }

        def in_unit(factor: float) -> Table:
            lead_time = factor * table.get("lead_time", 0.0)
            return table | {"model": rescaled and rescaled(factor), "lead_time": lead_time}

        subject = cls(table, readings, in_unit if rescaled else None, wears)
        _ = subject.plant
        return subject

    @cached_property
    def plant(self) -> Plant:
        return plant_of(self.table)

    @property
    def model(self) -> Model[Any]:
        return self.plant.types["part"].model

    def reading(self, age: float, values: Values, asset_id: str = ASSET) -> Reading:
        named = zip(self.plant.types["part"].signals, map(float, values), strict=False)
        present = {signal: value for signal, value in named if not math.isnan(value)}
        return Reading(asset_id=asset_id, age=float(age), values=present)

    def life_inputs(
        self, factor: float = 1, asset_id: str = ASSET, start: float = 0
    ) -> list[Input]:
        return [self.reading((start + age) * factor, each, asset_id) for age, each in self.readings]

    def two_lives(self, factor: float = 1, asset_id: str = ASSET) -> list[Input]:
        """The inputs of two successive parts. The first is repaired once, and then replaced."""
        first, end = self.life_inputs(factor, asset_id), self.readings[-1][0]
        middle = len(first) * 2 // 3
        age = first[middle - 1].age
        first.insert(
            middle, MaintenanceRecord(asset_id=asset_id, age=age, event="repair", efficiency=0.2)
        )
        renewal = MaintenanceRecord(asset_id=asset_id, age=float(end * factor), event="replacement")
        return [*first, renewal, *self.life_inputs(factor, asset_id, start=end)]

    def state_after(self, share: float) -> tuple[Any, float]:
        """The model's state after the first `share` of the readings, and the age at that point."""
        state, age = self.model.initial_state(), 0.0
        for age, values in self.readings[: int(share * len(self.readings))]:
            state = self.model.update(state, age, values)
        return state, age


class MonitoredAsset:
    def __init__(self, plant: Plant, inputs: Iterable[Input] = ()) -> None:
        self.monitor = Monitor(plant)
        self.states: dict[str, AssetState] = {}
        self.events: list[Event] = []
        self.rejections: list[Rejection] = []
        self.feed(inputs)

    def feed(self, inputs: Iterable[Input]) -> None:
        outcome = self.monitor.step(self.states, inputs)
        self.states |= outcome.states
        self.events += outcome.events
        self.rejections += outcome.rejections

    @property
    def advice(self) -> Advice:
        return self.monitor.advise(ASSET, self.states.get(ASSET))


def plant_of(table: Table) -> Plant:
    return Plant.model_validate(
        {"types": {"part": {"assets": ["*"], "time_unit": "hours"} | table}}
    )


def _simulated(model: Model[Any]) -> Readings | None:
    try:
        unit = model.simulate(np.random.default_rng(0))
    except InputError:
        return None
    ages = np.linspace(0, 0.98 * unit.failure_age, _READINGS + 1)[1:].tolist()
    return [(age, unit.read(age)) for age in ages]
