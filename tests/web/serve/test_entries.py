"""Entering readings and records: who may, what is refused, and that each is written once."""

import json
import re
from datetime import timedelta
from html import unescape
from urllib.parse import urlencode

import pytest

from tests.support.planning import TOKEN, HandFedService, mill_plant, planning_site, post
from tests.support.web import NOW, SCRIPT
from wearwatch.errors import InputError
from wearwatch.plant.schedule import PageSettings
from wearwatch.web.access import Access

READING = {"asset_id": "mill-1", "values": {"wear": 7.0}, "entered_by": "tester"}
FORM = {"kind": "reading", "value0": "7", "entered_by": "tester", "token": TOKEN, "request_id": "1"}


def submit(site, query="id=mill-1", headers=None, **fields):
    own = {"Origin": site.url} if headers is None else headers
    kind = {"Content-Type": "application/x-www-form-urlencoded"}
    return post(f"{site.url}/entry?{query}", urlencode(FORM | fields), **kind, **own)


def call(site, body=READING, path="readings", **headers):
    own = {"Content_Type": "application/json", "Authorization": f"Bearer {TOKEN}"} | headers
    status, _, text = post(f"{site.url}/api/{path}", json.dumps(body), **own)
    return status, json.loads(text)


def errors(html):
    return {name: unescape(text) for name, text in re.findall(r'id="(\w+)-error">([^<]*)', html)}


def test_an_entry_is_written_once_with_who_entered_it(site):
    for _ in range(2):
        status, headers, _ = submit(site, entered_by=SCRIPT, value0="7,5")
        assert (status, headers["Location"]) == (303, "asset?id=mill-1&saved")
    (item,) = site.written.values()
    assert (item.values, item.entered_by) == ({"wear": 7.5}, SCRIPT)
    page = site.get("/asset?id=mill-1")
    assert "by <bdi>&lt;script&gt;" in page and SCRIPT not in page
    assert submit(site, entered_by=SCRIPT, value0=">8")[0] == 303
    assert [item.above for item in site.written.values()] == [(), ("wear",)]


def test_the_api_knows_a_repeat_by_its_key_or_its_time(site):
    timed = READING | {"time": NOW.isoformat()}
    assert [call(site, timed)[0] for _ in range(2)] == [201, 200]
    assert [call(site, Idempotency_Key=key)[0] for key in "aab"] == [201, 200, 201]
    assert [call(site)[0] for _ in range(2)] == [201, 201]
    assert len(site.written) == 5


@pytest.mark.parametrize("event", ["replacement", "repair", "failure", "retire"])
def test_a_record_goes_to_the_component_that_was_chosen(site, event):
    site.wear("kiln", 6, ago=1)
    assert "Save" not in site.get("/entry?id=kiln")
    fields = {"kind": event, "value0": "", "efficiency": "40" if event == "repair" else ""}
    status, _, html = submit(site, "id=kiln&component=inlet", **fields)
    if status == 200:
        fields["confirmed"] = re.search(r'name="confirmed" value="(\w+)"', html)[1]
        status = submit(site, "id=kiln&component=inlet", **fields)[0]
    assert status == 303
    (item,) = site.written.values()
    assert (item.event, item.component) == (event, "inlet")
    assert item.efficiency == (0.4 if event == "repair" else None)


@pytest.mark.parametrize(
    ("fields", "wrong", "message"),
    [
        ({"value0": "7 mm"}, "value0", "Enter a number"),
        ({"value0": "nan"}, "value0", "Enter a number"),
        ({"value0": "1,234"}, "value0", "Write 1234 or 1.234"),
        ({"value0": "70"}, "value0", "cannot read above 30"),
        ({"value0": ""}, "value0", "at least one value"),
        ({"age": "-1"}, "age", "greater than or equal to 0"),
        ({"date": (NOW + timedelta(2)).isoformat()[:10]}, "date", "in the future"),
        ({"date": "0026-01-01"}, "date", "Check the year"),
        ({"entered_by": " "}, "entered_by", "Enter your name"),
        ({"kind": "note", "note": ""}, "note", "Enter a note"),
        ({"kind": "replacement", "efficiency": "40"}, "efficiency", "Only a repair"),
        ({"kind": "repair", "efficiency": "140"}, "efficiency", "from 0 to 100"),
    ],
)
def test_a_wrong_value_gets_a_message_beside_its_field_and_is_kept(site, fields, wrong, message):
    status, _, html = submit(site, **fields)
    assert (status, list(errors(html)), site.written) == (422, [wrong], {})
    assert message in errors(html)[wrong]
    assert re.search(f'name="{wrong}"[^>]* value="{re.escape(fields[wrong])}"', html)
    assert TOKEN not in html


