"""The public surface, a line a name. Record additions with: python -m tools.surface"""

import dataclasses
import inspect
import json
import re
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from typer.main import get_command

import wearwatch
from wearwatch.cli.main import app
from wearwatch.monitor import Outcome, Rejection
from wearwatch.plant.kafka import Topics
from wearwatch.web.access import Access
from wearwatch.web.serve.api import openapi
from wearwatch.web.worker import WorkerHandlers

ROOT = Path(__file__).parents[1]
RECORD = ROOT / "tests" / "released_surface.txt"
_EXAMPLE = ROOT / "examples" / "plant.toml"


def surface() -> set[str]:
    return {*_python(), *_commands(get_command(app), "wearwatch"), *_service(), *_schemas()}


def _python() -> Iterator[str]:
    monitor = wearwatch.Monitor
    yield from (f"python {name}" for name in wearwatch.__all__)
    exported: list[Any] = [getattr(wearwatch, name) for name in wearwatch.__all__]
    functions: list[Any] = [each for each in exported if inspect.isfunction(each)]
    for function in [*functions, monitor, monitor.step, monitor.tick, monitor.advise]:
        for place, given in enumerate(inspect.signature(function).parameters.values()):
            where = "by keyword" if given.kind is given.KEYWORD_ONLY else f"at {place}"
            yield f"python {function.__qualname__}({given.name}) {where}"
    yield from (f"python Outcome.{field.name}" for field in dataclasses.fields(Outcome))
    yield from (f"python Rejection.{name}" for name in Rejection._fields)


def _commands(command: Any, path: str) -> Iterator[str]:
    yield f"command {path}"
    for parameter in command.params:
        flags = [*parameter.opts, *parameter.secondary_opts]
        yield from (f"command {path} {flag}" for flag in flags if flag.startswith("-"))
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{path} {name}")


def _service() -> Iterator[str]:
    yield from (f"topic {name}" for name in Topics().model_dump().values())
    agent: Any = SimpleNamespace(monitor=wearwatch.Monitor(wearwatch.load_plant(_EXAMPLE)))
    worker = WorkerHandlers(agent, Access(agent.monitor.plant.page, None)).application()
    yield from (f"route {route.canonical}" for route in worker.router.resources())
    yield from (f"route of serve {path}" for path in openapi()["paths"])
    # Another test holds this table to what is exposed.
    table = (ROOT / "docs" / "reference" / "metrics.md").read_text()
    for name, labels in re.findall(r"^\| `(wearwatch_\w+)` \|([^|]*)\|", table, re.MULTILINE):
        yield f"metric {name}"
        yield from (f"metric {name} {label}" for label in re.findall(r"`(\w+)`", labels))


def _schemas() -> Iterator[str]:
    for path in (ROOT / "schemas").glob("*.schema.json"):
        schema, name = json.loads(path.read_text()), path.name.partition(".")[0]
        for table in (schema, *schema.get("$defs", {}).values()):
            # A model or a policy is known by its kind; its class may be renamed.
            keys = table.get("properties", {})
            owner = keys.get("kind", {}).get("const") or table.get("title")
            for key, field in keys.items():
                yield f"{name} {owner}.{key}"
                yield from (f"{name} {owner}.{key} = {value}" for value in field.get("enum", ()))


if __name__ == "__main__":
    RECORD.touch()
    RECORD.write_text("\n".join(sorted(surface().union(RECORD.read_text().splitlines()))) + "\n")
