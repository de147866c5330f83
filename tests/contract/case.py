"""What a model hands to the contract suite.

Each module in `cases/` has a function `cases(unit)` that returns `Case`s by name. `unit` is how
many of the plant's time units make one of the case's own: parameters are converted by it, while
the readings' ages stay in the case's own unit.
"""

from functools import cache
from importlib import import_module
from pathlib import Path
from typing import NamedTuple


class Case(NamedTuple):
    table: dict
    """An asset type's keys, less `assets` and `time_unit`."""
    readings: list
    """(age, values) of one part that goes from healthy to near failure; 20 to 100 of them."""


@cache
def all_cases(unit):
    """Every module's cases, named `module.case`."""
    return {
        f"{path.stem}.{name}": case
        for path in sorted((Path(__file__).parent / "cases").glob("*.py"))
        for name, case in import_module(f"tests.contract.cases.{path.stem}").cases(unit).items()
    }
