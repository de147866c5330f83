"""Recognising a lifetime table, in the forms that R, Minitab, JMP, SAS and Weibull++ use."""

from dataclasses import dataclass, field

import numpy as np

from wearwatch.ingest.files.context import ReadContext
from wearwatch.ingest.files.tables.column import Column, distinct_rows
from wearwatch.ingest.files.tables.columns import ColumnPool
from wearwatch.ingest.files.tables.grids import Grid
from wearwatch.ingest.files.tables.header import is_time
from wearwatch.ingest.files.tables.names import FAILURE_TIMES, FINISH_TIMES, LIKELY, SURE, words
from wearwatch.ingest.files.tables.time_columns import SMALLEST_EPOCH
from wearwatch.ingest.parsing.aliases import fold, split_unit
from wearwatch.ingest.parsing.numbers import parse_number, parse_truth
from wearwatch.ingest.parsing.units import name_and_unit, number_and_unit

# Headers that always mean a life's length. Others in `_TIMES` may instead mean a reading's age.
_LIVES = words(
    """duration lifetime life ttf timetofailure hourstofailure cyclestofailure daystofailure futime
    survivaltime survtime stateendtime timetofors failureage ageatfailure timeinservice"""
)
_TIMES = (*_LIVES, *words("time age t stop tstop end exit upper right failuretime"))
_TIMES += (*SURE["age"], *LIKELY["age"])
_ENTRIES = (*SURE["entry"], "lower", "left", "lastinspected")
_INTERVAL_STARTS = words("start lower left")
_INSTALLED = words(
    """installed installedon installdate installationdate dateinstalled inservice inservicedate
    commissioned startdate fitted"""
)
_REMOVED = (*FAILURE_TIMES, *words("removed removedon removaldate dateremoved removedate enddate"))
_TRUE_IS_FAILURE = (*SURE["failed"], *words("observed eventobserved dead death delta fustat"))
# These headers are ambiguous: JMP and SAS write 1 for a censored life, but Minitab and R often 0.
_EITHER_WAY = words("censor cens censoring censorcode censorflag")
_STATES = words("status state e statefors fors fs type outcome category reason")
_MARKS = (*SURE["event"], *_TRUE_IS_FAILURE, *SURE["censored"], *_EITHER_WAY, *_STATES)
_FAILURES = words("failures nevent nfailed numberfailed deaths failed")
_SURVIVORS = words("suspensions ncensor ncensored numbercensored censored suspended survivors")
HEADERS = {*_TIMES, *_MARKS, *_INSTALLED, *_REMOVED}

_IS_FAILURE = dict.fromkeys(words("f fail failed failure exact dead breakdown uncensored"), True)
_IS_FAILURE |= dict.fromkeys(
    words(
        """s c r censored cens suspension suspended right rightcensored running inservice survived
        alive unfailed working operating stillrunning removed preventive planned"""
    ),
    False,
)


