"""Lifetime tables: a row a part, with `time`, `event` (1 failed, 0 not) and perhaps `entry`.

Any further column of numbers is a covariate that stays fixed for the part's life.
"""

import csv
import gzip
import io
import math
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wearwatch.errors import InputError
from wearwatch.models.fitting import History

_TIME_NAMES = ("time", "age", "duration", "lifetime")
_ID_NAMES = ("asset_id", "asset", "id")
_MISSING = {"", "na", "n/a", "nan", "null", "none", "-"}
_PEEK_BYTES = 65_536
_PEEK_ROWS = 50


class Lifetimes(NamedTuple):
    histories: list[History]
    """Each has one reading, at age 0, if there are covariates."""
    covariates: tuple[str, ...]
    notes: tuple[str, ...] = ()
    """What was left unread, for the user."""


class _Part(NamedTuple):
    name: str
    time: float
    failed: bool
    entry: float
    covariates: dict[str, float]


def is_lifetime_table(path: Path) -> bool:
    """Whether the file has a number for `time`, and 0 or 1 for `event` where records have words."""
    # Peeking at a pipe would swallow its first lines.
    if not path.is_file():
        return False
    try:
        (_, header), *rows = islice(_rows(path, _PEEK_BYTES), _PEEK_ROWS)
    except (InputError, ValueError):
        return False
    names = [name.lower() for name in header]
    time, event = _column(names, _TIME_NAMES), _column(names, ["event"])
    if time is None or event is None:
        return False
    whole = [row for _, row in rows if len(row) > max(time, event)]
    fitting = sum(None not in (_number(row[time]), _event(row[event])) for row in whole)
    return 2 * fitting > len(whole)


def read_lifetimes(paths: Sequence[Path]) -> Lifetimes:
    """The parts of all the tables. A covariate that a table lacks is missing for its parts."""
    notes: list[str] = []
    parts = [part for path in paths for part in _parts(path, notes)]
    if _look_cumulative(parts):
        notes.append(
            "each row is read as a life of its own, but every asset's times only rise; if they "
            "count from new across failures, name the column `age` and write the events as "
            "`failure` and `suspension`"
        )
    covariates = tuple(dict.fromkeys(name for part in parts for name in part.covariates))
    ages = np.zeros(1 if covariates else 0)
    histories = []
    for part in parts:
        row = [part.covariates.get(name, math.nan) for name in covariates]
        values = np.array(row).reshape(len(ages), len(covariates))
        histories.append(History(part.name, ages, values, part.time, part.failed, part.entry))
    return Lifetimes(histories, covariates, tuple(notes))


def _look_cumulative(parts: list[_Part]) -> bool:
    """Whether rows that share a name are in rising order, with more luck than 1 in 100."""
    times: dict[str, list[float]] = {}
    for part in parts:
        if part.entry == 0:
            times.setdefault(part.name, []).append(part.time)
    orders = sum(math.lgamma(len(own) + 1) for own in times.values())
    return orders > math.log(100) and all(own == sorted(own) for own in times.values())


def _parts(path: Path, notes: list[str]) -> Iterator[_Part]:
    table = list(_rows(path))
    header, rows = (table[0][1], table[1:]) if table else ([], [])
    names = [name.lower() for name in header]
    time, event = _column(names, _TIME_NAMES), _column(names, ["event"])
    entry, asset = _column(names, ["entry"]), _column(names, _ID_NAMES)
    if time is None or event is None:
        raise InputError(f"{path}: a lifetime table needs the columns `time` and `event`")
    for name in names:
        if name and names.count(name) > 1:
            raise InputError(f"{path}, line {table[0][0]}: two columns are named {name!r}")
    for line, row in rows:
        if any(row[len(header) :]):
            raise InputError(f"{path}, line {line}: {len(row)} cells for {len(header)} columns")
        row.extend([""] * (len(header) - len(row)))

    covariates = []
    # A column with no name is the row number that pandas and R write.
    for column in (c for c, name in enumerate(names) if name):
        if column not in (time, event, entry, asset):
            filled = [row[column] for _, row in rows if row[column].lower() not in _MISSING]
            if 2 * sum(_number(cell) is not None for cell in filled) > len(filled):
                covariates.append(column)
            else:
                notes.append(f"{path}: {header[column]!r} holds no numbers, so it is no covariate")

    def number(line: int, row: list[str], column: int, default: float | None) -> float:
        value = default if row[column].lower() in _MISSING else _number(row[column])
        if value is None:
            raise InputError(
                f"{path}, line {line}: {header[column]} is {row[column]!r}, not a number"
            )
        return value

    for line, row in rows:
        end, failed = number(line, row, time, None), _event(row[event])
        start = 0.0 if entry is None else number(line, row, entry, 0.0)
        if failed is None:
            raise InputError(
                f"{path}, line {line}: event is {row[event]!r}, not 1 (failed) or 0 (unfailed)"
            )
        if min(start, end) < 0:
            raise InputError(f"{path}, line {line}: an age cannot be negative")
        if start > end:
            raise InputError(
                f"{path}, line {line}: entry ({start:g}) is after {header[time]} ({end:g}); "
                "both are ages of the part"
            )
        name = "" if asset is None else row[asset]
        values = {header[column]: number(line, row, column, math.nan) for column in covariates}
        yield _Part(name or f"{path.name}:{line}", end, failed, start, values)


def _rows(path: Path, limit: int = -1) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold anything, with their line numbers."""
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            raw = file.read(limit)
    except (OSError, EOFError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from error
    wide = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = raw.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    header = next((line for line in text.splitlines() if line.strip() and line[0] != "#"), "")
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=max(",;\t", key=header.count))
    decimal_comma = reader.dialect.delimiter == ";"
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not (cells[0].startswith("#") and not any(cells[1:])):
                yield reader.line_num, list(map(_pointed, cells)) if decimal_comma else cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from error


def _pointed(cell: str) -> str:
    pointed = cell.replace(",", ".")
    return cell if _number(pointed) is None else pointed


def _column(names: list[str], wanted: Sequence[str]) -> int | None:
    return next((names.index(name) for name in wanted if name in names), None)


def _number(cell: str) -> float | None:
    try:
        value = float(cell)
    except ValueError:
        return {"true": 1.0, "false": 0.0}.get(cell.lower())
    return value if math.isfinite(value) else None


def _event(cell: str) -> bool | None:
    value = _number(cell)
    return value == 1 if value in (0, 1) else None
