"""Public histories through `fit` and `backtest`, in nested folds. Run by `benchmarks.results`."""

import math
import os
import sys
import warnings
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import wearwatch

DATA = Path(os.environ.get("WEARWATCH_SHARED", Path(__file__).parents[2] / "shared")) / "data"
FOLDS = 5
SENSOR = {"inspection_cost": 0, "preventive_cost": 1, "failure_cost": 5}
GAUGE = {"inspection_cost": 1, "preventive_cost": 50, "failure_cost": 500}


class Backtest(NamedTuple):
    label: str
    files: str
    options: dict
    """Of `fit`."""

    def __call__(self) -> dict[str, tuple[str, ...]]:
        files = [path for path in sorted(DATA.glob(self.files)) if path.name != "assets.csv"]
        if not files:
            sys.exit(f"{DATA / self.files} is missing; set WEARWATCH_SHARED")
        with warnings.catch_warnings(action="ignore"):
            plant = wearwatch.fit(files, **self.options).plant
            result = wearwatch.backtest(plant, files, folds=FOLDS)
        print(result, file=sys.stderr)
        return {self.label: cells(result.to_dicts())}


def cells(lines: list[dict]) -> tuple[str, ...]:
    """The advice's cost, failures and coverage, the best rule, and the saving over that rule."""
    found = defaultdict(list)
    for line in lines:
        found[line["strategy"]].append(line)

    def total(strategy: str, key: str = "cost_rate") -> float:
        return sum(line[key] for line in found[strategy])

    rules = [name for name in found if name not in ("wearwatch", "foresight")]
    best = min((name for name in rules if len(found[name]) == len(found["age"])), key=total)
    excess, saving = (_saving(found[name]) for name in ("foresight", best))
    covered = [
        line["coverage_90"] for line in found["wearwatch"] if line["coverage_90"] is not None
    ]
    return (
        f"{1 - excess[0]:.2f} ({1 - excess[2]:.2f} to {1 - excess[1]:.2f})",
        f"{total('wearwatch', 'failures'):,} of {total('run-to-failure', 'failures'):,}",
        f"{sum(covered) / len(covered):.0%}" if covered else "none",
        f"`{best}` {total(best) / total('foresight'):.2f}, {total(best, 'failures'):,} failed",
        "{:.1%} ({:.1%} to {:.1%})".format(*saving).replace("-0.0%", "0.0%").replace("-", "−"),
    )


def _saving(lines: list[dict]) -> tuple[float, float, float]:
    """Over a machine's components together, whose errors are taken as independent."""
    whole = sum(line["cost_rate"] for line in lines)
    saving = sum(line["saving"] * line["cost_rate"] for line in lines) / whole
    below, above = (
        math.hypot(
            *((line["saving_90"][end] - line["saving"]) * line["cost_rate"] for line in lines)
        )
        for end in (0, 1)
    )
    return saving, saving - below / whole, saving + above / whole


_LASERS = GAUGE | {"time_unit": "hours"}
_FILTERS = SENSOR | {"time_unit": "seconds", "lead_time": 2}
BACKTESTS = {
    "virkler": Backtest(
        "Virkler, 68 fatigue cracks",
        "virkler/*",
        GAUGE | {"time_unit": "cycles", "failure_level": 49.8},
    ),
    "lasers": Backtest("GaAs, 15 lasers", "gaas_laser/*", _LASERS | {"failure_level": 10}),
    "lasers-no-level": Backtest("GaAs, level not given", "gaas_laser/*", _LASERS),
    "filters": Backtest("HSE, 35 dust filters", "hse_filters/*", _FILTERS | {"failure_level": 600}),
    "filters-no-level": Backtest("HSE, level not given", "hse_filters/*", _FILTERS),
    "cutters": Backtest(
        "PHM, 3 milling cutters",
        "phm2010_cutters/*",
        GAUGE | {"time_unit": "cuts", "signal": ["flute_1"], "failure_level": 150},
    ),
    "liners": Backtest(
        "Liners of 32 diesel cylinders",
        "cylinder_liners/*.csv",
        GAUGE | {"time_unit": "hours", "failure_level": 4},
    ),
    "production": Backtest(
        "Production line, 7 components",
        "production_plant/*.csv",
        SENSOR | {"time_unit": "readings"},
    ),
    "femto": Backtest(
        "FEMTO, 17 bearings", "femto/*", SENSOR | {"time_unit": "seconds", "lead_time": 60}
    ),
    "paderborn": Backtest(
        "Paderborn, 9 bearings",
        "paderborn_bearings/*",
        SENSOR | {"time_unit": "seconds", "lead_time": 300},
    ),
    "transformers": Backtest(
        "RTE, 1,650 transformers", "lifetimes/power*", SENSOR | {"time_unit": "years"}
    ),
    "insulators": Backtest(
        "RTE, 12,000 insulators", "lifetimes/insulator*", SENSOR | {"time_unit": "years"}
    ),
    "valve-seats": Backtest(
        "Valve seats of 41 engines",
        "valve_seats/*",
        {"time_unit": "days", "repairable": True}
        | SENSOR
        | {"preventive_cost": 2, "failure_cost": 1},
    ),
    "azure": Backtest(
        "Azure, 400 simulated components", "azure_work_orders/*", SENSOR | {"time_unit": "days"}
    ),
}
