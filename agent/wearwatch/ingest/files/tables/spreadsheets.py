"""Grids from xlsx workbooks, and from the HTML that many programs save as `.xls`."""

import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import closing
from functools import partial
from html.parser import HTMLParser
from itertools import islice
from typing import Any

from wearwatch.errors import InputError
from wearwatch.ingest.files.data_file import DataFile
from wearwatch.ingest.files.tables.column import typed_as_text
from wearwatch.ingest.files.tables.grids import HEAD_ROWS, Grid, Row, header_of
from wearwatch.ingest.limits import MAX_COLUMNS, MAX_DOCUMENT_BYTES

_DEFAULT_TITLE = re.compile(r"(sheet|tabelle|feuil|hoja|data|table)\s?\d*", re.IGNORECASE)
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=\"([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})\"")
_HTML = re.compile(
    r"\s*(<\?xml[^>]*>\s*)?<(!doctype html|html|head|meta|body|table|style|div)\b", re.I
)

_Sheet = tuple[str, Callable[[], Generator[Row, None, None]]]
_Spans = dict[int, list[tuple[int, int]]]
"""Vertically merged cells: first line → [(column, last line)]."""


def workbook_grids(
    file: DataFile, known: Collection[str], skipped: list[str]
) -> Generator[Grid, None, None]:
    """Yield each sheet that has a header. Add the titles of other non-empty sheets to `skipped`."""
    import openpyxl

    try:
        archive = zipfile.ZipFile(file.binary())
        names = archive.namelist()
        if not any(name.startswith("xl/") and "workbook.xml" in name for name in names):
            raise InputError(
                f"{file.name}: it is a zip archive, or a spreadsheet other than xlsx; unpack it, "
                "or save it as CSV or xlsx"
            )
        file.budget.check_size(file.name, sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file.binary(), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{file.name}: not a readable xlsx workbook ({error})") from None
    with closing(book):
        sheets: list[_Sheet] = [
            (sheet.title, partial(_sheet_rows, file.name, sheet, _merged(file, archive, sheet)))
            for sheet in book.worksheets
        ]
        yield from _grids(file, "xlsx", sheets, known, skipped)


def is_html(file: DataFile) -> bool:
    with file.text() as text:
        return _HTML.match(text.read(1024)) is not None


def html_grids(file: DataFile, known: Collection[str], skipped: list[str]) -> Iterator[Grid]:
    with file.text() as stream:
        text = stream.read(MAX_DOCUMENT_BYTES + 1)
    if len(text) > MAX_DOCUMENT_BYTES:
        raise InputError(
            f"{file.name}: an HTML file may take {MAX_DOCUMENT_BYTES >> 20} MiB at most"
        )
    parser = _HtmlTables()
    try:
        parser.feed(text)
    except AssertionError:
        raise InputError(f"{file.name}: it is damaged HTML; save it as CSV or xlsx") from None
    sheets: list[_Sheet] = [
        (f"table {number}", partial(_listed_rows, rows))
        for number, rows in enumerate(parser.tables, start=1)
    ]
    if not sheets:
        raise InputError(f"{file.name}: it is an HTML page with no table; save it as CSV or xlsx")
    yield from _grids(file, "HTML", sheets, known, skipped)


def _grids(
    file: DataFile, form: str, sheets: list[_Sheet], known: Collection[str], skipped: list[str]
) -> Iterator[Grid]:
    """Yield the sheets with a header. With several, a sheet's title is its default asset id."""
    found = []
    for title, rows in sheets:
        head = list(islice(rows(), HEAD_ROWS))
        if header := header_of(file.name, head, known):
            found.append((title, rows, header, head[header.row][0]))
        elif any(any(cells) for _, cells in head):
            skipped.append(title)
    for title, rows, header, line in found:
        name = f"{file.name}[{title}]" if len(found) > 1 else file.name
        is_named = len(found) > 1 and not _DEFAULT_TITLE.fullmatch(title)
        yield Grid(name, title if is_named else file.stem, form, header, line, rows)


def _merged(file: DataFile, archive: zipfile.ZipFile, sheet: Any) -> _Spans:
    """Find the merged cells in the sheet's XML, because openpyxl omits them when streaming."""
    from openpyxl.utils import column_index_from_string

    found, tail = set(), b""
    try:
        with archive.open(sheet._worksheet_path) as xml:
            while block := xml.read(2**20):
                found.update(_MERGED.findall(tail + block))
                tail = block[-100:]
    except Exception as error:
        raise InputError(f"{file.name}: the sheet is damaged ({error})") from None
    spans: _Spans = {}
    for letters, first, last in found:
        column = column_index_from_string(letters.decode()) - 1
        spans.setdefault(int(first), []).append((column, int(last)))
    return spans


def _sheet_rows(name: str, sheet: Any, spans: _Spans) -> Generator[Row, None, None]:
    # Many programs write wrong sheet dimensions, which would cut the sheet short.
    sheet.reset_dimensions()
    carried: dict[int, tuple[int, str]] = {}
    try:
        for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            cells = [typed_as_text(value) for value in values]
            carried = {column: span for column, span in carried.items() if span[0] >= line}
            for column, (_, text) in carried.items() if any(cells) else ():
                cells += [""] * (column + 1 - len(cells))
                cells[column] = text
            for column, last in spans.get(line, ()):
                carried[column] = last, "".join(cells[column : column + 1])
            yield line, cells
    except Exception as error:
        raise InputError(f"{name}: the sheet is damaged ({error})") from None


def _listed_rows(rows: list[Row]) -> Generator[Row, None, None]:
    yield from rows


class _HtmlTables(HTMLParser):
    """Collects the rows of each table. A cell that spans rows is repeated in each."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: list[list[Row]] = []
        self._carried: dict[int, tuple[int, str]] = {}
        self._cell: tuple[list[str], int, int] | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in ("table", "tr", "td", "th"):
            self._end_cell()
        if tag == "table":
            self.tables.append([])
            self._carried = {}
        elif tag == "tr" and self.tables:
            self.tables[-1].append((self.getpos()[0], []))
            self._copy_carried()
        elif tag in ("td", "th") and self.tables and self.tables[-1]:
            given = {name: int(v) for name, v in attrs if v and v.isdecimal() and len(v) < 6}
            self._cell = [], given.get("rowspan", 1), min(given.get("colspan", 1), MAX_COLUMNS)
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("table", "tr", "td", "th"):
            self._end_cell()

    def handle_data(self, data: str) -> None:
        if self._cell is not None:
            self._cell[0].append(data)

    def _end_cell(self) -> None:
        if self._cell is not None:
            (pieces, rows, columns), self._cell = self._cell, None
            cells, text = self.tables[-1][-1][1], " ".join("".join(pieces).split())
            self._carried[len(cells)] = len(self.tables[-1]) + rows - 1, text
            cells += [text] + [""] * min(columns - 1, MAX_COLUMNS - len(cells))
            self._copy_carried()

    def _copy_carried(self) -> None:
        cells = self.tables[-1][-1][1]
        while (span := self._carried.get(len(cells))) and span[0] >= len(self.tables[-1]):
            cells.append(span[1])
