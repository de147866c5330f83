"""The page, in headless Chromium."""

import re

import pytest

from tests.support.browser import click, complaints, texts
from tests.support.kafka import wait_for
from tests.support.web import AWKWARD_IDS, SCRIPT, HandFedAgent, fetch, served
from wearwatch.formatting import visible
from wearwatch.messages import Reading

NAMES = "tbody th a"


def test_assets_are_ranked_grouped_and_explained(agent, browser):
    agent.wear("later", 3)
    agent.wear("sooner", 10)
    agent.wear("late", 3, ago=1000)
    agent.wear("worn", 19)
    agent.tick()
    browser.get(agent.url)
    assert texts(browser, NAMES) == ["worn", "late", "sooner", "later"]
    assert texts(browser, ".tiles b") == ["2", "2", "0"]
    click(browser, "[href*=routine]")
    assert texts(browser, NAMES) == ["sooner", "later"]
    click(browser, NAMES)
    due = agent.held["sooner"].advice.next_inspection_at
    assert re.fullmatch(f"Inspect by \\w+ at {due:%H:%M}.", texts(browser, "#instruction")[0])
    assert texts(browser, "h3 bdi") == ["Wear", "Extra cost of moving the inspection"]
    loaded = browser.execute_script(
        "return performance.getEntriesByType('resource').map(e => e.name)"
    )
    assert loaded and all(url.startswith(agent.url + "/") for url in loaded)
    assert complaints(browser) == []


def test_ids_stay_text_and_lead_to_their_own_pages(agent, browser):
    for asset_id in AWKWARD_IDS:
        agent.wear(asset_id, 3)
    browser.get(agent.url)
    assert texts(browser, NAMES) == list(map(visible, AWKWARD_IDS))
    links = browser.execute_script(
        f"return [...document.querySelectorAll('{NAMES}')].map(a => a.href)"
    )
    for asset_id, link in zip(AWKWARD_IDS, links, strict=True):
        browser.get(link)
        assert texts(browser, "h1") == [visible(asset_id)]
        assert browser.title == f"{visible(asset_id)} · wearwatch"
        assert len(texts(browser, "figure")) == 2
        assert texts(browser, "body script, img, h1 b") == []
    assert complaints(browser) == []


def test_signals_units_and_searches_stay_text_too(browser):
    with served(HandFedAgent(signals=[SCRIPT], time_unit="<i>laps</i>")) as agent:
        agent.take(Reading(asset_id="a", age=5.0, values={SCRIPT: 6.0}))
        browser.get(agent.url + "/asset?id=a")
        assert texts(browser, "h3 bdi")[0] == SCRIPT
        assert "age in <i>laps</i>" in texts(browser, "p.axis")
        for path in ("/asset?id=a", "/", f'/?q=">{SCRIPT}', f"/asset?id={SCRIPT}"):
            assert "<script>" not in (html := fetch(agent.url + path)[2]) and "<i>" not in html


def test_the_policy_stops_an_inline_script(agent, browser):
    browser.get(agent.url)
    browser.execute_script(
        "document.body.append(Object.assign(document.createElement('script'),"
        " {text: 'document.title = 1'}))"
    )
    assert browser.title == "Assets · wearwatch"
    assert "Content Security Policy" in complaints(browser)[0]


def test_a_hundred_thousand_assets_are_paged_and_searched_as_you_type(agent, browser):
    agent.wear("worn", 19)
    agent.wear("pump", 3)
    agent.clone("pump", (f"pump-{number:05}" for number in range(99_998)))
    browser.get(agent.url)
    assert texts(browser, "h1") == ["100,000 assets"]
    assert len(browser.page_source) < 100_000
    first = texts(browser, NAMES)
    click(browser, "a[rel=next]")
    assert (first[0], len({*first, *texts(browser, NAMES)})) == ("worn", 100)
    browser.find_element("name", "q").send_keys("PUMP 7654")
    expected = {asset_id for asset_id in agent.held if "7654" in asset_id}
    wait_for(lambda: set(texts(browser, NAMES)) == expected, "the search", 60)
    assert browser.switch_to.active_element.get_attribute("value") == "PUMP 7654"


def test_the_page_keeps_up_and_says_when_the_agent_is_gone(browser):
    with served(HandFedAgent()) as agent:
        browser.get(agent.url)
        assert texts(browser, ".nothing")[0].startswith("No assets yet")
        agent.wear("new", 3)
        wait_for(lambda: texts(browser, NAMES) == ["new"], "the new asset", 60)
        assert texts(browser, "#offline:not([hidden])") == []
    wait_for(lambda: texts(browser, "#offline:not([hidden])"), "the warning", 60)


@pytest.mark.parametrize("path", ["/", f"/asset?id={'x' * 256}"], ids=["fleet", "asset"])
def test_nothing_overflows_a_narrow_screen(agent, browser, path):
    agent.wear("x" * 256, 19)
    browser.set_window_size(500, 800)
    browser.get(agent.url + path)
    widths = "return [document.documentElement.scrollWidth, document.documentElement.clientWidth]"
    needed, there = browser.execute_script(widths)
    assert needed <= there <= 500


def test_missing_assets_and_writes_are_refused(agent):
    agent.wear("old", 3)
    agent.record("old", "retire")
    for asset_id, code, cause in [("old", 200, "is retired"), ("other", 404, "another worker")]:
        status, _, text = fetch(f"{agent.url}/asset?id={asset_id}")
        assert status == code and cause in text
    assert fetch(agent.url, "POST")[0] == 405
    assert fetch(agent.url + "/static/report.css")[0] == 404
