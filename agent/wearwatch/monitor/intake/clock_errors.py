"""Tells a wrong clock apart from an outage that is followed by a backfill.

Both look like a jump ahead in time, followed by older readings. If a clock jumped and was then
corrected, the readings step back by as much as they had jumped. A backfill instead starts where the
outage began. Readings that seem misdated are only set aside, and are restored if later ones show
that they were right.
"""

import math

from msgspec.structs import replace

from wearwatch.monitor.condition.schema import ALARM
from wearwatch.monitor.journal.archive import TIME
from wearwatch.monitor.journal.arrivals import longest_gap
from wearwatch.monitor.journal.entries import Reading, Record
from wearwatch.monitor.journal.journal import LATE_SECONDS, Journal
from wearwatch.monitor.part import Part
from wearwatch.monitor.refusal import Refusal
from wearwatch.monitor.state.schema import AssetState, ClockJump, Intake

_DAY = 86_400.0
_YEAR = 365.25 * _DAY
_FAR_AHEAD, _FAR_BEHIND = 20 * _YEAR, 5 * _YEAR
_FEW = 3
# A gap counts as a jump if it is `_JUMP_GAPS` times the usual gap. A later step back undoes the
# jump if their sizes agree to within a few gaps, or to within the time that a restart takes.
_JUMP_GAPS, _TOLERANCE_GAPS, _RESTART_SECONDS, _RESTART_SHARE = 5.0, 3.0, 900.0, 0.02
_HOLE_GAPS = 1.5
_JUMP_MEMORY = 60 * _DAY
_READINGS_TO_FOLLOW_A_NEW_CLOCK = 11


def is_distant(part: Part, entry: Reading | Record) -> bool:
    """Whether the entry is dated so far from the others that it must come from another clock."""
    intake, newest, time = part.state.intake, part.state.journal.newest, entry.time
    if time is None or not part.state.journal.timed or newest == -math.inf:
        return False
    if intake.former_time is not None and abs(time - intake.former_time) < abs(time - newest):
        return True
    if intake.awaits_new_clock and isinstance(entry, Reading):
        return time < newest - LATE_SECONDS
    behind = _FAR_BEHIND + 10 * intake.usual_gap if intake.readings_seen > _FEW else _FAR_AHEAD
    return time > newest + _FAR_AHEAD or time < min(intake.first_time, newest) - behind


def misdated(time: float, newest: float) -> Refusal:
    years = abs(time - newest) / _YEAR
    return Refusal("misdated", f"it is dated {years:.0f} years from the asset's other inputs")


def follow_or_refuse(part: Part, reading: Reading) -> Reading:
    """Refuse readings from another clock until enough of them agree, and then switch to that clock.

    Returns the previous refused reading, which the caller can now enter.
    """
    intake, journal = part.state.intake, part.state.journal
    previous, intake.last_misdated = intake.last_misdated, reading
    if previous is None or not 0 <= reading.position - previous.position < _YEAR:
        intake.misdated_count = 1
    elif reading.position > previous.position:
        intake.misdated_count += 1
    is_young = intake.readings_seen <= _FEW and not intake.awaits_new_clock
    if previous is None or intake.misdated_count < (
        2 if is_young or intake.awaits_new_clock else _READINGS_TO_FOLLOW_A_NEW_CLOCK
    ):
        raise misdated(reading.position, journal.newest)
    if is_young:
        # The previous clock dated so few readings that it was probably the wrong one. Drop them.
        journal.remove_from(journal.era, -math.inf)
    former, usual_gap = (
        None if is_young or intake.awaits_new_clock else journal.newest,
        intake.usual_gap,
    )
    part.state.intake = Intake(intake.readings_seen, usual_gap, former_time=former)
    journal.begin_era(timed=True)
    return previous


def step_to(part: Part, position: float, width: float, is_record: bool) -> None:
    """Advance the journal to a new position, and record a jump if the step is unusually long."""
    intake, journal = part.state.intake, part.state.journal
    newest, usual, jump = journal.newest, intake.usual_gap, intake.clock_jump
    step = position - newest
    # A maintenance record is dated by the wall clock, so it may be ahead of delayed readings.
    may_lead = is_record and journal.timed and step < math.inf
    is_jump = usual > 0 and math.inf > step > max(
        _JUMP_GAPS * usual, _DAY if may_lead else 2 * width
    )
    if is_jump or not may_lead:
        journal.newest = position
    # Do not let a short jump, such as a night's stop, replace the record of a longer one.
    is_kept = jump is not None and journal.timed and position - jump.end < _JUMP_MEMORY
    if is_jump and not (
        jump and is_kept and (jump.set_aside or step < (jump.end - jump.start) / 2)
    ):
        intake.clock_jump = ClockJump(newest, position, usual)
    if not is_record and step < math.inf:
        intake.usual_gap = longest_gap(usual, min(step, 2 * _JUMP_GAPS * usual or step))


