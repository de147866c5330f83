"""The columns that give a row's maintenance event, and whether the work was carried out."""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from wearwatch.ingest.files.column_store import Mask
from wearwatch.ingest.files.context import ReadContext
from wearwatch.ingest.files.report import listed
from wearwatch.ingest.files.tables.column import Column
from wearwatch.ingest.files.tables.columns import ColumnPool
from wearwatch.ingest.files.tables.names import ANNOTATIONS, LIKELY, ORDER_NUMBERS, SURE, words
from wearwatch.ingest.files.tables.table import Table
from wearwatch.ingest.parsing.aliases import fold, quoted
from wearwatch.ingest.parsing.numbers import parse_truth
from wearwatch.ingest.pivot import datetime_of
from wearwatch.messages import MaintenanceEvent
from wearwatch.messages.inputs import MAX_NAME_LENGTH

# In a log that mixes readings and events, these words mark the rows that are only readings.
_NO_EVENT = words("none na nan null ok normal running inspection inspected reading measurement")
# Status words from Maximo, SAP PM (English and German) and plain lists. If a cell has several, the
# first status listed here wins.
_STATUSES = {
    "cancelled": """can canc cancel cancelled canceled void voided rejected deleted duplicate dlfl
        dlt ncmp lovm nabg storniert""",
    "done": """comp complete completed close closed done finished resolved histedit teco clsd cnf
        repaired noco tabg abgs ruck mmab erledigt abgeschlossen""",
    "open": """open new created planned scheduled approved released requested assigned pending
        waiting deferred draft hold onhold inprogress started notstarted notcompleted incomplete
        wappr appr wsch wmatl wpcond inprg crtd rel pcnf osno nopr erof frei offen""",
}
_STATUS_OF = {word: status for status, text in _STATUSES.items() for word in words(text)}
_TRUE_MEANS = dict.fromkeys(words("cancelled canceled iscancelled deleted void"), "cancelled")
_TRUE_MEANS |= dict.fromkeys(words("done completed complete closed iscompleted"), "done")


@dataclass
class EventColumns:
    event: Column | None = None
    failed: Column | None = None
    censored: Column | None = None
    efficiency: Column | None = None
    details: dict[str, Column] = field(default_factory=dict)
    """The columns of a record's other fields, such as `note`, by field."""
    statuses: list[Column] = field(default_factory=list)
    default: MaintenanceEvent | None = None
    """The event of rows that name none."""
    has_readings: bool = True
    """True if most rows have no event, so the other columns may be signals."""

    @property
    def columns(self) -> list[Column]:
        return [column for column in (self.event, self.failed, self.censored) if column]

    def __bool__(self) -> bool:
        return bool(self.columns or self.default)


def claim_events(pool: ColumnPool) -> EventColumns:
    events = EventColumns(_event_column(pool))
    events.failed = pool.claim_role("failed", _is_boolean)
    events.censored = pool.claim_role("censored", _is_boolean)
    if events.event:
        events.efficiency = pool.claim_role("efficiency")
        meanings = pool.ctx.conventions.events
        present = {meanings.meaning(cell) for cell in events.event.distinct if meanings.knows(cell)}
        # Use these columns only if an event needs them. `Until`, say, may mean something else.
        for role, users in (("retracts", {"retract"}), ("until", {"acknowledge", "shelve"})):
            if present & users and (column := pool.claim_role(role)):
                events.details[role] = column
        named = events.event.map(lambda cell: not _is_no_event(pool.ctx, cell)).sum()
        # A table has readings if under half of its rows are events. A file of corrections is the
        # exception, since it pairs each reading with a retraction.
        retracts = events.details.get("retracts")
        corrects_readings = retracts is not None and "reading" in map(fold, retracts.distinct)
        rows = pool.table.row_count
        events.has_readings = bool(named < (rows if corrects_readings else rows / 2))
    return events


