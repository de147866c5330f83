"""The manual's pages, and the code blocks in them."""

import re
import shlex
import shutil

import pytest

from tests.support.shared import ROOT

PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
STORIES = {
    name: ROOT / f"docs/guides/{name}.md" for name in ("one-pump", "alarms", "mistakes", "refit")
}
NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?")
# These need a broker, or run until they are stopped.
SERVERS = ("run", "apply", "send", "serve", "forward", "demo")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands_in(script):
    lines = script.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("wearwatch ")]


def commands(page):
    return commands_in("".join(blocks(page, "sh")))


def examples(page):
    """Each command whose output the page shows, with that output."""
    pairs = re.findall(r"```sh\n([^`]*)```\n\n```text\n([^`]*)```", page.read_text())
    return [(commands_in(script)[-1], shown) for script, shown in pairs]


def missing_from(output, shown):
    """The pieces of the shown text, cut at each line end and `…`, that the output lacks."""
    output = " ".join(output.split())
    return [piece for piece in re.split("[\n…]", shown) if not _is_excerpt(piece, output)]


def _is_excerpt(line, output):
    """Whether the output has the line. Figures may differ a little from machine to machine."""
    line = " ".join(line.split())
    pattern = f"({NUMBER.pattern})".join(map(re.escape, NUMBER.split(line)))
    shown = [float(figure.replace(",", "")) for figure in NUMBER.findall(line)]
    return any(
        [float(figure.replace(",", "")) for figure in found.groups()]
        == pytest.approx(shown, rel=0.03)
        for found in re.finditer(pattern, output)
    )


def runs_offline(command):
    return command[0] not in SERVERS and "--broker" not in command


def with_short_history(folder):
    """Put the examples in the folder, and three of the tutorial's pumps, which saves time."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    for path in (ROOT / "examples/history").glob("*.csv"):
        header, *rows = path.read_text().splitlines(keepends=True)
        (folder / path.name).write_text(header + "".join(row for row in rows if row < "P-104"))
    return folder
