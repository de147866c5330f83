"""The docstrings of the Python API as a reference page.

A docstring lists its parameters under `Args:`. A class lists those that many of its methods share
under `Method args:`, and a field has a docstring of its own.
"""

import inspect
import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any

import wearwatch
from wearwatch.api.comparisons import Comparisons
from wearwatch.api.fit_result import FitResult
from wearwatch.api.predict import Prediction
from wearwatch.api.replay import Replay
from wearwatch.api.result import Result
from wearwatch.monitor.outcome import Outcome
from wearwatch.settings import attribute_docstrings
from wearwatch.testing import check_model

_HEAD = """\
# Python API

<!-- Written by `make contracts` from the docstrings. -->

Import these names from `wearwatch` itself, because the modules inside it may change. Classes under
[Results](#results) are only returned, and need no import. [Using Python](../guides/python.md) and
[Write a model](../guides/write-a-model.md) have worked examples.
"""


def _exported(names: str) -> list[Any]:
    return [getattr(wearwatch, name) for name in names.split()]


CHAPTERS = {
    "The commands as functions": _exported("fit predict replay backtest simulate FileKeywords"),
    "Results": [Result, FitResult, Prediction, Replay, Comparisons, Outcome],
    "Plants and states": _exported("load_plant parse_plant save_states load_states"),
    "Running the monitor yourself": _exported("Monitor read_inputs"),
    "Messages": _exported("Reading MaintenanceRecord Advice Event"),
    "Errors and warnings": _exported("InputError FitError DataWarning"),
    "Writing a model": [
        *_exported("Model LifeDistribution TabulatedLife SignalTraits ReadingFault SimulatedUnit"),
        *_exported("History FitHints Fitted"),
        check_model,
    ],
    "Writing a policy": _exported("Policy Planner DecisionContext Decision Economics"),
}


@dataclass
class Docstring:
    paragraphs: list[str]
    args: dict[str, str]
    method_args: dict[str, str]

    @classmethod
    def of(cls, thing: Any) -> "Docstring":
        parsed = cls([], {}, {})
        for block in inspect.cleandoc(thing.__doc__ or "").split("\n\n"):
            title, _, body = block.partition("\n")
            entries = re.findall(r"^    \**(\w+): (.*(?:\n {8}.*)*)", body, re.MULTILINE)
            if title == "Args:":
                parsed.args = {name: _one_line(text) for name, text in entries}
            elif title == "Method args:":
                parsed.method_args = {name: _one_line(text) for name, text in entries}
            elif block and not title.startswith(">>>"):
                parsed.paragraphs.append(_one_line(block))
        return parsed


def parameters(function: Any) -> list[inspect.Parameter]:
    found = inspect.signature(function).parameters
    return [parameter for name, parameter in found.items() if name not in ("self", "cls")]


def fields(owner: type) -> dict[str, str]:
    """The docstring of each field, property or enum member. It is empty where there is none."""
    source = inspect.getsource(owner)
    if issubclass(owner, Enum):
        return dict(re.findall(r'(\w+) = .*\n +"""(.*)"""', source))
    explained = attribute_docstrings(source) | Docstring.of(owner).args
    found = {name: explained.get(name, "") for name in inspect.get_annotations(owner)}
    for name, member in vars(owner).items():
        if isinstance(member, property | cached_property):
            found[name] = member.__doc__ or ""
    return {name: _one_line(text) for name, text in found.items() if not name.startswith("_")}


def methods(owner: type) -> dict[str, Any]:
    """The class's own public methods. One that overrides another is explained in the base class."""
    found = {}
    for name in vars(owner):
        if name.startswith("_") or any(hasattr(base, name) for base in owner.__bases__):
            continue
        member = getattr(owner, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        if is_method and "Internal" not in (member.__doc__ or ""):
            found[name] = member
    return found


def python_reference() -> str:
    blocks = [_HEAD.rstrip()]
    for title, things in CHAPTERS.items():
        blocks.append(f"## {title}")
        for thing in things:
            name = "testing.check_model" if thing is check_model else thing.__name__
            blocks.append(f"### `{name}`")
            blocks += _class(thing) if inspect.isclass(thing) else _function(thing)
    return "\n\n".join(blocks) + "\n"


def _function(function: Any) -> Iterator[str]:
    doc = Docstring.of(function)
    yield f"    {_signature(function)}"
    yield from doc.paragraphs
    yield from _table("Parameter", doc.args)


def _class(owner: type) -> Iterator[str]:
    doc = Docstring.of(owner)
    yield from doc.paragraphs
    yield from _table("Name", fields(owner) | doc.args)
    yield from _table("Parameter of the methods", doc.method_args)
    for method in methods(owner).values():
        doc = Docstring.of(method)
        required = " A subclass must define it." if _is_required(owner, method) else ""
        yield f"**`{_signature(method)}`**: {' '.join(doc.paragraphs)}{required}"
        if doc.args:
            yield "\n".join(f"- `{name}`: {text}" for name, text in doc.args.items())


def _is_required(owner: type, method: Any) -> bool:
    return owner is not Result and getattr(method, "__isabstractmethod__", False)


def _signature(function: Any) -> str:
    """The call as a user writes it. A long list of keywords is left to the table."""
    shown = [each.replace(annotation=each.empty) for each in parameters(function)]
    if len(shown) > 5:
        positional = [each.name for each in shown if each.kind is each.POSITIONAL_OR_KEYWORD]
        return f"{function.__name__}({', '.join(positional)}, *, ...)"
    text = f"{function.__name__}{inspect.Signature(shown)}"
    return re.sub(r"<.*? at 0x\w+>", "...", text)


def _table(heading: str, rows: dict[str, str]) -> Iterator[str]:
    if rows:
        lines = [f"| `{name}` | {text} |" for name, text in rows.items()]
        table = "\n".join([f"| {heading} | Meaning |", "|---|---|", *lines])
        yield table.replace("`help(wearwatch.FileKeywords)`", "[`FileKeywords`](#filekeywords)")


def _one_line(text: str) -> str:
    return " ".join(text.split())
