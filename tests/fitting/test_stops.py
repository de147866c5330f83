"""`fit` on machines that stop. The pumps are simulated."""

import numpy as np
import pandas as pd
import pytest

import wearwatch

COSTS = {"inspection_cost": 0, "preventive_cost": 1, "failure_cost": 8}
HOURS_RUN = [400, 480, 560, 640]


def history(stops):
    """Each pump runs for 16 hours a day if it stops, and its vibration climbs before it fails."""
    rng, readings, orders = np.random.default_rng(0), [], []
    for number, life in enumerate(HOURS_RUN):
        runs = np.arange(1000) % 24 < (16 if stops else 24)
        runs = runs[: np.searchsorted(np.cumsum(runs), life) + 1]
        times = pd.date_range("2026-03-02", periods=len(runs), freq="h")
        vibration = 2 + 8 * (np.cumsum(runs) / life) ** 6 + rng.normal(0, 0.1, len(runs))
        columns = {"speed_rpm": np.where(runs, rng.normal(1480, 5, len(runs)), 0)}
        columns["velocity_mm_s"] = np.where(runs, vibration, 0.05)
        readings.append(pd.DataFrame({"asset": f"P-{number}", "time": times} | columns))
        orders += [(f"P-{number}", times[0] - pd.Timedelta("1s"), "replacement")]
        orders += [(f"P-{number}", times[-1] + pd.Timedelta("1h"), "failure")]
    return pd.concat(readings), pd.DataFrame(orders, columns=["asset", "time", "event"])


@pytest.mark.filterwarnings("ignore::wearwatch.DataWarning")
@pytest.mark.parametrize("stops", [True, False])
def test_lives_are_counted_in_running_hours(stops):
    result = wearwatch.fit(list(history(stops)), model="delay-time", jobs=1, **COSTS)
    kind = result.plant.types["part"]
    assert (kind.running and kind.running.signal) == ("speed_rpm" if stops else None)
    median = kind.model.life(kind.model.initial_state(), 0.0).quantile(0.5)
    assert median == pytest.approx(np.median(HOURS_RUN), rel=0.15)
