"""Workers that crash, stop, join, leave and freeze."""

import json
import os
import shutil
import signal
import time

import pytest

from tests.faults.load import PLANT
from tests.faults.sabotage import LATE_WRITES, STEPS
from tests.faults.trial import LONG
from tests.support.kafka import PATIENCE, wait_for

pytestmark = pytest.mark.kafka


def test_kill_9_at_each_step_of_the_commit_order(make_trial, seed):
    trial = make_trial(seed, scattered=True)
    trial.load.start()
    for step in trial.rng.sample(list(STEPS), len(STEPS)):
        agent = trial.sabotaged("worker", step=step, after=trial.rng.randint(1, 7 if LONG else 2))
        assert agent.process.wait(PATIENCE) == -signal.SIGKILL, step
    trial.work(trial.start())
    assert trial.verify() > 0
    seen = {(e["type"], e["data"].get("component")) for e in trial.read_json("events")}
    assert {("wearwatch.defect.detected", "DE"), ("wearwatch.asset.renewed", "ring")} <= seen


def test_kill_9_in_a_backlog_of_dense_readings(make_trial, seed):
    """Fetches this large are routed while the batches of the one before are still unprocessed."""
    trial = make_trial(seed)
    trial.load.add_dense_fans(8, burst=1000)
    trial.load.publish(10)
    for step in ("batches acknowledged", "some batches sent"):
        agent = trial.sabotaged("worker", step=step, after=trial.rng.randint(1, 2))
        assert agent.process.wait(PATIENCE) == -signal.SIGKILL, step
    trial.start()
    trial.verify()


def test_a_wiped_state_directory_is_restored_from_the_changelog(make_trial, seed):
    trial = make_trial(seed)
    trial.load.start()
    agent = trial.start()
    trial.work(agent)
    trial.settle()
    trial.load.start()
    trial.work(agent)
    agent.kill()
    shutil.rmtree(agent.data_dir)
    agent = trial.start()
    trial.work(agent)
    assert "Ready, with 0 assets" not in agent.log
    trial.verify()


def test_a_data_directory_that_fails_costs_only_the_cache(make_trial, seed):
    trial = make_trial(seed)
    trial.load.start()
    filling = trial.sabotaged("worker", file_limit=30_000)
    wait_for(lambda: "It is only a cache" in filling.log, "the disk to fill")
    trial.work(filling)
    (trial.directory / "unusable").write_text("a file, where the directory should be")
    other = trial.start("unusable")
    trial.work(filling, other)
    assert filling.stop() == 0 and "It is only a cache" in other.log
    # What the full disk holds is old, and must be brought up to date.
    trial.work(trial.start("worker"), other)
    trial.verify()


def test_sigterm_drains_within_ten_seconds_and_nothing_is_repeated(make_trial, seed):
    # With no checkpoint but the last, which must then be whole.
    trial = make_trial(seed, checkpoint_seconds=3600, session_timeout_seconds=30)
    trial.load.start()
    agent = trial.start()
    trial.work(agent)
    began = time.monotonic()
    assert agent.stop() == 0
    assert time.monotonic() - began < 10
    assert trial.admin.describe_consumer_groups([trial.group])[trial.group].result().members == []
    trial.write_plant(PLANT, checkpoint_seconds=0.5)
    agent = trial.start()
    trial.work(agent)
    assert agent.metric("wearwatch_redelivered_total") == 0
    assert trial.verify() == 0


def test_workers_join_leave_die_and_freeze(make_trial, seed):
    trial = make_trial(seed, partitions=6)
    trial.load.start()
    agents = [trial.start("worker-0")]
    trial.work(*agents)
    agents += [trial.start("worker-1"), trial.start("worker-2")]
    for fault in trial.rng.sample(["leave", "die", "freeze"], 3) * (2 if LONG else 1):
        trial.work(*agents)
        victim = agents.pop(trial.rng.randrange(3))
        {"leave": victim.stop, "die": victim.kill, "freeze": victim.freeze}[fault]()
        wait_until_they_own_all(trial, agents)
        trial.work(*agents)
        if fault == "freeze":
            victim.wake()
            agents.append(victim)
        else:
            agents.append(trial.start(victim.data_dir.name))
    trial.work(*agents)
    trial.verify()


@pytest.mark.parametrize("moment", LATE_WRITES)
def test_what_a_woken_worker_writes_late_is_put_right(make_trial, seed, moment):
    trial = make_trial(seed)
    trial.load.start()
    sleeper = trial.sabotaged(
        "sleeper", step=moment, signal="SIGSTOP", after=trial.rng.randint(3, 9)
    )
    stopped = (os.P_PID, sleeper.process.pid, os.WSTOPPED | os.WNOHANG)
    wait_for(lambda: os.waitid(*stopped), "the worker to freeze")
    trial.work(trial.start("successor"))
    trial.settle()
    # No more input comes, so nothing but republishing can overwrite the late write.
    before = trial.republished()
    sleeper.wake()
    wait_for(lambda: trial.republished() > before, "the republishing")
    trial.verify()


def test_a_worker_that_is_busy_for_longer_than_the_stall_timeout_stays_in_the_group(make_trial):
    trial = make_trial(stall_timeout_seconds=3)
    trial.load.publish(10)
    agent = trial.sabotaged("slow", delay=10 / len(trial.load.published))
    trial.settle()
    assert agent.log.count("Ready, with") == 1 and "unsaved" not in agent.log
    trial.verify()


def test_a_slow_array_holds_up_neither_health_nor_other_assets_nor_sigterm(make_trial):
    trial = make_trial(partitions=1, stall_timeout_seconds=3)
    agent, producer = trial.sabotaged("slow", delay=0.01).ready(), trial.producer()
    array = [
        {"asset_id": "gearbox-0", "age": 110 + n / 1e4, "values": {"kurtosis": 1.5}}
        for n in range(10_000)
    ]
    producer.produce(trial.topic("readings"), json.dumps(array), "gearbox-0")
    producer.flush(PATIENCE)
    wait_for(lambda: agent.metric("wearwatch_inputs_total") > 400, "the array")
    other = {"asset_id": "liner-0", "age": 1, "values": {"wear": 1}}
    producer.produce(trial.topic("readings"), json.dumps(other), "liner-0")
    producer.flush(PATIENCE)
    wait_for(lambda: b"liner-0" in trial.latest("schedules"), "the other asset")
    assert agent.get("/healthz")[0] == 200
    assert agent.metric("wearwatch_inputs_total") < 5000
    began = time.monotonic()
    assert agent.stop() == 0
    assert time.monotonic() - began < 10

    agent = trial.start().ready()
    trial.settle()
    assert agent.metric("wearwatch_inputs_total") == 10_001


def wait_until_they_own_all(trial, agents):
    def owned():
        return sum(agent.metric("wearwatch_assets") for agent in agents)

    wait_for(lambda: owned() == len(trial.latest("schedules")), "the takeover")
