"""Baselines with no failure history, through `replay` and `backtest`. Run by `benchmarks.results`.

Every plant uses the defaults. FEMTO, Paderborn, SKAB, EDP and HSE were in view when those were set.
"""

import csv
import gzip
import json
import warnings
from collections import Counter, defaultdict
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

import wearwatch
from benchmarks.backtests import DATA
from benchmarks.plant.study import starter_plant
from tests.support.baseline import Watch, noise
from wearwatch.ingest.waveforms import derive
from wearwatch.monitor import Monitor
from wearwatch.plant import Plant
from wearwatch.plant.derived import Derived

DAY = 86_400
MONTH = 365.25 / 12 * DAY
BEARINGS = {
    "FEMTO": ("femto", ["rms_h", "rms_v"], [], 600, 60),
    "Paderborn": (
        "paderborn_bearings",
        ["vib_a", "vib_b"],
        ["rpm", "dynamic_load", "static_load"],
        1500,
        300,
    ),
}
SKAB_SIGNALS = ["Accelerometer1RMS", "Accelerometer2RMS", "Current", "Pressure", "Temperature"]
SKAB_SIGNALS += ["Thermocouple", "Voltage", "Flow"]
EDP_PARTS = ["gear_oil", "gear_bearing", "gen_bearing", "gen_bearing2", "gen_phase1", "hyd_oil"]
EDP_SIGNALS = [f"{part}_temp" for part in [*EDP_PARTS, "trafo"]]
EDP_DUTY = ["power_kw", "gen_rpm"]


class Detections(NamedTuple):
    caught: int
    faults: int
    false: float
    chance: float = 0.0


def plant_of(signals: list[str], baseline: dict, **keys: object) -> Plant:
    kind = {"assets": ["*"], "time_unit": "seconds", "signals": signals, "baseline": baseline}
    return Plant.model_validate({"types": {"machine": kind | keys}})


def backtest(name: str, preset: str | None) -> dict[str, dict]:
    """The lines of the backtest, by strategy."""
    folder, signals, context, learn_for, lead_time = BEARINGS[name]
    plant = plant_of(
        signals,
        {"learn_for": learn_for, "context": context, "preset": preset},
        lead_time=lead_time,
        costs={"inspection": 0, "preventive": 1, "failure": 5},
    )
    files = [*(DATA / folder).glob("readings.*"), DATA / folder / "events.csv"]
    with warnings.catch_warnings(action="ignore"):
        return {line["strategy"]: line for line in wearwatch.backtest(plant, files).to_dicts()}


def detections(readings: Path, signals: list[str], baseline: dict) -> dict[str, list[float]]:
    """The times of each asset's `defect.detected` events. No record is replayed."""
    found = defaultdict(list)
    with warnings.catch_warnings(action="ignore"):
        replay = wearwatch.replay(plant_of(signals, baseline), readings)
    for event in replay.events:
        if event.type == "wearwatch.defect.detected":
            found[event.subject].append(event.time.timestamp())
    return found


def _rows(path: str) -> list[dict[str, str]]:
    with (gzip.open if path.endswith(".gz") else open)(DATA / path, "rt") as file:
        return list(csv.DictReader(file))


