"""Simulated plants: pumps that report hourly, and the simplest that wearwatch can run."""

import json
import math
import random
import time
import tomllib
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from itertools import count, islice
from pathlib import Path
from typing import Any, NamedTuple

from tests.support.plants import GEARBOX

# Each signal's level, and its preset. They all rise with the load.
PUMP_SIGNALS = {
    "velocity_h": (2.0, "vibration"),
    "velocity_v": (1.5, "vibration"),
    "envelope": (0.4, "vibration"),
    "bearing_temp": (55.0, "temperature"),
    "winding_temp": (70.0, "temperature"),
    "filter_dp": (0.3, "differential-pressure"),
    "oil_particles": (20.0, "wear-debris"),
}
_GEARBOX_AGE = 120.0
# Readings start then, so that the clock finds no sensor silent while a backlog waits.
TOMORROW = int(time.time()) + 86_400


class Workload(NamedTuple):
    name: str
    assets: int
    table: Callable[[], dict[str, Any]]
    """The asset type, as in a plant file."""
    records: Callable[..., Iterator[tuple[str, str]]]
    """Keys and values without end, from so many assets in turn."""
    alarming: Callable[[str], str]
    """An asset's first reading, bad enough for every contender to raise an event."""
    warm_up: int = 1
    """The number of each asset's first readings, which are not timed."""
    messages: int = 1
    """The number of messages that one reading takes."""
    past: Callable[[], Iterable[str]] = tuple
    """One asset's messages from before `records` begins, for a stored fleet."""

    @property
    def plant(self) -> dict[str, Any]:
        return {"types": {"part": {"assets": ["*"], "time_unit": "hours"} | self.table()}}


def _gearbox_json(asset: str, stamp: str, age: float, kurtosis: float) -> str:
    values = f'{{"kurtosis":{kurtosis:.5f}}}'
    return f'{{"asset_id":"{asset}","time":{stamp},"age":{age:.6f},"values":{values}}}'


def _gearbox_records(assets: int, start: int = 0) -> Iterator[tuple[str, str]]:
    """One steady signal, once a second from the second `start`."""
    rng = random.Random(start)
    for second in count(start):
        stamp = datetime.fromtimestamp(TOMORROW + second, UTC).strftime('"%Y-%m-%dT%H:%M:%SZ"')
        for number in range(assets):
            asset, age = f"asset-{number:07d}", _GEARBOX_AGE + second / 3600
            yield asset, _gearbox_json(asset, stamp, age, rng.gauss(1.7, 0.1))


def pump_table() -> dict[str, Any]:
    """The tutorial's wear rings as `fit` found them, with a baseline for the other signals."""
    return tomllib.loads(Path(__file__).with_name("ring.toml").read_text())["types"]["part"] | {
        "running": {"signal": "running", "above": 0},
        "baseline": {
            "learn_for": 72,
            "signals": [*PUMP_SIGNALS],
            "context": ["rpm", "load", "ambient_temp"],
            "preset": {signal: preset for signal, (_, preset) in PUMP_SIGNALS.items()},
        },
    }


def telegraf_json(asset: str, seconds: int, fields: dict[str, Any]) -> str:
    tags = {"asset": asset, "host": "gateway-1", "site": "north"}
    metric = {"fields": fields, "name": "pump", "tags": tags, "timestamp": seconds}
    return json.dumps(metric, separators=(",", ":"), sort_keys=True)


def _pump(asset: str, rng: random.Random) -> Iterator[str]:
    """Hourly readings. The pump starts at any age, and its ring is replaced when worn.

    It stands still for two hours a day, and one in ten develops a bearing fault.
    """
    life, phase = rng.uniform(5000, 10_000), rng.randrange(24)
    age, onset = rng.uniform(0, 0.9) * life, rng.uniform(100, 300) if rng.random() < 0.1 else 1e9
    for hour in count():
        seconds, running = TOMORROW + 3600 * hour, hour == 0 or (hour + phase) % 24 > 1
        age += running
        if age > 0.92 * life:
            yield telegraf_json(asset, seconds - 1800, {"event": "replacement"})
            age = 0.5
        load = rng.uniform(50, 100) * running
        fields = {
            signal: level * (0.8 + load / 400) * rng.gauss(1, 0.02)
            for signal, (level, _) in PUMP_SIGNALS.items()
        }
        fields["envelope"] *= 1 + min(max(hour - onset, 0) / 50, 3)
        fields |= {
            "clearance_mm": 0.4 + 1.2 * (age / life) ** 1.5 + rng.gauss(0, 0.02),
            "rpm": rng.gauss(1480, 10) * running,
            "load": load,
            "ambient_temp": 18 + 5 * math.sin(hour * math.pi / 12),
            "age": age,
        }
        rounded = {name: round(value, 4) for name, value in fields.items()}
        yield telegraf_json(asset, seconds, rounded | {"running": running})


def _pump_records(assets: int) -> Iterator[tuple[str, str]]:
    rng = random.Random(0)
    pumps = {name: _pump(name, rng) for name in map("pump-{:07d}".format, range(assets))}
    while True:
        for asset, readings in pumps.items():
            yield asset, next(readings)


def _worn_pump(asset: str) -> str:
    return telegraf_json(asset, TOMORROW, {"age": 7400, "clearance_mm": 1.56, "running": True})


SIMPLE = Workload(
    "simple",
    1000,
    lambda: GEARBOX,
    _gearbox_records,
    lambda asset: _gearbox_json(asset, "null", _GEARBOX_AGE, 9),
    warm_up=8,
    past=lambda: [value for _, value in islice(_gearbox_records(1, start=-32), 32)],
)
REALISTIC = Workload("hourly", 300, pump_table, _pump_records, _worn_pump)
