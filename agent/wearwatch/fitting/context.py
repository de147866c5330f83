"""Estimates how speed, load and other context affect each signal, so that models can allow for it.

Each signal is regressed on the context within short blocks of readings. Every block has its own
intercept, which keeps wear and the differences between parts out of the estimate.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from wearwatch.baseline.context import held
from wearwatch.distributions import Floats
from wearwatch.ingest.files.column_store import Integers
from wearwatch.models.fitting import History
from wearwatch.plant.context import ContextEffect, Correction

_BLOCKS_A_LIFE, _MIN_BLOCK = 20, 8
_MIN_READINGS_A_TERM = 10
# A signal is corrected only if operating conditions explain this share of its short-term variance.
_MIN_EXPLAINED = 0.1
_MIN_T_STATISTIC = 3.0


def fit_corrections(
    lives: Sequence[History], signals: Sequence[str], context: Sequence[str]
) -> dict[str, Correction]:
    """Fit a correction for each signal that depends on operating conditions, such as speed."""
    if not context:
        return {}
    columns = [signals.index(name) for name in context]
    inputs = np.concatenate([held(life.values[:, columns]) for life in lives])
    values = np.concatenate([life.values for life in lives])
    blocks = np.concatenate(
        [
            number * _BLOCKS_A_LIFE
            + np.arange(len(life.ages)) // max(_MIN_BLOCK, len(life.ages) // _BLOCKS_A_LIFE + 1)
            for number, life in enumerate(lives)
        ]
    )
    corrections, has_context = {}, np.isfinite(inputs).all(axis=1)
    for name, signal in zip(signals, values.T, strict=True):
        known = np.isfinite(signal) & has_context
        if name not in context and known.sum() >= _MIN_READINGS_A_TERM * (len(context) + 1):  # noqa: SIM102
            if found := _best_form(signal[known], inputs[known], blocks[known], context):
                corrections[name] = found
    return corrections


def corrected(
    life: History, signals: Sequence[str], corrections: Mapping[str, Correction]
) -> Floats:
    """The life's values corrected for operating conditions, as the monitor would correct them."""
    values = life.values.copy()
    for name, correction in corrections.items():
        context = held(life.values[:, [signals.index(each) for each in correction.context]])
        column = values[:, signals.index(name)]
        column[:] = correction.apply_to_all(column, context)
    return values


def with_corrected(
    lives: Sequence[History], signals: Sequence[str], corrections: Mapping[str, Correction]
) -> list[History]:
    """Append a corrected copy of every signal's column to each life."""
    if not corrections:
        return list(lives)
    return [
        replace(life, values=np.hstack([life.values, corrected(life, signals, corrections)]))
        for life in lives
    ]


def _best_form(
    signal: Floats, context: Floats, blocks: Integers, names: Sequence[str]
) -> Correction | None:
    """Choose a linear or a power-law correction, whichever fits better. None if neither helps."""
    best, best_score = None, -np.inf
    is_positive = np.array([column.min() > 0 for column in context.T])
    for log in (False, True) if signal.min() > 0 else (False,):
        logs = log & is_positive
        inputs = np.where(logs, np.log(np.where(logs, context, 1.0)), context)
        y = _within(np.log(signal) if log else signal, blocks)
        x = np.column_stack([_within(column, blocks) for column in inputs.T])
        slopes = _significant_slopes(x, y)
        unexplained = max(float(np.mean((y - x @ slopes) ** 2)), 1e-24 * y.var(), 1e-300)
        # Compare by log-likelihood per reading. The Jacobian term makes the log and linear fits
        # comparable.
        score = -np.log(unexplained) / 2 - (np.log(signal).mean() if log else 0.0)
        if score > best_score and slopes.any() and unexplained < (1 - _MIN_EXPLAINED) * y.var():
            effects = {
                name: ContextEffect(
                    slope=slope, reference=np.median(x), log=bool(is_log), min=x.min(), max=x.max()
                )
                for name, slope, is_log, x in zip(names, slopes, logs, context.T, strict=True)
                if slope
            }
            best, best_score = Correction(log=log, context=effects), score
    return best


def _within(values: Floats, blocks: Integers) -> Floats:
    """Subtract each block's mean from its values."""
    means = np.bincount(blocks, values) / np.maximum(np.bincount(blocks), 1)
    return np.asarray(values - means[blocks])


def _significant_slopes(x: Floats, y: Floats) -> Floats:
    """Least squares with backward elimination. A term that is dropped has slope 0."""
    slopes, scale = np.zeros(x.shape[1]), x.std(axis=0)
    kept = np.flatnonzero(scale > 1e-12 * np.abs(x).max(initial=1e-300)).tolist()
    while kept:
        z = x[:, kept] / scale[kept]
        inverse = np.linalg.pinv(z.T @ z)
        estimate = inverse @ z.T @ y
        errors = np.sqrt(np.diag(inverse) * np.mean((y - z @ estimate) ** 2))
        t = np.abs(estimate) / np.maximum(errors, 1e-300)
        if t.min() >= _MIN_T_STATISTIC:
            slopes[kept] = estimate / scale[kept]
            break
        del kept[int(t.argmin())]
    return slopes
