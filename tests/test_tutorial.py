"""A new user's path: the demo, the tutorial and the Python guide. `make wheel-test` runs it too."""

import re
import shutil
import subprocess
import sys
import time
import tomllib

import pytest

from tests.support.command import json_lines, wearwatch
from tests.support.kafka import Site, shared_kafka, wait_for
from tests.support.manual import (
    TUTORIAL,
    blocks,
    commands,
    examples,
    missing_from,
    runs_offline,
    with_short_history,
)
from tests.support.shared import ROOT


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reader")
    shutil.copytree(ROOT / "examples", folder / "examples")
    shutil.copytree(ROOT / "examples/history", folder, dirs_exist_ok=True)
    return folder


@pytest.fixture(scope="module")
def printed(folder):
    """What each of the tutorial's offline commands prints, by the command's name."""
    runs = {
        c[0]: wearwatch(*c, cwd=folder, fresh=True) for c in commands(TUTORIAL) if runs_offline(c)
    }
    return {name: done.stderr + done.stdout for name, done in runs.items()}


def test_the_output_that_the_tutorial_shows_is_real(printed):
    assert len(examples(TUTORIAL)) >= 4
    for command, shown in examples(TUTORIAL):
        assert missing_from(printed[command[0]], shown) == [], printed[command[0]]


@pytest.mark.kafka
def test_the_tutorial_ends_with_a_live_and_healthy_plant(printed, folder, tmp_path):
    plant = tomllib.loads((folder / "plant.toml").read_text())
    assert "<svg" in (folder / "report.html").read_text()
    files = [folder / "readings.csv", folder / "work_orders.csv"]
    (send,) = [command for command in commands(TUTORIAL) if command[0] == "send"]
    with Site(shared_kafka().bootstrap, tmp_path, plant) as site:
        swapped = {"plant.toml": site.plant_file, "127.0.0.1:9092": site.bootstrap}
        wearwatch(*(swapped.get(word, word) for word in send), cwd=folder)
        agent = site.start().ready()
        expected = sorted(event["type"] for event in json_lines("replay", site.plant_file, *files))

        def published():
            return sorted({e["id"]: e["type"] for e in site.read_json("events")}.values())

        wait_for(lambda: published() == expected, "the events")
        assert "P-101" in agent.get("/")[1]
        today = time.strftime("%Y-%m-%d", time.gmtime(time.time() - 86_400))
        for advice in site.latest("schedules").values():
            assert all(due >= today for due in re.findall(r'_at":"([^"]+)', advice.decode()))


@pytest.mark.parametrize("page", ["guides/python.md", "guides/write-a-model.md"])
def test_the_python_in_the_guides_runs(page, tmp_path):
    folder = with_short_history(tmp_path)
    code = "\n".join(blocks(ROOT / "docs" / page, "python")).replace("folds=4", "folds=2")
    assert "wearwatch" in code
    code = f"import sys; sys.path.append('examples/plugin')\n{code}"
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_demo_runs(tmp_path):
    done = wearwatch("demo", "--seconds", 3, "--speed", 150, "--port", 0, cwd=tmp_path)
    assert "simulated" in done.stdout
    assert done.stderr == ""
