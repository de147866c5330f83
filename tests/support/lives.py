"""Recorded lives for tests of fitting and backtesting. All are made up."""

import numpy as np

from wearwatch.models.fitting import History, Repair


def life(end, failed=True, readings=(), name="a", entry=0.0, breakdowns=()):
    """`readings` are (age, value) pairs of one signal."""
    table = np.array(readings, dtype=float).reshape(-1, 2)
    repairs = tuple(Repair(age, None, True) for age in breakdowns)
    return History(name, table[:, 0], table[:, 1:], float(end), bool(failed), entry, repairs)


def wearing_fleet(count=20, seed=0, unit=1.0, stop=np.inf):
    """Gauges that climb from 0 to failure at 10, each at its own pace, in about 100 units."""
    rng = np.random.default_rng(seed)
    lives = []
    for number in range(count):
        pace = 0.1 * rng.lognormal(0, 0.25)
        levels = np.cumsum(np.append(0.0, rng.gamma(20, 5 * pace / 20, 200)))
        ages = 5.0 * np.arange(201)
        fails = float(np.interp(10, levels, ages))
        end = min(fails, stop)
        readings = np.column_stack([ages * unit, levels])[ages < end]
        lives.append(life(end * unit, fails <= stop, readings, f"p{number}"))
    return lives


def write_csv(folder, lives, signal="wear"):
    """The lives as a readings file and a work-order file."""
    readings, events = folder / "readings.csv", folder / "events.csv"
    rows = [
        f"{each.asset_id},{age!r},{value!r}"
        for each in lives
        for age, (value,) in zip(each.ages.tolist(), each.values.tolist(), strict=True)
    ]
    readings.write_text("\n".join([f"asset_id,age,{signal}", *rows, ""]))
    rows = [f"{e.asset_id},{e.end_age!r},{'failure' if e.failed else 'suspension'}" for e in lives]
    events.write_text("\n".join(["asset_id,age,event", *rows, ""]))
    return [readings, events]
