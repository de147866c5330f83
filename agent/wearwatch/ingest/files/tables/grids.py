"""A grid is a table as rows of text, with its header found. This module reads delimited text."""

import csv
import re
from collections.abc import Callable, Collection, Generator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from statistics import mode
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from wearwatch.errors import InputError
from wearwatch.ingest.files.column_store import Integers
from wearwatch.ingest.files.data_file import DataFile
from wearwatch.ingest.files.tables.header import Header, find_header
from wearwatch.ingest.limits import MAX_COLUMNS

Row = tuple[int, list[str]]
"""A row's line number and its cells."""

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
HEAD_ROWS = 120
"""The number of rows at the top of a table that are searched for the header."""

_END = "\uffff"
_DECLARED = re.compile(r'"?sep=(.)', re.IGNORECASE)
_LONGEST_LINE = _BLOCK = 2**22


class Body(NamedTuple):
    """The rows below a header, read at once."""

    regular: pa.Table
    """The rows with the expected number of cells. `ragged` holds the others."""
    ragged: list[Row]


@dataclass(frozen=True)
class Grid:
    name: str
    stem: str
    """The default asset id, if the table has no asset column."""
    form: str
    header: Header
    header_line: int
    rows: Callable[[], Generator[Row, None, None]]
    body: Callable[[], Body | None] = lambda: None
    """Reads all rows at once, which is much faster than `rows`. Returns None if it cannot."""
    is_unpivoted: bool = False
    cut_line: int | None = None
    """The number of the last line, if the file seems to have been cut off in the middle of it."""


def numbered(columns: list[pa.Array], lines: Integers) -> pa.Table:
    """A table of these columns, named by their positions, and a last column named `line`."""
    names = [*map(str, range(len(columns))), "line"]
    return pa.table([*columns, lines.astype(np.int64)], names)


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
        # Ignore the error for a cell that is too long. It is reported when all the rows are read.
        with suppress(csv.Error):
            rows.extend((reader.line_num, row) for row in reader)
        if header := header_of(file.name, rows, known):
            # Spaces occur in any text, so as a separator the space ranks below the others.
            rank = (header.fitness[0], separator != " ", *header.fitness[1:4])
            found.append((rank, separator, header, rows))
    if not found:
        for line, content in enumerate(head, start=1):
            if len(content) > csv.field_size_limit():
                raise InputError(_too_long(file.name, line))
        raise InputError(
            f"{file.name}:1: no header row in the first {HEAD_ROWS} lines: expected column names, "
            "such as asset_id, time and the signals, separated by commas, semicolons or tabs"
        )
    _, separator, header, rows = max(found, key=lambda candidate: candidate[0])
    form = f"{file.encoding}, {SEPARATORS[separator]}"
    above = head[: rows[header.first_data_row - 1][0]]
    # Rows may be wider than the header, because some programs end data rows with a separator.
    usual = mode([len(cells) for _, cells in rows[header.first_data_row :]] or [0])
    body = partial(_text_body, file, separator, above, max(usual, len(header.names)))
    all_rows = partial(_text_rows, file, separator)
    widths = [len(cells) for _, cells in rows[header.first_data_row :] if cells]
    cut_line = file.line_count + 1 if _ends_mid_row(file, separator, widths) else None
    header_line = rows[header.row][0]
    return Grid(file.name, file.stem, form, header, header_line, all_rows, body, cut_line=cut_line)


def _ends_mid_row(file: DataFile, separator: str, widths: list[int]) -> bool:
    """Whether the last row has no line end, and fewer cells than any of the first rows' `widths`.

    Its last value may then have lost digits. That happens to a file that is still being written.
    """
    last = file.data[max(file.data.rfind(b"\n"), file.data.rfind(b"\r")) + 1 :].decode()
    if not last.strip() or last.count('"') % 2 or len(widths) < 2:
        return False
    with suppress(csv.Error):
        (cells,) = csv.reader([last], delimiter=separator, skipinitialspace=True)
        return len(cells) < min(widths[:-1])
    return False


def header_of(name: str, rows: list[Row], known: Collection[str]) -> Header | None:
    if any(len(cells) > MAX_COLUMNS and any(cells[MAX_COLUMNS:]) for _, cells in rows):
        raise InputError(f"{name}: more than {MAX_COLUMNS:,} columns")
    return find_header([cells for _, cells in rows], known)


def _text_body(file: DataFile, separator: str, above: list[str], width: int) -> Body | None:
    """Read the rows with Arrow, unless it would split them differently from `_text_rows`.

    Arrow cannot handle runs of spaces, or a space before a quotation mark, and it counts rows and
    not lines. It also fills each empty line with cells, which could take any amount of memory.
    """
    data, start = file.data, len("".join(above).encode())
    has_quotes = data.find(b'"', start) >= 0
    is_odd = has_quotes and (data.count(b'"', start) % 2 or data.find(b' "', start) >= 0)
    if separator == " " or is_odd or file.line_count * width > 2 * len(data):
        return None
    names, ragged = list(map(str, range(width))), {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(data)[start:],
            pyarrow.csv.ReadOptions(use_threads=False, block_size=_BLOCK, column_names=names),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=has_quotes,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
        cells = list(csv.reader(ragged.values(), delimiter=separator, skipinitialspace=True))
    except (pa.ArrowInvalid, csv.Error):
        return None
    lines = len(above) + 1 + np.arange(len(table) + len(ragged))
    if has_quotes:
        ends = data.count(b"\n", start) + data.count(b"\r", start) - data.count(b"\r\n", start)
        if len(lines) != ends + (0 if data.endswith((b"\n", b"\r")) else 1):
            return None
    longest = max(pc.max(pc.binary_length(column)).as_py() or 0 for column in table.columns)
    if longest > csv.field_size_limit() or len(cells) != len(ragged):
        return None
    # Free the raw text, which is no longer needed.
    file.data = b""
    regular = numbered(table.columns, np.delete(lines, list(ragged)))
    return Body(regular, list(zip(lines[list(ragged)].tolist(), cells, strict=True)))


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
