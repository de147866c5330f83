"""The `wearwatch` command."""

import io
import os
import sys
from importlib import import_module
from importlib.util import find_spec

import typer

from wearwatch.errors import InputError

app = typer.Typer(
    help="Condition monitoring: sensor readings in, maintenance decisions out.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for name in [
    "demo",
    "run",
    "send",
    "replay",
    "predict",
    "check",
    "fit",
    "backtest",
    "simulate",
    "forward",
]:
    if find_spec(f"wearwatch.cli.{name}"):
        app.command()(getattr(import_module(f"wearwatch.cli.{name}"), name))
if find_spec("wearwatch.cli.plan"):
    app.add_typer(import_module("wearwatch.cli.plan").plan, name="plan")


@app.callback()
def _options() -> None:
    pass


def main() -> None:
    # The matrices are small: BLAS threads only add latency, and make sums depend on the machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="wearwatch")
    except InputError as error:
        print(f"wearwatch: {error}", file=sys.stderr)
        sys.exit(2)
