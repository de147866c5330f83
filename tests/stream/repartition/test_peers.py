"""Peers that pass through the router give the events of a replay. The readings are simulated."""

import json
import time
from dataclasses import replace

import pytest

from tests.monitor.test_peers import creeping
from tests.support.kafka import Site, shared_kafka, wait_for
from tests.support.routing import PARTITIONS, SOURCES, KafkaRecord
from wearwatch.ingest import Decoder
from wearwatch.stream.processing.input_queue import InputQueue
from wearwatch.stream.processing.partition_state import PartitionState
from wearwatch.stream.repartition.batches import decode_batch
from wearwatch.stream.repartition.router import route
from wearwatch.stream.repartition.rows import unbundled
from wearwatch.stream.repartition.timestamp_merge import Run


def message(reading):
    fields = {"asset_id": reading.asset_id, "time": reading.time.isoformat()}
    return json.dumps(fields | {"values": reading.values}).encode()


def runs_of(inputs, start, stop):
    """P0 is in one input partition, and its peers in another."""
    records = [KafkaRecord(at, at, message(inputs[at])) for at in range(start, stop)]
    runs = []
    for partition, is_own in zip(PARTITIONS, (True, False), strict=False):
        own = [each for each in records if (inputs[each.offset].asset_id == "P0") == is_own]
        runs.append(Run(partition, own, [each.timestamp for each in own]))
    return runs


@pytest.mark.parametrize("size", [7, 400])
def test_a_router_that_restarts_and_repeats_its_work_gives_the_events_of_a_replay(size):
    inputs, monitor, whole = creeping()
    decoder, logs = Decoder(monitor.plant), {number: [] for number in range(3)}
    for count, start in enumerate(range(0, len(inputs), size)):
        if count % 3 == 0:
            feed, start = monitor.peer_feed(), max(start - 5, 0)
        runs = runs_of(inputs, start, min((count + 1) * size, len(inputs)))
        for number, batches in route(runs, SOURCES, decoder, 3, peers=feed).batches.items():
            logs[number] += batches
    events = []
    for log in logs.values():
        state, queue = PartitionState.restore([], 3, "log"), InputQueue()
        for offset, batch in enumerate(map(decode_batch, log)):
            queue.add(batch.sources, state.admit(offset, batch), one_line=False)
            outcome = monitor.step_in_place(
                state.states, queue.next_inputs(float("inf"), 3), routed=True
            )
            state.states.update(outcome.states)
            events += outcome.events
    assert events == whole.events != []


@pytest.mark.kafka
def test_so_does_a_worker_that_is_killed(tmp_path):
    inputs, monitor, whole = creeping()
    kind = monitor.plant.types["part"].model_dump(mode="json", exclude_defaults=True)
    with Site(shared_kafka().bootstrap, tmp_path, {"types": {"part": kind}}) as site:
        site.create("readings", 3)
        producer, half = site.producer(), len(inputs) // 2

        def send(readings):
            for each in readings:
                stamp = round(each.time.timestamp() - inputs[0].time.timestamp()) // 7200
                topic, sent = site.topic("readings"), now + stamp
                producer.produce(topic, message(each), each.asset_id, timestamp=sent)
            assert producer.flush(60) == 0

        def found():
            return {e["id"] for e in site.read_json("events") if e["type"].endswith("detected")}

        now = round(time.time() * 1000) - len(inputs)
        send(inputs[:half])
        first = site.start("first").ready()
        wait_for(lambda: first.metric("wearwatch_inputs_total") >= half, "the first half")
        first.kill()
        send(inputs[half:])
        second = site.start("second").ready()
        assert wait_for(found, "the alarm") == {whole.events[0].id}
        assert second.stop() == 0


def test_a_reading_too_large_to_route_is_rejected_though_it_gives_a_value_to_its_peers():
    inputs, monitor, _ = creeping()

    def routed(inputs):
        runs = runs_of(inputs, 0, 100)
        found = route(runs, SOURCES, Decoder(monitor.plant), 1, peers=monitor.peer_feed())
        rows = [row for batch in found.batches[0] for row in unbundled(decode_batch(batch).rows)]
        return rows, found.rejected

    rows, _ = routed(inputs)
    at = next(row.offset for row in rows if row.peer)
    padding = {f"{n}{'温' * 250}": 1.0 for n in range(1500)}
    large = replace(inputs[at], values=inputs[at].values | padding)
    kept, (rejected,) = routed([*inputs[:at], large, *inputs[at + 1 :]])
    assert (rejected.offset, len(kept)) == (at, len(rows) - 1)
    assert "too large" in rejected.reason
