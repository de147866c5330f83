"""Wang's base case, simulated through the monitor.

    python -m benchmarks.wang [LIVES]

Every check after the onset shows the defect; examples/wang.toml says how. The reference values
come from a separate simulation of the paper's procedure, with replacements on a grid of one hour.
The first row takes all the lives, and the others a share of them.
"""

import os
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from wearwatch.cli.output import print_table
from wearwatch.evaluation.simulation import Simulation
from wearwatch.plant import AssetType, load_plant
from wearwatch.policies.base import DecisionContext

BEARING = load_plant(Path(__file__).parents[1] / "examples/wang.toml").types["bearing"]
# Name, changes to the policy and to the model, share of the lives, reference.
CASES = [
    ("criterion 1, every 25", {}, {}, 1, 9.385),
    ("criterion 2, every 25", {"criterion": 2}, {}, 0.1, 12.402),
    ("criterion 3, every 25", {"criterion": 3}, {}, 0.1, 9.384),
    ("criterion 4, every 25", {"criterion": 4}, {}, 0.1, 16.549),
    ("criterion 5, every 25", {"criterion": 5}, {}, 0.1, 12.679),
    ("criterion 1, every 25, then dynamic", {"after_detection": "dynamic"}, {}, 0.05, None),
    ("criterion 1, every 25, threshold 5", {}, {"threshold": 5}, 0.2, None),
]


def variant(policy: dict[str, object], model: dict[str, object]) -> AssetType:
    return BEARING.changed(
        policy=BEARING.policy.model_dump() | policy, model=BEARING.model.model_dump() | model
    )


def dynamic_interval() -> str:
    """At the paper's first abnormal reading."""
    model, planner = BEARING.model, variant({"after_detection": "dynamic"}, {}).planner
    state = model.update(model.update(model.initial_state(), 75, [0.3]), 100, [7.1])
    situation = DecisionContext(state, 100, model.life(state, 100), 4)
    interval = planner.decide(situation).next_inspection_in
    start = time.process_time()
    for _ in range(20):
        planner.decide(situation)
    milliseconds = (time.process_time() - start) / 20 * 1e3
    return f"The dynamic interval after 7.1 at age 100 is {interval:.1f}, in {milliseconds:.0f} ms."


def main() -> None:
    lives = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
    rows = []
    for name, policy, model, share, expected in CASES:
        count = max(round(lives * share), 2)
        found = Simulation(variant(policy, model), lives=count).run().strategy("wearwatch")
        rows.append([name, count, found.cost_rate, found.standard_error, expected])
    print_table(["policy", "lives", "cost rate", "standard error", "reference"], rows)
    print(dynamic_interval())


if __name__ == "__main__":
    main()
