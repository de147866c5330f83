import tomllib

import pytest

from tests.support.command import json_lines, wearwatch
from tests.support.kafka import Site, shared_kafka, wait_for
from tests.support.shared import ROOT

pytestmark = pytest.mark.kafka


def test_the_worked_examples_give_the_events_of_replay(tmp_path):
    plant = tomllib.loads((ROOT / "examples/plant.toml").read_text())
    readings = ROOT / "examples/readings.csv"
    with Site(shared_kafka().bootstrap, tmp_path, plant) as site:
        agent = site.start().ready()
        wearwatch("send", site.plant_file, readings, "--broker", site.bootstrap)
        wait_for(lambda: agent.metric("wearwatch_inputs_total") == 15, "all the readings")
        streamed = {event["id"]: event for event in site.read_json("events")}
        replayed = json_lines("replay", site.plant_file, readings)
    assert streamed == {event["id"]: event for event in replayed}
    (defect,) = [
        event["data"]
        for event in streamed.values()
        if (event["subject"], event["type"]) == ("bearing-1", "wearwatch.defect.detected")
    ]
    assert defect["remaining_life"]["mean"] == pytest.approx(95.3, abs=0.06)