def claim_details(pool: ColumnPool, events: EventColumns) -> None:
    """Find the note, work-order and author columns. Other roles matter more, so call this last."""
    roles = ["note", "work_order", "entered_by"] if events else []
    if events.default in ("retract", "acknowledge", "shelve"):
        roles += ["retracts", "until"]
    for role in roles:
        column = pool.claim_role(role)
        if role == "work_order":
            column = column or pool.claim_named(ORDER_NUMBERS)
        if column:
            events.details[role] = column


def claim_statuses(pool: ColumnPool) -> list[Column]:
    """The columns that say whether an order was done, is open or was cancelled."""
    statuses = pool.all_given("status") + [
        column
        for column in pool.free
        if (column.key in SURE["status"] or column.key.endswith(("status", "stage")))
        and (column.key in SURE["status"] or column.share(_status_of) > 0.9)
        and any(_status_of(cell) or pool.ctx.is_ignored(cell) for cell in column.distinct)
        and not column.key.startswith(("asset", "equipment"))
    ]
    for column in () if statuses else filter(_looks_like_statuses, pool.free):
        pool.stop(
            f"{column.label} looks like the status of orders ({listed(sorted(column.distinct))}); "
            f"give {column.flag('status')} to leave out the open ones, or {column.flag('ignore')}"
        )
    for column in statuses[:1]:
        unknown = [c for c in column.distinct if not (_status_of(c) or pool.ctx.is_ignored(c))]
        if unknown:
            pool.warn(
                f"orders whose {column.label} is {listed(sorted(unknown))} were counted as done; "
                "--event STATUS=ignore leaves out those with a status"
            )
    return list(map(pool.claim, statuses + pool.named(_TRUE_MEANS, _is_boolean)))


class EventReader:
    def __init__(self, table: Table, columns: EventColumns, ctx: ReadContext) -> None:
        self._table, self._columns, self._ctx = table, columns, ctx

    def not_done(self) -> dict[int, str]:
        causes: dict[int, str] = {}
        for column in self._columns.statuses:
            own = column.map(partial(self._why_not_done, column), object)
            causes |= {row: own[row] for row in np.flatnonzero(own).tolist()}
        return causes

    def events(self, is_usable: Mask) -> dict[int, MaintenanceEvent | None]:
        """The maintenance event of each usable row that has one; None if ignored or unknown."""
        columns, ctx = self._columns, self._ctx

        def where(column: Column | None, test: Callable[[str], object]) -> Mask:
            return column.map(test) if column else np.zeros(len(is_usable), bool)

        is_named = where(columns.event, lambda word: not _is_no_event(ctx, word))
        is_failure, is_censored = (
            where(c, parse_truth) for c in (columns.failed, columns.censored)
        )
        ends_life = is_failure | where(columns.censored, lambda c: parse_truth(c) is not None)
        found: dict[int, MaintenanceEvent | None] = {}
        unknown: dict[int, str] = {}
        is_record = is_usable & (is_named | ends_life | bool(columns.default))
        for row in np.flatnonzero(is_record).tolist():
            word = columns.event.cell(row) if columns.event else ""
            if word and ctx.conventions.events.knows(word):
                event = ctx.conventions.events.meaning(word)
                is_work = event in ("replacement", "repair")
                found[row] = "failure" if is_failure[row] and is_work else event
                found[row] = "suspension" if is_censored[row] and event == "failure" else found[row]
                ctx.ignored[word] += event is None
            elif ends_life[row]:
                found[row] = "suspension" if is_censored[row] else "failure"
            elif is_named[row]:
                found[row], unknown[row] = None, word
            else:
                found[row] = columns.default
        if unknown:
            self._report_unknown(int(self._table.lines[min(unknown)]), Counter(unknown.values()))
        return found

    def _report_unknown(self, line: int, counts: Counter[str]) -> None:
        codes = sorted(counts, key=lambda code: (-counts[code], code))
        self._ctx.report.leave_out(
            self._table.name,
            line,
            f"row left out: the event {listed(codes, 20)} is not known; --event CODE=EVENT, or "
            "`event_names` in the plant file, translates a code to replacement, failure, repair, "
            "suspension, retire, no_fault_found or ignore",
            counts.total(),
        )

    def _why_not_done(self, column: Column, cell: str) -> str:
        status = _status_of(cell)
        if meaning := _TRUE_MEANS.get(column.key):
            status = meaning if parse_truth(cell) else {"done": "open"}.get(meaning)
        if cell and self._ctx.is_ignored(cell):
            return f"its status {quoted(cell)} is to be ignored"
        is_left_out = status in ("open", "cancelled")
        return f"the order is {status} ({column.label} is {quoted(cell)})" if is_left_out else ""


