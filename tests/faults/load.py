"""A seeded plant that publishes without pause, and remembers what it published."""

import json
import random
import threading
import time
from datetime import UTC, datetime, timedelta

from tests.support.kafka import CODECS, PATIENCE, wait_for
from tests.support.plants import GEARBOX, LINER

_MILL = LINER | {"assets": ["mill-*"], "time_unit": "months"}
PLANT = {
    "types": {
        "liner": LINER | {"assets": ["liner-*"], "time_unit": "months"},
        "gearbox": GEARBOX | {"assets": ["gearbox-*"], "time_unit": "hours"},
        "sleeve": _MILL | {"component": "sleeve", "signals": ["sleeve"]},
        "ring": _MILL | {"component": "ring", "signals": ["ring"]},
        "pump": {
            "assets": ["pump-*"],
            "time_unit": "hours",
            "signals": ["rms"],
            "baseline": {"learn_for": 20, "context": ["load"], "preset": "vibration"},
        },
        "fan": {
            "assets": ["fan-*"],
            "time_unit": "hours",
            "baseline": {"learn_for": 24, "signals": ["rms", "heat"]},
            "limits": {"rms": {"alarm": 7.1}},
        },
    }
}
# Nothing is overdue by then, so the clock raises no events.
START = datetime(2100, 1, 1, tzinfo=UTC)
# Long enough for a worker to keep up on a slow machine, where a round costs it a tenth of a second.
_ROUND_SECONDS = 0.4
# The load slows down once no checkpoint has come for so many rounds. A longer backlog would test
# nothing more, and on a busy machine it would grow faster than a worker can work it off.
_ROUNDS_AHEAD, _SLOW_ROUND_SECONDS = 4, 3.0


def liner(asset_id, rng):
    """An inspection a round, most of which raise an event."""
    while True:
        age = wear = 0.0
        while wear < 18:
            age, wear = age + rng.uniform(0.3, 0.9), wear + rng.uniform(0.1, 1.2)
            yield [{"asset_id": asset_id, "age": age, "values": {"wear": wear}}]
        yield [{"asset_id": asset_id, "age": age, "event": "replacement"}]


def gearbox(asset_id, rng, burst):
    """A fast sensor: few events, but a state that shows any reading lost or taken twice."""
    age = 110.0
    while True:
        readings = []
        for _ in range(burst):
            age += 1e-4
            when = (START + timedelta(hours=age)).isoformat()
            values = {"kurtosis": rng.gauss(1.5, 0.1)}
            readings.append({"asset_id": asset_id, "time": when, "age": age, "values": values})
        yield readings


def mill(asset_id, rng):
    """One reading feeds both components, and each is replaced on its own."""
    age, wear = 0.0, {"sleeve": 0.0, "ring": 0.0}
    while True:
        age += rng.uniform(0.3, 0.9)
        wear = {component: mm + rng.uniform(0.1, 3) for component, mm in wear.items()}
        yield [{"asset_id": asset_id, "age": age, "values": dict(wear)}]
        for component in [component for component, mm in wear.items() if mm > 15]:
            wear[component] = 0.0
            yield [
                {"asset_id": asset_id, "age": age, "event": "replacement", "component": component}
            ]


def pump(asset_id, rng):
    """A baseline with two measuring points. One departs, and is then found sound or replaced."""
    age, level = 0.0, 1.0
    while True:
        for faulty in (False, False, False, True):
            level *= 3 if faulty else 1
            readings = []
            for _ in range(10):
                age, load = age + 1, rng.uniform(50, 100)
                for point, scale in (("DE", level), ("NDE", 1)):
                    values = {"rms": scale * load / 50 * rng.gauss(1, 0.02), "load": load}
                    readings.append(
                        {"asset_id": asset_id, "age": age, "component": point, "values": values}
                    )
            yield readings
        event = rng.choice(["no_fault_found", "replacement"])
        level = 1.0 if event == "replacement" else level
        yield [{"asset_id": asset_id, "age": age, "event": event}]


def fan(asset_id, rng):
    """Dense readings, of which one signal comes late, and mistakes that are taken back."""
    at, behind = 0.0, []

    def dated(hours, **fields):
        return {"asset_id": asset_id, "time": (START + timedelta(hours=hours)).isoformat()} | fields

    while True:
        readings, late = [], behind
        behind = []
        for _ in range(12):
            at += 1 / 6
            readings.append(dated(at, values={"heat": rng.gauss(50, 0.5)}))
            behind.append(dated(at, values={"rms": rng.gauss(2, 0.05)}))
        yield readings + rng.sample(late, len(late))
        if rng.random() < 0.5:
            kind = rng.choice(["reading", "replacement", "retire"])
            wrong = {"values": {"rms": 20.0}} if kind == "reading" else {"event": kind}
            yield [dated(at - 0.05, **wrong)]
            yield [dated(at, event="acknowledge", note="seen")]
            yield [dated(at - 0.05, event="retract", retracts=kind)]


def dense_fan(asset_id, rng, burst, by_tag):
    """A reading every five seconds, which Telegraf sends. Now and then it passes the limit."""
    second = 0
    while True:
        readings = []
        for _ in range(burst):
            second += 5
            level = 8 if second % 9000 > 8900 else 2
            values = {"heat": rng.gauss(50, 0.5), "rms": rng.gauss(level, 0.05)}
            head = {"asset_id": asset_id, "time": (START + timedelta(seconds=second)).isoformat()}
            messages = [{name: value} for name, value in values.items()] if by_tag else [values]
            readings += [head | {"values": each} for each in messages]
        yield readings


