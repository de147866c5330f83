"""Enters a reading in the journal, and decides whether it must be checked for events at once."""

import math

from wearwatch.messages.story import LogEntry
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.intake import clock_errors, false_stops, placement, quiet
from wearwatch.monitor.intake.effect import NEWS, NO_NEWS, RESENT, Effect
from wearwatch.monitor.intake.retraction import refuse_if_retracted
from wearwatch.monitor.journal import buffer
from wearwatch.monitor.journal.archive import TREND_BINS, as_date
from wearwatch.monitor.journal.arrivals import LONGEST_MOMENT, note_arrival
from wearwatch.monitor.journal.entries import Reading
from wearwatch.monitor.journal.summary import compact, is_resent
from wearwatch.monitor.outcome import Outcome
from wearwatch.monitor.part import Part
from wearwatch.monitor.refusal import Refusal
from wearwatch.monitor.sample import Sample
from wearwatch.monitor.state.schema import AssetState

_ABSURD_METER_FACTOR = 1e4
_OVERFLOWS = (2**31 - 1, 2**32 - 1)
_RAW_READINGS_PER_SIGNAL = 16
# During a backfill, update the part's condition after each of the first 16 late readings, and then
# after every 256th.
_EAGER_LATE_READINGS, _LATE_READINGS_PER_FOLD = 16, 256


def enter_reading(part: Part, sample: Sample, outcome: Outcome) -> Effect:
    state, rules = part.state, part.rules
    journal, values = state.journal, _values_of(sample, rules)
    reading = _reading_of(sample, values, rules)
    if (repeats := quiet.buffer_reading(part, reading)) is not None:
        outcome.resent += repeats
        return NO_NEWS
    outcome.resent += buffer.empty(state, rules)
    if not reading.by_hand and false_stops.note(state, rules, sample.time, values):
        reading = _reading_of(sample, false_stops.overruled(state, rules, values), rules)
    _require_credible_age(part, reading)
    if state.intake.retracted:
        refuse_if_retracted(part, reading)
    remark, width = "", placement.choose_axis(part, reading)
    if clock_errors.is_distant(part, reading):
        previous = clock_errors.follow_or_refuse(part, reading)
        _insert(part, previous, journal.era, width, outcome)
        journal.interval_at(journal.era, previous.position, width)[1].new_clock = True
        remark = "the clock has been set anew, and its new time is followed"
    if state.intake.clock_jump is not None and width:
        remark = clock_errors.review_jump(part, reading)
    era = journal.era
    if not journal.timed and not (state.intake.clock_jump and state.intake.clock_jump.resumed_at):
        era = placement.era_by_meter(part, reading)
    if (era, reading.position) < journal.floor:
        _require_use_before_journal(part, reading)
    is_news = _insert(part, reading, era, width, outcome)
    if sample.entered_by is not None and is_news is not None:
        text = ", ".join(f"{name} {value:g}" for name, value in sample.values.items())
        part.write_log(
            LogEntry("reading", as_date(sample.time), sample.age, text, sample.entered_by)
        )
    if remark:
        return Effect(True, remark)
    if is_news is None:
        return RESENT
    if not is_news and state.intake.held_since is None:
        return NO_NEWS
    return NO_NEWS if _awaits_rest_of_moment(part, reading) else NEWS


def _awaits_rest_of_moment(part: Part, reading: Reading) -> bool:
    """Whether to wait for other signals with the same timestamp, which come in separate messages.

    Judging only some of them could raise an event that the last message would then take back.
    """
    intake, rules, time = part.state.intake, part.rules, reading.time
    since, intake.held_since = intake.held_since, None
    if time is None or reading.by_hand or not 0 < len(reading.values) < len(rules.signals):
        return False
    if intake.stopped_since is not None or (
        since is not None and abs(time - since) > LONGEST_MOMENT
    ):
        return False
    own = intake.arrivals.get(next(iter(reading.values)))
    if own is None or own.last != time:
        return False
    awaited = intake.arrivals
    if rules.limits and _is_new_breach(part, reading):
        # If a limit has been reached, wait only for the running signal.
        running = rules.running.signal if rules.running else None
        awaited = {name: signal for name, signal in awaited.items() if name == running}
    for signal in awaited.values():
        if signal.last != time and signal.is_due_with(own):
            intake.held_since = time if since is None else since
            return True
    return False


def _values_of(sample: Sample, rules: CompiledType) -> dict[str, float]:
    # The state must not depend on the order that the values came in, nor on the sign of a zero.
    given = sample.values | dict.fromkeys(sample.bad, math.inf) if sample.bad else sample.values
    return {name: given[name] + 0.0 for name in rules.signals if name in given}


def _reading_of(sample: Sample, values: dict[str, float], rules: CompiledType) -> Reading:
    if rules.running is not None and sample.entered_by is None and rules.says_stopped(values):
        values = {rules.running.signal: values[rules.running.signal]}
    position = (sample.age or 0.0) if sample.time is None else sample.time
    reading = Reading(position, sample.time, sample.age, values)
    reading.by_hand = sample.entered_by is not None
    if sample.above or sample.below:
        # List only the bounds that could hide more wear. Any other bound, such as "below the
        # detection limit", can safely be used as the value.
        reading.bounds = tuple(
            name
            for signal, name in enumerate(rules.signals[: rules.watched_count])
            if name in (sample.below if rules.falls(signal) else sample.above)
        )
    return reading


