"""A report of how the files were interpreted, and what was left out."""

import re
from collections import Counter
from copy import copy
from dataclasses import dataclass, field, fields

# Matches the quoted text and the numbers in the reason for leaving out a row. Removing them lets
# similar reasons be counted together. A leading `'name':` is kept.
_DETAILS = re.compile(r"""('[^']*':)|'[^']*'|"[^"]*"|-?\d[\d.,e+-]*""")
_MOST_KINDS = 200


@dataclass(slots=True)
class Omission:
    """A count of the rows or values that were left out of one file for the same reason."""

    file: str
    line: int
    cause: str
    count: int = 0

    def __str__(self) -> str:
        others = f" (and {self.count - 1:,} more like it)" if self.count > 1 else ""
        return f"{self.file}:{self.line}: {self.cause}{others}"


@dataclass(slots=True)
class ReadReport:
    understood: list[str] = field(default_factory=list)
    """How each file was read."""
    warnings: list[str] = field(default_factory=list)
    """Guesses that may be wrong, and whole columns or tags that were not used."""
    omissions: dict[tuple[str, str], Omission] = field(default_factory=dict)
    rejected: Counter[tuple[str, str, str]] = field(default_factory=Counter)
    """The number of values left out, by asset, component and signal."""
    signals_after_assets: tuple[str, ...] = ()
    """The SIGNAL parts of headers like `ASSET.SIGNAL`, if each header was taken as one signal."""
    units: dict[str, str] = field(default_factory=dict)
    """Each signal's unit after conversion, if the files stated a unit for it."""

    def leave_out(self, file: str, line: int, cause: str, count: int = 1) -> None:
        key = (file, _DETAILS.sub(r"\1", cause))
        if key not in self.omissions and len(self.omissions) >= _MOST_KINDS:
            key = (file, "")
        omission = self.omissions.setdefault(key, Omission(file, line, cause))
        omission.count += count
        if line < omission.line:
            omission.line, omission.cause = line, cause

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def copy(self) -> "ReadReport":
        return ReadReport(*(copy(getattr(self, each.name)) for each in fields(self)))

    def remarks(self) -> list[str]:
        return [*self.warnings, *map(str, self.omissions.values())]


def listed(names: list[str], most: int = 6) -> str:
    shown = ", ".join(repr(name[:60]) for name in names[:most])
    rest = len(names) - most
    return f"{shown} and {rest:,} more" if rest > 0 else shown
