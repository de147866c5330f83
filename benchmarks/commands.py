"""The CPU time and memory of the commands on large files, against pandas reading the same CSV.

    python -m benchmarks.commands [--scale 0.1] [--no-growth]

Every figure is of a whole process, with its start and its imports. The pumps are simulated. The
exit status is 1 if a goal is missed.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

ROWS, FIT_ROWS, PUMPS = 500_000, 200_000, 20
GOALS = {"check": 3, "init": 5, "predict": 10, "replay": 10, "fit": 30}
"""The most CPU time that each command may take, over that of pandas."""
MOST_GROWTH, MEMORY_FACTOR, SPARE_MB = 11, 3, 300
ROUNDS = 3

START = np.datetime64("2026-03-01T00:00:00", "s")
PLACES = [f"{unit}_{end}" for unit in ("motor", "pump") for end in ("de", "nde")]
LEVELS = {
    **{f"{place}_velocity_{axis}": 2.0 for place in PLACES for axis in "hv"},
    **{f"{place}_bearing_temp": 55.0 for place in PLACES},
    **{f"{place}_envelope": 0.8 for place in PLACES},
    **{"speed_rpm": 1480.0, "current_a": 42.0, "flow_m3h": 120.0, "ambient_temp": 18.0},
}
WEARING = [name for name in LEVELS if name.startswith("pump_de")]
COSTS = ["--inspection-cost=0", "--preventive-cost=1000", "--failure-cost=8000"]


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def pumps(rows: int, count: int, gap: int, lives: float = 0) -> tuple[pa.Table, pa.Table]:
    """Readings `gap` seconds apart in order of time, and failures: about `lives` for each pump."""
    rng, steps = np.random.default_rng(0), rows // count
    step, wear = np.arange(steps), np.zeros((steps, count))
    names = np.array([f"P-{number:04}" for number in range(count)])
    records = [(name, START, "replacement") for name in names]
    for pump in range(count if lives else 0):
        begin = 0
        while begin < steps:
            length = 2 + int(steps / lives * rng.weibull(4))
            share = (step[begin : begin + length] - begin) / length
            wear[begin : begin + length, pump] = 3 * np.exp(8 * (share - 1))
            begin += length
            if begin < steps:
                records.append((names[pump], START + gap * begin - gap // 2, "failure"))
    load = 1 + 0.05 * np.sin(step[:, None] * gap / 14_000 + rng.uniform(0, 6, count))
    columns = {"asset_id": np.tile(names, steps), "time": np.repeat(START + gap * step, count)}
    for name, level in LEVELS.items():
        noise = 0.004 if "temp" in name else 0.03
        values = level * load * (1 + noise * rng.standard_normal(wear.shape))
        if name in WEARING:
            values += wear * (5 if "temp" in name else level)
        columns[name] = values.round(3).ravel()
    orders = dict(zip(("asset_id", "time", "event"), zip(*records, strict=True), strict=True))
    return pa.table(columns), pa.table({key: np.array(cells) for key, cells in orders.items()})


def write_csv(table: pa.Table, path: Path) -> Path:
    with path.open("wb") as file:
        file.write(",".join(table.column_names).encode() + b"\n")
        options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
        pyarrow.csv.write_csv(table, file, options)
    return path


def run(folder: Path, *arguments: object, rounds: int = ROUNDS) -> Cost:
    """The least cost of a few runs of Python, with bytecode kept as in an installed package."""
    environment = os.environ | {
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
        "PYTHONDONTWRITEBYTECODE": "",
        "WEARWATCH_CACHE": str(folder / "cache"),
        "OPENBLAS_NUM_THREADS": "1",
        "WEARWATCH_JOBS": "1",
    }
    # A child's peak memory starts from its parent's, so a small process starts the command.
    launcher = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    costs = []
    for _ in range(rounds):
        done = subprocess.run(launcher, env=environment, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        seconds, peak = map(float, done.stdout.split())
        costs.append(Cost(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6))
    return min(costs)


_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


def pandas_read(path: Path) -> Cost:
    return run(path.parent, "-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", path)


def commands_on(path: Path, rounds: int = ROUNDS) -> dict[str, Cost]:
    plant = path.with_name("plant.toml")
    arguments = {
        "check": [path],
        "init": [path, "--out", plant],
        "predict": [plant, path],
        "replay": [plant, path],
    }
    return {
        name: run(path.parent, "-m", "wearwatch", name, *own, rounds=rounds)
        for name, own in arguments.items()
    }


def report(what: str, figure: float, goal: float, cost: Cost) -> bool:
    verdict = "met" if figure <= goal else "MISSED"
    used = f"{cost.seconds:6.1f} s {cost.megabytes:6.0f} MB"
    print(f"{what:48}{used}{figure:9.2f}, at most {goal:g}: {verdict}", flush=True)
    return figure <= goal


def measure_reading(folder: Path, rows: int, with_growth: bool) -> list[bool]:
    table, _ = pumps(rows, PUMPS, gap=10)
    path, parquet = write_csv(table, folder / "readings.csv"), folder / "readings.parquet"
    pyarrow.parquet.write_table(table, parquet)
    read, of_csv = pandas_read(path), commands_on(path)
    print(f"pandas reads {rows:,} rows in {read.seconds:.2f} s")
    met = [
        report(f"{name}, over pandas", cost.seconds / read.seconds, GOALS[name], cost)
        for name, cost in of_csv.items()
    ]
    for name, cost in commands_on(parquet).items():
        met.append(
            report(f"{name}, Parquet over CSV", cost.seconds / of_csv[name].seconds, 1, cost)
        )
    if with_growth:
        write_csv(pumps(10 * rows, PUMPS, gap=10)[0], path)
        allowed = MEMORY_FACTOR * 10 * rows * len(LEVELS) * 8 / 1e6 + SPARE_MB
        for name, cost in commands_on(path, rounds=1).items():
            growth = cost.seconds / of_csv[name].seconds
            met.append(report(f"{name}, ten times the rows", growth, MOST_GROWTH, cost))
            met.append(
                report("  its share of the memory allowed", cost.megabytes / allowed, 1, cost)
            )
    return met


def measure_fit(folder: Path, rows: int) -> list[bool]:
    met = []
    for pace, gap in (("ten-second", 10), ("hourly", 3600)):
        readings, failures = pumps(rows, PUMPS, gap, lives=2.5)
        files = (
            write_csv(readings, folder / "history.csv"),
            write_csv(failures, folder / "work.csv"),
        )
        command = ["-m", "wearwatch", "fit", *files, *COSTS, "--out", folder / "fitted.toml"]
        cost = run(folder, *command, rounds=1)
        ratio = cost.seconds / pandas_read(files[0]).seconds
        met.append(report(f"fit on {rows:,} {pace} rows, over pandas", ratio, GOALS["fit"], cost))
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the numbers of rows")
    parser.add_argument("--no-growth", action="store_true", help="skip the file ten times as long")
    given = parser.parse_args()
    with TemporaryDirectory() as name:
        met = measure_reading(Path(name), round(given.scale * ROWS), not given.no_growth)
        met += measure_fit(Path(name), round(given.scale * FIT_ROWS))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
