"""Wang's base case: `lookahead` against the paper's policy, on the same simulated bearings.

    python -m benchmarks.wang_lookahead [LIVES]

Every check after the onset shows the defect, as the paper assumes; examples/wang.toml says how.
The exit status is 1 if the target is missed.
"""

import sys
from functools import cache

from benchmarks.wang import BEARING
from wearwatch.evaluation.results import Strategy
from wearwatch.evaluation.simulation import Simulation

LIVES, TARGET = 10_000, 8.95


@cache
def run(policy: str, lives: int) -> Strategy:
    bearing = BEARING.changed(policy={"kind": policy}) if policy == "lookahead" else BEARING
    return Simulation(bearing, lives=lives).run().strategy("wearwatch")


def rows(lives: int = LIVES) -> dict[str, tuple[str, str]]:
    def cell(policy: str) -> str:
        found = run(policy, lives)
        low, high = found.interval
        return (
            f"`{policy}` {found.cost_rate:.2f} an hour ({low:.2f} to {high:.2f}), "
            f"{found.failures / lives:.1%} fail"
        )

    return {"Wang's bearing": (cell("lookahead"), f"The paper's policy, {cell('renewal-cost')}")}


def main() -> int:
    lives = int(sys.argv[1]) if len(sys.argv) > 1 else LIVES
    print(*rows(lives)["Wang's bearing"], sep="\n")
    return 0 if run("lookahead", lives).cost_rate <= TARGET else 1


if __name__ == "__main__":
    sys.exit(main())
