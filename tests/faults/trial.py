"""Agents under load, and the promise that is checked after every fault."""

import os
import random
from collections import defaultdict

from confluent_kafka import Consumer, KafkaException, TopicPartition
from msgspec import msgpack
from pydantic import TypeAdapter

from tests.faults.load import PLANT, Load
from tests.support.kafka import OUTSIDE_TOPICS, Site, wait_for
from wearwatch.messages import MaintenanceRecord, Reading
from wearwatch.monitor import Monitor, decode_state, encode_state
from wearwatch.stream.kafka.admin import Cluster
from wearwatch.stream.processing.checkpoint_pages import PageRecords, newest_spans

LONG = bool(os.environ.get("WEARWATCH_FAULT_SEEDS"))
SEEDS = [int(seed) for seed in (os.environ.get("WEARWATCH_FAULT_SEEDS") or "0").split(",")]
SESSION_SECONDS = 3

_READING, _RECORD = TypeAdapter(Reading), TypeAdapter(MaintenanceRecord)


def _differing_fields(stored, expected):
    pairs = {
        key: map(decode_state, (stored[key], expected[key])) for key in stored.keys() & expected
    }
    return [
        (key, name)
        for key, (one, other) in pairs.items()
        for name in one.__struct_fields__
        if msgpack.encode(getattr(one, name)) != msgpack.encode(getattr(other, name))
    ]


class Replay:
    """What `wearwatch replay` does, kept open so that the plant file can change on the way."""

    def __init__(self, plant):
        self.states, self.events, self.taken, self.refused = {}, defaultdict(list), 0, 0
        self.monitor = Monitor(plant)

    def take(self, published):
        fresh, self.taken = published[self.taken :], len(published)
        inputs = [
            (_RECORD if "event" in item else _READING).validate_python(item) for item in fresh
        ]
        self._keep(self.monitor.step(self.states, inputs))

    def change(self, plant):
        self.monitor = Monitor(plant)
        self._keep(self.monitor.refresh(self.states))

    def _keep(self, outcome):
        self.states |= outcome.states
        self.refused += len(outcome.rejections)
        for event in outcome.events:
            self.events[event.data.asset_id.encode()].append(event.to_json())


class Trial(Site):
    def __init__(self, kafka, directory, seed, scattered=False, **settings):
        quick = {"checkpoint_seconds": 0.5, "session_timeout_seconds": SESSION_SECONDS}
        super().__init__(kafka.bootstrap, directory, PLANT, **quick | settings)
        self.kafka = kafka
        self.uncommitted = None
        self.rng = random.Random(f"faults {seed}")
        self.create("readings", 4)
        self.create("maintenance", 2)
        self.load = Load(self, seed, *((12, 25) if LONG else (6, 10)), scattered=scattered)
        self.replay = Replay(self.plant)
        # It never joins. The admin client's way of asking aborts the process if a broker dies.
        self._offsets = Consumer(self.client | {"group.id": self.group})
        self.cluster = Cluster(self.plant.kafka.model_copy(update={"brokers": self.bootstrap}))

    def __exit__(self, *_):
        # pytest shows the logs only of a test that has failed.
        print("uncommitted:", self.uncommitted, [a.get("/healthz") for a in self.agents if a.alive])
        super().__exit__(True)
        self.load.stop()
        self._offsets.close()
        self.admin.delete_topics(
            [self.topic(n) for n in (*OUTSIDE_TOPICS, "routed", "state", "plant")]
        )

    def sabotaged(self, name, **sabotage):
        env = {f"SABOTAGE_{key.upper()}": str(value) for key, value in sabotage.items()}
        return self.start(name, env=env, program=("-m", "tests.faults.sabotage"))

    def work(self, *agents):
        """Let these agents process for a seeded while."""
        for agent in agents:
            before = agent.ready().metric("wearwatch_inputs_total")
            wait_for(lambda a=agent, n=before: a.metric("wearwatch_inputs_total") > n, "progress")
        self.load.wait(self.rng.randint(1, 12 if LONG else 4))

    def republished(self):
        return sum(agent.log.count("Republishing") for agent in self.agents)

    def settle(self):
        """Stop the load, and wait until the group has committed all of it."""
        self.load.stop()
        assert any(agent.alive for agent in self.agents)
        wait_for(lambda: self._is_committed("readings", "maintenance"), "the input to be routed")
        wait_for(lambda: self._is_committed("routed"), "the last checkpoints")

    def verify(self):
        """Check the promise, and give the number of duplicate events."""
        self.settle()
        for agent in self.agents:
            if agent.alive:
                agent.process.terminate()
                assert agent.process.wait(60) == 0
        replay = self.replay
        replay.take(self.load.published)

        # A consumer drops repeats by id. On one machine a repeat is also the same bytes.
        by_id, events, messages = {}, defaultdict(list), self.read("events")
        for message in messages:
            event_id = message.value().partition(b'"id":"')[2][:32]
            if event_id not in by_id:
                events[message.key()].append(message.value())
            assert by_id.setdefault(event_id, message.value()) == message.value()
        assert len(by_id) > 20
        assert events == replay.events

        states = {key: encode_state(state) for key, state in replay.states.items()}
        stored = self.stored_states()
        assert stored == states, _differing_fields(stored, states)
        schedules = {
            key.encode(): s.advice.to_json() for key, s in replay.states.items() if s.advice
        }
        assert self.latest("schedules") == schedules
        rejected = {message["id"] for message in self.read_json("rejected")}
        assert len(rejected) == self.load.unusable + replay.refused
        return len(messages) - len(by_id)

    def stored_states(self):
        partitions, states = defaultdict(dict), {}
        for message in self.read("state"):
            partitions[message.partition()][message.key()] = message.value()
        for stored in partitions.values():
            pages = list(PageRecords().read([stored[key] for key in sorted(stored) if stored[key]]))
            for span in newest_spans(pages, pages[0].progress.log):
                assert not states.keys() & span.states.keys()
                states |= span.states
        return states

    def ends(self, *names):
        partitions = [(self.topic(name), n) for name in names for n in range(self.partitions(name))]
        return self.cluster.ends(partitions)

    def checkpointed(self):
        """How many routed batches are in checkpoints, or 0 if Kafka does not say."""
        routed = [
            TopicPartition(self.topic("routed"), n) for n in range(self.plant.kafka.partitions)
        ]
        try:
            return sum(max(place.offset, 0) for place in self._offsets.committed(routed, 1))
        except KafkaException:
            return 0

    def _is_committed(self, *names):
        try:
            ends = self.ends(*names)
            found = self._offsets.committed([TopicPartition(*tp) for tp in ends], 5) if ends else []
        except KafkaException as error:
            self.uncommitted = error
            return False
        offsets = {(tp.topic, tp.partition): max(tp.offset, 0) for tp in found}
        self.uncommitted = {
            tp: (offsets[tp], end) for tp, end in ends.items() if offsets[tp] != end
        }
        return bool(ends) and not self.uncommitted
