"""Which column plays which role, by its name and by what it holds."""

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import partial

from wearwatch.errors import InputError
from wearwatch.ingest.files.context import ReadContext
from wearwatch.ingest.files.report import listed
from wearwatch.ingest.files.tables import names
from wearwatch.ingest.files.tables.asset_columns import claim_asset, claim_component
from wearwatch.ingest.files.tables.column import Column, derived
from wearwatch.ingest.files.tables.columns import ColumnPool
from wearwatch.ingest.files.tables.quality_flags import VALUE_WORD, FlagColumn, claim_flags
from wearwatch.ingest.files.tables.table import Table
from wearwatch.ingest.files.tables.time_columns import TimeColumns, find_clocks
from wearwatch.ingest.files.tables.work_orders import (
    EventColumns,
    claim_details,
    claim_events,
    claim_statuses,
)
from wearwatch.ingest.parsing.aliases import fold
from wearwatch.ingest.parsing.numbers import BAD, is_measurement, parse_truth, parse_value
from wearwatch.ingest.parsing.units import unit_named
from wearwatch.messages.inputs import MAX_NAME_LENGTH, MAX_SIGNALS


@dataclass
class ValueColumn:
    name: str
    column: Column
    clock: int
    flags: list[FlagColumn]
    unit: Column | None = None
    limit: Column | None = None
    """The column of detection limits, used in place of values that were not detected."""


@dataclass
class TableLayout:
    clocks: list[TimeColumns]
    events: EventColumns
    asset: Column | None = None
    component: Column | None = None
    signal: Column | None = None
    """In a long table (one value per row), the column that names each row's signal."""
    series: list[ValueColumn] = field(default_factory=list)
    unused: list[Column] = field(default_factory=list)

    def describe(self) -> str:
        roles = {"asset": self.asset, "component": self.component, "signal": self.signal}
        roles |= {k: getattr(self.events, k) for k in ("event", "failed", "censored", "efficiency")}
        roles |= self.events.details
        parts = [f"{role} {column.label}" for role, column in roles.items() if column]
        parts += dict.fromkeys(clock.describe() for clock in self.clocks[:3])
        lists = {
            "values": [series.name for series in self.series],
            "quality": [flag.column.name for series in self.series for flag in series.flags],
            "unit": [series.unit.name for series in self.series if series.unit],
            "detection limit": [series.limit.name for series in self.series if series.limit],
            "status": [column.name for column in self.events.statuses],
        }
        parts += [f"{role} {listed([*dict.fromkeys(own)])}" for role, own in lists.items() if own]
        return "; ".join(parts)


def find_layout(pool: ColumnPool) -> TableLayout:
    table, ctx = pool.table, pool.ctx
    events = claim_events(pool)
    signal, value = _long(pool) if events.has_readings else (None, None)
    is_orders = not events.has_readings or (value is None and _is_list_of_orders(pool))
    clocks = find_clocks(pool, is_wide=not (signal or is_orders), has_events=is_orders)
    layout = TableLayout(clocks, events, claim_asset(pool, signal is not None), signal=signal)
    if is_orders:
        events.statuses = claim_statuses(pool)
        events.default = ctx.use_default_event() if not events else None
    keys = [layout.asset, signal]
    layout.component = claim_component(pool, keys, events.default, is_orders)
    flags = claim_flags(pool, value) if not is_orders else {}
    if value:
        layout.series = [ValueColumn(value.name, value, 0, flags.get(None, []))]
    else:
        layout.series = _wide_series(pool, layout, flags, takes_all=not is_orders)
    _claim_units(pool, layout.series)
    _settle_records(pool, layout)
    claim_details(pool, events)
    layout.unused = [column for column in pool.free if column.name or column.sample]
    if len(layout.series) > MAX_SIGNALS and ctx.takes_every_signal:
        raise InputError(f"{table.name}: more than {MAX_SIGNALS:,} signals")
    return layout


def refuse_if_too_wide(table: Table, ctx: ReadContext) -> None:
    """Refuse a table with over three times as many columns as the limit on signals."""
    if ctx.takes_every_signal and len(table.columns) > 3 * MAX_SIGNALS + 16:
        raise InputError(f"{table.name}: more than {MAX_SIGNALS:,} signals")


