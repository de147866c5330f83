"""Does the time of `wearwatch replay` grow linearly with the number of rows?

    python -m benchmarks.replay_scaling [--rows 1000000 10000000] [--assets 1000] [--shuffle]

Each run is a fresh process on a CSV of simulated gearbox readings, one a second from each
asset. Exits 1 if the CPU time a row grows by over 25%.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

PLANT = """
[types.gearbox]
assets = ["gearbox-*"]
time_unit = "hours"
signals = ["kurtosis"]
costs = { inspection = 15, preventive = 100, failure = 1000 }
policy = { kind = "reliability", target = 0.95 }

[types.gearbox.model]
kind = "hazard-kalman"
shape = 4.65
signal_scale = 8.16e8
signal_exponent = -3.51
noise_variance = 0.5
drift_scale = 4e-7
drift_exponent = 2.55
drift_interval = 0.5
initial_hazard = 0.04
initial_variance = 1.0
"""
MOST_GROWTH = 1.25
BLOCK = 100_000


def write_readings(path: Path, rows: int, assets: int, shuffle: bool) -> None:
    rng = np.random.default_rng(0)
    # Stepping by a prime visits every row once, without a permutation in memory.
    stride = 15_485_863 if shuffle else 1
    with path.open("w") as file:
        file.write("asset_id,time,age,kurtosis\n")
        for start in range(0, rows, BLOCK):
            seconds, asset = np.divmod(
                np.arange(start, min(start + BLOCK, rows)) * stride % rows, assets
            )
            times = np.datetime_as_string(np.datetime64("2026-03-01T00:00:00") + seconds)
            kurtosis = 1.7 + 0.05 * rng.standard_normal(len(asset))
            columns = (asset, times, 120 + seconds / 3600, kurtosis)
            file.writelines(
                f"gearbox-{number},{time}Z,{age:.5f},{value:.4f}\n"
                for number, time, age, value in zip(*(c.tolist() for c in columns), strict=True)
            )


def replay(folder: Path) -> tuple[float, float, int]:
    """CPU seconds, peak memory in MB, and events."""
    command = ["-m", "wearwatch", "replay", "plant.toml", "readings.csv", "--json"]
    with subprocess.Popen([sys.executable, *command], cwd=folder, stdout=subprocess.PIPE) as child:
        events = sum(1 for _ in child.stdout or ())
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit("replay failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return usage.ru_utime + usage.ru_stime, peak / 1e6, events


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--assets", type=int, default=1000)
    parser.add_argument("--shuffle", action="store_true", help="write the rows out of order")
    arguments = parser.parse_args()

    costs = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "plant.toml").write_text(PLANT)
        write_readings(folder / "readings.csv", arguments.assets, arguments.assets, False)
        base_seconds, base_peak, _ = replay(folder)
        print(f"One row an asset: {base_seconds:.1f} s, {base_peak:.0f} MB; taken off below.")
        print(f"{'rows':>12}{'events':>9}{'CPU s':>9}{'µs/row':>9}{'peak MB':>9}{'bytes/row':>11}")
        for rows in sorted(arguments.rows):
            write_readings(folder / "readings.csv", rows, arguments.assets, arguments.shuffle)
            seconds, peak, events = replay(folder)
            costs.append((seconds - base_seconds) / rows * 1e6)
            size = (peak - base_peak) / rows * 1e6
            print(f"{rows:12,}{events:9,}{seconds:9.1f}{costs[-1]:9.1f}{peak:9.0f}{size:11.0f}")
    growth = costs[-1] / costs[0]
    print(f"Time a row, largest file against smallest: {growth:.2f} (at most {MOST_GROWTH})")
    sys.exit(growth > MOST_GROWTH)


if __name__ == "__main__":
    main()
