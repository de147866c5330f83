"""The manual's pages, and the code blocks in them."""

import re
import shlex
import shutil

from tests.support.shared import ROOT

PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
# These need a broker, or run until they are stopped.
SERVERS = ("run", "apply", "send", "serve", "forward", "demo")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands_in(script):
    lines = script.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("wearwatch ")]


def commands(page):
    return commands_in("".join(blocks(page, "sh")))


def runs_offline(command):
    return command[0] not in SERVERS and "--broker" not in command


def with_short_history(folder):
    """Put the examples in the folder, and three of the tutorial's pumps, which saves time."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    for path in (ROOT / "examples/history").glob("*.csv"):
        header, *rows = path.read_text().splitlines(keepends=True)
        (folder / path.name).write_text(header + "".join(row for row in rows if row < "P-104"))
    return folder
