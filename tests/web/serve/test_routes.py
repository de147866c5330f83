"""The timeline, the downloads and the API of `serve`."""

import csv
import io
import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import jsonschema
import pytest
from icalendar import Calendar

from tests.support.browser import complaints, texts
from tests.support.planning import HandFedService, mill_plant, planning_site
from tests.support.prometheus import promtool
from tests.support.web import AWKWARD_IDS, NOW, fetch
from wearwatch.formatting import visible
from wearwatch.messages import Reading
from wearwatch.web.serve.store import Activity


def worn(site, asset_id, level, component=None):
    values = {"wear": level}
    site.take(Reading(asset_id=asset_id, component=component, time=NOW, age=5.0, values=values))


def test_replies_follow_the_openapi_description(site):
    worn(site, "kiln", 9.0)
    site.replan()
    description = json.loads(site.get("/openapi.json"))
    for path, operations in description["paths"].items():
        if "get" in operations:
            reply = json.loads(site.get(f"{path}?id=kiln"))
            schema = operations["get"]["responses"]["200"]["content"]["application/json"]["schema"]
            jsonschema.validate(reply, schema | {"components": description["components"]})
            assert all(reply.values())
        else:
            assert fetch(site.url + path, "POST")[0] == 403
    assert fetch(site.url + "/api/asset?id=none")[0] == 404
    assert fetch(site.url + "/api/visits?status=soon")[0] == 400


def test_the_api_and_the_downloads_cover_the_whole_fleet(site):
    advice = site.store.advice["mill-1"]
    site.store.advice |= {f"m{n}": replace(advice, asset_id=f"m{n}") for n in range(1100)}
    site.replan()
    pages = [json.loads(site.get(f"/api/assets?offset={offset}")) for offset in (0, 1000)]
    assert [(page["total"], len(page["items"])) for page in pages] == [(1101, 1000), (1101, 101)]
    assert len({item["advice"]["asset_id"] for page in pages for item in page["items"]}) == 1101
    for path in ("/schedule.csv", "/visits.csv"):
        rows = csv.DictReader(io.StringIO(site.get(path)[1:]))
        assert len({row["asset_id"] for row in rows}) == 1101
    (event,) = Calendar.from_ical(site.get("/visits.ics?q=mill")).walk("VEVENT")
    assert (event["SUMMARY"], event.start) == ("mill-1: inspect", advice.next_inspection_at.date())
    assert site.samples("visits", by=["status"]) == {"planned": 1101, "unplaced": 0, "later": 0}
    promtool("check", "metrics", text=site.get("/metrics"))


@pytest.mark.parametrize("width", [1280, 500])
def test_the_timeline_shows_visits_and_what_does_not_fit_with_text_as_text(browser, width):
    day = NOW.date()
    stop = {"name": AWKWARD_IDS[1], "start": day, "assets": ["kiln"]}
    schedule = {"setup_cost": 10, "working_days": [], "shutdowns": [stop]}
    with planning_site(HandFedService(mill_plant(schedule=schedule), NOW.timestamp)) as site:
        for asset_id in AWKWARD_IDS:
            worn(site, asset_id, 10.0)
        for asset_id, component in [("kiln", "inlet"), ("kiln", "outlet"), ("x" * 200, None)]:
            worn(site, asset_id, 19.0, component)
        site.replan()
        browser.set_window_size(width, 800)
        browser.get(site.url + "/timeline")
        names = texts(browser, ".timeline tbody th")
        assert set(names) == {"x" * 200, "kiln", *map(visible, AWKWARD_IDS)}
        assert texts(browser, ".timeline td:nth-child(2) .visit") == ["!", "2"]
        assert texts(browser, ".totals b")[-1] == "11"
        for path in ("timeline", "unplaced", "asset?id=kiln", f"entry?id={'x' * 200}"):
            browser.get(f"{site.url}/{path}")
            root = "document.documentElement"
            assert browser.execute_script(f"return {root}.scrollWidth <= {root}.clientWidth"), path
            assert texts(browser, "body script, img") == []
        assert complaints(browser) == []


def test_routine_events_do_not_push_out_a_defect():
    store = HandFedService(mill_plant()).store
    for day, kind in enumerate(["defect.detected"] + ["inspection.scheduled"] * 40):
        time = datetime(2027, 1, 1, tzinfo=UTC) + timedelta(day)
        store.note(Activity(str(day), f"wearwatch.{kind}", time, "kiln", None, ""))
    assert [each.id for each in store.activity("kiln")] == [*map(str, range(40, 34, -1)), "0"]
