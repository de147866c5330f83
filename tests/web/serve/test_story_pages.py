"""The first screen, an asset's story and the track record, as a planner reads them."""

import csv
import io
import json
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
import vobject
from icalendar import Calendar

from tests.support.browser import click, complaints, texts
from tests.support.kafka import wait_for
from tests.support.planning import pump_site
from tests.support.plants import RING
from tests.support.web import NOW, PUMP, fetch, vibration
from wearwatch.messages import MaintenanceRecord, Reading
from wearwatch.web import wording
from wearwatch.web.worker_protocol import Freshness

NAMES = "tbody th a"


def rows_of(site, path):
    return list(csv.DictReader(io.StringIO(site.get(path)[1:])))


def record(site, asset_id, event, days_ago=0.0, **keys):
    time = NOW - timedelta(days_ago)
    site.take(MaintenanceRecord(asset_id=asset_id, time=time, event=event, **keys))


def test_the_first_screen_can_be_searched_sorted_and_filtered(browser, pumps):
    pumps.ring("P-102", 7580)
    pumps.ring("P-103", 1000)
    pumps.replan()
    browser.get(pumps.url)
    assert texts(browser, NAMES) == ["P-102", "P-101", "P-103"]
    assert texts(browser, ".fleet h2") == ["Needs you now", "Later"]
    assert texts(browser, ".fleet tr:last-child .badge") == ["Normal"]
    assert "clearance_mm" not in texts(browser, "main")[0] and not texts(browser, "tbody th small")
    overflows = "e => e.clientWidth && e.scrollWidth > e.clientWidth + 1"
    script = f"return [...document.querySelectorAll('.advice *')].some({overflows})"
    assert not browser.execute_script(script)
    click(browser, "[href*='sort=name']")
    assert texts(browser, NAMES) == ["P-101", "P-102", "P-103"]
    for query, found in [
        ("q=act+now", ["P-102"]),
        ("q=alarm", ["P-102"]),
        ("q=routine", ["P-103"]),
        ("show=now", ["P-102"]),
        ("show=later&sort=heard", ["P-101", "P-103"]),
    ]:
        browser.get(f"{pumps.url}/?{query}")
        assert texts(browser, NAMES) == found, query
    assert complaints(browser) == []


def test_work_that_is_not_urgent_is_ranked_by_its_date(pumps):
    sound = pumps.store.advice["P-101"]
    for name, action, days in [
        ("july", "replace", 180),
        ("march", "inspect", 70),
        ("soon", "inspect", 3),
    ]:
        pumps.store.advice[name] = replace_dates(sound, name, action, days)
    del pumps.store.advice["P-101"]
    pumps.replan()
    assert [row["asset_id"] for row in rows_of(pumps, "/schedule.csv")] == ["soon", "march", "july"]
    assert [row["asset_id"] for row in rows_of(pumps, "/schedule.csv?show=week")] == ["soon"]


def replace_dates(advice, asset_id, action, days):
    field = "replace" if action == "replace" else "next_inspection"
    dates = {f"{field}_in": 24.0 * days, f"{field}_at": NOW + timedelta(days)}
    return replace(advice, asset_id=asset_id, time=NOW, action=action, timing=None, **dates)


def test_every_page_says_that_its_advice_is_stale_even_while_text_is_selected(browser, pumps):
    browser.get(pumps.url)
    assert texts(browser, ".fresh")[0].startswith("Updated today at")
    browser.execute_script("getSelection().selectAllChildren(document.querySelector('h1'))")
    pumps.fresh = Freshness(3 * 86_400, "no worker is running")
    (notice,) = wait_for(lambda: texts(browser, "#status .notice"), "the warning", 60)
    since = NOW - timedelta(3)
    assert notice.startswith(f"The advice is stale: it dates from {since:%a} {since.day} ")
    assert browser.execute_script("return getSelection().toString()")
    for path in ("/asset?id=P-101", "/timeline", "/record", "/entry?id=P-101"):
        assert "No worker is running" in pumps.get(path)


