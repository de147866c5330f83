"""The `wearwatch` command."""

import gc
import io
import os
import sys
from contextlib import suppress
from pathlib import Path

import typer

from wearwatch.cli.commands.apply import apply
from wearwatch.cli.commands.backtest import backtest
from wearwatch.cli.commands.check import check
from wearwatch.cli.commands.demo import demo
from wearwatch.cli.commands.fit import fit
from wearwatch.cli.commands.forward import forward
from wearwatch.cli.commands.init import init
from wearwatch.cli.commands.plan import plan
from wearwatch.cli.commands.predict import predict
from wearwatch.cli.commands.replay import replay
from wearwatch.cli.commands.run import run
from wearwatch.cli.commands.schedule import schedule
from wearwatch.cli.commands.send import send
from wearwatch.cli.commands.serve import serve
from wearwatch.cli.commands.simulate import simulate
from wearwatch.errors import InputError

app = typer.Typer(
    help="Condition monitoring: sensor readings in, maintenance decisions out.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for command in (
    demo,
    check,
    init,
    fit,
    backtest,
    predict,
    replay,
    simulate,
    schedule,
    run,
    apply,
    serve,
    send,
    forward,
):
    app.command()(command)
app.add_typer(plan, name="plan")


def main() -> None:
    # The matrices are small: BLAS threads only add latency, and make sums depend on the machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Arrow's own allocator keeps freed memory, which adds a quarter to the peak on a large file.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # Skip Pydantic's search of every installed package for plugins, which slows the start.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    with suppress(RuntimeError):  # the user has no home folder
        caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        os.environ.setdefault("WEARWATCH_CACHE", str(caches / "wearwatch"))
    # Imports make many objects and little garbage, so frequent collections only slow the start.
    gc.set_threshold(100_000, 10, 10)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="wearwatch")
    except InputError as error:
        print(f"wearwatch: {error}", file=sys.stderr)
        sys.exit(2)
    finally:
        gc.freeze()  # exit faster: garbage collection at shutdown skips frozen objects
