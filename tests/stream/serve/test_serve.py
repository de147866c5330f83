"""`serve` beside two workers on real Kafka, used through a real browser."""

import json
import os
import signal
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.browser import chromium, click, fill_in, texts
from tests.support.kafka import Site, running, shared_kafka, wait_for
from tests.support.planning import TOKEN, post
from tests.support.plants import LINER
from tests.support.web import NOW, fetch
from tools.kafka import free_port
from wearwatch.demo.mock_broker import EmbeddedBroker

LINERS = LINER | {"assets": ["liner-*"], "time_unit": "weeks"}
PARTS = {part: LINERS | {"assets": ["kiln"], "component": part} for part in ("inlet", "outlet")}
PLANT = {"types": {"liner": LINERS} | PARTS, "schedule": {"setup_cost": 10, "crew_hours": 4}}
IDS = [f"liner-{number}" for number in range(20)]


def serve(site, port):
    command = [sys.executable, "-m", "wearwatch", "serve", site.plant_file, "--port", str(port)]
    env = os.environ | {"WEARWATCH_PAGE_TOKEN": TOKEN, "WEARWATCH_BROKER": site.bootstrap}
    return running(*command, env=env, stdout=subprocess.DEVNULL)


def get(url):
    """The JSON, or None until the server is ready."""
    try:
        status, _, text = fetch(url)
    except OSError:
        return None
    return json.loads(text) if status == 200 else None


def enter(url, key):
    body = json.dumps({"asset_id": "liner-1", "event": "replacement", "entered_by": "tester"})
    headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}
    return post(f"{url}/api/records", body, Idempotency_Key=key, **headers)[::2]


def save(browser, button="button", **fields):
    fill_in(browser, **fields)
    click(browser, button)


@pytest.mark.kafka
def test_the_fleet_is_listed_written_to_and_scheduled_the_same_after_a_kill(tmp_path):
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    with Site(shared_kafka().bootstrap, tmp_path, PLANT, checkpoint_seconds=0.5) as site:

        def visits():
            """Once the page and the topic agree, and cover every part."""
            shown = {v["id"]: v for v in (get(f"{url}/api/visits") or {}).get("items", ())}
            stored = {key.decode(): json.loads(v) for key, v in site.latest("visits").items()}
            return shown == stored and sum(len(v["jobs"]) for v in shown.values()) == 22 and shown

        with serve(site, port) as server, chromium(tmp_path / "profile") as browser:
            workers = [site.start(name) for name in ("first", "second")]
            workers[0].ready()
            producer = site.producer()
            for number, name in enumerate([*IDS, "kiln"]):
                values = {"wear": 4 + number / 10}
                reading = {"asset_id": name, "time": NOW.isoformat(), "age": 5, "values": values}
                producer.produce(site.topic("readings"), json.dumps(reading), name)
            assert producer.flush(60) == 0
            wait_for(lambda: all(w.metric("wearwatch_assets") for w in workers), "both workers")
            wait_for(lambda: get(f"{url}/api/visits"), "serve to be ready")
            browser.get(url)
            everything = {*IDS, "kiln › inlet", "kiln › outlet"}
            wait_for(lambda: set(texts(browser, "tbody th a")) == everything, "every asset")

            browser.get(f"{url}/entry?id=liner-0")
            save(browser, value0="9", entered_by="tester", token="not the token")
            wait_for(lambda: texts(browser, "#token-error"), "the refusal")
            save(browser, token=TOKEN)
            save(browser, "#doubts button")
            wait_for(lambda: "wear 9" in texts(browser, ".events small"), "the log")
            assert texts(browser, "h3 .small")[0] == "Latest: 9"

            # The browser now has the cookie, and sends it from another port of the same host.
            (tmp_path / "other.html").write_text(
                f'<form method="post" action="{url}/entry?id=liner-2"><input name="entered_by" '
                'value="x"><input name="kind" value="failure"><button>Go</button></form>'
            )
            files = partial(SimpleHTTPRequestHandler, directory=tmp_path)
            with ThreadingHTTPServer(("127.0.0.1", 0), files) as other:
                threading.Thread(target=other.serve_forever, daemon=True).start()
                browser.get(f"http://127.0.0.1:{other.server_port}/other.html")
                save(browser)
                wait_for(lambda: "another site" in browser.page_source, "the refusal")
                other.shutdown()

            assert enter(url, "once")[0] == 201
            wait_for(lambda: "renewed" in str(get(f"{url}/api/asset?id=liner-1")), "the renewal")
            wait_for(lambda: "No readings" in fetch(f"{url}/asset?id=liner-1")[2], "its advice")
            wait_for(lambda: "planned again" not in fetch(f"{url}/asset?id=liner-1")[2], "a plan")
            before, written = wait_for(visits, "the visits"), len(site.read("visits"))
            server.kill()

        with serve(site, port) as server:
            assert wait_for(visits, "the visits again") == before
            assert len(site.read("visits")) == written
            assert enter(url, "once")[0] == 200
            server.terminate()
            assert server.wait(60) == 0
        by_hand = [item for item in site.read_json("readings") if "entered_by" in item]
        assert [(item["asset_id"], item["values"]) for item in by_hand] == [
            ("liner-0", {"wear": 9})
        ]
        assert [item["asset_id"] for item in site.read_json("maintenance")] == ["liner-1"]


