"""How long the pages of `serve` take with 100,000 simulated assets, on real Kafka.

    python -m benchmarks.serve_load [ASSETS]

The topics are filled directly, with what workers would have written. The pages are then timed
while new advice makes `serve` rank and plan the whole fleet again. CPU time is that of the whole
process during the request, so it includes that other work.
"""

import os
import statistics
import sys
import tempfile
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from tests.support.kafka import Site, running, wait_for
from tests.support.web import fetch
from tools.kafka import Kafka, free_port
from wearwatch.messages import Reading
from wearwatch.monitor import Monitor

PATHS = (
    *("/", "/?q=pump-77", "/?sort=name", "/timeline", "/timeline?q=pump-7", "/record"),
    *("/asset?id=pump-77", "/asset?id=fan", "/api/assets"),
)
FAN = {"assets": ["fan"], "time_unit": "hours", "signals": ["vibration"]}
FAN["baseline"] = {"learn_for": 168, "preset": "vibration"}
PUMP = {
    "assets": ["*"],
    "time_unit": "hours",
    "signals": ["wear"],
    "costs": {"inspection": 20, "preventive": 100, "failure": 900},
    "model": {
        "kind": "power-wear",
        "defect_level": 18,
        "failure_level": 20,
        "increment_rate": 0.55,
        "increment_shape": 1.2,
        "prior_scale": 0.002,
        "prior_exponent": 1.1,
    },
    "policy": {"kind": "periodic", "interval": 500},
}
PLANT = {"types": {"fan": FAN, "pump": PUMP}, "schedule": {"setup_cost": 50}}


def fill(site: Site, assets: int) -> None:
    now, monitor, producer = datetime.now(UTC), Monitor(site.plant), site.producer()
    inputs = [
        Reading(asset_id=str(n), time=now - timedelta(hours=n), age=age, values={"wear": age / 300})
        for n in range(500)
        for age in [500.0 + 5 * n]
    ]
    states = monitor.step({}, inputs).states
    samples = [(state.advice, monitor.story(key, state)) for key, state in states.items()]
    for first in range(0, assets, 500):
        for number, (advice, story) in enumerate(samples, first):
            story.asset_id = key = f"pump-{number}"
            producer.produce(site.topic("schedules"), replace(advice, asset_id=key).to_json(), key)
            producer.produce(site.topic("trends"), story.to_json(), key)
        producer.flush()


def fill_fan(site: Site) -> None:
    """One part with a year of readings, ten seconds apart."""
    monitor, states, random = Monitor(site.plant), {}, np.random.default_rng(0)
    start = datetime.now(UTC) - timedelta(365)
    for day in range(365):
        levels = enumerate(random.lognormal(0.7, 0.05, 8640).tolist())
        inputs = [
            Reading(asset_id="fan", time=start + timedelta(day, 10 * n), values={"vibration": x})
            for n, x in levels
        ]
        states = monitor.step(states, inputs).states
    producer = site.producer()
    producer.produce(site.topic("schedules"), states["fan"].advice.to_json(), "fan")
    producer.produce(site.topic("trends"), monitor.story("fan", states["fan"]).to_json(), "fan")
    producer.flush()


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def is_ready(url: str) -> bool:
    try:
        return fetch(f"{url}/api/assets?limit=0")[0] == 200
    except OSError:
        return False


def time_pages(url: str, pid: int) -> None:
    """Until the schedule has taken in the new advice."""
    times = {path: ([], []) for path in PATHS}
    while "planned again" in fetch(f"{url}/asset?id=pump-1")[2]:
        for path, (cpus, walls) in times.items():
            time.sleep(0.5)
            wall, cpu = time.monotonic(), cpu_seconds(pid)
            assert fetch(url + path)[0] == 200
            walls.append(1000 * (time.monotonic() - wall))
            cpus.append(1000 * (cpu_seconds(pid) - cpu))
    for path, both in times.items():
        cpu, wall = (f"{statistics.median(ms):4.0f} (at most {max(ms):4.0f})" for ms in both)
        print(f"{path:22}{len(both[0]):4} requests   CPU ms {cpu}   elapsed ms {wall}")


def main(assets: int) -> None:
    with tempfile.TemporaryDirectory() as scratch, Kafka(Path(scratch) / "kafka") as kafka:
        site, port = Site(kafka.bootstrap, Path(scratch), PLANT), free_port()
        for name in ("schedules", "trends"):
            site.create(name, 3)
        fill_fan(site)
        fill(site, assets)
        url = f"http://127.0.0.1:{port}"
        flags = ["--broker", kafka.bootstrap, "--port", str(port)]
        with running(sys.executable, "-m", "wearwatch", "serve", site.plant_file, *flags) as server:
            wait_for(lambda: is_ready(url), "serve to be ready", 900)
            pages = int(Path(f"/proc/{server.pid}/statm").read_text().split()[1])
            memory = pages * os.sysconf("SC_PAGE_SIZE") / 1e6
            print(
                f"{assets:,} assets: ready after {cpu_seconds(server.pid):.0f} s, {memory:.0f} MB"
            )
            fill(site, 500)
            wait_for(lambda: "planned again" in fetch(f"{url}/asset?id=pump-1")[2], "new advice")
            time_pages(url, server.pid)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