def details_of(
    event: MaintenanceEvent, cells: dict[str, str], time: float, until: float, ctx: ReadContext
) -> dict[str, Any]:
    """Parse a record's note, work order and other details. Raises ValueError if invalid."""
    # A data frame turns whole numbers into decimals if the column has gaps, so remove a final ".0".
    order = re.sub(r"^(\d+)\.0$", r"\1", cells.get("work_order", ""))
    details = ctx.conventions.details_of(event, cells | {"until": "", "work_order": order})
    if author := cells.get("entered_by"):
        details["entered_by"] = author[:MAX_NAME_LENGTH]
    if event == "retract" and "retracts" not in details:
        raise ValueError('a `retract` needs `retracts`: "reading", or the event that it voids')
    if event != "retract" and "retracts" in details:
        raise ValueError(f'`retracts` goes with the event "retract", not with {event!r}')
    if event == "shelve" or (event == "acknowledge" and cells.get("until")):
        if math.isnan(until) or until <= time:
            raise ValueError(f"`{event}` needs a time in `until` that is after its own")
        details["until"] = datetime_of(until)
    return details


def _event_column(pool: ColumnPool) -> Column | None:
    is_event = pool.ctx.conventions.events.__contains__

    def holds_events(column: Column) -> bool:
        # A machine's status column may sometimes say "failed". So a vaguely named column counts
        # only if most of its cells are events.
        is_vague = column.key in ("status", "type")
        return column.mostly(is_event) if is_vague else any(map(is_event, column.distinct))

    if pool.named(SURE["retracts"]) and not pool.given("event"):
        # The `retracts` column also holds event names. The event column is the one with "retract".
        for column in pool.free:
            if "retract" in map(fold, column.distinct):
                return pool.claim(column)
    if found := pool.claim_role("event") or pool.claim_likely("event", holds_events):
        return found
    for column in sorted(pool.free, key=lambda column: column.key):
        is_verdict = column.key in ("result", "condition", "verdict")
        if not is_verdict and not pool.is_wanted(column.name) and column.share(is_event) >= 0.8:
            return pool.claim(column)
    # As a last resort, take a header such as `Order type`, even if its cells are unknown codes.
    names = [n for n in LIKELY["event"] if n.endswith(("type", "art")) and n != "type"]
    return None if pool.ctx.options.default_event else pool.claim_named(names)


def _is_no_event(ctx: ReadContext, word: str) -> bool:
    return not fold(word) or (fold(word) in _NO_EVENT and word not in ctx.conventions.events)


def _looks_like_statuses(column: Column) -> bool:
    """Whether a column with an unknown name says that some orders are done and others are not."""
    found = {_status_of(cell) for cell in column.distinct if len(cell.split()) < 3}
    is_mixed = "done" in found and not found.isdisjoint(("open", "cancelled"))
    return is_mixed and column.key not in ANNOTATIONS and column.share(_status_of) > 0.9


def _is_boolean(column: Column) -> bool:
    return column.is_boolean


def _status_of(cell: str) -> str | None:
    """The status (cancelled, done or open) in a cell. SAP lists several, as in `TECO CNF PRC`."""
    if whole := _STATUS_OF.get(fold(cell)):
        return whole
    found = {_STATUS_OF.get(fold(word)) for word in re.split(r"[\s,;/]+", cell[:200])}
    if fold(cell).startswith(("not", "waiting", "awaiting")):
        return "open"
    return next((status for status in _STATUSES if status in found), None)
