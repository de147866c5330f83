"""Size limits on input, set far above real use. Name and signal limits are in `messages.inputs`."""

from dataclasses import dataclass

from wearwatch.errors import InputError

MAX_MESSAGE_BYTES = 16 * 2**20
MAX_RECORDS = 100_000
"""The most records in one message."""
MAX_NESTING = 200
"""The deepest JSON nesting. The JSON parser sets this limit; it is here for error messages."""
MAX_SAMPLES = 2**21
"""The most samples in one waveform."""
MAX_PLAIN_NUMBER = 1e100
"""A number below this can be scaled without a check for overflow."""
MAX_PROBLEMS = 20
"""The most problems reported for one message; the rest are only counted."""
MAX_COLUMNS = 16_384
MAX_DOCUMENT_BYTES = 256 * 2**20
"""The size limit of a JSON or HTML document, which is parsed whole, and of one line of a file."""
MAX_ROWS = 20_000_000
"""The most rows in all the files of one command together, as they are sorted in memory."""

_CELLS_A_ROW = 10
_BYTES_A_ROW = 100


@dataclass
class RowBudget:
    """The limit on rows. It also limits cells and bytes, so that wide rows cannot evade it."""

    max_rows: int = MAX_ROWS
    rows: int = 0
    cells: int = 0

    def spend(self, name: str, rows: int, cells: int) -> None:
        self.check_rows(name, rows)
        if self.cells + cells > (most := _CELLS_A_ROW * max(self.max_rows, MAX_ROWS)):
            raise self._refusal(name, f"{most:,} cells")
        self.rows, self.cells = self.rows + rows, self.cells + cells

    def check_rows(self, name: str, rows: int) -> None:
        if self.rows + rows > self.max_rows:
            raise self._refusal(name, f"{self.max_rows:,} rows")

    def check_size(self, name: str, size: int) -> None:
        if size > (most := _BYTES_A_ROW * max(self.max_rows, MAX_ROWS)):
            raise self._refusal(name, f"{most / 1e9:g} GB of table")

    def _refusal(self, name: str, limit: str) -> InputError:
        return InputError(
            f"{name}: the data is past the limit of {limit}; if there is memory for more (about "
            "200 bytes a row), --max-rows raises it, or `replay --state` takes one file at a time"
        )
