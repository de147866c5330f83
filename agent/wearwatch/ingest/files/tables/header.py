"""Finding the header among titles, export details and rows of units."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from wearwatch.ingest.files.tables.names import FAMILIAR, ROLE_OF
from wearwatch.ingest.parsing.aliases import clean, fold, split_unit
from wearwatch.ingest.parsing.numbers import parse_bound, parse_number, parse_value
from wearwatch.ingest.parsing.timestamps import AmbiguousDate, Calendar, with_am_or_pm
from wearwatch.ingest.parsing.units import number_and_unit
from wearwatch.messages.inputs import MAX_NAME_LENGTH

SERIALS = (32_874, 54_789)
"""The spreadsheet serial dates (days since 1900) of the years 1990 and 2050."""

_MOST_UNIT_ROWS = 4
_TIME_OF_DAY = re.compile(
    r"\d{1,2}[:.]\d\d([:.]\d\d([.,:]\d+)?)?\s*([ap]\.?m\.?)?(Z|[+-][\d:]+)?", re.I
)


class Header(NamedTuple):
    fitness: tuple[int, ...]
    """A score for comparing candidate header rows and separators; higher is better."""
    row: int
    first_data_row: int
    names: list[str]
    above: Sequence[list[str]] = ()
    extra: Sequence[list[str]] = ()
    """The rows between the header and the data, such as a row of units."""

    @property
    def groups(self) -> list[str]:
        return self.above[-1] if self.above else []

    @property
    def units(self) -> list[str]:
        return self.extra[0] if self.extra else []

    def stated(self, label: str) -> str | None:
        """The value for `label` in a line above the header, such as `Equipment: P-101`."""
        for row in self.above:
            pieces = [p.strip() for cell in row for p in re.split(":(?!\\d)|=", cell, maxsplit=1)]
            pieces = list(filter(None, pieces))
            if len(pieces) == 2 and re.fullmatch(label, fold(pieces[0])):
                return pieces[1]
        return None


def find_header(rows: Sequence[list[str]], known: Collection[str]) -> Header | None:
    """The likeliest header row, or None. `known` are extra expected names, normalised by `fold`."""
    written = [len(row) for row in rows]
    rows = [_trimmed([clean(cell)[: MAX_NAME_LENGTH + 1] for cell in row]) for row in rows]
    filled = [index for index, row in enumerate(rows) if row]
    is_data = {index: any(map(is_datum, rows[index])) for index in filled}
    best: Header | None = None
    for place, index in enumerate(filled):
        names, following = rows[index], filled[place + 1 :]
        if is_data[index] and best is not None and all(best.fitness[:2]):
            continue
        keys = [fold(split_unit(name)[0]) for name in names]
        roles = {ROLE_OF[key] for key in keys if key in ROLE_OF}
        familiar = len(roles) + sum(key in known or key in FAMILIAR for key in set(keys))
        data = [row for row in following[: _MOST_UNIT_ROWS + 8] if is_data[row]]
        is_text = not is_data[index]
        if not is_text and data and data[0] in following[:2]:
            is_text = _has_dates_as_names(names, [rows[row] for row in data], familiar)
        if not is_text and (not roles or any(map(is_time, names))):
            continue
        if (len(names) < 2 and keys[0] not in known) or (not data and not roles):
            continue
        width = sorted(len(rows[row]) for row in data)[len(data) // 2] if data else 0
        has_clock = bool(roles & {"time", "age"})
        named = sum(map(bool, names))
        is_wide_enough = len(names) >= width - 1 and (width > 1 or not data)
        fitness = (is_wide_enough, is_text, familiar + has_clock, named, -index)
        if best is None or fitness > best.fitness:
            extra = [row for row in following[:_MOST_UNIT_ROWS] if data and row < data[0]]
            extra = [row for row in extra if _may_be_units(rows[row], names, rows[data[0]])]
            # Where time and value columns alternate, the last value column may have a blank name.
            is_paired = len(names) % 2 == 1 and len(names) > 1 and not any(names[1::2])
            names = names + [""] * (
                min(width, max(written[index], len(names) + is_paired)) - len(names)
            )
            start = (extra[-1] if extra else index) + 1
            best = Header(fitness, index, start, names, rows[:index], [rows[row] for row in extra])
    if best is None or not best.fitness[0]:
        return best
    # If data rows come above the best candidate, it is a stray row of text and not a header.
    above = [row for row in filled if row < best.row and is_data[row]]
    is_among_data = above and len(rows[above[-1]]) >= len(best.names) > 2
    return None if is_among_data and not best.fitness[2] else best


def is_time(cell: str) -> bool:
    """Whether a cell spells a date. A bare number does not count."""
    if len(cell) < 6 or not any(map(str.isdigit, cell)) or parse_number(cell) is not None:
        return False
    try:
        Calendar().parse(cell)
    except ValueError as error:
        return isinstance(error, AmbiguousDate) or "time_zone" in str(error)
    return True


def is_time_of_day(cell: str) -> bool:
    return _TIME_OF_DAY.fullmatch(with_am_or_pm(cell)) is not None and parse_number(cell) is None


def is_datum(cell: str) -> bool:
    return parse_number(cell) is not None or is_time(cell)


def _has_dates_as_names(names: list[str], below: list[list[str]], familiar: int) -> bool:
    """Whether a row is a header whose column names are dates or ages, as in a thickness survey."""
    marks = [index for index, name in enumerate(names) if is_datum(split_unit(name)[0])]
    numbers = [parse_number(split_unit(names[index])[0]) for index in marks]
    labels = [index for index in range(len(names)) if index not in marks]
    if len(marks) < 2 - bool(familiar) or (marks[0] == 0 and not (familiar and len(marks) > 1)):
        return False
    under = [row[index] for row in below for index in marks[:20] if index < len(row)]
    are_dates = all(map(_may_be_date, numbers)) and not any(
        _may_be_date(parse_number(c)) for c in under
    )
    if any(numbers) and (None in numbers or not (familiar or are_dates) or len(marks) < 2):
        return False
    has_numbers = any(parse_number(number_and_unit(c)[0]) or parse_bound(c) for c in under)
    own = range(marks[0]) or labels
    is_repeated = any(all(row[n : n + 1] == names[n : n + 1] for n in own) for row in below)
    return has_numbers and not is_repeated and not any(map(is_time, under))


def _may_be_date(number: float | None) -> bool:
    return number is not None and (1950 <= number < 2100 or SERIALS[0] <= number <= SERIALS[1])


def _may_be_units(row: list[str], names: list[str], below: list[str]) -> bool:
    """Whether a row may list units. It may not if it has a time or an asset id, as data rows do."""
    for cell, name in zip(row, names, strict=False):
        role = ROLE_OF.get(fold(name))
        is_missing = bool(fold(cell)) and parse_value(cell) is not None
        if role in ("time", "age") and (is_missing or any(map(str.isdigit, cell[:3]))):
            return False
        if role == "asset" and (any(map(str.isdigit, cell)) or (cell and cell in below)):
            return False
    return True


def _trimmed(row: list[str]) -> list[str]:
    while row and not row[-1]:
        row.pop()
    return row
