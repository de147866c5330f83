"""Choosing a baseline's monitored signals, its operating conditions, and how long it learns."""

from collections.abc import Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from wearwatch.baseline import BaselineSettings
from wearwatch.baseline.fit import FittedBaseline, find_context, fit_baseline
from wearwatch.baseline.presets import guess_preset
from wearwatch.fitting.limits import sustained
from wearwatch.fitting.options import NO_MODEL, FitOptions
from wearwatch.fitting.signal_roles import Role, role_of
from wearwatch.fitting.training import MIN_FAILURES_TO_TUNE, TrainingSet
from wearwatch.history.lifetimes import usual_gap
from wearwatch.models.fitting import FitError
from wearwatch.models.signal_selection import readings_of

_MIN_READINGS = 10
# With few failures on record, the next life may be far shorter than any so far. So the baseline
# learns for at most this share of the shortest life, or this many readings if that is longer.
_LEARNING_SHARE, _ENOUGH_READINGS = 1 / 30, 60
# An alarm on a falling signal must lie below this share of the baseline, or drift would trigger it.
_MILDEST_FALL = 0.95


def context_of(data: TrainingSet, options: FitOptions) -> tuple[str, ...]:
    """The operating-condition signals. If the user names none and no failure level, detect them."""
    if options.context is not None or data.gauge is not None:
        return tuple(name for name in options.context or () if name in data.signals)
    return find_context(data.lives, data.signals) if _is_monitored(data) else ()


def default_baseline(
    data: TrainingSet, options: FitOptions, context: Sequence[str]
) -> FittedBaseline | None:
    """A baseline with the preset alarm levels. None if there are too few readings to learn one."""
    asked = options.model == NO_MODEL or options.learn_for is not None
    watch = [
        name
        for column, name in enumerate(data.signals)
        if name not in context and (asked or _is_measured(data, column))
        if options.signals is not None or role_of(name) is not Role.SENSOR
    ]
    if not watch or not (asked or _is_monitored(data) or not data.failures):
        return None
    columns, preset = (*watch, *context), cast(Any, options.preset)
    lives = data.with_signals(columns)
    fit = partial(fit_baseline, lives, columns, context=context, preset=preset)
    try:
        fitted = fit(learn_for=options.learn_for)
    except FitError as error:
        data.warnings.append(f"no baseline could be fitted: {error}")
        return None
    failed = [life.end_age - life.entry_age for life in lives if life.failed]
    if options.learn_for is None and 0 < len(failed) < MIN_FAILURES_TO_TUNE:
        gap = usual_gap(lives) or 0.0
        longest = gap * max(round(_LEARNING_SHARE * min(failed) / gap), _ENOUGH_READINGS)
        fitted = fit(learn_for=longest) if longest < fitted.baseline.learn_for else fitted
    baseline, notes = fitted.baseline, list(fitted.notes)
    if context and options.context is None:
        notes.append(
            f"Taken as operating context: {', '.join(context)}. A fault that shows only there is "
            "not detected; to choose others, give --context."
        )
    alarming = baseline.alarm_signals or baseline.signals
    warm = [name for name in alarming if _warms_up(name, baseline, data)]
    if 0 < len(warm) < len(alarming):
        others = tuple(name for name in alarming if name not in warm)
        baseline = baseline.model_copy(update={"alarm_signals": others})
        notes.append(
            f"These rise a lot as a healthy part warms up, so they only warn: {', '.join(warm)}."
        )
    shares = {name: _falling_alarm(name, baseline, data) for name in baseline.signals}
    if below := {name: share for name, share in shares.items() if share}:
        baseline = baseline.model_copy(update={"alarm_below": below})
        notes.append(
            f"These fell before the failures, so they alarm by falling: {', '.join(below)}."
        )
    return FittedBaseline(baseline, tuple(notes))


def baseline_notes(untuned: FittedBaseline, written: BaselineSettings) -> list[str]:
    """Notes on the baseline's settings, updated if tuning changed the alarm rule."""
    if written == untuned.baseline or written.alarm_signals == ():
        return list(untuned.notes)
    alarming = written.alarm_signals or written.signals
    which = "the geometric mean of" if written.alarm_on == "mean" else "any of"
    subject = f"{which} {', '.join(alarming)}" if len(alarming) > 1 else alarming[0]
    sizes = dict.fromkeys(
        f"{size.alarm**size.alarm_side:.3g} {'times' if size.relative else 'degrees above'}"
        for size in map(written.sizes, alarming)
    )
    rule = (
        f"The baseline calls for a replacement when {subject} is {' or '.join(sizes)} its normal "
        f"level in {written.alarm_readings} readings in a row."
    )
    return [*(note for note in untuned.notes if "only warn" not in note), rule]


def _falling_alarm(signal: str, baseline: BaselineSettings, data: TrainingSet) -> float | None:
    """The alarm level for a falling signal, as a share of its baseline.

    It lies half-way between the baseline and the smallest fall before a failure. Returns None
    unless most failures followed a fall, and no part read that low in the first half of its life.
    """
    finals, healthy = [], 1.0
    for life in data.lives:
        ages, values = readings_of(life, data.signals.index(signal))
        if len(values) < _MIN_READINGS:
            continue
        learned = np.median(values[ages <= ages[0] + baseline.learn_for])
        if learned <= 0:
            return None
        held = -sustained(-values / learned, baseline.alarm_readings)
        healthy = min(healthy, held[ages <= life.end_age / 2].min(initial=1.0))
        if life.failed:
            finals.append(float(held[-1]))
    falls = [final for final in finals if (1 + final) / 2 < min(healthy, _MILDEST_FALL)]
    if 2 * len(falls) <= len(finals) or guess_preset(signal) not in (None, "differential-pressure"):
        return None
    return float(f"{(1 + max(*falls, 0.0)) / 2:.3g}")


def _warms_up(signal: str, baseline: BaselineSettings, data: TrainingSet) -> bool:
    """Whether a temperature typically starts a life far below where it settles."""
    sizes, rises = baseline.sizes(signal), []
    for life in data.lives:
        _, values = readings_of(life, data.signals.index(signal))
        if len(values) >= _MIN_READINGS:
            rises.append(np.median(values[: len(values) // 2]) - values[0])
    return not sizes.relative and bool(rises) and bool(np.median(rises) > sizes.alarm)


def _is_monitored(data: TrainingSet) -> bool:
    """Whether most readings come from parts with enough readings to learn a baseline."""
    counts = np.array([len(life.ages) for life in data.lives])
    return bool(2 * counts[counts >= _MIN_READINGS].sum() > counts.sum())


def _is_measured(data: TrainingSet, column: int) -> bool:
    """Whether a signal has more than two distinct values in some life, unlike a pass/fail flag."""
    series = (readings_of(life, column)[1] for life in data.lives if len(life.ages) > 2)
    return any(len(np.unique(values)) > 2 for values in series)
