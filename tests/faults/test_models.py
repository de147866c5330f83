"""A model with a bug, and a plant file that changes."""

import copy
import json

import pytest

from tests.faults.load import PLANT
from tests.faults.sabotage import FATAL_WEAR, failing_update
from tests.support.kafka import wait_for
from wearwatch.models.power_wear import PowerWear

pytestmark = pytest.mark.kafka


def test_an_exception_quarantines_one_asset_and_the_rest_carry_on(make_trial, monkeypatch):
    monkeypatch.setattr(PowerWear, "update", failing_update)
    trial = make_trial()
    fatal = {"asset_id": "liner-unlucky", "age": 1.0, "values": {"wear": FATAL_WEAR}}
    producer = trial.producer()
    for item in (fatal, fatal | {"age": 2.0, "values": {"wear": 2.0}}):
        producer.produce(trial.topic("readings"), json.dumps(item), item["asset_id"])
        trial.load.published.append(item)
    producer.flush(60)
    trial.load.start()
    for last in (False, True):
        agent = trial.sabotaged("worker", model=1)
        trial.work(agent)
        trial.settle() if last else trial.load.wait(3)
        if not last:
            agent.kill()
    assert agent.metric("wearwatch_assets", status="quarantined") == 1
    assert agent.get("/healthz")[0] == 200
    trial.verify()
    advice = json.loads(trial.latest("schedules")[b"liner-unlucky"])
    assert advice["status"] == "quarantined"
    assert "a bug in the model" in advice["reason"]
    assert "quarantined" in {message["cause"] for message in trial.read_json("rejected")}


def test_new_costs_apply_at_once_and_a_new_model_says_what_it_did(make_trial):
    trial = make_trial()
    dearer = copy.deepcopy(PLANT)
    dearer["types"]["liner"]["costs"] = PLANT["types"]["liner"]["costs"] | {"failure": 5000}
    remodelled = copy.deepcopy(dearer)
    remodelled["types"]["liner"] |= {
        "signals": ["kurtosis"],
        "model": PLANT["types"]["gearbox"]["model"],
    }
    remodelled["types"]["liner"]["policy"] = PLANT["types"]["gearbox"]["policy"]

    agent = trial.start().ready()
    for plant, words in [(dearer, "and 0 had it rebuilt"), (remodelled, ": 0 kept their state")]:
        trial.load.publish(5)
        trial.settle()
        assert agent.stop() == 0
        before = trial.latest("schedules")

        trial.replay.take(trial.load.published)
        trial.write_plant(plant)
        trial.replay.change(trial.plant)
        agent = trial.start().ready()
        wait_for(lambda a=agent: a.metric("wearwatch_checkpoints_total") >= 3, "every partition")
        assert words in agent.log
        after = trial.latest("schedules")
        assert {key[:5] for key in after if after[key] != before[key]} == {b"liner"}
    told = [e["data"]["reason"] for e in trial.read_json("events") if e["subject"] == "liner-0"]
    assert "the model changed" in told[-1].lower()
    assert trial.verify() == 0
