"""Where a function's warnings and progress go."""

import warnings
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from wearwatch.progress import Progress, unshown

_PACKAGE = str(Path(__file__).parents[1])


class DataWarning(UserWarning):
    """Part of the data was left out, or was read by a guess that may be wrong."""


class Reporter:
    """Reports warnings as Python warnings, and shows no progress."""

    def warn(self, message: str) -> None:
        warnings.warn(message, DataWarning, stacklevel=_caller_level())

    def progress(self, label: str) -> AbstractContextManager[Progress]:
        return nullcontext(unshown)


WARNINGS = Reporter()


def _caller_level() -> int:
    """The stack level of the first caller outside this package."""
    import inspect

    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    return level
