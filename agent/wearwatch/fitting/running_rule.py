"""Choosing the signal and the threshold that tell a running machine from a stopped one."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.fitting.sample import Sample
from wearwatch.fitting.signal_choice import roles_in
from wearwatch.fitting.signal_roles import Role
from wearwatch.ingest import Inputs
from wearwatch.plant.sensors import Running

# The kinds of signal that may tell whether a machine runs, best first. Speed is the most direct. A
# plain status ranks low, because its name does not say which of its values means running.
_PREFERENCE = (
    *(Role.SPEED, Role.RUN_STATE, Role.STOP_STATE),
    *(Role.CURRENT, Role.POWER, Role.STATUS, Role.TRIP),
)
# The threshold for "running", as a share of the signal's usual level while running. Power gets a
# lower share, because a fan at half speed draws only an eighth of its power.
_USUAL_SHARE = {Role.SPEED: 0.1, Role.CURRENT: 0.1, Role.POWER: 0.05}
# The thresholds to use if no machine in the sample ran, in rpm or Hz, amperes and kilowatts.
_DEFAULT = {Role.SPEED: 5.0, Role.CURRENT: 1.0, Role.POWER: 0.5}
# A machine has surely run only if it read over this many times `_DEFAULT`. A lower reading may be
# just the sensor's offset at standstill.
_SURELY_RUNNING = 3
# A machine counts as stopped if its speed, current or power is below this share of the usual level.
_STOPPED = 0.1
# If the sample shows no stop, assume that a machine at rest reads this share of its usual level.
_OFFSET = 0.02
# A machine at rest usually vibrates less than `_AT_REST`, and never more than `_MOVING` (mm/s RMS).
_AT_REST, _MOVING = 0.25, 1.0
# Running at least doubles a machine's vibration.
_LOUDER = 2.0
# Stops are detected in a history only if more than this share of its readings were taken while
# stopped, and more than this share while running.
_LEAST_SHARE = 0.01


class _Range(NamedTuple):
    """The thresholds on one signal that would tell whether one machine is running or stopped.

    If the signal `falls` when the machine starts, the thresholds apply to its negated values.
    """

    low: float
    best: float
    high: float
    seen: Literal["never ran", "may have run", "ran", "ran and stopped"]
    falls: bool = False


def running_rules(
    sample: Sample, assets: Sequence[str], roles: Mapping[str, Role]
) -> list[tuple[list[str], Running | None]]:
    """Choose a signal and threshold that show when machines run. Group them if one will not do."""
    vibration = [name for name, role in roles.items() if role is Role.VIBRATION]
    found = {}
    for role in _PREFERENCE:
        # Prefer the shortest name. It is most likely the machine's own signal, and not its cooling
        # fan's.
        for name in sorted((name for name in roles if roles[name] is role), key=len):
            if role in _USUAL_SHARE:
                ranges = _analogue_ranges(sample, assets, name, role, vibration)
            else:
                ranges = _state_ranges(sample, assets, name, role, vibration, falls=False)
                ranges = ranges or _state_ranges(sample, assets, name, role, vibration, falls=True)
            if ranges:
                found[name] = ranges
    found = _credible(found, sample)
    if not found:
        return [(list(assets), None)]
    signal, ranges = next(iter(found.items()))
    if any(each.falls for each in ranges.values()):
        return [(group, Running(signal=signal, below=-x)) for group, x in _thresholds(ranges)]
    return [(group, Running(signal=signal, above=above)) for group, above in _thresholds(ranges)]


def rule_for_a_history(inputs: Inputs) -> Running | None:
    """One test for "running" that suits every machine. None unless dated readings show stops."""
    if np.isnan(inputs.store.columns().time).all():
        return None
    sample = Sample(inputs, {})
    if not sample.assets:
        return None
    shared = set.intersection(*(set(sample.signals(asset)) for asset in sample.assets))
    roles = {name: role for name, role in roles_in(sample).items() if name in shared}
    (_, rule), *others = running_rules(sample, sample.assets, roles)
    if rule is None or others:
        return None
    values, (low, high) = sample.pooled(rule.signal), rule.running_range
    stopped = np.mean((values <= low) | (values >= high))
    return rule if _LEAST_SHARE < stopped < 1 - _LEAST_SHARE else None


def _credible(found: dict[str, dict[str, _Range]], sample: Sample) -> dict[str, dict[str, _Range]]:
    """Drop signals that the others contradict, such as a dead tachometer or a rated speed."""
    seen = {(asset, each.seen) for ranges in found.values() for asset, each in ranges.items()}

    def is_contradicted(signal: str, asset: str) -> bool:
        stopped_too = (asset, "ran and stopped") in seen
        if found[signal][asset].seen == "never ran":
            return stopped_too or (asset, "ran") in seen
        return stopped_too and not np.ptp(sample.values(asset, signal))

    kept = [name for name in found if not any(is_contradicted(name, a) for a in found[name])]
    return {name: found[name] for name in kept} or found


def _thresholds(ranges: Mapping[str, _Range]) -> list[tuple[list[str], float]]:
    """Find the fewest thresholds that between them suit every machine."""
    left, chosen = sorted(ranges, key=lambda asset: (ranges[asset].high, asset)), []
    while left:
        high = ranges[left[0]].high
        group = [asset for asset in left if ranges[asset].low <= high]
        left = [asset for asset in left if ranges[asset].low > high]
        low = max(ranges[asset].low for asset in group)
        best = min(ranges[asset].best for asset in group)
        best = best if np.isfinite(best) else low
        chosen.append((sorted(group), float(f"{min(max(best, low), high):.2g}")))
    return chosen


def _analogue_ranges(
    sample: Sample, assets: Sequence[str], signal: str, role: Role, vibration: Sequence[str]
) -> dict[str, _Range] | None:
    """For each machine, the thresholds on `signal` that tell running from stopped, or None."""
    series = {asset: sample.values(asset, signal) for asset in assets}
    levels = {asset: _usual_level(values) for asset, values in series.items()}
    idle = {a for a in assets if _never_ran(sample, a, levels, _DEFAULT[role], vibration)}
    ranges = {}
    for asset, values in series.items():
        level = levels[asset]
        reverses = np.quantile(values, 0.05) < -max(_DEFAULT[role], level / 2)
        if reverses or (asset in idle and _shook(sample, asset)):
            return None
        if asset in idle:
            low = max(2 * level, 1.25 * float(np.quantile(values, 0.99)))
            # If no machine ran, use at least the default threshold for this kind of signal.
            low = max(low, _DEFAULT[role] if len(idle) == len(assets) else 0.0)
            ranges[asset] = _Range(low, np.inf, np.inf, "never ran")
            continue
        runs = values > _STOPPED * level
        slowest = float(np.quantile(values[runs], 0.05))
        # Estimate the level at rest by the upper quartile of the low readings. Their maximum would
        # be too high, as some were taken while starting or stopping.
        at_rest = float(np.quantile(values[~runs], 0.75)) if not runs.all() else 0.0
        low, high = max(2 * at_rest, _OFFSET * level), slowest / 2
        found = _Range(min(low, high), _USUAL_SHARE[role] * level, high, "may have run")
        is_large = level > max(_SURELY_RUNNING * _DEFAULT[role], _STOPPED * max(levels.values()))
        if is_large and (sample.velocity(asset, 0.99) or np.inf) > _AT_REST:
            found = found._replace(seen="ran" if runs.all() else "ran and stopped")
        ranges[asset] = found
    # A steady, very low level may be a standby current. If so, and vibration is measured, reject
    # this signal: the vibration will show the starts and stops.
    is_steady = all(np.all(series[asset] > _STOPPED * levels[asset]) for asset in assets)
    is_unclear = not idle and is_steady and max(levels.values()) < _DEFAULT[role]
    return None if vibration and is_unclear else ranges


def _usual_level(values: Floats) -> float:
    """The median value while running. Spikes, such as an inrush current, are ignored."""
    # Clipping each value between its neighbours gives the median of the three.
    padded = np.pad(values, 1, "reflect")
    before, after = padded[:-2], padded[2:]
    lasting = np.clip(values, np.minimum(before, after), np.maximum(before, after))
    top = np.quantile(lasting, 0.99, method="higher")
    return float(np.median(values[values >= top / 20])) if top > 0 else 0.0


def _never_ran(
    sample: Sample, asset: str, levels: Mapping[str, float], floor: float, vibration: Sequence[str]
) -> bool:
    """Whether a machine has a low speed, current or power because it is idle, not just small."""
    level, largest = levels[asset], max(levels, key=levels.__getitem__)
    is_small = level < _STOPPED * levels[largest]
    if level <= 0:
        return True
    if (velocity := sample.velocity(asset, 0.99)) is not None:
        return velocity < _AT_REST and (is_small or level < _SURELY_RUNNING * floor)
    if vibration:
        own, other = (np.quantile(sample.values(a, vibration[0]), 0.99) for a in (asset, largest))
        return is_small and bool(2 * _LOUDER * own < other)
    return level < min(_OFFSET * levels[largest], floor)


def _state_ranges(
    sample: Sample,
    assets: Sequence[str],
    signal: str,
    role: Role,
    vibration: Sequence[str],
    falls: bool,
) -> dict[str, _Range] | None:
    """Each machine's threshold for a status tag. None if the tag does not show when it runs."""
    sign = -1 if falls else 1
    codes = np.unique(np.concatenate([sample.values(asset, signal) for asset in assets]))
    if np.any(codes != codes.round()):
        return None
    is_plain = role is (Role.STOP_STATE if falls else Role.RUN_STATE) and set(codes) <= {0, 1}
    is_steady_status = role is Role.STATUS and not falls and codes.tolist() == [1]
    above = sign * 0.5 if is_plain or is_steady_status else None
    if vibration and len(codes) > 1:
        states, levels = sample.paired(assets, signal, vibration[0])
        seen = np.unique(sign * states)
        by_code = np.array([np.median(levels[sign * states == code]) for code in seen])
        # A status may have extra codes for starting and stopping. A threshold on the code works
        # only if every code seen with high vibration is above every code seen with low vibration.
        loud = _LOUDER * by_code > by_code.max(initial=0.0)
        if len(seen) > 1 and not loud.all():
            first = int(loud.argmax())
            above = float(seen[first]) - 0.5 if first and loud[first:].all() else None
    if above is None:
        return None
    ranges = {}
    for asset in assets:
        runs = sign * sample.values(asset, signal) > above
        if not runs.any() and _shook(sample, asset):
            return None
        found = _Range(above, above, above, "may have run" if runs.any() else "never ran", falls)
        did_both = runs.any() and not runs.all()
        ranges[asset] = found._replace(seen="ran and stopped") if did_both else found
    return ranges


def _shook(sample: Sample, asset: str) -> bool:
    """Whether the vibration shows that the machine ran for a tenth of the sample or more."""
    return (sample.velocity(asset, 0.9) or 0.0) > _MOVING