def test_a_job_in_a_shutdown_has_one_date_everywhere_in_the_plants_zone(browser):
    zone = ZoneInfo("America/Chicago")
    day = NOW.astimezone(zone).date() + timedelta(8)
    opens = datetime(day.year, day.month, day.day, 20, tzinfo=zone)
    stop = {"name": "Line 2", "start": opens, "end": opens + timedelta(hours=6)}
    idle = {"name": "Kiln", "start": day, "assets": ["kiln"]}
    schedule = {
        "setup_cost": 2000,
        "shutdowns": [stop, idle, {"name": "Idle day", "start": day - timedelta(7)}],
    }
    with pump_site(time_zone=zone.key, currency="$", schedule=schedule) as site:
        site.ring("P-101", 6600)
        site.replan()
        advice = site.store.advice["P-101"]
        assert advice.action == "replace" and advice.replace_at > opens + timedelta(1)
        order = opens - timedelta(hours=72)

        (row,), (job,) = rows_of(site, "/schedule.csv"), rows_of(site, "/visits.csv")
        assert row["due_at"] == job["time"] == opens.isoformat()
        assert (
            datetime.fromisoformat(row["order_by"]) == order and row["order_by"] == job["order_by"]
        )
        (item,) = json.loads(site.get("/api/assets"))["items"]
        assert [datetime.fromisoformat(item[k]) for k in ("due_at", "order_by")] == [opens, order]
        starts = [
            event.start
            for path in ("/schedule.ics", "/visits.ics")
            for event in Calendar.from_ical(site.get(path)).walk("VEVENT")
            if "eplace" in event["SUMMARY"]
        ]
        assert starts == [opens, day]

        order = order.astimezone(zone)
        due, by = (f"{each:%a} {each.day} {each:%b}" for each in (opens, order))
        for path, selector in [("", ".advice p b"), ("asset?id=P-101", "#instruction")]:
            browser.get(f"{site.url}/{path}")
            assert texts(browser, selector) == [f"Replace in the shutdown, {due}. Order by {by}."]
        browser.get(f"{site.url}/timeline")
        assert texts(browser, ".agenda .when b") == [due]
        assert re.search(rf"saves \$[\d,]+\. Order by {by}\.", texts(browser, ".agenda .what")[0])
        assert texts(browser, ".shutdown bdi") == ["Idle day", "Line 2"]
        assert "“Kiln” names no known asset" in texts(browser, "main .notice")[0]


def test_a_job_that_was_brought_forward_to_this_morning_is_not_called_overdue():
    schedule = {"setup_cost": 2000, "shutdowns": [{"start": NOW.date()}]}
    with pump_site(RING | {"lead_time": 0}, currency="EUR", schedule=schedule) as site:
        site.ring("P-101", 6900)
        site.ring("P-102", 1000)
        site.replan()
        asset = site.store.get("P-101", site.store.get("P-101", NOW.timestamp()).due_at + 60)
        assert asset.visit.shutdown and wording.badges(asset)[0].text == "Order now"
        assert wording.instruction(asset, UTC) == "Replace now, as planned."
        assert re.search(r"expected to save about [\d,]+ EUR", site.get("/asset?id=P-102"))


def test_the_page_the_file_and_predict_give_one_answer(browser, pumps):
    pumps.ring("P-109", 1000)
    pumps.replan()
    for row in rows_of(pumps, "/schedule.csv"):
        advice = pumps.monitor.advise(row["asset_id"], pumps.held[row["asset_id"]])
        assert float(row["life_p50"]) == advice.remaining_life.p50
        advised = advice.next_inspection_at or advice.replace_at
        assert datetime.fromisoformat(row["due_at"]) == advised
        browser.get(f"{pumps.url}/asset?id={row['asset_id']}")
        due, life = texts(browser, ".facts b")[:2]
        assert f"{advised.day} {advised:%b}" in due
        assert float(life.split()[0].replace(",", "")) == float(f"{advice.remaining_life.p50:.2g}")


@pytest.mark.parametrize("path", ["/schedule.ics", "/visits.ics"])
def test_calendars_pass_a_strict_parser_that_did_not_write_them(pumps, path):
    pumps.ring("P-102", 7580)
    pumps.replan()
    assert vobject.readOne(pumps.get(path), validate=True).vevent_list
    for event in vobject.readOne(pumps.get(path), transform=False).vevent_list:
        for line in (event.dtstart, event.dtstamp):
            assert vobject.icalendar.parseDtstart(line, allowSignatureMismatch=False)