def _long(pool: ColumnPool) -> tuple[Column | None, Column | None]:
    """The columns of signal names and of values, if the table has a row for each value."""
    before = pool.free
    signal = pool.claim_role("signal")
    typed = pool.named(names.TYPED_VALUES)
    if len(typed) > 1 and not pool.given("value"):
        name = "/".join(pool.claim(column).name for column in typed)
        value: Column | None = derived(name, typed, _first_filled)
    else:
        value = pool.claim_role("value") or pool.claim_likely("value", lambda c: not c.is_text)
    if signal and signal.is_text and not value:
        value = _only_values(pool)
    if value and not signal:
        signal = pool.claim_likely("signal", lambda column: _may_name_signals(pool, column))
        signal = signal or pool.claim_named([c.key for c in pool.free], partial(_holds_tags, pool))
    if signal and value and not any(column.key == value.key for column in pool.free):
        return _tag_names(pool, signal), value
    if signal and not value and signal.key in ("signal", "tagname") and not signal.is_numeric:
        pool.fail(f"{signal.label} names signals, but no column holds their values", "value")
    if pool.given("signal"):
        pool.fail("no column holds the values of the signals", "value")
    pool.release(before)
    return None, None


def _only_values(pool: ColumnPool) -> Column | None:
    """The one column of measurements, whatever its name, if there is just one."""
    found = _possible_signals(pool)
    is_only = len(found) == 1 and not any(pool.is_wanted(column.name) for column in pool.free)
    return pool.claim(found[0]) if is_only else None


def _first_filled(*cells: str) -> str:
    return next((cell for cell in cells if fold(cell) not in ("", "null", "n")), "")


def _may_name_signals(pool: ColumnPool, column: Column) -> bool:
    """Whether a column may hold signal names. One headed `Point` must name a known signal."""
    if column.key == "point" and pool.ctx.plant is not None:
        return _holds_tags(pool, column)
    # A `Meter` column of numbers is the usage meter, not a list of signal names.
    return column.is_text if column.key == "meter" else bool(column.sample)


def _holds_tags(pool: ColumnPool, column: Column) -> bool:
    return any(map(pool.is_wanted, column.distinct))


def _tag_names(pool: ColumnPool, signal: Column) -> Column:
    """The column of signal names, resolving InfluxDB's `_field` and FactoryTalk's tag indexes."""
    if signal.key == "field" and signal.only("value".__eq__):
        return pool.claim_named(("measurement",)) or signal
    # FactoryTalk lists the tag names and their indexes above the header.
    above = [row for row in pool.table.grid.header.above if len(row) > 1]
    if signal.key == "tagindex" and above and fold(above[0][1]) == "ttagindex":
        tags = {row[1]: row[0] for row in above[1:]}
        pool.table.explained_above = True
        return signal.rewritten(lambda cell: tags.get(cell) or cell)
    return signal


def _is_list_of_orders(pool: ColumnPool) -> bool:
    """Whether a table with no event column holds work orders, and not readings."""
    if pool.given("value") or any(pool.is_wanted(column.name) for column in pool.free):
        return False
    if pool.ctx.options.default_event and (pool.ctx.is_alone or not pool.ctx.takes_every_signal):
        return True
    is_failure_log = pool.named(names.ORDER_NUMBERS) and pool.named(names.FAILURE_TIMES)
    return bool(is_failure_log) or not _possible_signals(pool)


def _possible_signals(pool: ColumnPool) -> list[Column]:
    """The unclaimed columns that hold values and whose names suggest no other role."""
    others = {*names.ORDER_DETAILS, *names.ROW_NUMBERS, *names.ROLE_OF, *names.OTHER_TIMES}
    others |= {*names.LIKELY["asset"], *names.LIKELY["age"], *names.SURE["component"]}
    others -= {*names.SURE["value"], *names.SURE["efficiency"]}
    return [
        c for c in pool.free if (c.name or c.index) and c.key not in others and _holds_values(c)
    ]


def _holds_values(column: Column) -> bool:
    """Whether a column holds measurements: some numbers, or only fault words such as `Bad`."""
    if column.is_text:
        return False
    values = (parse_value(cell) if is_measurement(cell) else math.nan for cell in column.distinct)
    has_value = any(value is None or math.isfinite(value) for value in values)
    return has_value or column.only(lambda cell: parse_value(cell) == BAD)


def _wide_series(
    pool: ColumnPool,
    layout: TableLayout,
    flags: dict[int | None, list[FlagColumn]],
    takes_all: bool,
) -> list[ValueColumn]:
    series: dict[str, ValueColumn] = {}
    clocks, given = layout.clocks, pool.all_given("value")
    uses = Counter(column.key for column in pool.table.columns)
    shared_keys = {key for key, count in uses.items() if count > 1}
    not_signals = {*names.ROW_NUMBERS, *(names.ORDER_DETAILS if layout.events else ())}
    for column in (*given, *pool.free):
        clock = _clock_of(column, clocks)
        name = _signal_name(pool, column, clocks[clock] if len(clocks) > 1 else None, shared_keys)
        is_plausible = takes_all and column.key not in not_signals and _holds_values(column)
        is_wanted = pool.is_wanted(name) or column in given
        if not 0 < len(name) <= MAX_NAME_LENGTH or not (is_wanted or is_plausible):
            continue
        name = f"{name} #{column.index + 1}" if name in series else name
        own = [*flags.get(column.index, []), *flags.get(None, [])]
        series[name] = ValueColumn(name, pool.claim(column), clock, own)
    used = {flag.column for each in series.values() for flag in each.flags}
    pool.release(flag.column for own in flags.values() for flag in own if flag.column not in used)
    return list(series.values())


