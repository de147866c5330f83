"""Reading a table's rows into the store."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from wearwatch.ingest.files.column_store import (
    BELOW,
    KINDS,
    NO_SIGNAL,
    READING,
    VALUES_A_BATCH,
    Codes,
    Floats,
    Integers,
    Mask,
    StoredRows,
    concatenated,
)
from wearwatch.ingest.files.context import AgeUnit, ReadContext
from wearwatch.ingest.files.tables.asset_columns import default_asset
from wearwatch.ingest.files.tables.cell_mapping import (
    IS_METER,
    IS_PRESENCE,
    UNWANTED,
    CellMapper,
    CellTargets,
)
from wearwatch.ingest.files.tables.column import Column
from wearwatch.ingest.files.tables.column_roles import (
    TableLayout,
    ValueColumn,
    find_layout,
    refuse_if_too_wide,
)
from wearwatch.ingest.files.tables.columns import ColumnPool
from wearwatch.ingest.files.tables.grids import Grid
from wearwatch.ingest.files.tables.parsing import CellParser, Measured
from wearwatch.ingest.files.tables.quality_flags import UNUSABLE
from wearwatch.ingest.files.tables.table import Table
from wearwatch.ingest.files.tables.time_columns import TimeColumns, age_unit
from wearwatch.ingest.files.tables.time_parsing import TimeParser
from wearwatch.ingest.files.tables.unpivot import unpivoted
from wearwatch.ingest.files.tables.unused_columns import account_for_unused
from wearwatch.ingest.files.tables.work_orders import EventReader, details_of
from wearwatch.ingest.parsing.aliases import quoted
from wearwatch.ingest.parsing.numbers import BAD
from wearwatch.messages.inputs import MAX_NAME_LENGTH

_BLANK, _TOO_LONG = -1, -2
# Return unused memory to the system only every few batches, since reallocating it is slow.
_BATCHES_A_RELEASE = 8


class _Values(NamedTuple):
    """The per-value columns of `StoredRows`, for one batch of rows. NaN means no value."""

    signal: Integers
    value: Floats
    side: Integers
    unit: Integers


def read_table(grid: Grid, ctx: ReadContext) -> TableLayout:
    table = Table(unpivoted(grid, ctx), ctx)
    refuse_if_too_wide(table, ctx)
    pool = ColumnPool(table, ctx)
    layout = find_layout(pool)
    asset, start = default_asset(pool), len(ctx.store)
    reader = _TableReader(table, layout, asset, ctx)
    # Data frames and Parquet files have no header line to report.
    header = f", header on line {grid.header_line}" if grid.header_line else ""
    ctx.report.understood.append(
        f"{table.name}: {table.grid.form}{header}, {table.row_count:,} row(s); {layout.describe()}"
    )
    marks = reader.read()
    is_one = np.all(ctx.store.columns().asset[start:] == ctx.store.assets.get(asset))
    is_asset_assumed = not layout.asset and bool(is_one) and asset != ctx.options.asset
    account_for_unused(pool, layout, marks, is_asset_assumed)
    return layout


class _TableReader:
    """Reads times, assets and events for the whole table, and then the values a batch at a time."""

    def __init__(self, table: Table, layout: TableLayout, asset: str, ctx: ReadContext) -> None:
        self._table, self._layout, self._asset, self._ctx = table, layout, asset, ctx
        numeric = [c for series in layout.series for c in (series.column, series.limit)]
        until = layout.events.details.get("until")
        numeric += [layout.events.efficiency, until if layout.clocks[0].is_serial else None]
        self._parser = CellParser(table, layout.clocks, numeric, ctx)
        self._time_parser = TimeParser(table, layout.clocks, self._parser, ctx)
        self._events = EventReader(table, layout.events, ctx)
        self._details: dict[int, dict[str, Any]] = {}

    def read(self) -> Floats:
        """Read the rows into the store. Returns each row's time, or its age if it has no time."""
        ctx, table, layout, store = self._ctx, self._table, self._layout, self._ctx.store
        start = len(store)
        store.begin_file(table.name)
        self._place_rows()
        kinds, efficiencies = self._records()
        mapper = CellMapper(table, layout, self._asset, ctx)
        # In each row, the columns that share a time column and an asset form one reading.
        groups = defaultdict(list)
        for series in layout.series:
            targets = mapper.of(series)
            groups[series.clock, targets.asset.tobytes()].append((series, targets))
        size = max(1024, VALUES_A_BATCH // (1 + len(layout.series)))
        for first in range(0, table.row_count, size):
            rows = slice(first, first + size)
            parts = [self._readings(own, mapper.codes[rows], rows) for own in groups.values()]
            if layout.events or not layout.series:
                parts.append(self._without_values(kinds, efficiencies, rows))
            self._add(parts)
            for series in layout.series:
                series.column.free_before(rows.stop)
            if (rows.stop // size) % _BATCHES_A_RELEASE == 0:
                pa.default_memory_pool().release_unused()
            ctx.on_progress(min(1.0, rows.stop / table.row_count))
        if empty := _rows(~self._is_read):
            cause = "row left out: it has no " + ("value" if layout.series else "event")
            ctx.report.leave_out(table.name, int(table.lines[empty[0]]), cause, len(empty))
        if unit := age_unit(layout.clocks[0].age):
            ctx.age_units.append(AgeUnit(table.name, slice(start, len(store)), unit))
        return np.asarray(np.where(np.isnan(self._time[0]), self._age[0], self._time[0]))

    def _place_rows(self) -> None:
        """Find each row's asset, component, times and ages, and report the rows that lack them."""
        layout, store = self._layout, self._ctx.store
        times = [self._time_parser.of(clock) for clock in layout.clocks]
        ages = [self._parser.ages(clock.age) for clock in layout.clocks]
        faults = [age.faults | time.faults for time, age in zip(times, ages, strict=True)]
        self._time, self._age = ([parsed.values for parsed in each] for each in (times, ages))
        self._is_placed = ~(np.isnan(self._time) & np.isnan(self._age))
        self._assets = self._codes(layout.asset, store.assets, self._asset)
        components = self._codes(layout.component, store.components, "")
        self._components = components.clip(0)

        causes = dict.fromkeys(
            _rows((self._assets == _TOO_LONG) | (components == _TOO_LONG)),
            f"its asset or component is longer than {MAX_NAME_LENGTH} characters",
        )
        causes |= dict.fromkeys(_rows(self._assets == _BLANK), "it has no asset id")
        if not layout.series and layout.clocks[0].is_finish:
            unfinished = (r for r in _rows(np.isnan(self._time[0])) if r not in times[0].faults)
            causes |= dict.fromkeys(unfinished, "it has no finish date, so the order is open")
        causes |= self._events.not_done()
        faulty = {row for each in faults for row in each}
        is_anywhere = np.asarray(self._is_placed.any(axis=0))
        for row in _rows(~is_anywhere):
            if row not in faulty:
                causes.setdefault(row, "it has neither a time nor an age")
        for row, cause in sorted(causes.items()):
            self._leave_out(row, cause)
        for clock, own in enumerate(faults):
            for row in sorted(own.keys() - causes.keys()):
                what = "cell" if self._is_placed[clock, row] or len(faults) > 1 else "row"
                self._leave_out(row, own[row], what)
        self._is_data = np.ones(self._table.row_count, bool)
        self._is_data[list(causes)] = False
        self._is_read = ~self._is_data | ~is_anywhere
        """Whether each row is dealt with: either stored, or reported as left out."""

    def _codes(self, column: Column | None, codes: Codes, default: str) -> Integers:
        if column is None:
            return np.full(self._table.row_count, codes[default])
        return column.map(
            lambda name: (
                _TOO_LONG if len(name) > MAX_NAME_LENGTH else codes[name] if name else _BLANK
            ),
            int,
        )

    def _records(self) -> tuple[Integers, Floats]:
        """Return each row's kind (an event or `READING`) and its repair efficiency."""
        columns, clock = self._layout.events, self._layout.clocks[0]
        kinds = np.full(self._table.row_count, READING, np.int8)
        until = columns.details.get("until")
        is_serial = clock.is_serial and until is not None and until.is_numeric
        untils = self._time_parser.of(TimeColumns(until, is_serial=is_serial, zone=clock.zone))
        for row, event in self._events.events(self._is_data & self._is_placed[0]).items():
            self._is_read[row] = True
            if event is None:
                continue
            # A retraction row may repeat the retracted values, so do not read them as a reading.
            self._is_data[row] = event != "retract"
            cells = {name: column.cell(row) for name, column in columns.details.items()}
            try:
                own = details_of(event, cells, self._time[0][row], untils.values[row], self._ctx)
            except ValueError as error:
                is_until = event in ("acknowledge", "shelve") and row in untils.faults
                self._leave_out(row, untils.faults[row] if is_until else str(error))
            else:
                kinds[row], self._details[row] = KINDS[event], own
        if (column := columns.efficiency) is None:
            return kinds, np.full(len(kinds), np.nan)
        shares, faults = self._parser.numbers(column)
        shares /= 100 if column.unit == "%" and not column.mostly(lambda c: "%" in c) else 1
        for row in (row for row in _rows(kinds != READING) if row in faults or shares[row] > 1):
            cause = faults.get(row, f"{shares[row]:g} is above 1")
            self._leave_out(row, f"the efficiency {cause}", "cell")
            shares[row] = np.nan
        return kinds, shares

    def _without_values(self, kinds: Integers, efficiencies: Floats, rows: slice) -> StoredRows:
        """Build rows with no signal: maintenance records, or else just a time and an age."""
        values, is_used, signal = efficiencies[rows], kinds[rows] != READING, NO_SIGNAL
        if not self._layout.events:
            is_used, signal = ~self._is_read[rows], IS_PRESENCE
            self._is_read[rows] = True
        zeros = np.zeros((len(values), 1), int)
        cells = _Values(zeros + signal, values[:, None], zeros, zeros)
        stored = self._stored(cells, is_used[:, None], self._assets[rows], 0, rows)
        return stored._replace(kind=kinds[stored.line])

    def _readings(
        self, group: list[tuple[ValueColumn, CellTargets]], codes: Integers, rows: slice
    ) -> StoredRows:
        clock, named = group[0][0].clock, group[0][1].asset[codes]
        assets = np.where(named < 0, self._assets[rows], named)
        columns = [self._values(series, own, codes, assets, rows) for series, own in group]
        cells = _Values._make(np.array(each).T for each in zip(*columns, strict=True))
        return self._stored(cells, ~np.isnan(cells.value), assets, clock, rows)

    def _stored(
        self, cells: _Values, is_there: Mask, assets: Integers, clock: int, rows: slice
    ) -> StoredRows:
        """Build the rows to store. Their `line` is a row index, which `_add` turns into a line."""
        ages = self._age[clock][rows].copy()
        if (is_meter := cells.signal == IS_METER).any():
            is_meter &= (cells.value >= 0) & (cells.value < math.inf)
            ages[np.nonzero(is_meter)[0]] = cells.value[is_meter]
        used, is_kept = np.flatnonzero(is_there.any(axis=1)), is_there & (cells.signal >= NO_SIGNAL)
        # If no cell is blank, `ravel` is much faster than indexing by the mask.
        is_full = is_kept.all()
        signal, value, side, unit = _Values._make(
            c.ravel() if is_full else c[is_kept] for c in cells
        )
        return StoredRows(
            asset=assets[used],
            kind=np.full(len(used), READING),
            time=self._time[clock][rows][used],
            age=ages[used],
            line=rows.start + used,
            component=self._components[rows][used],
            bounds=np.r_[0, np.cumsum(is_kept.sum(axis=1)[used])],
            signal=signal,
            value=value,
            side=side,
            unit=unit,
        )

    def _add(self, parts: list[StoredRows]) -> None:
        store, stored = self._ctx.store, parts[0]
        if len(parts) > 1:
            stored = concatenated(parts)
            stored = stored.select(np.argsort(stored.line, kind="stable"))
        for place in _rows(stored.kind != READING):
            if details := self._details[int(stored.line[place])]:
                store.details[len(store) + place] = details
        store.extend(stored._replace(line=self._table.lines[stored.line]))

    def _values(
        self,
        series: ValueColumn,
        targets: CellTargets,
        codes: Integers,
        assets: Integers,
        rows: slice,
    ) -> _Values:
        """Parse a column's values for a batch of rows, and report those that are unusable."""
        is_data, is_read = self._is_data[rows], self._is_read[rows]
        signals, units = targets.signal[codes], targets.unit[codes]
        is_read |= self._ignore(
            series, is_data & ((signals == UNWANTED) | (signals == IS_PRESENCE)), rows
        )
        wanted = is_data & (signals != UNWANTED)
        if not wanted.any():
            return _Values(signals, np.full(len(codes), np.nan), np.zeros(len(codes), "b"), units)
        values, faults, sides, stated = self._measured(series, rows)
        if series.unit is not None:
            of_cells = np.array([self._ctx.store.unit_code(unit) for unit in series.unit.levels])
            of_rows = of_cells[series.unit.codes[rows]]
            units[of_rows > 0] = of_rows[of_rows > 0]
        for unit, own in stated.items():
            units[own] = self._ctx.store.unit_code(unit)
        if (is_scaled := (targets.scale != 1) | (targets.offset != 0)).any():
            # Do not convert the unit of a value that a tag pattern already scales.
            units[is_scaled[codes]] = 0
            with np.errstate(over="ignore", invalid="ignore"):
                scaled = values * targets.scale[codes] + targets.offset[codes]
            values = np.where(np.isinf(values) | np.isinf(scaled), BAD, scaled)
            sides[targets.scale[codes] < 0] *= -1
        values[signals == IS_PRESENCE] = 0.0
        sides[values == BAD] = 0
        is_there, is_placed = wanted & ~np.isnan(values), self._is_placed[series.clock, rows]
        unreadable = sorted(row for row in faults if wanted[row] and not is_there[row])
        is_read |= is_there
        is_read[unreadable] = True
        tags, unplaced = self._layout.signal, _rows(is_there & ~is_placed)
        for row in (row for row in unreadable if is_placed[row]):
            name = tags.cell(rows.start + row) if tags else series.name
            self._leave_out(rows.start + row, f"{quoted(name)}: {faults[row]}", "value")
        for row in unplaced if len(self._time) > 1 else ():
            self._leave_out(rows.start + row, f"{quoted(series.name)}: no time", "value")
        if lost := [row for row in unreadable + unplaced if signals[row] >= 0]:
            self._count_rejected(assets[lost], self._components[rows][lost], signals[lost])
        values[~(is_there & is_placed)] = np.nan
        return _Values(signals, values, sides, units)

    def _measured(self, series: ValueColumn, rows: slice) -> Measured:
        """Parse a column's values, and apply its quality flags and detection limits."""
        found = self._parser.measurements(series.column, rows)
        for flag in series.flags:
            verdict = flag.of_rows[rows]
            found.values[verdict == UNUSABLE] = BAD
            found.sides[abs(verdict) == 1] = verdict[abs(verdict) == 1]
        if series.limit is not None:
            limits = self._parser.measurements(series.limit, rows).values
            is_missing = (found.sides == BELOW) & (np.isnan(found.values) | (found.values == 0))
            found.values[is_missing] = limits[is_missing]
        return found

    def _ignore(self, series: ValueColumn, unwanted: Mask, rows: slice) -> Mask:
        """Count the values that the plant does not ask for, and return their rows."""
        if not unwanted.any():
            return unwanted
        if (tags := self._layout.signal) is not None:
            codes, counts = np.unique(tags.codes[rows][unwanted], return_counts=True)
            for code, count in zip(codes.tolist(), counts.tolist(), strict=True):
                self._ctx.ignored[tags.levels[code]] += count
            return unwanted
        filled: Mask = unwanted & np.asarray(series.column.part(rows).is_valid())
        self._ctx.ignored[series.name] += int(filled.sum())
        return filled

    def _count_rejected(self, assets: Integers, components: Integers, signals: Integers) -> None:
        store = self._ctx.store
        self._ctx.report.rejected.update(
            (store.assets.names[asset], store.components.names[part], store.signals.names[signal])
            for asset, part, signal in np.column_stack([assets, components, signals]).tolist()
        )

    def _leave_out(self, row: int, cause: str, what: str = "row") -> None:
        line = int(self._table.lines[row])
        self._ctx.report.leave_out(self._table.name, line, f"{what} left out: {cause}")


def _rows(mask: Mask) -> list[int]:
    return np.flatnonzero(mask).tolist()