@dataclass
class LifeColumns:
    time: Column
    """The column of ages at the end of life, or of end dates if `installed` is set."""
    mark: Column | None = None
    true_is_failure: bool | None = True
    """Whether a true cell in `mark` means a failure; None if the column's name does not say."""
    entry: Column | None = None
    installed: Column | None = None
    asset: Column | None = None
    count: Column | None = None
    censored_count: Column | None = None
    """The column that counts censored parts. If it is set, `count` counts only the failures."""
    has_intervals: bool = False
    fits_records: bool = False
    """Whether the table can also be read as maintenance records."""
    censored_rows: list[bool] = field(default_factory=list)
    """Whether each row is censored, for a table with no `mark` column."""

    def failures(self, pool: ColumnPool) -> list[bool]:
        mark = self.mark
        if mark is None:
            for column in (c for c in pool.free if c.name and _may_be_mark(c)):
                pool.stop(
                    f"{column.label} may mark censored lives; give {column.flag('failed')} or "
                    f"{column.flag('censored')} by what 1 means, or {column.flag('value')} if it "
                    "is a covariate"
                )
            if not self.censored_count and not any(self.censored_rows):
                pool.warn("no column marks censored lives, so every row was read as a failure")
            return [not row for row in self.censored_rows or [False] * pool.table.row_count]
        cells = mark.all_cells()
        known = {cell: _IS_FAILURE.get(fold(cell)) for cell in cells}
        if self.installed:
            known[""] = False
        is_one_or_two = mark.key == "status" and set(map(parse_number, known)) == {1, 2}
        for cell in [cell for cell, failed in known.items() if failed is None]:
            truth = parse_number(cell) == 2 if is_one_or_two else parse_truth(cell)
            if truth is None:
                cause = f"{mark.name} is {cell[:60]!r}, which means neither failed nor unfailed"
                pool.stop(f"{cause}; write 1 or 0, or F or S", pool.table.line_of(mark, cell))
            if self.true_is_failure is None:
                pool.stop(
                    f"programs differ in what 1 means under {mark.label}; give "
                    f"{mark.flag('censored')} if it means censored, as in JMP, or "
                    f"{mark.flag('failed')} if it means failed, as in Minitab"
                )
            if mark.key in _STATES and pool.all_given("failed") + pool.all_given("censored") == []:
                pool.warn(
                    f"{1 + is_one_or_two} under {mark.label} was read as failed, as in R; if it "
                    f"means censored, give {mark.flag('censored')}"
                )
            known[cell] = truth == self.true_is_failure
        return [bool(known[cell]) for cell in cells]


def may_hold_lifetimes(grid: Grid, ctx: ReadContext) -> bool:
    """Quickly check the header for lifetime columns, so that other files are not read twice."""
    keys = {
        fold(split(name)[0]) for name in grid.header.names for split in (split_unit, name_and_unit)
    }
    if ctx.options.columns.keys() & {"event", "failed", "censored", "count"}:
        return True
    has_time = not keys.isdisjoint(_TIMES) or bool(ctx.options.columns.keys() & {"time", "age"})
    has_mark = not keys.isdisjoint((*_MARKS, *_LIVES, *_FAILURES, *_ENTRIES))
    is_dated = not (keys.isdisjoint(_INSTALLED) or keys.isdisjoint(_REMOVED))
    return is_dated or (has_time and (has_mark or len(grid.header.names) == 1))


def find_life_columns(pool: ColumnPool) -> LifeColumns | None:
    """The columns of a lifetime table; None for a table of readings or of maintenance records."""
    found = life_times(pool)
    if found is None or not pool.table.row_count:
        return None
    found.asset = pool.claim_role("asset") or pool.claim_named(
        ("id", "unit", "serial", "specimen", "part")
    )
    rows = pool.table.row_count
    ids_repeat = found.asset is not None and len(distinct_rows([found.asset], rows)) < rows
    failures, survivors = (pool.named(names, _is_count) for names in (_FAILURES, _SURVIVORS))
    if failures and survivors:
        found.count, found.censored_count = pool.claim(failures[0]), pool.claim(survivors[0])
        pool.claim_named(("nrisk", "atrisk", "numberatrisk"))
        return found
    found.count = pool.claim_role("count", _is_count)
    _claim_mark(pool, found)
    mark, is_life = found.mark, found.time.key in _LIVES or found.installed is not None
    has_words = mark is not None and mark.mostly(lambda cell: fold(cell) in _IS_FAILURE)
    is_coded_event = mark is not None and mark.key == "event" and not has_words
    if is_coded_event and found.time.key in ("time", "age", *_LIVES):
        return found
    if any(column.mostly(is_time) for column in pool.named((*SURE["time"], *FINISH_TIMES))):
        return None
    if mark is None:
        found.has_intervals = found.entry is not None and found.entry.key in _INTERVAL_STARTS
        is_alone = len(pool.table.columns) == 1 or any(found.censored_rows)
        is_named = found.time.key in _LIVES[1:] or found.time.key in FAILURE_TIMES
        if pool.named((*SURE["event"], *LIKELY["event"], *_MARKS)) or pool.given("event"):
            return None
        if found.installed and not is_named and not pool.ctx.use_default_event():
            return None
        pool.ctx.use_default_event()
        return found if is_alone or is_named or found.installed or found.has_intervals else None
    is_records = has_words and mark.only(pool.ctx.conventions.events.__contains__)
    found.fits_records = found.asset is not None and (is_records or mark.key in SURE["failed"])
    if is_life or found.entry or (found.count and not ids_repeat):
        return found
    if is_records and mark.key in SURE["event"]:
        censored = sum(not _IS_FAILURE.get(fold(cell), True) for cell in mark.all_cells())
        return found if found.asset is None and censored > 1 else None
    is_sparse = sum(map(bool, mark.all_cells())) <= rows / 2
    is_readings = ids_repeat or is_sparse or _is_one_series(found, pool)
    return None if is_readings else found


