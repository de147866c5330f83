"""Producers of every kind, and topics that change under the agent."""

import pytest
from aiokafka.record.memory_records import MemoryRecords
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from tests.faults.load import CODECS
from tests.support.kafka import wait_for

pytestmark = pytest.mark.kafka


def codecs_on_disk(trial):
    found = set()
    for segment in trial.kafka.segments(trial.topic("readings")):
        records = MemoryRecords(segment.read_bytes())
        while records.has_next():
            found.add(records.next_batch().compression_type)
    return found - {0}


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
    assert len(codecs_on_disk(trial)) == len(CODECS)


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
