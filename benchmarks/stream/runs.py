"""One measured run of one contender."""

import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.stream.dense import CONFIRMING
from benchmarks.stream.plants import Workload
from benchmarks.stream.stored_fleet import store_fleet
from benchmarks.stream.workload import MARKER, PARTITIONS, Markers, Sensors
from tests.support.kafka import Agent, Site, wait_for

_LONGEST_RUN = 1800
_SCRAPE_SECONDS = 15
# With a message for each tag, so many pumps make this load in real time.
_LOAD, _LOADED_PUMPS = 20_000, 1666
# Time for the worker to publish the advice and the stories of a fleet that it has just met.
_RESTING_SECONDS = 15


class Run(NamedTuple):
    rate: float
    """Records a second."""
    resident: list[int]
    """The first worker's bytes in memory, once a second."""
    peak: int
    """The most that it ever held."""
    restart_seconds: float = math.nan
    """From starting the process again, with its local state, to being ready."""
    rebuild_seconds: float = math.nan
    """The same with the local state lost."""


@contextmanager
def new_site(broker: str, workload: Workload) -> Iterator[Site]:
    with (
        tempfile.TemporaryDirectory() as directory,
        Site(broker, Path(directory), workload.plant, partitions=PARTITIONS) as site,
    ):
        site.create("readings", PARTITIONS)
        # The broker's own stamps: some contenders copy the input's to their output.
        site.create("events", PARTITIONS, **{"message.timestamp.type": "LogAppendTime"})
        yield site
        site.admin.delete_topics([site.topic("readings")])[site.topic("readings")].result()


def run_peer(broker: str, workload: Workload, name: str, records: int) -> float:
    with new_site(broker, workload) as site:
        sensors = Sensors(site, workload, workload.assets)
        sensors.warm_up()
        sensors.backlog(records)
        markers = Markers(site)
        module = [sys.executable, "-m", "benchmarks.stream.peers"]
        process = subprocess.Popen(
            [*module, name, workload.name, broker, site.group, site.directory]
        )
        try:
            _follow(markers, process)
        finally:
            process.kill()
            process.wait()
        return records / markers.close()


def run_wearwatch(broker: str, workload: Workload, records: int, workers: int = 1) -> Run:
    """Work off a backlog, once every asset has had its first readings and advice."""
    with new_site(broker, workload) as site:
        sensors = Sensors(site, workload, workload.assets)
        for agent in _introduced(site, sensors, workers):
            agent.stop()
        sensors.backlog(records)
        markers = Markers(site)
        agents = [site.start(f"worker-{number}") for number in range(workers)]
        resident = _follow(markers, agents[0].process)
        return Run(records / markers.close(), resident, memory(agents[0].process, "VmHWM"))


def run_stored_fleet(broker: str, workload: Workload, records: int) -> Run:
    """Start from a stored fleet, work off a backlog while being scraped, stop and start again."""
    with new_site(broker, workload) as site:
        store_fleet(site, workload)
        Sensors(site, workload, workload.assets).backlog(records)
        markers, start = Markers(site), time.monotonic()
        agent = _ready(site.start())
        rebuild = time.monotonic() - start
        resident = _follow(markers, agent.process, scraped=agent)
        rate, peak = records / markers.close(), memory(agent.process, "VmHWM")
        agent.stop()
        start = time.monotonic()
        agent = _ready(site.start())
        restart = time.monotonic() - start
        return Run(rate, resident, max(peak, memory(agent.process, "VmHWM")), restart, rebuild)


def latencies(broker: str, form: Workload, seconds: int = 25) -> np.ndarray:
    """From handing the producer a reading that confirms an alarm limit to receiving its event.

    The pumps' time runs as fast as the load requires. Ten of them a second reach the limit.
    """
    speed = _LOAD / (_LOADED_PUMPS * form.messages)
    faults = {f"{MARKER}{n}": int(speed * (3 + n / 10)) for n in range(10 * (seconds - 4))}
    workload = form._replace(assets=_LOADED_PUMPS, records=partial(form.records, faults=faults))
    with new_site(broker, workload) as site:
        sensors = Sensors(site, workload, workload.assets)
        _introduced(site, sensors, 1)
        time.sleep(_RESTING_SECONDS)
        records = sensors.prepare(_LOAD * seconds)
        probes = {n: asset for n, (asset, value) in enumerate(records) if CONFIRMING in value}
        markers, sent, count = Markers(site, b'"action":"replace"'), dict[str, float](), 0
        start = time.time()
        while count < len(records):
            now = time.time()
            due = min(int((now - start) * _LOAD), len(records))
            sent |= {probes[n].removeprefix(MARKER): now for n in probes.keys() & range(count, due)}
            sensors.send(due - count)
            count = due
            markers.poll(0.005)
        while not sent.keys() <= markers.received.keys() and time.time() < start + 2 * seconds:
            markers.poll(0.005)
        markers.close()
        return np.array([markers.received.get(name, np.inf) - at for name, at in sent.items()])


def _introduced(site: Site, sensors: Sensors, workers: int) -> list:
    count = sensors.warm_up()
    agents = [site.start(f"worker-{number}") for number in range(workers)]
    for agent in agents:
        agent.ready()

    def all_heard() -> bool:
        time.sleep(1)
        return sum(agent.metric("wearwatch_inputs_total") for agent in agents) >= count

    wait_for(all_heard, "the first readings", _LONGEST_RUN)
    return agents


def _follow(
    markers: Markers, process: subprocess.Popen[bytes], scraped: Agent | None = None
) -> list[int]:
    resident = []
    while not markers.finished:
        assert process.poll() is None, "the contender has exited"
        assert len(resident) < _LONGEST_RUN, "the contender does not finish"
        resident.append(memory(process, "VmRSS"))
        if scraped and len(resident) % _SCRAPE_SECONDS == _SCRAPE_SECONDS // 2:
            print("scrape:", scraped.get("/metrics")[0] or "timed out", file=sys.stderr)
        time.sleep(1)
        markers.poll(0)
    return resident


def memory(process: subprocess.Popen[bytes], name: str) -> int:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return 1024 * int(status.partition(f"{name}:")[2].split()[0])


def _ready(agent: Agent) -> Agent:
    wait_for(lambda: not agent.alive or agent.get("/readyz")[0] == 200, "a start", _LONGEST_RUN)
    return agent.ready()
