"""Running independent tasks in several processes."""

import os
from collections.abc import Callable, Sequence
from typing import TypeVar

from wearwatch.errors import InputError
from wearwatch.progress import Progress, unshown

Result = TypeVar("Result")

_JOBS_VARIABLE = "WEARWATCH_JOBS"


def job_count(jobs: int | None) -> int:
    """The number of processes: `jobs`, or else $WEARWATCH_JOBS, or else one per core."""
    given = os.environ.get(_JOBS_VARIABLE, "").strip() if jobs is None else str(jobs)
    if not given:
        from joblib import cpu_count

        return int(cpu_count())
    if not given.isdecimal() or int(given) < 1:
        name = _JOBS_VARIABLE if jobs is None else "--jobs"
        raise InputError(f"{name} must be a whole number of at least 1, not {given!r}")
    return int(given)


def run_all(
    tasks: Sequence[Callable[[], Result]], jobs: int, progress: Progress = unshown
) -> list[Result]:
    """Run the tasks in up to `jobs` processes, and return their results in order."""
    results = (task() for task in tasks)
    if min(jobs, len(tasks)) > 1:
        from joblib import Parallel, delayed

        pool = Parallel(jobs, return_as="generator", max_nbytes=None)
        results = pool(delayed(task)() for task in tasks)
    done = []
    for result in results:
        done.append(result)
        progress(len(done) / len(tasks))
    return done
