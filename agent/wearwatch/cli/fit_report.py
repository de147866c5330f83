"""The report that the `fit` command prints."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from wearwatch.api.fit_result import FitResult
from wearwatch.cli.file_options import CONSOLE
from wearwatch.cli.output import print_json, print_table, say, warn
from wearwatch.fitting import Proposal
from wearwatch.fitting.model_selection import Choice
from wearwatch.formatting import visible
from wearwatch.plant import AssetType

_MAX_ROWS = 12


def save_and_report(
    result: FitResult, out: Path, as_json: bool, next_step: Sequence[object]
) -> None:
    """Save and print the result. `next_step` holds the arguments of a command to suggest next."""
    result.save(out, CONSOLE)
    if as_json:
        for line in result.to_dicts():
            print_json(line | {"out": str(out)})
    else:
        _print_fit(result)
        print(visible(f"Wrote {out}."), flush=True)
        if next_step:
            print(visible(f"Next: wearwatch {shlex.join(map(str, next_step))}"), flush=True)
    for warning in result.warnings:
        warn(f"warning: {warning}")


def _print_fit(result: FitResult) -> None:
    for row, (name, proposal) in zip(result.to_dicts(), result.proposals.items(), strict=True):
        written = result.plant.types[name]
        say(f"{name}: {proposal.evidence}" if len(result.proposals) > 1 else proposal.evidence)
        if proposal.choice:
            _print_candidates(proposal.choice)
        say(proposal.explanation)
        errors = proposal.standard_errors
        if rows := [[key, x, errors.get(key)] for key, x in _flat(row["parameters"], errors)]:
            print_table(["parameter", "estimate", "standard error"], rows[: 2 * _MAX_ROWS])
        _print_signals(proposal, written)
        for note in (*proposal.notes, *proposal.more_data):
            say(note)
        if name in result.adoptions:
            say(result.adoptions[name].sentence)
        print()


def _print_candidates(choice: Choice) -> None:
    scored = [each for each in choice.candidates if each.score]
    if len(scored) > 1:
        print_table(
            ["model", "gain over age alone", "90% intervals held", "verdict"],
            (
                [c.label, _percent(c.skill), _percent(c.coverage_90), c.verdict]
                for c in sorted(scored, key=lambda c: (c is not choice.winner, -(c.skill or 0)))
            ),
        )
    if others := [c for c in choice.candidates if not c.score and c is not choice.winner]:
        print("Not compared:")
        for other in others:
            say(f"{other.label}: {other.verdict.removeprefix(other.kind).lstrip()}", "  ")
        print()


def _print_signals(proposal: Proposal, written: AssetType) -> None:
    roles = {
        "model": written.signals if written.has_model else (),
        "baseline": written.baseline.watched(written.signals) if written.baseline else (),
        "limits": written.limits,
        "context": written.context_signals,
    }
    rows = []
    for name in dict.fromkeys([*proposal.importance, *written.wanted_signals]):
        limit = written.limits.get(name)
        used = ", ".join(role for role, signals in roles.items() if name in signals)
        levels = [limit.warning, limit.alarm] if limit else [None, None]
        rows.append([name, proposal.importance.get(name), used or "no", *levels])
    headers = ["signal", "importance", "used by", "warning", "alarm"]
    shown = [place for place in range(len(headers)) if any(row[place] is not None for row in rows)]
    if rows:
        cells = [[row[place] for place in shown] for row in rows[: 2 * _MAX_ROWS]]
        print_table([headers[place] for place in shown], cells)


def _flat(table: Any, errors: Any, prefix: str = "") -> list[tuple[str, Any]]:
    """Flatten parameters to (dotted key, value). Skip list items that have no standard error."""
    rows = []
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        if isinstance(value, dict | tuple | list):
            rows += _flat(value, errors, f"{prefix}{key}.")
        elif isinstance(table, dict) or f"{prefix}{key}" in errors:
            rows.append((f"{prefix}{key}", value))
    return rows


def _percent(share: float | None) -> str | None:
    return None if share is None else f"{share:.0%}"
