"""Telling a file's format from its content, and opening it as tables or as messages."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from wearwatch.errors import InputError
from wearwatch.ingest.files.context import ReadContext
from wearwatch.ingest.files.data_file import DataFile
from wearwatch.ingest.files.frames import Frame, Source, parquet_grid
from wearwatch.ingest.files.jsonl import form_of
from wearwatch.ingest.files.tables.grids import Grid, text_grid
from wearwatch.ingest.files.tables.spreadsheets import html_grids, is_html, workbook_grids
from wearwatch.ingest.parsing.aliases import fold

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"%PDF": "a PDF document",
    b"SQLite format": "an SQLite database",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"BZh91AY": "compressed with bzip2",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"ARROW1": "an Arrow file",
    b"\x89HDF": "an HDF5 file",
    b"TDSm": "a TDMS file",
    b"MIME-Version": "a web archive (MHTML)",
    b"<?xml": "XML",
}


@dataclass
class OpenSource:
    name: str
    stem: str
    file: DataFile | None
    """The file's content, or None if the source is a data frame."""
    message_form: str | None = None
    grids: Iterable[Grid] = ()
    skipped: list[str] = field(default_factory=list)
    """The titles of the sheets with no header, filled in as `grids` is iterated."""


@contextmanager
def open_source(
    source: Source, ctx: ReadContext, headers: Collection[str] = (), top_only: bool = False
) -> Iterator[OpenSource]:
    """Open a file or frame. `headers` are extra column names to expect, normalised by `fold`."""
    if isinstance(source, Frame):
        yield OpenSource(source.name, source.name, None, grids=[source.grid()])
        return
    names = ctx.wanted_signals
    known = {*headers, *map(fold, names), *(fold(h) for _, h in ctx.options.column_pairs())}
    file = DataFile(source, ctx.budget, top_only)
    opened = OpenSource(file.name, file.stem, file)
    try:
        if file.data.startswith(b"PAR1"):
            opened.grids = [parquet_grid(file)]
        elif file.data.startswith(b"PK\x03\x04"):
            opened.grids = workbook_grids(file, known, opened.skipped)
        else:
            what = _other_format(file)
            file.decode(ctx.options.encoding)
            if is_html(file):
                opened.grids = html_grids(file, known, opened.skipped)
            elif what:
                file.caveat = None
                raise InputError(f"{file.name}: it is {what}; save it as CSV or xlsx")
            elif form := form_of(file):
                opened.message_form = form
            else:
                opened.grids = [text_grid(file, known)]
        yield opened
    except InputError as error:
        if file.caveat:
            raise InputError(f"{error}. Also, {file.caveat}") from None
        raise
    if file.caveat:
        ctx.report.warn(f"{file.name}: {file.caveat}")


def _other_format(file: DataFile) -> str | None:
    head = file.data[:32].removeprefix(b"\xef\xbb\xbf")
    return next((what for mark, what in _OTHER_FORMATS.items() if head.startswith(mark)), None)
