"""Table 4 of Coolen and Dekker (1995): the best interval over the mean delay, in 1,890 cases.

Also checks Theorem 1 on every case, and the paper's finding that competing risks may be ignored.

    python -m benchmarks.coolen_table4
"""

import math
import sys
import time
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from wearwatch.calculators.two_phase import TwoPhaseProblem
from wearwatch.cli.output import print_table

EDGES = (0, 0.2, 0.4, 0.6, 0.8, 1, 2, 5, math.inf)
PRINTED = (140, 231, 207, 202, 145, 165, 22, 1)
PRINTED_NEVER = 777


def problems() -> list[TwoPhaseProblem]:
    return [
        TwoPhaseProblem(
            mean_time_to_defect=1 / defect_rate,
            delay_mean=1,
            delay_sd=sd,
            mean_time_to_other_failure=1 / other_rate,
            inspection_cost=1,
            preventive_cost=preventive,
            failure_cost=failure,
            other_failure_cost=failure,
        )
        for preventive, failure, sd, defect_rate, other_rate in product(
            (1, 2, 6, 10),
            (2, 6, 10, 50, 100, 1000),
            (0.25, 0.5, 1),
            (1, 0.5, 0.2, 0.1, 0.04, 0.01, 0.001),
            (1, 0.2, 0.1, 0.01, 0.001),
        )
        if failure > preventive
    ]


def main() -> None:
    cases = problems()
    start = time.process_time()
    intervals = np.array([case.best().interval for case in cases])
    each = (time.process_time() - start) / len(cases)
    finite = np.isfinite(intervals)
    counts = [*np.histogram(intervals[finite], EDGES)[0].tolist(), int(np.sum(~finite))]
    labels = [*(f"{low:g} to {high:g}" for low, high in pairwise(EDGES)), "never inspect"]
    rows = list(zip(labels, (*PRINTED, PRINTED_NEVER), counts, strict=True))
    print_table(["Interval over mean delay", "Printed", "Computed"], rows)

    # One case is an exact tie, which rounding must not decide.
    pays = [case.failure_cost > case.cycle.theorem_threshold() * (1 + 1e-9) for case in cases]
    agreed = int(np.sum(finite == pays))
    losses = [
        case.planned_as(replace(case, mean_time_to_other_failure=math.inf)).rates.total
        / case.best().rates.total
        - 1
        for case in cases
    ]
    print(f"Theorem 1 agrees with the search in {agreed} of {len(cases)} cases.")
    print(
        f"Loss from ignoring competing risks: at most {max(losses):.4g}, mean "
        f"{np.mean(losses):.3g} (Table 3 prints 0.02164 and 0.000151)."
    )
    print(f"One optimum takes {1e3 * each:.1f} ms of CPU.")
    if agreed < len(cases) or any(abs(printed - count) > 1 for _, printed, count in rows):
        sys.exit("The table does not reproduce to within one case a row.")


if __name__ == "__main__":
    main()