def _clock_of(column: Column, clocks: list[TimeColumns]) -> int:
    """The index of `column`'s time column: the one named after it, or the nearest on its left."""
    if len(clocks) == 1:
        return 0
    stem = fold(VALUE_WORD.sub("", column.name))
    named = [n for n, clock in enumerate(clocks) if stem and clock.stem == stem]
    left = [n for n, clock in enumerate(clocks) if clock.time and clock.time.index < column.index]
    return named[0] if named else max(left, default=0)


def _signal_name(
    pool: ColumnPool, column: Column, own_clock: TimeColumns | None, shared_keys: set[str]
) -> str:
    if own_clock is not None and own_clock.time is not None:
        time = own_clock.time
        above = column.group or time.group or (time.name if own_clock.stem == time.key else "")
        return VALUE_WORD.sub("", column.name) or above or column.name
    grouped = f"{column.group}.{column.name}"
    if pool.ctx.plant is None:
        return grouped if column.key in shared_keys and column.group else column.name
    # The signal's name may also be in the upper header row, above the header, or in the file name.
    candidates = [column.name, grouped]
    if column.key in names.VALUES:
        tag = pool.table.grid.header.stated("tag|tagname") or ""
        candidates += [column.group, tag, pool.table.grid.stem]
    if column.key in shared_keys and pool.is_wanted(grouped):
        return grouped
    return next(filter(pool.is_wanted, candidates), column.name)


def _claim_units(pool: ColumnPool, series: list[ValueColumn]) -> None:
    """Find each value column's unit column. A lone value column may also have detection limits."""

    def holds_units(column: Column) -> bool:
        return column.is_text and (column.key != "unit" or column.mostly(unit_named))

    if len(series) == 1:
        unit = pool.claim_role("unit", holds_units)
        series[0].unit = unit or pool.claim_likely("unit", holds_units)
        series[0].limit = pool.claim_role("limit")
    by_name = {
        f"{each.column.key}{end}": each for each in series for end in ("unit", "units", "uom")
    }
    for column in pool.free:
        if column.key in by_name and column.is_text:
            by_name[column.key].unit = pool.claim(column)


def _settle_records(pool: ColumnPool, layout: TableLayout) -> None:
    """Check the failure and censoring columns, and decide what rows without values mean."""
    events, clock = layout.events, layout.clocks[0]
    if layout.series:
        failed, censored = events.failed, events.censored
        if censored and not events.event and not pool.given("censored"):
            pool.stop(
                f"{censored.label} looks like a censoring mark, beside readings; give "
                f"{censored.flag('censored')} if each row ends a life, or {censored.flag('ignore')}"
            )
        if failed and events.has_readings and not pool.given("failed"):
            marked = sum(n for cell, n in (failed.counts or {}).items() if parse_truth(cell))
            if marked > max(1, pool.table.row_count / 3):
                pool.stop(
                    f"{failed.label} is true on {marked:,} rows of readings; give "
                    f"{failed.flag('failed')} if each is a failure, or {failed.flag('ignore')}"
                )
            pool.warn(f"the {marked:,} row(s) where {failed.label} is true were read as failures")
    elif events.failed and not events.event and clock.time is None:
        events.default = "suspension"
    elif not events and pool.table.row_count:
        has_no_signals = any(not kind.wanted_signals for kind in pool.ctx.types)
        text = [c for c in pool.free if c.sample and c.key not in names.ROW_NUMBERS]
        advice = "if each row is a failure or a replacement, give --event failure or --event "
        advice += "replacement; if a column says which, give --column event=HEADER"
        if any(c.key in names.FAILURE_TIMES + names.FINISH_TIMES for c in clock.columns) or (
            clock.age is None and (text or not has_no_signals)
        ):
            columns = listed([column.name for column in pool.table.columns], 12)
            pool.stop(f"no column holds values or events (it has {columns}); {advice}")
        if text or clock.time is None or clock.age is None:
            kind = "meter readings" if clock.age else "inspections"
            pool.warn(
                f"no column holds values or events, so the rows were read as {kind}; {advice}"
            )
