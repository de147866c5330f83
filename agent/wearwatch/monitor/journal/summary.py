"""Reduces the readings of frequently sampled signals to a count, sum and extremes per interval.

Values are rounded to single precision and summed in double. Such a sum is exact, so it does not
depend on the order of arrival, nor on how often the interval was compacted on the way.
"""

import math
from array import array
from collections.abc import Collection, Sequence
from zlib import crc32

from msgspec.structs import replace

from wearwatch.messages.fault_codes import FAULT_CODES
from wearwatch.monitor.compiled_type import CompiledType, LimitCheck
from wearwatch.monitor.journal.entries import Breach, Cell, Interval, Reading, Streak, Summary

MOST_SINGLES = 6
"""A signal that has more values than this in one interval is always averaged."""

_MOST_OUTLIERS = 2
_NARROW_RANGE = 0.1


def count_values(interval: Interval) -> dict[str, int]:
    cells = interval.summary.cells if interval.summary else {}
    counts = {name: cell.count + cell.rejected for name, cell in cells.items()}
    for reading in interval.readings:
        for name in reading.values:
            counts[name] = counts.get(name, 0) + 1
    return counts


def _by_signal(readings: Sequence[Reading], names: Collection[str]) -> dict[str, list[float]]:
    """The values of each of these signals that has any, in the order of the readings."""
    columns: dict[str, list[float]] = {}
    for reading in readings:
        for name, value in reading.values.items():
            if name in columns:
                columns[name].append(value)
            elif name in names:
                columns[name] = [value]
    return columns


def checksum(reading: Reading) -> int:
    return crc32(repr((reading.position, sorted(reading.values.items()))).encode())


def is_resent(reading: Reading, interval: Interval, at: int) -> bool:
    """Whether the interval already has this reading. `at` is the index where it would be added."""
    for other in reversed(interval.readings[:at]):
        if other.position < reading.position:
            break
        if (other.values, other.meter, other.bounds) == (
            reading.values,
            reading.meter,
            reading.bounds,
        ):
            return other.records_before == reading.records_before or reading.time is not None
    summary = interval.summary
    return summary is not None and checksum(reading) in summary.checksums


def summarise(
    earlier: Summary | None,
    readings: Sequence[Reading],
    names: Collection[str],
    rules: CompiledType,
) -> Summary:
    """A copy of `earlier` with the named signals of these sorted readings added."""
    if earlier is None:
        summary = Summary(math.inf, -math.inf, None, None, {})
    else:
        summary = replace(earlier, cells=dict(earlier.cells), latest=dict(earlier.latest))
    if not readings:
        return summary
    summary.first = min(summary.first, readings[0].position)
    if readings[-1].position >= summary.last:
        summary.last, summary.time = readings[-1].position, readings[-1].time
    summary.by_hand = summary.by_hand or any(reading.by_hand for reading in readings)
    meters = [reading.meter for reading in readings if reading.meter is not None]
    if meters and (summary.meter is None or readings[-1].position >= summary.last):
        summary.meter = meters[-1]
    for name, values in sorted(_by_signal(readings, names).items()):
        before = summary.cells.get(name) or Cell()
        summary.cells[name] = cell = _with_values(before, values, name, rules)
        if (limit := rules.limits.get(name)) and may_breach(cell, limit):
            cell.breach = _breach(before, readings, name, rules)
        if is_wide(cell):
            _note_latest(summary, readings, name, rules)
    if rules.running is not None and rules.running.signal in names:
        _add_run_states(summary, readings, rules)
    return summary


def _note_latest(
    summary: Summary, readings: Sequence[Reading], name: str, rules: CompiledType
) -> None:
    """Keep the signal's last value. If it is sent only on change, that value still applies."""
    last = next(each for each in reversed(readings) if name in each.values)
    if last.position >= summary.latest.get(name, (-math.inf,))[0]:
        summary.latest[name] = last.position, array("f", [last.values[name]])[0]
        if len(last.values) >= len(rules.signals):
            del summary.latest[name]


def is_wide(cell: Cell) -> bool:
    return cell.most - cell.least > _NARROW_RANGE * max(cell.most, -cell.least)


def joined(one: Summary | None, other: Summary | None) -> Summary | None:
    """Merge two summaries. The counts of consecutive values beyond a limit are lost, so `breach_of`
    must estimate them from the extremes."""
    if one is None or other is None:
        return one or other
    earlier, summary = sorted((one, other), key=lambda each: each.last)
    summary.first, summary.stops = min(one.first, other.first), one.stops + other.stops
    summary.latest = earlier.latest | summary.latest
    for name, cell in earlier.cells.items():
        own = summary.cells.get(name, Cell())
        sums = own.count + cell.count, own.total + cell.total
        summary.cells[name] = Cell(*sums, min(own.least, cell.least), max(own.most, cell.most))
    return summary


def _with_values(cell: Cell, values: list[float], name: str, rules: CompiledType) -> Cell:
    cell, plausible = replace(cell), plausible_among(values, name, rules)
    if len(plausible) < len(values):
        rejected = set(values).difference(plausible)
        cell.rejected_value = max(*rejected, cell.rejected_value if cell.rejected else -math.inf)
        cell.rejected += len(values) - len(plausible)
    if plausible:
        rounded = array("f", plausible)
        cell.count, cell.total = cell.count + len(rounded), cell.total + sum(rounded)
        cell.least, cell.most = min(cell.least, *rounded), max(cell.most, *rounded)
    return cell


def plausible_among(values: list[float], name: str, rules: CompiledType) -> list[float]:
    low, high = rules.valid_range(name)
    if low <= min(values) and max(values) <= high and FAULT_CODES.isdisjoint(values):
        return values
    return [value for value in values if low <= value <= high and value not in FAULT_CODES]


