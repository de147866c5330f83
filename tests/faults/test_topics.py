"""Producers of every kind, and topics that change under the agent."""

import json
import time

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import ConfigResource, NewPartitions

from tests.faults.load import PLANT
from tests.support.kafka import (
    CODECS,
    Site,
    batches_on_disk,
    codecs_on_disk,
    shared_kafka,
    wait_for,
)

pytestmark = pytest.mark.kafka


def test_keyed_unkeyed_compressed_and_transactional_producers_at_once(make_trial, seed):
    """First as a backlog, then live, and then with more partitions."""
    trial = make_trial(seed, scattered=True)
    trial.load.publish(35)
    trial.load.start()
    agent = trial.start()
    trial.work(agent)
    grown = [
        NewPartitions(trial.topic("readings"), 7),
        NewPartitions(trial.topic("maintenance"), 3),
    ]
    for done in trial.admin.create_partitions(grown).values():
        done.result()
    wait_for(lambda: "and 10 input partitions" in agent.log, "the new partitions")
    trial.load.wait(10)
    trial.verify()
    assert any(end for (_, number), end in trial.ends("readings").items() if number >= 4)
    assert codecs_on_disk(trial.kafka, trial.topic("readings")) == set(CODECS)


def test_expired_offsets_are_counted_and_the_rest_goes_on(make_trial, seed):
    trial = make_trial(seed)
    load, agent = trial.load.start(), trial.start()
    trial.work(agent)
    trial.settle()
    assert agent.stop() == 0

    before, kept, unusable = trial.ends("readings"), len(load.published), load.unusable
    load.publish(3)
    after = trial.ends("readings")
    cuts = [TopicPartition(*partition, end) for partition, end in after.items()]
    for done in trial.admin.delete_records(cuts).values():
        done.result()
    load.published, load.unusable = load.published[:kept], unusable

    load.start()
    agent = trial.start()
    trial.work(agent)
    trial.settle()
    lost = sum(after.values()) - sum(before.values())
    assert agent.metric("wearwatch_expired_offsets_total") == lost
    assert "before they were read" in agent.log
    trial.verify()


def test_routed_input_is_kept_until_it_is_both_old_and_in_a_checkpoint(make_trial):
    trial = make_trial(checkpoint_seconds=3600)

    def worker_keeping(seconds):
        agent = trial.sabotaged("worker", keep=seconds).ready()
        time.sleep(1.5)
        assert "were not deleted" not in agent.log
        return agent

    def deleted():
        return trial.cluster.beginnings(trial.ends("routed"))

    trial.load.publish(5)
    agent = worker_keeping(0)
    wait_for(lambda: agent.metric("wearwatch_inputs_total") >= len(trial.load.published), "input")
    time.sleep(1)
    assert not any(deleted().values())
    agent.kill()
    (config,) = trial.admin.describe_configs(
        [ConfigResource("topic", trial.topic("routed"))]
    ).values()
    assert config.result()["retention.ms"].value == "-1"

    trial.write_plant(PLANT, checkpoint_seconds=0.5)
    agent = worker_keeping(3600)
    trial.settle()
    time.sleep(1)
    assert not any(deleted().values())
    assert agent.stop() == 0

    worker_keeping(0)
    wait_for(lambda: deleted() == trial.ends("routed"), "the purge")
    trial.load.publish(2)
    trial.verify()


def test_a_topic_made_again_is_read_from_its_start(make_trial, seed):
    trial = make_trial(seed, session_timeout_seconds=60)
    load, agent = trial.load, trial.start().ready()
    load.publish(10)

    def make_again(rounds):
        trial.delete("readings")
        trial.create("readings", 4)
        load.publish(rounds)

    # Behind the worker's back: first longer, so that the old offsets seem good; then shorter.
    for rounds in (20, 5):
        trial.settle()
        agent.freeze()
        make_again(rounds)
        agent.wake()
        wait_for(lambda: agent.metric("wearwatch_inputs_total") >= len(load.published), "the input")

    trial.settle()
    assert agent.stop() == 0
    make_again(10)
    trial.start().ready()
    trial.verify()


def test_topics_that_gain_an_id_in_a_broker_upgrade_are_not_read_again(make_trial, tmp_path):
    """Kafka 4 always has ids, so they are hidden from the worker until a file exists."""
    trial, upgraded = make_trial(), tmp_path / "upgraded"
    agent = trial.sabotaged("worker", no_ids_until=upgraded).ready()
    for _ in ("before", "after"):
        trial.load.publish(4)
        trial.settle()
        upgraded.touch()
    assert agent.metric("wearwatch_records_total") == sum(trial.ends("readings").values())
    assert agent.stop() == 0

    agent = trial.start().ready()
    before = len(trial.load.published)
    trial.load.publish(2)
    trial.settle()
    assert agent.metric("wearwatch_redelivered_total") == 0
    assert agent.metric("wearwatch_inputs_total") < before
    assert trial.verify() == 0


def test_an_empty_control_batch_is_passed_and_a_missing_timestamp_is_no_date(tmp_path):
    kafka = shared_kafka()
    with Site(kafka.bootstrap, tmp_path, PLANT) as site:
        topic = site.topic("readings")
        eager = {"delete.retention.ms": 0, "segment.ms": 50, "min.cleanable.dirty.ratio": 0}
        site.create("readings", 1, **{"cleanup.policy": "compact"} | eager)
        reading = json.dumps({"asset_id": "liner-1", "age": 1, "values": {"wear": 1}})
        transactional, producer = site.producer(**{"transactional.id": topic}), site.producer()
        transactional.init_transactions(60)
        transactional.begin_transaction()
        transactional.produce(topic, reading, "overwritten")
        transactional.flush(60)
        # A successor aborts it. The cleaner keeps that marker's batch, to remember the new epoch.
        site.producer(**{"transactional.id": topic}).init_transactions(60)

        def has_empty_control_batch():
            producer.produce(topic, reading, "overwritten")
            producer.flush(60)
            time.sleep(0.1)
            batches = batches_on_disk(kafka, topic)
            return any(batch.is_control_batch and next(batch, None) is None for batch in batches)

        wait_for(has_empty_control_batch, "the log cleaner")
        producer.produce(topic, "m,asset=liner-2 wear=1", "undated", timestamp=-1)
        producer.flush(60)
        assert site.read("readings")[-1].timestamp()[1] == -1

        agent = site.start().ready()
        wait_for(lambda: agent.metric("wearwatch_rejected_total"), "the undated record")
        assert agent.stop() == 0
        assert "neither `time` nor `age`" in site.read_json("rejected")[0]["reason"]
        assert list(site.latest("schedules")) == [b"liner-1"]
