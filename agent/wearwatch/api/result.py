"""The base class of results that are a table."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from datetime import datetime
from html import escape
from importlib import import_module
from typing import Any

from wearwatch.formatting import cell_text

_ROWS_SHOWN = 30


class Result(ABC):
    """Shows as a table in a notebook or a terminal, and converts to a data frame.

    A dataclass that inherits from it needs `repr=False`.
    """

    @abstractmethod
    def to_dicts(self) -> list[dict[str, Any]]:
        """Return one dict for each row, with the keys of the command's `--json` lines."""

    def to_pandas(self) -> Any:
        """Return a pandas frame. Nested keys are joined with `_`, as in `remaining_life_p50`."""
        return _library("pandas").DataFrame(self._columns())

    def to_polars(self) -> Any:
        """Return a polars frame, with the same columns as `to_pandas`."""
        return _library("polars").DataFrame(self._columns(), strict=False)

    def _rows(self) -> list[dict[str, Any]]:
        return self.to_dicts()

    def _title(self) -> str:
        return type(self).__name__

    def _shown_columns(self) -> tuple[str, ...] | None:
        return None

    def _empty_columns(self) -> tuple[str, ...]:
        return self._shown_columns() or ()

    def _columns(self) -> dict[str, list[Any]]:
        rows = [dict(_flattened(row)) for row in self._rows()]
        names = dict.fromkeys(name for row in rows for name in row) or self._empty_columns()
        return {name: [row.get(name) for row in rows] for name in names}

    def _display(self) -> tuple[list[list[str]], str]:
        """The header and first rows as text, and a line that counts the other rows."""
        columns = self._columns()
        count = max(map(len, columns.values()), default=0)
        names = [
            name
            for name in self._shown_columns() or columns
            if any(cell is not None for cell in columns.get(name, ()))
        ]
        rows = [[_text(columns[n][row]) for n in names] for row in range(min(count, _ROWS_SHOWN))]
        rest = f"{count - len(rows):,} more rows" if count > len(rows) else ""
        return [names, *rows], rest if count else "No rows"

    def __repr__(self) -> str:
        table, rest = self._display()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        return "\n".join(filter(None, [self._title(), *lines, rest]))

    def _repr_html_(self) -> str:
        (names, *rows), rest = self._display()
        head = "".join(f"<th>{escape(name)}</th>" for name in names)
        body = "".join(
            "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows
        )
        return (
            f"<table><caption>{escape(self._title())}</caption><thead><tr>{head}</tr></thead>"
            f"<tbody>{body}</tbody></table>{rest and f'<p>{rest}</p>'}"
        )


def _flattened(row: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in row.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}_")
        else:
            yield f"{prefix}{key}", list(value) if isinstance(value, tuple) else value


def _text(cell: object) -> str:
    if isinstance(cell, datetime):
        return f"{cell:%Y-%m-%d %H:%M %Z}".rstrip()
    return cell_text(cell)


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise ImportError(f"to_{name}() needs {name}: pip install {name}") from None