def _add_run_states(summary: Summary, readings: Sequence[Reading], rules: CompiledType) -> None:
    for reading in readings:
        if (stopped := rules.says_stopped(reading.values)) is not None:
            if stopped:
                summary.stops += 1
                summary.first_stop = min(summary.first_stop, reading.position)
            summary.stops_removed |= len(reading.values) > 1
            state = reading.position, stopped
            summary.run_state = max(summary.run_state or state, state)


def may_breach(cell: Cell, limit: LimitCheck) -> bool:
    worst = cell.most if limit.sign > 0 else cell.least
    # The margin allows for the minimum and maximum having been rounded to single precision.
    return cell.count > 0 and limit.level_of(worst + limit.sign * 1e-6 * abs(worst)) > 0


def _breach(before: Cell, readings: Sequence[Reading], name: str, rules: CompiledType) -> Breach:
    """Add readings to the counts of consecutive values beyond a limit. A late reading is counted as
    if it were the newest."""
    limit, (low, high) = rules.limits[name], rules.valid_range(name)
    levels, earlier = (limit.warning, limit.alarm), breach_of(before, rules.limits[name])
    values = [
        (limit.sign * value, reading)
        for reading in readings
        if low <= (value := reading.values.get(name, math.nan)) <= high and value not in FAULT_CODES
    ]
    streaks = []
    for level, streak in zip(levels, earlier.streaks, strict=True):
        leading, longest, run = streak.leading, streak.longest, streak.trailing
        unbroken = leading == before.count
        for signed, reading in values:
            run = run + 1 if signed >= level else 0
            unbroken = unbroken and run > 0
            leading += int(unbroken)
            if reading.by_hand and limit.trusts_hand and run:
                longest = max(longest, limit.dense_readings)
            if reading.is_outlier and run:
                # An outlier was stored apart from its neighbours, so it counts as a run of one.
                longest, run = max(longest, 1), run - 1
            longest = max(longest, run)
        streaks.append(Streak(leading, longest, run))
    worst = max([limit.sign * earlier.worst, *(signed for signed, _ in values)])
    reached = [reading.position for signed, reading in values if signed >= min(levels)]
    return Breach(limit.sign * worst, levels, tuple(streaks), min([earlier.first, *reached]))


def breach_of(cell: Cell, limit: LimitCheck) -> Breach:
    """The cell's runs of values beyond the limit. If the limit has changed since they were counted,
    they are estimated from the minimum and maximum."""
    levels = limit.warning, limit.alarm
    if cell.breach is not None and cell.breach.levels == levels:
        return cell.breach
    mildest, worst = (cell.least, cell.most) if limit.sign > 0 else (cell.most, cell.least)
    streaks = (
        Streak(cell.count, cell.count, cell.count)
        if limit.sign * mildest >= level
        else Streak(longest=int(limit.sign * worst >= level))
        for level in levels
    )
    return Breach(worst, levels, tuple(streaks))


def compact(interval: Interval, rules: CompiledType) -> None:
    """Save space by moving averaged signals' values into the summary. No result changes."""
    if not interval.readings:
        return
    # Of the readings that have only a time or a meter, keep just the last.
    superseded = {*map(id, [reading for reading in interval.readings if not reading.values][:-1])}
    interval.readings = [reading for reading in interval.readings if id(reading) not in superseded]
    names = {name for name, count in count_values(interval).items() if count > MOST_SINGLES}
    names.update(interval.averaged)
    dense = [reading for reading in interval.readings if not names.isdisjoint(reading.values)]
    kept = _outliers(dense, names)
    if kept and _has_run_at_a_limit(dense, rules):
        # Summarise the outliers too, since one may interrupt a run of values beyond a limit.
        kept = set()
    reduced = [reading for reading in dense if id(reading) not in kept]
    if not reduced:
        return
    interval.summary = summary = summarise(interval.summary, reduced, names, rules)
    if len(summary.checksums) + len(reduced) <= MOST_SINGLES:
        summary.checksums += tuple(map(checksum, reduced))
    for reading in dense:
        if id(reading) not in kept:
            reading.values = {n: value for n, value in reading.values.items() if n not in names}
        elif reading.position < summary.last:
            reading.is_outlier = True
    emptied = {id(reading) for reading in reduced if not reading.values}
    interval.readings = [reading for reading in interval.readings if id(reading) not in emptied]


def _has_run_at_a_limit(readings: Sequence[Reading], rules: CompiledType) -> bool:
    return any(
        sum(limit.level_of(r.values[name]) > 0 for r in readings if name in r.values) > 1
        for name, limit in rules.limits.items()
        if limit.dense_readings > 1
    )


def _outliers(readings: Sequence[Reading], names: Collection[str]) -> set[int]:
    """The `id()` of the few readings that hold the most extreme outliers."""
    found: list[tuple[float, int]] = []
    for name, values in _by_signal(readings, names).items():
        if len(values) < 3:
            continue
        values.sort()
        for extreme, near, far in ((values[-1], values[-2], values[0]), values[:2] + values[-1:]):
            if (rank := outlier_rank(extreme, near, far)) < 1:
                at = next(n for n, each in enumerate(readings) if each.values.get(name) == extreme)
                found.append((rank, at))
    return {id(readings[at]) for _, at in sorted(found)[:_MOST_OUTLIERS]}


def outlier_rank(extreme: float, nearest: float, farthest: float) -> float:
    """How close `extreme` is to the signal's other values: their range divided by its distance from
    them. A result below 1 marks an outlier."""
    distance, noise = abs(extreme - nearest), max(abs(nearest - farthest), 0.1 * abs(nearest))
    return noise / distance if distance else math.inf
