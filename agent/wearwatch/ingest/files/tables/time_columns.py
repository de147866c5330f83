"""Finds the columns that say when a row was measured: a time, a date and an hour, or an age."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from statistics import median

from wearwatch.ingest.files.tables.column import Column, derived
from wearwatch.ingest.files.tables.columns import ColumnPool
from wearwatch.ingest.files.tables.header import SERIALS, is_time, is_time_of_day
from wearwatch.ingest.files.tables.names import FAILURE_TIMES, FINISH_TIMES, OTHER_TIMES, SURE
from wearwatch.ingest.parsing.aliases import fold, split_unit
from wearwatch.ingest.parsing.numbers import parse_number
from wearwatch.ingest.parsing.timestamps import is_compact, is_null_date, zone_in
from wearwatch.ingest.parsing.units import number_and_unit, unit_named
from wearwatch.time_units import seconds_per

SMALLEST_EPOCH = 1e8
MIDNIGHT = re.compile(r"[T ]0?0:00(:00)?$")

_TIME_WORD = re.compile(r"(time_?stamp|date_?time|time|date|zeit|[\s_.]ts?)[\s_.]*\d*$", re.I)
_NAME_AND_UNIT = re.compile(r"(age|time|timestamp|epoch|elapsed)[\s_]+(?:in[\s_]+)?(\w+)", re.I)
_ZONE_IN_NAME = re.compile(r"(?:[\s_,]|(?<=[a-z])(?=UTC))((?:utc|gmt).*|(?-i:[A-Z]{3,4}))$", re.I)
_FINISH = re.compile(
    r"^(?!.*(plan|sched|targ|basic|due|est|req|exp)).*(finish|complet|closed|done)"
)
_DATE_PARTS = (("year", "yyyy", "yr"), ("month", "mm", "mo"), ("day", "dd"))
_HOUR_PARTS = (("hour", "hh", "hr"), ("minute", "min", "mn"), ("second", "sec", "ss"))


@dataclass
class TimeColumns:
    time: Column | None = None
    date: Column | None = None
    """The date column, if `time` holds only the time of day."""
    age: Column | None = None
    is_serial: bool = False
    milliseconds: Column | None = None
    zone: tzinfo | Column | None = None
    """The time zone named in the table, or the column that gives each row's zone."""

    @property
    def columns(self) -> list[Column]:
        return [column for column in (self.date, self.time, self.milliseconds, self.age) if column]

    @property
    def stem(self) -> str:
        """The signal that a time column is named after, normalised: `kurt` for `Kurt Time`."""
        return fold(_TIME_WORD.sub("", self.time.name)) if self.time else ""

    @property
    def is_finish(self) -> bool:
        """Whether this is the completion date of work orders, so that a blank means still open."""
        return any(
            column and _time_key(column) in FINISH_TIMES for column in (self.date, self.time)
        )

    def describe(self) -> str:
        roles = {"date": self.date, "time": self.time, "age": self.age}
        parts = [f"{role} {column.label}" for role, column in roles.items() if column]
        zone = self.zone.label if isinstance(self.zone, Column) else self.zone
        return "; ".join([*parts, f"time zone {zone}"] if zone else parts)


def age_unit(column: Column | None) -> str:
    """The unit that the header states, or else the cells; empty if neither does."""
    if column is None:
        return ""
    spelled = _NAME_AND_UNIT.fullmatch(column.name)
    named = "hours" if re.search("hour|hrs|stunden", column.key) else column.key
    in_cells = sorted(number_and_unit(cell)[1] for cell in column.sample)
    units = (
        column.unit,
        spelled[2] if spelled else named,
        max(in_cells, key=in_cells.count, default=""),
    )
    dimensions = ("time", "length", "count")
    return next((u for u in units if (unit := unit_named(u)) and unit.dimension in dimensions), "")


