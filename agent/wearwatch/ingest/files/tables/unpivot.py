"""Converting tables with a column per date or age, such as thickness surveys, to long form."""

import re
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from itertools import islice

from wearwatch.ingest.files.context import ReadContext
from wearwatch.ingest.files.tables.grids import Grid, Row
from wearwatch.ingest.files.tables.header import Header, is_time
from wearwatch.ingest.files.tables.names import ROLE_OF, SURE
from wearwatch.ingest.files.tables.table import IS_SUMMARY
from wearwatch.ingest.parsing.aliases import clean, fold, quoted, split_unit
from wearwatch.ingest.parsing.numbers import parse_number
from wearwatch.ingest.parsing.units import number_and_unit, unit_named

_YEAR = re.compile(r"19[5-9]\d|20\d\d")
_SIGNAL_NAMES = {*SURE["signal"], "tag", "sensor", "sensorid", "element", "test", "property"}
_SIGNAL_THEN_DATE = re.compile(r"(\D*[^\W\d_])[\s_:-]+(\d.*)")


def unpivoted(grid: Grid, ctx: ReadContext) -> Grid:
    """The grid in long form if its headers are dates or ages, and otherwise unchanged."""
    names = grid.header.names
    found = {index: parts for index, name in enumerate(names) if (parts := _split(name))}
    kept = [index for index in range(len(names)) if index not in found]
    keys = [fold(split_unit(names[index])[0]) for index in kept]
    if not found or not kept:
        return grid
    marks = [mark for _, mark, _ in found.values()]
    is_dated = all(is_time(mark) or _YEAR.fullmatch(mark) for mark in marks)
    # A laboratory report has a row per signal, and a header of `Sample date` followed by dates.
    is_transposed = is_dated and kept[0] == 0 and ROLE_OF.get(keys[0]) == "time"
    if any(ROLE_OF.get(key) in ("time", "age") for key in keys[is_transposed:]):
        return grid
    if is_transposed and not _names_signals(grid):
        return grid
    if not is_dated and (len(marks) < 2 or any(signal for signal, _, _ in found.values())):
        return grid
    header = ["signal" if is_transposed and index == 0 else names[index] for index in kept]
    has_signals = is_transposed or not _SIGNAL_NAMES.isdisjoint(keys)
    default = ctx.wanted_signals[0] if len(ctx.wanted_signals) == 1 else grid.stem
    has_units = any(unit for _, _, unit in found.values())
    added = []
    for index, (signal, mark, unit) in found.items():
        labels = [f"{mark}-01-01" if is_dated and _YEAR.fullmatch(mark) else mark]
        labels += [] if has_signals else [signal or default]
        added.append((index, [*labels, unit] if has_units else labels))
    header += ["time"] if has_signals else ["time", "signal"]
    header += ["uom", "value"] if has_units else ["value"]

    def rows() -> Generator[Row, None, None]:
        with closing(grid.rows()) as source:
            for line, cells in islice(source, grid.header.first_data_row, None):
                cells = cells + [""] * (len(names) - len(cells))
                labels = [cells[index] for index in kept]
                if [clean(cell) for cell in cells[: len(names)]] == names:
                    continue
                if any(map(clean, cells[len(names) :])):
                    cause = f"it has {len(cells)} cells, and the header {len(names)}"
                    ctx.report.leave_out(grid.name, line, f"row left out: {cause}")
                    continue
                if not has_signals and IS_SUMMARY.fullmatch(first := clean(labels[0])):
                    cause = f"row left out: it is a summary, headed {quoted(first)}"
                    ctx.report.leave_out(grid.name, line, cause)
                    continue
                filled = [[*labels, *more, cells[n]] for n, more in added if clean(cells[n])]
                yield from (
                    (line, row) for row in filled or [[*labels, *added[0][1], ""]] * any(labels)
                )

    form = f"{grid.form}, a column for each {'date' if is_dated else 'age'}"
    long_header = Header((), 0, 0, header, [*grid.header.above, []])
    return replace(
        grid, form=form, header=long_header, rows=rows, body=lambda: None, is_unpivoted=True
    )


def _split(name: str) -> tuple[str, str, str] | None:
    """The signal, the date or age, and the unit in a header such as `Wall 2019-06-15 (mm)`."""
    text, unit = split_unit(name)
    unit = unit if unit_named(unit) else ""
    if is_time(text) or parse_number(number_and_unit(text)[0]) is not None:
        return "", text, unit
    found = _SIGNAL_THEN_DATE.fullmatch(text)
    is_dated = found and (is_time(found[2]) or _YEAR.fullmatch(found[2]))
    return (found[1], found[2], unit) if found and is_dated else None


def _names_signals(grid: Grid) -> bool:
    with closing(grid.rows()) as rows:
        below = islice(rows, grid.header.first_data_row, grid.header.first_data_row + 20)
        firsts = [clean(cells[0]) for _, cells in below if cells]
    return not any(is_time(cell) or parse_number(cell) is not None for cell in firsts)
