"""A worker of the last release hands over to this one. It needs that commit: `make faults`."""

import json
import signal
import subprocess

import pytest

from tests.support.kafka import PATIENCE, Agent, Site, shared_kafka, wait_for
from tests.support.plants import RING, ring_clearance
from tests.support.pumps import DAY, LIMITED_PUMP, PUMP, readings
from tests.support.shared import ROOT

pytestmark = pytest.mark.kafka

RELEASE = "032b1a7"
# Far enough ahead for the clock to find nothing overdue or silent.
SHIFT = 70 * 8766
TYPES = {"learned": PUMP, "limited": LIMITED_PUMP, "late": LIMITED_PUMP, "ring": RING}
PLANT = {"types": {n: {"assets": [n], "time_unit": "hours"} | each for n, each in TYPES.items()}}


def pumps(start, end, factors):
    return [
        {"asset_id": name, "time": item.time.isoformat(), "values": item.values}
        for name, factor in factors.items()
        for item in readings(start, end, factor, shift=SHIFT)
    ]


def ring(ages):
    return [
        {"asset_id": "ring", "age": age, "values": {"clearance_mm": ring_clearance(age)}}
        for age in ages
    ]


def test_the_last_releases_state_and_routed_input_are_carried_on(tmp_path):
    archive = subprocess.check_output(["git", "archive", RELEASE, "agent", "tests"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive, check=True)
    old = {"PYTHONPATH": f"{tmp_path / 'agent'}:{tmp_path}", "PYTHONSAFEPATH": "1"}

    with Site(shared_kafka().bootstrap, tmp_path, PLANT, session_timeout_seconds=6) as site:
        site.create("readings", 1)
        current = site.plant_file.read_text()
        site.plant_file.write_text(current.replace(f'trends = "{site.topic("trends")}"\n', ""))

        def send(inputs):
            producer = site.producer()
            producer.produce(site.topic("readings"), json.dumps(inputs))
            assert producer.flush(PATIENCE) == 0

        def advice():
            return {
                key.decode(): json.loads(each) for key, each in site.latest("schedules").items()
            }

        send(pumps(0, 9 * DAY, {"learned": 1, "limited": 1, "late": 1}))
        send(pumps(9 * DAY, 10 * DAY, {"learned": 6, "limited": 6, "late": 1}))
        send(ring(range(200, 7400, 200)))
        worker: Agent = site.start(env=old).ready()
        wait_for(lambda: advice().get("ring", {}).get("action") == "replace", "the old worker")
        assert worker.stop() == 0
        before = site.read_json("events")
        assert [advice()[name]["action"] for name in TYPES] == [
            "replace",
            "replace",
            "none",
            "replace",
        ]

        # This one dies as soon as it has routed the next input, which then waits in the topic.
        send(pumps(10 * DAY, 11 * DAY, {"learned": 6, "limited": 6, "late": 6}))
        routed = len(site.read("routed"))
        strike = {"SABOTAGE_STEP": "batches acknowledged", "SABOTAGE_AFTER": "0"}
        worker = site.start(env=old | strike, program=("-m", "tests.faults.sabotage"))
        assert worker.process.wait(PATIENCE) == -signal.SIGKILL
        assert len(site.read("routed")) > routed
        assert site.read_json("events") == before

        site.plant_file.write_text(current)
        worker = site.start().ready()
        send(pumps(11 * DAY, 12 * DAY, {"learned": 6, "limited": 6, "late": 6}) + ring([7400]))
        wait_for(lambda: all(advice()[name]["age"] > 12 * DAY - 1 for name in TYPES), "the advice")
        wait_for(lambda: len(site.latest("trends")) == len(TYPES), "the stories")
        assert worker.stop() == 0

        new = [event for event in site.read_json("events") if event not in before]
        assert {event["subject"] for event in new} == {"late"}
        assert [event["type"] for event in new].count("wearwatch.replacement.recommended") == 1
        assert {each["action"] for each in advice().values()} == {"replace"}
        assert "times its baseline" in advice()["learned"]["reason"]
        assert not site.read("rejected")
