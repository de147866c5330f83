"""The best replacement age, against ReLife: is it right at every scale, and how fast?

In an environment of its own:

    pip install -e . -r benchmarks/requirements/optimal_age.txt
    python -m benchmarks.optimal_age
"""

import math
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

from relife.lifetime_models import Weibull as PeerWeibull
from relife.policies import AgeReplacementPolicy
from scipy import integrate, optimize

from wearwatch.calculators.age import best_age
from wearwatch.distributions import Weibull

SHAPE, PREVENTIVE, FAILURE = 2.5, 1.0, 5.0
SCALES = (0.5, 1.0, 10.0, 1000.0, 3.6e6)
LEAST_RATIO = 10


def ours(scale: float) -> float:
    return best_age(Weibull(scale, SHAPE), PREVENTIVE, FAILURE).interval


def peers(policy: AgeReplacementPolicy) -> float:
    try:
        return float(policy.compute_optimal_ar(cf=FAILURE, cp=PREVENTIVE))
    except RuntimeError:
        return math.nan


def true_share() -> float:
    """The best age over the scale, by plain quadrature and search."""

    def survival(age: float) -> float:
        return math.exp(-(age**SHAPE))

    def rate(age: float) -> float:
        cost = FAILURE - (FAILURE - PREVENTIVE) * survival(age)
        return cost / integrate.quad(survival, 0, age)[0]

    return optimize.minimize_scalar(rate, bounds=(0.01, 3), options={"xatol": 1e-9}).x


def cpu_seconds(solve: Callable[[], float]) -> float:
    """For one call: the best of five rounds."""
    rounds = []
    for _ in range(5):
        calls, start = 0, time.process_time()
        while (spent := time.process_time() - start) < 0.1:
            solve()
            calls += 1
        rounds.append(spent / calls)
    return min(rounds)


def main() -> None:
    warnings.simplefilter("ignore", RuntimeWarning)
    share, wrong, ratios = true_share(), False, []
    headers = ("scale", "true age", "wearwatch", "ReLife", "ours, µs", "ReLife, µs", "ratio")
    print("".join(f"{header:>13}" for header in headers))
    for scale in SCALES:
        # Only the peer's set-up is left out of the timing.
        policy = AgeReplacementPolicy(PeerWeibull(shape=SHAPE, rate=1 / scale))
        solvers = partial(ours, scale), partial(peers, policy)
        ages = [solve() for solve in solvers]
        micros = [1e6 * cpu_seconds(solve) for solve in solvers]
        right = [math.isclose(age, share * scale, rel_tol=1e-4) for age in ages]
        wrong |= not right[0]
        row = "".join(f"{x:13.7g}" for x in (scale, share * scale, *ages))
        row += "".join(f"{x:13.0f}" for x in micros)
        if right[1]:
            ratios.append(micros[1] / micros[0])
        print(row + (f"{ratios[-1]:13.0f}" if right[1] else " ReLife wrong"))
    print(f"Where both are right, wearwatch is at least {min(ratios):.0f} times as fast.")
    if wrong or min(ratios) < LEAST_RATIO:
        sys.exit(f"Wanted: right at every scale, and at least {LEAST_RATIO} times as fast.")


if __name__ == "__main__":
    main()
