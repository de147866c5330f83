"""Loading a file into memory: decompression, size limits and conversion to UTF-8."""

import gzip
import io
import re
import zlib
from pathlib import Path
from typing import IO

import numpy as np

from wearwatch.errors import InputError
from wearwatch.ingest.limits import MAX_DOCUMENT_BYTES, RowBudget

_BLOCK = 2**20
_MOST_HEAD_LINES = 200
_SUFFIXES = re.compile(
    r"(\.(csv|tsv|txt|dat|xls[xm]|json|jsonl|ndjson|lp|parquet|html?))?(\.gz)?$", re.I
)
_NOT_ASCII = re.compile(r"[A-Za-z]{0,20}[^\x00-\x7f]{1,20}[A-Za-z]{0,20}")


class DataFile:
    def __init__(self, path: Path, budget: RowBudget, top_only: bool = False) -> None:
        """With `top_only`, a large text file is read only far enough to show its header."""
        self.name, self.budget, self._top_only = str(path), budget, top_only
        self.stem = _SUFFIXES.sub("", path.name, count=1) or path.name
        self.encoding = "utf-8"
        self.caveat: str | None = None
        """A warning for the user, if the text's encoding had to be guessed."""
        self.line_count, self.is_cut_short = 0, False
        try:
            with path.open("rb") as raw:
                is_gzip = raw.peek(2).startswith(b"\x1f\x8b")
                self.data = self._read(gzip.GzipFile(fileobj=raw) if is_gzip else raw)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
        self._stream = io.BytesIO()

    def decode(self, given: str | None) -> None:
        """Convert `data` to UTF-8. The `given` encoding is used if the file is not Unicode."""
        from bs4 import UnicodeDammit

        if len(self.data) <= 4 and not self.data.strip(b"\xef\xbb\xbf\xff\xfe\0"):
            raise InputError(f"{self.name}: the file is empty")
        # Latin-1 comes last. It can decode any bytes, so `UnicodeDammit` never has to guess.
        pages = ["utf-8", *filter(None, [given]), "windows-1252", "latin-1"]
        # UTF-16 with no byte-order mark can look like valid UTF-8, so try it first if the user
        # named it.
        is_wide = given is not None and "a".encode(given).count(0) > 0
        decoded = UnicodeDammit(self.data, user_encodings=pages[1:] if is_wide else pages)
        self.encoding, text = str(decoded.original_encoding), str(decoded.unicode_markup)
        self.data = decoded.markup if self.encoding == "utf-8" else text.encode(errors="replace")
        if self.encoding in pages[-2:] and self.encoding != given:
            example = found[0] if (found := _NOT_ASCII.search(text)) else ""
            self.caveat = (
                f"it is not {given or 'Unicode'}, so it was read as Windows-1252, which "
                f"gives {example!r}; --encoding names another code page, such as cp1251 or gbk"
            )
        elif "\0" in text[:16]:
            self.caveat = "it may be UTF-16; if so, give --encoding utf-16-le or utf-16-be"

    def binary(self) -> IO[bytes]:
        self._stream = io.BytesIO(self.data)
        return self._stream

    def text(self) -> IO[str]:
        return io.TextIOWrapper(self.binary(), "utf-8", newline="")

    def share_read(self) -> float:
        return 1.0 if self._stream.closed else self._stream.tell() / max(len(self.data), 1)

    def _read(self, stream: io.BufferedIOBase) -> bytes:
        """Read in blocks, so that a file past the limits is refused before it fills the memory."""
        content, since_line_end = io.BytesIO(), 0
        while block := stream.read(_BLOCK):
            # numpy counts several times faster than `bytes.count`.
            feeds = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
            lines = feeds or block.count(b"\r")
            self.line_count += lines
            is_plain_top = self._top_only and not content.tell() and b"\0" not in block
            if is_plain_top and len(block) == _BLOCK and feeds > _MOST_HEAD_LINES:
                self.is_cut_short = True
                return block[: block.rindex(b"\n")]
            content.write(block)
            since_line_end = 0 if lines else since_line_end + len(block)
            # Allow for the header and the lines above it, which do not count towards the row limit.
            self.budget.check_rows(self.name, self.line_count - _MOST_HEAD_LINES)
            self.budget.check_size(self.name, content.tell())
            if since_line_end > MAX_DOCUMENT_BYTES:
                raise InputError(
                    f"{self.name}:{self.line_count + 1}: the line is longer than the limit of "
                    f"{MAX_DOCUMENT_BYTES >> 20} MiB"
                )
        return content.getvalue()
