"""The form in a real browser: what it shows, what it queries, and what can be taken back."""

from datetime import timedelta

import pytest

from tests.support.browser import click, complaints, fill_in, texts
from tests.support.planning import TOKEN, pump_site
from tests.support.web import NOW, PUMP, vibration
from wearwatch.messages import MaintenanceRecord, Reading
from wearwatch.web.wording import exact


def enter(browser, site, kind="reading", asset="P-101", **fields):
    browser.get(f"{site.url}/entry?id={asset}")
    save(browser, kind, **fields)


def save(browser, kind=None, **fields):
    """The fields are typed before the kind is chosen, as a hurried person does."""
    token = {"token": TOKEN} if texts(browser, "#token") else {}
    fill_in(browser, entered_by="day shift", **token, **fields)
    if kind:
        browser.find_element("css selector", f"[value={kind}]").click()
    click(browser, "main form > button")


def written(site):
    return [getattr(item, "event", "reading") for item in site.written.values()]


def test_the_form_shows_the_last_values_and_saves_an_ordinary_reading_at_once(browser, pumps):
    browser.get(f"{pumps.url}/entry?id=P-101")
    value, meter = texts(browser, "[for=value0], [for=age]")
    assert value == "Clearance (mm) last 1.306 · failure level 1.6" and "last 25,800" in meter
    save(browser, value0="1.34", age="26010", note="slight hum", work_order="WO-7")
    assert written(pumps) == ["reading", "note"]
    note, reading = sorted(texts(browser, ".events li")[:2], key=lambda text: "Note" not in text)
    assert "by day shift" in reading and "1.34" in reading
    assert "slight hum" in note and "work order WO-7" in note
    assert complaints(browser) == []


@pytest.mark.parametrize(
    ("kind", "fields", "question"),
    [
        ("reading", {"value0": "13.4"}, "is 13.4, but it last read 1.306"),
        ("reading", {"value0": "930"}, "is 930, but"),
        ("reading", {"value0": "−0.93"}, "is -0.93, but"),
        ("reading", {"value0": "0.134"}, "is 0.134, but"),
        ("reading", {"value0": "1.34", "age": "261000"}, "25,800, only 10 days earlier"),
        ("reading", {"value0": "1.34", "age": "31.200"}, "is 31.2 hours, but it last read 25,800"),
        ("replacement", {"age": "0"}, "as it stood before any reset"),
        ("replacement", {}, "P-101 is 6,300 hours old. A replacement starts a new life"),
        ("retire", {}, "Retiring takes it off the list"),
    ],
)
def test_what_is_implausible_or_ends_a_life_is_queried(browser, pumps, kind, fields, question):
    enter(browser, pumps, kind, **fields)
    assert question in texts(browser, "#doubts")[0] and not pumps.written
    click(browser, "#doubts button")
    assert written(pumps) == [kind]


def test_a_figure_that_is_changed_after_a_query_is_checked_again(browser, pumps):
    enter(browser, pumps, value0="13.4")
    save(browser, value0="134")
    assert "is 134, but" in texts(browser, "#doubts")[0] and not pumps.written


def test_a_meter_that_was_reset_and_then_runs_on_is_queried(browser, pumps):
    time = NOW - timedelta(5)
    pumps.take(MaintenanceRecord(asset_id="P-101", time=time, age=0.0, event="replacement"))
    enter(browser, pumps, value0="0.42", age="26101")
    assert "The meter is 26,101" in texts(browser, "#doubts")[0]
    save(browser, age="110")
    assert written(pumps) == ["reading"]


def test_nothing_typed_is_lost(browser, pumps):
    day = (NOW - timedelta(3)).date()
    browser.get(f"{pumps.url}/entry?id=P-101")
    browser.execute_script("document.getElementById('date').value = arguments[0]", str(day))
    save(browser, "replacement", value0="1.35")
    click(browser, "#doubts button")
    reading, record = pumps.written.values()
    assert (reading.values, record.event) == ({"clearance_mm": 1.35}, "replacement")
    assert reading.time == record.time and (record.time.date(), record.time.hour) == (day, 12)
    before_the_readings, life = pumps.store.story("P-101").earlier_lives
    assert before_the_readings.age == 19_500
    assert life.trend.signals["clearance_mm"].most[-1] == pytest.approx(1.35)


@pytest.mark.parametrize("kind", ["replacement", "failure", "retire"])
def test_work_on_the_wrong_pump_can_be_undone(browser, pumps, kind):
    pumps.ring("P-102", 7400)
    before, trend = pumps.store.advice["P-102"], pumps.store.story("P-102").trend
    enter(browser, pumps, kind, "P-102")
    click(browser, "#doubts button")
    assert pumps.store.advice.get("P-102") != before
    click(browser, ".events [href*=undo]")
    save(browser)
    after = pumps.store.advice["P-102"]
    assert (after.age, after.action, after.alarm) == (before.age, before.action, before.alarm)
    assert before.alarm and pumps.store.story("P-102").trend == trend
    assert len(texts(browser, ".events .undone")) == 1


