"""Brokers that go away, and paths to them that are cut."""

import time

import pytest

from tests.faults.relay import EVERYTHING, FETCH, OFFSET_COMMIT, PRODUCE, Relay
from tests.faults.trial import SEEDS
from tests.support.kafka import require_kafka, wait_for
from tools.kafka import Kafka

pytestmark = pytest.mark.kafka


def turns_red(agent, words):
    def red():
        status, text = agent.get("/healthz")
        return status == 503 and words in text

    wait_for(red, f"/healthz to say {words!r}")


def turns_green(agent):
    wait_for(lambda: agent.get("/healthz")[0] == 200, "/healthz to recover")


def test_the_worker_outlives_a_broker_restart(make_trial, seed):
    trial = make_trial(seed, stall_timeout_seconds=5)
    trial.load.start()
    agent = trial.start()
    trial.work(agent)
    trial.kafka.kill() if seed % 2 else trial.kafka.stop()
    try:
        turns_red(agent, "the brokers do not answer")
    finally:
        trial.kafka.start()
    trial.work(agent)
    turns_green(agent)
    trial.verify()


@pytest.fixture(scope="module")
def three_brokers(tmp_path_factory):
    require_kafka()
    quick = {"broker.session.timeout.ms": 4000, "broker.heartbeat.interval.ms": 500}
    with Kafka(tmp_path_factory.mktemp("cluster"), brokers=3, properties=quick) as kafka:
        yield kafka


# All seeds go to one process, so that the cluster is started once.
@pytest.mark.xdist_group("three brokers")
def test_the_worker_outlives_the_loss_of_a_leader(make_trial, seed, three_brokers):
    trial = make_trial(seed, three_brokers)
    trial.load.start()
    agent = trial.start()
    trial.work(agent)
    routed = trial.admin.list_topics(timeout=60).topics[trial.topic("routed")].partitions
    assert all(len(partition.replicas) == 3 for partition in routed.values())
    leader = trial.rng.choice([partition.leader for partition in routed.values()])
    three_brokers.kill(leader)
    try:
        trial.load.wait(5)
        trial.work(agent)
        trial.verify()
    finally:
        if seed != SEEDS[-1]:
            three_brokers.start(leader)


def test_a_worker_that_cannot_write_commits_nothing_and_makes_way(make_trial, seed):
    trial = make_trial(seed, stall_timeout_seconds=3)
    with Relay(trial.kafka) as relay:
        trial.load.start()
        cut_off = trial.start("cut-off", broker=relay.address)
        trial.work(cut_off)
        relay.cut = [PRODUCE]
        turns_red(cut_off, "writes may not be reaching Kafka")
        trial.work(trial.start("other"))
        trial.settle()
        assert cut_off.get("/healthz")[0] == 503
        before, relay.cut = trial.republished(), ()
        wait_for(lambda: trial.republished() > before, "the republishing")
        turns_green(cut_off)
        trial.verify()


def test_stalls_turn_health_red_and_a_stalled_worker_still_stops_in_time(make_trial):
    trial = make_trial(stall_timeout_seconds=3, session_timeout_seconds=6)
    with Relay(trial.kafka) as relay:
        trial.load.start()
        agent = trial.start(broker=relay.address)
        for request, words in [(FETCH, "not being read"), (OFFSET_COMMIT, "cannot be committed")]:
            trial.work(agent)
            turns_green(agent)
            relay.cut = [request]
            turns_red(agent, words)
            relay.cut = ()
        trial.work(agent)
        relay.cut = EVERYTHING
        began = time.monotonic()
        assert agent.stop() == 0
        assert time.monotonic() - began < 10
    trial.work(trial.start())
    trial.verify()
