"""Finding a reading's place among an asset's others: next, resent, late or misdated."""

import math
from collections.abc import Sequence

from wearwatch.messages import Reading
from wearwatch.monitor import clock
from wearwatch.monitor.outcome import Outcome, Refusal
from wearwatch.monitor.rules import Rules
from wearwatch.monitor.state import AssetState
from wearwatch.monitor.storage import decode_track
from wearwatch.monitor.window import Entry, append, pack, refold, unpack

_YEAR = 365.25 * 86_400
_ABSURD_TIME_STEP = 20 * _YEAR
_ABSURD_METER_FACTOR = 1e4
# An asset with no more readings than this may itself be the one with the wrong clock.
_FEW = 3
_LEAP_FACTOR = 10
_GAP_MEMORY = 0.99


def take_reading(state: AssetState, rules: Rules, reading: Reading, outcome: Outcome) -> bool:
    """Fold the reading in. True if it showed earlier ones to be misdated, and so undid them."""
    values = [*map(reading.values.get, rules.signals, rules.all_missing)]
    for signal in reading.bad:
        if signal in rules.signals:
            values[rules.signals.index(signal)] = math.inf
    time = None if reading.time is None else reading.time.timestamp()
    meter = reading.age
    track = state.track
    if meter is None and time is not None:
        clock.require_age(track, rules)
        if track.time is None and track.meter is None:
            clock.start(track, rules, time, rules.installed(reading.asset_id))
            refold(state, rules, track, ())

    metered = track.meter if track.origin is not None else None
    meter_step = 1.0 if meter is None or metered is None else meter - metered
    leap = meter_step / _ABSURD_METER_FACTOR
    if leap > track.age and leap > rules.typical_life and metered:
        raise Refusal("misdated", f"its age {meter:g} is absurdly far beyond the last, {metered:g}")

    undone = False
    if time is not None and track.time is not None:
        step = time - track.time
        if abs(step) > _ABSURD_TIME_STEP:
            _settle_which_clock(state, rules, reading.asset_id, Entry(time, meter, values))
            return True
        faded = state.widest_gap * _GAP_MEMORY
        state.widest_gap = step if step > faded else faded
        if step > 0 and meter_step < 0 and meter is not None and not track.fallen:
            undone = _undo_meter_glitch(state, rules, meter)
    else:
        step = meter_step
        if metered is None and meter is not None and clock.is_straggler(track, rules, meter):
            raise Refusal("late", "it is of the part that has since been replaced")

    if step <= 0 and _is_resent(state, rules, pack(rules, time, meter, values)):
        outcome.resent += 1
        return False
    if step < 0:
        undone = _place_late(state, rules, Entry(time, meter, values), outcome)
    else:
        append(state, rules, time, meter, values)
    state.heard += 1
    state.suspended = state.silent = False
    return undone


def _is_resent(state: AssetState, rules: Rules, packed: bytes) -> bool:
    found = state.window.rfind(packed)
    return found >= 0 and found % rules.layout.size == 0


def _place_late(state: AssetState, rules: Rules, late: Entry, outcome: Outcome) -> bool:
    by_time = late.time is not None and state.track.time is not None
    entries = unpack(rules.layout, state.window)
    base = decode_track(state.base)
    position = (late.time if by_time else late.meter) or 0.0
    marks = [entry.time if by_time else entry.meter for entry in entries]
    place = len(entries)
    while place and (mark := marks[place - 1]) is not None and mark > position:
        place -= 1

    if not state.track.fallen and _leapt(marks, place, position):
        refold(state, rules, base, [*entries[:place], late])
        return True

    if not by_time and (state.track.fallen or position < (state.track.meter or 0.0) / 2):
        append(state, rules, *late)
        raise Refusal(
            "late",
            f"its age {position:g} is far below the asset's; it is kept for a while, "
            "in case a replacement is recorded",
        )

    oldest = base.time if by_time else base.meter
    if not by_time and base.origin is None:
        oldest = state.track.origin
    if oldest is not None and position < oldest:
        if state.heard > len(entries) or state.last_record:
            raise Refusal(
                "late", "it is older than the last maintenance, or than the recent readings kept"
            )
        # It precedes the asset's first reading, so the clock starts earlier.
        base.age = max(0.0, base.age - (oldest - position) / (rules.seconds_per_unit or math.inf))
        base.time = position
    refold(state, rules, base, [*entries[:place], late, *entries[place:]])
    outcome.reordered += 1
    return False


def _leapt(marks: Sequence[float | None], place: int, position: float) -> bool:
    """Whether the few entries from `place` on lie so far ahead that they must be misdated."""
    first, ahead = marks[0] if marks else None, marks[place] if place < len(marks) else None
    if place == 0 or first is None or ahead is None or len(marks) - place > _FEW:
        return False
    usual_gap = max((position - first) / place, position - (marks[place - 1] or first))
    return 0 < _LEAP_FACTOR * usual_gap < ahead - position


def _undo_meter_glitch(state: AssetState, rules: Rules, meter: float) -> bool:
    """Drop the last reading if its meter alone leapt, while the times went on as usual."""
    entries = unpack(rules.layout, state.window)
    if len(entries) < 2 or entries[-2].meter is None or entries[-2].meter > meter:
        return False
    if not _leapt([entry.meter for entry in entries], len(entries) - 1, meter):
        return False
    refold(state, rules, decode_track(state.base), entries[:-1])
    return True


def _settle_which_clock(state: AssetState, rules: Rules, asset_id: str, entry: Entry) -> None:
    """Refuse a reading decades from the rest, unless two such outvote an asset's first few."""
    assert entry.time is not None
    strays = unpack(rules.layout, state.stray)
    earlier = strays[0].time if strays else None
    if (
        earlier is None
        or not 0 < entry.time - earlier < _ABSURD_TIME_STEP
        or state.heard > _FEW
        or state.last_record
    ):
        state.stray = pack(rules, *entry)
        years = abs(entry.time - (state.track.time or 0.0)) / _YEAR
        raise Refusal("misdated", f"it is dated {years:.0f} years from the asset's other readings")
    track = rules.new_track()
    if strays[0].meter is None:
        clock.start(track, rules, earlier, rules.installed(asset_id))
    refold(state, rules, track, [*strays, entry])
    state.stray, state.heard = b"", 2
