"""Tells a wrong clock apart from an outage that is followed by a backfill.

Both look like a leap ahead in time, followed by older readings. If a clock jumped and was then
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
from wearwatch.monitor.state.schema import AssetState, Intake, Leap

_DAY = 86_400.0
_YEAR = 365.25 * _DAY
_FAR_AHEAD, _FAR_BEHIND = 20 * _YEAR, 5 * _YEAR
_FEW = 3
# A gap of this many usual gaps is a leap. The step back may differ from the leap by a few gaps, or
# by the time that a restart takes.
_LEAP_GAPS, _SIGNATURE_GAPS, _RESTART_SECONDS, _RESTART_SHARE = 5.0, 3.0, 900.0, 0.02
_HOLE_GAPS = 1.5
_LEAP_MEMORY = 60 * _DAY
_READINGS_TO_FOLLOW_A_NEW_CLOCK = 11


def is_distant(part: Part, entry: Reading | Record) -> bool:
    """Whether the entry's time is so far from the part's other times that it must come from another
    clock."""
    intake, newest, time = part.state.intake, part.state.journal.newest, entry.time
    if time is None or not part.state.journal.timed or newest == -math.inf:
        return False
    if intake.former_time is not None and abs(time - intake.former_time) < abs(time - newest):
        return True
    if intake.awaits_new_clock and isinstance(entry, Reading):
        return time < newest - LATE_SECONDS
    behind = _FAR_BEHIND + 10 * intake.usual_gap if intake.heard > _FEW else _FAR_AHEAD
    return time > newest + _FAR_AHEAD or time < min(intake.first_time, newest) - behind


def misdated(time: float, newest: float) -> Refusal:
    years = abs(time - newest) / _YEAR
    return Refusal("misdated", f"it is dated {years:.0f} years from the asset's other inputs")


def follow_or_refuse(part: Part, reading: Reading) -> Reading:
    """Refuse readings from another clock until enough of them agree, and then switch to that clock.

    Returns the previous refused reading, which the caller can now enter.
    """
    intake, journal = part.state.intake, part.state.journal
    stray, intake.stray = intake.stray, reading
    if stray is None or not 0 <= reading.position - stray.position < _YEAR:
        intake.strays = 1
    elif reading.position > stray.position:
        intake.strays += 1
    is_young = intake.heard <= _FEW and not intake.awaits_new_clock
    if stray is None or intake.strays < (
        2 if is_young or intake.awaits_new_clock else _READINGS_TO_FOLLOW_A_NEW_CLOCK
    ):
        raise misdated(reading.position, journal.newest)
    if is_young:
        # The old clock gave so few readings that they are more likely the wrong ones. Drop them.
        journal.remove_from(journal.era, -math.inf)
    former, usual_gap = (
        None if is_young or intake.awaits_new_clock else journal.newest,
        intake.usual_gap,
    )
    part.state.intake = Intake(intake.heard, usual_gap, former_time=former)
    journal.begin_era(timed=True)
    return stray


def step_to(part: Part, position: float, width: float, is_record: bool) -> None:
    """Advance the journal to a new position, and record a leap if the step is unusually long."""
    intake, journal = part.state.intake, part.state.journal
    newest, usual, leap = journal.newest, intake.usual_gap, intake.leap
    step = position - newest
    # A record carries the wall clock's time, so it may be ahead of readings that lag.
    may_lead = is_record and journal.timed and step < math.inf
    is_leap = usual > 0 and math.inf > step > max(
        _LEAP_GAPS * usual, _DAY if may_lead else 2 * width
    )
    if is_leap or not may_lead:
        journal.newest = position
    # Do not let a short leap, such as a night's stop, replace the record of a longer one.
    is_kept = leap is not None and journal.timed and position - leap.end < _LEAP_MEMORY
    if is_leap and not (
        leap and is_kept and (leap.set_aside or step < (leap.end - leap.start) / 2)
    ):
        intake.leap = Leap(newest, position, usual)
    if not is_record and step < math.inf:
        intake.usual_gap = longest_gap(usual, min(step, 2 * _LEAP_GAPS * usual or step))


def review_leap(part: Part, reading: Reading) -> str:
    """Set aside the input that followed a leap, or restore it. Returns a remark if it was set
    aside."""
    intake, journal, leap = part.state.intake, part.state.journal, part.state.intake.leap
    assert leap is not None
    position = reading.position
    if leap.set_aside is not None:
        if _shows_leap_was_real(leap, position, journal.newest):
            intake.leap = None
            journal.restore(leap.set_aside, part.rules)
        elif journal.timed and position - (leap.resumed_at or 0.0) > _LEAP_MEMORY:
            intake.leap = None
        return ""
    resumed_at, leap.resumed_at = leap.resumed_at, None
    if position >= journal.newest:
        return ""
    if resumed_at is not None and 0 <= position - resumed_at <= _LEAP_GAPS * leap.usual_gap:
        leap.resumed_at = resumed_at
        return _set_aside(part, leap) if position > resumed_at else ""
    if not intake.late_run and _has_signature(leap, position, journal):
        leap.resumed_at = position
    elif leap.start < position < leap.end:
        intake.leap = None
    return ""


def _has_signature(leap: Leap, position: float, journal: Journal) -> bool:
    size = leap.end - leap.start
    restart = min(_RESTART_SECONDS, _RESTART_SHARE * size) if journal.timed else 0.0
    expected = journal.newest - size + 2 * leap.usual_gap
    tolerance = max(_SIGNATURE_GAPS * leap.usual_gap, restart)
    if journal.timed and position < min(journal.newest - LATE_SECONDS, leap.end):
        # This is too late to be a backfill. So accept a smaller step back, as after a stop before
        # the clock was fixed.
        return position > max(leap.start, expected - tolerance)
    return position > leap.start and abs(position - expected) <= tolerance


def _shows_leap_was_real(leap: Leap, position: float, newest: float) -> bool:
    assert leap.resumed_at is not None
    if leap.start < position < leap.resumed_at:
        # The reading fills the gap, which a clock that was merely ahead could not do.
        return True
    if position < leap.end - 2 * leap.usual_gap:
        return False
    # A misdated reading leaves a hole at its true time. A reading that just arrived early leaves
    # none.
    is_short = leap.resumed_at - leap.start <= _HOLE_GAPS * leap.usual_gap
    if not is_short and leap.set_aside and len(leap.set_aside) <= _FEW:
        return position > leap.set_aside[-1].end
    return is_short or position - newest > _LEAP_GAPS * leap.usual_gap


def _was_renewed(state: AssetState, leap: Leap) -> bool:
    return (state.condition.clock.renewed_at or -math.inf) > leap.start


def _set_aside(part: Part, leap: Leap) -> str:
    state, journal = part.state, part.state.journal
    part.fold()
    alarmed = state.condition.alarm.level == ALARM
    leap.set_aside = journal.remove_from(journal.era, leap.end - 1e-9 * leap.usual_gap)
    if alarmed and journal.timed and leap.end - leap.start < _LEAP_MEMORY and not leap.snapshot:
        part.fold()
        if state.condition.alarm.level < ALARM and not _was_renewed(state, leap):
            # Setting these readings aside would end an alarm, so put them back. A mere doubt about
            # a clock is not enough for that.
            state.intake.leap = None
            journal.restore(leap.set_aside, part.rules)
            return ""
    if leap.snapshot:
        journal.replace_base(leap.snapshot)
        journal.floor, leap.snapshot = (journal.era, leap.start), b""
        trend = state.archive.trend
        state.archive = replace(
            state.archive, trend=trend.where(~(trend.bins[:, TIME] > leap.start))
        )
    state.intake.arrivals = {}
    if any(interval.records for interval in leap.set_aside):
        return "a maintenance record dated far ahead of the readings was set aside, so correct it"
    source = "clock" if journal.timed else "usage meter"
    return f"the {source} ran ahead and was put right, so the readings in between were set aside"