def test_a_search_that_finds_no_unplaced_job_does_not_say_that_all_fits():
    with pump_site(schedule={"crew_hours": 2}) as site:
        site.ring("P-101", 7580)
        site.replan()
        assert "but 1 do not fit" in site.get("/unplaced?q=P-201")


def test_the_chart_of_an_alarm_shows_the_rise_that_raised_it(browser):
    with pump_site(PUMP) as site:
        for n, value in enumerate(vibration(240) + vibration(60, 6.0)):
            time = NOW - timedelta(hours=300 - n)
            site.take(Reading(asset_id="P-101", time=time, values={"vibration": value}))
        browser.get(f"{site.url}/asset?id=P-101")
        assert re.match(r"Raised .*ibration", texts(browser, "#alarm")[0])
        assert "!" in texts(browser, ".flag text") and "normal" in texts(browser, ".keys span")

        def heights():
            script = "return document.querySelector('.wide .line.main').getAttribute('d')"
            return [float(y) for y in re.findall(r" ([\d.]+)", browser.execute_script(script))]

        assert heights()[0] - heights()[-1] > 60
        assert all(re.fullmatch(r"\d+ \w{3}", tick) for tick in texts(browser, ".wide .tick"))
        click(browser, "[href*='range=day']")
        assert abs(heights()[0] - heights()[-1]) < 30


def test_the_log_tells_all_work_apart_and_says_who_did_it(browser, pumps):
    record(pumps, "P-101", "failure", 9, entered_by="night shift")
    for day in range(8, 1, -1):
        record(pumps, "P-101", "repair", day, efficiency=0.5, work_order=f"WO-{day}")
        record(pumps, "P-101", "note", day - 0.5, note="checked")
    record(pumps, "P-101", "replacement", 1)
    browser.get(f"{pumps.url}/asset?id=P-101")
    assert texts(browser, ".events b")[:16] == ["Replacement", *["Note", "Repair"] * 7, "Failure"]
    assert "by night shift" in texts(browser, ".events li")[15]
    assert "Clearance (mm) in earlier lives" in texts(browser, "h3 bdi")


def test_the_track_record_counts_what_really_happened(browser):
    with pump_site(PUMP) as site:
        endings = {"a": "repair", "b": "no_fault_found", "c": "failure", "d": None}
        for name, ending in endings.items():
            for n, value in enumerate(vibration(60) + vibration(20, 6.0)):
                time = NOW - timedelta(hours=200 - n)
                site.take(Reading(asset_id=name, time=time, values={"vibration": value}))
            if ending:
                record(site, name, ending, 1)
        site.take(Reading(asset_id="e", time=NOW - timedelta(2), values={"vibration": 2.0}))
        record(site, "e", "failure", 1)
        site.replan()
        browser.get(f"{site.url}/record")
        assert texts(browser, "#alarms b") == ["2", "1", "0", "1"]
        assert texts(browser, "#failures b") == ["1", "0", "1", "5 days"]
        assert texts(browser, "#noisiest tbody th") == ["b"]


def test_an_unknown_address_gets_a_page_with_a_way_back(browser, pumps):
    assert fetch(f"{pumps.url}/no/such/page")[0] == 404
    browser.get(f"{pumps.url}/no/such/page")
    click(browser, ".nothing a")
    assert browser.current_url == f"{pumps.url}/"


@pytest.mark.parametrize(
    ("signal", "units", "label"),
    [
        ("clearance_mm", {}, "Clearance (mm)"),
        ("de_velocity_rms_mm_s", {}, "DE velocity RMS (mm/s)"),
        ("winding_c", {}, "Winding C"),
        ("temp_c", {"temp_c": "°C"}, "Temp (°C)"),
        ("TT-101.PV", {"TT-101.PV": "°F"}, "TT-101.PV (°F)"),
    ],
)
def test_signals_are_labelled_with_their_units(pumps, signal, units, label):
    kind = pumps.monitor.plant.types["part"].model_copy(update={"units": units})
    assert wording.label(signal, kind) == label
