"""Assigning roles (time, asset, value and so on) to a table's columns."""

from collections.abc import Callable, Iterable
from typing import NoReturn

from wearwatch.errors import InputError
from wearwatch.ingest.files.context import ReadContext
from wearwatch.ingest.files.report import listed
from wearwatch.ingest.files.tables.column import Column, derived
from wearwatch.ingest.files.tables.names import LIKELY, SURE
from wearwatch.ingest.files.tables.table import Table
from wearwatch.ingest.parsing.aliases import fold

# wearwatch's own column names keep their role even if a plant has a signal of that name.
_OURS = ("assetid", "time", "age", "event", "signal", "value")

Test = Callable[[Column], object]


class MissingColumn(InputError):
    """The table lacks a required column. In a workbook, that sheet is skipped."""


class ColumnPool:
    def __init__(self, table: Table, ctx: ReadContext) -> None:
        self.table, self.ctx = table, ctx
        self._free = dict.fromkeys(table.columns)
        self._given: dict[str, list[Column]] = {}
        for role, header in ctx.options.column_pairs():
            named = [c for c in self._free if fold(header) and fold(header) == fold(c.name)]
            named = named or [c for c in self._free if fold(header) and fold(header) == c.key]
            named = named or [c for c in self._free if header in (c.name, str(c.index + 1))]
            for column in named if role == "ignore" else named[:1]:
                self._given.setdefault(role, []).append(self.claim(column))
                ctx.options_used.add(f"{role}={header}")

    @property
    def free(self) -> list[Column]:
        return list(self._free)

    def is_free(self, column: Column | None) -> bool:
        return column in self._free

    def is_wanted(self, name: str) -> bool:
        """Whether the plant uses `name`: as a signal, in a tag pattern or as `ASSET.SIGNAL`."""
        resolver = self.ctx.conventions.resolver
        return resolver.is_wanted(name) or resolver.resolve((name,), None) is not None

    def claim(self, column: Column) -> Column:
        self._free.pop(column, None)
        return column

    def release(self, columns: Iterable[Column | None]) -> None:
        ordered = sorted({*self._free, *filter(None, columns)}, key=lambda column: column.index)
        self._free = dict.fromkeys(ordered)

    def all_given(self, role: str) -> list[Column]:
        return self._given.get(role, [])

    def given(self, role: str) -> Column | None:
        given = self.all_given(role)
        if len(given) > 1 and role in ("asset", "component", "signal"):
            return self.joined(given)
        return given[0] if given else None

    def joined(self, columns: list[Column]) -> Column:
        """Join several label columns into one, such as `DE/H` from a point and a direction."""
        if len(columns) == 1:
            return columns[0]
        name = "/".join(column.name for column in columns)
        return derived(name, columns, lambda *c: "/".join(filter(None, c)))

    def claim_role(self, role: str, test: Test | None = None) -> Column | None:
        """Take the column that the user gave this role, or one whose header always means it."""
        return self.given(role) or self.claim_named(SURE[role], test)

    def claim_likely(self, role: str, test: Test | None = None) -> Column | None:
        return self.claim_named(LIKELY[role], test)

    def claim_named(self, names: Iterable[str], test: Test | None = None) -> Column | None:
        return next(map(self.claim, self.named(names, test)), None)

    def named(self, names: Iterable[str], test: Test | None = None) -> list[Column]:
        """The columns with no role yet that have one of the names, in the order of the names."""
        rank = {name: place for place, name in enumerate(dict.fromkeys(names))}
        found = [
            column
            for column in self._free
            if column.key in rank
            and (column.key in _OURS or not self.is_wanted(column.name))
            and (test is None or test(column))
        ]
        return sorted(found, key=lambda column: (not column.sample, rank[column.key]))

    def warn(self, text: str) -> None:
        self.ctx.report.warn(f"{self.table.name}: {text}")

    def stop(self, cause: str, line: int | None = None) -> NoReturn:
        raise InputError(f"{self._place(line)}: {cause}")

    def fail(self, cause: str, role: str) -> NoReturn:
        names = listed([column.name for column in self.table.columns], 12)
        raise MissingColumn(
            f"{self._place()}: {cause}; the columns are {names}, "
            f"and --column {role}=HEADER names one"
        )

    def _place(self, line: int | None = None) -> str:
        """The `file:line` prefix of an error message. The line defaults to the header's."""
        line = line or self.table.grid.header_line
        return f"{self.table.name}:{line}" if line else self.table.name
