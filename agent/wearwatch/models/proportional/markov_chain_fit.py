"""Fits the covariates' Markov chain, by counting the transitions between bands of risk."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import logsumexp

from wearwatch.distributions import Floats
from wearwatch.models.fitting import History
from wearwatch.models.proportional.markov_chain import Chain, Indices
from wearwatch.models.proportional.risk_intervals import carried_forward

_BANDS = 8
# Histories are thinned to about this many readings, so that noise is not counted as transitions.
_READINGS_IN_A_HISTORY = 25


def fit_chain(
    histories: Sequence[History], signals: list[int], coefficients: Floats, reference: Floats
) -> Chain | None:
    """Estimate the rates of moving between bands of risk. Return None if no moves are seen."""
    series = [run for history in histories for run in _runs(history, signals, reference)]
    if not series:
        return None
    spacing = float(np.median([ages[-1] - ages[0] for ages, _ in series])) / _READINGS_IN_A_HISTORY
    thinned = [(ages[at := _spaced(ages, spacing)], values[at]) for ages, values in series]
    values = np.concatenate([values for _, values in thinned])
    risks = (values - reference) @ coefficients
    bands = _bands(risks)
    count = int(bands.max()) + 1

    gaps = np.concatenate([np.append(np.diff(ages), 0.0) for ages, _ in thinned])
    moves = np.zeros((count, count))
    np.add.at(moves, (bands[:-1], bands[1:]), gaps[:-1] > 0)
    np.fill_diagonal(moves, 0)
    if not moves.any():
        return None
    time = np.bincount(bands, gaps, count)
    rates = moves / np.where(time > 0, time, 1.0)[:, None]

    # Represent each band by its mean covariates, adjusted so that they give the band's mean hazard.
    direction = (values - values.mean(axis=0)).T @ (risks - risks.mean())
    direction /= direction @ coefficients
    states = []
    for band in range(count):
        inside = risks[bands == band]
        excess = logsumexp(inside, b=1 / len(inside)) - inside.mean()
        states.append(values[bands == band].mean(axis=0) + excess * direction)
    return Chain(states=np.array(states).tolist(), rates=rates.tolist())


def _runs(
    history: History, signals: list[int], reference: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """The ages and values of the readings between one repair and the next, if two or more."""
    if len(history.ages) < 2:
        return
    read = np.isfinite(history.values[:, signals]).any(axis=1)
    ages = history.ages[read]
    values = carried_forward(history.values[:, signals], reference)[1:][read]
    cuts = np.searchsorted(ages, sorted(repair.age for repair in history.repairs), side="right")
    for run in zip(np.split(ages, cuts), np.split(values, cuts), strict=True):
        if len(run[0]) > 1:
            yield run


def _spaced(ages: Floats, spacing: float) -> Indices:
    """The indices of the first reading in each period of length `spacing`, plus the final index."""
    periods = np.floor((ages - ages[0]) / (spacing or 1.0) + 1e-9)
    return np.union1d(np.unique(periods, return_index=True)[1], [len(ages) - 1])


def _bands(risks: Floats) -> Indices:
    """Bin the risks: one bin for each distinct value if there are few, or else equal-width bins."""
    distinct, bands = np.unique(risks.round(9), return_inverse=True)
    if len(distinct) > _BANDS:
        low, high = np.quantile(distinct, [0.01, 0.995])
        edges = np.linspace(low, high, _BANDS + 1)[1:-1]
        bands = np.unique(np.searchsorted(edges, risks), return_inverse=True)[1]
    return bands
