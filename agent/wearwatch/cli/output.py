"""Printing tables, JSON Lines and warnings."""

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
# Wrapping text takes a millisecond a row, so a table with more rows than this is not wrapped.
_MOST_WRAPPED_ROWS = 100


def option(metavar: str, text: str) -> Any:
    """A Typer option whose default is not added to its help text automatically."""
    return typer.Option(metavar=metavar, help=text, show_default=False)


def print_json(line: Mapping[str, Any]) -> None:
    """One line of JSON, with null for what is infinite or undefined."""
    print(json.dumps(_finite(line), allow_nan=False))


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None
) -> None:
    rows = list(rows)
    is_numeric = [any(isinstance(row[n], int | float) for row in rows) for n in range(len(headers))]
    cells = [list(map(cell_text, row)) for row in rows]
    if len(rows) > _MOST_WRAPPED_ROWS:
        _print_unwrapped(headers, cells, is_numeric, title)
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(title=title and Text(visible(title)), title_justify="left", box=box.SIMPLE_HEAD)
    for header, numeric in zip(headers, is_numeric, strict=True):
        table.add_column(Text(header), justify="right" if numeric else "left", overflow="fold")
    for row in cells:
        table.add_row(*map(Text, row))
    Console(width=None if sys.stdout.isatty() else _PIPED_WIDTH).print(table)


def _print_unwrapped(
    headers: Sequence[str], rows: list[list[str]], is_numeric: list[bool], title: str | None
) -> None:
    widths = [max(map(len, column)) for column in zip(headers, *rows, strict=True)]
    fields = (
        f"{{:{'>' if right else '<'}{n}}}" for n, right in zip(widths, is_numeric, strict=True)
    )
    layout = "  " + "   ".join(fields)
    rule = " " + ("─" if sys.stdout.encoding == "utf-8" else "-") * (
        sum(widths) + 3 * len(widths) - 1
    )
    header, *lines = (layout.format(*row).rstrip() for row in (headers, *rows))
    print(*([visible(title)] if title else []), "", header, rule, *lines, "", sep="\n")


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
