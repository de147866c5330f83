"""Who may read. A request from beyond loopback is one that a proxy has relayed."""

import asyncio
from base64 import b64encode
from unittest.mock import Mock
from urllib.parse import urlencode

import pytest
from aiohttp.test_utils import make_mocked_request

from tests.support.browser import click, fill_in, texts
from tests.support.planning import TOKEN, post, pump_site
from tests.support.web import fetch
from wearwatch.plant.schedule import PageSettings
from wearwatch.web.access import Access, stored_token

RELAYED = {"X-Forwarded-For": "192.0.2.7"}
PRIVATE = ("/", "/asset?id=P-101", "/schedule.csv", "/visits.ics", "/api/assets", "/entry?id=P-101")


def status(site, path, **headers):
    return fetch(site.url + path, headers=RELAYED | headers)[0]


def test_beyond_loopback_reading_needs_the_token_but_probes_and_metrics_do_not(agent):
    with pump_site() as site:
        site.ring("P-101", 1000)
        password = "Basic " + b64encode(f"anyone:{TOKEN}".encode()).decode()
        for path in PRIVATE:
            assert status(site, path) == status(site, path, Authorization="Bearer wrong") == 401
            assert status(site, path, Authorization=f"Bearer {TOKEN}") == 200
            assert status(site, path, Authorization=password) == 200
        assert {status(site, path) for path in ("/metrics", "/healthz", "/readyz")} == {200}
    assert (status(agent, "/"), status(agent, "/metrics")) == (401, 200)


def test_a_public_page_and_a_proxys_user_need_no_token():
    with pump_site(page={"public": True}) as site:
        assert status(site, "/") == 200
    with pump_site(page={"user_header": "User", "trusted_proxies": ["127.0.0.1"]}) as site:
        assert (status(site, "/"), status(site, "/", User="planner")) == (401, 200)


@pytest.mark.parametrize(
    ("peer", "host", "allowed"),
    [
        ("127.0.0.1", "localhost:8000", True),
        ("::1", "[::1]:8000", True),
        ("192.0.2.7", "localhost:8000", False),
        ("127.0.0.1", "plant.example", False),
    ],
)
def test_only_a_request_from_and_to_this_machine_is_local(peer, host, allowed):
    transport = Mock(get_extra_info=lambda name: (peer, 1) if name == "peername" else None)
    request = make_mocked_request("GET", "/", {"Host": host}, transport=transport)
    assert asyncio.run(Access(PageSettings(), None).may_read(request)) == allowed


def test_signing_in_leads_to_the_page_that_was_asked_for(browser):
    browser.execute_cdp_cmd("Network.enable", {})
    browser.execute_cdp_cmd("Network.setExtraHTTPHeaders", {"headers": RELAYED})
    try:
        with pump_site() as site:
            site.ring("P 1&2", 1000)
            browser.get(f"{site.url}/asset?id=P%201%262")
            for token, heading in [("wrong", "Sign in"), (TOKEN, "P 1&2")]:
                fill_in(browser, token=token)
                click(browser, "main button")
                assert texts(browser, "h1") == [heading]
    finally:
        browser.execute_cdp_cmd("Network.setExtraHTTPHeaders", {"headers": {}})


def test_an_entry_sent_after_the_session_ended_is_carried_through_the_sign_in():
    with pump_site() as site:
        site.ring("P-101", 1000)
        form = {"kind": "note", "note": "leaking", "entered_by": "day shift", "request_id": "1"}
        kind = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "text/html"}
        url, headers = f"{site.url}/entry?id=P-101", RELAYED | kind | {"Origin": site.url}
        code, _, page = post(url, urlencode(form), **headers)
        assert code == 401 and 'name="note" value="leaking"' in page and "Clearance" not in page
        assert post(url, urlencode(form | {"token": TOKEN}), **headers)[0] == 303


def test_a_stored_token_is_made_once_and_only_its_owner_can_read_it(tmp_path):
    path = tmp_path / "page-token"
    assert stored_token(path) == stored_token(path) != stored_token(tmp_path / "other")
    assert path.stat().st_mode & 0o077 == 0
