"""What `backtest` and `simulate` return."""

from dataclasses import dataclass
from typing import Any

from wearwatch.api.result import Result
from wearwatch.evaluation.results import Comparison
from wearwatch.formatting import visible


@dataclass(frozen=True, repr=False)
class Comparisons(Result):
    """The result of a backtest or simulation, with a row for each strategy and asset type."""

    comparisons: tuple[Comparison, ...]
    """One comparison per asset type. With `surprises`, also one per kind of unexpected wear."""

    def to_dicts(self) -> list[dict[str, Any]]:
        return [line for comparison in self.comparisons for line in comparison.to_dicts()]

    def _title(self) -> str:
        return "\n".join(
            dict.fromkeys(visible(f"{c.type_name}: {c.method}") for c in self.comparisons)
        )

    def _shown_columns(self) -> tuple[str, ...]:
        figures = ("cost_rate", "failures", "inspections", "life_used", "saving")
        return ("type", "surprise", "strategy", *figures, "setting")
