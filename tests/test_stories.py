"""The manual's worked stories show their real input and output."""

import re
import shutil
import tomllib

import pytest

from tests.support.command import wearwatch
from tests.support.kafka import Site, shared_kafka, wait_for
from tests.support.manual import STORIES, blocks, commands, examples, missing_from
from tests.support.shared import ROOT

EVENT = re.compile(r":\d\d +(P-\d+) +[\d,]+ +([a-z]+\.[a-z]+) ")


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copytree(ROOT / "examples/history", tmp_path, dirs_exist_ok=True)
    return tmp_path


@pytest.mark.parametrize("name", ["one-pump", "alarms", "mistakes"])
def test_a_story_shows_its_real_output_and_every_event(name, folder):
    assert len(examples(STORIES[name])) == len(commands(STORIES[name])) > 0
    for command, shown in examples(STORIES[name]):
        output = wearwatch(*command, cwd=folder).stdout
        assert missing_from(output, shown) == [], output
        assert EVENT.findall(shown) == EVENT.findall(output)


@pytest.mark.parametrize("name", ["one-pump", "alarms", "mistakes"])
def test_a_story_shows_the_files_that_it_uses(name):
    page = STORIES[name]
    paths = {word for command in commands(page) for word in command if word.startswith("examples/")}
    files = [(ROOT / path).read_text() for path in paths]
    shown = [text for language in ("toml", "csv", "json") for text in blocks(page, language)]
    assert shown
    assert [text for text in shown if text not in files] == []


@pytest.mark.kafka
def test_the_refit_is_applied_to_a_running_plant(folder):
    page, handbook = STORIES["refit"], "examples/handbook.toml"
    plant = tomllib.loads((folder / handbook).read_text())
    with Site(shared_kafka().bootstrap, folder, plant, brokers=[shared_kafka().bootstrap]) as site:
        shutil.copy(site.plant_file, folder / handbook)
        send, _run, *_ = commands(page)
        wearwatch(*send, cwd=folder)
        site.start().ready()
        wait_for(lambda: len(site.latest("schedules")) == 12, "every pump's advice")
        for command, shown in examples(page):

            def agrees(command=command, shown=shown):
                output = wearwatch(*command, cwd=folder).stdout
                print(output)
                return not missing_from(output, shown)

            # A dry run reads the last checkpoint, which may still be behind.
            if "--dry-run" in command:
                wait_for(agrees, "the preview")
            else:
                assert agrees()
