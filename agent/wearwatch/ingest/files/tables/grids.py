"""A grid is a table as rows of text, with its header found. This module reads delimited text."""

import csv
import re
from collections.abc import Callable, Collection, Generator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, time
from functools import partial
from itertools import chain, islice

from wearwatch.errors import InputError
from wearwatch.ingest.files.data_file import DataFile
from wearwatch.ingest.files.tables.header import Header, find_header
from wearwatch.ingest.limits import MAX_COLUMNS
from wearwatch.ingest.parsing.numbers import EITHER_MARK

Row = tuple[int, list[str]]
"""A row's line number and its cells."""

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
HEAD_ROWS = 120
"""The number of rows at the top of a table that are searched for the header."""

_END = "\uffff"
_DECLARED = re.compile(r'"?sep=(.)', re.IGNORECASE)
_LONGEST_LINE = 2**22


@dataclass(frozen=True)
class Grid:
    name: str
    """The table's name in error messages."""
    stem: str
    """The default asset id, if the table has no asset column."""
    form: str
    header: Header
    header_line: int
    rows: Callable[[], Generator[Row, None, None]]
    is_unpivoted: bool = False


def text_grid(file: DataFile, known: Collection[str]) -> Grid:
    """Find a text file's separator and header. `known` are expected names, normalised by `fold`."""
    with file.text() as text:
        head = list(islice(iter(lambda: text.readline(_LONGEST_LINE), ""), HEAD_ROWS))
    if not "".join(head).strip():
        raise InputError(f"{file.name}: the file is empty")
    declared = _DECLARED.match(head[0])
    found = []
    for separator in [declared[1]] if declared and declared[1] in SEPARATORS else SEPARATORS:
        reader = csv.reader(head, delimiter=separator, skipinitialspace=True)
        rows: list[Row] = []
        # A cell that is too long is reported when the rows are read.
        with suppress(csv.Error):
            rows.extend((reader.line_num, row) for row in reader)
        if header := header_of(file.name, rows, known):
            # Any text contains spaces, so rank the space below the other separators.
            rank = (header.fitness[0], separator != " ", *header.fitness[1:4])
            found.append((rank, separator, header, rows[header.row][0]))
    if not found:
        for line, content in enumerate(head, start=1):
            if len(content) > csv.field_size_limit():
                raise InputError(_too_long(file.name, line))
        raise InputError(
            f"{file.name}:1: no header row in the first {HEAD_ROWS} lines: expected column names, "
            "such as asset_id, time and the signals, separated by commas, semicolons or tabs"
        )
    _, separator, header, line = max(found, key=lambda candidate: candidate[0])
    form = f"{file.encoding}, {SEPARATORS[separator]}"
    return Grid(file.name, file.stem, form, header, line, partial(_text_rows, file, separator))


def header_of(name: str, rows: list[Row], known: Collection[str]) -> Header | None:
    if any(len(cells) > MAX_COLUMNS and any(cells[MAX_COLUMNS:]) for _, cells in rows):
        raise InputError(f"{name}: more than {MAX_COLUMNS:,} columns")
    return find_header([cells for _, cells in rows], known)


def typed_as_text(cell: object) -> str:
    """A typed cell, of a spreadsheet or a data frame, as text that reads back the same."""
    if isinstance(cell, date | time):
        return cell.isoformat()
    text = "" if cell is None else str(cell)
    # Append a 0, so that a numeric cell of 1.234 is not read as having a thousands separator.
    return f"{text}0" if not isinstance(cell, str) and EITHER_MARK.fullmatch(text) else text


def _text_rows(file: DataFile, separator: str) -> Generator[Row, None, None]:
    with file.text() as text:
        reader = csv.reader(chain(text, [_END]), delimiter=separator, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                if cells and cells[-1].endswith(_END):
                    if cells == [_END]:
                        return
                    raise csv.Error
                yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            if error.args and reader.line_num == line:
                raise InputError(_too_long(file.name, line)) from None
            raise InputError(f"{file.name}:{line}: a quotation mark is never closed") from None


def _too_long(name: str, line: int) -> str:
    return (
        f"{name}:{line}: a cell is longer than the limit of {csv.field_size_limit():,} characters"
    )
