"""`wearwatch demo`, on its embedded broker."""

import os
import re
import signal
import subprocess
import sys
import tomllib
import urllib.request

from tests.support.command import wearwatch
from tests.support.kafka import Site, wait_for
from wearwatch.demo.mock_broker import EmbeddedBroker
from wearwatch.demo.plant import PLANT_TOML


def page(url):
    with urllib.request.urlopen(url, timeout=60) as response:
        return response.read().decode()


def test_the_demo_shows_events_and_ends_by_itself():
    done = wearwatch("demo", "--seconds", 3, "--speed", 150, "--port", 0)
    assert "inspection.scheduled" in done.stdout
    assert "asset.renewed" in done.stdout
    assert "In 18 simulated days" in done.stdout
    assert done.stderr == ""


def test_the_demo_serves_its_pages_and_ends_cleanly_on_ctrl_c(tmp_path):
    command = [sys.executable, "-m", "wearwatch", "demo", "--seconds", "0", "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    demo = subprocess.Popen(command, env=os.environ | {"TMPDIR": str(tmp_path)}, **pipes)
    try:
        urls = (found[0] for line in demo.stdout if (found := re.search(r"http\S+", line)))
        fleet, url = next(urls), next(urls)
        next(line for line in demo.stdout if "inspection.scheduled" in line)
        assert "wearwatch_records_total" in page(url)
        wait_for(lambda: "pump-1" in page(fleet) and "mill-1" in page(fleet + "timeline"), "pages")
        demo.send_signal(signal.SIGINT)
        output, errors = demo.communicate(timeout=60)
    finally:
        demo.kill()
    assert (demo.returncode, errors) == (0, "")
    assert "simulated days" in output
    assert not list(tmp_path.iterdir())


def test_the_simulated_plant_follows_an_agent_that_runs_elsewhere(tmp_path):
    broker = EmbeddedBroker()
    with Site(broker.address, tmp_path, tomllib.loads(PLANT_TOML), topics={}) as site:
        agent = site.start().ready()
        done = wearwatch("demo", "--broker", broker.address, "--seconds", 4)
        assert "inspection.scheduled" in done.stdout
        assert agent.metric("wearwatch_inputs_total") >= 6
        before = agent.metric("wearwatch_inputs_total")
        wearwatch("demo", "--broker", broker.address, "--seconds", 1)
        wait_for(lambda: agent.metric("wearwatch_inputs_total") > before, "the second run")
        assert agent.metric("wearwatch_rejected_total") == 0