def life_times(pool: ColumnPool) -> LifeColumns | None:
    """The columns that say how long each life was, if the table has any."""

    def holds_lives(column: Column) -> bool:
        numbers = (parse_number(number_and_unit(c.rstrip("+"))[0]) for c in column.sample)
        usable = [number for number in numbers if number is not None and number < SMALLEST_EPOCH]
        return len(usable) > sum(cell != "*" for cell in column.sample) / 2

    given = pool.given("age") or pool.given("time")
    named = [
        c for c in pool.free if fold(name_and_unit(c.name)[0]) in _TIMES and c.key not in _TIMES
    ]
    candidates = [given] if given else [*pool.named(_TIMES), *named]
    if time := next(filter(holds_lives, candidates), None):
        found = LifeColumns(pool.claim(time), entry=pool.given("entry"))
        found.entry = found.entry or pool.claim_named(_ENTRIES, lambda c: not c.mostly(is_time))
        # R prints a censored time with a plus sign, as in 1500+.
        if time.contains("+") and time.map(lambda cell: cell.endswith("+")).any():
            found.censored_rows = [cell.endswith("+") for cell in time.all_cells()]
            found.time = time.rewritten(lambda cell: cell.rstrip("+ "))
        return found
    installed, removed = (
        pool.claim_named(n, lambda c: c.mostly(is_time)) for n in (_INSTALLED, _REMOVED)
    )
    if not (installed and removed):
        return None
    running = [not cell for cell in removed.all_cells()]
    return LifeColumns(removed, installed=installed, censored_rows=running)


def _claim_mark(pool: ColumnPool, found: LifeColumns) -> None:
    def is_mark(column: Column) -> bool:
        if column.key == "status" and column.only(("1", "2").__contains__):
            return True
        return column.mostly(lambda c: fold(c) in _IS_FAILURE or parse_truth(c) is not None)

    given = pool.given("failed") or pool.given("censored") or pool.given("event")
    found.mark = given if given and is_mark(given) else pool.claim_named(_MARKS, is_mark)
    for twin in pool.named((*_TRUE_IS_FAILURE, *SURE["censored"], *_EITHER_WAY), is_mark):
        pool.warn(f"columns not used, as another marks the failures: {pool.claim(twin).label}")
    if found.mark is None or found.mark is pool.given("failed"):
        return
    if found.mark is pool.given("censored") or found.mark.key in SURE["censored"]:
        found.true_is_failure = False
    elif found.mark.key in _EITHER_WAY and found.mark is not given:
        found.true_is_failure = None


def _may_be_mark(column: Column) -> bool:
    return column.is_boolean or column.key.startswith(("susp", "cens"))


def _is_count(column: Column) -> bool:
    return column.is_label and not column.is_text


def _is_one_series(found: LifeColumns, pool: ColumnPool) -> bool:
    """Whether the rows are one asset's readings: evenly spaced, or with only the last failed."""
    if found.asset is not None or not any(c.name and c.is_numeric for c in pool.free):
        return False
    times = np.array([parse_number(cell) or 0 for cell in found.time.all_cells()])
    steps = np.diff(np.unique(times))
    if len(steps) > 2 and np.mean(np.isclose(steps, np.median(steps))) > 0.8:
        return True
    marks = found.mark.all_cells() if found.mark else []
    failed = [_IS_FAILURE.get(fold(cell)) or parse_truth(cell) or False for cell in marks]
    return (
        bool(found.true_is_failure) and sum(failed) <= 1 and sum(failed) == failed[times.argmax()]
    )
