"""Remaining life of NASA's simulated turbofans (C-MAPSS), through `fit` and `predict`.

    python -m benchmarks.cmapss                   fit on the training engines, score the test ones
    python -m benchmarks.cmapss --folds 5         cross-validate on the training engines alone
    python -m benchmarks.cmapss --engines 10      fit on ten engines at a time

`fit` is given every column, the time unit and costs. The data is read from $WEARWATCH_SHARED.
"""

import argparse
import csv
import gzip
import json
import os
import resource
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

SHARED = Path(os.environ.get("WEARWATCH_SHARED", Path(__file__).parents[2] / "shared"))
HORIZON = 125
# Costs do not affect the predictions, but a plant file needs them.
KNOWN = ["--time-unit", "cycles", "--inspection-cost", "0"]
KNOWN += ["--preventive-cost", "1", "--failure-cost", "5"]
CUTS_AN_ENGINE = 4
SUBSETS = 5


def wearwatch(*arguments):
    """The command's JSON lines, and the CPU seconds that it took."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-m", "wearwatch", *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return [json.loads(line) for line in done.stdout.splitlines()], seconds


def fit_and_predict(training, readings, model, folder):
    plant = folder / "plant.toml"
    plant.unlink(missing_ok=True)
    # With the model named, `fit` has no choice to cross-validate.
    choice = [] if model == "auto" else ["--model", model, "--folds", "0"]
    fitted, seconds = wearwatch("fit", *training, "--out", plant, *choice, *KNOWN)
    advice, _ = wearwatch("predict", plant, readings, "--horizon", HORIZON)
    return (
        {each["asset_id"]: each["remaining_life"] for each in advice},
        fitted[0]["model"],
        seconds,
    )


def scores(pairs):
    """From (predicted life, true life). RMSE and score cap the truth; coverage does not."""
    error = np.array([life["restricted_mean"] - min(true, HORIZON) for life, true in pairs])
    penalty = np.expm1(np.where(error < 0, -error / 13, error / 10))
    return {
        "predictions": len(pairs),
        "rmse": round(float(np.sqrt(np.mean(error**2))), 2),
        "score": round(float(penalty.sum())),
        "coverage_90": round(float(np.mean([p["p05"] <= t <= p["p95"] for p, t in pairs])), 3),
    }


def on_test_engines(data, model, folder):
    training = data / "train/readings.csv.gz", data / "train/events.csv"
    lives, kind, seconds = fit_and_predict(training, data / "test/readings.csv.gz", model, folder)
    with (data / "test/true_rul.csv").open() as file:
        pairs = [(lives[row["asset_id"]], float(row["rul"])) for row in csv.DictReader(file)]
    return {"on": "test", "model": kind, **scores(pairs), "fit_cpu_seconds": round(seconds, 1)}


def on_training_engines(data, model, folder, folds, fleet_size):
    """Each held-out engine is cut short at a few random ages, as the test engines were."""
    engines = defaultdict(list)
    with gzip.open(data / "train/readings.csv.gz", "rt") as file:
        header, *rows = csv.reader(file)
    for row in rows:
        engines[row[0]].append(row)
    names, rng, pairs, kinds = list(engines), np.random.default_rng(0), [], set()

    for fold in range(SUBSETS if fleet_size else folds):
        held = names[fold :: SUBSETS if fleet_size else folds]
        known = [name for name in names if name not in held]
        if fleet_size:
            known = rng.choice(known, fleet_size, replace=False)
        cut_short, truth = [], {}
        for name in held:
            own = engines[name]
            for cut, share in enumerate(rng.uniform(0.15, 0.97, CUTS_AN_ENGINE)):
                seen = own[: int(share * len(own))]
                cut_short += [[f"{name}-{cut}", *row[1:]] for row in seen]
                truth[f"{name}-{cut}"] = float(own[-1][1]) - float(seen[-1][1])
        failures = [[name, engines[name][-1][1], "failure"] for name in known]
        training = (
            write(folder / "readings.csv", header, [r for name in known for r in engines[name]]),
            write(folder / "events.csv", ["asset_id", "age", "event"], failures),
        )
        readings = write(folder / "held.csv", header, cut_short)
        lives, kind, _ = fit_and_predict(training, readings, model, folder)
        pairs += [(lives[name], true) for name, true in truth.items()]
        kinds.add(kind)
    result = scores(pairs)
    result["score_per_100"] = round(100 * result.pop("score") / len(pairs))
    return {"on": "training", "model": ", ".join(sorted(kinds)), **result}


def write(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sets", nargs="*", default=["FD001", "FD002"])
    parser.add_argument("--model", default="auto")
    parser.add_argument("--folds", type=int, default=0)
    parser.add_argument("--engines", type=int, default=0)
    options = parser.parse_args()
    for name in options.sets:
        data = SHARED / "data/cmapss" / name
        if not data.is_dir():
            sys.exit(f"{data} is missing; set WEARWATCH_SHARED")
        with TemporaryDirectory() as folder:
            if options.folds or options.engines:
                result = on_training_engines(
                    data, options.model, Path(folder), options.folds, options.engines
                )
            else:
                result = on_test_engines(data, options.model, Path(folder))
        print(json.dumps({"data": name, **result}), flush=True)


if __name__ == "__main__":
    main()
