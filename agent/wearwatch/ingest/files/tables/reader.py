"""Reading a table's rows into the store."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from wearwatch.ingest.files.column_store import (
    BELOW,
    EVENTS,
    NO_SIGNAL,
    Codes,
    Floats,
    Integers,
    Mask,
    StoredRows,
)
from wearwatch.ingest.files.context import AgeUnit, ReadContext
from wearwatch.ingest.files.tables.asset_columns import default_asset
from wearwatch.ingest.files.tables.cell_mapping import IS_METER, IS_PRESENCE, UNWANTED, CellMapper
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
from wearwatch.ingest.files.tables.table import Column, Table
from wearwatch.ingest.files.tables.time_columns import age_unit
from wearwatch.ingest.files.tables.unpivot import unpivoted
from wearwatch.ingest.files.tables.unused_columns import account_for_unused
from wearwatch.ingest.files.tables.work_orders import EventReader, details_of
from wearwatch.ingest.parsing.aliases import clean, quoted
from wearwatch.ingest.parsing.numbers import BAD
from wearwatch.ingest.tag_mapping import TypeNames
from wearwatch.messages.inputs import MAX_NAME_LENGTH

_BLANK, _TOO_LONG = -1, -2


class _Cells(NamedTuple):
    """Values and events, each with the row of the table and the clock that it belongs to."""

    row: Integers
    clock: Integers
    kind: Integers
    asset: Integers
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
    ctx.report.understood.append(
        f"{table.name}: {table.grid.form}, header on line {grid.header_line}, "
        f"{table.row_count:,} row(s); {layout.describe()}"
    )
    marks = reader.read()
    is_one = np.all(ctx.store.columns().asset[start:] == ctx.store.assets.get(asset))
    is_asset_assumed = not layout.asset and bool(is_one) and asset != ctx.options.asset
    account_for_unused(pool, layout, marks, is_asset_assumed)
    return layout


class _TableReader:
    def __init__(self, table: Table, layout: TableLayout, asset: str, ctx: ReadContext) -> None:
        self._table, self._layout, self._asset, self._ctx = table, layout, asset, ctx
        numeric = [c for series in layout.series for c in (series.column, series.limit)]
        self._parser = CellParser(table, layout.clocks, [*numeric, layout.events.efficiency], ctx)
        self._mapper = CellMapper(table.name, layout, asset, ctx)
        self._events = EventReader(table.name, layout.events, ctx)
        self._rejected: Counter[tuple[int, int, int]] = Counter()
        self._number = 0
        """The index of the chunk being read."""
        self._lines: list[int] = []

    def read(self) -> Floats:
        """Read the rows into the store. Returns each row's time, or its age if it has no time."""
        ctx, table, start = self._ctx, self._table, len(self._ctx.store)
        ctx.store.begin_file(table.name)
        marks = [np.zeros(0)]
        for self._number, lines in enumerate(table.lines):
            self._lines = lines.tolist()
            marks.append(self._read_chunk())
            ctx.on_progress((self._number + 1) / len(table.lines))
        self._events.report_unknown()
        assets, parts, signals = map(
            list, (ctx.store.assets, ctx.store.components, ctx.store.signals)
        )
        for (asset, part, signal), count in self._rejected.items():
            ctx.report.rejected[assets[asset], parts[part], signals[signal]] += count
        if unit := age_unit(self._layout.clocks[0].age):
            ctx.age_units.append(AgeUnit(table.name, slice(start, len(ctx.store)), unit))
        return np.concatenate(marks)

    def _read_chunk(self) -> Floats:
        layout, parser, store = self._layout, self._parser, self._ctx.store
        times = [parser.times(self._number, clock) for clock in layout.clocks]
        ages = [parser.ages(self._number, clock) for clock in layout.clocks]
        faults = [age.faults | time.faults for time, age in zip(times, ages, strict=True)]
        time, age = (np.array([parsed.values for parsed in each]) for each in (times, ages))
        placed = ~(np.isnan(time) & np.isnan(age))
        assets = self._codes(layout.asset, store.assets, self._asset)
        components = self._codes(layout.component, store.components, "")

        causes = dict.fromkeys(
            _rows((assets == _TOO_LONG) | (components == _TOO_LONG)),
            f"its asset or component is longer than {MAX_NAME_LENGTH} characters",
        )
        causes |= dict.fromkeys(_rows(assets == _BLANK), "it has no asset id")
        if not layout.series and layout.clocks[0].is_finish:
            unfinished = (row for row in _rows(np.isnan(time[0])) if row not in times[0].faults)
            causes |= dict.fromkeys(unfinished, "it has no finish date, so the order is open")
        causes |= self._events.not_done(self._number)
        faulty = {row for each in faults for row in each}
        for row in _rows(~placed.any(axis=0)):
            if row not in faulty:
                causes.setdefault(row, "it has neither a time nor an age")
        is_data = np.ones(len(assets), bool)
        is_data[list(causes)] = False
        for row, cause in sorted(causes.items()):
            self._leave_out(row, cause)
        for clock, own in enumerate(faults):
            for row in sorted(own.keys() - causes.keys()):
                what = "cell" if placed[clock, row] or len(faults) > 1 else "row"
                self._leave_out(row, own[row], what)

        is_read = ~is_data | ~placed.any(axis=0)
        self._details: dict[int, dict[str, Any]] = {}
        parts = [*self._records(assets, is_data, placed[0], is_read, time[0])]
        parts += self._readings(assets, components.clip(0), is_data, placed, is_read)
        if empty := _rows(~is_read):
            cause = "row left out: it has no " + ("value" if layout.series else "event")
            self._ctx.report.leave_out(self._table.name, self._lines[empty[0]], cause, len(empty))
        if any(len(part.row) for part in parts):
            cells = _Cells(*map(np.concatenate, zip(*parts, strict=True)))
            start, source = len(store), np.arange(len(assets))
            rows = _as_rows(cells, time, age, source, components.clip(0))
            store.extend(rows._replace(line=np.array(self._lines)[rows.line]))
            for place in np.flatnonzero(rows.kind).tolist():
                if details := self._details.get(int(rows.line[place])):
                    store.details[start + place] = details
        return np.asarray(np.where(np.isnan(time[0]), age[0], time[0]))

    def _codes(self, column: Column | None, codes: Codes, default: str) -> Integers:
        if column is None:
            return np.full(len(self._lines), codes[default])
        cells = column.chunk(self._number)
        names = {cell: clean(cell) for cell in dict.fromkeys(cells)}
        known = {
            cell: _TOO_LONG if len(name) > MAX_NAME_LENGTH else codes[name] if name else _BLANK
            for cell, name in names.items()
        }
        return np.array([known[cell] for cell in cells])

    def _types(self) -> tuple[list[TypeNames], Integers]:
        """The distinct types of the chunk's assets, and each row's index into that list."""
        types_of = self._ctx.conventions.resolver.types_of
        if self._layout.asset is None or self._ctx.plant is None:
            return [types_of(self._asset)], np.zeros(len(self._lines), int)
        cells = self._layout.asset.chunk(self._number)
        types: dict[TypeNames, int] = {}
        codes = {
            cell: types.setdefault(types_of(clean(cell)[:MAX_NAME_LENGTH]), len(types))
            for cell in dict.fromkeys(cells)
        }
        return list(types), np.array([codes[cell] for cell in cells])

    def _records(
        self, assets: Integers, is_data: Mask, is_placed: Mask, is_read: Mask, time: Floats
    ) -> Iterator[_Cells]:
        """Yield the chunk's maintenance records, and mark in `is_read` the rows with an event."""
        if not self._layout.events:
            return
        events = self._events.events(self._number, self._lines, _rows(is_data & is_placed))
        is_read[list(events)] = True
        cells = {name: c.chunk(self._number) for name, c in self._layout.events.details.items()}
        untils = self._parser.untils(
            self._number, self._layout.events.details.get("until"), self._layout.clocks[0]
        )
        for row, event in events.items():
            # A retraction may repeat the values that it voids.
            is_data[row] &= event != "retract"
            if event:
                given = {name: clean(own[row]) for name, own in cells.items()}
                try:
                    self._details[row] = details_of(
                        event, given, time[row], untils.values[row], self._ctx
                    )
                except ValueError as error:
                    is_until = event in ("acknowledge", "shelve")
                    self._leave_out(
                        row, untils.faults.get(row, str(error)) if is_until else str(error)
                    )
                    events[row] = None
        kinds = {row: 1 + EVENTS.index(event) for row, event in events.items() if event}
        rows, shares = np.array(list(kinds), int), np.full(len(assets), np.nan)
        if (column := self._layout.events.efficiency) is not None:
            shares, faults = self._parser.numbers(self._number, column)
            shares /= 100 if column.unit == "%" and not column.mostly(lambda c: "%" in c) else 1
            for row in (row for row in kinds if row in faults or shares[row] > 1):
                cause = faults.get(row, f"{shares[row]:g} is above 1")
                self._leave_out(row, f"the efficiency {cause}", "cell")
                shares[row] = np.nan
        zeros, codes = rows * 0, np.array(list(kinds.values()), int)
        yield _Cells(
            rows, zeros, codes, assets[rows], zeros + NO_SIGNAL, shares[rows], zeros, zeros
        )

    def _readings(
        self, assets: Integers, components: Integers, is_data: Mask, placed: Mask, is_read: Mask
    ) -> Iterator[_Cells]:
        """Yield the chunk's values, and mark in `is_read` the rows with one, even if unusable."""
        layout = self._layout
        if not layout.series and not layout.events:
            # Rows with only a time or age are meter readings, or inspections with no signals.
            rows = np.flatnonzero(~is_read)
            is_read[:], zeros = True, np.zeros_like(rows)
            presence = zeros + IS_PRESENCE
            yield _Cells(
                rows, zeros, zeros, assets[rows], presence, zeros.astype(float), zeros, zeros
            )
        types = self._types()
        verdicts: dict[Column, Integers] = {}
        for series in layout.series:
            own, signals, scales, offsets, units = self._mapper.of(self._number, series, *types)
            owners = np.where(own < 0, assets, own)
            is_read |= self._ignore(series, is_data & np.isin(signals, (UNWANTED, IS_PRESENCE)))
            wanted = is_data & (signals != UNWANTED)
            if not wanted.any():
                continue
            values, faults, sides, stated = self._values(series, verdicts)
            for row, unit in stated.items():
                units[row] = self._ctx.store.unit_code(unit)
            # Do not convert the unit of a value that a tag pattern already scales.
            units[(scales != 1) | (offsets != 0)] = 0
            with np.errstate(over="ignore"):
                values = np.where(values == BAD, BAD, values * scales + offsets)
            values[np.isinf(values)] = BAD
            values[signals == IS_PRESENCE] = 0.0
            sides = np.where(values == BAD, 0, np.where(scales < 0, -sides, sides))
            is_there, is_placed = wanted & ~np.isnan(values), placed[series.clock]
            unreadable = [row for row in faults if wanted[row] and not is_there[row]]
            is_read |= is_there
            is_read[unreadable] = True
            tags = layout.signal.chunk(self._number) if layout.signal and unreadable else None
            for row in (row for row in unreadable if is_placed[row]):
                name = clean(tags[row]) if tags else series.name
                self._leave_out(row, f"{quoted(name)}: {faults[row]}", "value")
            unplaced = _rows(is_there & ~is_placed)
            for row in unplaced if len(placed) > 1 else ():
                self._leave_out(row, f"{quoted(series.name)}: no time", "value")
            lost = (row for row in unreadable + unplaced if signals[row] >= 0)
            self._rejected.update((owners[row], components[row], signals[row]) for row in lost)
            rows = np.flatnonzero(is_there & is_placed)
            picked = (each[rows] for each in (owners, signals, values, sides, units))
            yield _Cells(rows, rows * 0 + series.clock, rows * 0, *picked)  # type: ignore[arg-type]

    def _values(self, series: ValueColumn, verdicts: dict[Column, Integers]) -> Measured:
        """A column's values, after its flags, detection limits and units are applied."""
        found = self._parser.measurements(self._number, series.column)
        for flag in series.flags:
            if flag.column not in verdicts:
                verdicts[flag.column] = flag.of_chunk(self._number)
            verdict = verdicts[flag.column]
            found.values[verdict == UNUSABLE] = BAD
            found.sides[abs(verdict) == 1] = verdict[abs(verdict) == 1]
        if series.limit is not None:
            limits = self._parser.measurements(self._number, series.limit).values
            is_missing = (found.sides == BELOW) & (np.isnan(found.values) | (found.values == 0))
            found.values[is_missing] = limits[is_missing]
        if series.unit is not None:
            units = enumerate(map(str.strip, series.unit.chunk(self._number)))
            return found._replace(units={row: unit for row, unit in units if unit} | found.units)
        return found

    def _ignore(self, series: ValueColumn, unwanted: Mask) -> Mask:
        """Count the values that the plant does not ask for, and return their rows."""
        if not unwanted.any():
            return unwanted
        if self._layout.signal is not None:
            tags = self._layout.signal.chunk(self._number)
            self._ctx.ignored.update(tags[row] for row in _rows(unwanted))
            return unwanted
        filled: Mask = unwanted & np.array(list(map(bool, series.column.chunk(self._number))))
        self._ctx.ignored[series.name] += int(filled.sum())
        return filled

    def _leave_out(self, row: int, cause: str, what: str = "row") -> None:
        self._ctx.report.leave_out(self._table.name, self._lines[row], f"{what} left out: {cause}")


def _rows(mask: Mask) -> list[int]:
    return np.flatnonzero(mask).tolist()


def _as_rows(
    cells: _Cells, time: Floats, age: Floats, lines: Integers, components: Integers
) -> StoredRows:
    """Group the cells into one stored row per combination of table row, clock, kind and asset."""
    order = np.lexsort((cells.asset, cells.kind, cells.clock, cells.row))
    row, clock, kind, asset, signal = (column[order] for column in cells[:5])
    value = cells.value[order]
    is_first = np.r_[True, np.diff([row, clock, kind, asset]).any(axis=0)]
    first, group = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    ages = age[clock[first], row[first]]
    is_meter = (signal == IS_METER) & (value >= 0) & (value < math.inf)
    ages[group[is_meter]] = value[is_meter]
    kept = signal >= NO_SIGNAL
    return StoredRows(
        asset=asset[first],
        kind=kind[first],
        time=time[clock[first], row[first]],
        age=ages,
        line=lines[row[first]],
        component=components[row[first]],
        bounds=np.r_[0, np.cumsum(np.bincount(group[kept], minlength=len(first)))],
        signal=signal[kept],
        value=value[kept],
        side=cells.side[order[kept]],
        unit=cells.unit[order[kept]],
    )
