"""What each strategy that `fit` can write is expected to cost on lives that it has not seen."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from wearwatch.fitting.assemble import with_keys
from wearwatch.fitting.rule_search import Sample, Search
from wearwatch.fitting.simple_rules import AgeRule, AlarmRule, Rule
from wearwatch.formatting import readable
from wearwatch.history.closed_loop.costs import Cycles, cost_rate
from wearwatch.history.folds import split
from wearwatch.plant import AssetType
from wearwatch.plant.limits import Limit
from wearwatch.policies.base import Economics
from wearwatch.policies.fixed_schedule import FixedSchedule
from wearwatch.tolerance import RELATIVE_TOLERANCE

_FOLDS = 5
# The weight of the cross-validated cost against the training cost, as in Efron's .632 estimator.
_HELD_OUT_WEIGHT = 0.632
MIN_FAILURES_TO_TEST = 3


@dataclass(frozen=True)
class Strategy:
    name: str
    asset_type: AssetType
    cycles: Cycles
    cost_rate: float
    optimism: Callable[[], float] | None = None
    """Computes how far overfitting has lowered `cost_rate`. None if no correction is pending."""

    def with_failures(self, count: float, terms: Economics) -> Self:
        """A copy with the cost raised as if `count` of its planned replacements were failures."""
        extra = count * max(terms.costs.failure - terms.costs.preventive, 0.0)
        share = extra / float(self.cycles.cost(terms).sum())
        return replace(self, cost_rate=self.cost_rate * (1 + share))


def tuned(strategy: Strategy, search: Search, sample: Sample, rule: Rule) -> Strategy:
    """Attach a cross-validated cost correction, as `rule` was tuned on these same lives."""
    lives, terms = sample.lives, sample.terms
    failures = sum(life.failed for life in lives)

    def optimism() -> float:
        folds = [pair for pair in split(lives, _FOLDS) if pair[0]]
        if failures < MIN_FAILURES_TO_TEST or not folds:
            return 0.0
        tests = [sample.only(test).under(search(sample.only(training))) for training, test in folds]
        excess = cost_rate(Cycles.joined(tests), terms) - cost_rate(sample.under(rule), terms)
        return _HELD_OUT_WEIGHT * max(float(excess), 0.0)

    return replace(strategy, optimism=optimism)


def ranked(strategies: Sequence[Strategy]) -> list[Strategy]:
    """Sort by cost. Correcting for overfitting is slow, so it is done only for the cheapest."""
    ranking = list(strategies)
    while True:
        # Compare with a tolerance, so that a tie goes to the earlier strategy in any time unit.
        least = min(each.cost_rate for each in ranking) * (1 + RELATIVE_TOLERANCE)
        best = next(each for each in ranking if each.cost_rate <= least)
        if best.optimism is None:
            return sorted(ranking, key=lambda each: (each is not best, each.cost_rate))
        tested = replace(best, cost_rate=best.cost_rate + best.optimism(), optimism=None)
        ranking = [tested if each is best else each for each in ranking]


def with_rule(modelled: AssetType, rule: Rule) -> AssetType:
    """A copy of the asset type whose advice follows `rule`. Its model still gives forecasts."""
    age = rule.age if isinstance(rule, AgeRule) else rule.replace_at
    replace_at = float(f"{age:.4g}") if math.isfinite(age) else None
    if isinstance(rule, AgeRule):
        return with_keys(modelled, policy=FixedSchedule(replace_at=replace_at))
    policy = FixedSchedule(
        replace_at=replace_at, interval=rule.interval, first_inspection=rule.first
    )
    return with_keys(with_alarm(modelled, rule), policy=policy)


def with_alarm(asset_type: AssetType, rule: AlarmRule) -> AssetType:
    alarm = float(f"{rule.direction * rule.level:.6g}")
    limit = Limit(alarm=alarm, falls=rule.direction < 0, readings=rule.in_a_row)
    return with_keys(asset_type, limits=asset_type.limits | {rule.signal: limit})


def explain(strategies: Sequence[Strategy], terms: Economics, typical_life: float) -> str:
    """Describe the chosen strategy's cost, and the others'. Pass the result of `ranked`."""
    best, *others = strategies
    period = 10.0 ** math.ceil(math.log10(typical_life))
    rivals = {each.name: each for each in reversed(others) if each.name != best.name}
    against = "; ".join(
        f"{readable(each.cost_rate * period)}{' or more' if each.optimism else ''} for {each.name}"
        for each in reversed(rivals.values())
    )
    cost = f"{readable(best.cost_rate * period)} in {terms.span(period)} of one part's running"
    return (
        f"The choice is {best.name}, which would have let {best.cycles.failure_count} of "
        f"{len(best.cycles.end):,} lives fail. It is expected to cost {cost}"
        f"{f', against {against}' if against else ''}."
    )
