"""Throughput, latency and memory on real Apache Kafka, with simulated sensors. Linux only.

python -m benchmarks.stream [peers] [latency] [workers] [scale] [soak] [--scale FACTOR]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.stream.runs import latencies, run_peer, run_wearwatch
from benchmarks.stream.workload import KALMAN, WEAR
from tools.kafka import Kafka
from wearwatch.cli.output import print_table

PARTS = ("peers", "latency", "workers", "scale", "soak")
PEERS = {
    "plain Faust": ("faust", 40_000),
    "Quix Streams with filterpy": ("quix", 400_000),
    "bare consumer": ("bare", 2_000_000),
}
# Enough to fill every asset's window of recent readings, and to force checkpoints.
RECORDS, RECORDS_AT_SCALE = 1_500_000, 3_300_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; default: all")
    parser.add_argument("--scale", type=float, default=1.0, help="on the number of records")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory, Kafka(Path(directory), fast=True) as kafka:
        measure(kafka.bootstrap, arguments.parts or PARTS, arguments.scale)


def measure(broker: str, parts: list[str] | tuple[str, ...], scale: float) -> None:
    run_peer(broker, "bare", 500_000)  # warms the broker up
    base = run_wearwatch(broker, KALMAN, 1000, int(RECORDS * scale))
    rates = {"wearwatch": base.rate}
    if "peers" in parts:
        for label, (name, records) in PEERS.items():
            rates[label] = run_peer(broker, name, int(records * scale))
    if "workers" in parts:
        two = run_wearwatch(broker, KALMAN, 1000, int(2 * RECORDS * scale), workers=2)
        rates["wearwatch, two workers"] = two.rate
    print_table(
        ["1,000 assets", "records/s", "wearwatch / this"],
        [[label, rate, base.rate / rate] for label, rate in rates.items()],
    )

    if "latency" in parts:
        waits = 1000 * latencies(broker, base.rate / 2)
        print_table(
            ["records/s", "probes", "p50 ms", "p99 ms", "max ms"],
            [[base.rate / 2, len(waits), *np.percentile(waits, [50, 99, 100]).tolist()]],
            "Reading to event, at half load",
        )

    if "scale" in parts:
        rows = []
        for label, workload in {"hazard-kalman": KALMAN, "power-wear": WEAR}.items():
            few = (
                base if workload is KALMAN else run_wearwatch(broker, workload, 1000, RECORDS // 2)
            )
            many = run_wearwatch(broker, workload, 100_000, int(RECORDS_AT_SCALE * scale))
            per_asset = (max(many.resident) - max(few.resident)) / 99_000
            timings = [many.restart_seconds, many.rebuild_seconds]
            rows.append([label, many.rate, many.rate / few.rate, per_asset, *timings])
        print_table(
            ["model", "records/s", "/ 1,000 assets", "peak bytes an asset", "restart s", "wiped s"],
            rows,
            "100,000 assets",
        )

    if "soak" in parts:
        soak = run_wearwatch(broker, KALMAN, 1000, int(10_000_000 * scale))
        fifths = [max(part) / 1e6 for part in np.array_split(soak.resident, 5)]
        print_table(
            ["records/s", *(f"MB, fifth {n}" for n in range(1, 6))],
            [[soak.rate, *map(float, fifths)]],
            "Ten million readings",
        )


if __name__ == "__main__":
    main()
