"""Turns an interval of the journal into observations for the detectors.

Each reading of a sparse signal is one observation, and signals that arrive in separate messages are
joined. A dense signal gives one mean when the interval closes. Only the limits see its values
sooner.
"""

from array import array
from collections.abc import Collection, Iterator, Mapping, Sequence

from wearwatch.messages.inputs import TIE_ORDER
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition import run_state
from wearwatch.monitor.condition.schema import Condition, Observation
from wearwatch.monitor.journal.arrivals import LONGEST_MOMENT
from wearwatch.monitor.journal.entries import Cell, Interval, Reading, Record, Summary
from wearwatch.monitor.journal.summary import MOST_SINGLES, count_values, summarise

_CHANGES_THE_PART = ("replacement", "failure", "repair", "retire")


def steps_of(
    interval: Interval, condition: Condition, rules: CompiledType, is_open: bool
) -> Iterator[Observation | Record]:
    """Yield the interval's observations and records in order. Apply each before taking the next."""
    readings, history = interval.readings, condition.repeated or condition.dense
    if len(readings) == 1 and not (history or interval.records or interval.summary):
        condition.averaged = interval.averaged = ()
        condition.interval_end, condition.provisional = interval.end, False
        yield _observation(readings, (), rules)
        return

    averaged, waiting = _classify(interval, condition, is_open)
    condition.averaged = interval.averaged = tuple(sorted(averaged))
    condition.provisional = bool(waiting)
    singles = [r for r in readings if not (r.values and averaged.issuperset(r.values))]
    if not averaged:
        yield from _singles_and_records(singles, interval.records, averaged, condition, rules)
        return

    dense = [reading for reading in readings if not averaged.isdisjoint(reading.values)]
    # Until the interval closes, summarise only the signals for limits, run state and context.
    needed = averaged if singles else averaged - (waiting - rules.urgent_signals)
    summary = summarise(interval.summary, dense, needed, rules)
    means = _means(summary, waiting, rules)
    changes = [(summary.first, condition.stopped)]
    if not (singles or interval.records):
        run_state.leave_out_standstill(means, summary, changes, condition, rules)
        yield means
        return

    before = [record for record in interval.records if record.position < summary.first]
    within = [r for r in interval.records if summary.first <= r.position < summary.last]
    work = [record for record in within if record.event in _CHANGES_THE_PART]
    for step in _singles_and_records(singles, [*before, *work], averaged, condition, rules):
        if isinstance(step, Observation):
            _add_context(step, summary, rules)
            if step.stopped is not None:
                changes.append((step.time or step.meter or 0.0, step.stopped))
            elif summary.run_state is not None:
                step.stopped = not run_state.running_share(summary, rules)
        yield step
    run_state.leave_out_standstill(means, summary, changes, condition, rules)
    if work:
        # Drop the interval's means: they would mix readings from before and after maintenance.
        means.values, means.limited, means.ranges = list(rules.all_missing), {}, {}
    yield means
    yield from (record for record in interval.records if record not in (*before, *work))


def _classify(interval: Interval, condition: Condition, is_open: bool) -> tuple[set[str], set[str]]:
    """Return the signals to average, and those among them that must wait for the interval
    to close."""
    counts, before = count_values(interval), condition.repeated
    if not counts:
        return set(), set()
    follows = abs(interval.start - condition.interval_end) < (interval.end - interval.start) / 2
    established = {
        name
        for name in counts
        if name in condition.dense or (follows and before.get(name, 0) > MOST_SINGLES)
    }
    averaged = established | {name for name, count in counts.items() if count > MOST_SINGLES}
    averaged.update(interval.summary.cells if interval.summary else ())
    repeated = {name: counts[name] for name in sorted(counts) if counts[name] > 1}
    gained = repeated.keys() & before.keys() if follows else set()
    lost = counts.keys() - repeated.keys() - before.keys()
    condition.dense = tuple(sorted((set(condition.dense) | gained) - lost))
    condition.repeated, condition.interval_end = repeated, interval.end
    return averaged, established if is_open and follows else set()


