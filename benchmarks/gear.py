"""The HUMS2023 planet gear, with no history and fitted to itself. Run by `benchmarks.results`.

This is one life. It was in view when the `impulsiveness` preset and the crack filter were designed.
"""

import csv
import warnings
from collections.abc import Sequence

import wearwatch
from benchmarks.backtests import DATA, SENSOR
from wearwatch.fitting.options import FitOptions
from wearwatch.fitting.starter import starter_types
from wearwatch.messages import Advice, Reading
from wearwatch.monitor import Monitor
from wearwatch.plant import Plant

FILES = [DATA / "hums_gear/readings.csv", DATA / "hums_gear/events.csv"]
GEAR, END = "planet-gear", 40.4


def readings() -> list[Reading]:
    with FILES[0].open() as file:
        rows = list(csv.DictReader(file))
    signals = ("rms", "kurtosis", "crest_factor")
    return [
        Reading(asset_id=GEAR, age=float(row["age"]), values={s: float(row[s]) for s in signals})
        for row in rows
    ]


def advice_under(plant: Plant) -> list[tuple[float, Advice]]:
    """The age and the current advice after each reading."""
    monitor, states, found = Monitor(plant), {}, []
    for reading in readings():
        states |= monitor.step(states, [reading]).states
        found.append((reading.age, states[GEAR].advice))
    return found


def with_no_history() -> list[tuple[float, Advice]]:
    """Under the plant file that `init` writes."""
    proposals = starter_types(readings(), FitOptions(time_unit="hours"))
    return advice_under(Plant(types={name: each.asset_type for name, each in proposals.items()}))


def fitted() -> list[tuple[float, Advice]]:
    with warnings.catch_warnings(action="ignore"):
        plant = wearwatch.fit(FILES, model="hazard-kalman", time_unit="hours", **SENSOR).plant
    return advice_under(plant)


def first_age(advice: Sequence[tuple[float, Advice]], action: str) -> float:
    """When the action was first advised; a replacement counts only if it was due at once."""
    return next(age for age, each in advice if each.action == action and not each.replace_in)


def last_hours_medians(advice: Sequence[tuple[float, Advice]]) -> list[float]:
    return [each.remaining_life.p50 for age, each in advice if age >= END - 1]


def rows() -> dict[str, tuple[str, str]]:
    plain, modelled = with_no_history(), fitted()
    return {
        "HUMS gear, no history": (
            f"Replace {END - first_age(plain, 'replace'):.1f} hours before the end",
            f"First alarm at {first_age(plain, 'inspect'):.1f} of {END} hours",
        ),
        "HUMS gear, fitted to itself": (
            f"Replace {END - first_age(modelled, 'replace'):.1f} hours before the end",
            f"Median life in the last hour: at most {max(last_hours_medians(modelled)):.1f} hours",
        ),
    }
