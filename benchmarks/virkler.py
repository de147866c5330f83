"""Virkler's 68 fatigue cracks, through `fit` and `backtest`, at costs 1 / 50 / 500.

    python -m benchmarks.virkler [--folds K]

`fit` is given the signal, the failure level and the costs. The data is read from
$WEARWATCH_SHARED. The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from wearwatch.cli.output import print_table

SHARED = Path(os.environ.get("WEARWATCH_SHARED", Path(__file__).parents[2] / "shared"))
FILES = [SHARED / "data/virkler/readings.csv", SHARED / "data/virkler/events.csv"]
KNOWN = ["--signal", "crack_mm", "--failure-level", 49.8, "--time-unit", "cycles"]
KNOWN += ["--inspection-cost", 1, "--preventive-cost", 50, "--failure-cost", 500]


def wearwatch(*arguments: object) -> list[dict]:
    command = [sys.executable, "-m", "wearwatch", *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return [json.loads(line) for line in done.stdout.splitlines()]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folds", type=int, default=5)
    folds = parser.parse_args().folds
    with TemporaryDirectory() as folder:
        plant = Path(folder) / "plant.toml"
        (fitted,) = wearwatch("fit", *FILES, "--out", plant, *KNOWN)
        lines = wearwatch("backtest", plant, *FILES, "--folds", folds)

    print(fitted["explanation"])
    found = {line["strategy"]: line for line in lines}
    ours, bound = found["wearwatch"], found["foresight"]["cost_rate"]
    print_table(
        ["strategy", "per million cycles", "90% interval", "× foresight", "failures", "readings"],
        (
            [
                name,
                1e6 * line["cost_rate"],
                " to ".join(f"{1e6 * end:.1f}" for end in line["cost_rate_90"]),
                line["cost_rate"] / bound,
                line["failures"],
                line["inspections"],
            ]
            for name, line in found.items()
        ),
        f"Cost rates, {folds} folds",
    )
    targets = {
        f"no failure ({ours['failures']})": ours["failures"] == 0,
        f"coverage of 85 to 95% ({ours['coverage_90']:.1%})": 0.85 <= ours["coverage_90"] <= 0.95,
        **{
            f"cheaper than {name} (by {found[name]['saving']:.1%})": found[name]["saving"] > 0
            for name in ("age", "fixed-interval")
        },
    }
    for target, met in targets.items():
        print(f"{'met' if met else 'MISSED':8}{target}")
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
