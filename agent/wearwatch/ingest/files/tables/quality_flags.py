"""Columns that say whether a value is usable, or is only a limit, as in `<5`."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wearwatch.ingest.files.column_store import ABOVE, BELOW, Integers
from wearwatch.ingest.files.report import listed
from wearwatch.ingest.files.tables.column import Column
from wearwatch.ingest.files.tables.columns import ColumnPool
from wearwatch.ingest.files.tables.names import ANNOTATIONS, ROW_NUMBERS, SURE, words
from wearwatch.ingest.parsing.aliases import fold
from wearwatch.ingest.parsing.numbers import BAD, parse_truth, parse_value
from wearwatch.ingest.parsing.opc_quality import code_of

GOOD, UNUSABLE = 0, 2
"""What a quality flag says about its value. The other two verdicts are `ABOVE` and `BELOW`."""
VALUE_WORD = re.compile(r"[\s_.:/-]*\b(value|wert) ?y?$|_value$", re.IGNORECASE)

_TRUE_IS_GOOD = words("good isgood valid isvalid validity datavalid qualityok gultig")
_TRUE_IS_BAD = words("questionable isquestionable isbad invalid suspect outlier exclude excluded")
_CODES = (*SURE["quality"], *words("dataintegrity qualitydetail tagquality qc qcflag qaflag"))
# These headers may describe the machine and not a value's quality, so the cells are checked too.
_VAGUE = words("status state sts q flag flags valuestatus sensorstatus qualifier labqualifier qual")
_ONLY_BESIDE_VALUE = {"ok": True, "bad": False, "error": False, "iserror": False}
_WORD = "quality|statuscode|qualifier|status|validity|valid|good|questionable|flag|qc|sts|q"
_NAMED_AFTER = re.compile(
    rf"(?P<stem>.+?)(?:[\s_.:/(\[-]+(?P<word>{_WORD})|(?P<joined>quality|statuscode))[)\]]?"
    rf"|(?P<first>{_WORD})[\s_.:/-]+(?P<rest>.+)",
    re.IGNORECASE,
)

_HINT = re.compile(
    r"valid|usable|reliab|suspect|reject|quality|^(is)?(ok|bad)$"
    r"|(sensor|data|value|reading|signal)(ok|good|bad|fault|error)"
)

_POLARITY = re.compile(
    r"(?P<bad>invalid|unusable|unreliab|bad|suspect|reject|fault|err)"
    r"|valid|usable|reliab|good|ok$"
)

_BOUNDS = {"=": GOOD} | dict.fromkeys(("<", "<=", "≤"), BELOW)
_BOUNDS |= dict.fromkeys((">", ">=", "≥"), ABOVE)
_QUALIFIER_NAMES = words("qualifier labqualifier qual flag q")
# Laboratory codes: U is not detected, J estimated, B also found in the blank sample, R rejected.
_QUALIFIERS = _BOUNDS | dict.fromkeys(("U", "UJ", "ND"), BELOW) | {"R": UNUSABLE}
_QUALIFIERS |= dict.fromkeys(("J", "B", "D"), GOOD)
# FactoryTalk's flags are Disabled, Error, Stale and Uninitialised. A good value has none.
_FACTORYTALK = dict.fromkeys("DESU", UNUSABLE)
_USABLE = re.compile(
    r"normal|alarm|alert|warning|caution|critical|high|low|hi|lo|pass|substituted|manual|estimated"
    r"|interpolated|calculated|running|stopped|g$"
)
_SENSOR_FAULT = re.compile(r"bad|uncertain|invalid|questionable|sensor|comm|nodata|.*timeout")
_DA_GOOD = range(192, 220)

_Verdicts = dict[str, int | None]


@dataclass
class FlagColumn:
    column: Column
    verdicts: _Verdicts

    @cached_property
    def of_rows(self) -> Integers:
        return self.column.map(lambda cell: self.verdicts.get(cell) or GOOD, np.int8)


def claim_flags(pool: ColumnPool, value: Column | None) -> dict[int | None, list[FlagColumn]]:
    """Find the quality columns, keyed by the index of the column they describe (None for all)."""
    free = pool.free
    by_stem = {fold(VALUE_WORD.sub("", column.name)): column for column in free}
    keys = [column.key for column in pool.table.columns]
    has_value = value is not None or "value" in keys
    found: dict[int | None, list[FlagColumn]] = defaultdict(list)
    for column in (*pool.all_given("quality"), *free):
        word, judged = column.key, None
        if named := _NAMED_AFTER.fullmatch(column.name):
            stem = fold(named["stem"] or named["rest"])
            own = fold(named["word"] or named["joined"] or named["first"])
            if stem in by_stem and word not in _CODES:
                word, judged = own, by_stem[stem].index
            elif own == "sts" and stem.isdecimal():
                word, judged = own, column.index - 1
            elif own in ("quality", "valid") and not column.is_numeric:
                word = own
        is_given = not pool.is_free(column)
        if pool.is_wanted(column.name) and not is_given:
            continue
        verdicts = _verdicts(pool, column, word, has_value or judged is not None, is_given)
        if verdicts is None:
            continue
        if value is None and judged is None:
            if keys.count(column.key) > 1 and column.name:
                judged = column.index - 1
            if column.only(_BOUNDS.__contains__):
                judged = column.index + (1 if column.index + 1 < len(keys) else -1)
        found[None if value else judged].append(FlagColumn(pool.claim(column), verdicts))
    for flags in found.values():
        _settle_unknown(pool, flags)
    return found


def looks_like_flags(column: Column, is_long: bool) -> bool:
    """Whether an unrecognised column seems to hold flags that would make some values unusable."""
    if (counts := column.counts) is None or len(counts) < 2 or column.key in ANNOTATIONS:
        return False
    if column.only(_is_opc_word):
        return any(not fold(cell).startswith("good") for cell in column.distinct)
    if column.mostly("192".__eq__):
        return column.only(lambda cell: cell.isdecimal() and int(cell[:9]) not in range(100, 192))
    if column.key in (*ROW_NUMBERS, *_CODES) or column.key.endswith(("substituted", "annotated")):
        return False
    if column.is_boolean:
        return is_long or bool(_HINT.search(column.key))
    # In a real flag column, most rows have the one code for "good".
    has_usual = max(counts.values()) >= counts.total() / 2
    is_hinted = re.search("err|fault|quality|valid", column.key) and column.is_label
    return bool(is_long and is_hinted and has_usual)


def _verdicts(
    pool: ColumnPool, column: Column, word: str, is_of_value: bool, is_given: bool
) -> _Verdicts | None:
    """What each distinct cell means (None if unknown), or None if the column holds no flags."""
    is_named = is_given or word in (*_TRUE_IS_GOOD, *_TRUE_IS_BAD, *_CODES)
    if not is_named and word not in (*_VAGUE, *_ONLY_BESIDE_VALUE, "detected"):
        is_bounds = not column.is_numeric and column.only(_BOUNDS.__contains__)
        return dict(_BOUNDS) if is_bounds else None
    if column.counts is None:
        if is_given:
            pool.stop(f"{column.label} has too many different cells to be a quality flag")
        return None
    cells = list(column.counts)
    if column.only(_BOUNDS.__contains__):
        return dict(_BOUNDS)
    truth = {cell: parse_truth(cell) for cell in cells}
    is_boolean = None not in truth.values()
    if word == "detected":
        return {cell: GOOD if truth[cell] else BELOW for cell in cells} if is_boolean else None
    good_if = {**dict.fromkeys(_TRUE_IS_GOOD, True), **dict.fromkeys(_TRUE_IS_BAD, False)}
    good_if |= _ONLY_BESIDE_VALUE if is_of_value or is_given else {}
    if is_given and word not in good_if and is_boolean and (hint := _POLARITY.search(word)):
        good_if[word] = hint["bad"] is None
    # WinCC's validity is 1 for a valid value, and 0 or 2 otherwise.
    if word in good_if and (is_boolean or word == "validity") and not pool.ctx.options.good_quality:
        return {cell: GOOD if truth[cell] is good_if[word] else UNUSABLE for cell in cells}
    if word in ("status", "sts") and is_of_value and set(cells) <= _FACTORYTALK.keys():
        if column.counts.total() < pool.table.row_count:
            return dict(_FACTORYTALK)
    elif word in _QUALIFIER_NAMES and set(cells) <= _QUALIFIERS.keys():
        return dict(_QUALIFIERS)
    if not is_given and word not in _CODES and word not in _VAGUE and not column.is_text:
        return None
    if not is_given and any(
        code_of(c) is None and c[-1].isdigit() and not column.is_text for c in cells
    ):
        return None
    verdicts = _by_code(pool, column, word)
    if is_named:
        return verdicts
    if word in ("status", "state") and not is_of_value and not column.mostly("192".__eq__):
        # A machine's own status, such as "Fault", must not mark its readings as unusable.
        faults = {cell: UNUSABLE for cell in cells if _SENSOR_FAULT.match(fold(cell))}
        return dict(faults) if faults or column.mostly(_is_opc_word) else None
    if word == "q" and not is_of_value and not column.mostly(_is_opc_word):
        return None
    is_known = any(verdict is not None for verdict in verdicts.values())
    return verdicts if is_known or (word.startswith(("flag", "qual")) and cells) else None


def _by_code(pool: ColumnPool, column: Column, word: str) -> _Verdicts:
    codes = {cell: code_of(cell) for cell in column.distinct}
    alike = (c for c in pool.table.columns if c is column or c.key.endswith(word))
    is_da = any(code_of(cell) in (*_DA_GOOD, 100) for c in alike for cell in c.distinct)
    # Code 0 is good in OPC UA and the PI historian, but bad in OPC DA. Other codes reveal OPC DA.
    zero_is_good = word == "statuscode" or not (is_da or word == "dataintegrity")
    plant = pool.ctx.plant
    is_listed = pool.ctx.options.good_quality or (plant and plant.good_quality is not None)
    verdicts: _Verdicts = {}
    for cell, code in codes.items():
        good = pool.ctx.conventions.quality.is_good(cell, zero_is_good)
        if is_listed or "0x" in cell:
            pass
        elif code is None:
            truth = True if _USABLE.match(fold(cell)) else parse_truth(cell)
            good = truth if good is None else good
            good = False if fold(cell).startswith("error") else good
        elif word == "dataintegrity":
            good = code in _DA_GOOD
        elif 1 < code <= 0xFF and zero_is_good and 0 in codes.values():
            good = False
        elif 0 < code < 4 and not is_da:
            good = None
        verdicts[cell] = None if good is None else GOOD if good else UNUSABLE
    return verdicts


def _settle_unknown(pool: ColumnPool, flags: list[FlagColumn]) -> None:
    """Handle quality columns that hold flags of unknown meaning.

    Such a column is dropped if another quality column is understood. Otherwise it gives a warning
    if it is constant, and an error if it varies.
    """
    if any(flag.column.key in _CODES for flag in flags):
        # One column clearly holds the quality codes. So numbers in a vaguely named column, such as
        # `Flags`, must mean something else.
        for flag in [f for f in flags if f.column.key in _VAGUE and f.column.is_numeric]:
            if flag.column not in pool.all_given("quality"):
                flags.remove(flag)
                pool.release([flag.column])
    is_settled = any(None not in flag.verdicts.values() for flag in flags)
    for flag in list(flags):
        column = flag.column
        unknown = sorted(cell for cell, verdict in flag.verdicts.items() if verdict is None)
        if not unknown:
            continue
        if is_settled:
            flags.remove(flag)
            pool.release([column])
        elif column.counts and max(column.counts.values()) == pool.table.row_count:
            pool.warn(
                f"the quality {listed(unknown)} is neither good nor bad by OPC's rules, so its "
                "values were used; --good-quality, or `good_quality` in the plant file, lists the "
                "good ones"
            )
        else:
            pool.stop(
                f"{column.label} looks like a quality flag, but it is not known whether "
                f"{listed(unknown)} is good or bad; give --good-quality FLAG for each good one of "
                f"{listed(sorted(flag.verdicts))}, or {column.flag('ignore')}",
                pool.table.line_of(column, unknown[0]),
            )


def _is_opc_word(cell: str) -> bool:
    word = fold(cell)
    is_fault = parse_value(cell) == BAD and _SENSOR_FAULT.match(word)
    return cell == "192" or bool(is_fault) or word.startswith(("good", "valid"))
