"""Chooses a baseline's settings from a fleet's history of healthy running."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wearwatch.baseline.chart import t_quantile
from wearwatch.baseline.context import find_context, healthy_rows, held, operating_signals
from wearwatch.baseline.fleet import FleetPrior
from wearwatch.baseline.impulsiveness import rises_too_early
from wearwatch.baseline.presets import PRESETS, PresetName, guess_preset, is_early_indicator
from wearwatch.baseline.settings import BaselineSettings
from wearwatch.distributions import Floats
from wearwatch.models.fitting import FitError, History

__all__ = ["FittedBaseline", "find_context", "fit_baseline", "log_ratios"]

# A learning period holds at least 6 readings, and 60 if the history is long enough.
_FEWEST_READINGS, _ENOUGH_READINGS = 6, 60
_FEWEST_PARTS = 3
_FLEET_TAIL = 0.01


class FittedBaseline(NamedTuple):
    baseline: BaselineSettings
    notes: tuple[str, ...]
    """Sentences that say what was chosen, and why."""


def fit_baseline(
    histories: Sequence[History],
    signals: Sequence[str],
    *,
    learn_for: float | None = None,
    context: Sequence[str] | None = None,
    watch: Sequence[str] | None = None,
    preset: PresetName | None = None,
) -> FittedBaseline:
    """Choose the settings left as None from the data. `signals` names the histories' columns."""
    notes, signals = [], list(signals)
    if unknown := [name for name in (*(context or ()), *(watch or ())) if name not in signals]:
        raise FitError(f"the history has no signal named {unknown[0]!r}")
    learn_for = learn_for or _learning_period(histories)
    if context is None:
        context = [name for name in find_context(histories, signals) if name not in (watch or ())]
        if context:
            notes.append(
                f"Taken as operating context: {', '.join(context)}. A fault that shows only there "
                "is not detected, so check that list."
            )
    watch = watch or _condition_signals(histories, signals, context)
    presets = {name: kind for name in watch if (kind := preset or guess_preset(name))}
    if presets and not preset:
        guesses = ", ".join(f"{kind} for {name}" for name, kind in presets.items())
        notes.append(f"Presets were guessed from the signals' names: {guesses}.")
    kinds = set(presets.values())
    shared = kinds.pop() if len(kinds) == 1 and len(presets) == len(watch) else None

    def only_warns(name: str) -> bool:
        if presets.get(name) == "impulsiveness":
            return rises_too_early(name, histories, signals.index(name))
        return is_early_indicator(name)

    alarming = tuple(name for name in watch if not only_warns(name)) or tuple(watch)
    if len(alarming) < len(watch):
        early = ", ".join(name for name in watch if name not in alarming)
        notes.append(f"These rise at the first damage, so they only warn: {early}.")

    columns = {name: signals.index(name) for name in context}
    fleet = {}
    for name in watch:
        relative = name not in presets or PRESETS[presets[name]].relative
        if prior := _fleet_prior(histories, signals.index(name), columns, learn_for, relative):
            fleet[name] = prior
    if not fleet:
        notes.append(
            f"With healthy readings of {_FEWEST_PARTS} or more parts, a new part could be compared "
            "with its fleet while it learns."
        )
    baseline = BaselineSettings(
        learn_for=learn_for,
        signals=tuple(watch),
        context=tuple(context),
        preset=shared or presets or None,
        alarm_signals=alarming if len(alarming) < len(watch) else None,
        fleet=fleet,
    )
    return FittedBaseline(baseline, tuple(notes))


def log_ratios(
    baseline: BaselineSettings, history: History, columns: Sequence[str], run_ins: Sequence[float]
) -> Floats:
    """Each reading's log ratio to the baseline, comparable with log(`alarm_ratio`).

    There is a table for each `run_in_ratio` in `run_ins`, with a column for each watched signal. An
    entry is 0 while the baseline is learning, and NaN if the signal gave no new sample.
    """
    detector = baseline.detector(columns, "")
    part, count = detector.initial_state(), len(detector.signals)
    order = [list(columns).index(name) for name in (*detector.signals, *detector.context)]
    variants = [[replace(each, run_in=math.log(r)) for r in run_ins] for each in detector.rules]
    learning, unread = [0.0] * len(run_ins), [math.nan] * len(run_ins)
    ratios = []
    for age, row in zip(history.ages.tolist(), history.values[:, order].tolist(), strict=True):
        before = [track.chart.count for track in part.tracks]
        detector.update(part, age, row[:count], row[count:])
        for track, rules, samples in zip(part.tracks, variants, before, strict=True):
            if not track.learning_samples:
                ratios += learning
            elif track.chart.count > samples:
                ratios += [track.log_ratio(each, track.last) for each in rules]
            else:
                ratios += unread
    return np.array(ratios).reshape(len(history.ages), count, len(run_ins)).transpose(2, 0, 1)


