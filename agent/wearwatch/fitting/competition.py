"""Choosing among the model, the baseline and the simple rules, by what each would cost."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

from wearwatch.fitting import rule_search
from wearwatch.fitting.assemble import with_keys
from wearwatch.fitting.baseline_alarm import RISK_PENALTY, BaselineAlarm
from wearwatch.fitting.context import corrected
from wearwatch.fitting.model_fit import FEW_FAILURES
from wearwatch.fitting.model_selection import Choice
from wearwatch.fitting.options import FitOptions
from wearwatch.fitting.pricing_sample import lives_to_price, sample_of_assets
from wearwatch.fitting.rule_search import Sample, Search
from wearwatch.fitting.scoring import completed
from wearwatch.fitting.sensor_limits import sensors_for
from wearwatch.fitting.simple_rules import AgeRule, AlarmRule, Rule, foresight
from wearwatch.fitting.strategies import (
    MIN_FAILURES_TO_TEST,
    Strategy,
    ranked,
    tuned,
    with_alarm,
    with_rule,
)
from wearwatch.fitting.training import MIN_FAILURES_TO_TUNE, TrainingSet
from wearwatch.history.closed_loop.costs import Cycles, cost_rate
from wearwatch.history.closed_loop.parts import RecordedPart
from wearwatch.history.closed_loop.runner import ClosedLoopRunner
from wearwatch.history.lifetimes import typical_life, with_columns
from wearwatch.models.fitting import History
from wearwatch.parallel import run_all
from wearwatch.plant import AssetType
from wearwatch.policies.base import Economics
from wearwatch.progress import Progress, part_of, unshown

# With no baseline to compete against, a rough cost for the model will do. So it is replayed on a
# sample of about this many values.
_MAX_VALUES_FOR_MODEL = 400
# It takes two failures to show how much lives vary.
MIN_FAILURES_FOR_AGE = 2
# With this many failures, the best replacement age is found from the recorded lives as they are.
# Smoothing their distribution would hide a sharp rise in failures at one age.
_FAILURES_FOR_EXACT_AGE = 40
# After n failures, the chance is 1/(n + 1) that the next gives less warning than any so far. A rule
# is charged for only this share of that risk, as its safety margin is assumed to cover the rest.
_UNSEEN_SHARE = 0.05
# A model that forecasts no clearly better than one of age alone may be overfitted. So the cost of
# half a failure is added to its total, as Jeffreys' prior would suggest.
_UNPROVEN_FAILURES = 0.5
# Costs within this factor of each other count as equal.
_ALLOWANCE = 1.02
# A model that misses a failure may just have been unlucky. If its cost is at most this many times
# that of the best strategy, the second-best model is tried too.
_NEAR_MISS = 1.15
# With fewer readings than this, replaying is quicker than starting more processes.
_READINGS_TO_SHARE = 5000
# Each process gets its lives in this many batches, so that the progress bar moves as they finish.
_BATCHES_A_JOB = 5
# We do not know in advance how many replays there will be. So each one fills this share of what is
# left of the progress bar.
_SHARE_OF_A_REPLAY = 0.35
_PRESET = "the baseline with its preset alarm"


class Modelled(NamedTuple):
    asset_type: AssetType
    choice: Choice
    proven: bool
    """True if the model clearly beat a forecast from age, reads wear directly, or uses only age."""
    notes: list[str]


class Verdict(NamedTuple):
    asset_type: AssetType
    strategies: list[Strategy]
    """The strategies whose cost was estimated, cheapest first."""
    remark: str
    """A sentence for the fit report that says what the baseline is used for. It may be empty."""
    also_priced: tuple[Modelled, ...] = ()


class Competition:
    """Finds what each strategy would have cost on the recorded lives.

    `preset` is the asset type with only a baseline, whose alarm has not been tuned.
    """

    def __init__(
        self,
        preset: AssetType | None,
        data: TrainingSet,
        terms: Economics,
        options: FitOptions,
        progress: Progress,
    ) -> None:
        self._preset, self._data, self._terms = preset, data, terms
        self._jobs, self._progress, self._share_done = options.jobs, progress, 0.0
        self._is_deciding = False
        self._kept = set(options.kept)
        self._lives = lives_to_price(data.judged, may_thin=data.gauge is None)
        self._failures = sum(life.failed for life in self._lives)
        self._is_read_again = any(len(life.ages) > 1 for life in self._lives)

    def preset_works(self) -> bool:
        """Whether the untuned baseline catches half the failures and beats running to failure."""
        if self._preset is None or self._terms.repairable:
            return False
        found, costs = self._preset_alone, self._terms.costs
        used = sum(life.end_age - life.entry_age for life in self._lives)
        caught = 2 * found.cycles.failure_count <= self._failures
        return caught and found.cost_rate <= costs.failure * len(self._lives) / used

    def decide(
        self,
        models: Sequence[Modelled],
        may_lose: bool,
        context: Sequence[str],
        with_policy: Callable[[Choice], Modelled],
    ) -> Verdict:
        """Choose the strategy to write to the plant file.

        With `may_lose`, a baseline or a simple rule may be chosen over the models. If a simple rule
        wins, the last of `models` is still written, to give forecasts.
        """
        remark, strategies, self._is_deciding = "", list[Strategy](), True
        priced = bool(self._failures) and not self._terms.repairable
        modelled = models[-1].asset_type if models else None
        if len(models) == 1 and self._baseline_is_blind(models[0].asset_type):
            self._preset = None
            remark = "A baseline's presets would miss these failures, so there is none."
        if self._preset or (priced and may_lose):
            strategies += map(self._model, reversed(models))
        leader = strategies[-1] if strategies and models[0].asset_type.signals else None
        missing = leader if leader and leader.cycles.failure_count and priced and may_lose else None
        if priced and (may_lose or not models):
            baselines = list(
                self._baselines(None if self._kept & {"policy", "baseline"} else modelled)
            )
            strategies += baselines
            if models and "policy" not in self._kept:
                strategies += self._ages(models[-1])
            if models and not self._kept & {"policy", "limits"}:
                strategies += self._levels(models[-1].asset_type, context, baselines, missing)
        if not strategies:
            only = modelled or self._preset
            assert only is not None
            alone = "Each part is judged against its own baseline."
            return Verdict(only, [], remark if models else alone)
        strategies, also_priced = ranked(strategies), list[Modelled]()
        is_near_miss = missing and missing.cost_rate <= _NEAR_MISS * strategies[0].cost_rate
        if is_near_miss and (runner_up := models[0].choice.runner_up()):
            also_priced.append(with_policy(runner_up))
            strategies = ranked([*strategies, self._model(also_priced[0])])
        best = strategies[0]
        written = best.asset_type
        if written.baseline is None and self._preset:
            written, remark = self._with_net(best)
        elif not written.has_model and 2 * best.cycles.failure_count > self._failures:
            self._data.warnings.append(
                f"the baseline would have missed {best.cycles.failure_count} of {self._failures} "
                "failures: these signals may not show them"
            )
        return Verdict(written, strategies if priced else [], remark, tuple(also_priced))

    def _baseline_is_blind(self, modelled: AssetType) -> bool:
        """Whether the untuned baseline misses the first few failures, in a history with many."""
        failed = [life for life in self._lives if life.failed][:MIN_FAILURES_TO_TUNE]
        if not (self._preset and modelled.signals and failed) or self._failures < FEW_FAILURES:
            return False
        preset = self._with_sensor_checks(self._preset)
        runner = ClosedLoopRunner(preset, typical_life(self._lives))
        runs = (runner.drive(RecordedPart(life)) for life in self._as_read_by(preset, failed))
        return not any(run.ending == "replaced" for run in runs)

    def _model(self, model: Modelled) -> Strategy:
        terms, modelled = self._terms, model.asset_type
        kind = modelled.model.kind if modelled.signals else "Weibull"
        name, lives = f"the {kind} model's advice", self._lives
        # Replay a small sample first, for speed. If the model misses a failure there, replay all
        # the lives to see how often that happens.
        if self._is_read_again and not self._preset:
            lives = sample_of_assets(lives, _MAX_VALUES_FOR_MODEL, FEW_FAILURES)
        found = self._replayed(name, modelled, lives)
        if found.cycles.failure_count and len(lives) < len(self._lives):
            lives = self._lives
            found = self._replayed(name, modelled, lives)
        missed = found.cycles.failure_count
        if missed and self._preset and modelled.signals and terms.costs.inspection == 0:
            # The baseline may catch what the model misses, so find the cost of using both.
            both, cycles = self._with_baseline(found)
            if cycles.failure_count < missed:
                name = f"{name} with the baseline as a safety net"
                found = Strategy(name, both, cycles, self._rate(cycles))
        # The sampled lives may be unusually long or short. So scale the cost by how all the lives
        # compare with the sample when each part is replaced just before it fails.
        whole, part = (self._rate(foresight(each, terms)) for each in (self._lives, lives))
        found = replace(found, cost_rate=found.cost_rate * whole / part)
        return found if model.proven else found.with_failures(_UNPROVEN_FAILURES, terms)

    def _baselines(self, modelled: AssetType | None) -> Iterator[Strategy]:
        """Estimate the cost of the baseline's alarm: untuned, tuned, and with a replacement age."""
        if self._preset is None:
            return
        if self._failures < MIN_FAILURES_TO_TUNE:
            yield self._charged(self._preset_alone)
            return
        alarm, preset = self._baseline_alarm, self._preset
        sample = Sample(alarm.scored_lives, self._terms)
        # A replay is slow, so replay the preset alarm only if a quick estimate says that it may
        # win.
        cycles = alarm.preset.apply(sample.lives, self._terms)
        rough = self._charged(Strategy(_PRESET, preset, cycles, self._rate(cycles)))
        yield replace(
            rough, optimism=lambda: self._charged(self._preset_alone).cost_rate - rough.cost_rate
        )
        rule = alarm.best(sample)
        alone = with_keys(preset, baseline=alarm.settings(rule))
        name = "a baseline that only warns" if math.isinf(rule.level) else "a tuned baseline"
        # `alarm.best` only estimates the cost, so replay the lives through the monitor to get the
        # real cost.
        replayed = self._replayed(name, alone, self._lives)
        yield tuned(self._charged(replayed), alarm.best, sample, rule)
        if modelled is None or self._terms.costs.inspection > 0 or math.isinf(rule.level):
            return
        search = partial(rule_search.with_best_age, alarm.best)
        if both := _as_pair(search(sample)):
            age = AgeRule(both.replace_at)
            written = with_keys(with_rule(modelled, age), baseline=alarm.settings(both))
            name = f"a tuned baseline and {_named(age, self._terms)}"
            replayed = self._replayed(name, written, self._lives)
            yield tuned(self._charged(replayed), search, sample, both)

    def _ages(self, model: Modelled) -> Iterator[Strategy]:
        # A model of age alone already advises a fixed age. Searching for a better one needs at
        # least three failures.
        fewest = MIN_FAILURES_FOR_AGE if model.asset_type.signals else MIN_FAILURES_TO_TEST
        if self._failures >= fewest:
            exact = self._failures >= _FAILURES_FOR_EXACT_AGE
            search = rule_search.best_age if exact else _smoothed_age
            sample = Sample(self._completed_lives(model), self._terms)
            yield self._priced(search(sample), model.asset_type, search, sample)

    def _levels(
        self,
        modelled: AssetType,
        context: Sequence[str],
        baselines: Sequence[Strategy],
        missing: Strategy | None,
    ) -> Iterator[Strategy]:
        """Estimate the cost of a fixed alarm level: alone, with an age limit, and with a model."""
        if self._failures < MIN_FAILURES_TO_TEST or not self._is_read_again:
            return
        alarms = rule_search.alarms_on(self._lives, self._data.signals)
        if not (alarms := [each for each in alarms if each.signal not in context]):
            return

        def scheduled(sample: Sample) -> AlarmRule:
            return rule_search.best_schedule(sample, rule_search.best_signal(sample, alarms))

        level = partial(rule_search.best_alarm, alarms)
        paid, sample = self._terms.costs.inspection > 0, Sample(self._lives, self._terms)
        search = scheduled if paid else level
        found = []
        if math.isfinite((rule := search(sample)).level):
            found.append(self._priced(rule, modelled, search, sample))
        pair = partial(rule_search.with_best_age, level)
        if not paid and (both := _as_pair(pair(sample))):
            found.append(self._priced(both, modelled, pair, sample))
        if missing and not paid and (added := self._with_alarm(missing, level)):
            found.append(added)
        # A fixed alarm level depends on how each sensor is mounted, so keep such a rule only if it
        # clearly beats the baseline.
        bar = min((each.cost_rate for each in baselines), default=math.inf)
        yield from (x for x in found if x.cost_rate * (1 + RISK_PENALTY / self._failures) < bar)

    def _with_alarm(
        self, model: Strategy, search: Callable[[Sample], AlarmRule]
    ) -> Strategy | None:
        """Add an alarm to catch the failures that the model misses. None if it catches none."""
        sample = Sample(self._lives, self._terms).beside(model.cycles)
        rule = search(sample)
        cycles = sample.under(rule)
        if cycles.failure_count >= model.cycles.failure_count:
            return None
        # Carry over the model's penalty for possible overfitting, if it had one.
        rate = self._rate(cycles) + model.cost_rate - self._rate(model.cycles)
        name = f"{model.name} and {_named(rule, self._terms)}"
        found = Strategy(name, with_alarm(model.asset_type, rule), cycles, rate)
        return tuned(found, search, sample, rule)

    def _priced(self, rule: Rule, modelled: AssetType, search: Search, sample: Sample) -> Strategy:
        cycles, terms = rule.apply(sample.lives, self._terms), self._terms
        name, written = _named(rule, terms), with_rule(modelled, rule)
        found = Strategy(name, written, cycles, self._rate(cycles))
        return tuned(self._charged(found), search, sample, rule)

    def _completed_lives(self, model: Modelled) -> list[History]:
        """The lives to replay. If few failed, extend the others to their forecast failure age."""
        kind, signals = model.asset_type, self._data.signals
        if self._failures >= FEW_FAILURES or not kind.signals:
            return self._lives
        columns = [signals.index(name) for name in kind.signals]
        lives = [replace(x, values=corrected(x, signals, kind.corrections)) for x in self._lives]
        return [completed(life, kind.model, columns) for life in lives]

    def _charged(self, rule: Strategy) -> Strategy:
        """Add the expected cost of future failures that give less warning than any recorded one."""
        terms, cycles = self._terms, rule.cycles
        chance = _UNSEEN_SHARE * cycles.replaced.mean() / (self._failures + 1)
        return rule.with_failures(float(chance) * len(cycles.end), terms)

    def _with_baseline(self, strategy: Strategy) -> tuple[AssetType, Cycles]:
        sample = Sample(self._lives, self._terms).beside(strategy.cycles)
        net, cycles = self._baseline_alarm.as_safety_net(sample)
        return with_keys(strategy.asset_type, baseline=net), cycles

    def _with_net(self, best: Strategy) -> tuple[AssetType, str]:
        both, _ = self._with_baseline(best)
        # A baseline adds inspections. If inspections cost money, check that it still pays.
        paid, most = self._terms.costs.inspection > 0, _ALLOWANCE * self._rate(best.cycles)
        if paid and self._rate(self._follow(both, self._lives)) > most:
            return best.asset_type, "A baseline beside it would cost too much."
        role = (
            "only warns"
            if both.baseline and both.baseline.alarm_signals == ()
            else "is a safety net"
        )
        return both, f"Beside it the baseline {role}."

    @cached_property
    def _baseline_alarm(self) -> BaselineAlarm:
        assert self._preset is not None and self._preset.baseline is not None
        baseline, signals = self._preset.baseline, self._data.signals
        return BaselineAlarm(baseline, self._lives, signals, self._progress_of_a_replay())

    @cached_property
    def _preset_alone(self) -> Strategy:
        assert self._preset is not None
        return self._replayed(_PRESET, self._preset, self._lives)

    def _replayed(self, name: str, asset_type: AssetType, lives: Sequence[History]) -> Strategy:
        cycles = self._follow(asset_type, lives)
        return Strategy(name, asset_type, cycles, self._rate(cycles))

    def _rate(self, cycles: Cycles) -> float:
        return float(cost_rate(cycles, self._terms))

    def _follow(self, asset_type: AssetType, lives: Sequence[History]) -> Cycles:
        """Replay the lives through the monitor, following its advice."""
        checked = self._with_sensor_checks(asset_type)
        lives, scale = self._as_read_by(checked, lives), typical_life(self._lives)
        progress = self._progress_of_a_replay()
        if self._jobs == 1 or sum(len(life.ages) for life in lives) <= _READINGS_TO_SHARE:
            return _replay(checked, scale, lives, progress)
        size = math.ceil(len(lives) / (self._jobs * _BATCHES_A_JOB))
        batches = [lives[start : start + size] for start in range(0, len(lives), size)]
        tasks = [partial(_replay, checked, scale, batch, unshown) for batch in batches]
        return Cycles.joined(run_all(tasks, self._jobs, progress))

    def _with_sensor_checks(self, asset_type: AssetType) -> AssetType:
        sensors = sensors_for(asset_type, self._lives, self._data.signals)
        return with_keys(asset_type, sensors=sensors)

    def _as_read_by(self, asset_type: AssetType, lives: Sequence[History]) -> list[History]:
        columns = [self._data.signals.index(name) for name in asset_type.wanted_signals]
        return with_columns(lives, columns)

    def _progress_of_a_replay(self) -> Progress:
        # `preset_works` may replay the lives before `decide` is called. Show no progress then.
        if not self._is_deciding:
            return unshown
        start = self._share_done
        self._share_done += _SHARE_OF_A_REPLAY * (1 - start)
        return part_of(self._progress, start, self._share_done)


def _as_pair(rule: Rule) -> AlarmRule | None:
    """The rule, if it has both an alarm and a replacement age."""
    if isinstance(rule, AlarmRule) and math.isfinite(rule.level + rule.replace_at):
        return rule
    return None


def _smoothed_age(sample: Sample) -> AgeRule:
    return rule_search.best_age(sample.smoothed())


def _named(rule: Rule, terms: Economics) -> str:
    if isinstance(rule, AgeRule):
        never = math.isinf(rule.age)
        return "running to failure" if never else f"replacement at {terms.span(rule.age)}"
    alarm = f"an alarm ({rule.describe(terms)})"
    return (
        f"{alarm} and {_named(AgeRule(rule.replace_at), terms)}"
        if rule.replace_at < math.inf
        else alarm
    )


def _replay(
    asset_type: AssetType, scale: float, lives: Sequence[History], progress: Progress
) -> Cycles:
    runner = ClosedLoopRunner(asset_type, scale)
    runs = []
    for life in lives:
        runs.append(runner.drive(RecordedPart(life)))
        progress(len(runs) / len(lives))
    return Cycles.of_runs(runs, [life.entry_age for life in lives])
