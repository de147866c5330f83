"""Reporting columns that have no role. It is an error if ignoring one could change the result."""

import numpy as np

from wearwatch.ingest.files.column_store import Floats
from wearwatch.ingest.files.report import listed
from wearwatch.ingest.files.tables import names
from wearwatch.ingest.files.tables.column import Column, distinct_rows
from wearwatch.ingest.files.tables.column_roles import TableLayout
from wearwatch.ingest.files.tables.columns import ColumnPool
from wearwatch.ingest.files.tables.header import is_datum, is_time, is_time_of_day
from wearwatch.ingest.files.tables.quality_flags import looks_like_flags
from wearwatch.ingest.parsing.numbers import parse_number

_SITES = names.words("site siteid plant werk facility")


def account_for_unused(
    pool: ColumnPool, layout: TableLayout, marks: Floats, is_asset_assumed: bool
) -> None:
    """Check and report the unused columns.

    `marks` is each row's time or age. `is_asset_assumed` means that no column or option gave the
    asset id.
    """
    for column in layout.unused:
        _check_content(pool, layout, column)
    signals = [s.column for s in layout.series if not layout.signal and not pool.is_wanted(s.name)]
    for column in signals if not pool.ctx.takes_every_signal or len(layout.series) > 1 else ():
        _check_flags(pool, column, is_long=False)
    # A column of whole numbers looks like a signal, but may hold machine or point ids.
    numbered = signals if len(layout.series) > 1 else []
    labels = [column for column in (*layout.unused, *numbered) if _may_name_things(column)]
    if not layout.signal and len(layout.series) == 1:
        _check_for_signal_names(pool, layout, labels)
    if labels and len(layout.clocks) == 1:
        _check_labels(pool, layout, labels, marks, is_asset_assumed)
    if layout.unused and is_asset_assumed and not layout.series:
        pool.warn("the asset is named after the file, unless --column asset=HEADER names it")
    if layout.unused:
        unused = [column.name or f"no. {column.index + 1}" for column in layout.unused]
        pool.warn(f"columns not used: {listed(unused, 50)}")
    _check_above(pool)


def _check_content(pool: ColumnPool, layout: TableLayout, column: Column) -> None:
    is_event = pool.ctx.conventions.events.__contains__
    if not layout.events.event and (word := next(filter(is_event, column.distinct), None)):
        pool.warn(
            f"{column.label} was not read, but it holds {word!r}; if it names maintenance events, "
            f"give {column.flag('event')}"
        )
    if not layout.series:
        return
    _check_flags(pool, column, is_long=layout.signal is not None)
    harmless = (*names.ANNOTATIONS, *names.ORDER_DETAILS, *names.ROW_NUMBERS)
    if layout.signal or not pool.ctx.takes_every_signal or not layout.events.has_readings:
        return
    if not column.name or column.key in harmless or not column.is_text or _is_named_id(column):
        return
    if column.share(lambda cell: parse_number(cell) is not None) >= 0.2:
        text = next(cell for cell in column.sample if parse_number(cell) is None)
        pool.stop(
            f"{column.label} is partly numbers and partly text, such as {text[:60]!r}; give "
            f"{column.flag('value')} to read its numbers, or {column.flag('ignore')}",
            pool.table.line_of(column, text),
        )


def _check_flags(pool: ColumnPool, column: Column, is_long: bool) -> None:
    if column not in pool.all_given("value") and looks_like_flags(column, is_long):
        pool.stop(
            f"{column.label} looks like a quality flag ({listed(sorted(column.distinct))}); give "
            f"{column.flag('quality')}, or {column.flag('ignore')}"
        )


def _check_for_signal_names(pool: ColumnPool, layout: TableLayout, labels: list[Column]) -> None:
    """Warn if a `Value` column may mix several signals, whose names are in an unused column."""
    values, rows = layout.series[0].column, pool.table.row_count
    if values.key not in names.VALUES or layout.asset is None or values in pool.all_given("value"):
        return
    for column in labels:
        is_name = column.is_text and column.key not in (*names.ANNOTATIONS, *_SITES)
        if is_name and _varies_within(layout.asset, column, rows):
            pool.warn(
                f"all of {values.label} was read as one signal; if {column.label} says what was "
                f"measured, give {column.flag('signal')}"
            )


