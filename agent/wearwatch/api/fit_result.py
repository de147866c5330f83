"""What `wearwatch.fit` returns."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from wearwatch.api.reporter import WARNINGS, Reporter
from wearwatch.api.result import Result
from wearwatch.errors import InputError
from wearwatch.fitting import Proposal
from wearwatch.fitting.options import NO_MODEL
from wearwatch.formatting import visible
from wearwatch.plant import Plant, parse_plant


class Adoption(NamedTuple):
    """Whether a new fit should replace the asset type that is in use now."""

    adopt: bool
    saving: float | None
    """How much the new fit saves, as a fraction of the cost under the asset type in use now."""
    saving_interval: tuple[float, float] | None
    reason: str

    @property
    def sentence(self) -> str:
        return f"{'Adopt the new fit' if self.adopt else 'Keep the running one'}: {self.reason}."


@dataclass(frozen=True, repr=False)
class FitResult(Result):
    """A fitted plant, with a row for each type."""

    text: str
    """The text of the plant file, with its comments."""
    proposals: Mapping[str, Proposal]
    """What was chosen for each type, and why. `to_dicts` gives the same as plain data."""
    adoptions: Mapping[str, Adoption] = field(default_factory=dict)
    """Whether to adopt each type's new fit. Empty unless `against` was given."""

    @cached_property
    def plant(self) -> Plant:
        """The fitted plant. It is parsed from `text`, so the saved file will load the same."""
        return parse_plant(self.text)

    @property
    def warnings(self) -> list[str]:
        """The reasons to doubt the fit, such as too few failures."""
        several = len(self.proposals) > 1
        found = [(n, w.removesuffix(".")) for n, p in self.proposals.items() for w in p.warnings]
        return [f"{name}: {warning}" if several else warning for name, warning in found]

    def save(self, path: str | os.PathLike[str], reporter: Reporter = WARNINGS) -> None:
        """Write the plant file.

        Args:
            path: The file to write. If it exists and differs, the old one is kept as `PATH.bak`.
            reporter: Receives the warning that a backup was made.
        """
        out, content = Path(path), self.text.encode()
        try:
            # Keep a backup. The old file may hold edits by hand, such as its [kafka] table.
            if out.is_file() and (old := out.read_bytes()) not in (content, b""):
                kept = out.with_name(out.name + ".bak")
                kept.touch(out.stat().st_mode)
                kept.write_bytes(old)
                reporter.warn(f"the earlier {out} is kept as {kept}")
            out.write_bytes(content)
        except OSError as error:
            raise InputError(f"{error.filename or out}: {error.strerror}") from None

    def to_dicts(self) -> list[dict[str, Any]]:
        return [self._row(name, proposal) for name, proposal in self.proposals.items()]

    def _row(self, name: str, proposal: Proposal) -> dict[str, Any]:
        written, choice = self.plant.types[name], proposal.choice
        modelled = choice if written.has_model else None
        tables = written.model_dump(
            include={"baseline", "limits", "corrections"}, exclude_none=True
        )
        return {
            "type": name,
            "component": written.component,
            "model": written.model.kind if modelled else NO_MODEL,
            "parameters": written.model.model_dump(
                exclude={"kind"}, exclude_none=True, by_alias=True
            ),
            "standard_errors": proposal.standard_errors,
            "log_likelihood": modelled.fitted.log_likelihood if modelled else None,
            "signals": written.signals if modelled else written.watched_signals,
            "signal_importance": proposal.importance,
            "policy": written.policy.kind if modelled else None,
            **{"baseline": None} | tables,
            "costs": written.costs.model_dump() if written.costs else None,
            "placeholder_costs": proposal.placeholders,
            **proposal.counts,
            "explanation": proposal.explanation,
            "candidates": [
                {
                    "model": each.kind,
                    "age_alone": not each.signals,
                    "corrected": each.corrected,
                    "skill": each.skill,
                    "coverage_90": each.coverage_90,
                    "verdict": each.verdict,
                }
                for each in (choice.candidates if choice else ())
            ],
            "strategies": [
                {
                    "strategy": each.name,
                    "cost_rate": each.cost_rate,
                    "lower_bound": each.optimism is not None,
                }
                for each in proposal.strategies
            ],
            "notes": proposal.notes,
            "warnings": proposal.warnings,
            "more_data": proposal.more_data,
            **(self.adoptions[name]._asdict() if name in self.adoptions else {}),
        }

    def _title(self) -> str:
        return "Fitted asset types"

    def _shown_columns(self) -> tuple[str, ...]:
        return ("type", "model", "policy", "signals", "assets", "lives", "failures", "readings")

    def _paragraphs(self) -> list[str]:
        paragraphs = []
        for name, proposal in self.proposals.items():
            verdict = [self.adoptions[name].sentence] if name in self.adoptions else []
            paragraphs += [f"{name}: {proposal.explanation}", *proposal.more_data, *verdict]
        return [*map(visible, paragraphs), *(f"Warning: {visible(w)}." for w in self.warnings)]

    def __repr__(self) -> str:
        return "\n\n".join([super().__repr__(), *self._paragraphs()])

    def _repr_html_(self) -> str:
        return super()._repr_html_() + "".join(f"<p>{escape(p)}</p>" for p in self._paragraphs())
