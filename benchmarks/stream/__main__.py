"""Throughput, latency and memory on real Apache Kafka, with simulated sensors. Linux only.

python -m benchmarks.stream [PART ...] [--rounds N] [--scale FACTOR]
"""

import argparse
import tempfile
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks.stream.peers import PEERS
from benchmarks.stream.plants import REALISTIC, SIMPLE
from benchmarks.stream.runs import latencies, run_peer, run_stored_fleet, run_wearwatch
from tools.kafka import Kafka
from wearwatch.cli.output import print_table

PARTS = ("peers", "latency", "workers", "million", "soak")
OURS = "wearwatch"
PLANTS = {"realistic": (REALISTIC, 60_000), "simple": (SIMPLE, 250_000)}
LOADS = {"half": 1 / 2, "a quarter of": 1 / 4}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; default: all")
    parser.add_argument("--scale", type=float, default=1.0, help="on the number of records")
    parser.add_argument("--rounds", type=int, default=3, help="of peers, latency and workers")
    arguments = parser.parse_args()
    parts, scale = arguments.parts or PARTS, arguments.scale
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {min(unknown)}")
    # With `fast`, Java's optimising compiler would take a core of its own for minutes.
    with tempfile.TemporaryDirectory() as directory, Kafka(Path(directory)) as kafka:
        run_wearwatch(kafka.bootstrap, SIMPLE, int(100_000 * scale))  # warms the broker up
        if {"peers", "latency", "workers"} & set(parts):
            compare(kafka.bootstrap, parts, scale, arguments.rounds)
        if "million" in parts:
            many_assets(kafka.bootstrap, scale)
        if "soak" in parts:
            soak(kafka.bootstrap, scale)


def compare(broker: str, parts: Collection[str], scale: float, rounds: int) -> None:
    """A machine's speed drifts, so each ratio and each load is taken within one round."""
    rates: defaultdict[tuple[str, str], list[float]] = defaultdict(list)
    waits: defaultdict[tuple[str, str], list[tuple[float, np.ndarray]]] = defaultdict(list)
    for plant, (workload, most) in [*PLANTS.items()] * rounds:
        records, ours = int(most * scale), partial(run_wearwatch, broker, workload)
        for peer in PEERS if "peers" in parts else ():
            rates[plant, peer].append(run_peer(broker, workload, peer, records))
        rates[plant, OURS].append(rate := ours(records).rate)
        for name, load in LOADS.items() if "latency" in parts else ():
            waits[plant, name].append((load * rate, latencies(broker, workload, load * rate)))
        if "workers" in parts and workload is SIMPLE:
            rates[plant, f"{OURS}, two workers"].append(ours(records, workers=2).rate)
    print_table(
        ["plant", "contender", "records/s", "least", "most", "wearwatch / this", "least", "most"],
        [
            [plant, label, *_spread(rate), *_spread(np.divide(rates[plant, OURS], rate))]
            for (plant, label), rate in rates.items()
        ],
        f"Medians of {rounds} rounds",
    )
    share = _spread(np.divide(rates["realistic", OURS], rates["simple", OURS]))
    print("realistic / simple: {:.2f} ({:.2f} to {:.2f})".format(*share))
    for (plant, name), runs in waits.items():
        pooled = np.concatenate([seconds for _, seconds in runs])
        print_table(
            ["records/s", "p50 ms", "p99 ms", "max ms"],
            [[load, *_milliseconds(seconds)] for load, seconds in [*runs, ("all", pooled)]],
            f"Reading to event at {name} the rate just before, {plant}",
        )


def many_assets(broker: str, scale: float) -> None:
    """The large run is compared with the small ones on either side of it."""
    run, assets = partial(run_stored_fleet, broker), int(1_000_000 * scale)
    before, many, after = run(1000, assets), run(assets, 3 * assets), run(1000, assets)
    share = many.rate / fmean([before.rate, after.rate])
    print_table(
        ["records/s", "/ 1,000 assets", "peak MB", "restart s", "with no local state, s"],
        [[many.rate, share, many.peak / 1e6, many.restart_seconds, many.rebuild_seconds]],
        f"{assets:,} assets",
    )


def soak(broker: str, scale: float) -> None:
    run = run_wearwatch(broker, SIMPLE, int(10_000_000 * scale))
    fifths = [max(part) / 1e6 for part in np.array_split(run.resident, 5)]
    print_table(
        ["records/s", *(f"MB, fifth {n}" for n in range(1, 6))],
        [[run.rate, *map(float, fifths)]],
        "Ten million readings",
    )


def _spread(values: Sequence[float] | np.ndarray) -> list[float]:
    return np.percentile(values, [50, 0, 100]).tolist()


def _milliseconds(seconds: np.ndarray) -> list[float]:
    return np.percentile(1000 * seconds, [50, 99, 100], method="higher").tolist()


if __name__ == "__main__":
    main()