def find_clocks(pool: ColumnPool, is_wide: bool, has_events: bool) -> list[TimeColumns]:
    age = pool.claim_role("age") or _age_with_unit(pool)
    given = pool.given("time") or _from_parts(pool)
    finish = (*FINISH_TIMES, *FAILURE_TIMES)
    order = (*(finish if has_events else ()), *SURE["time"], *finish, "", *OTHER_TIMES)
    ranks = {name: rank for rank, name in enumerate(dict.fromkeys(order))}

    def rank(column: Column) -> tuple[int, bool]:
        return ranks.get(_time_key(column), ranks[""]), column.is_numeric

    named = [given] if given else [c for c in pool.free if _is_named_time(c, ranks[""], ranks)]
    named = sorted((c for c in named if c.sample or not pool.table.row_count), key=rank)
    dated = [c for c in ([given] if given else pool.free) if _holds_dates(c, c in named)]
    if is_wide and len(dated) > 1 and (clocks := _one_for_each_signal(pool, dated, age)):
        return [_with_zone(pool, clock) for clock in clocks]

    clock = TimeColumns(age=age)
    # If there is an age column, ignore dates under an unknown header. They may mean anything, such
    # as the installation date.
    candidates = (c for c in dated if age is None or c in named or not c.name or c.index == 0)
    candidates_by_rank = sorted(candidates, key=rank)
    unfinished = pool.named(FINISH_TIMES, _is_empty) if has_events and not given else []
    hours = [c for c in dict.fromkeys((*named, *pool.free)) if c.mostly(is_time_of_day)]
    if candidates_by_rank:
        first, *others = candidates_by_rank
        if unfinished and rank(first)[0] > ranks[""]:
            first = unfinished[0]
        clock.time = first
        if first.mostly(_has_no_time_of_day) and (own := _hours_of(first, hours, dated)):
            clock.date, clock.time = first, own
        if others and rank(others[0]) == rank(first) and others[0].key != first.key:
            pool.warn(
                f"{first.label} was taken as the time; {others[0].flag('time')} takes another"
            )
        elif has_events and first.key in OTHER_TIMES and not given:
            pool.warn(f"the time is {first.label}, which may not be when the work was done")
    elif named and not named[0].is_numeric and named[0] not in hours:
        _assign_text(named[0], clock)
    elif named and named[0].is_numeric:
        _assign_small_numbers(pool, named[0], clock, is_given=given is not None)
    for column in clock.columns:
        pool.claim(column)

    clock.age = clock.age or pool.claim_likely(
        "age", lambda column: _may_be_age(pool, column, clock.time is not None, has_events)
    )
    if clock.time is None and clock.age is None:
        clock.age = pool.claim_named(_units_of_plant(pool))
    if clock.time is None and clock.age is None:
        cause = f"{hours[0].label} has no date" if hours else "no column holds a time or an age"
        pool.fail(cause, "time=HEADER or age")
    if clock.time is not None:
        clock.milliseconds = pool.claim_named(
            ("millitm", "milliseconds", "msec", "ms"), _is_milliseconds
        )
    return [_with_zone(pool, clock)]


def _time_key(column: Column) -> str:
    """Normalise a time column's name: drop any zone, and map completion dates to `finished`."""
    is_finish = _FINISH.search(column.key) and column.key not in OTHER_TIMES
    if is_finish and column.key not in FINISH_TIMES and any(map(is_time, column.sample)):
        return "finished"
    return fold(_ZONE_IN_NAME.sub("", split_unit(column.name)[0])) or column.key or "?"


def _is_named_time(column: Column, unnamed: int, ranks: dict[str, int]) -> bool:
    spelled = _NAME_AND_UNIT.fullmatch(column.name)
    rank = ranks.get(_time_key(column), unnamed)
    if rank > unnamed:
        return _holds_dates(column, True)
    return rank < unnamed or (spelled is not None and spelled[1].lower() != "age")


def _age_with_unit(pool: ColumnPool) -> Column | None:
    for column in pool.free:
        spelled = _NAME_AND_UNIT.fullmatch(column.name)
        if spelled and spelled[1].lower() == "age" and not pool.is_wanted(column.name):
            return pool.claim(column)
    return None


def _from_parts(pool: ColumnPool) -> Column | None:
    """Build a time column from separate year, month, day, hour, minute and second columns."""
    parts = []
    for names in (*_DATE_PARTS, *_HOUR_PARTS):
        if not (found := pool.named(names, lambda column: column.only(str.isdecimal))):
            break
        parts.append(found[0])
    if len(parts) < 3 or not parts[0].only(lambda cell: len(cell) == 4):
        return None
    if any(column.mostly(is_time) for column in pool.free):
        return None

    def spelled(*cells: str) -> str:
        year, month, day, hour, minute, second = (c.zfill(2) for c in (*cells, *"000")[:6])
        return f"{year}-{month}-{day} {hour}:{minute}:{second}"

    name = "-".join(pool.claim(column).name for column in parts)
    return derived(name, parts, spelled)


def _holds_dates(column: Column, is_named: bool) -> bool:
    """Whether a column mostly holds dates. Placeholder dates of open work orders are ignored."""
    cells = [cell for cell in column.sample if not is_null_date(cell)]
    cells = cells or [cell for cell in column.distinct if not is_null_date(cell)][:50]
    if not column.is_numeric:
        return sum(map(is_time, cells)) > len(cells) / 2
    if not (is_named or _TIME_WORD.search(column.name) or column.index == 0 == len(column.name)):
        return False
    return sum(is_compact(c) or _size(c) >= SMALLEST_EPOCH for c in cells) > len(cells) / 2


def _is_empty(column: Column) -> bool:
    return all(map(is_null_date, column.distinct))


def _is_milliseconds(column: Column) -> bool:
    return all(cell.isdecimal() and len(cell) < 4 for cell in column.distinct)


