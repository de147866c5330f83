"""Retracts a reading or a maintenance record, as if it had never arrived."""

import math
from zlib import crc32

from wearwatch.messages import MaintenanceRecord
from wearwatch.monitor.intake.effect import REBUILT
from wearwatch.monitor.journal.archive import as_date, read_log, write_log
from wearwatch.monitor.journal.entries import Interval, Reading, Record
from wearwatch.monitor.part import Part
from wearwatch.monitor.refusal import Refusal

_REMEMBERED = 16
_WHOLE_INTERVAL = "the reading had been averaged with others, so its whole interval was left out"


def retract(part: Part, retraction: MaintenanceRecord) -> str:
    """Void the entry that the retraction names, or raise `Refusal`. Returns a remark, or ""."""
    kind, meter, state = str(retraction.retracts), retraction.age, part.state
    time = None if retraction.time is None else retraction.time.timestamp()
    remark = _void_in_journal(part, kind, time, meter)
    if remark is None:
        remark = _void_elsewhere(part, kind, time, meter)
    log, part.has_logged = read_log(state.log), True
    for entry in reversed(log):
        same = (
            entry.time == as_date(time) if time is not None and entry.time else entry.meter == meter
        )
        if same and entry.kind == kind and not entry.retracted:
            # A note, acknowledgement or shelving that is older than the journal can still be undone
            # in the log.
            entry.retracted = remark is not None or kind in ("note", "acknowledge", "shelve")
            state.log, remark = write_log(log), remark or ("" if entry.retracted else None)
            break
    if remark is not None:
        return remark

    position = time if state.journal.timed else meter
    if position is not None and (state.journal.era, position) < state.journal.floor:
        raise Refusal("late", f"the {kind} is older than the journal, so it cannot be retracted")
    is_repeat = any(e.retracted and (e.kind, e.time) == (kind, as_date(time)) for e in log)
    if kind != "reading" and time is not None and not is_repeat:
        _remember(part, _checksum(kind, time))
    raise Refusal("unmatched", f"the asset has no {kind} with that time or age to retract")


def refuse_if_retracted(part: Part, entry: Reading | Record) -> None:
    """Refuse an entry that has been retracted, even if the retraction arrived before the entry."""
    intake = part.state.intake
    early = _checksum(entry.event, entry.time) if isinstance(entry, Record) else None
    if intake.retracted and (_identity(entry) in intake.retracted or early in intake.retracted):
        intake.retracted = tuple(each for each in intake.retracted if each != early)
        if early is not None and _identity(entry) not in intake.retracted:
            _remember(part, _identity(entry))
        raise Refusal("retracted", "it has been retracted; to enter it again, add a note or a name")


def _identity(entry: Reading | Record) -> int:
    if isinstance(entry, Reading):
        return _checksum(entry.time, entry.meter, sorted(entry.values.items()), entry.by_hand)
    details = entry.efficiency, entry.until, entry.entered_by, entry.note, entry.work_order
    return _checksum(entry.event, entry.time, entry.meter, *details)


def _checksum(*parts: object) -> int:
    return crc32(repr(parts).encode())


def _remember(part: Part, checksum: int) -> None:
    intake = part.state.intake
    intake.retracted = (*intake.retracted, checksum)[-_REMEMBERED:]


def _void_in_journal(part: Part, kind: str, time: float | None, meter: float | None) -> str | None:
    journal = part.state.journal
    for number in reversed(range(len(journal.blocks))):
        for index, seen in reversed(list(enumerate(journal.blocks[number].read()))):
            if _holds(seen, kind, time, meter):
                interval = journal.unpack(number)[index]
                remark = _void(part, interval, kind, time, meter)
                journal.remove(number, slice(index, index + interval.is_empty))
                return remark
    jump = part.state.intake.clock_jump
    for interval in (jump and jump.set_aside) or ():
        if _holds(interval, kind, time, meter):
            return _void(part, interval, kind, time, meter)
    return None


def _named(interval: Interval, kind: str) -> list[Reading] | list[Record]:
    return (
        interval.readings if kind == "reading" else [r for r in interval.records if r.event == kind]
    )


def _holds(interval: Interval, kind: str, time: float | None, meter: float | None) -> bool:
    if any(_matches(entry, time, meter) for entry in _named(interval, kind)):
        return True
    summary = interval.summary
    if kind != "reading" or summary is None:
        return False
    position = meter if summary.time is None else time
    return position is not None and summary.first <= position <= summary.last


def _void(
    part: Part, interval: Interval, kind: str, time: float | None, meter: float | None
) -> str:
    intake = part.state.intake
    voided = [entry for entry in _named(interval, kind) if _matches(entry, time, meter)]
    # If a person and a sensor reported at the same moment, the typed reading is more likely the
    # mistake.
    voided = [each for each in voided if isinstance(each, Reading) and each.by_hand] or voided
    for entry in voided:
        # Block a resend only if the entry has a time. Without one, the next part could rightly send
        # an identical entry after its meter is reset.
        if entry.time is not None:
            _remember(part, _identity(entry))
        if entry.time is not None and isinstance(entry, Reading):
            intake.after_retracted = max(
                intake.after_retracted, math.nextafter(entry.time, math.inf)
            )
    interval.readings = [each for each in interval.readings if each not in voided]
    interval.records = tuple(each for each in interval.records if each not in voided)
    if voided:
        return ""
    interval.summary = None
    return _WHOLE_INTERVAL


def _void_elsewhere(part: Part, kind: str, time: float | None, meter: float | None) -> str | None:
    """Undo the last archived replacement or failure, if it has this kind and time or meter."""
    archive = part.state.archive
    if archive.before_renewal:
        record = archive.earlier_lives[-1].record
        if record.event == kind and _matches(record, time, meter):
            _remember(part, _identity(record))
            part.undo_renewal_before_journal()
            return REBUILT
    return None


def _matches(entry: Reading | Record, time: float | None, meter: float | None) -> bool:
    """Whether a retraction with this time and meter refers to this entry."""
    if time is not None and entry.time is not None:
        return abs(entry.time - time) < 1e-3
    return meter is not None and entry.meter is not None and math.isclose(entry.meter, meter)
