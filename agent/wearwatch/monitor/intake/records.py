"""Enters a maintenance record in the journal, at the time when the work was done."""

from wearwatch.messages import MaintenanceRecord
from wearwatch.messages.story import LogEntry
from wearwatch.monitor.intake import clock_errors, placement
from wearwatch.monitor.intake.effect import NEWS, NO_NEWS, REBUILT, Effect
from wearwatch.monitor.intake.retraction import refuse_if_retracted
from wearwatch.monitor.journal.archive import as_date, read_log
from wearwatch.monitor.journal.entries import Record
from wearwatch.monitor.outcome import Outcome
from wearwatch.monitor.part import Part
from wearwatch.monitor.refusal import Refusal


def enter_record(part: Part, given: MaintenanceRecord, level_seen: int, outcome: Outcome) -> Effect:
    state, rules, journal = part.state, part.rules, part.state.journal
    time, until = (None if at is None else at.timestamp() for at in (given.time, given.until))
    position = (given.age or 0.0) if time is None else time
    details = given.efficiency, until, given.entered_by, given.note, given.work_order, level_seen
    record = Record(position, time, given.age, given.event, *details)
    if record.event == "suspension" and state.intake.refused and state.intake.refused_as == "late":
        state.intake.awaits_new_clock = True
    refuse_if_retracted(part, record)
    width = placement.choose_axis(part, record)
    if clock_errors.is_distant(part, record):
        raise clock_errors.misdated(record.position, journal.newest)
    era = journal.era if journal.timed or not width else placement.era_by_meter(part, record)
    entry = LogEntry(given.event, as_date(time), given.age, given.note or "")
    entry.efficiency = given.efficiency
    entry.entered_by, entry.work_order = given.entered_by, given.work_order

    is_old = (era, record.position) < journal.floor
    if _is_resent_record(part, record, era) or (is_old and entry in read_log(state.log)):
        outcome.resent += 1
        return NO_NEWS
    part.write_log(entry)
    if is_old and record.event != "note":
        clock = part.base().clock
        began = clock.renewed_at if journal.timed else clock.origin
        if era < journal.floor[0] or (began is not None and record.position <= began):
            raise Refusal("late", "it is older than the journal, and than a later renewal")
        if rules.renews(record.event):
            outcome.reordered += 1
            part.renew_before_journal(record)
            return Effect(True, REBUILT)

    place, interval = journal.interval_at(era, record.position, width or _own_width(part, record))
    if era == journal.era and record.position > journal.newest:
        clock_errors.step_to(part, record.position, width, is_record=True)
    elif era < journal.era or record.position < journal.newest:
        outcome.reordered += 1
    interval.records = tuple(sorted((*interval.records, record), key=lambda each: each.position))
    journal.note_edit(place)
    return NEWS


def _own_width(part: Part, record: Record) -> float:
    """The interval width for a record that has no time. If the journal is ordered by time, the
    record joins the interval of the reading before it."""
    return part.rules.interval_seconds if part.state.journal.timed else 0.0


def _is_resent_record(part: Part, record: Record, era: int) -> bool:
    def identity(each: Record) -> tuple[object, ...]:
        is_remark = each.event in ("note", "acknowledge", "shelve")
        words = (each.note, each.until, each.entered_by, each.work_order) if is_remark else ()
        return each.event, each.time, each.meter, *words

    _, interval = part.state.journal.find(era, record.position)
    if interval is None or interval.era != era:
        return False
    return identity(record) in map(identity, interval.records)
