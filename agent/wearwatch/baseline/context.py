"""Finds the signals that describe how a machine is run, and not its condition.

Data can show that two signals move together, but not which one drives the other. So the name
decides where it can. Otherwise a context signal must explain much of another signal, and show no
wear itself.
"""

import re
from collections.abc import Sequence

import numpy as np

from wearwatch.baseline.presets import guess_preset, is_early_indicator, words_of
from wearwatch.distributions import Floats
from wearwatch.models.fitting import History

_SURROUNDINGS = re.compile(r"\b(ambient|amb|outdoor|outside|wind|humidity|setpoint|setting)\b")
_DUTY = re.compile(r"\b(rpm|speed|load|power|kw|torque|throttle|duty|feed|throughput)\b")
_MOST_CONTEXT = 5
_MOST_ROWS, _MOST_PARTS, _FEWEST_ROWS = 1000, 20, 20
# A signal depends on other signals if they explain `_EXPLAINS` of its variance. It is redundant if
# they explain `_REDUNDANT`.
_EXPLAINS, _REDUNDANT = 0.4, 0.95


def healthy_rows(history: History) -> int:
    """How many of the first readings count as healthy: half the life, if it ended in failure."""
    if not len(history.ages) or not (history.failed or history.breakdown_ages):
        return len(history.ages)
    end = min([history.end_age, *history.breakdown_ages])
    return int(np.searchsorted(history.ages, (history.ages[0] + end) / 2, side="right"))


def held(values: Floats) -> Floats:
    """Forward-fill: replace each missing value with the last one in its column."""
    rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(rows, axis=0), axis=0)


def operating_signals(histories: Sequence[History], signals: Sequence[str]) -> list[str]:
    """The signals whose names suggest surroundings or duty, and not the machine's condition."""
    return [
        name
        for column, name in enumerate(signals)
        if _SURROUNDINGS.search(words := words_of(name))
        or (_DUTY.search(words) and not guess_preset(name) and not _wears(histories, column))
    ]


def find_context(histories: Sequence[History], signals: Sequence[str]) -> tuple[str, ...]:
    """Choose which `signals` are context: operating conditions, such as speed or load."""
    parts = [_thinned(history) for history in histories[:_MOST_PARTS] if len(history.ages)]
    present = [
        column
        for column in range(len(signals))
        if any(np.isfinite(history.values[:, column]).any() for history in histories)
    ]
    operating = operating_signals(histories, signals)
    watched = [column for column in present if signals[column] not in operating]
    if not watched:
        return ()
    chosen: list[int] = []
    for column in present:
        if column in watched or len(chosen) == _MOST_CONTEXT:
            continue
        follows_others = _explained(parts, [], chosen)[column] > _REDUNDANT
        if not follows_others or _explained(parts, chosen, [column])[watched].max() > _EXPLAINS:
            chosen.append(column)
    candidates = [
        column
        for column in watched
        if not (guess_preset(signals[column]) or is_early_indicator(signals[column]))
        and not (_wears(histories, column) or _is_spiky(parts, column))
    ]
    while candidates and len(watched) > 1 and len(chosen) < _MOST_CONTEXT:
        scores = {}
        for column in candidates:
            shares = np.delete(_explained(parts, chosen, [column])[watched], watched.index(column))
            # Prefer signals that have similar levels on all parts. That is typical of load, but not
            # of condition.
            scores[column] = shares[shares > _EXPLAINS].sum() * (1 - _between(parts, column) / 2)
        best = max(candidates, key=scores.__getitem__)
        if not scores[best]:
            break
        # Keep watching a signal that the context explains: it is a response, and may show a fault.
        known = _explained(parts, [], [*chosen, best])
        if _explained(parts, [], chosen)[best] < _EXPLAINS:
            chosen.append(best)
            watched.remove(best)
            candidates = [column for column in candidates if known[column] < _EXPLAINS]
        candidates = [column for column in candidates if column != best]
    return tuple(signals[column] for column in sorted(chosen))


def _thinned(history: History) -> tuple[Floats, Floats]:
    count = healthy_rows(history)
    rows = slice(0, count, 1 + count // _MOST_ROWS)
    return history.ages[rows], held(history.values)[rows]


def _explained(
    parts: Sequence[tuple[Floats, Floats]], given: list[int], added: list[int]
) -> Floats:
    """The share of each signal's variance that the columns `added` explain, beyond what the age and
    the columns `given` explain. It is the median over the parts."""
    shares = []
    for ages, values in parts:
        known = np.isfinite(values).any(axis=0)
        rows = np.isfinite(values[:, known]).all(axis=1)
        if rows.sum() < _FEWEST_ROWS:
            continue
        table = _standardised(np.nan_to_num(values[rows]))
        base = np.column_stack([_standardised(ages[rows, None]), table[:, given]])
        before, after = (_unexplained(x, table) for x in (base, np.hstack([base, table[:, added]])))
        shares.append(np.where(before > 1e-9, 1 - after / np.maximum(before, 1e-9), 0.0))
    return np.median(shares, axis=0) if shares else np.zeros(parts[0][1].shape[1])


def _standardised(table: Floats) -> Floats:
    return np.asarray(
        (table - table.mean(axis=0)) / np.where(np.ptp(table, 0), table.std(0), np.inf)
    )


def _unexplained(inputs: Floats, table: Floats) -> Floats:
    design = np.column_stack([np.ones(len(inputs)), inputs, inputs**2])
    coefficients, _, rank, _ = np.linalg.lstsq(design, table)
    return np.asarray(
        ((table - design @ coefficients) ** 2).sum(axis=0) / max(len(table) - rank, 1)
    )


def _between(parts: Sequence[tuple[Floats, Floats]], column: int) -> float:
    """The share of a signal's variance that is due to differences between the parts' means."""
    series = [x[np.isfinite(x)] for x in (values[:, column] for _, values in parts)]
    series = [x for x in series if len(x)]
    if not series:
        return 0.0
    between = float(np.var([x.mean() for x in series]))
    return between / (between + float(np.mean([x.var() for x in series])) or 1.0)


def _is_spiky(parts: Sequence[tuple[Floats, Floats]], column: int) -> bool:
    """Whether a signal has rare high values, as a measure of damage has and a load does not."""
    series = [x[np.isfinite(x)] for x in (values[:, column] for _, values in parts)]
    skews = [np.mean(_standardised(x[:, None]) ** 3) for x in series if len(np.unique(x)) > 10]
    return bool(skews and np.median(skews) > 1.5)


def _wears(histories: Sequence[History], column: int) -> bool:
    """Whether the signal drifts far during most lives, and in the same direction in each."""
    shifts = []
    for history in [history for history in histories if history.failed] or histories:
        series = history.values[np.isfinite(history.values[:, column]), column]
        if len(series) >= 9:
            early, late = series[: len(series) // 3], series[-max(len(series) // 20, 3) :]
            shift = np.median(late) - np.median(early)
            shifts.append(np.sign(shift) if abs(shift) > 2 * early.std() else 0.0)
    return len(shifts) > 1 and bool(abs(np.mean(shifts)) > 0.6)
