"""Throughput, latency and memory on real Apache Kafka, with simulated sensors. Linux only.

python -m benchmarks.stream [PART ...] [--rounds N] [--scale FACTOR]
"""

import argparse
import tempfile
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.stream.dense import BY_MACHINE, BY_TAG
from benchmarks.stream.peers import PEERS
from benchmarks.stream.plants import REALISTIC, SIMPLE, Workload
from benchmarks.stream.runs import latencies, run_peer, run_stored_fleet, run_wearwatch
from tools.kafka import Kafka
from wearwatch.cli.output import print_table

PARTS = ("dense", "hourly", "simple", "latency", "workers", "million", "journals")
OURS = "wearwatch"
# Each part that compares contenders has these plants, with the number of records in a backlog.
PLANTS = {
    "dense": [(BY_MACHINE, 450_000), (BY_TAG, 1_200_000)],
    "hourly": [(REALISTIC, 60_000)],
    "simple": [(SIMPLE, 250_000)],
}
FLEETS = {"million": (SIMPLE, 1_000_000), "journals": (BY_MACHINE, 20_000)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; default: all")
    parser.add_argument("--scale", type=float, default=1.0, help="on the number of records")
    parser.add_argument("--rounds", type=int, default=3, help="of each part but the large fleets")
    arguments = parser.parse_args()
    parts, scale = arguments.parts or PARTS, arguments.scale
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {min(unknown)}")
    # With `fast`, Java's optimising compiler would take a core of its own for minutes.
    with tempfile.TemporaryDirectory() as directory, Kafka(Path(directory)) as kafka:
        run_wearwatch(kafka.bootstrap, SIMPLE, int(100_000 * scale))  # warms the broker up
        plants = [each for part in parts for each in PLANTS.get(part, ())]
        for workload, records in plants:
            compare(kafka.bootstrap, workload, int(records * scale), arguments.rounds)
        for workload in (BY_TAG, BY_MACHINE) if "latency" in parts else ():
            latency(kafka.bootstrap, workload, arguments.rounds)
        if "workers" in parts:
            two_workers(kafka.bootstrap, int(2_000_000 * scale), arguments.rounds)
        for workload, assets in [FLEETS[part] for part in parts if part in FLEETS]:
            large_fleet(kafka.bootstrap, workload._replace(assets=int(assets * scale)))


def compare(broker: str, workload: Workload, records: int, rounds: int) -> None:
    """A machine's speed drifts, so each ratio is taken within one round."""
    contenders = {peer: partial(run_peer, broker, workload, peer, records) for peer in PEERS}
    contenders[OURS] = lambda: run_wearwatch(broker, workload, records).rate
    _print_rates(contenders, rounds, workload.name)


def two_workers(broker: str, records: int, rounds: int) -> None:
    run = partial(run_wearwatch, broker, BY_TAG, records)
    contenders = {OURS: lambda: run().rate, "two workers": lambda: run(workers=2).rate}
    _print_rates(contenders, rounds, BY_TAG.name)


def latency(broker: str, workload: Workload, rounds: int) -> None:
    runs = [latencies(broker, workload) for _ in range(rounds)]
    named = [*enumerate(runs, 1), ("all", np.concatenate(runs))]
    print_table(
        ["round", "p50 ms", "p99 ms", "max ms"],
        [[name, *_milliseconds(seconds)] for name, seconds in named],
        f"Reading to event at 20,000 messages a second: {workload.name}",
    )


def _print_rates(contenders: Mapping[str, Callable[[], float]], rounds: int, plant: str) -> None:
    measured = np.array([[run() for run in contenders.values()] for _ in range(rounds)])
    rates = dict(zip(contenders, measured.T, strict=True))
    print_table(
        ["contender", "records/s", "least", "most", "wearwatch / this", "least", "most"],
        [[name, *_spread(rate), *_spread(rates[OURS] / rate)] for name, rate in rates.items()],
        f"Medians of {rounds} rounds: {plant}",
    )


def large_fleet(broker: str, workload: Workload) -> None:
    """Each asset gets two more readings."""
    run = run_stored_fleet(broker, workload, 2 * workload.assets)
    print_table(
        ["records/s", "peak MB", "restart s", "with no local state, s"],
        [[run.rate, run.peak / 1e6, run.restart_seconds, run.rebuild_seconds]],
        f"{workload.assets:,} assets: {workload.name}",
    )


def _spread(values: Sequence[float] | np.ndarray) -> list[float]:
    return np.percentile(values, [50, 0, 100]).tolist()


def _milliseconds(seconds: np.ndarray) -> list[float]:
    return np.percentile(1000 * seconds, [50, 99, 100], method="higher").tolist()


if __name__ == "__main__":
    main()