def review_jump(part: Part, reading: Reading) -> str:
    """Use a new reading to judge the last jump in time. Remove the input that followed a false
    jump, or restore it if the jump proves real. Returns a message if input was removed."""
    intake, journal, jump = part.state.intake, part.state.journal, part.state.intake.clock_jump
    assert jump is not None
    position = reading.position
    if jump.set_aside is not None:
        if _shows_jump_was_real(jump, position, journal.newest):
            intake.clock_jump = None
            journal.restore(jump.set_aside, part.rules)
        elif journal.timed and position - (jump.resumed_at or 0.0) > _JUMP_MEMORY:
            intake.clock_jump = None
        return ""
    resumed_at, jump.resumed_at = jump.resumed_at, None
    if position >= journal.newest:
        return ""
    if resumed_at is not None and 0 <= position - resumed_at <= _JUMP_GAPS * jump.usual_gap:
        jump.resumed_at = resumed_at
        return _set_aside(part, jump) if position > resumed_at else ""
    if not intake.late_run and _steps_back_by_jump(jump, position, journal):
        jump.resumed_at = position
    elif jump.start < position < jump.end:
        intake.clock_jump = None
    return ""


def _steps_back_by_jump(jump: ClockJump, position: float, journal: Journal) -> bool:
    size = jump.end - jump.start
    restart = min(_RESTART_SECONDS, _RESTART_SHARE * size) if journal.timed else 0.0
    expected = journal.newest - size + 2 * jump.usual_gap
    tolerance = max(_TOLERANCE_GAPS * jump.usual_gap, restart)
    if journal.timed and position < min(journal.newest - LATE_SECONDS, jump.end):
        # The reading is too old to be a backfill. So accept even a step back that is smaller than
        # the jump, as happens if the source was switched off while its clock was corrected.
        return position > max(jump.start, expected - tolerance)
    return position > jump.start and abs(position - expected) <= tolerance


def _shows_jump_was_real(jump: ClockJump, position: float, newest: float) -> bool:
    assert jump.resumed_at is not None
    if jump.start < position < jump.resumed_at:
        # The reading lies in the time that the jump skipped, so the gap was an outage.
        return True
    if position < jump.end - 2 * jump.usual_gap:
        return False
    # A misdated reading leaves a gap at its true time, but a merely reordered reading does not.
    is_short = jump.resumed_at - jump.start <= _HOLE_GAPS * jump.usual_gap
    if not is_short and jump.set_aside and len(jump.set_aside) <= _FEW:
        return position > jump.set_aside[-1].end
    return is_short or position - newest > _JUMP_GAPS * jump.usual_gap


def _was_renewed(state: AssetState, jump: ClockJump) -> bool:
    return (state.condition.clock.renewed_at or -math.inf) > jump.start


def _set_aside(part: Part, jump: ClockJump) -> str:
    state, journal = part.state, part.state.journal
    part.fold()
    alarmed = state.condition.alarm.level == ALARM
    jump.set_aside = journal.remove_from(journal.era, jump.end - 1e-9 * jump.usual_gap)
    if alarmed and journal.timed and jump.end - jump.start < _JUMP_MEMORY and not jump.snapshot:
        part.fold()
        if state.condition.alarm.level < ALARM and not _was_renewed(state, jump):
            # Removing these readings would end an alarm. A suspect clock is too weak a reason for
            # that, so put them back.
            state.intake.clock_jump = None
            journal.restore(jump.set_aside, part.rules)
            return ""
    if jump.snapshot:
        journal.replace_base(jump.snapshot)
        journal.floor, jump.snapshot = (journal.era, jump.start), b""
        trend = state.archive.trend
        state.archive = replace(
            state.archive, trend=trend.where(~(trend.bins[:, TIME] > jump.start))
        )
    state.intake.arrivals = {}
    if any(interval.records for interval in jump.set_aside):
        return "a maintenance record dated far ahead of the readings was set aside, so correct it"
    source = "clock" if journal.timed else "usage meter"
    return f"the {source} ran ahead and was put right, so the readings in between were set aside"
