"""Finds where an input belongs in the journal.

Its *position* is its time or, failing that, its meter value. An *era* is a stretch in which
positions can be compared: it ends when the meter is reset or the clock is changed.
"""

import math

from wearwatch.monitor.condition.clock import MeterFault
from wearwatch.monitor.journal.entries import Reading, Record
from wearwatch.monitor.part import Part


def choose_axis(part: Part, entry: Reading | Record) -> float:
    """Choose whether the journal is ordered by time or by meter, and return the interval width.

    Time is used once a reading has one. An input that lacks the chosen quantity is placed by its
    neighbours. The width is then 0, which gives it an interval of its own.
    """
    journal, rules, is_timed = part.state.journal, part.rules, entry.time is not None
    if is_timed != journal.timed:
        is_blank = journal.newest == -math.inf
        has_times = part.state.intake.first_time < math.inf
        if is_blank or (isinstance(entry, Reading) and (is_timed or not has_times)):
            journal.begin_era(is_timed)
        elif journal.timed:
            part.fold()
            entry.position = _time_at_meter(part, entry)
            return 0.0
        elif entry.meter is None:
            entry.position = journal.newest
            return 0.0
        else:
            entry.position = entry.meter
    return rules.interval_seconds if journal.timed else rules.interval_age


def era_by_meter(part: Part, entry: Reading | Record) -> int:
    """Which period between resets of the meter (`era`) the input belongs to."""
    journal, meter = part.state.journal, entry.position
    has_fallen = part.state.intake.late_run or part.state.condition.clock.fault == MeterFault.FELL
    # Usually the meter has just risen. Then skip `part.fold()`, which is slow to run per reading.
    if meter >= journal.newest and not has_fallen:
        return journal.era
    part.fold()
    clock = part.state.condition.clock
    before_fall = clock.trusted_meter if clock.fault == MeterFault.FELL else None
    if before_fall is not None and journal.era:
        if isinstance(entry, Record) and meter >= before_fall:
            return journal.era - 1
        if isinstance(entry, Reading) and meter >= before_fall / 2 and meter >= 2 * journal.newest:
            # The meter continues from before its fall, so it was not reset. The low readings were
            # just late.
            late = journal.remove_from(journal.era, -1.0)
            journal.era -= 1
            journal.restore(late, part.rules)
            return journal.era
    if meter >= journal.newest:
        return journal.era
    if clock.origin is None and clock.meter is not None:
        is_new_part = isinstance(entry, Reading) or clock.meter_resets
        is_reset = is_new_part and not clock.is_straggler(part.rules, meter)
    else:
        has_dropped = meter < journal.newest / 2 and part.rules.type.meter != "continues"
        is_reset = has_dropped and isinstance(entry, Reading)
    if is_reset and not (clock.origin is not None and _was_read(part, entry)):
        journal.begin_era(timed=False)
    return journal.era


def _was_read(part: Part, entry: Reading | Record) -> bool:
    _, interval = part.state.journal.find(part.state.journal.era, entry.position)
    return interval is not None and entry in interval.readings


def _time_at_meter(part: Part, entry: Reading | Record) -> float:
    """Estimate the time of an input that has only a meter value, from the readings around it."""
    journal, meter, later = part.state.journal, entry.meter or 0.0, None
    for interval in journal.backwards():
        if interval.era != journal.era or any(part.rules.renews(r.event) for r in interval.records):
            return later[0] if later else journal.newest
        metered = [(r.position, r.meter) for r in interval.readings if r.meter is not None]
        if interval.summary and interval.summary.meter is not None:
            metered.append((interval.summary.last, interval.summary.meter))
        for position, value in sorted(metered, reverse=True):
            if later is None and value <= meter and not _follows_a_reset(part, entry):
                return journal.newest
            is_before_reset = later is not None and later[1] < value / 2
            if value <= meter and (is_before_reset or not _follows_a_reset(part, entry)):
                return position
            later = position, value
    return later[0] if later and later[1] > meter else journal.newest


def _follows_a_reset(part: Part, entry: Reading | Record) -> bool:
    """Whether the meter was reset with no explanation, and this late record is from before that."""
    clock = part.state.condition.clock
    has_dropped = clock.fault == MeterFault.FELL or (clock.origin or 0.0) < 0
    return (
        isinstance(entry, Record)
        and has_dropped
        and (entry.meter or 0.0) > 2 * (clock.doubted_meter)
    )
