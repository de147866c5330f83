"""What `fit` makes of one, two or four lives, against no history. Run by `benchmarks.results`.

For each number of lives, several sets are drawn. Each fit is judged on all the other bearings,
beside a baseline that has seen none of them. Costs are 0 / 1 / 5.
"""

import warnings

import numpy as np

from benchmarks.backtests import DATA, SENSOR
from benchmarks.no_history import BEARINGS, plant_of
from wearwatch.api.data import load
from wearwatch.fitting import FitOptions, propose
from wearwatch.history.build import Histories, build_fleet, signals_in
from wearwatch.history.closed_loop.parts import RecordedPart
from wearwatch.history.closed_loop.runner import ClosedLoopRunner
from wearwatch.history.lifetimes import typical_life
from wearwatch.plant import AssetType

SIZES, DRAWS = (1, 2, 4), 4


def outcomes(asset_type: AssetType, fleet: Histories) -> np.ndarray:
    """The cost and the length of each life under the advice."""
    runner = ClosedLoopRunner(asset_type, typical_life(fleet.histories))
    runs = [runner.drive(RecordedPart(life)) for life in fleet.narrowed(runner.signals).histories]
    return np.array([[5 if run.failures else 1, run.end_age] for run in runs])


def cost_ratios(name: str) -> dict[int, list[float]]:
    """By number of lives: for each draw, the fit's cost over that of the plant with no history."""
    folder, signals, context, learn_for, lead_time = BEARINGS[name]
    with warnings.catch_warnings(action="ignore"):
        inputs = list(
            load([*(DATA / folder).glob("readings.*"), DATA / folder / "events.csv"], None)
        )
    fleet = build_fleet(inputs, signals_in(inputs), time_unit="seconds")
    baseline = {"learn_for": learn_for, "context": context, "preset": "vibration"}
    without = outcomes(plant_of(signals, baseline, lead_time=lead_time).types["machine"], fleet)
    options = FitOptions(**SENSOR, time_unit="seconds", lead_time=lead_time)
    rng, lives = np.random.default_rng(0), fleet.histories
    ratios: dict[int, list[float]] = {size: [] for size in SIZES}
    for size in SIZES * DRAWS:
        order = rng.permutation(len(lives))
        given, others = (
            Histories(tuple(lives[at] for at in part), fleet.signals)
            for part in (order[:size], order[size:])
        )
        fitted = outcomes(propose(given, options).asset_type, others).sum(axis=0)
        unfitted = without[order[size:]].sum(axis=0)
        ratios[size].append(float(fitted[0] / fitted[1] / (unfitted[0] / unfitted[1])))
    return ratios


def few_lives() -> dict[str, tuple[str, ...]]:
    """For each number of lives, the mean ratio and the worst."""
    return {
        f"{name}, few lives": tuple(
            f"{np.mean(found):.2f} ({max(found):.2f})" for found in cost_ratios(name).values()
        )
        for name in BEARINGS
    }