def _learning_period(histories: Sequence[History]) -> float:
    """Choose `learn_for`, as a multiple of the usual reading gap so that units do not matter."""
    ages = [found for history in histories if len(found := np.unique(history.ages)) > 1]
    if not ages:
        raise FitError("no part has readings at two ages, so the learning period must be given")
    gap = float(np.median([np.median(np.diff(found)) for found in ages]))
    record = float(np.median([np.ptp(found) for found in ages])) / gap
    readings = max(record / 10, min(record / 3, _ENOUGH_READINGS))
    if failed := [
        life.end_age - life.ages[0] for life in histories if life.failed and life.ages.size
    ]:
        readings = min(readings, min(failed) / gap / 4, record / 5)
    return float(f"{round(float(f'{max(readings, _FEWEST_READINGS):.2g}')) * gap:.6g}")


def _condition_signals(
    histories: Sequence[History], signals: list[str], context: Sequence[str]
) -> list[str]:
    """The signals to watch: all except context, other operating signals, constants and meters."""
    others = [name for name in signals if name not in context]
    if not others:
        raise FitError("the history has no signal for a baseline to watch")
    operating = operating_signals(histories, signals)
    others = [name for name in others if name not in operating] or others
    useful = [n for n in others if guess_preset(n) or _varies(histories, signals.index(n))]
    return useful or others


def _varies(histories: Sequence[History], column: int) -> bool:
    """Whether, in some life, the signal is neither constant nor a linear function of the age."""
    for history in histories:
        present = np.isfinite(history.values[:, column])
        ages, values = history.ages[present], history.values[present, column]
        if not len(ages) or not np.ptp(values):
            continue
        if len(ages) < 3 or not np.ptp(ages) or np.corrcoef(ages, values)[0, 1] < 1 - 1e-6:
            return True
    return False


def _fleet_prior(
    histories: Sequence[History],
    column: int,
    context: dict[str, int],
    learn_for: float,
    relative: bool,
) -> FleetPrior | None:
    """Fit the fleet's slopes against the context, and each part's level, to the learning data."""
    parts = []
    for history in histories:
        rows = slice(healthy_rows(history))
        table = np.column_stack(
            [history.values[rows, column], held(history.values[rows][:, list(context.values())])]
        )
        usable = np.isfinite(table).all(axis=1)
        ages = history.ages[rows][usable]
        if len(ages) and len(early := table[usable][ages <= ages[0] + learn_for]) > 1:
            parts.append(early)
    if len(parts) < _FEWEST_PARTS:
        return None
    logarithmic = relative and all((part[:, 0] > 0).all() for part in parts)
    for part in parts if logarithmic else ():
        part[:, 0] = np.log(part[:, 0])
    within = np.vstack([part - part.mean(axis=0) for part in parts])
    low, high = np.vstack(parts)[:, 1:].min(axis=0), np.vstack(parts)[:, 1:].max(axis=0)
    scales = np.where(high > low, high - low, np.inf)
    slopes = np.linalg.lstsq(within[:, 1:] / scales, within[:, 0])[0] / scales
    levels = [np.median(part[:, 0] - (part[:, 1:] - (low + high) / 2) @ slopes) for part in parts]
    squares = np.sum((within[:, 0] - within[:, 1:] @ slopes) ** 2)
    # Widen the spread as in a Student's t prediction interval, since the parts may be few.
    widen = t_quantile(len(parts) - 1, _FLEET_TAIL) / t_quantile(math.inf, _FLEET_TAIL)
    margin, level = (high - low) / 20 + np.abs(high + low) / 200, float(np.mean(levels))
    return FleetPrior(
        level=_rounded(math.exp(level) if logarithmic else level),
        spread=_rounded(np.std(levels, ddof=1) * widen * math.sqrt(1 + 1 / len(parts))),
        noise=_rounded(math.sqrt(squares / max(len(within) - len(parts) - len(context), 1))),
        logarithmic=logarithmic,
        slopes={name: _rounded(slope) for name, slope in zip(context, slopes, strict=True)},
        at={
            name: (_rounded(least), _rounded(most))
            for name, least, most in zip(context, low - margin, high + margin, strict=True)
        },
    )


def _rounded(number: float) -> float:
    return float(f"{number:.5g}")