def _may_name_things(column: Column) -> bool:
    if column.key in names.ROW_NUMBERS or len(set(column.distinct)) < 2 or not column.is_label:
        return False
    if not column.is_text:
        return column.counts is not None or _is_named_id(column)
    return not column.mostly(lambda cell: is_time(cell) or is_time_of_day(cell))


def _is_named_id(column: Column) -> bool:
    return column.key.endswith(("id", "no", "nr", "number"))


def _check_labels(
    pool: ColumnPool,
    layout: TableLayout,
    labels: list[Column],
    marks: Floats,
    is_asset_assumed: bool,
) -> None:
    """Warn or raise if an unrecognised column seems to identify separate assets or points."""
    rows = pool.table.row_count
    keys = [*filter(None, (layout.asset, layout.component, layout.signal, layout.events.event))]
    keys += layout.clocks[0].columns
    moments = distinct_rows(keys, rows)
    ties = rows - len(moments)
    has_unnamed_values = not layout.signal and any(
        series.column.key in names.VALUES for series in layout.series
    )
    for column in labels:
        is_site = layout.asset is not None and column.key in _SITES
        if not (ties or is_asset_assumed or is_site):
            continue
        count, is_annotation = len(distinct_rows([column], rows)), column.key in names.ANNOTATIONS
        if count == rows and len(moments) > 1:
            if is_asset_assumed and column.is_text and layout.series and not is_annotation:
                _warn_of_one_asset(pool, column)
            continue
        told_apart = len(distinct_rows([*keys, column], rows)) - len(moments) if ties else 0
        if column.is_text or _is_named_id(column):
            is_telling = told_apart >= max(1, ties / 2)
        else:
            # Like an id, a real signal differs between rows that have the same time. So a numeric
            # column counts as an id only if it has few distinct values.
            is_telling = told_apart == ties > 0 and count <= min(rows / 2, 1.5 * moments.max())
        is_systematic = is_telling and ties >= rows / 10 and told_apart >= 0.9 * ties
        if is_asset_assumed and not is_annotation and (is_systematic or _restarts(column, marks)):
            pool.stop(
                f"no column is named as the asset, but {column.label} tells rows apart; give "
                f"{column.flag('asset')}, or --asset ID if all are of one asset"
            )
        as_signal = f"{column.flag('signal')} if it says what was measured, "
        cause = (
            f"{column.label} tells apart rows of the same asset and time, but has no role; give "
            f"{column.flag('component')} to track each on its own, "
            f"{as_signal if has_unnamed_values else ''}or {column.flag('ignore')}"
        )
        if is_systematic and layout.series and not (is_annotation or pool.ctx.options.asset):
            pool.stop(cause)
        if is_telling and (column.is_text or is_systematic):
            pool.warn(cause)
        elif is_asset_assumed and not is_annotation and (column.is_text or _is_named_id(column)):
            _warn_of_one_asset(pool, column)
        elif is_site and layout.asset and _varies_within(layout.asset, column, rows):
            pool.warn(
                f"one asset id is used at more than one {column.label}; to keep them apart, give "
                f"{column.flag('asset')} {layout.asset.flag('asset')}"
            )


def _varies_within(asset: Column, column: Column, rows: int) -> bool:
    return len(distinct_rows([asset, column], rows)) > len(distinct_rows([asset], rows))


def _restarts(column: Column, marks: Floats) -> bool:
    """Whether time jumps back only where this column changes, as in concatenated exports."""
    changes, steps = np.diff(column.codes) != 0, np.diff(marks)
    if 3 * (changes.sum() + 1) > len(marks):
        return False
    back = steps < 0 if np.sum(steps > 0) >= np.sum(steps < 0) else steps > 0
    return bool(back.any() and not np.any(back & ~changes) and back.sum() >= changes.sum() / 2)


def _warn_of_one_asset(pool: ColumnPool, column: Column) -> None:
    pool.warn(
        f"all rows were taken for one asset; if {column.label} names the asset, give "
        f"{column.flag('asset')}"
    )


def _check_above(pool: ColumnPool) -> None:
    table = pool.table
    wide = [row for row in table.grid.header.above if len(row) >= max(3, len(table.columns) - 1)]
    data = [row for row in wide if sum(map(is_datum, row)) >= 2]
    if len(data) > 1 and not table.explained_above:
        pool.warn(
            f"{len(data)} rows above the header on line {table.grid.header_line} look like data, "
            "and were not read; put each table in a file of its own"
        )
