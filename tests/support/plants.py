"""Small plants and inputs for tests."""

import tomllib
from datetime import UTC, datetime, timedelta

from tests.contract.cases import hazard_kalman, power_wear
from tests.support.shared import ROOT, shared
from wearwatch.messages import MaintenanceRecord, Reading
from wearwatch.monitor import Monitor
from wearwatch.plant import Plant

START = datetime(2026, 3, 1, tzinfo=UTC)
GEARBOX = hazard_kalman.cases(1)["paper"].table
LINER = power_wear.cases(1)["rising"].table
# The tutorial's wear rings, which fail at 1.6 mm, after about 7,600 hours.
RING = tomllib.loads((ROOT / "tests/monitor/stored/v1-tutorial.toml").read_text())["types"]["part"]


def ring_clearance(age, life=7600):
    return 0.4 + 1.2 * (age / life) ** 1.5


def plant_of(table, **keys):
    """A plant whose one type, `part`, covers every asset."""
    part = {"assets": ["*"], "time_unit": "hours"} | table | keys
    return Plant.model_validate({"types": {"part": part}})


def example_type(name):
    """One type's table from the worked examples of the papers."""
    return tomllib.loads(shared("examples/plant.toml").read_text())["types"][name]


def hour(hours):
    return None if hours is None else START + timedelta(hours=hours)


def record(event, age=None, at=None, **details):
    return MaintenanceRecord(asset_id="a", age=age, time=hour(at), event=event, **details)


class Asset:
    """One asset on a monitor, fed an input at a time. Each call returns the new event types."""

    def __init__(self, table, **keys):
        self.monitor = Monitor(plant_of(table, **keys))
        self.signals = self.monitor.plant.types["part"].signals
        self.states, self.events, self.rejections = {}, [], []

    def reading(self, age, *values, at=None, bad=(), above=(), below=(), by=None, **named):
        values = dict(zip(self.signals, values, strict=False)) | named
        flags = {"bad": bad, "above": above, "below": below, "entered_by": by}
        return Reading(asset_id="a", age=age, time=hour(at), values=values, **flags)

    def read(self, *given, **named):
        return self.take(self.reading(*given, **named))

    def record(self, event, age=None, at=None, **details):
        return self.take(record(event, age, at, **details))

    def take(self, *inputs):
        return self.keep(self.monitor.step(self.states, inputs))

    def tick(self, at):
        return self.keep(self.monitor.tick(self.states, hour(at)))

    def keep(self, outcome):
        self.outcome = outcome
        self.states |= outcome.states
        self.events += outcome.events
        self.rejections += [rejection.cause for rejection in outcome.rejections]
        return [event.type.removeprefix("wearwatch.") for event in outcome.events]

    @property
    def published(self):
        return self.states["a"].advice

    @property
    def advice(self):
        return self.monitor.advise("a", self.states.get("a"))
