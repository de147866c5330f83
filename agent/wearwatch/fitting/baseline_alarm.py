"""Tuning the baseline's alarm: which signals it watches, and at what level it fires."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from wearwatch.baseline import BaselineSettings
from wearwatch.baseline.fit import log_ratios
from wearwatch.baseline.presets import GENERIC, PRESETS
from wearwatch.distributions import Floats
from wearwatch.fitting.limits import sustained
from wearwatch.fitting.rule_search import Levels, Sample, cheapest
from wearwatch.fitting.simple_rules import AlarmRule
from wearwatch.history.closed_loop.costs import Cycles, cycles_until
from wearwatch.models.fitting import History
from wearwatch.progress import Progress

# The alarm levels to try, as log(reading / baseline). The ratios run from 1.1 to 60.
_STEP = 0.02
_LEVELS = np.arange(0.1, 4.1, _STEP)
# Costs are smoothed across alarm levels by a Gaussian kernel. For n failures, the kernel's width is
# `_SMOOTHING` × n^(-1/5), as in a kernel density estimate.
_SMOOTHING = 0.55
# With few failures, a variant of the alarm may look cheapest by luck. Two choices risk missing
# failures: watching only one signal, and waiting for a third reading. Each choice raises the
# variant's estimated cost by the fraction `RISK_PENALTY` / (number of failures).
RISK_PENALTY = 0.5
_NET_TOLERANCE = 1.01


class BaselineAlarm:
    """Finds the cheapest variant ("form") of the baseline's alarm. `signals` names the columns."""

    def __init__(
        self,
        baseline: BaselineSettings,
        lives: Sequence[History],
        signals: Sequence[str],
        progress: Progress,
    ) -> None:
        self._baseline, self._lives, self._progress = baseline, lives, progress
        relative = tuple(name for name in baseline.signals if _rises_by_ratio(baseline, name))
        groups = [(baseline.alarm_signals, "any"), *(((s,), "any") for s in baseline.signals)]
        if len(relative) > 1:
            groups.insert(1, (None if relative == baseline.signals else relative, "mean"))
        self._forms = [
            self._changed(
                run_in_ratio=run_in,
                alarm_readings=n,
                alarm_signals=group,
                alarm_on=on,
                alarm_below=baseline.alarm_below if on == "any" else {},
            )
            for run_in in (baseline.run_in_ratio, 1.0)
            for n in (3, 2)
            for group, on in groups
        ]
        self._signals = signals
        usual = max(
            baseline.sizes(name).alarm if name in relative else GENERIC.alarm
            for name in baseline.alarm_signals or baseline.signals
        )
        self.preset = AlarmRule("baseline", 0, 1.0, math.log(usual))
        """The alarm that the baseline has before it is tuned."""

    @cached_property
    def scored_lives(self) -> list[History]:
        """The lives, with their signals replaced by one column of scores for each alarm variant.

        A score is log(reading / baseline), for the lowest of the last `alarm_readings` readings.
        """
        return self._scored(self._forms)

    def best(self, sample: Sample) -> AlarmRule:
        """Find the cheapest alarm variant and level. `sample` must be drawn from `scored_lives`."""
        levels, trials = _levels(sample), []
        for column, form in enumerate(self._forms):
            rate, rule = sample.best_level(AlarmRule("baseline", column, 1.0), levels)
            one_of_many = len(form.alarm_signals or form.signals) == 1 < len(form.signals)
            risks = sum([one_of_many, form.alarm_readings > 2])
            trials.append((rate * (1 + risks * RISK_PENALTY / _failures(sample)), rule))
        return cheapest(trials)

    def settings(self, rule: AlarmRule) -> BaselineSettings:
        return self._at_level(self._forms[rule.column], rule.level)

    def as_safety_net(self, sample: Sample) -> tuple[BaselineSettings, Cycles]:
        """Raise the baseline's alarm level until it adds at most 1% to the main strategy's cost.

        Also returns how each life would end with both the strategy and the alarm in use.
        """
        baseline, levels, usual = self._baseline, _levels(sample), self.preset.level
        alarms, counts = self.preset.alarms(self._scored([baseline]), levels.values)
        rates = sample.with_free_readings().rates(levels, alarms, counts)
        rates[levels.values < usual - _STEP] = np.inf
        lowest = int(np.argmax(rates <= _NET_TOLERANCE * rates.min()))
        level = float(levels.values[lowest])
        stops = np.minimum(alarms[lowest] + sample.terms.lead_time, sample.latest)
        net = baseline if level <= usual else self._at_level(baseline, level)
        return net, cycles_until(sample.lives, stops)

    @cached_property
    def _ratios(self) -> dict[float, Sequence[Floats]]:
        """For each `run_in_ratio` tried, every life's values of log(reading / baseline)."""
        run_ins = self._baseline.run_in_ratio, 1.0
        found = []
        for life in self._lives:
            found.append(log_ratios(self._baseline, life, self._signals, run_ins))
            self._progress(len(found) / len(self._lives))
        return dict(zip(run_ins, zip(*found, strict=True), strict=True))

    def _scored(self, forms: Sequence[BaselineSettings]) -> list[History]:
        columns = [[_score(form, x) for x in self._ratios[form.run_in_ratio]] for form in forms]
        return [
            replace(life, values=np.column_stack(scores))
            for life, *scores in zip(self._lives, *columns, strict=True)
        ]

    def _at_level(self, form: BaselineSettings, level: float) -> BaselineSettings:
        if math.isinf(level):
            return self._changed(alarm_signals=())
        ratio = float(f"{math.exp(level):.3g}")
        keys: dict[str, Any] = {"alarm_ratio": None}
        if any(_rises_by_ratio(form, name) for name in form.signals):
            keys["alarm_ratio"] = ratio
        keys["alarm_below"] = {
            name: float(f"{share ** (level / math.log(GENERIC.alarm)):.4g}")
            for name, share in form.alarm_below.items()
        }
        if not all(form.sizes(name).relative for name in form.signals):
            # Temperatures alarm on a rise in degrees, which `log_ratios` rescaled to a ratio for
            # tuning. Convert the tuned ratio back to degrees.
            rise = PRESETS["temperature"].alarm * (ratio - 1) / (GENERIC.alarm - 1)
            keys["alarm_rise"] = float(f"{rise:.3g}")
        return self._changed(**dict(form) | keys)

    def _changed(self, **keys: Any) -> BaselineSettings:
        return BaselineSettings.model_validate(dict(self._baseline) | keys)


def _rises_by_ratio(baseline: BaselineSettings, signal: str) -> bool:
    return baseline.sizes(signal).relative and signal not in baseline.alarm_below


def _score(form: BaselineSettings, ratios: Floats) -> Floats:
    series = ratios[:, [form.signals.index(name) for name in form.alarm_signals or form.signals]]
    score = np.full(len(series), np.nan)
    for values in [series.mean(axis=1)] if form.alarm_on == "mean" else series.T:
        read = ~np.isnan(values)
        score[read] = np.fmax(score[read], sustained(values[read], form.alarm_readings))
    return score


def _levels(sample: Sample) -> Levels:
    """The alarm levels to try, with a kernel that smooths out costs that are low by luck."""
    width = _SMOOTHING * _failures(sample) ** -0.2 / _STEP
    kernel = np.eye(len(_LEVELS) + 1)
    kernel[:-1, :-1] = scipy.ndimage.gaussian_filter1d(
        kernel[:-1, :-1], width, axis=0, mode="nearest"
    )
    return Levels(np.append(_LEVELS, math.inf), kernel)


def _failures(sample: Sample) -> int:
    return max(sum(life.failed for life in sample.lives), 1)
