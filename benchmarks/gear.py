"""The HUMS2023 planet gear, with no history and fitted to itself. Run by `benchmarks.results`.

This is one life. It was in view when the `impulsiveness` preset and the crack filter were designed.
"""

import csv
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import wearwatch
from benchmarks.backtests import DATA, SENSOR
from wearwatch.fitting.options import FitOptions
from wearwatch.fitting.starter import starter_types
from wearwatch.messages import Advice, Reading
from wearwatch.monitor import Monitor
from wearwatch.plant import Plant

FILES = [DATA / "hums_gear/readings.csv", DATA / "hums_gear/events.csv"]
GEAR, END = "planet-gear", 40.4
START = datetime(2026, 1, 5, tzinfo=UTC)


def readings(dated: bool = False) -> list[tuple[float, Reading]]:
    """Each reading with its hour of running. If `dated`, it has a time in place of that age."""
    with FILES[0].open() as file:
        rows = list(csv.DictReader(file))
    found = []
    for row in rows:
        age = float(row["age"])
        when = {"time": START + timedelta(hours=age)} if dated else {"age": age}
        values = {signal: float(row[signal]) for signal in ("rms", "kurtosis", "crest_factor")}
        found.append((age, Reading(asset_id=GEAR, values=values, **when)))
    return found


def advice_under(plant: Plant, dated: bool = False) -> list[tuple[float, Advice]]:
    """The age and the current advice after each reading."""
    monitor, states, found = Monitor(plant), {}, []
    for age, reading in readings(dated):
        states |= monitor.step(states, [reading]).states
        found.append((age, states[GEAR].advice))
    return found


def with_no_history(dated: bool = False) -> list[tuple[float, Advice]]:
    """Under the plant file that `init` writes."""
    sample = [reading for _, reading in readings(dated)]
    proposals = starter_types(sample, FitOptions(time_unit="hours"))
    plant = Plant(types={name: each.asset_type for name, each in proposals.items()})
    return advice_under(plant, dated)


def fitted() -> list[tuple[float, Advice]]:
    with warnings.catch_warnings(action="ignore"):
        plant = wearwatch.fit(FILES, model="hazard-kalman", time_unit="hours", **SENSOR).plant
    return advice_under(plant)


def first_age(advice: Sequence[tuple[float, Advice]], action: str) -> float:
    """When the action was first advised; a replacement counts only if it was due at once."""
    return next(age for age, each in advice if each.action == action and not each.replace_in)


def last_hours_medians(advice: Sequence[tuple[float, Advice]]) -> list[float]:
    return [each.remaining_life.p50 for age, each in advice if age >= END - 1]


def _warning_given(advice: Sequence[tuple[float, Advice]]) -> tuple[str, str]:
    alarmed = next(age for age, each in advice if each.alarm)
    return (
        f"Replace {END - first_age(advice, 'replace'):.1f} hours before the end",
        f"First alarm at {alarmed:.1f} of {END} hours",
    )


def rows() -> dict[str, tuple[str, str]]:
    modelled = fitted()
    return {
        "HUMS gear, no history": _warning_given(with_no_history()),
        "HUMS gear, no history, dates for ages": _warning_given(with_no_history(dated=True)),
        "HUMS gear, fitted to itself": (
            f"Replace {END - first_age(modelled, 'replace'):.1f} hours before the end",
            f"Median life in the last hour: at most {max(last_hours_medians(modelled)):.1f} hours",
        ),
    }
