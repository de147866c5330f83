"""Throughput, latency and memory on real Apache Kafka, with simulated sensors. Linux only.

python -m benchmarks.stream [peers] [latency] [workers] [scale] [soak] [--rounds N] [--scale FACTOR]
"""

import argparse
import tempfile
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks.stream.runs import Latencies, latencies, run_peer, run_wearwatch
from benchmarks.stream.workload import KALMAN, WEAR
from tools.kafka import Kafka
from wearwatch.cli.output import print_table

PARTS = ("peers", "latency", "workers", "scale", "soak")
OURS = "wearwatch"
PEERS = {
    "bare consumer": ("bare", 2_000_000),
    "Quix Streams with filterpy": ("quix", 400_000),
    "plain Faust": ("faust", 40_000),
}
# Enough to fill every asset's window of recent readings, and to force checkpoints.
RECORDS, RECORDS_AT_SCALE = 1_500_000, 3_300_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; default: all")
    parser.add_argument("--scale", type=float, default=1.0, help="on the number of records")
    parser.add_argument("--rounds", type=int, default=5, help="of peers, latency and workers")
    arguments = parser.parse_args()
    parts, scale = arguments.parts or PARTS, arguments.scale
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {min(unknown)}")
    with tempfile.TemporaryDirectory() as directory, Kafka(Path(directory), fast=True) as kafka:
        run_peer(kafka.bootstrap, "bare", 500_000)  # warms the broker up
        if {"peers", "latency", "workers"} & set(parts):
            compare(kafka.bootstrap, parts, scale, arguments.rounds)
        if "scale" in parts:
            many_assets(kafka.bootstrap, scale)
        if "soak" in parts:
            soak(kafka.bootstrap, scale)


def compare(broker: str, parts: Collection[str], scale: float, rounds: int) -> None:
    """A machine's speed drifts, so each ratio and each load is taken within one round."""
    rates: defaultdict[str, list[float]] = defaultdict(list)
    waits: list[Latencies] = []
    for _ in range(rounds):
        if "peers" in parts:
            for label, (name, records) in PEERS.items():
                rates[label].append(run_peer(broker, name, int(records * scale)))
        rates[OURS].append(run_wearwatch(broker, KALMAN, 1000, int(RECORDS * scale)).rate)
        if "latency" in parts:
            waits.append(latencies(broker, rates[OURS][-1] / 2))
        if "workers" in parts:
            two = run_wearwatch(broker, KALMAN, 1000, int(2 * RECORDS * scale), workers=2)
            rates[f"{OURS}, two workers"].append(two.rate)
    print_table(
        ["contender", "records/s", "least", "most", "wearwatch / this", "least", "most"],
        [
            [label, *_spread(rate), *_spread(np.divide(rates[OURS], rate))]
            for label, rate in rates.items()
        ],
        f"1,000 assets: medians of {rounds} rounds",
    )
    if waits:
        loads = [rate / 2 for rate in rates[OURS]]
        whole = Latencies(
            np.concatenate([w.seconds for w in waits]), fmean(w.stolen for w in waits)
        )
        names = [*map(str, range(1, rounds + 1)), "all"]
        print_table(
            ["round", "records/s", "probes", "p50 ms", "p99 ms", "max ms", "% of a core stolen"],
            [
                [name, load, len(seconds), *_milliseconds(seconds), round(100 * stolen)]
                for name, load, (seconds, stolen) in zip(
                    names, [*loads, fmean(loads)], [*waits, whole], strict=True
                )
            ],
            "Reading to event, at half load",
        )


def many_assets(broker: str, scale: float) -> None:
    rows = []
    for label, workload in {"hazard-kalman": KALMAN, "power-wear": WEAR}.items():
        few = partial(run_wearwatch, broker, workload, 1000, int(RECORDS * scale), full=True)
        before = few()
        many = run_wearwatch(broker, workload, 100_000, int(RECORDS_AT_SCALE * scale), full=True)
        after = few()
        share = many.rate / fmean([before.rate, after.rate])
        per_asset = (many.peak - min(before.peak, after.peak)) / 99_000
        timings = [many.restart_seconds, many.rebuild_seconds]
        rows.append([label, many.rate, share, many.peak / 1e6, per_asset, *timings])
    print_table(
        ["model", "records/s", "/ 1,000 assets", "peak MB", "B an asset", "restart s", "wiped s"],
        rows,
        "100,000 assets",
    )


def soak(broker: str, scale: float) -> None:
    run = run_wearwatch(broker, KALMAN, 1000, int(10_000_000 * scale))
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
