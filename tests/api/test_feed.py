"""Files give the same events in columns as input by input. The telemetry is simulated."""

import csv
import random
from datetime import UTC, datetime

import pytest

from wearwatch.api import feed as feeding
from wearwatch.api.predict import advance
from wearwatch.api.reporter import Reporter
from wearwatch.ingest import load_inputs
from wearwatch.ingest.files.report import ReadReport
from wearwatch.monitor import Monitor, SampleTable
from wearwatch.plant import Plant

START = 1_800_000_000
SIGNALS = ("rpm", "bearing_temp", "velocity")
PUMP = {
    "assets": ["P*"],
    "time_unit": "hours",
    "interval_seconds": 600,
    "running": {"signal": "rpm", "above": 100},
    "limits": {"velocity": {"warning": 4.5, "alarm": 7.1, "readings": 2}},
    "baseline": {"learn_for": 0.5, "signals": ["velocity", "bearing_temp"]},
}


class Warnings(Reporter):
    def __init__(self):
        self.messages = []

    def warn(self, message):
        self.messages.append(message)


def telemetry(rng, components):
    """Three pumps that stop, wear and are worked on, and a fan that the plant does not know."""
    rises = {asset: rng.uniform(3000, 5000) for asset in ("P2", "P1", "P3", "fan")}
    for second in range(0, 7200, 30):
        time = datetime.fromtimestamp(START + second, UTC).isoformat()
        for asset, rise in rises.items():
            head = {"asset_id": asset, "time": time}
            if rng.random() < 0.004:
                yield head | {"event": rng.choice(["repair", "replacement", "retire"])}, {}
            for component in components:
                runs = not rise / 2 < second < rise / 2 + 700
                values = {
                    "rpm": round(rng.gauss(1480, 5)) if runs else 0,
                    "bearing_temp": round(rng.gauss(60, 2), 1),
                    "velocity": round(rng.gauss(2 + max(second - rise, 0) / 300, 0.2), 2),
                }
                if rng.random() < 0.02:
                    values[rng.choice(SIGNALS)] = rng.choice(["", "Bad", ">9", "-9999"])
                if component or len(components) == 1 or rng.random() < 0.05:
                    yield head | {"component": component}, values


def write(path, rows, is_long):
    columns = ["signal", "value"] if is_long else SIGNALS
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, ["asset_id", "component", "time", "event", *columns])
        writer.writeheader()
        for head, values in rows:
            cells = [{"signal": name, "value": value} for name, value in values.items()]
            writer.writerows(head | each for each in (cells if is_long and cells else [values]))


@pytest.mark.parametrize("seed", range(6))
def test_columns_give_the_events_and_rejections_of_single_inputs(seed, tmp_path, monkeypatch):
    rng, plant = random.Random(seed), Plant.model_validate({"types": {"pump": PUMP}})
    components = [[""], ["DE", "NDE"], ["DE", ""]][seed % 3]
    write(tmp_path / "pumps.csv", telemetry(rng, components), is_long=seed >= 3)
    monkeypatch.setattr(feeding, "_VALUES_AT_ONCE", rng.choice([1500, 100_000]))
    inputs = load_inputs(tmp_path / "pumps.csv", plant)
    assert any(isinstance(item, SampleTable) for _, item in feeding.feed(inputs))

    singly, report = Monitor(plant).step_in_place({}, list(inputs)), ReadReport()
    for number, _, reason in singly.rejections:
        report.leave_out(*inputs.origin(number), f"rejected: {reason}")
    states, warnings = {}, Warnings()
    events = list(advance(Monitor(plant), states, inputs, warnings, plan=True))

    assert len({event.subject for event in events}) == 3
    assert events == singly.events
    assert [each for each in warnings.messages if "rejected" in each] == report.remarks() != []
    assert states.keys() == singly.states.keys()
