"""What every command that reads files shares: its flags, its progress bar and its report.

A command is decorated with `reads_files`, and takes `*, flags: FileFlags`.
"""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, cast

from wearwatch.api.reporter import Reporter
from wearwatch.cli.output import option, warn
from wearwatch.progress import Progress

if TYPE_CHECKING:
    from wearwatch.api.data import FileKeywords


class FileFlags(NamedTuple):
    asset: Annotated[
        str | None, option("ID", "The asset of files that name none. Default: the file's name.")
    ] = None
    column: Annotated[
        list[str] | None,
        option(
            "ROLE=HEADER",
            "A column's role: asset, component, time, age, signal, value, unit, quality, event, "
            "status, failed, censored, count or ignore. Repeat it for several.",
        ),
    ] = None
    date_order: Annotated[str | None, option("dmy|mdy|ymd", "How to read 01/02/03.")] = None
    time_zone: Annotated[
        str | None, option("ZONE", "The zone of local times. Default: the plant's, or UTC.")
    ] = None
    decimal: Annotated[str | None, option("point|comma", "How to read 1,234.")] = None
    encoding: Annotated[
        str | None, option("NAME", "The code page of non-Unicode files, such as cp1251.")
    ] = None
    event: Annotated[
        list[str] | None,
        option("[CODE=]EVENT", "What a work-order code means, or what every row of a list is."),
    ] = None
    good_quality: Annotated[
        list[str] | None, option("FLAG", "A quality flag that means good. Repeat it for several.")
    ] = None
    max_rows: Annotated[
        int | None, option("N", "The most rows to read into memory. Default: 20 million.")
    ] = None

    def keywords(self) -> "FileKeywords":
        return cast("FileKeywords", self._asdict())


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the file flags, which reach it as its keyword argument `flags`."""

    @wraps(command)
    def with_flags(*arguments: Any, **named: Any) -> None:
        flags = FileFlags(*(named.pop(name, None) for name in FileFlags._fields))
        _keep_arrow_from_importing_pandas()
        command(*arguments, **named, flags=flags)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "flags"]
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
        for name, hint in FileFlags.__annotations__.items()
    ]
    with_flags.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
    with_flags.__annotations__ = {p.name: p.annotation for p in [*own, *shared]}
    return with_flags


class _NoPandas:
    """An import hook, under which pandas seems not to be installed."""

    @staticmethod
    def find_spec(name: str, *_: object, **__: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)


def _keep_arrow_from_importing_pandas() -> None:
    """Hide pandas during Arrow's first conversion, or Arrow spends half a second importing it.

    Commands never get data frames. A plugin can still import pandas afterwards.
    """
    import pyarrow

    sys.meta_path.insert(0, _NoPandas)
    pyarrow.array([0])
    sys.meta_path.remove(_NoPandas)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a callback for the fraction done. The bar appears after a second, on terminals only."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from time import monotonic

    from rich.console import Console
    from rich.progress import Progress as Bar

    bar = Bar(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(label, total=1.0)
    began = monotonic()

    def show(share: float) -> None:
        bar.update(task, completed=share)
        if monotonic() - began > 1:
            bar.start()

    try:
        yield show
    finally:
        bar.stop()


class ConsoleReporter(Reporter):
    def warn(self, message: str) -> None:
        warn(message)

    def progress(self, label: str) -> AbstractContextManager[Progress]:
        return progress_bar(label)


CONSOLE = ConsoleReporter()
