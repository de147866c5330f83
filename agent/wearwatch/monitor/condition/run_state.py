"""Tracks whether the machine is running and warmed up, and removes values taken while it is not."""

import math
from collections.abc import Sequence
from itertools import pairwise

from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition.schema import Condition, Observation, Runs
from wearwatch.monitor.condition.vibration_levels import Motion, motion_in
from wearwatch.monitor.journal.entries import Summary

# A machine counts as short-cycling if it starts or stops in more than this many intervals in a row.
_CYCLING_INTERVALS = 2
_LEAST_RUNNING_SHARE = 0.2
# The tags from one scan of a controller may have times up to this many seconds apart.
_SAME_SCAN = 0.9
# The longest warm-up after a start, in seconds. A warm-up is also no longer than the stop before
# it, or half of the longest recent run.
_WARM_UP = 2 * 3600.0
_RUN_MEMORY = 0.8


def keep_steady_running(
    condition: Condition, rules: CompiledType, seen: Observation, running_share: float
) -> None:
    """Set `seen.is_steady`, which is false while the machine is stopped or warming up. With no
    running signal, the vibration shows whether it runs."""
    runs = condition.runs
    if seen.time is None:
        return
    runs.has_signal = rules.running is not None and (runs.has_signal or seen.stopped is not None)
    is_running = not condition.stopped or condition.mixed_intervals > _CYCLING_INTERVALS
    if not runs.has_signal:
        motion = None if seen.is_partial else motion_in(condition, rules, seen)
        is_running = runs.is_running if motion is None else motion is not Motion.STOPPED
        if motion is Motion.FIRST_START and rules.baseline and condition.baseline:
            condition.baseline.state = rules.baseline.initial_state()
            runs.is_running, runs.since, runs.long_run = False, None, math.inf
        elif motion is Motion.MIXED:
            is_running = _keep_cycles(condition, rules, seen)
        elif motion is not None:
            runs.mixed_intervals = 0
        if not is_running and not rules.has_model:
            _keep_upper_breaches(seen, rules)
    if not seen.is_partial:
        _follow_runs(runs, seen.time, is_running)
        seen.is_steady = is_running and running_share > 0 and seen.time >= runs.warm_at


def _follow_runs(runs: Runs, time: float, is_running: bool) -> None:
    gap = 0.0 if runs.seen_at is None else time - runs.seen_at
    if is_running != runs.is_running:
        # If readings are hours apart, the machine probably started long ago and is already warm.
        if is_running and min(gap, runs.last_gap) <= 2 * _WARM_UP:
            stood = math.inf if runs.since is None else time - runs.since
            runs.warm_at = time + min(_WARM_UP, stood, runs.long_run / 2)
        elif not is_running and runs.since is not None:
            known = runs.long_run if math.isfinite(runs.long_run) else 0.0
            runs.long_run = max(time - gap - runs.since, _RUN_MEMORY * known)
        runs.is_running, runs.since = is_running, time
    runs.seen_at, runs.last_gap = time, gap or runs.last_gap


def _keep_cycles(condition: Condition, rules: CompiledType, seen: Observation) -> bool:
    """Whether the machine is short-cycling. If so, replace its mean vibration with the interval's
    highest value, since the mean includes standstill."""
    condition.runs.mixed_intervals += 1
    if condition.runs.mixed_intervals <= _CYCLING_INTERVALS or not seen.ranges:
        return False
    for name in rules.vibrations.keys() & seen.ranges.keys():
        seen.values[rules.signals.index(name)] = seen.ranges[name][1]
    return True


def _keep_upper_breaches(seen: Observation, rules: CompiledType) -> None:
    """Drop the values of a stopped machine, so that they neither end an alarm nor raise one.

    A value above an upper limit is kept. The machine may only look stopped because its vibration
    sensor has come off.
    """
    kept = set()
    for index, name in enumerate(rules.signals[: rules.watched_count]):
        limit, value = rules.limits.get(name), seen.values[index]
        most = cell.most if (cell := (seen.limited or {}).get(name)) else value
        if limit and limit.sign > 0 and limit.level_of(most):
            kept.add(name)
        elif math.isfinite(value):
            seen.values[index] = math.nan
    if seen.limited:
        seen.limited = {name: cell for name, cell in seen.limited.items() if name in kept}


def leave_out_standstill(
    means: Observation,
    summary: Summary,
    changes: Sequence[tuple[float, bool]],
    condition: Condition,
    rules: CompiledType,
) -> None:
    """Record in `means` how much the machine ran, and drop any mean that includes standstill.

    `changes` lists (position, stopped) pairs: first the state at the start of the interval, and
    then each report of a running signal that is seldom sent.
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

    # Every stop takes a signal such as oil pressure below its lower limit. So a breach of a lower
    # limit counts only if it began before the machine stopped.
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
            # A short-cycling machine never runs for a whole interval. Estimate its mean while
            # running, assuming that it read the interval's lowest value while stopped.
            least, most = ranges[name]
            means.values[index] = min((means.values[index] - (1 - share) * least) / share, most)
        elif name in ranges:
            means.values[index] = math.nan


def running_share(summary: Summary, rules: CompiledType) -> float:
    """The share of the running signal's values in this summary that meant "running"."""
    cell = summary.cells.get(rules.running.signal) if rules.running else None
    return max(1 - summary.stops / cell.count, 0.0) if cell and cell.count else 1.0


def _share_from_changes(changes: Sequence[tuple[float, bool]], first: float, last: float) -> float:
    states = [(min(max(position, first), last), stopped) for position, stopped in changes]
    if last <= first:
        return 0.0 if states[-1][1] else 1.0
    spans = pairwise([*states, (last, False)])
    stood = sum(end - start for (start, stopped), (end, _) in spans if stopped)
    return round(1 - stood / (last - first), 6)
