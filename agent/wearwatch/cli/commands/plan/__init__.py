"""`wearwatch plan`: the offline calculators."""

import typer

from wearwatch.cli.commands.plan.age import age
from wearwatch.cli.commands.plan.history import history
from wearwatch.cli.commands.plan.minimal_repair import minimal_repair
from wearwatch.cli.commands.plan.two_phase import two_phase

plan = typer.Typer(
    help="Work out an inspection interval or a replacement age, with no plant file.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
plan.command("two-phase")(two_phase)
plan.command("age")(age)
plan.command("minimal-repair")(minimal_repair)
plan.command("history")(history)
