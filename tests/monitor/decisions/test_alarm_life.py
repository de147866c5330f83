"""An alarm is raised once, keeps its date, can be answered, and ends with an event."""

import pytest

from tests.support.plants import LINER, Asset, hour, record
from tests.support.pumps import DAY, LIMITED_PUMP, PUMP, readings

LIMITS = {"limits": LIMITED_PUMP["limits"]}
WARNS, ALARMS = 2.6, 4.0


def warned(table=LIMITS):
    pump = Asset(table)
    events = pump.take(*readings(0, 11 * DAY, lambda at: WARNS if at >= 10 * DAY else 1))
    assert events[0] == "defect.detected"
    return pump


def test_a_warning_keeps_its_date_while_readings_come_in_and_then_falls_overdue():
    pump = warned()
    due = pump.published.next_inspection_at
    assert pump.published.alarm.since == hour(10 * DAY)
    assert pump.take(*readings(11 * DAY, 25 * DAY, WARNS)) == []
    assert pump.published.next_inspection_at == due < hour(20 * DAY)
    assert pump.tick(25 * DAY) == ["inspection.overdue"]


def test_a_reading_by_hand_is_the_inspection():
    pump = warned()
    due = pump.published.next_inspection_at
    pump.take(*readings(11 * DAY, 16 * DAY, WARNS))
    assert pump.read(None, at=16 * DAY + 0.6, velocity=5.2, by="day shift") in (
        [],
        ["inspection.scheduled"],
    )
    pump.take(*readings(16 * DAY + 1, 17 * DAY, WARNS))
    assert pump.published.next_inspection_at > due


def test_an_alarm_ends_on_evidence_and_its_end_is_an_event():
    pump = warned()
    assert pump.take(*readings(11 * DAY, 12 * DAY)) == ["alarm.ended"]
    assert pump.published.alarm is None


def test_an_acknowledgement_shows_who_gave_it_until_the_alarm_escalates():
    pump = warned()
    said = {"entered_by": "day shift", "note": "greasing on Tuesday"}
    assert pump.record("acknowledge", at=11 * DAY, **said) == ["alarm.acknowledged"]
    assert pump.events[-1].time == hour(11 * DAY)
    assert pump.take(*readings(11 * DAY, 12 * DAY, WARNS)) == []
    alarm = pump.published.alarm
    assert (alarm.state, alarm.by, alarm.note) == ("acknowledged", *said.values())
    assert pump.take(*readings(12 * DAY, 13 * DAY, ALARMS)) == ["replacement.recommended"]
    assert (pump.published.alarm.level, pump.published.alarm.state) == ("alarm", "unacknowledged")


def test_a_shelved_alarm_is_quiet_until_its_end():
    pump = warned()
    assert pump.record("shelve", at=11 * DAY, until=hour(30 * DAY)) == ["alarm.shelved"]
    assert pump.take(*readings(11 * DAY, 29 * DAY, WARNS, minutes=60)) + pump.tick(29 * DAY) == []
    assert pump.take(*readings(29 * DAY, 31 * DAY, WARNS, minutes=60))[0] == "alarm.unshelved"
    assert pump.published.alarm.state == "unacknowledged"


def test_shelving_runs_out_on_a_part_that_sends_nothing():
    pump = Asset(LIMITS)
    pump.read(None, at=0, velocity=8.0)
    pump.record("shelve", at=1, until=hour(5))
    assert [pump.tick(at) for at in (4, 6, 7)] == [[], ["alarm.unshelved"], []]
    assert pump.published.alarm.state == "unacknowledged"
    assert "alarm.unshelved" not in pump.read(None, at=8, velocity=8.0)


@pytest.mark.parametrize("table", [LIMITS, PUMP], ids=["limit", "baseline"])
def test_a_shelved_alarm_returns_if_things_get_clearly_worse(table):
    pump = warned(table)
    pump.take(*readings(11 * DAY, 12 * DAY, ALARMS))
    pump.record("shelve", at=12 * DAY, until=hour(60 * DAY))
    assert pump.take(*readings(12 * DAY, 13 * DAY, 1.05 * ALARMS)) == []
    events = pump.take(*readings(13 * DAY, 14 * DAY, 2 * ALARMS))
    assert events == ["alarm.unshelved", "replacement.recommended"]


def test_shelving_can_be_retracted_and_does_not_cover_a_later_alarm():
    pump = warned()
    pump.record("shelve", at=11 * DAY, until=hour(60 * DAY))
    assert "alarm.unshelved" in pump.record("retract", at=11 * DAY, retracts="shelve")
    pump.record("shelve", at=11 * DAY + 0.01, until=hour(60 * DAY))
    pump.take(*readings(11 * DAY + 1, 12 * DAY))
    assert "defect.detected" in pump.take(*readings(12 * DAY, 13 * DAY, WARNS))
    assert pump.published.alarm.state == "unacknowledged"


def test_a_note_is_logged_and_changes_nothing():
    pump = warned()
    before = pump.published
    assert pump.record("note", at=11 * DAY, note="parts ordered", work_order="4711") == []
    assert pump.published.next_inspection_at == before.next_inspection_at
    assert pump.monitor.story("a", pump.states["a"]).log[-1].text == "parts ordered"


def test_no_fault_found_clears_a_models_defect_until_it_gets_worse():
    liner = Asset(LINER)
    liner.read(8, 9), liner.read(15, 18.1)
    assert liner.published.status == "defective"
    liner.record("no_fault_found", 15)
    assert liner.published.status == "normal"
    assert "defect.detected" in liner.read(16, 19.4)


def test_a_baselines_inspection_keeps_its_date_once_it_is_overdue():
    pump = Asset(PUMP)
    pump.take(*readings(0, 11 * DAY, lambda at: 1.8 if at >= 10 * DAY else 1))
    due = pump.published.next_inspection_at
    pump.take(*readings(11 * DAY, 25 * DAY, 1.8))
    assert pump.published.next_inspection_at == due < hour(20 * DAY)


@pytest.mark.parametrize("minutes", [1, 60])
@pytest.mark.parametrize(("by", "alarms"), [("day shift", True), (None, False)])
def test_a_zone_limit_takes_one_reading_by_hand_but_not_one_from_a_sensor(minutes, by, alarms):
    zones = {"machine_class": "unknown", "velocity": ["velocity"], "zone_readings": 3}
    pump = Asset(PUMP | {"baseline": PUMP["baseline"] | zones})
    pump.take(*readings(0, 5.2, minutes=minutes))
    events = pump.read(None, at=5.205, velocity=19.0, by=by)
    assert ("replacement.recommended" in events) == alarms


def test_taking_back_a_replacement_is_an_event_on_a_healthy_machine_too():
    pump = Asset(PUMP)
    pump.take(*readings(0, 5))
    assert pump.record("replacement", at=5) == ["asset.renewed"]
    assert pump.record("retract", at=5, retracts="replacement") == ["inspection.scheduled"]
    assert "taken back" in pump.events[-1].data.reason


def test_a_retirement_just_after_a_retraction_withdraws_the_advice():
    pump = warned()
    pump.record("replacement", at=11 * DAY)
    undone = record("retract", at=11 * DAY, retracts="replacement")
    pump.take(undone, record("retire", at=11 * DAY + 1))
    assert pump.outcome.schedules == {"a": None}