def _seconds(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


def skab_counts() -> tuple[Detections, int]:
    """The faults found and the runs that alarmed early; and the healthy run's detections."""
    found = detections(DATA / "skab_pump/readings.csv.gz", SKAB_SIGNALS, {"learn_for": 400})
    caught = early = 0
    for fault in (faults := _rows("skab_pump/faults.csv")):
        start, end, times = (
            _seconds(fault["start"]),
            _seconds(fault["end"]),
            found[fault["asset_id"]],
        )
        caught += any(start <= time <= end for time in times)
        early += any(time < start for time in times)
    return Detections(caught, len(faults), early), len(found["anomaly-free"])


def edp_counts(preset: str | None, reference: str = "ambient") -> Detections:
    """A detection is false unless a failure of that turbine follows within 60 days.

    Chance is what the same detections would catch if the failures came at random times.
    The `reference` for the weather is "ambient", "peers" or "none".
    """
    spans = defaultdict(list)
    for row in _rows("edp_wind/readings.csv.gz"):
        spans[row["asset_id"]].append(row["time"])
    context = [*EDP_DUTY, "ambient_temp"] if reference == "ambient" else EDP_DUTY
    baseline = {"learn_for": 3 * MONTH, "context": context, "preset": preset}
    baseline["peers"] = sorted(spans) if reference == "peers" else []
    found = detections(DATA / "edp_wind/readings.csv.gz", EDP_SIGNALS, baseline)
    records = [row for row in _rows("edp_wind/events.csv") if row["event"] == "failure"]
    caught = faults = false = 0
    chance = months = 0.0
    for turbine, stamps in spans.items():
        start, end = _seconds(min(stamps)) + 3 * MONTH, _seconds(max(stamps))
        failures = np.array([_seconds(r["time"]) for r in records if r["asset_id"] == turbine])
        failures, times = failures[failures > start], np.array(found[turbine])
        warned, days = _precedes(times, failures), np.arange(start, end, DAY)
        caught += int(warned.any(axis=0).sum())
        false += int((~warned.any(axis=1)).sum())
        faults += len(failures)
        chance += len(failures) * _precedes(times, days).any(axis=0).mean()
        months += (end - start) / MONTH
    return Detections(caught, faults, false / months, chance)


def _precedes(detected: np.ndarray, failed: np.ndarray) -> np.ndarray:
    notice = failed - detected[:, None]
    return (notice >= 0) & (notice <= 60 * DAY)


def bearings() -> dict[str, tuple[str, str]]:
    rows = {}
    for name in BEARINGS:
        results = []
        for preset in ("vibration", None):
            lines = backtest(name, preset)
            low, high = lines["foresight"]["saving_90"]
            results.append(
                f"{1 - lines['foresight']['saving']:.2f} × foresight ({1 - high:.2f} to "
                f"{1 - low:.2f}), {lines['wearwatch']['failures']} failed"
            )
        plain = "the same" if results[0] == results[1] else results[1]
        never = lines["run-to-failure"]["cost_rate"] / lines["foresight"]["cost_rate"]
        rows[f"{name}, no history"] = (
            f"{results[0]}; with no preset, {plain}",
            f"Run to failure: {never:.2f}",
        )
    return rows


def skab() -> dict[str, tuple[str, str]]:
    found, healthy = skab_counts()
    result = f"{found.caught} of {found.faults} faults, {found.false} early; healthy run: {healthy}"
    caught, early, share = _three_sigma()
    return {
        "SKAB pump": (result, f"3-sigma: {caught}, {early} early; healthy run in alarm {share:.0%}")
    }


def _three_sigma() -> tuple[int, int, float]:
    """Any signal beyond three standard deviations of its first 400 s, three readings in a row."""
    runs, alarms = defaultdict(list), {}
    for row in _rows("skab_pump/readings.csv.gz"):
        runs[row["asset_id"]].append(
            [_seconds(row["time"]), *(float(row[s]) for s in SKAB_SIGNALS)]
        )
    for name, rows in runs.items():
        times, values = np.array(rows)[:, 0], np.array(rows)[:, 1:]
        learning = times < times[0] + 400
        out = (np.abs(values - values[learning].mean(0)) > 3 * values[learning].std(0))[~learning]
        alarms[name] = times[~learning][2:], (out[2:] & out[1:-1] & out[:-2]).any(axis=1)
    caught = early = 0
    for fault in _rows("skab_pump/faults.csv"):
        times, alarm = alarms[fault["asset_id"]]
        start, end = _seconds(fault["start"]), _seconds(fault["end"])
        caught += bool(alarm[(start <= times) & (times <= end)].any())
        early += bool(alarm[times < start].any())
    return caught, early, alarms["anomaly-free"][1].mean()


def edp() -> dict[str, tuple[str, str]]:
    rows = {}
    for label, preset, reference in (
        ("no preset", None, "ambient"),
        ("`temperature`", "temperature", "ambient"),
        ("`peers` and no ambient", "temperature", "peers"),
        ("neither", "temperature", "none"),
    ):
        found = edp_counts(preset, reference)
        rows[f"EDP turbines, {label}"] = (
            f"{found.false:.2f} false alarms a turbine-month; "
            f"{found.caught} of {found.faults} failures caught",
            f"Chance: {found.chance:.1f} caught",
        )
    return rows


def kaeser_counts(first_months: slice = slice(None)) -> Counter[str]:
    """`init` on the first two weeks from the start of each month, then a replay of the rest."""
    with warnings.catch_warnings(action="ignore"):
        readings = list(wearwatch.read_inputs(DATA / "kaeser_compressors/readings.csv"))
    counts = Counter[str]()
    for asset in sorted({reading.asset_id for reading in readings}):
        own = [reading for reading in readings if reading.asset_id == asset]
        for month in sorted({(each.time.year, each.time.month) for each in own})[first_months]:
            rest = [each for each in own if (each.time.year, each.time.month) >= month]
            sample = [each for each in rest if (each.time - rest[0].time).days < 14]
            counts.update(starts=1, hours=len(rest))
            counts.update(
                event.type for event in Monitor(starter_plant(sample)).step({}, rest).events
            )
    return counts


def kaeser() -> dict[str, tuple[str, str]]:
    counts = kaeser_counts()
    return {
        f"Kaeser compressors, {counts['starts']} starting months": (
            f"{counts['wearwatch.replacement.recommended']} replacements; "
            f"{counts['wearwatch.defect.detected']} alarms in "
            f"{counts['hours'] * 3600 / MONTH:.0f} machine-months",
            "No breakdown occurred",
        )
    }


def mfpt() -> dict[str, tuple[str, str]]:
    keys = {"rollers": 8, "diameter_ratio": 0.18876, "shaft_rpm": 1500, "sample_rate": 48828}
    faulty, other = [], []
    with gzip.open(DATA / "waveforms/mfpt_race_faults.jsonl.gz") as file:
        for record in map(json.loads, file):
            given = {"accel": np.array(record["values"]["accel"])}
            for race in ("inner", "outer"):
                line = derive(
                    Derived(waveform="accel", feature="envelope", defect=race, **keys), given
                )
                (faulty if record["asset_id"].startswith(race) else other).append(line)
    least = min(np.divide(faulty, other))
    return {
        "MFPT, 4 race faults": (
            f"Faulty race {min(faulty):.0f} to {max(faulty):.0f}, at least {least:.1f} × the other",
            f"Other race {min(other):.1f} to {max(other):.1f}",
        )
    }


def false_alarms() -> dict[str, tuple[str, str]]:
    """On noise about zero, where no preset size helps: the worst of three reading rates."""
    kinds = {"normal": (0, None), "t(3)": (0, 3), "AR 0.9": (0.9, None), "both": (0.9, 3)}
    worst = {}
    for name, (correlation, degrees) in kinds.items():
        rates = []
        for readings, parts in ((8, 400), (60, 100), (400, 50)):
            departures = 0
            for seed in range(parts):
                watch = Watch(readings)
                watch.feed(noise([1, seed, readings], 11 * readings, correlation, degrees))
                departures += len(watch.departures)
            rates.append(50 * departures / (10 * parts))
        worst[name] = max(rates)
    result = ", ".join(f"{name} {rate:.1f}" for name, rate in worst.items())
    return {"Simulated noise, false alarms in 50 learning periods": (result, "Stated: at most 1")}
