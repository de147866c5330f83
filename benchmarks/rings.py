"""The tutorial's wear rings on a permanent sensor, when some of them depart from their model.

    python -m benchmarks.rings

The rings are simulated by `tests.support.rings`. The plant file is fitted to the tutorial's
history, which holds no departure. The exit status is 1 if a target is missed.
"""

import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path

from scipy.stats import binomtest

import wearwatch
from tests.support import rings
from wearwatch.plant import Plant

HISTORY = sorted((Path(__file__).parents[1] / "examples/history").glob("*.csv"))
OPTIONS = {"time_unit": "hours", "failure_level": 1.6, "lead_time": 72}
COSTS = {"inspection_cost": 0, "preventive_cost": 4000, "failure_cost": 30_000}
STEADY_PARTS, PARTS_A_DEPARTURE, SEED = 400, 150, 100
PARTS_A_BAD_GAUGE, LEAST_USED_WITH_SPIKES = 200, 0.92
SPIKES = (rings.with_spikes, rings.with_large_spikes)
MOST_FAILED, LEAST_USED, MOST_MISMATCHES = 0.06, 0.93, 0.05


@cache
def fitted_plant() -> Plant:
    return wearwatch.fit(HISTORY, **OPTIONS, **COSTS).plant


@cache
def with_bad_gauge(spoil: Callable) -> list[rings.Result]:
    return rings.run_with_bad_gauge(fitted_plant(), PARTS_A_BAD_GAUGE, spoil, SEED)


@cache
def results() -> dict[str, tuple[list[rings.Result], list[rings.Result]]]:
    """The disturbed and the undisturbed parts, for each plant file."""
    fitted = fitted_plant()
    bare = Plant(types={name: each.changed(limits={}) for name, each in fitted.types.items()})
    return {
        label: (
            [
                result
                for departure in rings.DEPARTURES
                for result in rings.run(plant, PARTS_A_DEPARTURE, departure, SEED)
            ],
            rings.run(plant, STEADY_PARTS, seed=SEED),
        )
        for label, plant in {"Rings, as fitted": fitted, "Rings, without limits": bare}.items()
    }


def share(outcomes: list[bool]) -> str:
    low, high = binomtest(sum(outcomes), len(outcomes)).proportion_ci(0.9)
    return f"{sum(outcomes)} of {len(outcomes)} ({low:.1%} to {high:.1%})"


def outcome(parts: list[rings.Result]) -> str:
    failed = sum(each.failed for each in parts)
    return f"{failed} of {len(parts)} fail, {rings.life_used(parts):.1%} of life used"


def rows() -> dict[str, tuple[str, str]]:
    small, large, frozen = (outcome(with_bad_gauge(each)) for each in (*SPIKES, rings.frozen))
    return {
        label: (
            f"Disturbed: {share([each.failed for each in disturbed])} fail",
            f"Undisturbed: {sum(each.failed for each in steady)} fail, "
            f"{rings.life_used(steady):.1%} of life used, "
            f"{share([each.mismatch for each in steady])} raise a mismatch",
        )
        for label, (disturbed, steady) in results().items()
    } | {"Rings, bad gauges": (f"Small spikes: {small}. Large: {large}", f"Frozen: {frozen}")}


def main() -> int:
    for label, cells in rows().items():
        print(label, *cells, sep="\n  ")
    met = all(
        sum(each.failed for each in disturbed) <= MOST_FAILED * len(disturbed)
        and not any(each.failed for each in steady)
        and rings.life_used(steady) >= LEAST_USED
        and sum(each.mismatch for each in steady) <= MOST_MISMATCHES * len(steady)
        for disturbed, steady in results().values()
    )
    used = min(rings.life_used(with_bad_gauge(each)) for each in SPIKES)
    return 0 if met and used >= LEAST_USED_WITH_SPIKES else 1


if __name__ == "__main__":
    sys.exit(main())
