"""Lifetime tables: a row for each part, or for a count of parts, with how its life ended.

Any further column of numbers is a covariate that stays fixed for the part's life.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wearwatch.errors import InputError
from wearwatch.ingest.files import reconcile
from wearwatch.ingest.files.column_store import Floats
from wearwatch.ingest.files.context import ReadContext
from wearwatch.ingest.files.formats import open_source
from wearwatch.ingest.files.frames import Source
from wearwatch.ingest.files.options import ReadOptions
from wearwatch.ingest.files.report import listed
from wearwatch.ingest.files.tables.column import Column
from wearwatch.ingest.files.tables.columns import ColumnPool
from wearwatch.ingest.files.tables.life_columns import (
    HEADERS,
    LifeColumns,
    find_life_columns,
    life_times,
    may_hold_lifetimes,
)
from wearwatch.ingest.files.tables.parsing import CellParser
from wearwatch.ingest.files.tables.table import Table
from wearwatch.ingest.files.tables.time_columns import TimeColumns, age_unit
from wearwatch.ingest.files.tables.time_parsing import TimeParser
from wearwatch.ingest.parsing.aliases import fold
from wearwatch.ingest.parsing.numbers import parse_truth, parse_value
from wearwatch.models.fitting import History
from wearwatch.time_units import seconds_per

# One part's life uses about as much memory as this many rows of readings, so it counts as that many
# towards the row limit.
_ROWS_A_PART = 10


@dataclass(frozen=True)
class Lifetimes:
    histories: list[History]
    """One history per part. If there are covariates, each has them as one reading at age 0."""
    covariates: tuple[str, ...]
    notes: tuple[str, ...] = ()
    time_unit: str | None = None
    """The unit that the tables state, or that they were converted to."""


class _LifeRow(NamedTuple):
    name: str
    time: float
    failed: bool
    entry: float
    covariates: dict[str, float]


def is_lifetime_table(
    source: Source, options: ReadOptions | None = None, among_others: bool = False
) -> bool:
    """Whether the source is a lifetime table.

    With `among_others`, a table that can also be read as maintenance records does not count.
    """
    # Reading the start of a pipe would consume it.
    if isinstance(source, Path) and not source.is_file():
        return False
    ctx = ReadContext.of(None, options or ReadOptions())
    try:
        with open_source(source, ctx, HEADERS, top_only=True) as opened:
            grids = [grid for grid in opened.grids if may_hold_lifetimes(grid, ctx)]
            if opened.file and opened.file.is_cut_short:
                # Only the top of this large file was read. Look for life lengths there first, so
                # that dated readings with a `status` column are not read in full twice.
                grids = [g for g in grids if life_times(ColumnPool(Table(g, ctx), ctx))]
            if not grids:
                return False
        with open_source(source, ctx, HEADERS) as opened:
            pools = (
                ColumnPool(Table(g, ctx), ctx) for g in opened.grids if may_hold_lifetimes(g, ctx)
            )
            found = filter(None, map(find_life_columns, pools))
            return any(not (among_others and columns.fits_records) for columns in found)
    except InputError:
        return False


def read_lifetimes(sources: Sequence[Source], options: ReadOptions | None = None) -> Lifetimes:
    """Read lifetime tables. If one table lacks a covariate, its parts get NaN for that column."""
    ctx = ReadContext.of(None, options or ReadOptions())
    tables = [table for source in sources for table in _tables(source, ctx)]
    ctx.check_options_used()
    stated = sorted(reconcile.usual_name(unit) for _, unit, _ in tables if unit)
    target = ctx.options.time_unit or min(stated, key=lambda u: seconds_per(u) or 0, default=None)
    parts = []
    for name, unit, own in tables:
        factor = reconcile.age_factor(ctx, name, unit, target) if unit and target else 1.0
        parts += [part._replace(time=part.time * factor, entry=part.entry * factor) for part in own]
    if _look_cumulative(parts):
        ctx.report.warn(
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
    return Lifetimes(histories, covariates, tuple(ctx.report.remarks()), target)


def _look_cumulative(parts: list[_LifeRow]) -> bool:
    """Whether the times look cumulative: they rise within every asset, too often to be chance."""
    times: dict[str, list[float]] = {}
    for part in parts:
        if part.entry == 0:
            times.setdefault(part.name, []).append(part.time)
    orders = sum(math.lgamma(len(own) + 1) for own in times.values())
    return orders > math.log(100) and all(own == sorted(own) for own in times.values())


def _tables(source: Source, ctx: ReadContext) -> list[tuple[str, str, list[_LifeRow]]]:
    """The name, the unit and the parts of each table in a file."""
    tables = []
    with open_source(source, ctx, HEADERS) as opened:
        for grid in opened.grids:
            pool = ColumnPool(Table(grid, ctx), ctx)
            if columns := find_life_columns(pool):
                reader = _LifeReader(pool, columns)
                tables.append((grid.name, reader.unit, list(reader.parts())))
            else:
                ctx.report.warn(f"sheet left out: {grid.name} is no lifetime table")
        if not tables:
            cause = "a lifetime table needs the columns `time` and `event`"
            raise InputError(f"{opened.name}: {cause}")
    return tables


class _LifeReader:
    """Reads a lifetime table. An unreadable cell is an error, because each row is a whole life."""

    def __init__(self, pool: ColumnPool, columns: LifeColumns) -> None:
        self._pool, self._columns, table = pool, columns, pool.table
        self._lines = table.lines.tolist()
        for omission in pool.ctx.report.omissions.values():
            if omission.file == table.name and " cells, and the header" in omission.cause:
                pool.stop(omission.cause.removeprefix("row left out: "), omission.line)
        names = [column.name.lower() for column in table.columns]
        for name in {name for name in names if name and names.count(name) > 1}:
            pool.stop(f"two columns are named {name!r}")
        # A column with no name is the row number that pandas and R write.
        named = [column for column in pool.free if column.name]
        self._covariates = [*pool.all_given("value"), *filter(_is_covariate, named)]
        if unused := [column.name for column in named if column not in self._covariates]:
            pool.warn(f"columns not used, as they hold no numbers: {listed(unused, 50)}")
        for column in filter(_may_be_count, self._covariates if not columns.count else ()):
            pool.warn(
                f"{column.label} was read as a covariate; if it is the number of parts in each "
                f"row, give {column.flag('count')}"
            )
        clocks = [TimeColumns(time=c) for c in (columns.installed, columns.time) if c]
        self._clocks = clocks if columns.installed else []
        numeric = [columns.entry, columns.count, columns.censored_count, *self._covariates]
        numeric += [] if columns.installed else [columns.time]
        self._parser = CellParser(table, self._clocks, numeric, pool.ctx)
        self._times = TimeParser(table, self._clocks, self._parser, pool.ctx)
        self.unit = age_unit(columns.time)
        if columns.installed:
            self.unit = pool.ctx.options.time_unit or "hours"

    def parts(self) -> Iterator[_LifeRow]:
        pool, columns = self._pool, self._columns
        entries = self._numbers(columns.entry, 0.0, self.unit)
        ends = (
            self._from_dates()
            if columns.installed
            else self._numbers(columns.time, None, self.unit)
        )
        if columns.has_intervals:
            failed, ends, entries = self._from_intervals(entries, ends)
        else:
            failed = columns.failures(pool)
        self._refuse(np.minimum(entries, ends) < 0, "an age cannot be negative")
        for row in np.flatnonzero(entries > ends)[:1].tolist():
            cause = f"entry ({entries[row]:g}) is after {columns.time.name} ({ends[row]:g})"
            pool.stop(f"{cause}; both are ages of the part", self._lines[row])
        counts = self._numbers(columns.count, 0.0 if columns.censored_count else None, absent=1.0)
        censored = self._numbers(columns.censored_count, 0.0)
        for column, own in ((columns.count, counts), (columns.censored_count, censored)):
            if column:
                self._refuse((own < 0) | (own % 1 > 0), f"{column.label} is not a count of parts")
                pool.warn(f"{column.label} was read as the number of parts in each row")
        pool.ctx.budget.spend(pool.table.name, int(counts.sum() + censored.sum()) * _ROWS_A_PART, 0)
        covariates = {c.name: self._numbers(c, math.nan).tolist() for c in self._covariates}
        names = columns.asset.all_cells() if columns.asset else [""] * len(self._lines)
        for row, line in enumerate(self._lines):
            name = names[row] or f"{Path(pool.table.name).name}:{line}"
            values = {key: own[row] for key, own in covariates.items()}
            ends_as = [failed[row]] * int(counts[row]) + [False] * int(censored[row])
            for number, is_failure in enumerate(ends_as, start=1):
                own_name = name if len(ends_as) == 1 else f"{name}#{number}"
                yield _LifeRow(own_name, float(ends[row]), is_failure, float(entries[row]), values)

    def _numbers(
        self, column: Column | None, default: float | None, unit: str = "", absent: float = 0.0
    ) -> Floats:
        """Parse a column. Blank cells become `default`. If `column` is None, all are `absent`."""
        if column is None:
            return np.full(len(self._lines), absent)
        values = self._parser.numbers(column, unit).values
        cells = column.all_cells()
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            is_missing = math.isnan(parse_value(cells[row]) or 0)
            truth = parse_truth(cells[row]) if column in self._covariates else None
            if is_missing and self._columns.has_intervals and column not in self._covariates:
                values[row] = math.nan
            elif (value := default if is_missing else truth) is None:
                cause = f"{column.name} is {cells[row][:60]!r}, not a number"
                self._pool.stop(cause, self._lines[row])
            else:
                values[row] = value
        return values

    def _from_dates(self) -> Floats:
        """Life lengths from dates. A part with no end date runs until the table's last date."""
        instants = []
        for clock in self._clocks:
            values, faults = self._times.of(clock)
            for row, fault in sorted(faults.items()):
                self._pool.stop(fault, self._lines[row])
            instants.append(values)
        starts, ends = instants
        self._refuse(np.isnan(starts), "the part has no date of installation")
        if (seconds := seconds_per(self.unit)) is None:
            self._pool.stop(f"lives are given by dates, so they cannot be counted in {self.unit}")
        if running := int(np.isnan(ends).sum()):
            self._pool.warn(
                f"{running:,} part(s) with no end date were taken as running until the last date "
                "in the table"
            )
        return np.asarray((np.where(np.isnan(ends), np.nanmax(instants), ends) - starts) / seconds)

    def _from_intervals(self, starts: Floats, ends: Floats) -> tuple[list[bool], Floats, Floats]:
        """Read Minitab and JMP intervals: a failure has start = end, and a survivor has no end."""
        self._refuse(
            np.isnan(starts) | (ends != starts) & ~np.isnan(ends),
            "the failure is known only to lie in an interval, and interval-censored lives are not "
            "supported; give a time for each failure",
        )
        return (~np.isnan(ends)).tolist(), starts, np.zeros(len(starts))

    def _refuse(self, is_wrong: np.ndarray, cause: str) -> None:
        for row in np.flatnonzero(is_wrong)[:1].tolist():
            self._pool.stop(cause, self._lines[row])


def _may_be_count(column: Column) -> bool:
    return column.only(str.isdecimal) and "1" in column.distinct and "0" not in column.distinct


def _is_covariate(column: Column) -> bool:
    cells = [
        cell for cell in column.sample if fold(cell) and not math.isnan(parse_value(cell) or 0)
    ]
    return sum(parse_value(cell) is not None for cell in cells) > len(cells) / 2
