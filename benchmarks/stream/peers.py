"""The same plants on other stream processors, with wearwatch's own filter and baseline.

Each peer decodes a reading, filters it with durable state, and raises an alarm. They do less than
wearwatch: no routing, sensor checks, late readings, test of the model or planning.

    python -m benchmarks.stream.peers PEER PLANT BROKER GROUP DIRECTORY
"""

import sys
from datetime import timedelta
from pathlib import Path
from typing import Any

import msgspec

from benchmarks.stream import dense_job
from wearwatch.baseline import BaselineState
from wearwatch.plant import AssetType, load_plant

ALARM_HAZARD, ALARM_PROGRESS = 0.1018, 0.9
_BATCH = 5000
# By default librdkafka stops fetching for a second whenever its queue is full.
_FETCHING = {"fetch.queue.backoff.ms": "10"}


class Reading(msgspec.Struct, gc=False):
    age: float
    values: dict[str, float]


class Metric(msgspec.Struct, gc=False):
    fields: dict[str, Any]


def gearbox_filter(kind: AssetType) -> Any:
    update, new = kind.model.update, kind.model.initial_state()
    decode = msgspec.json.Decoder(Reading).decode

    def step(before: Any, value: bytes) -> tuple[Any, bool]:
        reading = decode(value)
        before = before or new
        after = update(before, reading.age, [reading.values["kurtosis"]])
        return after, before[1] < ALARM_HAZARD <= after[1]

    return step


def pump_filter(kind: AssetType) -> Any:
    update, detector, decode = kind.model.update, kind.detector, msgspec.json.Decoder(Metric).decode

    def step(state: Any, value: bytes) -> tuple[Any, bool]:
        fields = decode(value).fields
        if state is None or "event" in fields:
            state = kind.model.initial_state(), detector.initial_state()
        if not fields.get("running"):
            return state, False
        (before, baseline), age = state, fields["age"]
        after, departures = update(before, age, [fields["clearance_mm"]]), baseline.departures
        if "load" in fields:
            signals = [fields[name] for name in detector.signals]
            detector.update(baseline, age, signals, [fields[name] for name in detector.context])
        alarm = before[1] < ALARM_PROGRESS <= after[1] or baseline.departures > departures
        return (after, baseline), alarm

    return step


def job_for(plant: str, directory: Path) -> tuple[Any, Any]:
    """The step for one asset's state and messages, and the type of that state."""
    kind = load_plant(directory / "plant.toml").types["part"]
    if plant.startswith("dense"):
        return dense_job.dense_step(kind, by_machine="machine" in plant), dense_job.State
    step = pump_filter(kind) if kind.baseline else gearbox_filter(kind)

    def each_in_turn(state: Any, values: list[bytes]) -> tuple[Any, bool]:
        alarms = False
        for value in values:
            state, alarm = step(state, value)
            alarms |= alarm
        return state, alarms

    belief = tuple[float, ...]
    return each_in_turn, tuple[belief, BaselineState] if kind.baseline else belief


def consume_only(plant: str, broker: str, group: str, directory: Path) -> None:
    """librdkafka's consumer, which reads each message and passes on only the markers."""
    from confluent_kafka import Consumer, Producer

    client = {"bootstrap.servers": broker}
    consumer = Consumer(client | _FETCHING | {"group.id": group, "auto.offset.reset": "earliest"})
    consumer.subscribe([f"{group}.readings"])
    producer = Producer(client)
    while True:
        for message in consumer.consume(_BATCH, 0.01):
            if message.value() and message.key().startswith(b"marker"):
                producer.produce(f"{group}.events", b"alarm", message.key())
        producer.poll(0)


def quix_streams(plant: str, broker: str, group: str, directory: Path) -> None:
    """State in RocksDB, with a changelog."""
    from quixstreams import Application
    from quixstreams.state.rocksdb import RocksDBOptions

    step, state_type = job_for(plant, directory)
    app = Application(
        broker_address=broker,
        consumer_group=group,
        state_dir=directory / "state",
        auto_offset_reset="earliest",
        rocksdb_options=RocksDBOptions(
            dumps=msgspec.msgpack.Encoder().encode, loads=msgspec.msgpack.Decoder(state_type).decode
        ),
        consumer_extra_config=_FETCHING,
        loglevel="ERROR",
    )

    def alarms(value: bytes, state: Any) -> bool:
        after, alarm = step(state.get("part"), [value])
        state.set("part", after)
        return alarm

    readings = app.dataframe(app.topic(f"{group}.readings", value_deserializer="bytes"))
    events = app.topic(f"{group}.events", value_serializer="bytes")
    readings.filter(alarms, stateful=True).to_topic(events)
    app.run()


def bytewax(plant: str, broker: str, group: str, directory: Path) -> None:
    """State in memory, with a snapshot in SQLite every five seconds."""
    from bytewax import operators as op
    from bytewax.connectors.kafka import KafkaSink, KafkaSinkMessage, KafkaSource
    from bytewax.dataflow import Dataflow
    from bytewax.recovery import RecoveryConfig, init_db_dir
    from bytewax.run import cli_main

    (step, _), flow = job_for(plant, directory), Dataflow("peer")

    class Part(op.StatefulBatchLogic):
        def __init__(self, state: Any) -> None:
            self.state = state

        def on_batch(self, messages: list) -> tuple[list, bool]:
            self.state, alarm = step(self.state, [message.value for message in messages])
            return [KafkaSinkMessage(messages[0].key, b"alarm")] if alarm else [], self.RETAIN

        def snapshot(self) -> Any:
            # It is pickled at once, so it needs no copy.
            return self.state

    source = KafkaSource([broker], [f"{group}.readings"], add_config=_FETCHING, batch_size=_BATCH)
    readings = op.input("readings", flow, source)
    keyed = op.flat_map_batch("key", readings, lambda some: [(m.key.decode(), m) for m in some])
    events = op.key_rm("unkey", op.stateful_batch("filter", keyed, Part))
    op.output("events", events, KafkaSink([broker], f"{group}.events"))
    (state := directory / "state").mkdir()
    init_db_dir(state, 1)
    cli_main(flow, epoch_interval=timedelta(seconds=5), recovery_config=RecoveryConfig(state))


PEERS = {"Quix Streams": quix_streams, "Bytewax": bytewax, "consuming alone": consume_only}

if __name__ == "__main__":
    peer, plant, broker, group, directory = sys.argv[1:]
    PEERS[peer](plant, broker, group, Path(directory))
