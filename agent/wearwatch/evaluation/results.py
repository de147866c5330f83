"""What a backtest or a simulation finds."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from wearwatch.fitting.simple_rules import Rule
from wearwatch.history.closed_loop.runner import LifeRun
from wearwatch.models.fitting import History
from wearwatch.plant import AssetType
from wearwatch.policies.base import Economics

FoldKind = Literal["none", "rules", "parameters", "nested"]
"""What a backtest refits in each fold.

`none` means that there are no folds. `rules` retunes the simple rules. `parameters` also refits the
model's parameters. `nested` also repeats every choice that `fit` made.
"""


@dataclass(frozen=True)
class Strategy:
    name: str
    setting: str
    """The rule, in words."""
    cost_rate: float
    """The long-run cost of one asset per unit of age, such as per hour."""
    interval: tuple[float, float] | None
    """The cost rate's 90% interval; None where there are too few assets to estimate it."""
    standard_error: float | None
    saving: float
    """The share of this strategy's cost that following wearwatch saves."""
    saving_interval: tuple[float, float] | None
    failures: int
    replacements: int
    inspections: int
    repairs: int
    life_used: float
    """The mean time in service, as a share of what running to failure would give."""
    coverage_90: float | None = None
    mismatches: int | None = None
    """The number of lives whose readings were reported not to fit the model."""


@dataclass(frozen=True)
class LifeResult:
    history: History
    """The recorded life, whose columns are the type's `wanted_signals`."""
    run: LifeRun
    asset_type: AssetType
    """The asset type as it was fitted for this life's fold."""


@dataclass(frozen=True)
class Comparison:
    """The results of each strategy for one asset type. Following wearwatch's advice comes first."""

    type_name: str
    asset_type: AssetType
    life_count: int
    strategies: tuple[Strategy, ...]
    method: str
    """Where the lives and the parameters came from, in a sentence."""
    warnings: tuple[str, ...] = ()
    lives: tuple[LifeResult, ...] = ()
    """A backtest's result for each life, sorted by part key. Empty for a simulation."""
    folds: FoldKind | None = None
    """What a backtest refitted in each fold. None for a simulation."""
    surprise: str | None = None
    """The unexpected wear that was simulated: a key of `SURPRISES`, or `none`."""

    def strategy(self, name: str) -> Strategy:
        return next(strategy for strategy in self.strategies if strategy.name == name)

    @property
    def best_rule(self) -> Strategy:
        """The cheapest strategy that could be followed in place of the advice."""
        rules = [each for each in self.strategies[1:] if each.name != "foresight"]
        return min(rules, key=lambda each: each.cost_rate)

    def to_dicts(self) -> list[dict[str, Any]]:
        """One dictionary per strategy, as `--json` prints them."""
        return [self._line(strategy) for strategy in self.strategies]

    def _line(self, strategy: Strategy) -> dict[str, Any]:
        optional = {
            "component": self.asset_type.component,
            "folds": self.folds,
            "surprise": self.surprise,
            "placeholder_costs": self.asset_type.costs is None or None,
        }
        line = {
            "type": self.type_name,
            **{key: value for key, value in optional.items() if value is not None},
            "strategy": strategy.name,
            "cost_rate": strategy.cost_rate,
            "standard_error": strategy.standard_error,
            "cost_rate_90": strategy.interval,
            "lives": self.life_count,
            "failures": strategy.failures,
            "replacements": strategy.replacements,
            "repairs": strategy.repairs,
            "inspections": strategy.inspections,
            "life_used": strategy.life_used,
            "setting": strategy.setting,
        }
        if strategy.name == "wearwatch":
            return line | {"coverage_90": strategy.coverage_90, "mismatches": strategy.mismatches}
        return line | {"saving": strategy.saving, "saving_90": strategy.saving_interval}


def settings_of(
    types: Sequence[AssetType], rules: Mapping[str, Rule], terms: Economics
) -> dict[str, str]:
    """Describe each strategy in words. `types` holds the asset type as fitted in each fold."""
    counts = Counter(map(_described, types)).most_common()
    ours = [
        text if len(counts) == 1 else f"{text} ({n} of {len(types)} folds)" for text, n in counts
    ]
    return {key: rule.describe(terms) for key, rule in rules.items()} | {
        "wearwatch": "; ".join(ours),
        "run-to-failure": "never replace",
        "foresight": "replace just before failure",
    }


def _described(kind: AssetType) -> str:
    parts = [f"{kind.model.kind} with {kind.policy.kind}"] if kind.has_model else []
    if kind.detector:
        parts.append(f"a baseline of {_listed(kind.detector.signals)}")
    if kind.effective_limits:
        parts.append(f"limits on {_listed(list(kind.effective_limits))}")
    return ", ".join(parts)


def _listed(signals: Sequence[str]) -> str:
    return " and ".join(signals) if len(signals) <= 2 else f"{len(signals)} signals"


def run_warnings(runs: list[LifeRun]) -> list[str]:
    warnings = []
    if count := sum(run.inspected_repeatedly for run in runs):
        warnings.append(
            f"in {count} of {len(runs)} lives the advice kept asking for another inspection at "
            "once; those inspections were spaced out to 1% of a typical life, and all paid for"
        )
    if lost := [run for run in runs if run.quarantined]:
        warnings.append(f"{len(lost)} of {len(runs)} lives went unmonitored. {lost[0].reason}")
    return warnings
