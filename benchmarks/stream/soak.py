"""Whether memory stays flat, under load and idle, on real Apache Kafka. Linux only.

    python -m benchmarks.stream.soak [load] [idle] [--scale FACTOR]

A worker, `serve` and the three kinds of `forward` watch simulated pumps, and each is scraped as
Prometheus would. It fails if the anonymous resident memory of any grows by 3% after the warm-up.
"""

import argparse
import json
import random
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count, islice
from pathlib import Path
from statistics import median

from benchmarks.stream.runs import memory
from tests.stream.servers import http_server
from tests.support.kafka import Site, wait_for
from tools.kafka import Kafka, free_port
from wearwatch.cli.output import print_table

DAY = 86_400
MOST_GROWTH = 0.03
SCRAPE_SECONDS = 15
LEVELS = {f"velocity_{n}": 2.0 for n in range(6)} | {"bearing_temp": 55.0, "winding_temp": 70.0}
PUMP = {
    "assets": ["*"],
    "time_unit": "hours",
    "baseline": {"learn_for": 48, "signals": [*LEVELS]},
    "limits": {"velocity_0": {"warning": 4.5, "alarm": 7.1}},
}
_MOST_BACKLOG = 200_000
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def pump(asset: str, start: int, gap: int, rng: random.Random) -> Iterator[str]:
    """Telegraf JSON every `gap` seconds, with what a plant adds to it.

    Each life ends with a day's fault, which is acknowledged, and a replacement. Once a day a
    reading comes six hours late, a wild one is retracted, and a message is unreadable.
    """

    def fields(scale: float) -> str:
        values = {signal: level * rng.gauss(1, 0.02) for signal, level in LEVELS.items()}
        values["velocity_0"] *= scale
        return json.dumps({signal: round(value, 3) for signal, value in values.items()})

    def reading(at: int, values: str) -> str:
        return f'{{"fields":{values},"name":"pump","tags":{{"asset":"{asset}"}},"timestamp":{at}}}'

    def record(at: int, event: str, **more: str) -> str:
        return json.dumps({"asset_id": asset, "time": at, "event": event} | more)

    # Drawing new values for each reading would take more CPU time than the worker does.
    sound, faulty = ([fields(scale) for _ in range(200)] for scale in (1, 4))
    last_day = rng.randint(4, 12)
    for day in count():
        midnight = start + day * DAY
        values = faulty if day == last_day else sound
        for at in range(midnight, midnight + DAY, gap):
            yield reading(at, rng.choice(values))
        yield reading(at - DAY // 4 + 1, rng.choice(values))
        yield reading(at + 1, fields(10))
        yield record(at + 1, "retract", retracts="reading")
        yield f"unreadable {asset} {day}"
        if day == last_day:
            yield record(at + 2, "acknowledge", note=f"seen on day {day}")
            yield record(at + 3, "replacement")
            last_day += rng.randint(8, 16)


class Fleet:
    """Pumps whose `readings` in all end at about the present."""

    def __init__(self, site: Site, pumps: int, gap: int, readings: int) -> None:
        start, rng = int(time.time()) - gap * readings // pumps, random.Random(0)
        named = {name: pump(name, start, gap, rng) for name in map("pump-{}".format, range(pumps))}
        self._messages = ((name, next(own)) for _ in count() for name, own in named.items())
        self._topic = site.topic("readings")
        self._producer = site.producer(**{"linger.ms": 100, "compression.type": "lz4"})
        self.sent = 0

    def send(self, messages: int) -> None:
        for asset, message in islice(self._messages, messages):
            self._producer.produce(self._topic, message, asset)
        self._producer.flush()
        self.sent += messages


class Deployment:
    """The running processes, and the resident memory of each at every scrape."""

    def __init__(self, site: Site, stack: ExitStack) -> None:
        self._site, self._stack = site, stack
        self.worker = site.start().ready()
        self._processes = {"run": (self.worker.process, self.worker.port)}
        target = stack.enter_context(http_server(lambda _: (200, {})))
        self._start("serve")
        self._start("forward --notify", target.replace("http", "json"))
        self._start("forward --webhook", target)
        self._start("forward --alertmanager", target)
        self.resident: dict[str, list[int]] = {name: [] for name in self._processes}
        self._scrape_at = 0.0
        for name, (_, port) in self._processes.items():
            wait_for(partial(_is_listening, port), name, 600)

    def scrape_if_due(self) -> None:
        if time.monotonic() < self._scrape_at:
            return
        self._scrape_at = time.monotonic() + SCRAPE_SECONDS
        for name, (process, port) in self._processes.items():
            assert process.poll() is None, f"{name} has exited"
            pages = ["/"] if name in ("run", "serve") else []
            for path in ["/metrics", "/livez", *pages]:
                with _direct.open(f"http://127.0.0.1:{port}{path}", timeout=300) as answer:
                    answer.read()
            # Without the pages of files, which the kernel may drop, and so hide a leak.
            self.resident[name].append(memory(process, "RssAnon"))
        print("MB:", *(f"{own[-1] / 1e6:.1f}" for own in self.resident.values()), file=sys.stderr)

    def end_warm_up(self) -> None:
        self.resident = {name: [] for name in self._processes}
        print("The warm-up is over.", file=sys.stderr)

    def report(self, title: str) -> bool:
        """Compare the medians of the first and the last fifth. Returns whether all are flat."""
        rows = []
        for name, resident in self.resident.items():
            fifth = max(len(resident) // 5, 1)
            first, last = median(resident[:fifth]) / 1e6, median(resident[-fifth:]) / 1e6
            rows.append([name, first, last, max(resident) / 1e6, 100 * (last / first - 1)])
        print_table(["process", "MB at first", "MB at last", "most", "growth %"], rows, title)
        return all(growth < 100 * MOST_GROWTH for *_, growth in rows)

    def _start(self, name: str, *arguments: str) -> None:
        site, port = self._site, free_port()
        command = [sys.executable, "-m", "wearwatch", *name.split(), *arguments, site.plant_file]
        command += ["--broker", site.bootstrap, "--port", str(port)]
        log = self._stack.enter_context((site.directory / f"{name}.log").open("wb"))
        process = self._stack.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
        self._stack.callback(process.kill)
        self._processes[name] = process, port


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def new_site(broker: str) -> Iterator[tuple[Site, ExitStack]]:
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        site = stack.enter_context(Site(broker, directory, {"types": {"pump": PUMP}}, partitions=8))
        site.create("readings", 4)
        yield site, stack


def under_load(broker: str, scale: float) -> bool:
    """Twenty pumps send every ten seconds, for 116 days. The first quarter is the warm-up."""
    readings = int(20_000_000 * scale)
    with new_site(broker) as (site, stack):
        fleet, deployment = Fleet(site, 20, 10, readings), Deployment(site, stack)

        def send_until(total: int) -> None:
            while fleet.sent < total:
                backlog = fleet.sent - deployment.worker.metric("wearwatch_inputs_total")
                for _ in range(int(_MOST_BACKLOG - backlog) // 10_000):
                    fleet.send(10_000)
                deployment.scrape_if_due()
                time.sleep(1)

        send_until(readings // 4)
        deployment.end_warm_up()
        send_until(readings)
        events = deployment.worker.metric("wearwatch_events_total")
        return deployment.report(f"{fleet.sent:,} messages, {events:,.0f} events")


def idle(broker: str, scale: float) -> bool:
    """A worker restores 40 pumps with nine days of history, and warms up for two minutes."""
    pumps, gap = 40, 1800
    readings = pumps * 9 * DAY // gap
    with new_site(broker) as (site, stack):
        Fleet(site, pumps, gap, readings).send(readings)
        first = site.start().ready()

        def has_read_all() -> bool:
            time.sleep(3)
            read = first.metric("wearwatch_records_total", topic=site.topic("readings"))
            return read >= readings and not first.metric("wearwatch_lag_records")

        wait_for(has_read_all, "the history", 1800)
        first.stop()
        deployment = Deployment(site, stack)

        def watch(minutes: float) -> None:
            end = time.monotonic() + 60 * minutes
            while time.monotonic() < end:
                deployment.scrape_if_due()
                time.sleep(1)

        watch(2)
        deployment.end_warm_up()
        watch(60 * scale)
        return deployment.report(f"Idle for {60 * scale:g} minutes")


def main() -> int:
    soaks = {"load": under_load, "idle": idle}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("soaks", nargs="*", help="of load, idle; default: both")
    parser.add_argument("--scale", type=float, default=1.0, help="on the readings and the hour")
    arguments = parser.parse_args()
    if unknown := set(arguments.soaks) - set(soaks):
        parser.error(f"no such soak: {min(unknown)}")
    with tempfile.TemporaryDirectory() as directory, Kafka(Path(directory)) as kafka:
        flat = [soaks[name](kafka.bootstrap, arguments.scale) for name in arguments.soaks or soaks]
    return 0 if all(flat) else 1


if __name__ == "__main__":
    sys.exit(main())
