"""Tables for people, JSON Lines for programs."""

import json
import math
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from wearwatch.formatting import cell_text, visible

PlantArgument = Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file (TOML).")]
FilesArgument = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="Readings and maintenance records.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON Lines and nothing else.")]

_PIPED_WIDTH = 200


def option(metavar: str, text: str) -> Any:
    """A Typer option whose default is not added to its help text automatically."""
    return typer.Option(metavar=metavar, help=text, show_default=False)


def print_json(line: Mapping[str, Any]) -> None:
    """One line of JSON, with null for what is infinite or undefined."""
    print(json.dumps(_finite(line), allow_nan=False))


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None
) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    rows = list(rows)
    table = Table(title=title and Text(visible(title)), title_justify="left", box=box.SIMPLE_HEAD)
    for column, header in enumerate(headers):
        numeric = any(isinstance(row[column], int | float) for row in rows)
        table.add_column(Text(header), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(cell_text(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else _PIPED_WIDTH).print(table)


def say(text: str, indent: str = "") -> None:
    print(textwrap.fill(visible(text), 100, initial_indent=indent, subsequent_indent=2 * indent))


def warn(message: str) -> None:
    print(f"wearwatch: {visible(message)}", file=sys.stderr)


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
