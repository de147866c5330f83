"""Correcting an entry on the page, and the first meter value of a part aged by the calendar."""

import re
from datetime import timedelta
from html import unescape
from urllib.parse import urlencode

import pytest

from tests.support.planning import TOKEN, post, pump_site
from tests.support.web import NOW
from wearwatch.messages import MaintenanceRecord, Reading
from wearwatch.messages.reason import grounds_of, reason_from

PUMP = {"time_unit": "hours", "limits": {"velocity": {"warning": 4.5, "alarm": 7.1}}}


def hours_ago(hours):
    return NOW.replace(second=0, microsecond=0) - timedelta(hours=hours)


def read(site, hours, velocity):
    values = {"velocity": velocity}
    site.take(Reading(asset_id="P-1", time=hours_ago(hours), values=values, entered_by="day shift"))


def record(site, hours, event, **details):
    site.take(MaintenanceRecord(asset_id="P-1", time=hours_ago(hours), event=event, **details))


def save(site, path, **fields):
    """Submit the form as it was filled in for the user, and confirm it. Returns the questions."""
    headers = {"Origin": site.url, "Content-Type": "application/x-www-form-urlencoded"}
    html = site.get(path)
    form = dict(re.findall(r'<input id="(\w+)" [^>]*? value="([^"]*)"', html))
    form["kind"] = re.search(r'name="kind" value="(\w+)" checked', html)[1]
    form |= {"entered_by": "day shift", "token": TOKEN, "request_id": "1", **fields}
    status, _, html = post(site.url + path, urlencode(form), **headers)
    if status == 303:
        return []
    form["confirmed"] = re.search(r'name="confirmed" value="(\w+)"', html)[1]
    assert post(site.url + path, urlencode(form), **headers)[0] == 303
    return [unescape(question) for question in re.findall(r"<li>(.*?)</li>", html)]


def correct_latest(site, **fields):
    link = re.search(r'href="(entry[^"]*correct=\w+)"', site.get("/asset?id=P-1"))[1]
    save(site, "/" + unescape(link), **fields)


def events_of(site):
    activity = site.store.activity("P-1")
    return {each.id: each.type for each in activity if each.type != "wearwatch.entry.made"}


@pytest.fixture
def site():
    with pump_site(PUMP) as site:
        read(site, 100, 2.0)
        yield site


@pytest.mark.parametrize("moved_by", [0, 5, -5])
def test_correcting_a_replacement_does_not_raise_the_old_alarm_again(site, moved_by):
    read(site, 50, 8.0)
    record(site, 30, "replacement")
    before, moved = events_of(site), hours_ago(30 - moved_by)
    correct_latest(site, work_order="WO-7", date=f"{moved:%Y-%m-%d}", time=f"{moved:%H:%M}")
    new = [kind for key, kind in events_of(site).items() if key not in before]
    assert new == ["wearwatch.asset.renewed"]
    log = site.store.story("P-1").log
    assert [entry.kind for entry in log].count("wearwatch.defect.detected") == 1
    (standing,) = [entry for entry in log if entry.kind == "replacement" and not entry.retracted]
    assert standing.work_order == "WO-7"
    read(site, 0, 2.0)
    assert site.store.advice["P-1"].age == pytest.approx(30 - moved_by, abs=0.01)


def test_correcting_one_high_reading_to_another_leaves_the_alarm_standing(site):
    read(site, 50, 8.0)
    before = events_of(site)
    correct_latest(site, value0="8.2")
    assert events_of(site) == before
    assert site.store.story("P-1").latest == {"velocity": 8.2}


def test_a_replacement_older_than_the_journal_can_be_corrected():
    with pump_site(PUMP) as site:
        for hours in range(1500, 0, -3):
            if hours == 1200:
                record(site, 1201, "replacement")
            site.take(Reading(asset_id="P-1", time=hours_ago(hours), values={"velocity": 2.0}))
        assert site.store.story("P-1").journal_start > hours_ago(1100)
        earlier = hours_ago(1301)
        correct_latest(site, date=f"{earlier:%Y-%m-%d}", time=f"{earlier:%H:%M}")
        assert site.store.advice["P-1"].age == pytest.approx(1298, abs=0.01)


def test_correcting_a_repair_keeps_its_efficiency(site):
    record(site, 30, "repair", efficiency=0.6)
    assert "60% of the damage removed" in site.get("/asset?id=P-1")
    correct_latest(site, note="new seal")
    (repair,) = [item for item in site.written.values() if item.event == "repair"]
    assert (repair.efficiency, repair.note) == (0.6, "new seal")


def test_a_new_part_has_no_latest_value(site):
    record(site, 30, "replacement")
    assert site.store.story("P-1").latest == {}


def test_a_first_meter_value_that_would_make_the_age_jump_is_queried(site):
    read(site, 10, 2.0)
    (question,) = save(site, "/entry?id=P-1", value0="2.1", age="26000")
    assert "would take the age of P-1 from 90 hours to 26,000 hours" in question


def test_a_first_meter_value_that_leaves_the_age_alone_is_saved_at_once(site):
    record(site, 30, "replacement")
    read(site, 10, 2.0)
    assert save(site, "/entry?id=P-1", value0="2.1", age="26000") == []
    assert site.store.advice["P-1"].age == pytest.approx(30, abs=1)


@pytest.mark.parametrize("grounds", [[], ["wear read 1.5"], ["it is old", "risk: 5%"]])
def test_the_grounds_of_a_reason_come_back_whole(grounds):
    assert grounds_of(reason_from("Inspect by 10 Mar 2026, 01:19 UTC", grounds)) == grounds
