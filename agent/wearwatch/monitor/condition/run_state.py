"""Whether the machine ran during an interval, and which of its means are of a running machine."""

import math
from collections.abc import Sequence
from itertools import pairwise

from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition.schema import Condition, Observation
from wearwatch.monitor.journal.entries import Summary

# A machine that starts or stops in more intervals in a row than this runs in short cycles.
_CYCLING_INTERVALS = 2
_LEAST_RUNNING_SHARE = 0.2
# Tags of one scan of a controller are dated up to this many seconds apart.
_SAME_SCAN = 0.9


def leave_out_standstill(
    means: Observation,
    summary: Summary,
    changes: Sequence[tuple[float, bool]],
    condition: Condition,
    rules: CompiledType,
) -> None:
    """Set the run state of an interval's means, and remove the means that mix in a standstill.

    `changes` has the state at the interval's start, then each (position, stopped) of a running
    signal that is sent seldom.
    """
    if summary.run_state is not None:
        share = running_share(summary, rules)
        means.stopped, means.running = summary.run_state[1], (summary.first, share)
    else:
        share = _share_from_changes(changes, summary.first, summary.last)
        means.running = summary.first, share
    if 0 < share < 1 and not means.is_partial:
        condition.mixed_intervals += 1
    elif not means.is_partial:
        condition.mixed_intervals = 0
    if share in (0, 1) or summary.stops_removed:
        return

    # A lower limit, as on oil pressure, is reached at every stop. It counts only if it came first.
    stopped_at = min([summary.first_stop, *(position for position, stopped in changes if stopped)])
    means.limited = {
        name: cell
        for name, cell in (means.limited or {}).items()
        if rules.limits[name].sign > 0
        or (cell.breach is not None and cell.breach.first < stopped_at - _SAME_SCAN)
    }
    ranges, means.ranges = means.ranges or {}, {}
    is_cycling = condition.mixed_intervals > _CYCLING_INTERVALS and share >= _LEAST_RUNNING_SHARE
    for index, name in enumerate(rules.signals):
        if name in ranges and is_cycling:
            # Such a machine has no pure interval, so take the standstill's share out of the mean.
            least, most = ranges[name]
            means.values[index] = min((means.values[index] - (1 - share) * least) / share, most)
        elif name in ranges:
            means.values[index] = math.nan


def running_share(summary: Summary, rules: CompiledType) -> float:
    """The share of a dense running signal's values that said running."""
    cell = summary.cells.get(rules.running.signal) if rules.running else None
    return max(1 - summary.stops / cell.count, 0.0) if cell and cell.count else 1.0


def _share_from_changes(changes: Sequence[tuple[float, bool]], first: float, last: float) -> float:
    states = [(min(max(position, first), last), stopped) for position, stopped in changes]
    if last <= first:
        return 0.0 if states[-1][1] else 1.0
    spans = pairwise([*states, (last, False)])
    stood = sum(end - start for (start, stopped), (end, _) in spans if stopped)
    return round(1 - stood / (last - first), 6)