def test_a_reading_can_be_corrected(browser, pumps):
    before = pumps.held
    enter(browser, pumps, value0="1.58", age="26000")
    mistaken = pumps.store.advice["P-101"].remaining_life
    click(browser, ".events [href*=correct]")
    assert browser.find_element("id", "value0").get_attribute("value") == "1.58"
    save(browser, value0="1.35")
    story = pumps.store.story("P-101")
    assert (story.latest, story.meter) == ({"clearance_mm": pytest.approx(1.35)}, 26_000)
    assert max(story.trend.signals["clearance_mm"].most) == pytest.approx(1.35)
    *_, corrected, _ = pumps.written.values()
    right = pumps.monitor.step(before, [corrected]).states["P-101"].advice.remaining_life
    assert pumps.store.advice["P-101"].remaining_life == right != mistaken


def test_a_correction_holds_whichever_of_its_two_messages_comes_first(browser, pumps):
    time = (NOW - timedelta(1)).replace(second=0)
    values = {"clearance_mm": 1.58}
    pumps.take(Reading(asset_id="P-101", time=time, values=values, entered_by="day shift"))
    before = pumps.held
    browser.get(f"{pumps.url}/asset?id=P-101")
    click(browser, ".events [href*=correct]")
    save(browser, value0="1.35")
    reading, retraction = pumps.written.values()
    state = pumps.monitor.step(before, [retraction, reading]).states["P-101"]
    assert pumps.monitor.story("P-101", state).latest == {"clearance_mm": pytest.approx(1.35)}


@pytest.mark.parametrize(("work", "corrected"), [("replacement", 0), ("repair", 0), ("repair", 1)])
def test_a_correction_leaves_a_reading_before_the_work_that_it_came_with(
    browser, pumps, work, corrected
):
    known = {"asset_id": "P-101", "time": (NOW - timedelta(1)).replace(second=42)}
    pumps.take(Reading(**known, values={"clearance_mm": 1.4}, entered_by="day shift"))
    pumps.take(MaintenanceRecord(**known, event=work))
    browser.get(f"{pumps.url}/asset?id=P-101")
    click(browser, ".events [href*=correct]", corrected)
    save(browser)
    if texts(browser, "#doubts"):
        click(browser, "#doubts button")
    assert written(pumps) == [(work, "reading")[corrected], "retract"]
    times = {x.kind: x.time for x in pumps.store.story("P-101").log if not x.retracted}
    assert timedelta(0) <= times[work] - times["reading"] <= timedelta(seconds=1)


def test_an_average_is_shown_without_its_noise():
    shown = [exact(x) for x in (1444.427734, 1487.300049, 26_000.25, 1.8090001)]
    assert shown == ["1,444.43", "1,487.3", "26,000.25", "1.809"]


def test_an_alarm_can_be_acknowledged_and_shelved(browser, pumps):
    pumps.ring("P-102", 7550)
    browser.get(f"{pumps.url}/asset?id=P-102")
    click(browser, "[href*=acknowledge]")
    save(browser, note="ring on order", work_order="WO-12")
    said = " ".join(texts(browser, "#alarm")[0].split())
    assert "Acknowledged by day shift. Work order WO-12. “ring on order”" in said
    click(browser, "[href*=shelve]")
    save(browser)
    alarm = pumps.store.advice["P-102"].alarm
    assert alarm.state == "shelved" and timedelta(7) < alarm.until - NOW < timedelta(7.2)
    pumps.replan()
    browser.get(pumps.url)
    assert texts(browser, ".fleet h2")[-1] == "Shelved"
    assert texts(browser, "tbody th a")[-1] == "P-102"


def test_only_what_would_have_an_effect_is_offered(browser, site):
    site.wear("kiln", 6, ago=1)
    for query, failure in [("whole", False), ("component=inlet", True)]:
        browser.get(f"{site.url}/entry?id=kiln&{query}")
        offered = texts(browser, "label:has([name=kind])")
        assert ("Failure" in offered) == failure
        assert not {"No fault found", "Acknowledge", "Shelve"} & set(offered)


def test_a_shared_phone_can_sign_out(browser, pumps):
    enter(browser, pumps, value0="1.34")
    click(browser, "footer button")
    browser.get(f"{pumps.url}/entry?id=P-101")
    assert texts(browser, "#token") and not texts(browser, "footer button")
    assert browser.find_element("id", "entered_by").get_attribute("value") == ""


@pytest.mark.parametrize(("kind", "mark"), [("repair", "R"), ("no_fault_found", "✓")])
def test_work_is_marked_on_the_trend(browser, kind, mark):
    with pump_site(PUMP) as site:
        for n, value in enumerate(vibration(80) + vibration(20, 6.0)):
            time = NOW - timedelta(hours=101 - n)
            site.take(Reading(asset_id="P-101", time=time, values={"vibration": value}))
        enter(browser, site, kind)
        assert written(site) == [kind] and texts(browser, ".wide .flag text")[-1] == mark
        assert texts(browser, ".wide .line.main") and "no readings yet" not in browser.page_source