def _hours_of(date: Column, hours: list[Column], dated: list[Column]) -> Column | None:
    """Find a date column's time-of-day column: the one with a matching name, else the nearest."""

    def distance(day: Column, hour: Column) -> tuple[bool, float]:
        stems = [fold(_TIME_WORD.sub("", split_unit(c.name)[0])) for c in (day, hour)]
        return stems[0] != stems[1], abs(hour.index - day.index - 0.5)

    own = [h for h in hours if min(dated, key=lambda day: distance(day, h)) is date]
    return min(own, key=lambda hour: distance(date, hour), default=None)


def _has_no_time_of_day(cell: str) -> bool:
    return ":" not in MIDNIGHT.sub("", cell) and _size(cell) < SMALLEST_EPOCH


def _size(cell: str) -> float:
    return parse_number(cell, "," if "," in cell and "." not in cell else ".") or 0.0


def _assign_text(column: Column, clock: TimeColumns) -> None:
    """Use a text column as the age if its cells have units (`120 h`), and otherwise as the time."""
    if clock.age is None and column.mostly(lambda cell: number_and_unit(cell)[1]):
        clock.age = column
    else:
        clock.time = column


def _assign_small_numbers(
    pool: ColumnPool, column: Column, clock: TimeColumns, is_given: bool
) -> None:
    """Interpret numbers too small for Unix times as spreadsheet dates, or else as ages."""
    sizes = [_size(cell) for cell in column.sample if parse_number(cell) is not None]
    where = f"the numbers in {column.label} were read as"
    has_unit = bool(age_unit(column))
    is_date = is_given or clock.age is not None or column.key not in ("time", "zeit")
    low, high = (median(sizes),) * 2 if is_date else (min(sizes), max(sizes))
    if not has_unit and SERIALS[0] <= low and high <= SERIALS[1]:
        clock.time, clock.is_serial = column, True
        if not is_date:
            pool.warn(f"{where} spreadsheet dates; if they are ages, give {column.flag('age')}")
    elif is_given:
        clock.time = column
    elif clock.age is None:
        clock.age = column
        if not has_unit:
            pool.warn(f"{where} ages, as they are too small for dates")


def _may_be_age(pool: ColumnPool, column: Column, has_time: bool, has_events: bool) -> bool:
    """Whether a column can be the age. If rows have times, its header must be the age unit."""
    units = {unit.rstrip("s") for unit in _units_of_plant(pool)}
    is_usage = column.key.rstrip("s") in units and not (has_events and seconds_per(column.key))
    return bool(column.sample) and not column.is_text and (not has_time or is_usage)


def _units_of_plant(pool: ColumnPool) -> list[str]:
    units = [kind.time_unit for kind in pool.ctx.types]
    return [fold(unit) for unit in units or filter(None, [pool.ctx.options.time_unit])]


def _one_for_each_signal(
    pool: ColumnPool, dated: list[Column], age: Column | None
) -> list[TimeColumns]:
    """Pair each signal with its own time column, as in historian exports. Empty if none fit."""
    clocks = [TimeColumns(time=column, age=age) for column in dated]
    others = [column for column in pool.free if column not in dated]
    after = {column.index - 1: column for column in others if not column.is_text}

    def has_own_signal(clock: TimeColumns, time: Column) -> bool:
        if clock.stem and any(column.key.startswith(clock.stem) for column in others):
            return True
        is_repeated = all(column.name == time.name for column in dated)
        return time.index in after and (is_repeated or not (clock.stem and after[time.index].name))

    if not all(map(has_own_signal, clocks, dated)):
        return []
    for column in dated:
        pool.claim(column)
    return clocks


def _with_zone(pool: ColumnPool, clock: TimeColumns) -> TimeColumns:
    """Set the time zone from a column, a header, a row of units or a line above the header."""
    if clock.time is None:
        return clock
    configured = pool.ctx.conventions.calendar.zone
    clock.zone = pool.claim_named(
        ("timezone", "tz", "utcoffset", "zeitzone"),
        lambda column: column.only(lambda cell: zone_in(cell, configured)),
    )
    stated = [pool.table.grid.header.stated("timezone|zeitzone")]
    for column in filter(None, (clock.date, clock.time)):
        in_name = _ZONE_IN_NAME.search(split_unit(column.name)[0])
        stated[:0] = [column.unit, in_name[1] if in_name else "UTC" * (column.key[:3] == "utc")]
    for text in filter(None, stated):
        clock.zone = clock.zone or zone_in(text, configured)
        is_zone = text == stated[-1] or re.search("^[A-Z]{1,3}[SD]T|UTC|GMT", text)
        if clock.zone is None and is_zone and pool.ctx.options.time_zone is None:
            pool.warn(
                f"it names the time zone {text!r}, which is not clear, so times were read as "
                f"{configured}; --time-zone takes a name such as America/Chicago"
            )
    return clock
