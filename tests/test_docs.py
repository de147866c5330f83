"""The manual's commands run, its plant files load, and its links lead somewhere."""

import re
import shutil
import subprocess
import sys
import tomllib

import pytest
import typer.main

from tests.support.command import wearwatch
from tests.support.manual import (
    PAGES,
    STORIES,
    TUTORIAL,
    blocks,
    commands,
    runs_offline,
    with_short_history,
)
from tests.support.shared import ROOT
from wearwatch.cli.main import app
from wearwatch.plant import parse_plant

TESTED_ELSEWHERE = (TUTORIAL, *STORIES.values())
FEWER = {"--folds": 2, "--lives": 5}
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where a reader stands after the tutorial's `fit`."""
    folder = with_short_history(tmp_path_factory.mktemp("reader"))
    for command in commands(TUTORIAL):
        if command[0] == "fit":
            wearwatch(*command, cwd=folder)
    return folder


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if commands(p) and p not in TESTED_ELSEWHERE],
    ids=lambda page: page.name,
)
def test_commands_run(page, folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    for name, *arguments in commands(page):
        # The tutorial's own test runs its commands in full.
        repeats_tutorial = name == "backtest" and [name, *arguments] in commands(TUTORIAL)
        if repeats_tutorial or not runs_offline([name, *arguments]):
            typer.main.get_command(app).commands[name].make_context(name, arguments)
        else:
            fewer = [f"{flag}={count}" for flag, count in FEWER.items() if flag in arguments]
            assert wearwatch(name, *arguments, *fewer, cwd=tmp_path).stdout


def test_plant_files_load():
    snippets = [text for page in PAGES for text in blocks(page, "toml")]
    whole = [text for text in snippets if "assets =" in text and "time_unit =" in text]
    whole = [text for text in whole if text.count("kind =") >= 2 or "learn_for" in text]
    assert len(whole) >= 5
    for text in snippets:
        tomllib.loads(text)
    for text in whole:
        parse_plant(text)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@every_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text()):
        path, _, anchor = target.partition("#")
        destination = page.parent / path if path else page
        assert destination.exists(), target
        assert not anchor or anchor in anchors(destination), target


def test_help_imports_nothing_heavy():
    code = "import sys, wearwatch.cli.main; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "typer" in loaded.split()
    assert not {"numpy", "scipy", "pydantic", "faust", "PIL"} & set(loaded.split())


def test_make_quick_names_tests_that_exist():
    paths = [line.partition("::")[0] for line in (ROOT / "tests/quick.txt").read_text().split()]
    assert [path for path in paths if not (ROOT / path).exists()] == []