def message_of(item):
    if "telegraf" not in item["asset_id"]:
        return item
    tags = {"asset": item["asset_id"], "id": "+".join(item["values"])}
    second = int(datetime.fromisoformat(item["time"]).timestamp())
    fields = {"Quality": "StatusGood (0x0)"} | item["values"]
    return {"fields": fields, "name": "opcua", "tags": tags, "timestamp": second}


class Load:
    """Each round is acknowledged before the next, so each asset's order is beyond doubt.

    As a rule all of an asset's inputs go to one partition. A `scattered` load picks a producer
    afresh each time, keyed in one of two ways or not at all, and uses both topics.
    """

    def __init__(self, site, seed, assets, burst, scattered=False):
        self._site, self._scattered = site, scattered
        self._rng = rng = random.Random(seed)
        self._assets = [liner(f"liner-{n}", rng) for n in range(assets)]
        self._assets += [gearbox(f"gearbox-{n}", rng, burst) for n in range(assets)]
        self._assets += [mill(f"mill-{n}", rng) for n in range(assets // 3)]
        self._assets += [pump(f"pump-{n}", rng) for n in range(assets // 3)]
        self._assets += [fan(f"fan-{n}", rng) for n in range(assets // 3)]
        self.add_dense_fans(2, burst)
        self._thread = self._error = None
        self._running = False
        self._saved = self._saved_in_round = self._awaited = 0
        self.published = []
        """The usable inputs, as dicts."""
        self.unusable = self.rounds = 0

    def add_dense_fans(self, count, burst):
        for number in range(len(self._assets), len(self._assets) + count):
            self._assets.append(dense_fan(f"fan-telegraf-{number}", self._rng, burst, number % 2))

    def start(self):
        self._running = True
        self._thread = threading.Thread(target=self._run, args=(self._producers(),), daemon=True)
        self._thread.start()
        return self

    def stop(self):
        self._running = False
        if self._thread:
            self._thread.join(PATIENCE)
        assert self._error is None, self._error

    def wait(self, rounds):
        self._awaited = target = self.rounds + rounds
        wait_for(lambda: self.rounds >= target or self._error, "the load")

    def publish(self, rounds):
        """So many rounds at once, while the load is stopped."""
        producers = self._producers()
        for _ in range(rounds):
            self._round(producers)

    def _producers(self):
        quick = {"linger.ms": 50, "message.timeout.ms": 0, "reconnect.backoff.max.ms": 500}
        quick["topic.metadata.refresh.interval.ms"] = 1000
        if not self._scattered:
            return {"crc32": self._site.producer(**quick)}
        kinds = {"crc32": {}, "unkeyed": {}, "murmur2": {"partitioner": "murmur2_random"}}
        kinds |= {codec: {"compression.type": codec} for codec in CODECS}
        kinds["transactional"] = {
            "transactional.id": self._site.group,
            "message.timeout.ms": 60_000,
        }
        producers = {name: self._site.producer(**quick | own) for name, own in kinds.items()}
        producers["transactional"].init_transactions(PATIENCE)
        return producers

    def _run(self, producers):
        try:
            while self._running:
                self._round(producers)
                self._pause()
        except Exception as error:
            self._error = error

    def _pause(self):
        latest = time.monotonic() + _SLOW_ROUND_SECONDS
        time.sleep(_ROUND_SECONDS)
        while self._running and time.monotonic() < latest and self._is_far_ahead():
            time.sleep(0.2)

    def _is_far_ahead(self):
        if self.rounds < max(self._saved_in_round + _ROUNDS_AHEAD, self._awaited):
            return False
        if (saved := self._site.checkpointed()) > self._saved:
            self._saved, self._saved_in_round = saved, self.rounds
        return self.rounds >= self._saved_in_round + _ROUNDS_AHEAD

    def _round(self, producers):
        readings = self._site.topic("readings")
        transactional = producers.get("transactional")
        if transactional is not None:
            transactional.begin_transaction()
            never = {"asset_id": "liner-0", "age": 1, "event": "retire"}
            transactional.produce(readings, json.dumps(never))
            transactional.flush(PATIENCE)
            transactional.abort_transaction(PATIENCE)
            transactional.begin_transaction()

        for asset in self._assets:
            inputs = next(asset)
            name = self._rng.choice(list(producers))
            separate = self._scattered and "event" in inputs[0]
            topic = self._site.topic("maintenance") if separate else readings
            key = inputs[0]["asset_id"]
            # The tags of one moment would become one reading if they came in one message.
            if name == "unkeyed" and "telegraf" not in key:
                producers[name].produce(topic, json.dumps(inputs), on_delivery=self._report)
            else:
                for message in map(json.dumps, map(message_of, inputs)):
                    producers[name].produce(topic, message, key, on_delivery=self._report)
            self.published += inputs
        if self._rng.random() < 0.2:
            stranger = json.dumps({"asset_id": "pump", "age": 1, "values": {}})
            producers["crc32"].produce(readings, self._rng.choice(["garbage", stranger]))
            self.unusable += 1

        for producer in producers.values():
            assert producer.flush(PATIENCE) == 0
        if transactional is not None:
            transactional.commit_transaction(PATIENCE)
        time.sleep(0.002)
        self.rounds += 1

    def _report(self, error, _):
        self._error = self._error or error