def test_what_would_be_rejected_or_have_no_effect_is_refused_at_once(site):
    assert call(site, READING | {"values": {"depth": 1.0}})[1]["errors"].keys() == {"values.depth"}
    for asset_id, event, cause in [
        ("kiln", "failure", "Choose the component"),
        ("mill-1", "no_fault_found", "the asset has none"),
        ("mill-1", "acknowledge", "no alarm"),
        ("mill-1", "retract", "`time` or `age`"),
    ]:
        record = {"asset_id": asset_id, "event": event, "entered_by": "tester"}
        status, reply = call(site, record, "records")
        assert status == 422 and cause in str(reply["errors"])
    assert not site.written


def test_with_kafka_down_the_form_says_so_and_a_retry_is_the_same_input(site):
    site.down = True
    status, _, html = submit(site, value0="7.25")
    assert status == 503 and "Kafka does not answer" in html and 'value="7.25"' in html
    assert 'name="request_id" value="1"' in html
    first, site.down = site.attempt, False
    assert submit(site, value0="7.25")[0] == 303
    assert list(site.written.values()) == [first]


def test_without_credentials_nothing_is_written_and_a_cookie_remembers_them(site):
    for token in ("", "wrong", "é" * 20):
        status, headers, html = submit(site, token=token)
        assert (status, list(errors(html)), headers["Set-Cookie"]) == (401, ["token"], None)
    assert call(site, Authorization="Bearer ")[0] == 401
    assert call(site, Authorization="", X_Forwarded_User="someone")[0] == 401
    assert not site.written
    cookie = submit(site)[1]["Set-Cookie"]
    assert "HttpOnly" in cookie and "SameSite=Lax" in cookie and TOKEN not in cookie
    remembered = {"Origin": site.url, "Cookie": cookie.partition(";")[0]}
    assert submit(site, headers=remembered, token="", request_id="2")[0] == 303


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {},
    ],
    ids=str,
)
def test_a_form_from_another_site_is_refused_even_with_the_token(site, headers):
    assert submit(site, headers=headers)[0] == 403
    assert call(site, Content_Type="text/plain", **headers)[0] == 403
    assert not site.written


def test_writing_is_off_until_it_is_configured():
    with planning_site(HandFedService(mill_plant()), token=None) as site:
        site.wear("mill-1", 6)
        assert submit(site, token="")[0] == call(site)[0] == 403
        assert "entry?" not in site.get("/asset?id=mill-1") and not site.written
    with pytest.raises(InputError, match="at least 16 characters"):
        Access(PageSettings(), "short")


@pytest.mark.parametrize(("proxy", "status"), [("127.0.0.0/8", 303), ("192.0.2.1", 401)])
def test_a_user_header_is_believed_only_from_the_proxy(proxy, status):
    page = {"user_header": "X-User", "trusted_proxies": [proxy], "origins": ["https://plant.test"]}
    with planning_site(HandFedService(mill_plant(page=page)), token=None) as site:
        site.wear("mill-1", 6, ago=1)
        assert submit(site, headers={"Origin": "https://plant.test"})[0] == 401
        assert submit(site, headers={"Origin": site.url, "X-User": "u1"})[0] == 403
        assert submit(site, headers={"Origin": "https://plant.test", "X-User": "u1"})[0] == status
        assert [item.entered_by for item in site.written.values()] == ["u1"] * (status == 303)