def test_when_the_broker_is_gone_the_page_stays_up_and_an_entry_is_refused(tmp_path):
    port, broker = free_port(), EmbeddedBroker()
    url = f"http://127.0.0.1:{port}"
    with Site(broker.address, tmp_path, PLANT, stall_timeout_seconds=4) as site, serve(site, port):
        wait_for(lambda: get(f"{url}/api/assets"), "serve to be ready")
        assert enter(url, "first")[0] == 201
        del broker
        status, text = enter(url, "second")
        assert status == 503 and "Kafka does not answer" in text
        wait_for(lambda: "Kafka does not answer" in fetch(url)[2], "the notice")
        wait_for(lambda: fetch(f"{url}/healthz")[0] == 503, "the health check")
        assert [fetch(f"{url}/{probe}")[0] for probe in ("readyz", "livez")] == [503, 200]
        assert "wearwatch_serve_healthy 0" in fetch(f"{url}/metrics")[2]


@pytest.mark.kafka
def test_a_frozen_kafka_shows_in_its_health_until_it_wakes(tmp_path):
    port, (broker,) = free_port(), shared_kafka()._processes.values()
    url, site = f"http://127.0.0.1:{port}", Site(shared_kafka().bootstrap, tmp_path, PLANT)
    site.write_plant(PLANT, stall_timeout_seconds=4)
    with site, serve(site, port):
        site.start().ready()
        wait_for(lambda: get(f"{url}/api/assets"), "serve to be ready")
        broker.send_signal(signal.SIGSTOP)
        try:
            wait_for(lambda: fetch(f"{url}/healthz")[0] == 503, "the health check")
            wait_for(lambda: fetch(f"{url}/readyz")[0] == 503, "the readiness check")
            assert fetch(f"{url}/livez")[0] == 200
            assert "wearwatch_serve_healthy 0" in fetch(f"{url}/metrics")[2]
        finally:
            broker.send_signal(signal.SIGCONT)
        wait_for(lambda: fetch(f"{url}/healthz")[0] == 200, "its recovery")


@pytest.mark.kafka
def test_one_command_serves_a_whole_file_and_a_stopped_worker_makes_the_page_stale(tmp_path):
    port, ids = free_port(), [f"liner-{number}" for number in range(300)]
    url = f"http://127.0.0.1:{port}"
    with Site(shared_kafka().bootstrap, tmp_path, PLANT) as site:
        site.create("readings", 3)
        producer = site.producer()
        for name in ids:
            reading = {"asset_id": name, "time": NOW.isoformat(), "age": 5, "values": {"wear": 4}}
            producer.produce(site.topic("readings"), json.dumps(reading), name)
        assert producer.flush(60) == 0
        for env in ({"WEARWATCH_SERVE": "1"}, {}):
            worker = site.start(env=env)
            assert wait_for(partial(whole_file, worker), "the file").count("liner-") == len(ids)
            assert worker.metric("wearwatch_assets") == len(ids)
            if env:
                assert worker.metric("wearwatch_visits") == len(ids)
                assert (worker.data_dir / "page-token").read_text().strip() not in worker.log
                assert worker.stop() == 0

        with serve(site, port):
            wait_for(lambda: get(f"{url}/api/assets"), "serve to be ready")
            wait_for(lambda: "Updated" in fetch(url)[2], "fresh advice")
            assert worker.stop() == 0
            wait_for(lambda: "No worker is running" in fetch(url)[2], "the warning")
            assert "The advice is stale: it dates from" in fetch(url)[2]
            assert "wearwatch_advice_stale 1" in fetch(f"{url}/metrics")[2]
            assert enter(url, "while stopped")[0] == 201
            page = f"{url}/asset?id=liner-1&saved"
            assert "not yet in the advice" in fetch(page)[2]
            site.start()
            wait_for(lambda: "undo or correct it" in fetch(page)[2], "the entry to be taken")
            wait_for(lambda: "stale" not in fetch(page)[2], "fresh advice again")


def whole_file(worker):
    status, text = worker.get("/schedule.csv")
    return status == 200 and text


def test_input_that_no_worker_takes_makes_the_page_stale(tmp_path):
    port, broker = free_port(), EmbeddedBroker()
    url = f"http://127.0.0.1:{port}"
    with Site(broker.address, tmp_path, PLANT, stall_timeout_seconds=4) as site, serve(site, port):
        wait_for(lambda: get(f"{url}/api/assets"), "serve to be ready")
        assert enter(url, "first")[0] == 201
        wait_for(lambda: "Input is waiting" in fetch(url)[2], "the warning")
