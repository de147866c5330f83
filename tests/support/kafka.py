"""Real Apache Kafka for tests, and agents on it, started and observed from outside."""

import atexit
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
import uuid
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import pytest
import tomlkit
from aiokafka.record.memory_records import MemoryRecords
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic
from prometheus_client.parser import text_string_to_metric_families

from tests.support.shared import ROOT
from tools.kafka import Kafka, free_port, missing_tools
from wearwatch.plant import load_plant

PATIENCE = 120
OUTSIDE_TOPICS = ("readings", "maintenance", "events", "schedules", "rejected", "visits", "trends")
CODECS = ("gzip", "snappy", "lz4", "zstd")
RELAY_PORT = free_port()

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def require_kafka():
    if missing := missing_tools():
        pytest.skip(f"real Apache Kafka {missing}")


@cache
def shared_kafka():
    """One broker for the whole run, with every kind of listener."""
    require_kafka()
    directory = Path(tempfile.mkdtemp(prefix="wearwatch-kafka-"))
    atexit.register(shutil.rmtree, directory, ignore_errors=True)
    properties = {"auto.create.topics.enable": "false"}
    secure = bool(shutil.which("openssl"))
    kafka = Kafka(directory, secure=secure, relayed=RELAY_PORT, properties=properties)
    atexit.register(kafka.kill)
    kafka.start()
    return kafka


def secure_kafka():
    if shared_kafka().security is None:
        pytest.skip("needs openssl")
    return shared_kafka()


def batches_on_disk(kafka, topic):
    for segment in kafka.segments(topic):
        with suppress(FileNotFoundError):  # the cleaner has just replaced it
            records = MemoryRecords(segment.read_bytes())
            while records.has_next():
                yield records.next_batch()


def codecs_on_disk(kafka, topic):
    used = {batch.compression_type for batch in batches_on_disk(kafka, topic)}
    return {codec for number, codec in enumerate(CODECS, start=1) if number in used}


@contextmanager
def running(*command, **options):
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, what, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return result


class Agent:
    """One `wearwatch run` process."""

    def __init__(self, site, name, broker=None, env=None, program=("-m", "wearwatch")):
        self.port, self.data_dir = free_port(), site.directory / name
        self._log = site.directory / f"{name}-{len(site.agents)}.log"
        flags = ["--broker", broker or site.bootstrap, "--port", self.port]
        flags += ["--data-dir", self.data_dir]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, *program, "run", site.plant_file, *map(str, flags)],
                stdout=log,
                stderr=log,
                cwd=ROOT,
                env=os.environ | (env or {}),
            )

    @property
    def log(self):
        return self._log.read_text()

    @property
    def alive(self):
        return self.process.poll() is None

    def get(self, path):
        """The status and text; status 0 where nothing answers."""
        try:
            with _direct.open(f"http://127.0.0.1:{self.port}{path}", timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        assert self.alive, self.log
        # Tests poll the counters, and each asset's series would cost the worker a forecast.
        path = "/metrics?assets=0" if name.endswith("_total") else "/metrics"
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.get(path)[1])
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )

    def ready(self):
        wait_for(lambda: not self.alive or self.get("/readyz")[0] == 200, "the agent to be ready")
        assert self.alive, self.log
        return self

    def stop(self):
        """SIGTERM; the exit status."""
        self.process.terminate()
        return self.process.wait(PATIENCE)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def wake(self):
        self.process.send_signal(signal.SIGCONT)


class Site:
    """A plant file with topics and a group of its own. Use it in a `with` block."""

    def __init__(self, bootstrap, directory, plant, **kafka):
        self.bootstrap, self.directory = bootstrap, directory
        self.plant_file = directory / "plant.toml"
        self.group = f"test-{uuid.uuid4().hex[:8]}"
        self.agents = []
        self.client = {"bootstrap.servers": bootstrap, "log_level": 2}
        self.admin = AdminClient(self.client)
        self._kafka = {
            "group": self.group,
            "partitions": 3,
            "topics": {name: self.topic(name) for name in OUTSIDE_TOPICS},
        } | kafka
        self.write_plant(plant)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        for agent in self.agents:
            agent.kill()
            if failure:
                print(f"--- {agent.data_dir.name} ---\n{agent.log[-6000:]}")

    def topic(self, name):
        return f"{self.group}.{name}"

    def write_plant(self, plant, **kafka):
        self._kafka |= kafka
        self.plant_file.write_text(tomlkit.dumps(dict(plant) | {"kafka": self._kafka}))
        self.plant = load_plant(self.plant_file)

    def start(self, name="worker", **options):
        self.agents.append(Agent(self, name, **options))
        return self.agents[-1]

    def delete(self, name):
        self.admin.delete_topics([self.topic(name)])[self.topic(name)].result()
        wait_for(lambda: self.partitions(name) == 0, f"the topic {name} to go")

    def create(self, name, partitions, **config):
        topic = NewTopic(self.topic(name), partitions, config=config)
        self.admin.create_topics([topic])[topic.topic].result()
        wait_for(lambda: self.partitions(name) == partitions, f"the topic {name}")

    def partitions(self, name):
        topic = self.admin.list_topics(self.topic(name), PATIENCE).topics[self.topic(name)]
        return sum(partition.leader >= 0 for partition in topic.partitions.values())

    def producer(self, **config):
        return Producer(self.client | {"enable.idempotence": True} | config)

    def read(self, name):
        """All that the topic now holds, as messages, in order within each partition."""
        own = {"group.id": "reader", "enable.partition.eof": True, "fetch.wait.max.ms": 10}
        consumer = Consumer(self.client | own | {"enable.auto.commit": False})
        unread = set(range(self.partitions(name)))
        consumer.assign([TopicPartition(self.topic(name), number, -2) for number in unread])
        messages, deadline = [], time.monotonic() + PATIENCE
        while unread:
            assert time.monotonic() < deadline, f"gave up reading {name}"
            for message in consumer.consume(10_000, 0.05):
                if message.error() is None:
                    messages.append(message)
                elif message.error().name() == "_PARTITION_EOF":
                    unread.discard(message.partition())
        consumer.close()
        return messages

    def read_json(self, name):
        return [json.loads(message.value()) for message in self.read(name)]

    def latest(self, name):
        """What compaction would leave of the topic."""
        latest = {message.key(): message.value() for message in self.read(name)}
        return {key: value for key, value in latest.items() if value is not None}
