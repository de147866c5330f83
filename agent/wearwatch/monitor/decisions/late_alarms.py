"""Reports late readings that are at an alarm level, when newer readings were normal.

Such readings cannot change the advice. But either a fault came and went unseen, or the source's
clock has stepped back and the fault is present now. Someone should be told in both cases.
"""

from wearwatch.formatting import date, readable
from wearwatch.messages.fault_codes import FAULT_CODES
from wearwatch.monitor.condition.schema import ALARM
from wearwatch.monitor.part import Part
from wearwatch.monitor.sample import Sample

# In a run of late readings, check the third and then every eighth.
_FIRST_LOOK, _LOOK_EVERY = 3, 8


def late_alarm_in(part: Part, reading: Sample) -> str:
    """A message if this late reading is at an alarm level, else "". A backfill gets only one."""
    state, rules, intake = part.state, part.rules, part.state.intake
    is_looked_at = (intake.late_run + intake.refused) % _LOOK_EVERY == _FIRST_LOOK
    if not is_looked_at or intake.late_alarm_told or reading.time is None:
        return ""
    part.fold()
    condition = state.condition
    is_old_part = (condition.clock.renewed_at or 0.0) > reading.time > intake.first_time
    if condition.alarm.level == ALARM or is_old_part or rules.says_stopped(reading.values):
        return ""
    levels = {name: (limit.sign, limit.alarm) for name, limit in rules.limits.items()}
    if rules.baseline and condition.baseline:
        views = rules.baseline.view(condition.baseline.state).signals
        levels = {each.signal: (1.0, each.alarm) for each in views} | levels
    for name, (sign, alarm) in levels.items():
        value, (low, high) = reading.values.get(name), rules.valid_range(name)
        arrivals = intake.arrivals.get(name)
        if value is None or arrivals is None or arrivals.last <= reading.time:
            continue
        if sign * value >= alarm and low <= value <= high and value not in FAULT_CODES:
            intake.late_alarm_told = True
            return (
                f"{name} read {readable(value)}, which is at its alarm level, in a reading dated "
                f"{date(reading.time, rules.zone)} that came after later ones, so check the "
                "machine and the source's clock"
            )
    return ""