def _singles_and_records(
    readings: Sequence[Reading],
    records: Sequence[Record],
    averaged: Collection[str],
    condition: Condition,
    rules: CompiledType,
) -> Iterator[Observation | Record]:
    pending, group, ties = list(records), list[Reading](), 0
    if all(record.time is not None for record in pending):
        pending.sort(key=lambda record: (record.position, TIE_ORDER.index(record.event)))
    for reading in readings:
        while pending and _precedes(pending[0], reading, ties, condition.readings or len(group)):
            if group:
                yield _observation(group, averaged, rules)
            group, ties = [], ties + 1 if pending[0].position == reading.position else 0
            yield pending.pop(0)
        if group and not _joins(reading, group, averaged, rules):
            yield _observation(group, averaged, rules)
            group = []
        group.append(reading)
    if group:
        yield _observation(group, averaged, rules)
    yield from pending


def _precedes(record: Record, reading: Reading, ties_passed: int, earlier_readings: int) -> bool:
    if record.position != reading.position:
        return record.position < reading.position
    if record.time is None or reading.time is None:
        return ties_passed < reading.records_before
    # A reading with the same time as a maintenance record belongs to the old part, unless its meter
    # has been reset.
    is_reset = (
        record.meter is not None and reading.meter is not None and reading.meter < record.meter / 2
    )
    return is_reset or not earlier_readings


def _joins(
    reading: Reading, group: Sequence[Reading], averaged: Collection[str], rules: CompiledType
) -> bool:
    names = reading.values.keys() - averaged
    if not names or any(not names.isdisjoint(other.values) for other in group):
        return False
    apart = reading.position - group[0].position
    if reading.time is None or apart <= LONGEST_MOMENT:
        return reading.time is not None or apart == 0
    return rules.says_stopped(reading.values) is None


def _observation(
    group: Sequence[Reading], averaged: Collection[str], rules: CompiledType
) -> Observation:
    last = group[-1]
    named, meter, bounds, by_hand = last.values, last.meter, last.bounds, last.by_hand
    for reading in reversed(group[:-1]):
        named, meter = reading.values | named, reading.meter if meter is None else meter
        bounds, by_hand = reading.bounds + bounds, reading.by_hand or by_hand
    if averaged:
        named = {name: value for name, value in named.items() if name not in averaged}
    return Observation(
        last.time, meter, _in_order(named, rules), rules.says_stopped(named), bounds, by_hand
    )


def _means(summary: Summary, waiting: Collection[str], rules: CompiledType) -> Observation:
    means, ranges, limited = {}, {}, {}
    for name, cell in summary.cells.items():
        if name in rules.limits and cell.count:
            limited[name] = cell
        if name in waiting:
            continue
        if cell.rejected > cell.count:
            means[name] = cell.rejected_value
        else:
            means[name], ranges[name] = mean_of(cell), (cell.least, cell.most)
    observation = Observation(summary.time, summary.meter, _in_order(means, rules))
    observation.ranges, observation.limited = ranges, limited
    observation.by_hand = summary.by_hand
    observation.latest = {
        name: last for name, (_, last) in summary.latest.items() if name in ranges
    }
    observation.is_partial = bool(waiting) and not means
    return observation


def mean_of(cell: Cell) -> float:
    return array("f", [cell.total / cell.count])[0]


def _add_context(single: Observation, summary: Summary, rules: CompiledType) -> None:
    """Fill in one reading's context signals, such as speed, with their means over the interval."""
    for index in range(rules.watched_count, len(rules.signals)):
        cell = summary.cells.get(rules.signals[index])
        if cell is not None and cell.count:
            single.values[index] = mean_of(cell)


def _in_order(named: Mapping[str, float], rules: CompiledType) -> list[float]:
    return [*map(named.get, rules.signals, rules.all_missing)]
