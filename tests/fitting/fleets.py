"""Simulated vibration histories."""

import numpy as np

from wearwatch.history.build import Histories
from wearwatch.history.closed_loop.costs import Cycles, cost_rate
from wearwatch.history.closed_loop.parts import RecordedPart
from wearwatch.history.closed_loop.runner import ClosedLoopRunner
from wearwatch.models.fitting import History

COSTS = {"inspection_cost": 0, "preventive_cost": 1, "failure_cost": 5, "lead_time": 2}


def bearings(count, seed=0, failures=None, step=1.0, speeds=False):
    """Vibration that climbs 20-fold at the end of life. `step` multiplies it from a third on."""
    rng = np.random.default_rng(seed)
    lives = []
    for number in range(count):
        end = 60 + 120 * rng.random()
        failed = failures is None or number < failures
        ages = np.arange(0.0, end if failed else 0.7 * end)
        rpm = rng.uniform(600, 1800, len(ages)) if speeds else np.full(len(ages), 1200.0)
        wear = 20 ** np.clip(1 - (end - ages) / 15, 0, 1) * np.where(ages > end / 3, step, 1)
        rms = rng.lognormal(0, 0.2) * wear * (rpm / 1200) ** 2 * rng.lognormal(0, 0.05, len(ages))
        values = np.column_stack([rms, rpm])
        lives.append(History(f"b{number}", ages, values, end if failed else ages[-1], failed))
    return Histories(tuple(lives), ("rms", "rpm"))


def followed(asset_type, fleet):
    """The cost rate and the failures of following the type's advice."""
    runner = ClosedLoopRunner(asset_type, 100.0)
    runs = [runner.drive(RecordedPart(x)) for x in fleet.narrowed(runner.signals).histories]
    cycles = Cycles.of_runs(runs, [0.0] * len(runs))
    return float(cost_rate(cycles, asset_type.terms)), cycles.failure_count