def _require_credible_age(part: Part, reading: Reading) -> None:
    rules, clock = part.rules, part.state.condition.clock
    if reading.time is not None and reading.meter in _OVERFLOWS and clock.trusted_meter is None:
        reading.meter = None
    clock.require_meter(rules, reading.meter)
    if reading.time is not None and clock.trusted_at is not None and clock.rate(rules):
        # The age can be estimated from the time, so accept the reading. If its meter is wrong,
        # `Clock` reports a meter fault, and the values are still used.
        return
    step = reading.meter - last if reading.meter and (last := clock.trusted_meter) else 0.0
    if step / _ABSURD_METER_FACTOR > clock.age + (rules.time_scale or math.inf):
        reason = f"its age {reading.meter:g} is absurdly far beyond the last, {last:g}"
        raise Refusal("misdated", reason)


def _insert(part: Part, reading: Reading, era: int, width: float, outcome: Outcome) -> bool | None:
    """Add the reading to its interval. Returns whether it may need an event; None if a resend."""
    state, rules, position = part.state, part.rules, reading.position
    journal, intake = state.journal, state.intake
    place, interval = journal.interval_at(era, position, width)
    readings, is_first = interval.readings, interval.is_empty
    at = len(readings)
    if position > journal.newest and era == journal.era:
        clock_errors.step_to(part, position, width, is_record=False)
        intake.late_run, intake.late_alarm_told, intake.awaits_new_clock = 0, False, False
    else:
        if interval.records and reading.time is None:
            reading.records_before = sum(r.position == position for r in interval.records)
        while at and readings[at - 1].position > position:
            at -= 1
        if is_resent(reading, interval, at):
            outcome.resent += 1
            return None
        if position < journal.newest:
            intake.late_run += 1
            outcome.reordered += 1
    if state.peers is not None and journal.timed and is_first:
        interval.peers = state.peers.temperatures_at(interval.start, rules.shared_signals) or None
    readings.insert(at, reading)
    journal.note_edit(place)
    intake.readings_seen += 1
    if reading.time is not None:
        _note_arrival(part, reading, reading.time)

    is_news = is_first or _is_news(part, reading)
    if len(readings) > _RAW_READINGS_PER_SIGNAL * (
        len(rules.signals) // (len(reading.values) or 1) + 1
    ):
        compact(interval, rules)
    if intake.late_run > _EAGER_LATE_READINGS and place[0] < len(journal.blocks) - 2:
        return not intake.late_run % _LATE_READINGS_PER_FOLD or _is_new_breach(part, reading)
    return is_news


def _is_news(part: Part, reading: Reading) -> bool:
    """Whether the reading may need an event. If its signals are averaged, that is so only when it
    reaches a limit or shows a stop or a start."""
    condition, rules = part.state.condition, part.rules
    if not reading.values or set(reading.values).difference(condition.averaged, condition.dense):
        return True
    if rules.running is not None and rules.says_stopped(reading.values) is (not condition.stopped):
        return True
    return bool(rules.limits) and _is_new_breach(part, reading)


def _is_new_breach(part: Part, reading: Reading) -> bool:
    tracks, is_late = part.state.condition.limits, part.state.intake.late_run > _EAGER_LATE_READINGS
    for name, limit in part.rules.limits.items():
        value = reading.values.get(name)
        if value is None or limit.level_of(value) <= tracks[name].level:
            continue
        # A late value past a limit is not urgent if its signal already has a newer value.
        if not is_late or reading.position >= _newest_time(part, name):
            return True
    return False


def _newest_time(part: Part, signal: str) -> float:
    arrivals = part.state.intake.arrivals.get(signal)
    return -math.inf if arrivals is None else arrivals.last


def _note_arrival(part: Part, reading: Reading, time: float) -> None:
    state, intake = part.state, part.state.intake
    if time < intake.first_time:
        intake.first_time = time
    if part.rules.running is not None and not intake.late_run:
        stopped = part.rules.says_stopped(reading.values)
        if stopped and intake.stopped_since is None:
            intake.stopped_since = time
        elif stopped is False and intake.stopped_since is not None:
            _postpone_silences(state, reading, time, time - intake.stopped_since)
            intake.stopped_since = None
    note_arrival(intake.arrivals, reading.values, time)
    if state.silent_signals:
        state.silent_signals = tuple(n for n in state.silent_signals if n not in reading.values)


def _postpone_silences(state: AssetState, reading: Reading, time: float, stop: float) -> None:
    """The machine starts again at `time`. No signal was expected in the `stop` seconds before."""
    for name, arrivals in state.intake.arrivals.items():
        if name in state.silent_signals:
            continue
        restart = time - arrivals.mean_gap if name in reading.values else time
        if arrivals.postponed:
            # It missed the whole of the last run too, so let its silence add up over short runs.
            restart = min(restart, arrivals.last + stop)
        if restart > arrivals.last:
            arrivals.postponed += restart - arrivals.last
            arrivals.last = restart


def _require_use_before_journal(part: Part, reading: Reading) -> None:
    """Refuse a reading that predates the journal, unless none of its signals has a newer value."""
    state, base = part.state, part.base()
    time, renewed_at = reading.time, base.clock.renewed_at or -math.inf
    if time is not None and time > renewed_at:
        if reading.values and all(time > _newest_time(part, name) for name in reading.values):
            return
        state.archive = state.archive.with_late(reading, part.rules, TREND_BINS)
    raise Refusal("late", "it is older than the journal, so it is too late to change the advice")
